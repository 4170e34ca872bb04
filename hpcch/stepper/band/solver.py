"""The adaptive scheme on a band round the interface, for one field under NMN-CH.

Outside the band u is 0 or 1, and nothing flows. A local polynomial stands for 1/(a + P), so a step
needs only halos and a few sums. Where a film is flat and at rest, its part of the band sleeps.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpcch.case.solvers import BAND, stabiliser_margin
from hpcch.fields import Field, Role
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.parallel.arrays import Array
from hpcch.stepper import tuning
from hpcch.stepper.adaptive import AdaptiveSolver
from hpcch.stepper.adaptive_kernels import OVERLAPS, SHIFT, SPEED, VOLUME, Update
from hpcch.stepper.band import step_kernels as kernels
from hpcch.stepper.band.membership import SPARE, Band, band_fields
from hpcch.stepper.band.polynomial import InverseFit
from hpcch.stepper.band.polynomial_kernels import solve
from hpcch.stepper.band.sharing import slab_cuts
from hpcch.stepper.band.stored import filled_groups, spread_groups
from hpcch.stepper.band.survey_kernels import SurveyLimits
from hpcch.stepper.band.tally import Tally
from hpcch.stepper.control import Stride
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import PACKED
from hpcch.stepper.volume import restore_volumes

_HISTORIES = "changes", "accelerations", "mean_increments"
# Of the masks, the surveys and the tally.
_COLUMN_BYTES = 60
# For each node of the band: a checkpoint's copy of u, 9 bytes a node, with the film inside the band.
_CHECKPOINT_BYTES = 14


class BandSolver(AdaptiveSolver):
    method = BAND

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        usual = super().fields(plan)
        return usual | {"u": replace(usual["u"], packed=True)}

    @classmethod
    def _own_fields(cls, plan: Plan) -> dict[str, Field]:
        return band_fields(plan.block[2], plan.degree)

    @classmethod
    def _working_bytes(cls, plan: Plan) -> float:
        size, crystal = plan.band_size, bool(plan.case.crystal)
        # The packed arrays and the maps of columns, less the pages of u and of a crystal that stay unwritten.
        packed = size.band * SPARE * (5 + crystal) * plan.real_bytes + _COLUMN_BYTES / plan.block[2]
        packed += size.band * _CHECKPOINT_BYTES
        return packed - (1 - size.columns) * (8 + 2 * crystal * plan.real_bytes) * plan.with_halos

    @property
    def layers(self) -> int:
        return self.occupied[2].stop

    @property
    def occupied(self) -> tuple[range, ...]:
        return tuple(range(first, max(first, end)) for first, end in self._band.occupied.tolist())

    def better_cuts(self) -> tuple[list[int], float]:
        slab = self.slab
        if slab.world.size == 1:
            return super().better_cuts()
        work = slab.all_planes(self._band.sharing.work)
        cuts = slab_cuts(work, slab.world.size, self._plan.most_planes)
        now, best = (np.add.reduceat(work, each[:-1]).max() for each in (slab.cuts, cuts))
        return cuts.tolist(), max(float(now / best), 1.0)

    def _prepare(self) -> None:
        self._tiles.band = None
        super()._prepare()
        plan, slab = self._plan, self.slab
        self._band = Band(self._tiles, self.arrays, self.changes, self._metric.root, bool(plan.crystal))
        rows, margin = (
            self._band.sharing.windows[0].shape[2],
            stabiliser_margin(plan.case.grid, plan.case.model),
        )
        self._fit = InverseFit(slab, plan.degree, margin, self._stiffness, rows, plan.real)
        self._sums = np.zeros((slab.shape[0], self._band.sharing.strips, OVERLAPS + 2))
        # A term may drive a flow through flat film, which nothing would show before it piles up.
        self._may_sleep = not (self._case.terms or self._extra_terms)
        self._totals = Tally(self._tiles, self._energies[0], self._ground, self.changes, self._metric.root)

    def _widen(self, anisotropy: Anisotropy) -> None:
        self._band.begin()
        self._tiles.band = self._band.space
        super()._widen(anisotropy)
        self._tiles.band = None

    def _begin(self) -> None:
        self._band.begin()
        super()._begin()
        #: The volume in cells that the next step must add, and how far the interface has moved unsurveyed.
        self._owed, self._travel = 0.0, tuning.SURVEY_TRAVEL

    def disturbed(self) -> None:
        self._band.wake()
        self.changes.note()
        self._owed, self._travel = float(self._start_volumes[0] - self._volumes()[0]), tuning.SURVEY_TRAVEL

    def scalars(self) -> dict[str, Any]:
        band = self._band
        kept = self._owed, self._travel, band.lead, band.has_sleepers, band.occupied.tolist()
        return super().scalars() | {"band": kept, "steps_to_look": self.steps_to_look}

    @property
    def stored_bytes(self) -> int:
        return super().stored_bytes + 5 * self._band.packed.changes.nbytes

    def packed_planes(self) -> dict[str, list[Array]]:
        histories = {name: getattr(self._band.packed, name) for name in _HISTORIES}
        packed = {name: self._band.by_plane(array) for name, array in histories.items() if array.size}
        return super().packed_planes() | packed | filled_groups(self._u[0], *self.occupied[1:])

    def restore(self, scalars: dict[str, Any]) -> None:
        packed = scalars[PACKED]
        spread_groups(packed, self._u[0])
        super().restore(scalars)
        band = self._band
        self._owed, self._travel, band.lead, band.has_sleepers, band.occupied[:] = scalars["band"]
        self.steps_to_look = scalars.get("steps_to_look", self.steps_to_look)  # Not before release 0.8.1.
        band.resume({name: np.concatenate(packed[name]) for name in _HISTORIES if name in packed})

    def _exchange(self) -> None:
        """A commit keeps the ghosts of u up to date."""
        if len(self.arrays.stacks(Role.MOVING)) > 1:
            self.arrays.exchange(Role.MOVING, Role.HISTORY)

    def _tally(self) -> Array:
        if self._extra_terms:  # They may change where u does not.
            self._totals.changes.unread[:] = True
        whole = not self._may_sleep or bool(self.slab.periodic[2])
        return self._totals.take(self._wide_u[0], self.slab.shape[2] if whole else self.layers)

    def _volumes(self, first_layer: int = 0) -> Array:
        return self.slab.all_planes(self._tally())[:, -1:].sum(axis=0)

    def _inertia(self, width: float = 1.0) -> float:
        """L follows the profile, so its width does not matter."""
        return self._raised * self._fit.inertia * (1 + self._damping)

    def _follow_interface(self) -> None:
        band, due = self._band, self.steps % tuning.SURVEY_STEPS == 0
        if due or self._travel >= tuning.SURVEY_TRAVEL:
            self._survey_band()
            self._travel, self._sums[:] = 0.0, 0.0
        self._tiles.band = band.space
        if due:
            self._totals.changes.unread |= self._survey_ground()

    def _survey_band(self) -> None:
        unit, calm = self._unknowns.time_unit, tuning.CALM_PER_TOLERANCE * self._case.time.tolerance
        age = (self.time - self._origin) / unit
        slope = tuning.BAND_SLOPE * min(max(age, tuning.FIRST_SLOPE_SHARE), 1.0)
        # A new profile settles in a few ε⁴/B, and its greatest slope is 1/4.
        limits = SurveyLimits(slope, calm / 4 * min(self.step_size / unit, 1.0))
        sleeps = self._may_sleep and age >= 1
        purified, paid = self._band.survey(limits, calm if sleeps else None, age < tuning.SETTLING_TIME / 2)
        self._owed -= purified + paid
        self._corrections += paid

    def _find_increment(self, step: float, ratio: float) -> None:
        band, space, sums, u = self._band, self._tiles.band, self._sums, self._wide_u[0]
        assert space is not None
        shift = (1 + 2 * ratio) / ((1 + ratio) * step)
        self._fit.fit(shift, self._beta, self._raised * float(self._speeds[0]))
        damping = self._damping * self._inertia() / (shift + self._inertia())
        energy, threads, weights = self._energies[0], len(space.tiles), self._weights(0, step, ratio)
        energy.prepare(u, band.packed.changes, ratio)
        kernels.rate.for_each(
            threads, space, energy.packed, self._packed_metric, weights, u, band.packed, sums
        )
        for packed in (band.packed.rates, band.packed.wells):
            self.slab.exchange_packed(packed, band.slots, band.ghosts)
        solve.for_each(threads, space, self._fit.polynomial, damping, self._metric.root, band.packed, sums)

    def _summarize(self, ratio: float) -> Array:
        planes = self._sums.sum(axis=1, keepdims=True)
        planes[:, 0, :SPEED] = self._sums[..., :SPEED].max(axis=1)
        planes[..., SHIFT] = self._metric.needed_shift(planes[..., SHIFT] / self._raised)
        return planes

    @property
    def _tail_inertia(self) -> float:
        """Over that of a plain interface's tails."""
        return self._raised * self._stiffness.scale * (1 + self._damping)

    def _stride(self) -> Stride:
        length = math.sqrt(tuning.STRIDE_SQUARED * self._case.time.tolerance / self._tail_inertia)
        return Stride(super()._inertia(), length)

    def _tail_damping(self, step: float) -> float:
        """It drags on the interface in proportion to the step and the tails' inertia."""
        most = tuning.FAINT_FRICTION * self._case.time.tolerance / (step * self._tail_inertia)
        return min(tuning.FAINT_DAMPING, most)

    def _commit(self, update: Update, sums: Array, arrives: bool) -> None:
        band, space, slab = self._band, self._tiles.band, self.slab
        assert space is not None
        factor = float(restore_volumes(self._owed - sums[:, VOLUME], sums[:, OVERLAPS:])[0][0])
        slab.exchange_packed(band.packed.increments, band.slots, self._plan.ghosts)
        gains, state = np.zeros(slab.shape[0]), (self._metric.root, self._wide_u[0], band.packed)
        kernels.commit.for_each(len(space.tiles), space, band.sharing.cuts, *state, update, factor, gains)
        self._corrections += factor * sums[0, OVERLAPS + 1]
        self._owed -= float(slab.all_planes(gains).sum())
        band.lead += factor * band.has_sleepers
        # A snapshot should show no step where the sleeping film begins.
        if band.lead and (arrives or abs(band.lead) > tuning.MOST_LEAD):
            self._owed = band.level(self._owed)

    def _finish_step(self, size: float, until: float, change: float) -> None:
        super()._finish_step(size, until, change)
        self._travel += 4 * change  # A profile's greatest slope is 1/4.
