"""The adaptive scheme on a sharp substrate, in its two forms. shapes/sharp.py says what their fields mean."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.substrate import spares_films
from hpcch.errors import InputError
from hpcch.lattice import Lattice
from hpcch.model.free_wall import FreeWall, layers_near
from hpcch.model.metrics.conduction import FLOOR_TAIL, WEIGHTED_TAIL, wall_factor
from hpcch.model.terms.floor_wall import FloorWall
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.term import Term
from hpcch.model.terms.weighted_interface import WeightedInterface
from hpcch.model.terms.weighted_wall import WeightedWall
from hpcch.model.weights import padded
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.world import World
from hpcch.shapes.floor import Floor, within_room
from hpcch.shapes.sharp import LEAST_ROOM, WIDTH
from hpcch.shapes.space import distance_of
from hpcch.stepper.adaptive import AdaptiveSolver
from hpcch.stepper.contact_surfaces import floor_zone, weighted_zone
from hpcch.stepper.headroom import SURVEY_STEPS, reach
from hpcch.stepper.solver import Domain

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

# The scheme bears 4/3 of the mobility that its stabiliser is made for. This leaves a margin.
_BORNE = 1.2


class SharpSolver(AdaptiveSolver):
    """Keeps up with the film what it needs so as not to feel the solid away from contact lines.

    That is found in a survey every few steps and held in between, so a checkpoint keeps it.
    """

    def __init__(self, case: Case, world: World, domain: Domain | None = None) -> None:
        super().__init__(case, world, domain)
        assert case.dewetting is not None
        angles = [case.dewetting.angle, *(patch.contact_angle for patch in case.dewetting.patches)]
        self._case_cosine = math.cos(math.radians(angles[0]))
        self._flattest_cosine = float(np.abs(np.cos(np.radians(angles))).max())
        #: Wide arrays, by their names in a checkpoint. There are none if the solid attracts thin films.
        self._surveyed = self._survey_arrays() if spares_films(case) else {}
        if self._surveyed:
            self._metric.make_up = self._surveyed["make_up"], np.full((1, 1, 1), self.slab.shape[2], np.int32)

    @abstractmethod
    def _survey_arrays(self) -> dict[str, Array]:
        """Zeros for `_survey` to fill: the share of Young's energy, the metric's "make_up", and any more."""

    @abstractmethod
    def _survey(self, elapsed: float | None) -> None:
        """On this rank's planes, from u with its ghosts filled. `elapsed` is as for `ContactZone.update`."""

    def start(self, start: "Start") -> None:
        super().start(start)
        self._survey_start()

    def replace(self, fields: Mapping[str, Array]) -> None:
        super().replace(fields)
        self._survey_start()

    def restore(self, scalars: dict[str, Any]) -> None:
        super().restore(scalars)
        if self._surveyed:
            self._share_survey()

    def _survey_start(self) -> None:
        if self._surveyed:
            self.slab.exchange(self._wide_u)
            self._survey(None)
            self._share_survey()

    def _follow_interface(self) -> None:
        super()._follow_interface()
        if self._surveyed and self.steps % SURVEY_STEPS == 0:
            self._survey(SURVEY_STEPS * self.step_size / self._unknowns.time_unit)
            self._share_survey()

    def _share_survey(self) -> None:
        self.slab.exchange(*(array[None] for array in self._surveyed.values()))
        most = self.slab.world.stack(np.array([float(self._surveyed["make_up"].max())])).max()
        self._raised = max(1.0, (1 + float(most)) / _BORNE)

    def _history(self) -> dict[str, Array]:
        return super()._history() | {name: self.slab.inner(array) for name, array in self._surveyed.items()}


class FloorSolver(SharpSolver):
    """Works on the layers above a level solid, between mirror walls, and holds no field for the solid."""

    def __init__(self, case: Case, world: World, floor: Floor) -> None:
        grid, self._floor = case.grid, floor
        lattice = Lattice(
            (*grid.points[:-1], floor.layers),
            (*grid.spacing[:-1], floor.spacing),
            (*grid.periodic[:-1], False),
        )
        # A periodic box has the solid's underside for its ceiling.
        self._wall_layers = {"contact": 0} | ({"top_contact": floor.layers - 1} if grid.periodic[-1] else {})
        # cos θ is needed on the floor, and on the underside that a periodic box has at its top.
        super().__init__(case, world, Domain(lattice, floor.levels, frozen=[], cosine_layers=2))

    def read(self, name: str, planes: range) -> Array:
        if name == "solid":
            return np.broadcast_to(1 - self._floor.room, (len(planes), *self._case.grid.points[1:])).copy()
        return self._floor.to_nodes(super().read(name, planes))

    def replace(self, fields: Mapping[str, Array]) -> None:
        if "solid" in fields:
            raise InputError(
                "a flat sharp solid is the floor of the solver's box, and cannot be replaced. Give the solid "
                'as shape = "function" or "field" in the case, or build a new Simulation'
            )
        super().replace({"liquid": within_room(fields["liquid"], self._floor.room)})

    def _as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        held = {"liquid": self._floor.to_layers(fields["liquid"])}
        if (cosine := fields.get("contact_cosine")) is not None:
            held["contact_cosine"] = np.stack([self._floor.at_surface(cosine), cosine[..., -1]], axis=-1)
        return held

    def _surface_terms(self) -> list[list[Term]]:
        young = self._young()
        self._walls = {
            name: FloorWall(
                self.slab, layer, _on_side(young, side), self._real, self._surveyed.get(name), self._crystal
            )
            for side, (name, layer) in enumerate(self._wall_layers.items())
        }
        return [[InterfaceEnergy(1.0, self.slab.spacing), *self._walls.values()]]

    def _prepare(self) -> None:
        super()._prepare()
        cosine = self._case_cosine if self._cosine is None else self._cosine
        self._zones = {
            name: floor_zone(self.slab, wall.layer, wall.width, _on_side(cosine, side), self._flattest_cosine)
            for side, (name, wall) in enumerate(self._walls.items())
            if self._surveyed
        }

    def _survey_arrays(self) -> dict[str, Array]:
        shape = self.slab.shape[0] + 2 * self._metric.reach, self.slab.shape[1], 1
        return {name: np.zeros(shape, self._real) for name in (*self._wall_layers, "make_up")}

    def _survey(self, elapsed: float | None) -> None:
        make_up = self.slab.inner(self._surveyed["make_up"])
        make_up[:] = 0
        for name, zone in self._zones.items():
            contact = self.slab.inner(self._surveyed[name])
            zone.update(self._u[0], contact, elapsed)
            np.maximum(make_up, (1 - contact) * self._walls[name].cut_off(self._u[0]), out=make_up)

    def _fit_metric(self) -> None:
        factor = wall_factor((self._floor.levels - self._floor.height) / self._case.epsilon)
        if self._case.grid.periodic[-1]:
            factor = factor * factor[::-1]
        self._metric.factor, self._metric.tail = factor.astype(self._real).reshape(1, 1, -1), FLOOR_TAIL


def _on_side(cosine: float | Array, side: int) -> float | Array:
    return cosine[..., side] if isinstance(cosine, np.ndarray) else cosine


class WeightedSolver(SharpSolver):
    """Works on the whole box, under the weight ψ = r². It solves for r d, to which P is symmetric."""

    def read(self, name: str, planes: range) -> Array:
        values = super().read(name, planes)
        if name == "liquid":
            values *= self._root_of(super().read("solid", planes)).astype(float) ** 2
        return values

    def replace(self, fields: Mapping[str, Array]) -> None:
        whole = {name: fields.get(name, self.read(name, self.planes)) for name in self._case.names}
        super().replace(whole | {"liquid": within_room(whole["liquid"], 1 - whole["solid"])})

    def _root_of(self, solid: Array) -> Array:
        room = np.minimum(1 - solid, 1)
        return np.sqrt(np.where(room < LEAST_ROOM, 0, room)).astype(self._real)

    def _as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        weight = self._root_of(fields["solid"]).astype(float) ** 2
        u = np.divide(fields["liquid"], weight, out=np.zeros_like(weight), where=weight > 0)
        return {**fields, "liquid": u}

    def _prepare(self) -> None:
        self._root = aligned_zeros(self.slab.shape, self._real)
        for plane, solid in zip(self._root, self._frozen["solid"], strict=True):
            plane[:] = self._root_of(solid)
        self._metric.root = padded(self.slab, self._root, self._ghosts, self._real)
        super()._prepare()
        if self._surveyed:
            cosine = self._case_cosine if self._cosine is None else self._cosine
            solid, root = self._wide_frozen[0], self._metric.root
            self._zone = weighted_zone(self.slab, solid, self._usual_width, cosine, self._flattest_cosine)
            contact, make_up = self._surveyed["contact"], self._metric.make_up
            self._free_wall = FreeWall(self._tiles, root, WIDTH, self._anisotropy, contact, make_up)

    def _surface_terms(self) -> list[list[Term]]:
        zone = None
        if surveyed := self._surveyed:
            layers = layers_near(self._wide_frozen[0])
            zone = surveyed["contact"], surveyed["free_attraction"], layers
            self._metric.make_up = surveyed["make_up"], layers
        wall = WeightedWall(self.slab, self._wide_frozen[0], self._young(), self._real, zone)
        return [[WeightedInterface(self._metric.root, self.slab.spacing), wall]]

    def _survey_arrays(self) -> dict[str, Array]:
        names = "contact", "free_attraction", "make_up"
        return dict(zip(names, self.slab.wide(len(names), self._metric.reach, self._real), strict=True))

    def _survey(self, elapsed: float | None) -> None:
        self._zone.update(self._u[0], self.slab.inner(self._surveyed["contact"]), elapsed)
        self._free_wall.fill(self._wide_u[0], self._surveyed["free_attraction"])

    def _fit_metric(self) -> None:
        factor = np.empty(self._wide_frozen.shape[1:], self._real)
        for plane, solid in zip(factor, self._wide_frozen[0], strict=True):
            plane[:] = wall_factor(distance_of(solid, WIDTH))
        self._metric.factor, self._metric.tail = factor, WEIGHTED_TAIL

    def _least_layers(self) -> int:
        """The weights beyond a lower wall are those of the whole box, so it must be clear of the solid."""
        if self.slab.periodic[2]:
            return self.slab.shape[2]
        solid = reach(self.slab, (plane > LEAST_ROOM for plane in self._frozen["solid"]))
        return max(super()._least_layers(), solid)

    def _volumes_by_plane(self, first_layer: int = 0) -> Array:
        assert self._root is not None
        planes = zip(self._root[..., first_layer:], self._u[0, ..., first_layer:], strict=True)
        return np.array([[(root.astype(float) ** 2 * u).sum() for root, u in planes]])

    def _range(self) -> tuple[float, float]:
        """Of the liquid, since u may stray deep in the solid, where it has no weight."""
        assert self._root is not None
        planes = (root * root * u for root, u in zip(self._root, self._u[0], strict=True))
        ends = np.array([(liquid.min(), liquid.max()) for liquid in planes])
        return ends.min(), ends.max()
