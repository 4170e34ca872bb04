"""The adaptive scheme on the whole box, for any model. Transforms solve its linear system exactly."""

from functools import partial

import numpy as np

from hpcch.fields import Field, Role
from hpcch.model import sweeps
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.parallel.arrays import Array
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper import tuning
from hpcch.stepper.adaptive import AdaptiveSolver
from hpcch.stepper.damping import SwingDamping
from hpcch.stepper.division import Division
from hpcch.stepper.headroom import Headroom
from hpcch.stepper.plan import Plan
from hpcch.stepper.volume import restore_volumes


class SpectralSolver(AdaptiveSolver):
    def __init__(self, plan: Plan, world: World) -> None:
        super().__init__(plan, world)
        slab, count = self.slab, len(self._u)
        self._changes, self._multiplier = self.arrays["changes"], self.arrays["multiplier"]
        self._accelerations = self.arrays["accelerations"]
        if not self._accelerations.size:
            self._accelerations = np.zeros((count, 0, 0, 0), plan.real)
        #: For the layers that a step works on; see headroom.py.
        self._linear: Division | None = None
        self._metric_windows = self._tiles.window(METRIC_SLOTS, plan.real)
        self._diagonals = np.zeros((count, slab.threads))
        self._swings = plan.crystal and SwingDamping(self.arrays["mean_increment"][0], self._damping)
        self._summary = np.zeros((slab.shape[0], max(1, count - 1), kernels.OVERLAPS + max(2, count)))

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
        """Between ranks the spectra need arrays of their own."""
        return plan.real_bytes * len(plan.unknowns.names) * min(plan.ranks, 2)

    @property
    def layers(self) -> int:
        return self._linear.values.shape[-1] if self._linear else super().layers

    @property
    def _increments(self) -> Array:
        assert self._linear is not None
        return self._linear.values

    def close(self) -> None:
        if self._linear:
            self._linear.close()

    def _prepare(self) -> None:
        self._tiles.step_on(self.slab)
        super()._prepare()
        self._headroom: Headroom | None = None
        self._work_on(self.slab.shape[2])

    def _least_layers(self) -> int:
        """All of them, if the pure phases take part in the model."""
        return self._ground.least_layers() if self._metric.empty_bulk else self.slab.shape[2]

    def _follow_interface(self) -> None:
        if self._headroom is None:
            self._headroom = Headroom(self.slab, self._case.time.tolerance, self._least_layers())
            if (needed := self._headroom.at_start(self._u, self.slab.inner(self._changes))) < self.layers:
                self._work_on(needed)
        if self.steps % tuning.SURVEY_STEPS == 0:
            if (needed := self._headroom.after(self.layers, self._u)) > self.layers:
                self._work_on(needed)
            self._survey_ground()

    def _work_on(self, layers: int) -> None:
        lower, metric = self.slab.lowest(layers), self._metric.stiffness.shifted(0.0)
        self.close()
        self._linear = None  # So that the two are never in memory together.
        self._linear = Division(self._plan, lower, metric, self._stiffness)
        self._tiles.step_on(lower)
        self._idle_volumes = self._volumes(layers)

    def _find_increment(self, step: float, ratio: float) -> None:
        assert self._linear is not None
        for phase, energy in enumerate(self._energies):
            u, v = self._wide_u[phase], self._changes[phase]
            energy.prepare(u, v, ratio)
            sweeps.rate.for_each(
                self.slab.threads,
                self._tiles.stepping,
                self._metric_windows,
                energy.packed,
                self._packed_metric,
                self._weights(phase, step, ratio),
                sweeps.Fields(u, v, self._multiplier, self._accelerations[phase]),
                self._diagonals[phase],
                self._increments[phase],
            )
        diagonal = float(self._diagonals.max()) / self._raised
        self._summary[0, 0, kernels.SHIFT] = max(0.0, self._metric.needed_shift(diagonal))
        beta, shift = self._beta * self._metric.stiffness.scale, (1 + 2 * ratio) / ((1 + ratio) * step)
        self._linear.solve(shift, beta, self._raised * self._speeds)
        if self._swings:
            self._swings.apply(self._increments[0], self._inertia() / (shift + self._inertia()))

    def _summarize(self, ratio: float) -> Array:
        state = self._wide_u, self._changes, self._increments
        kernels.summarize.for_each(len(self.planes), *state, self._ground.root, ratio, self._summary)
        return self._summary

    def _commit(self, update: kernels.Update, sums: Array, arrives: bool) -> None:
        missing = (self._start_volumes - self._idle_volumes)[: len(sums)] - sums[:, kernels.VOLUME]
        factors, added = restore_volumes(missing, sums[:, kernels.OVERLAPS :])
        self._corrections += added[: len(self._corrections)]
        if self._swings:
            self._swings.accept(self._increments[0])
        state = self._wide_u, self._changes, self._increments, self._ground.root, self._accelerations
        kernels.commit.for_each(len(self.planes), *state, update, factors, self._room, self._multiplier)
