"""A flat sharp substrate. The solver has the layers above it, between mirror walls, and no field for it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcch.errors import InputError
from hpcch.fields import Field, Role
from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import larger, like, load, store
from hpcch.kernels.tiles import Tiles
from hpcch.model.metrics.conduction import FLOOR_TAIL, wall_factor
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.terms.floor_wall import FloorWall, cut_off
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.shapes.floor import Floor, within_room
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.column_groups import GROUP, ColumnGroups, next_run
from hpcch.stepper.grounds.contact_surfaces import floor_halo, floor_zone
from hpcch.stepper.grounds.ground import COSINE
from hpcch.stepper.grounds.sharp import SITE_BYTES, SharpGround, with_zone_halos
from hpcch.stepper.plan import Plan
from hpcch.substrates.sharp import FlatSharp


class FlatGround(SharpGround):
    substrate = FlatSharp

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays) -> None:
        super().__init__(plan, tiles, arrays)
        floor = Floor.of(plan.case)
        assert floor is not None
        self._floor = floor
        if self._surveyed:
            self._metric.make_up = self._surveyed["make_up"], np.full((1, 1, 1), floor.layers, np.int32)

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        usual, surveyed = super().fields(plan), [*_wall_layers(plan), "make_up"] * plan.substrate.spares_films
        return {
            "frozen": replace(usual["frozen"], names=[]),
            # On the solid, and on the underside that a periodic box has at its top.
            COSINE: replace(usual[COSINE], dtype=plan.real, layers=2),
            "survey": Field(surveyed, Role.SURVEYED, plan.real, plan.metric.reach, layers=1),
        }

    @classmethod
    def working_bytes(cls, plan: Plan) -> float:
        cosine = 8 * len(cls.fields(plan)[COSINE].names)
        # With patches, each site has a width of its own.
        zone = (
            plan.substrate.spares_films * (SITE_BYTES + 4 * bool(cosine)) * with_zone_halos(plan, floor_halo)
        )
        return len(_wall_layers(plan)) * (cosine + zone) / plan.block[2]

    def read(self, name: str, part: tuple[slice, slice]) -> Array:
        if name == "solid":
            shape = len(self._slab.planes), *self._case.grid.points[1:]
            return np.broadcast_to(1 - self._floor.room, shape)[part].copy()
        values = super().read(name, part)
        return self._floor.to_nodes(values) if name == "liquid" else self.on_grid(values)

    def on_grid(self, values: Array) -> Array:
        return self._floor.from_nearest_layer(values)

    def as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        held = {"liquid": self._floor.to_layers(fields["liquid"])}
        if (cosine := fields.get(COSINE)) is not None:
            held[COSINE] = np.stack([self._floor.at_surface(cosine), cosine[..., -1]], axis=-1)
        return held

    def fitted(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        if "solid" in fields:
            raise InputError(
                "a flat sharp solid is the bottom wall of the solver's box, and cannot be replaced. Give the "
                'solid as shape = "function" or "field" in the case, or build a new Simulation'
            )
        return {"liquid": within_room(fields["liquid"], self._floor.room)}

    def terms(self) -> list[list[Term]]:
        plan, young = self._plan, self._young()
        self._walls = {
            name: FloorWall(
                self._slab, layer, _on_side(young, side), plan.real, self._surveyed.get(name), plan.crystal
            )
            for side, (name, layer) in enumerate(_wall_layers(plan).items())
        }
        return [[InterfaceEnergy(1.0, self._slab.spacing), *self._walls.values()]]

    def allow_for(self, boundaries: Term) -> None:
        for wall in self._walls.values():
            wall.boundaries = boundaries.packed()

    def prepare(self, anisotropy: Anisotropy | None) -> None:
        factor = wall_factor((self._floor.levels - self._floor.height) / self._case.epsilon)
        if self._case.grid.periodic[-1]:
            factor = factor * factor[::-1]
        self._metric.factor, self._metric.tail = factor.astype(self._plan.real).reshape(1, 1, -1), FLOOR_TAIL
        cosine = self._contact_cosine()
        self._zones = {
            name: floor_zone(
                self._slab, wall.layer, wall.width, _on_side(cosine, side), self._flattest_cosine
            )
            for side, (name, wall) in enumerate(self._walls.items())
            if self._surveyed
        }

    def _survey(self, elapsed: float | None, groups: ColumnGroups) -> None:
        walls = []
        for name, zone in self._zones.items():
            contact = self._slab.inner(self._surveyed[name])
            zone.update(self._u[0], contact, elapsed, groups)
            walls.append((zone.values, contact, self._walls[name].growth))
        groups.run(_make_up, tuple(walls), self._slab.inner(self._surveyed["make_up"]))


@Kernel
def _make_up(part: int, parts: int, groups: Array, walls: tuple[Any, ...], out: Array) -> None:
    """Each wall has u on its layer, its share of Young's energy, and its `growth`."""
    rows = out.shape[1]
    for x in range(part, len(groups), parts):
        first, end = next_run(groups, x, 0)
        while first < end:
            for y in range(GROUP * first, GROUP * end, GROUP):
                most = like(out, 0.0)
                for values, contact, growth in walls:
                    lost = cut_off(load(values, x * values.shape[1] + y, rows - y), growth)
                    most = larger((1.0 - load(contact, x * rows + y, rows - y)) * lost, most)
                store(out, x * rows + y, rows - y, most)
            first, end = next_run(groups, x, end)


def _wall_layers(plan: Plan) -> dict[str, int]:
    """By the name of each wall's share of Young's energy. A periodic box has the solid's underside on top."""
    return {"contact": 0} | ({"top_contact": plan.block[2] - 1} if plan.case.grid.periodic[-1] else {})


def _on_side(cosine: float | Array, side: int) -> float | Array:
    return cosine[..., side] if isinstance(cosine, np.ndarray) else cosine
