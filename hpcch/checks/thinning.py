"""Watching a run for a film or neck that has thinned to where its diffuse faces attract each other."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcch.case.schema import Case, shape_kinds
from hpcch.checks.running_thickness import ThinPlaces
from hpcch.checks.substrate import film_rescue
from hpcch.checks.thickness import thin_text
from hpcch.findings import Fact, Finding
from hpcch.parallel.arrays import Array
from hpcch.readers.runs.stored_findings import with_code
from hpcch.shapes.space import SLACK, Space
from hpcch.stepper.solver import Solver

# In ε. The box is cut into regions at least this wide. A thin place is new if no region around it was thin.
_REGION = 12.0
# A phase with so many warnings or thin regions is known to be unresolved, and costly to watch.
_MOST_WARNINGS, _MOST_REGIONS = 5, 200

Region = tuple[int, ...]


class ThinningWatch:
    """Finds each new thin place of the phases that move. It never changes the run."""

    def __init__(self, case: Case, solver: Solver) -> None:
        self._case, self._space, self._solver = case, Space.of(case), solver
        mixed = shape_kinds(case) & {"random", "porous"}
        # A random body is always thin somewhere, and in the classic equation ε is part of the physics.
        watched = not mixed and case.model.equation != "classic"
        moving = [name for name in case.names if name not in case.frozen]
        #: For each phase that is still watched, the regions in which it has been thin.
        self._thin: dict[str, set[Region]] = {name: set() for name in moving if watched}
        self._regions = np.maximum(np.array(case.grid.size) / case.epsilon / _REGION + SLACK, 1).astype(int)
        self._travel = self._last_look = 0.0
        self.begin()
        self.warnings: list[Finding] = []

    def begin(self) -> None:
        """When a script has set a field, which may be a solid."""
        space, self._slab = self._space, self._solver.slab
        axes = zip(range(space.dimension), space.size, self._regions, strict=True)
        regions = [_region_of(space.nodes(axis), size, count) for axis, size, count in axes]
        self._places = ThinPlaces(self._case, self._solver, regions)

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

    def after_step(self) -> None:
        """Collective."""
        time = self._solver.time
        self._travel += 4 * self._solver.change  # A profile's greatest slope is 1/4.
        # The next look waits until something can have broken.
        if self._travel >= self._space.substrate.sound_travel:
            self._look(time)
            self._travel, self._last_look = 0.0, time
        elif time == self._case.time.end:
            self._look(time)

    def _look(self, time: float) -> None:
        if self._slab is not self._solver.slab:  # The slabs have been cut anew.
            self.begin()
        for name, places in self._places.look(self._thin).items():
            known, found = self._thin[name], self._thinnest_by_region(places)
            new = [place for region, place in found.items() if known.isdisjoint(self._around(region))]
            known.update(found)
            if new:
                self.warnings.append(self._warning(name, time, min(new)))
            told = sum(warning.data.get("phase") == name for warning in self.warnings)
            if told >= _MOST_WARNINGS or len(known) > _MOST_REGIONS:
                del self._thin[name]

    def _warning(self, name: str, time: float, place: list[float]) -> Finding:
        thickness, *position, on_sharp_solid = place
        cause = "Its diffuse faces now attract each other"
        if on_sharp_solid and self._space.substrate.spares_films:
            cause = "As a drop or wire it is now too low for ε"
        elif on_sharp_solid:
            cause = "The solid now pulls on its face"
        rescue = film_rescue(self._case, place, self._solid_at, running=True)
        epsilon, since = self._case.epsilon, self._last_look
        where = {"thickness": thickness * epsilon, "position": position, "on_solid": bool(on_sharp_solid)}
        return Fact("thin_neck", phase=name, since=since, time=time, **where).warning(
            f"Between t = {since:.4g} and {time:.4g}, a film or neck of {name!r} has thinned to "
            f"{thin_text(place, epsilon)}. {cause}, so a rupture there comes early, or may not be real",
            f"Repeat the run on a finer grid to see how far it moves{rescue}.",
        )

    def _solid_at(self, x: int, *rest: int) -> float:
        """Collective."""
        solver = self._solver
        mine = float(solver.read("solid", range(x, x + 1))[0, *rest]) if x in solver.planes else 0.0
        return sum(solver.slab.world.gather_all(mine))

    def _around(self, region: Region) -> Iterator[Region]:
        axes = zip(region, self._regions.tolist(), self._space.periodic, strict=True)
        return product(*([(i + by) % n if wraps else i + by for by in (-1, 0, 1)] for i, n, wraps in axes))

    def _thinnest_by_region(self, own: Array) -> dict[Region, list[float]]:
        """Collective. Each as a row of `thin_places`, alike on any number of ranks."""
        places = self._least(np.vstack(self._solver.slab.world.gather_all(self._least(own))))
        regions = _region_of(places[:, 1:-1], self._space.size, self._regions)
        return dict(zip(map(tuple, regions.tolist()), places.tolist(), strict=True))

    def _least(self, places: Array) -> Array:
        """The thinnest row in each region."""
        if not len(places):
            return places
        places = places[np.lexsort(places.T[::-1])]
        regions = _region_of(places[:, 1:-1], self._space.size, self._regions)
        return places[np.unique(regions, axis=0, return_index=True)[1]]


def _region_of(positions: Array, size: ArrayLike, regions: ArrayLike) -> Array:
    return (positions / np.asarray(size) * regions + SLACK).astype(int)
