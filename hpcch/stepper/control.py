"""The choice of step. Times are in the solver's unit, ε⁴/B."""

import math
from typing import NamedTuple

import numpy as np

from hpcch.stepper import tuning


class Motion(NamedTuple):
    #: The time derivative of the logarithm of the speed.
    rate: float
    #: ∫ V² κ dA over the phase's volume. A delay m makes the volume drift at m times this rate.
    swelling: float
    #: The speed of the fastest piece of interface.
    fastest: float


class Stride(NamedTuple):
    """For a stabiliser that gives tight bends, and changes of the profile, more inertia than a shift."""

    inertia: float
    #: No interface moves further in a step, unless even that inertia gives an allowed delay.
    length: float


class StepControl:
    """Limits on the step, each of which makes the error proportional to the tolerance.

    The increment d, the distance from the extrapolated state, stays small. This resolves fast events
    such as a pinch-off.

    The stabiliser delays slow motion by inertia × step². That delay stays a small share of the time in
    which the motion changes, and of the time run so far.
    """

    def __init__(self, tolerance: float, cancels_delay: bool, rings: bool, swings: bool) -> None:
        self._tolerance, self._cancels_delay = tolerance, cancels_delay
        #: The last steps, their increments, and the limits that the delay set. At first they limit nothing.
        self.recent = np.tile([[1.0], [0.0], [1e300]], tuning.SWING_STEPS if swings else 0)
        gained = min(tuning.DELAY_GAIN * tolerance, tolerance + tuning.MOST_GAINED)
        self._delay_share = gained if cancels_delay else tolerance
        self._ramp_steps = tuning.RINGING_RAMP_STEPS if rings else tuning.RAMP_STEPS
        self._shortfall = tuning.RINGING_SHORTFALL if rings else tuning.SHORTFALL
        if cancels_delay:
            self._shortfall = tuning.INSULATED_SHORTFALL
        self._target = tuning.INCREMENT_PER_TOLERANCE * tolerance
        self.first_step = tuning.FIRST_STEP * math.sqrt(tolerance)
        self._most_growth = min(tuning.MOST_GROWTH, 1 + tuning.GROWTH * math.sqrt(tolerance))
        self.ring_damping = tuning.RING_DAMPING * math.sqrt(tolerance) if rings else 0.0

    def accepts(self, increment: float) -> bool:
        return increment <= tuning.REJECTION * self._target

    def after_rejection(self, step: float, increment: float) -> float:
        return step * max(tuning.LEAST_RETRY, math.sqrt(self._target / increment))

    def after_acceptance(
        self,
        step: float,
        increment: float,
        time: float,
        inertia: float,
        motion: Motion,
        stride: Stride | None = None,
    ) -> float:
        delay = self.allowed_delay(time, motion)
        slow_limit = math.sqrt(delay / inertia)
        if stride:
            safe = max(stride.length / max(motion.fastest, 1e-30), math.sqrt(delay / stride.inertia))
            slow_limit = min(slow_limit, safe)
        growth = min(self._most_growth, math.sqrt(1 + tuning.DELAY_GROWTH / (inertia * step)))
        if self.recent.size:
            increment, slow_limit = self._worst_of_late(step, increment, slow_limit)
        by_increment = (self._target / max(increment, 1e-30)) ** tuning.INCREMENT_POWER
        return step * min(growth, by_increment, (slow_limit / step) ** tuning.DELAY_POWER)

    def steps_to_look(self, step: float, time: float, motion: Motion, stride: Stride) -> int:
        """Events are timed as closely as with the steps that the greater inertia allows, or nearly."""
        short_step = math.sqrt(self.allowed_delay(time, motion) / stride.inertia)
        interval = max(tuning.LOOKING_STEPS * short_step, tuning.LOOKING_AGES * time)
        return min(max(round(interval / step), 1), tuning.LOOKING_STEPS)

    def allowed_delay(self, time: float, motion: Motion) -> float:
        age = time + tuning.SETTLING_TIME
        share, least = tuning.QUICKENING if motion.rate > 0 else tuning.SLOWING
        span = min(max(share / max(abs(motion.rate), 1e-30), least * age), tuning.MOST_AGES * age)
        by_swelling = max(tuning.SWELLING / max(motion.swelling * age, 1e-30), tuning.SWELLING_AGES * age)
        delay = min(self._delay_share * span, self._tolerance * by_swelling)
        travel = min(tuning.TRAVEL_PER_TOLERANCE * self._tolerance, tuning.MOST_TRAVEL)
        return min(delay, travel / max(motion.fastest, 1e-30)) if self._cancels_delay else delay

    def _worst_of_late(self, step: float, increment: float, slow_limit: float) -> tuple[float, float]:
        self.recent[:, 1:] = self.recent[:, :-1]
        self.recent[:, 0] = step, increment, slow_limit
        steps, increments, limits = self.recent
        # An increment counts as it would be at this step, if that is shorter.
        return float((increments * np.minimum(1.0, step / steps) ** 2).max()), float(limits.min())

    def multiplier_memory(self, steps: int) -> float:
        """The share of its last change by which the multiplier is extrapolated.

        It falls short of one by an amount of the order of the step, so the scheme stays second order.
        """
        return min(steps / (steps + self._ramp_steps), 1 - math.sqrt(self._tolerance) * self._shortfall)


def acceleration_blend(step: float, inertia: float) -> float:
    """The weight of one step in the running mean of the acceleration."""
    return 1 / max(tuning.LEAST_MEAN_STEPS, tuning.MEAN_SPAN * inertia * step)


def fit_step(step: float, remaining: float) -> float:
    """Shorten the last few steps before an output time alike, so that none is tiny."""
    count = math.ceil(remaining / step * (1 - 1e-9))
    return step if count > tuning.LANDING_STEPS else remaining / count
