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
from hpcch.stepper.control import FIRST_STEP, SMALLEST_STEP, StepControl, fit_step
from hpcch.stepper.solver import Solver

# Beyond this, adding c u(1 − u) could push u out of [0, 1]. Only a phase with no interface gets there.
_LARGEST_CORRECTION = 0.25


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
        self._survey = np.zeros((max(1, count - 1), 2 + count, slab.shape[0]))
        self._multiplier_ahead = np.zeros(slab.padded_shape if unknowns.coupled else (0, 0, 0), real)
        if unknowns.coupled:
            self._multiplier = np.zeros(slab.shape, real)
            self._multiplier_change = np.zeros(slab.shape, real)
            self._mode_scratch = np.zeros((slab.threads, count + 2, self.transform.spectra[0, 0].size), real)
            self._node_scratch = np.zeros((slab.threads, 2, self._u[0, 0].size))
        self._next_step = FIRST_STEP * unknowns.time_unit
        #: The ω for which the padded fields hold u*, if they do.
        self._extrapolated: float | None = None

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {"next_step": self._next_step}

    def restore(self, scalars: dict[str, Any]) -> None:
        self._next_step = scalars["next_step"]
        super().restore(scalars)

    def close(self) -> None:
        self.transform.close()

    def _history(self) -> dict[str, Array]:
        history = {f"change.{name}": change for name, change in zip(self._unknowns.names, self._changes, strict=True)}
        if self._unknowns.coupled:
            history |= {"multiplier": self._multiplier, "multiplier_change": self._multiplier_change}
        return history

    def _pad(self, field: Array) -> Array:
        self._extrapolated = None
        return super()._pad(field)

    def _prepare(self) -> None:
        super()._prepare()
        metric, energy = self._metric.stiffness, self._energy.stiffness
        self._symbols = self._tabulate(metric), self._tabulate(energy)
        self._control = StepControl(self._case.time.tolerance, metric.times_on_interface(energy))

    def _tabulate(self, symbol: Symbol) -> Array:
        in_x, in_y, in_z = symbol.by_axis(self.transform.phases, self._slab.spacing)
        return np.concatenate([in_x, np.add.outer(in_y, in_z).ravel()]).astype(self._real)

    def advance(self, until: float) -> None:
        unit = self._unknowns.time_unit
        wanted = self._next_step
        while True:
            size = fit_step(wanted, until - self.time)
            ratio = size / self.step_size if self.steps else 0.0
            increment, sums = self._attempt(size / unit, ratio)
            if self._control.accepts(increment):
                break
            self.rejected += 1
            wanted = unit * self._control.after_rejection(size / unit, increment)
            if wanted < SMALLEST_STEP * unit or self.time + wanted == self.time:
                raise self._breakdown(
                    "No step was small enough. Check that the initial fields lie near [0, 1], or raise "
                    "model.mobility_floor."
                )
        self._finish_step(size, until)
        self._next_step = unit * self._control.after_acceptance(size / unit, increment, self.time / unit)
        following = self._next_step if self.time == until else fit_step(self._next_step, until - self.time)
        self._commit(ratio, self._volume_corrections(sums), following / size)

    def _attempt(self, step: float, ratio: float) -> tuple[float, Array]:
        """Leave d in the transform's fields. Returns its largest value, and the sums of `kernels.survey`."""
        unknowns, transform = self._unknowns, self.transform
        if ratio != self._extrapolated:
            self._extrapolate(ratio)
        for phase, (tension, mobility) in enumerate(zip(unknowns.tensions, unknowns.mobilities, strict=True)):
            ahead, potential = self._padded[phase], self._potential
            self._energy.potential(ahead, tension, self._multiplier_ahead, self._metric.depth, potential)
            self._metric.rate(ahead, potential, mobility, self._changes[phase], -ratio / step, transform.fields[phase])
        transform.forward()
        shift, gain = (1 + 2 * ratio) / ((1 + ratio) * step), float(transform.gain)
        if unknowns.coupled:
            kernels.solve_coupled(
                transform.spectra, *self._symbols, shift, self._speeds, self._mobilities, gain, self._mode_scratch
            )
        else:
            kernels.solve_single(transform.spectra, *self._symbols, shift, self._speeds[0], gain)
        transform.backward()
        kernels.survey(self._u, self._changes, transform.fields, ratio, self._survey)
        mine = self._survey.sum(axis=2)
        mine[:, 0] = self._survey[:, 0].max()
        ranks = self._slab.world.stack(mine)
        sums = ranks.sum(axis=0)
        return (float(ranks[:, 0, 0].max()) if math.isfinite(sums.sum()) else math.inf), sums

    def _extrapolate(self, ratio: float) -> None:
        for u, change, ahead in zip(self._u, self._changes, self._padded, strict=True):
            self._slab.pad(u, change, ratio, ahead)
        if self._unknowns.coupled:
            self._slab.pad(self._multiplier, self._multiplier_change, ratio, self._multiplier_ahead)
        self._extrapolated = ratio

    def _volume_corrections(self, sums: Array) -> Array:
        """The c_k that restore each volume. What they add is logged."""
        free = len(sums)
        missing = self._start_volumes[:free] - sums[:, 1]
        if not self._unknowns.coupled:
            overlap = sums[0, 2]
            factor = min(max(missing[0] / (overlap + 1e-30), -_LARGEST_CORRECTION), _LARGEST_CORRECTION)
            self._corrections[0] += factor * overlap
            return np.array([factor])
        overlaps = np.zeros((free + 1, free + 1))
        overlaps[:free] = sums[:, 2:]
        overlaps += overlaps.T
        exchange = np.diag(overlaps.sum(axis=1)) - overlaps
        factors = np.zeros(free + 1)
        factors[:free] = np.linalg.lstsq(exchange[:free, :free], missing, rcond=1e-12)[0]
        factors = factors.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        self._corrections += exchange @ factors
        return factors

    def _commit(self, ratio: float, corrections: Array, next_ratio: float) -> None:
        increments, periodic = self.transform.fields, self._slab.periodic
        if self._unknowns.coupled:
            kernels.commit_coupled(
                self._u, self._changes, increments, ratio, corrections, next_ratio, self._room, self._multiplier,
                self._multiplier_change, periodic, self._node_scratch, self._padded, self._multiplier_ahead,
            )  # fmt: skip
        else:
            kernels.commit_single(
                self._u[0], self._changes[0], increments[0], ratio, corrections[0], next_ratio, periodic,
                self._padded[0],
            )  # fmt: skip
        for ahead in self._padded:
            self._slab.exchange(ahead, HALO)
        self._extrapolated = next_ratio
