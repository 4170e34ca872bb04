"""The default scheme: stabilised BDF2 with variable steps.

With the last change v = u_n − u_(n−1) and the ratio ω of this step to the last,

    u* = u_n + ω v,    (a + P) d = F(u*) − v/δt_(n−1),    u_(n+1) = u* + d,

where a = (1 + 2ω)/((1 + ω) δt_n) and P = νσ S K bounds the stiffness of F. Only d passes through
the transforms, so they can work in single precision while u stays in double.
"""

import math
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.model.stencil import Symbol
from hpcch.parallel.ghost_kernels import HALO, Array
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper.control import FIRST_STEP, SMALLEST_STEP, Motion, StepControl, fit_step
from hpcch.stepper.solver import Solver
from hpcch.stepper.volume import restore_volumes

# β rises at once when the metric stiffens, and falls by this factor a step.
_BETA_DECAY = 0.98


class AdaptiveSolver(Solver):
    def __init__(self, case: Case, world: World) -> None:
        real = np.float32 if case.time.precision == "mixed" else np.float64
        super().__init__(case, world, real)
        slab, unknowns = self._slab, self._unknowns
        count = len(unknowns.names)
        self.transform = Transform(slab, real, count)
        self._changes = np.zeros((count, *slab.shape), real)
        self._potential = slab.padded(real)
        self._mobilities = np.array(unknowns.mobilities)
        self._speeds = self._mobilities * unknowns.tensions
        self._survey = np.zeros((slab.shape[0], max(1, count - 1), kernels.OVERLAPS + max(2, count)))
        self._multiplier_ahead = np.zeros(slab.padded_shape if unknowns.coupled else (0, 0, 0), real)
        if unknowns.coupled:
            self._multiplier = np.zeros(slab.shape, real)
            self._multiplier_change = np.zeros(slab.shape, real)
            self._mode_scratch = np.zeros((slab.threads, count + 2, self.transform.spectra[0, 0].size), real)
            self._node_scratch = np.zeros((slab.threads, 2, self._u[0, 0].size))
        self._control = StepControl(case.time.tolerance)
        self._next_step = FIRST_STEP * unknowns.time_unit
        self._beta = self._metric.stiffness.shift
        #: The ω for which the padded fields hold u*, if they do.
        self._extrapolated: float | None = None

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {"next_step": self._next_step, "beta": self._beta}

    def restore(self, scalars: dict[str, Any]) -> None:
        self._next_step, self._beta = scalars["next_step"], scalars["beta"]
        super().restore(scalars)

    def close(self) -> None:
        self.transform.close()

    def _history(self) -> dict[str, Array]:
        history = {
            f"change.{name}": change for name, change in zip(self._unknowns.names, self._changes, strict=True)
        }
        if self._unknowns.coupled:
            history |= {"multiplier": self._multiplier, "multiplier_change": self._multiplier_change}
        return history

    def _pad(self, field: Array) -> Array:
        self._extrapolated = None
        return super()._pad(field)

    def _prepare(self) -> None:
        super()._prepare()
        self._symbols = (
            self._tabulate(self._metric.stiffness.shifted(0.0)),
            self._tabulate(self._energy.stiffness),
        )

    def _tabulate(self, symbol: Symbol) -> Array:
        in_x, in_y, in_z = symbol.by_axis(self.transform.phases, self._slab.spacing)
        return np.concatenate([in_x, self.transform.plane_sum(in_y, in_z).ravel()]).astype(self._real)

    def advance(self, until: float) -> None:
        unit = self._unknowns.time_unit
        wanted = self._next_step
        while True:
            size = fit_step(wanted, until - self.time)
            step, ratio = size / unit, size / self.step_size if self.steps else 0.0
            self._find_increment(step, ratio)
            increment, sums = self._review_increment(ratio)
            if self._control.accepts(increment):
                break
            self.rejected += 1
            wanted = unit * self._control.after_rejection(step, increment)
            if wanted < SMALLEST_STEP * unit or self.time + wanted == self.time:
                raise self._breakdown(
                    "No step was small enough. Check that the initial fields lie near [0, 1], or raise "
                    "model.mobility_floor."
                )
        self._finish_step(size, until)
        inertia = self._metric.stiffness.shifted(self._beta).times_on_interface(self._energy.stiffness)
        motion = self._motion(sums, step, ratio)
        proposed = self._control.after_acceptance(step, increment, self.time / unit, inertia, motion)
        self._next_step = unit * min(proposed, self._metric.longest_step)
        following = self._next_step if self.time == until else fit_step(self._next_step, until - self.time)
        self._commit(ratio, sums, following / size)
        if self._metric.rings:
            kernels.damp_pure_phases(self._u, self._changes, self._control.ring_damping)
            self._extrapolated = None

    def _find_increment(self, step: float, ratio: float) -> None:
        """Leave d in the transform's fields."""
        unknowns, transform = self._unknowns, self.transform
        if ratio != self._extrapolated:
            self._extrapolate(ratio)
        needed = 0.0
        for phase, (tension, mobility) in enumerate(zip(unknowns.tensions, unknowns.mobilities, strict=True)):
            ahead, potential = self._padded[phase], self._potential
            self._energy.potential(ahead, tension, self._multiplier_ahead, self._metric.depth, potential)
            self._metric.rate(
                ahead, potential, mobility, self._changes[phase], -ratio / step, transform.fields[phase]
            )
            needed = max(needed, self._metric.needed_shift())
        self._survey[0, 0, kernels.SHIFT] = needed
        transform.forward()
        shifts = self._beta * self._metric.stiffness.scale, (1 + 2 * ratio) / ((1 + ratio) * step)
        if unknowns.coupled:
            kernels.solve_coupled(
                transform.spectra, *self._symbols, *shifts, self._speeds, self._mobilities, transform.gain,
                self._mode_scratch,
            )  # fmt: skip
        else:
            kernels.solve_single(transform.spectra, *self._symbols, *shifts, self._speeds[0], transform.gain)
        transform.backward()

    def _review_increment(self, ratio: float) -> tuple[float, Array]:
        """Return max |d| and the survey's sums over the grid, and adapt β for the next attempt."""
        kernels.survey(self._u, self._changes, self.transform.fields, ratio, self._survey)
        planes = self._slab.all_planes(self._survey)
        sums = planes.sum(axis=0)
        if not math.isfinite(sums[:, kernels.VOLUME].sum()):
            return math.inf, sums
        largest, needed = planes[:, :, : kernels.SPEED].max(axis=(0, 1)).tolist()
        self._beta = max(self._metric.stiffness.shift, needed, _BETA_DECAY * self._beta)
        return largest, sums

    def _motion(self, sums: Array, step: float, ratio: float) -> Motion:
        speed, push = sums[:, kernels.SPEED : kernels.BEND].sum(axis=0).tolist()
        if ratio * speed == 0:
            return Motion(0.0, 0.0)
        # Across the profile, Σ v² (1 − 2u) is ∫ V² κ dA × (last step)²/12.
        bends = zip(sums[:, kernels.BEND].tolist(), self._start_volumes.tolist(), strict=False)
        swelling = 12 * (ratio / step) ** 2 * max(abs(bend) / max(volume, 1.0) for bend, volume in bends)
        return Motion(push / (ratio * speed * step), swelling)

    def _extrapolate(self, ratio: float) -> None:
        for u, change, ahead in zip(self._u, self._changes, self._padded, strict=True):
            self._slab.pad(u, change, ratio, ahead)
        if self._unknowns.coupled:
            memory = ratio * self._control.multiplier_memory(self.steps)
            self._slab.pad(self._multiplier, self._multiplier_change, memory, self._multiplier_ahead)
        self._extrapolated = ratio

    def _commit(self, ratio: float, sums: Array, next_ratio: float) -> None:
        """Apply the step that `steps` has just counted, and extrapolate for the next."""
        missing = self._start_volumes[: len(sums)] - sums[:, kernels.VOLUME]
        factors, added = restore_volumes(missing, sums[:, kernels.OVERLAPS :])
        self._corrections += added[: len(self._corrections)]
        increments, periodic = self.transform.fields, self._slab.periodic
        if self._unknowns.coupled:
            memory = self._control.multiplier_memory
            kernels.commit_coupled(
                self._u, self._changes, increments, ratio, factors, next_ratio, self._room,
                ratio * memory(self.steps - 1), next_ratio * memory(self.steps), self._multiplier,
                self._multiplier_change, periodic, self._node_scratch, self._padded, self._multiplier_ahead,
            )  # fmt: skip
        else:
            kernels.commit_single(
                self._u[0],
                self._changes[0],
                increments[0],
                ratio,
                factors[0],
                next_ratio,
                periodic,
                self._padded[0],
            )
        for ahead in self._padded:
            self._slab.exchange(ahead, HALO)
        self._extrapolated = next_ratio
