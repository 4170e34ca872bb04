"""Watching a run for a film or neck that has thinned to where its diffuse faces attract each other."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.geometry.space import Space
from hpcch.geometry.thickness import THINNEST_FILM, ThinPlace, halo_for, thinnest
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.slab import Slab

# In ε. A look costs several steps, so the next waits until some interface may have moved this far. Nothing
# goes from sound to broken in less.
_TRAVEL_BETWEEN_LOOKS = 1.0
# Depths are cut off at 14ε, beyond any chord's reach.
_PURE = 1e-6

#: Gives some of this rank's planes of a field.
Reader = Callable[[str, range], Array]


class ThinningWatch:
    """Finds the first thin place of each phase that moves. It never changes the run."""

    def __init__(self, case: Case, slab: Slab) -> None:
        self._case, self._slab, self._space = case, slab, Space.of(case)
        mixed = any(shape.shape == "random" for _, shapes in case.shapes.values() for shape in shapes)
        # A mixture is thin everywhere, and in the classic equation ε is part of the physics.
        watched = not mixed and case.model.equation != "classic"
        self._names = [name for name in case.names if watched and name not in case.frozen]
        self._travel = 0.0
        #: For each phase: the time, the thickness in ε, and the position.
        self._found: dict[str, list[float]] = {}

    def state(self) -> dict[str, Any]:
        return {"travel": self._travel, "found": dict(self._found)}

    def restore(self, state: dict[str, Any]) -> None:
        self._travel, self._found = state["travel"], dict(state["found"])

    def after_step(self, time: float, change: float, read: Reader) -> None:
        """Collective. `change` is the greatest change of any field in the step."""
        self._travel += 4 * change  # A profile's greatest slope is 1/4.
        if self._travel < _TRAVEL_BETWEEN_LOOKS:
            return
        self._travel = 0.0
        for name in self._names:
            if name not in self._found and (place := self._thinnest(name, read)):
                self._found[name] = [time, place.thickness, *place.position]

    def warnings(self) -> list[str]:
        return [self._warning(name, *found) for name, found in self._found.items()]

    def _warning(self, name: str, time: float, thickness: float, *position: float) -> str:
        return (
            f"By t = {time:.4g}, a film or neck of {name!r} has thinned to "
            f"{thickness * self._case.epsilon:.3g} ({thickness:.1f} ε) near "
            f"({', '.join(f'{x:.4g}' for x in position)}). Its diffuse faces now attract each other, so a "
            "rupture after this time comes early, or may not be real. Repeat the run on a finer grid to see "
            "how far it moves."
        )

    def _thinnest(self, name: str, read: Reader) -> ThinPlace | None:
        space, mine = self._space, self._slab.planes
        halo = halo_for(space, THINNEST_FILM)
        depth = self._depth([name], read, halo)
        # The phase that fills the rest has harmless pockets under any drop on a rough solid.
        fills = self._case.frozen and not self._case.shapes[name][1]
        solid = self._depth(self._case.frozen, read, halo) if fills else None
        places = []
        for chunk in space.chunks(mine):
            part = slice(chunk.start - mine.start, chunk.stop - mine.start + 2 * halo)
            places.append(
                thinnest(space, depth[part], chunk, THINNEST_FILM, None if solid is None else solid[part])
            )
        everywhere = [place for rank in self._slab.world.gather_all(places) for place in rank if place]
        return min(everywhere, key=lambda place: place.thickness, default=None)

    def _depth(self, names: list[str], read: Reader, halo: int) -> Array:
        """ln(u/(1 − u)) for the sum of some fields, with a halo. Half precision keeps it small."""
        slab, mine = self._slab, self._slab.planes
        stack = slab.wide(1, halo, np.float16)
        own = slab.as_grid(slab.inner(stack[0]))
        for chunk in self._space.chunks(mine):
            u = np.add.reduce([read(name, chunk) for name in names], dtype=np.float32).clip(_PURE, 1 - _PURE)
            own[chunk.start - mine.start : chunk.stop - mine.start] = np.log(u / (1 - u))
        slab.exchange(stack.view(np.uint16))  # Not every MPI knows half precision.
        return slab.as_grid(stack[0])
