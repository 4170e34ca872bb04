"""The choice of step. Times are in the solver's unit, ε⁴/B."""

import math
from typing import NamedTuple

SMALLEST_STEP = 1e-14
_INCREMENT_PER_TOLERANCE = 0.1
# Rejections stay rare if steps aim well below the increment that rejects them.
_REJECTION = 4.0
_LANDING_STEPS = 6
# The profile of an interface settles in about this time.
_SETTLING_TIME = 10.0
#: The share of the stabiliser's delay that the scheme cancels, where the metric allows it.
CANCELLED_DELAY = 0.9


class Motion(NamedTuple):
    #: The time derivative of the logarithm of the speed.
    rate: float
    #: ∫ V² κ dA over the phase's volume. A delay m makes the volume drift at m times this rate.
    swelling: float


class StepControl:
    """Two limits on the step, each of which makes the error proportional to the tolerance.

    The increment d, the distance from the extrapolated state, stays small. This resolves fast events
    such as a pinch-off.

    The stabiliser delays slow motion by inertia × step². That delay stays a small share of the time in
    which the motion changes, and of the time run so far. No test of d can replace the latter: a long
    step suppresses a slow instability, and d with it.
    """

    def __init__(self, tolerance: float, cancels_delay: bool, coupled: bool) -> None:
        self._tolerance = tolerance
        # With most of it cancelled, the same error allows a longer delay. A multiplier's lag remains.
        self._longer = 4.0 if cancels_delay and not coupled else 1.0
        # The multiplier of M-CH rings for longer, and needs more damping.
        self._ramp_steps, self._shortfall = (5, 0.15) if cancels_delay else (10, 0.5)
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
        span = self._longer * min(max(share / max(abs(motion.rate), 1e-30), least * age), 3 * age)
        # An edge that travels many times its own radius would otherwise gain volume as it goes.
        span = min(span, max(0.8 / max(motion.swelling * age, 1e-30), 0.03 * age))
        slow_limit = math.sqrt(self._tolerance * span / inertia)
        # Both measures answer a change of step late and with overshoot, so follow them gently.
        return step * min(
            self._most_growth, (self._target / max(increment, 1e-30)) ** 0.15, (slow_limit / step) ** 0.3
        )

    def multiplier_memory(self, steps: int) -> float:
        """The share of its last change by which the multiplier is extrapolated.

        At one, its slow modes ring and can wreck a run. The shortfall is of the order of the step, so
        the scheme stays second order. It is larger at first, while the multiplier finds its level.
        """
        return min(steps / (steps + self._ramp_steps), 1 - math.sqrt(self._tolerance) * self._shortfall)


def acceleration_blend(step: float, inertia: float) -> float:
    """The weight of one step in the running mean of the acceleration.

    The mean must span at least the delay that it cancels, or slow modes would swing ever wider.
    """
    return 1 / max(3.0, CANCELLED_DELAY * inertia * step)


def fit_step(step: float, remaining: float) -> float:
    """Shorten the last few steps before an output time alike, so that none is tiny."""
    count = math.ceil(remaining / step * (1 - 1e-9))
    return step if count > _LANDING_STEPS else remaining / count
