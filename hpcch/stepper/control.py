"""The choice of step. Times are in the solver's unit, ε⁴/B."""

import math
import os

FIRST_STEP = 1e-3
SMALLEST_STEP = 1e-14
_MOST_GROWTH = 1.15
# A step aims at a quarter of the increment that would reject it, so that rejections stay rare.
_REJECTION = 4.0
_LANDING_STEPS = 6
_INC = float(os.environ.get("X_INC", 0.1))
_LAG = float(os.environ.get("X_LAG", 1))


class StepControl:
    """Two limits, both of which make the error proportional to the tolerance.

    The increment d, the distance from the extrapolated state, is small. This resolves fast events
    such as a pinch-off.

    The stabiliser delays slow motion by inertia × step². That delay stays a small share of the time
    run so far. No test of d can replace this: a long step suppresses a slow instability, and d with it.
    """

    def __init__(self, tolerance: float, inertia: float) -> None:
        self._target = _INC * tolerance
        self._delay = _LAG * tolerance / inertia

    def accepts(self, increment: float) -> bool:
        return increment <= _REJECTION * self._target

    def after_rejection(self, step: float, increment: float) -> float:
        if not math.isfinite(increment):
            return step / 10
        return step * max(0.1, math.sqrt(self._target / increment))

    def after_acceptance(self, step: float, increment: float, time: float) -> float:
        # d answers a change of step slowly and with overshoot, so follow it gently.
        growth = (self._target / max(increment, 1e-30)) ** 0.15
        return min(step * min(growth, _MOST_GROWTH), math.sqrt(self._delay * (time + 10)))


def fit_step(step: float, remaining: float) -> float:
    """Shorten the last few steps before an output time alike, so that none is tiny."""
    count = math.ceil(remaining / step * (1 - 1e-9))
    return step if count > _LANDING_STEPS else remaining / count
