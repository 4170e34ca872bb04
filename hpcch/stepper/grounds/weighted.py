"""A sharp substrate of any shape, as the weight ψ = r². A step solves for r d, to which P is symmetric."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpcch.fields import Field, Role
from hpcch.kernels.windows import HALO
from hpcch.logistic import distance_of
from hpcch.model.free_wall import FreeWall, layers_near
from hpcch.model.metrics.conduction import WEIGHTED_TAIL, wall_factor
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.terms.term import Term
from hpcch.model.terms.weighted_interface import WeightedInterface
from hpcch.model.terms.weighted_wall import WeightedWall
from hpcch.model.weights import padded
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.shapes.floor import within_room
from hpcch.stepper.grounds.column_groups import ColumnGroups
from hpcch.stepper.grounds.contact_surfaces import weighted_halo, weighted_zone
from hpcch.stepper.grounds.ground import COSINE
from hpcch.stepper.grounds.sharp import SITE_BYTES, SharpGround, with_zone_halos
from hpcch.stepper.headroom import reach
from hpcch.stepper.plan import Plan
from hpcch.substrates.profiles import LEAST_ROOM, WIDTH
from hpcch.substrates.sharp import WeightedSharp


class WeightedGround(SharpGround):
    substrate = WeightedSharp
    root: Array
    #: Above so many layers, all that follows from the solid rounds to its value far from it.
    _near: int | None = None

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        usual = super().fields(plan)
        surveyed = ["contact", "free_attraction", "make_up"] * plan.substrate.spares_films
        return usual | {
            COSINE: replace(usual[COSINE], dtype=plan.real),
            "survey": Field(surveyed, Role.SURVEYED, plan.real, plan.metric.reach),
        }

    @classmethod
    def working_bytes(cls, plan: Plan) -> float:
        layers, per_width = plan.block[2], plan.case.epsilon / plan.case.grid.spacing[-1]
        # The root, once more with ghosts along x and z, the wall's attraction and χ.
        arrays = 1 + (3 + 2 * HALO / layers) * plan.with_halos
        # A gentle solid has 2 sites a column, with 4 tables, a map of 8 layers, and 12 followers.
        sites = (1.8 * (SITE_BYTES + 4 * 4) + 4 * 8) * with_zone_halos(plan, weighted_halo)
        zone = (sites + 4 * 12.5 * per_width) / layers
        return arrays * plan.real_bytes + zone * plan.substrate.spares_films

    def read(self, name: str, part: tuple[slice, slice]) -> Array:
        values = super().read(name, part)
        if name == "liquid":
            solid = self._slab.as_grid(self._slab.inner(self._wide_frozen[0]))[part]
            values[..., : self._near] *= self._root_of(solid[..., : self._near]).astype(float) ** 2
        return values

    def as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        weight = self._root_of(fields["solid"]).astype(float) ** 2
        u = np.divide(fields["liquid"], weight, out=np.zeros_like(weight), where=weight > 0)
        return {**fields, "liquid": u}

    def fitted(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        whole = {name: fields.get(name, self.read(name, np.s_[:, :])) for name in self._case.names}
        return whole | {"liquid": within_room(whole["liquid"], 1 - whole["solid"])}

    def _root_of(self, solid: Array) -> Array:
        room = np.minimum(1 - solid, 1)
        return np.sqrt(np.where(room < LEAST_ROOM, 0, room)).astype(self._plan.real)

    def terms(self) -> list[list[Term]]:
        slab, real, solid, zone = self._slab, self._plan.real, self._wide_frozen[0], None
        tops = solid.max(axis=0).max(axis=0)
        self._near = near = int(np.flatnonzero(tops > np.finfo(real).eps / 8).max(initial=0)) + 1
        self.root = aligned_zeros(slab.shape, real)
        for plane, share in zip(self.root, slab.inner(solid), strict=True):
            plane[:, :near], plane[:, near:] = self._root_of(share[:, :near]), 1
        self._metric.root = padded(slab, self.root, self._plan.ghosts, real)
        if surveyed := self._surveyed:
            layers = layers_near(solid[..., :near])
            zone = surveyed["contact"], surveyed["free_attraction"], layers
            self._metric.make_up = surveyed["make_up"], layers
        wall = WeightedWall(slab, solid, self._young(), real, zone)
        return [[WeightedInterface(self._metric.root, slab.spacing), wall]]

    def prepare(self, anisotropy: Anisotropy | None) -> None:
        metric, solid, near = self._metric, self._wide_frozen[0], self._near
        metric.factor, metric.tail = np.empty(solid.shape, self._plan.real), WEIGHTED_TAIL
        for plane, share in zip(metric.factor, solid, strict=True):
            plane[:, :near], plane[:, near:] = wall_factor(distance_of(share[:, :near], WIDTH)), 1
        if self._surveyed:
            width = self._plan.usual_width
            self._zone = weighted_zone(
                self._slab, solid, width, self._contact_cosine(), self._flattest_cosine, near
            )
            contact = self._surveyed["contact"]
            self._free_wall = FreeWall(self._tiles, metric.root, WIDTH, anisotropy, contact, metric.make_up)

    def _survey(self, elapsed: float | None, groups: ColumnGroups) -> None:
        self._zone.update(self._u[0], self._slab.inner(self._surveyed["contact"]), elapsed, groups)
        self._free_wall.fill(self._wide_u[0], self._surveyed["free_attraction"])

    def least_layers(self) -> int:
        """The weights beyond a lower wall are those of the whole box, so it must be clear of the solid."""
        if self._slab.periodic[2]:
            return self._slab.shape[2]
        solid = self._slab.inner(self._wide_frozen[0])[..., : self._near]
        return reach(self._slab, (plane > LEAST_ROOM for plane in solid))

    def volumes_by_plane(self, first_layer: int = 0) -> Array:
        planes = zip(self.root[..., first_layer:], self._u[0, ..., first_layer:], strict=True)
        return np.array([[(root.astype(float) ** 2 * u).sum() for root, u in planes]])

    def extremes(self) -> tuple[float, float]:
        """Of the liquid, since u may stray deep in the solid, where it has no weight."""
        planes = (root * root * u for root, u in zip(self.root, self._u[0], strict=True))
        ends = np.array([(liquid.min(), liquid.max()) for liquid in planes])
        return ends.min(), ends.max()
