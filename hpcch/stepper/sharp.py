"""The adaptive scheme on a sharp substrate, in its two forms. shapes/sharp.py says what their fields mean."""

from collections.abc import Mapping

import numpy as np

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.lattice import Lattice
from hpcch.model.choice import floor_terms, weighted_terms
from hpcch.model.metrics.conduction import FLOOR_TAIL, WEIGHTED_TAIL, wall_factor
from hpcch.model.terms.term import Term
from hpcch.model.weights import padded
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.world import World
from hpcch.shapes.floor import Floor, within_room
from hpcch.shapes.sharp import LEAST_ROOM, WIDTH
from hpcch.shapes.space import distance_of
from hpcch.stepper.adaptive import AdaptiveSolver
from hpcch.stepper.headroom import reach
from hpcch.stepper.solver import Domain


class FloorSolver(AdaptiveSolver):
    """Works on the layers above a level solid, between mirror walls, and holds no field for the solid."""

    def __init__(self, case: Case, world: World, floor: Floor) -> None:
        grid, self._floor = case.grid, floor
        lattice = Lattice(
            (*grid.points[:-1], floor.layers),
            (*grid.spacing[:-1], floor.spacing),
            (*grid.periodic[:-1], False),
        )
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
        return [floor_terms(self._case, self._tiles, self._young())]

    def _fit_metric(self) -> None:
        factor = wall_factor((self._floor.levels - self._floor.height) / self._case.epsilon)
        if self._case.grid.periodic[-1]:
            factor = factor * factor[::-1]
        self._metric.factor, self._metric.tail = factor.astype(self._real).reshape(1, 1, -1), FLOOR_TAIL


class WeightedSolver(AdaptiveSolver):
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

    def _surface_terms(self) -> list[list[Term]]:
        return [weighted_terms(self._tiles, self._wide_frozen[0], self._young(), self._metric.root)]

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
