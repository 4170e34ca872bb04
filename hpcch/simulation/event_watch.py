"""The observer that notes each change of a phase's topology. measure/tracked.py makes events of them."""

import math
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.fields import Role
from hpcch.kernels.flips import SAFE_CHANGE, FlipBox
from hpcch.kernels.surroundings import Surroundings, widened
from hpcch.kernels.threads import use_threads
from hpcch.measure.series import PURE, is_mixture
from hpcch.measure.tracked import BEGINNING, Flip
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.arrays import Array
from hpcch.shapes.floor import Floor
from hpcch.simulation.drop_changes import drop_changes
from hpcch.simulation.grains_around import grains_around
from hpcch.simulation.observers import Tick
from hpcch.simulation.region import Region
from hpcch.stepper.solver import Solver
from hpcch.substrates.choice import substrate_of

# To count drops costs a few steps, so in the long run it is done at most once in so many. A burst may use
# what earlier steps have saved.
_STEPS_PER_COUNT, _MOST_SAVED = 64, 32 * 64
# A node of a weighted solid's skin follows u so many nodes away.
_SKIN_REACH = 2
# A solver's `change` is that of u times the root of a solid's weight, which is about this much in a skin.
_LEAST_ROOT = 0.5


class EventWatch:
    """Collective. It never changes the run, and when it looks depends on nothing but the steps."""

    def __init__(self, case: Case, solver: Solver, state: dict[str, Any] | None) -> None:
        self._case, self._solver, self._floor = case, solver, Floor.of(case)
        self._slab = solver.slab
        solid = solver.arrays["frozen"][0] if substrate_of(case).is_weight else None
        self._reach = _SKIN_REACH * (solid is not None)
        #: The columns that have changed since the last whole look and since any, and u's change since the
        #: former.
        self._changes, self._drift = {whole: solver.changes.reader() for whole in (True, False)}, math.inf
        self._safe_change = SAFE_CHANGE * (1 if solid is None else _LEAST_ROOT)
        self._surroundings = Surroundings(self._slab, 1 + self._reach, np.float64)
        self._unknowns = find_unknowns(case)
        self._regions = {
            name: Region(self._slab, -1 if name == self._unknowns.complement else 1, bool(self._floor), solid)
            for name in case.names
            if name not in case.frozen
        }
        self._step = solver.steps
        #: The time of the last look, or None while the phases are mixed.
        self._last_look: float | None = None
        #: The step of the next look, and that from which on steps are saved for counts.
        self._due, self._saving_since = solver.steps, solver.steps - _MOST_SAVED
        #: In ε: the farthest that any interface can have moved.
        self._travel = 0.0
        if state:
            self._last_look, self._due, self._saving_since, self._travel = state["clock"]
            for name, planes in state["regions"].items():
                self._regions[name].unpack(planes)
        # A resumed run takes a step before its first tick.
        self._untold = [] if state else self._begin()

    def state(self) -> dict[str, Any]:
        begun = self._last_look is not None
        return {
            "clock": [self._last_look, self._due, self._saving_since, self._travel],
            "regions": {name: region.packed() for name, region in self._regions.items() if begun},
        }

    def __call__(self, tick: Tick) -> None:
        solver = self._solver
        steps = solver.steps
        tick.flips, self._untold = self._untold, []
        stepped, self._step = steps > self._step, steps
        if stepped:
            self._travel += 4 * solver.change  # A profile's greatest slope is 1/4.
            self._drift += solver.change
        # At each of the case's snapshots too, so that no event lies astride one.
        if steps >= self._due or (tick.snapshot and stepped):
            new = self._begin() if self._last_look is None else self._look(self._last_look)
            tick.flips = [*tick.flips, *new]

    def _begin(self) -> list[Flip]:
        solver, case = self._solver, self._case
        if case.phases and self._is_mixed():
            self._due = solver.steps + _STEPS_PER_COUNT
            return []
        self._follow(self._slab.shape[2])
        return [Flip(solver.time, solver.steps, solver.time, self._travel, BEGINNING)]

    def _is_mixed(self) -> bool:
        solver, complement = self._solver, self._unknowns.complement
        _, rows, layers = solver.occupied
        planes = (
            plane[rows.start : rows.stop, : layers.stop]
            for u in self._slab.inner(solver.arrays["u"])
            for x, plane in zip(solver.planes, u, strict=True)
            if x in solver.occupied[0]
        )
        pure = np.int64(math.prod(self._slab.shape) if complement else 0)
        for u in planes:
            pure += np.count_nonzero(u > PURE) - (np.count_nonzero(1 - u <= PURE) if complement else 0)
        frozen = solver.arrays.by_name(Role.FROZEN)
        pure += sum(np.count_nonzero(frozen[name] > PURE) for name in self._case.frozen)
        return is_mixture(sum(self._slab.world.gather_all(int(pure))), math.prod(self._case.grid.points))

    def _follow(self, layers: int) -> None:
        slab, occupied, changed = self._slab, self._solver.occupied, self._changes[False].take()
        if whole := self._drift > self._safe_change:
            changed, self._drift = self._changes[True].take(), 0.0
        use_threads(slab.threads)
        planes, rows = occupied[:2]
        if reach := self._reach:
            changed = widened(slab, changed, reach, reach)
            planes, rows = range(slab.points[0]), range(slab.points[1])
        box = FlipBox(planes.start, planes.stop, rows.start, rows.stop, min(layers, occupied[2].stop))
        for index, own in enumerate(slab.inner(self._solver.arrays["u"])):
            u = self._surroundings.of(own, occupied)
            for name, region in self._regions.items():
                if self._unknowns.index(name) == index:
                    region.follow(u, box, changed, whole)
        self._last_look, self._due = self._solver.time, self._solver.steps + self._solver.steps_to_look

    def _look(self, earliest: float) -> list[Flip]:
        solver, world = self._solver, self._slab.world
        self._follow(solver.layers)
        counts = [region.count_critical() for region in self._regions.values()]
        if world.size > 1:
            counts = world.stack(np.array(counts, float)).sum(axis=0).tolist()
        flips: list[Flip] = []
        for (name, region), count in zip(self._regions.items(), counts, strict=True):
            if count:
                own = region.critical()
                parts = world.gather_all((own, self._places(own[:, :3], region.ways_to_surface(own))))
                rows, places = map(np.vstack, zip(*parts, strict=True))
                grains = self._grains(name, rows, places)
                table = np.column_stack([rows[:, 3:], drop_changes(region, rows), grains]).tolist()
                when = solver.time, solver.steps, earliest, self._travel, self._case.names.index(name)
                for place, what in zip(places.tolist(), table, strict=True):
                    flips.append(Flip(*when, *place, *what))
                if (rows[:, 4] > 1).any():
                    saved_since = max(self._saving_since, solver.steps - _MOST_SAVED)
                    self._saving_since = saved_since + _STEPS_PER_COUNT
                    self._due = max(self._due, self._saving_since)
        return flips

    def _grains(self, name: str, rows: Array, places: Array) -> Array:
        """Boundaries move, so only now can it be told how many grains meet where something parts or joins."""
        case, counts = self._case, np.zeros(len(rows), int)
        if case.grains and name == case.names[0]:
            asked = (rows[:, 4:] > 1).any(axis=1)
            counts[asked] = grains_around(case, self._solver, places[asked][:, self._slab.axes])
        return counts

    def _places(self, nodes: Array, ways: Array) -> Array:
        """In the case's units. A node next to a mirror flips with its image, so its place is on the wall."""
        grid, places = self._case.grid, np.zeros(nodes.shape)
        for own, axis in enumerate((0, 2) if grid.dimension == 2 else (0, 1, 2)):
            spacing, floor = grid.spacing[own], self._floor if axis == 2 else None
            along = np.r_[floor.height, floor.levels] if floor else np.arange(grid.points[own]) * spacing
            if not grid.periodic[own]:
                along[0], along[-1] = floor.height if floor else -spacing / 2, grid.size[own] - spacing / 2
                ways[np.isin(nodes[:, axis], (0, len(along) - 1)), axis] = 0
            places[:, axis] = along[nodes[:, axis]] + spacing * ways[:, axis]
        return places
