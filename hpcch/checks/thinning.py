"""Watching a run for a film or neck that has thinned to where its diffuse faces attract each other."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.checks.substrate import film_rescue
from hpcch.checks.thickness import THINNEST_FILM, SharpSolid, halo_for, thin_places, thin_text
from hpcch.findings import Fact, Finding
from hpcch.logistic import profile
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World
from hpcch.readers.runs.stored_findings import with_code
from hpcch.shapes.space import SLACK, Space
from hpcch.substrates.profiles import free_profile

# The depth at which a film peels off a sharp solid, as a share of its least thickness.
_PEELING = 0.48
# Depths are cut off at 14ε, beyond any chord's reach.
_PURE = 1e-6

# In ε. The box is cut into regions at least this wide. A thin place is new if no region around it was thin.
_REGION = 12.0
# A phase with so many warnings or thin regions is known to be unresolved, and costly to watch.
_MOST_WARNINGS, _MOST_REGIONS = 5, 200

#: Gives some of this rank's planes of a field.
Reader = Callable[[str, range], Array]
Region = tuple[int, ...]


class ThinningWatch:
    """Finds each new thin place of the phases that move. It never changes the run."""

    def __init__(self, case: Case, world: World) -> None:
        self._case, self._space = case, Space.of(case)
        self._slab = Slab(world, case.grid.points, case.grid.spacing, case.grid.periodic)
        mixed = any(shape.shape == "random" for _, shapes in case.shapes.values() for shape in shapes)
        # A mixture is thin everywhere, and in the classic equation ε is part of the physics.
        watched = not mixed and case.model.equation != "classic"
        moving = [name for name in case.names if name not in case.frozen]
        #: For each phase that is still watched, the regions in which it has been thin.
        self._thin: dict[str, set[Region]] = {name: set() for name in moving if watched}
        self._regions = np.maximum(np.array(case.grid.size) / case.epsilon / _REGION + SLACK, 1).astype(int)
        self._travel = self._last_look = 0.0
        self.warnings: list[Finding] = []

    def state(self) -> dict[str, Any]:
        return {
            "travel": self._travel,
            "last_look": self._last_look,
            "thin": {name: sorted(regions) for name, regions in self._thin.items()},
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._travel, self._last_look = state["travel"], state["last_look"]
        self._thin = {name: set(map(tuple, regions)) for name, regions in state["thin"].items()}
        self.warnings = [with_code(Finding.from_stored(warning)) for warning in state["warnings"]]

    def after_step(self, time: float, change: float, read: Reader) -> None:
        """Collective. `change` is the greatest change of any field in the step."""
        self._travel += 4 * change  # A profile's greatest slope is 1/4.
        # A look costs several steps, so the next waits until something can have broken.
        if self._travel >= self._space.substrate.sound_travel:
            self._look(time, read)
            self._travel, self._last_look = 0.0, time
        elif time == self._case.time.end:
            self._look(time, read)

    def _look(self, time: float, read: Reader) -> None:
        for name, known in list(self._thin.items()):
            found = self._thinnest_by_region(name, read)
            new = [place for region, place in found.items() if known.isdisjoint(self._around(region))]
            known.update(found)
            if new:
                self.warnings.append(self._warning(name, time, min(new), read))
            told = sum(warning.data.get("phase") == name for warning in self.warnings)
            if told >= _MOST_WARNINGS or len(known) > _MOST_REGIONS:
                del self._thin[name]

    def _warning(self, name: str, time: float, place: list[float], read: Reader) -> Finding:
        thickness, *position, on_sharp_solid = place
        cause = "Its diffuse faces now attract each other"
        if on_sharp_solid and self._space.substrate.spares_films:
            cause = "As a drop or wire it is now too low for ε"
        elif on_sharp_solid:
            cause = "The solid now pulls on its face"
        rescue = film_rescue(self._case, place, partial(self._solid_at, read), running=True)
        epsilon, since = self._case.epsilon, self._last_look
        where = {"thickness": thickness * epsilon, "position": position, "on_solid": bool(on_sharp_solid)}
        return Fact("thin_neck", phase=name, since=since, time=time, **where).warning(
            f"Between t = {since:.4g} and {time:.4g}, a film or neck of {name!r} has thinned to "
            f"{thin_text(place, epsilon)}. {cause}, so a rupture there comes early, or may not be real",
            f"Repeat the run on a finer grid to see how far it moves{rescue}.",
        )

    def _solid_at(self, read: Reader, x: int, *rest: int) -> float:
        """Collective."""
        mine = float(read("solid", range(x, x + 1))[0, *rest]) if x in self._slab.planes else 0.0
        return sum(self._slab.world.gather_all(mine))

    def _around(self, region: Region) -> Iterator[Region]:
        axes = zip(region, self._regions.tolist(), self._space.periodic, strict=True)
        return product(*([(i + by) % n if wraps else i + by for by in (-1, 0, 1)] for i, n, wraps in axes))

    def _thinnest_by_region(self, name: str, read: Reader) -> dict[Region, list[float]]:
        """Each as a row of `thin_places`, alike on any number of ranks."""
        space, mine = self._space, self._slab.planes
        halo = halo_for(space, THINNEST_FILM)
        limits, floor = space.substrate.limits, space.substrate.floor
        read = partial(self._read_free, read) if limits else read
        depth = self._depth([name], read, halo)
        heights = self._depth(["height"], read, halo) if limits and floor is None else None
        # The phase that fills the rest has harmless pockets under any drop on a rough solid.
        fills = self._case.frozen and not self._case.shapes[name][1]
        solid = self._depth(self._case.frozen, read, halo) if fills else None
        parts = []
        for chunk in space.chunks(mine):
            part = slice(chunk.start - mine.start, chunk.stop - mine.start + 2 * halo)
            around = None if solid is None else solid[part]
            ground = floor if heights is None else heights[part]
            sharp = None
            if limits and ground is not None:
                film = limits.running_film
                sharp = SharpSolid(ground, film, limits.cap, _PEELING * film, spares_films=not film)
            parts.append(self._least(thin_places(space, depth[part], chunk, THINNEST_FILM, around, sharp)))
        places = self._least(np.vstack(self._slab.world.gather_all(np.vstack(parts))))
        return dict(zip(map(tuple, self._region_of(places).tolist()), places.tolist(), strict=True))

    def _read_free(self, read: Reader, name: str, planes: range) -> Array:
        """On a sharp substrate, u, or the profile whose depth is the "height" above the solid."""
        space, stored = self._space, (read("liquid", planes), read("solid", planes))
        u, heights = free_profile(*stored, space.substrate.floor, space.nodes(-1), space.epsilon)
        return profile(heights, -1.0) if name == "height" else u

    def _region_of(self, places: Array) -> Array:
        return (places[:, 1:-1] / self._space.size * self._regions + SLACK).astype(int)

    def _least(self, places: Array) -> Array:
        """The thinnest row in each region."""
        places = places[np.lexsort(places.T[::-1])]
        return places[np.unique(self._region_of(places), axis=0, return_index=True)[1]]

    def _depth(self, names: list[str], read: Reader, halo: int) -> Array:
        """ln(u/(1 − u)) for the sum of some fields, with a halo. Half precision keeps it small."""
        slab, mine = self._slab, self._slab.planes
        stack = slab.wide(1, halo, np.float16)
        own = slab.as_grid(slab.inner(stack[0]))
        for chunk in self._space.chunks(mine):
            u = reduce(np.add, (read(name, chunk) for name in names)).astype(np.float32)
            u.clip(_PURE, 1 - _PURE, out=u)
            own[chunk.start - mine.start : chunk.stop - mine.start] = np.log(u / (1 - u))
        slab.exchange(stack.view(np.uint16))  # Not every MPI knows half precision.
        return slab.as_grid(stack[0])
