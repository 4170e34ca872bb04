"""The default scheme: stabilised BDF2 with variable steps.

With the last change v = u_n − u_(n−1) and the ratio ω of this step to the last,

    u* = u_n + ω v,    (a + P) d = F(u*) − v/δt_(n−1),    u_(n+1) = u* + d,

where a = (1 + 2ω)/((1 + ω) δt_n) and P = νσ S K bounds the stiffness of F. Only d passes through
the linear solver, which can therefore work in single precision while u stays in double.

As d ≈ δt² ∂²u/∂t², the term P d acts on a moving interface as an inertia, which delays it. Where the
interface moves by shifts of its profile, an estimate of that term is added to the right-hand side.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcch.case.schemes import ADAPTIVE
from hpcch.model.sweeps import Weights
from hpcch.parallel.arrays import Array
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper import tuning
from hpcch.stepper.control import Motion, StepControl, Stride, acceleration_blend, fit_step
from hpcch.stepper.damping import damping_strength
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import Solver


class AdaptiveSolver(Solver):
    """Chooses the steps. A subclass names its `method`, and gives the four stages of a step."""

    scheme = ADAPTIVE

    def __init__(self, plan: Plan, world: World) -> None:
        super().__init__(plan, world)
        self._damping = damping_strength(1 / float(plan.crystal.conduction.min())) if plan.crystal else 0.0
        self._widest = float(plan.crystal.widths.max()) if plan.crystal else 1.0
        self._usual_width = plan.usual_width
        self._speeds = np.array(self._unknowns.mobilities) * self._unknowns.tensions
        self._forget_steps()

    @abstractmethod
    def _follow_interface(self) -> None:
        """Choose the nodes to work on, and every few steps call `_survey_ground`."""

    @abstractmethod
    def _find_increment(self, step: float, ratio: float) -> None:
        """Find d, and leave the state as it is."""

    @abstractmethod
    def _summarize(self, ratio: float) -> Array:
        """The summary of adaptive_kernels.py, for each of this rank's planes and each phase but the last."""

    @abstractmethod
    def _commit(self, update: kernels.Update, sums: Array, arrives: bool) -> None:
        """Accept d, and restore the volumes. If the step `arrives`, it ends at a time that was asked for."""

    @property
    def _raised(self) -> float:
        """By this factor the stabiliser is raised, while the substrate raises some of the mobility."""
        return max(1.0, (1 + self._ground.most_added) / tuning.BORNE)

    def _forget_steps(self) -> None:
        case, cancels_delay = self._case, self._metric.cancels_delay
        swings = case.insulated or bool(case.crystal)
        self._control = StepControl(case.time.tolerance, cancels_delay, self._metric.rings, swings)
        self._next_step = self._control.first_step * self._unknowns.time_unit
        self._beta = self._metric.stiffness.shift
        #: The time and the step at which the fields were last set.
        self._origin, self._origin_step = self.time, self.steps

    def replace(self, fields: Mapping[str, Array]) -> None:
        super().replace(fields)
        self._forget_steps()

    def scalars(self) -> dict[str, Any]:
        recent = self._control.recent.tolist()
        return super().scalars() | {"next_step": self._next_step, "beta": self._beta, "recent_steps": recent}

    def restore(self, scalars: dict[str, Any]) -> None:
        self._next_step, self._beta = scalars["next_step"], scalars["beta"]
        if self._control.recent.size:  # Never before format 3.
            self._control.recent[:] = scalars["recent_steps"]
        super().restore(scalars)

    def _prepare(self) -> None:
        super()._prepare()
        self._packed_metric = self._metric.packed()
        self._stiffness = max((energy.stiffness for energy in self._energies), key=lambda bound: bound.shift)

    def _survey_ground(self) -> Array:
        elapsed = tuning.SURVEY_STEPS * self.step_size / self._unknowns.time_unit
        return self._ground.survey(elapsed, self._surveyed_changes.take())

    def _step(self, until: float) -> None:
        unit = self._unknowns.time_unit
        wanted = min([self._next_step, *(extra.longest_step for extra in self._extras)])
        self._follow_interface()
        while True:
            size = fit_step(wanted, until - self.time)
            step, ratio = size / unit, size / self.step_size if self.steps > self._origin_step else 0.0
            for extra in self._extras:
                extra.expect(size)
            self._find_increment(step, ratio)
            increment, change, sums = self._review_increment(ratio)
            if self._control.accepts(increment):
                break
            self.rejected += 1
            wanted = unit * self._control.after_rejection(step, increment)
            if wanted < tuning.SMALLEST_STEP * unit or self.time + wanted == self.time:
                raise self._breakdown(
                    "No step was small enough. Check that the initial fields lie near [0, 1], or raise "
                    "model.mobility_floor."
                )
        blend = acceleration_blend(step, self._inertia())
        update = kernels.Update(ratio, self._memory(ratio), self._tail_damping(step), blend)
        self._commit(update, sums, size == until - self.time)
        self._finish_step(size, until, ratio * change + increment)
        motion = self._motion(change, sums, step, ratio)
        # Go on from the step that was wanted. From a shortened one, close outputs would keep all steps short.
        stretch = min(wanted / size, tuning.MOST_STRETCH)
        age, stride = (self.time - self._origin) / unit, self._stride()
        proposed = self._control.after_acceptance(
            stretch * step, stretch**2 * increment, age, self._felt_inertia(), motion, stride
        )
        if stride:
            self.steps_to_look = self._control.steps_to_look(proposed, age, motion, stride)
        self._next_step = unit * min(proposed, self._metric.longest_step)

    def _inertia(self, width: float = 1.0) -> float:
        """P on a moving interface whose profile is so many ε wide, for a speed of one."""
        inertia = self._raised * self._metric.stiffness.times_on_interface(self._beta, self._stiffness, width)
        return inertia * (1 + self._damping)

    def _cancelled_inertia(self) -> float:
        """To cancel more than the delay would be unstable, and a crystal's widest profile has the least."""
        return tuning.CANCELLED_DELAY * self._inertia(self._widest)

    def _felt_inertia(self) -> float:
        """The steps allow for DELAY_GAIN times the delay that is left, and a crystal may leave more."""
        if self._unknowns.coupled and self._metric.cancels_delay:
            return tuning.MULTIPLIER_LAG * self._inertia()
        return max(self._inertia(), tuning.DELAY_GAIN * (self._inertia() - self._cancelled_inertia()))

    def _stride(self) -> Stride | None:
        """None if the inertia is much the same on all slow modes."""
        return None

    def _tail_damping(self, step: float) -> float:
        """The share that is taken off v in the pure phases."""
        return self._control.ring_damping

    def _memory(self, ratio: float) -> float:
        return ratio * self._control.multiplier_memory(self.steps - self._origin_step)

    def _weights(self, phase: int, step: float, ratio: float) -> Weights:
        mobility, speed = self._unknowns.mobilities[phase], float(self._speeds[phase])
        travel = tuning.MEAN_INVERSE_SLOPE * self._inertia(self._usual_width) * ratio * (1 + ratio) / 2
        boost = self._cancelled_inertia()
        return Weights(mobility, -ratio / step, ratio, self._memory(ratio), speed * boost, speed * travel)

    def _review_increment(self, ratio: float) -> tuple[float, float, Array]:
        """Return max |d|, max |v| and the summary's sums over the grid, and adapt β for the next attempt."""
        planes = self.slab.all_planes(self._summarize(ratio))
        sums = planes.sum(axis=0)
        if not math.isfinite(sums[:, kernels.VOLUME].sum()):
            return math.inf, math.inf, sums
        largest, fastest, needed = planes[:, :, : kernels.SPEED].max(axis=(0, 1)).tolist()
        self._beta = max(self._metric.stiffness.shift, needed, tuning.BETA_DECAY * self._beta)
        return largest, fastest, sums

    def _motion(self, change: float, sums: Array, step: float, ratio: float) -> Motion:
        speed, push = sums[:, kernels.SPEED : kernels.BEND].sum(axis=0).tolist()
        if ratio * speed == 0:
            return Motion(0.0, 0.0, 0.0)
        # Across the profile, Σ v² (1 − 2u) is ∫ V² κ dA × (last step)²/12.
        bends = zip(sums[:, kernels.BEND].tolist(), self._start_volumes.tolist(), strict=False)
        swelling = 12 * (ratio / step) ** 2 * max(abs(bend) / max(volume, 1.0) for bend, volume in bends)
        # A profile's greatest slope is 1/4.
        return Motion(push / (ratio * speed * step), swelling, 4 * change * ratio / step)
