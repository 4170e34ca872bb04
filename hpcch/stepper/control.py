"""The choice of step. Times are in the solver's unit, ε⁴/B."""

import math
from typing import NamedTuple

import numpy as np

SMALLEST_STEP = 1e-14
_INCREMENT_PER_TOLERANCE = 0.1
# Rejections stay rare if steps aim well below the increment that rejects them.
_REJECTION = 4.0
_LANDING_STEPS = 6
# The profile of an interface settles in about this time.
_SETTLING_TIME = 10.0
#: The share of the stabiliser's delay that the scheme cancels, where the metric allows it.
CANCELLED_DELAY = 0.95
# In delays. A mean that spanned less than the delay it cancels would make slow modes swing ever wider.
_MEAN_SPAN = 1.35
# The delay rises by at most this much in a unit of time. A faster rise feeds any swing of the interface
# that the steps come to keep time with.
_DELAY_GROWTH = 0.5
# On an insulated face the mobility is far below the stabiliser, so short waves swing with little damping, and
# peak about this many steps apart. A step that followed them would pump them, so it heeds the worst of these.
_SWING_STEPS = 48


class Motion(NamedTuple):
    #: The time derivative of the logarithm of the speed.
    rate: float
    #: ∫ V² κ dA over the phase's volume. A delay m makes the volume drift at m times this rate.
    swelling: float
    #: The speed of the fastest piece of interface.
    fastest: float


class StepControl:
    """Limits on the step, each of which makes the error proportional to the tolerance.

    The increment d, the distance from the extrapolated state, stays small. This resolves fast events
    such as a pinch-off.

    The stabiliser delays slow motion by inertia × step². That delay stays a small share of the time in
    which the motion changes, and of the time run so far. No test of d can replace the latter: a long
    step suppresses a slow instability, and d with it.
    """

    def __init__(self, tolerance: float, cancels_delay: bool, rings: bool, swings: bool) -> None:
        self._tolerance, self._cancels_delay = tolerance, cancels_delay
        #: The last steps, their increments, and the limits that the delay set. At first they limit nothing.
        self.recent = np.tile([[1.0], [0.0], [1e300]], _SWING_STEPS if swings else 0)
        # With most of it cancelled, the same error allows a longer delay, as long as that stays short.
        self._delay_share = min(4 * tolerance, tolerance + 0.03) if cancels_delay else tolerance
        # A metric that rings makes the multiplier ring too.
        self._ramp_steps, self._shortfall = (10, 0.5) if rings else (5, 0.2)
        if cancels_delay:
            # That is beside an insulated face, where the multiplier is slow, and its lag most of the error.
            self._shortfall = 0.05
        self._target = _INCREMENT_PER_TOLERANCE * tolerance
        # The start must get finer with the tolerance too, or its error would lower the order.
        self.first_step = 0.01 * math.sqrt(tolerance)
        self._most_growth = min(1.15, 1 + 1.5 * math.sqrt(tolerance))
        #: For a metric that rings. It is of the order of the step, so the scheme stays second order.
        self.ring_damping = math.sqrt(tolerance)

    def accepts(self, increment: float) -> bool:
        return increment <= _REJECTION * self._target

    def after_rejection(self, step: float, increment: float) -> float:
        return step * max(0.1, math.sqrt(self._target / increment))

    def after_acceptance(
        self, step: float, increment: float, time: float, inertia: float, motion: Motion
    ) -> float:
        age = time + _SETTLING_TIME
        # The lower bound lets steps grow near equilibrium, where the rate stays constant.
        # A motion that gathers speed magnifies its errors, so it is allowed less.
        share, least = (0.5, 0.25) if motion.rate > 0 else (1.6, 0.9)
        delay = self._delay_share * min(max(share / max(abs(motion.rate), 1e-30), least * age), 3 * age)
        # An edge that travels many times its own radius would otherwise gain volume as it goes.
        delay = min(delay, self._tolerance * max(0.8 / max(motion.swelling * age, 1e-30), 0.03 * age))
        if self._cancels_delay:
            # The mean acceleration stays where it was measured, so no interface may get far in that time.
            delay = min(delay, min(60 * self._tolerance, 0.6) / max(motion.fastest, 1e-30))
        slow_limit = math.sqrt(delay / inertia)
        growth = min(self._most_growth, math.sqrt(1 + _DELAY_GROWTH / (inertia * step)))
        if self.recent.size:
            increment, slow_limit = self._worst_of_late(step, increment, slow_limit)
        # Both measures answer a change of step late and with overshoot, so follow them gently.
        return step * min(growth, (self._target / max(increment, 1e-30)) ** 0.15, (slow_limit / step) ** 0.3)

    def _worst_of_late(self, step: float, increment: float, slow_limit: float) -> tuple[float, float]:
        self.recent[:, 1:] = self.recent[:, :-1]
        self.recent[:, 0] = step, increment, slow_limit
        steps, increments, limits = self.recent
        # An increment counts as it would be at this step, if that is shorter.
        return float((increments * np.minimum(1.0, step / steps) ** 2).max()), float(limits.min())

    def multiplier_memory(self, steps: int) -> float:
        """The share of its last change by which the multiplier is extrapolated.

        At one, its slow modes ring and can wreck a run. The shortfall is of the order of the step, so
        the scheme stays second order. It is larger at first, while the multiplier finds its level.
        """
        return min(steps / (steps + self._ramp_steps), 1 - math.sqrt(self._tolerance) * self._shortfall)


def acceleration_blend(step: float, inertia: float) -> float:
    """The weight of one step in the running mean of the acceleration."""
    return 1 / max(3.0, _MEAN_SPAN * inertia * step)


def fit_step(step: float, remaining: float) -> float:
    """Shorten the last few steps before an output time alike, so that none is tiny."""
    count = math.ceil(remaining / step * (1 - 1e-9))
    return step if count > _LANDING_STEPS else remaining / count
