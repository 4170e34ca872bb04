"""The observer that cuts the slabs anew when the ranks' work has become unequal. It changes no result."""

from collections.abc import Callable

from hpcch.simulation.observers import Tick
from hpcch.stepper.solver import Solver

#: At a start, slabs are cut anew if steps get so much faster.
WORTHWHILE_GAIN = 1.1
_STEPS_BETWEEN_LOOKS = 16
# What a new cut costs, in steps. It is made once the ranks have waited that long for each other.
_STEPS_PER_CUT = 30


class Balance:
    """Collective. `recut` moves the solver, and all that looks at it, to the slabs with the given cuts."""

    def __init__(self, solver: Solver, recut: Callable[[list[int]], None]) -> None:
        self._solver, self._recut, self._wasted = solver, recut, 0.0

    def __call__(self, tick: Tick) -> None:
        if self._solver.steps % _STEPS_BETWEEN_LOOKS == 0 and not tick.stop:
            cuts, gain = self._solver.better_cuts()
            self._wasted += _STEPS_BETWEEN_LOOKS * (gain - 1)
            if self._wasted > _STEPS_PER_CUT:
                self._recut(cuts)
                self._wasted = 0.0
