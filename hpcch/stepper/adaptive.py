"""The default scheme: stabilised BDF2 with variable steps.

With the last change v = u_n − u_(n−1) and the ratio ω of this step to the last,

    u* = u_n + ω v,    (a + P) d = F(u*) − v/δt_(n−1),    u_(n+1) = u* + d,

where a = (1 + 2ω)/((1 + ω) δt_n) and P = νσ S K bounds the stiffness of F. Only d passes through
the transforms, so they can work in single precision while u stays in double.

As d ≈ δt² ∂²u/∂t², the term P d acts on a moving interface as an inertia, which delays it. Where the
interface moves by shifts of its profile, an estimate of that term is added to the right-hand side.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hpcch.case.schemes import ADAPTIVE
from hpcch.fields import Field, Role
from hpcch.model import sweeps
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.parallel.arrays import Array
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper import tuning
from hpcch.stepper.control import Motion, StepControl, acceleration_blend, fit_step
from hpcch.stepper.damping import SwingDamping
from hpcch.stepper.headroom import SURVEY_STEPS, Headroom
from hpcch.stepper.linear import LinearSolver, linear_solver_for
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import Solver
from hpcch.stepper.volume import restore_volumes


class AdaptiveSolver(Solver):
    scheme = ADAPTIVE

    def __init__(self, plan: Plan, world: World) -> None:
        super().__init__(plan, world)
        slab, unknowns, count = self.slab, self._unknowns, len(self._u)
        self._changes, self._multiplier = self.arrays["changes"], self.arrays["multiplier"]
        self._accelerations = self.arrays["accelerations"]
        if not self._accelerations.size:
            self._accelerations = np.zeros((count, 0, 0, 0), plan.real)
        #: For the layers that a step works on; see headroom.py.
        self._linear: LinearSolver | None = None
        self._metric_windows = self._tiles.window(METRIC_SLOTS, plan.real)
        self._diagonals = np.zeros((count, slab.threads))
        self._damping = plan.crystal and SwingDamping(
            self.arrays["mean_increment"][0], 1 / float(plan.crystal.conduction.min())
        )
        self._widest = float(plan.crystal.widths.max()) if plan.crystal else 1.0
        self._usual_width = plan.usual_width
        self._speeds = np.array(unknowns.mobilities) * unknowns.tensions
        self._summary = np.zeros((slab.shape[0], max(1, count - 1), kernels.OVERLAPS + max(2, count)))
        self._forget_steps()

    @classmethod
    def _own_fields(cls, plan: Plan) -> dict[str, Field]:
        names, history = plan.unknowns.names, partial(Field, role=Role.HISTORY, dtype=plan.real)
        accelerations = [f"acceleration.{name}" for name in names] * plan.metric.cancels_delay
        multiplier = ["multiplier", "multiplier_change"] * plan.unknowns.coupled
        return {
            "changes": history([f"change.{name}" for name in names], ghosts=plan.ghosts),
            "multiplier": history(multiplier, ghosts=plan.ghosts),
            # The running mean of the interface's acceleration along its normal, times δt². Format 1 has
            # none, nor have 2 to 4 for several phases.
            "accelerations": history(accelerations, optional=True),
            "mean_increment": history(["mean_increment"] * bool(plan.case.crystal)),
        }

    @classmethod
    def _working_bytes(cls, plan: Plan) -> float:
        return linear_solver_for(plan).working_bytes(plan)

    @property
    def layers(self) -> int:
        return self._linear.values.shape[-1] if self._linear else super().layers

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

    def close(self) -> None:
        if self._linear:
            self._linear.close()

    def _prepare(self) -> None:
        self._tiles.step_on(self.slab)
        super()._prepare()
        self._packed_metric = self._metric.packed()
        self._stiffness = max((energy.stiffness for energy in self._energies), key=lambda bound: bound.shift)
        self._headroom: Headroom | None = None
        self._work_on(self.slab.shape[2])

    def _least_layers(self) -> int:
        """All of them, if the pure phases take part in the model."""
        return self._ground.least_layers() if self._metric.empty_bulk else self.slab.shape[2]

    def _follow_interface(self) -> LinearSolver:
        """Before a step: choose the layers to work on, and let the substrate survey the film."""
        if self._headroom is None:
            self._headroom = Headroom(self.slab, self._case.time.tolerance, self._least_layers())
            if (needed := self._headroom.at_start(self._u, self.slab.inner(self._changes))) < self.layers:
                self._work_on(needed)
        if self.steps % SURVEY_STEPS == 0:
            if (needed := self._headroom.after(self.layers, self._u)) > self.layers:
                self._work_on(needed)
            elapsed = SURVEY_STEPS * self.step_size / self._unknowns.time_unit
            self._ground.survey(elapsed, self._surveyed_changes.take())
        assert self._linear is not None
        return self._linear

    def _work_on(self, layers: int) -> None:
        lower, metric = self.slab.lowest(layers), self._metric.stiffness.shifted(0.0)
        self.close()
        self._linear = None  # So that the two are never in memory together.
        self._linear = linear_solver_for(self._plan)(self._plan, lower, metric, self._stiffness)
        self._tiles.step_on(lower)
        self._idle_volumes = self._volumes(layers)

    def _step(self, until: float) -> None:
        unit, wanted, linear = self._unknowns.time_unit, self._next_step, self._follow_interface()
        while True:
            size = fit_step(wanted, until - self.time)
            step, ratio = size / unit, size / self.step_size if self.steps > self._origin_step else 0.0
            self._find_increment(linear, step, ratio)
            increment, change, sums = self._review_increment(linear.values, ratio)
            if self._control.accepts(increment):
                break
            self.rejected += 1
            wanted = unit * self._control.after_rejection(step, increment)
            if wanted < tuning.SMALLEST_STEP * unit or self.time + wanted == self.time:
                raise self._breakdown(
                    "No step was small enough. Check that the initial fields lie near [0, 1], or raise "
                    "model.mobility_floor."
                )
        self._commit(linear.values, step, ratio, sums)
        self._finish_step(size, until, ratio * change + increment)
        motion = self._motion(change, sums, step, ratio)
        # Go on from the step that was wanted. From a shortened one, close outputs would keep all steps short.
        stretch = min(wanted / size, tuning.MOST_STRETCH)
        proposed = self._control.after_acceptance(
            stretch * step,
            stretch**2 * increment,
            (self.time - self._origin) / unit,
            self._felt_inertia(),
            motion,
        )
        self._next_step = unit * min(proposed, self._metric.longest_step)

    def _inertia(self, width: float = 1.0) -> float:
        """P on a moving interface whose profile is so many ε wide, for a speed of one."""
        inertia = self._raised * self._metric.stiffness.times_on_interface(self._beta, self._stiffness, width)
        return inertia * (1 + self._damping.strength) if self._damping else inertia

    def _cancelled_inertia(self) -> float:
        """To cancel more than the delay would be unstable, and a crystal's widest profile has the least."""
        return tuning.CANCELLED_DELAY * self._inertia(self._widest)

    def _felt_inertia(self) -> float:
        """The steps allow for DELAY_GAIN times the delay that is left, and a crystal may leave more."""
        if self._unknowns.coupled and self._metric.cancels_delay:
            return tuning.MULTIPLIER_LAG * self._inertia()
        return max(self._inertia(), tuning.DELAY_GAIN * (self._inertia() - self._cancelled_inertia()))

    def _find_increment(self, linear: LinearSolver, step: float, ratio: float) -> None:
        """Leave d in the linear solver's values."""
        unknowns = self._unknowns
        memory = ratio * self._control.multiplier_memory(self.steps - self._origin_step)
        boost = self._cancelled_inertia()
        travel = tuning.MEAN_INVERSE_SLOPE * self._inertia(self._usual_width) * ratio * (1 + ratio) / 2
        for phase, (mobility, speed) in enumerate(
            zip(unknowns.mobilities, self._speeds.tolist(), strict=True)
        ):
            self._energies[phase].prepare(self._wide_u[phase], self._changes[phase], ratio)
            sweeps.rate.for_each(
                self.slab.threads,
                self._tiles.stepping,
                self._metric_windows,
                self._energies[phase].packed,
                self._packed_metric,
                sweeps.Weights(mobility, -ratio / step, ratio, memory, speed * boost, speed * travel),
                sweeps.Fields(
                    self._wide_u[phase], self._changes[phase], self._multiplier, self._accelerations[phase]
                ),
                self._diagonals[phase],
                linear.values[phase],
            )
        diagonal = float(self._diagonals.max()) / self._raised
        self._summary[0, 0, kernels.SHIFT] = max(0.0, self._metric.needed_shift(diagonal))
        beta, shift = self._beta * self._metric.stiffness.scale, (1 + 2 * ratio) / ((1 + ratio) * step)
        linear.solve(shift, beta, self._raised * self._speeds)
        if self._damping:
            self._damping.apply(linear.values[0], self._inertia() / (shift + self._inertia()))

    def _review_increment(self, increments: Array, ratio: float) -> tuple[float, float, Array]:
        """Return max |d|, max |v| and the summary's sums over the grid, and adapt β for the next attempt."""
        state = self._wide_u, self._changes, increments
        kernels.summarize.for_each(len(self.planes), *state, self._ground.root, ratio, self._summary)
        planes = self.slab.all_planes(self._summary)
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

    def _commit(self, increments: Array, step: float, ratio: float, sums: Array) -> None:
        missing = (self._start_volumes - self._idle_volumes)[: len(sums)] - sums[:, kernels.VOLUME]
        factors, added = restore_volumes(missing, sums[:, kernels.OVERLAPS :])
        self._corrections += added[: len(self._corrections)]
        if self._damping:
            self._damping.accept(increments[0])
        update = kernels.Update(
            ratio=ratio,
            memory=ratio * self._control.multiplier_memory(self.steps - self._origin_step),
            damping=self._control.ring_damping,
            blend=acceleration_blend(step, self._inertia()),
        )
        state = self._wide_u, self._changes, increments, self._ground.root, self._accelerations
        kernels.commit.for_each(len(self.planes), *state, update, factors, self._room, self._multiplier)
