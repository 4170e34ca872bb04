"""The band of one rank: which groups it has, which of them sleep, and the packed arrays on the others."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from hpcch.fields import Field, Role
from hpcch.kernels.groups import BandRun, BandSpace, Runs
from hpcch.kernels.lanes import WIDTH
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.band import list_kernels as lists
from hpcch.stepper.band import survey_kernels as kernels
from hpcch.stepper.band.sharing import Sharing
from hpcch.stepper.band.step_kernels import Packed
from hpcch.stepper.band.survey_kernels import AWAKE, BITS, BORDER, BORDER_REACH, Findings, Share
from hpcch.stepper.changes import ChangeLog

#: Packed arrays have so much more room than they need, so that few surveys allocate.
SPARE = 1.2
# Columns that differ by less are the same.
_ROUNDING = 1e-12


def band_fields(layers: int, ghosts: int) -> dict[str, Field]:
    return {
        "band": Field(["band"], Role.SURVEYED, np.uint32, ghosts, math.ceil(layers / (BITS * WIDTH))),
        "wakefulness": Field(["wakefulness"], Role.SURVEYED, np.uint8, ghosts, 1),
    }


class Band:
    """It is the same on any number of ranks, and its methods are collective."""

    def __init__(
        self, tiles: Tiles, arrays: Arrays, changes: ChangeLog, root: Array | None, crystal: bool
    ) -> None:
        """`root` is that of a solid's weight, padded. The fields of `band_fields` are in `arrays`."""
        self._tiles, self._changes, self._root, self._crystal = tiles, changes, root, crystal
        self._slab = slab = tiles.slab
        self._extent, self._u = tiles.workspace.extent, arrays["u"]
        self._masks, self._states = arrays["band"], arrays["wakefulness"]
        self.ghosts = ghosts = arrays.fields["band"].ghosts
        planes, rows, _ = slab.shape
        self.sharing = Sharing(slab, tiles.real, ghosts, crystal)
        self._ghost_rows = _ghost_stretches(rows, self.sharing.padding, bool(slab.periodic[1]))
        self._fringe_masks = aligned_zeros(self._masks.shape[1:], np.uint32)
        self._cores = aligned_zeros((2, planes + 2, *self._masks.shape[2:]), np.uint32)
        self._unrest = aligned_zeros((2, planes + 2 * BORDER_REACH, rows, 1), np.float32)
        padded = np.zeros((slab.threads, rows + 2 * (BORDER_REACH + WIDTH)), np.float32)
        lanes = aligned_zeros((slab.threads, rows * WIDTH), np.float32)
        (cores, wanted), (near, far) = self._cores, self._unrest
        self._found = Findings(cores, wanted, near, far, np.zeros(planes), padded, lanes)
        #: The ends of the nodes that have held any u, along each axis of the whole box.
        self.occupied = np.zeros((3, 2), int)
        #: See `BandSpace`. It is zero while nothing sleeps.
        self.lead, self.has_sleepers = 0.0, False
        self.packed = Packed(*(np.zeros((0, WIDTH), tiles.real) for _ in Packed._fields))
        #: The first slot of each plane and ghost plane, and the end.
        self.slots: list[int] = [0] * (planes + 2 * ghosts + 1)
        self._awake = self._fringe = self._border = self._no_runs(8)

    def begin(self) -> None:
        """Take in all that holds any u, awake. The first survey then drops what is pure."""
        slab = self._slab
        self.occupied[:] = np.column_stack([(0, 0, 0), slab.points])
        self._tighten()
        (first_x, end_x), (first_y, end_y), (_, top) = self.occupied
        groups = np.arange(self._masks.shape[3] * BITS) < math.ceil(top / WIDTH)
        planes = slice(max(first_x - slab.planes.start, 0), max(end_x - slab.planes.start, 0))
        slab.inner(self._masks[0])[planes, first_y:end_y] = np.packbits(groups, bitorder="little").view("<u4")
        self.wake()

    def _tighten(self) -> None:
        """Shrink `occupied` to the nodes that hold any u, and one more each way, since u may jump to zero."""
        slab, held = self._slab, [np.zeros(count, bool) for count in self._slab.points]
        (first, end), (first_y, end_y), (_, top) = self.occupied.tolist()
        for x in range(max(first, slab.planes.start), min(end, slab.planes.stop)):
            plane = slab.inner(self._u[0])[x - slab.planes.start, first_y:end_y, :top] != 0
            if (rows := plane.any(axis=1)).any():
                held[0][x] = True
                held[1][first_y:end_y] |= rows
                held[2][:top] |= plane.any(axis=0)
        for axis, parts in enumerate(zip(*slab.world.gather_all(held), strict=True)):
            marks = maximum_filter1d(
                np.any(parts, axis=0), 3, mode="wrap" if slab.periodic[axis] else "nearest"
            )
            self.occupied[axis] = marks.argmax() * (axis < 2), len(marks) - marks[::-1].argmax()

    def wake(self) -> None:
        """Also after u has been changed from outside."""
        first, end, _ = self._own_planes()
        self._slab.inner(self._states[0])[first:end] = AWAKE
        self.lead, self.has_sleepers = 0.0, False
        self.relist()
        self._changes.move(self._columns)

    def resume(self, histories: dict[str, Array]) -> None:
        """Once a checkpoint has filled the masks and states. `histories` are packed, without ghosts."""
        self.relist()
        own = slice(self.slots[self.ghosts], self.slots[-1 - self.ghosts])
        for name, values in histories.items():
            getattr(self.packed, name)[own] = values
        self._slab.exchange_packed(self.packed.changes, self.slots, HALO + 1)
        self._changes.move(self._columns & (self._slab.inner(self._states[0])[..., 0] == AWAKE))

    def survey(self, limits: kernels.SurveyLimits, calm: float | None, is_young: bool) -> tuple[float, float]:
        """Follow the interface. Returns the cells of volume that u gains by becoming pure, and as its lead.

        Settled columns sleep if they differ by at most `calm` times the greatest difference in the box.
        """
        slab, share, u, found = self._slab, self._own_planes(), self._u[0], self._found
        state = self.space, u, self.packed.changes, self._root, self._states[0]
        kernels.inspect.for_each(share.threads, share, *state, limits, found)
        slab.exchange(self._cores[:1], self._unrest)
        relief = float(slab.world.stack(np.array([found.relief.max()])).max())
        moving, out = np.zeros(slab.shape[:2], bool), np.zeros((slab.shape[0], kernels.END_GROUP + 1))
        band, limit = (
            (self._masks[0], self._states[0], moving),
            -1.0 if calm is None else max(calm * relief, _ROUNDING),
        )
        kernels.decide.for_each(share.threads, share, self.space, u, self._root, found, limit, band, out)
        self._changes.move(moving)
        if is_young:  # It is still cutting off the start's long tails.
            self._tighten()
        out = slab.all_planes(out)
        if len(planes := np.flatnonzero(out[:, kernels.END_ROW])):
            first = planes[0], out[planes, kernels.FIRST_ROW].min(), 0
            end = planes[-1] + 1, out[:, kernels.END_ROW].max(), WIDTH * out[:, kernels.END_GROUP].max()
            self.occupied[:, 0] = np.minimum(self.occupied[:, 0], first)
            self.occupied[:, 1] = np.minimum(np.maximum(self.occupied[:, 1], end), slab.points)
        self.has_sleepers = bool(out[:, kernels.SLEEPERS].any())
        self.lead *= self.has_sleepers
        self.relist()
        return float(out[:, kernels.PURIFIED].sum()), float(out[:, kernels.PAID].sum())

    def level(self, missing: float) -> float:
        """Pass the lead on to the film that sleeps, and add `missing` cells of volume to all the band.

        Returns what is still missing.
        """
        asleep, awake = self._shift(0.0, 0.0)
        if asleep + awake == 0:
            return missing
        factor = (missing - self.lead * asleep) / (asleep + awake)
        self._shift(self.lead + factor, factor)
        self.lead = 0.0
        self._slab.exchange(self._u)
        self._changes.note(self._columns)
        return 0.0

    @property
    def space(self) -> BandSpace:
        sharing, runs = self.sharing, (self._awake, self._fringe, self._border)
        return BandSpace(
            sharing.tiles,
            self._extent,
            *runs,
            self._root is None,
            self.lead,
            sharing.padding,
            *sharing.windows,
        )

    @property
    def _columns(self) -> Array:
        """True for each own column that has any of the band."""
        return np.asarray(self._slab.inner(self._masks[0]).any(axis=2))

    def by_plane(self, packed: Array) -> list[Array]:
        """Views of a packed array on each of this rank's own planes."""
        slots = self.slots[self.ghosts : len(self.slots) - self.ghosts]
        return [packed[first:end] for first, end in zip(slots, slots[1:], strict=False)]

    def relist(self) -> None:
        """After the masks or states have changed on this rank's own planes."""
        old, share, masks, states = (
            self._awake,
            self._near_planes(self.ghosts),
            self._masks[0],
            self._states[0],
        )
        self._slab.exchange(self._masks, self._states, self._u)
        awake = masks * (states == AWAKE)
        seeds = masks * (states >= BORDER) if self._crystal else awake
        lists.find_fringe.for_each(share.threads, share, self._extent, seeds, awake, self._fringe_masks)
        (self._awake, own), (self._fringe, others) = self._runs_of(awake), self._runs_of(self._fringe_masks)
        self._border = self._runs_of(masks & self._fringe_masks)[0]
        counts = own.sum(axis=1)
        self.slots = [0, *(ends := np.cumsum(counts)).tolist()]
        self._awake.table[..., BandRun._fields.index("slot")] += (ends - counts)[:, None]
        self._repack(old)
        self.sharing.share(own, others)

    def _runs_of(self, masks: Array) -> tuple[Runs, Array]:
        """Also the number of groups in each plane and strip."""
        share, edges, room = self._near_planes(self.ghosts), self.sharing.edges, self._fringe.table.shape[1]
        groups, begun = (
            np.zeros((len(masks), len(edges) - 1), np.int64),
            np.zeros((share.threads, BITS), np.int64),
        )
        while True:
            runs = self._no_runs(room)
            lists.find_runs.for_each(
                share.threads, share, masks, self._ghost_rows, runs, edges, groups, begun
            )
            if runs.counts.max() <= room:
                return runs, groups
            room = 2 * int(runs.counts.max())

    def _repack(self, old: Runs) -> None:
        """Each history moves into the spare array that the one before it has left."""
        share, count, arrays = self._own_planes(), int(self.slots[-1]), self.packed._asdict()
        spare = arrays["rates"]
        for name in ("changes", "accelerations", "mean_increments")[: 2 + self._crystal]:
            target, spare = self._holding(spare, count), arrays[name]
            lists.repack.for_each(share.threads, share, self._extent, old, self._awake, spare, target)
            arrays[name] = target
        arrays["rates"] = self._holding(spare, count)
        arrays |= {name: self._holding(arrays[name], count) for name in ("increments", "wells")}
        self.packed = Packed(**arrays)
        self._slab.exchange_packed(self.packed.changes, self.slots, HALO + 1)

    def _holding(self, array: Array, count: int) -> Array:
        fits = count < len(array) <= SPARE**3 * count + WIDTH
        return array if fits else aligned_zeros((int(SPARE * count) + 1, WIDTH), array.dtype, full=True)

    def _no_runs(self, room: int) -> Runs:
        planes = len(self.slots) - 1
        return Runs(np.zeros((planes, room, len(BandRun._fields)), np.int64), np.zeros(planes, np.int64))

    def _near_planes(self, ghosts: int) -> Share:
        """Those of a wide array that the band, its mirror image or its fringe reach by the next survey."""
        slab, margin = self._slab, 2 * self.ghosts + HALO
        first, end = int(self.occupied[0, 0]) - margin, int(self.occupied[0, 1]) + margin
        if slab.periodic[0] and (first < 0 or end > slab.points[0]):
            first, end = -margin, slab.points[0] + margin
        start, count = slab.planes.start - ghosts, slab.shape[0] + 2 * ghosts
        return Share(min(max(first - start, 0), count), min(max(end - start, 0), count), self._threads)

    @property
    def _threads(self) -> int:
        return len(self.sharing.tiles)

    def _own_planes(self) -> Share:
        return self._near_planes(0)

    def _shift(self, asleep: float, awake: float) -> list[float]:
        share, sums = self._own_planes(), np.zeros((self._slab.shape[0], 2))
        band = self._u[0], self._root, self._masks[0], self._states[0]
        kernels.shift.for_each(share.threads, share, self._extent, *band, (asleep, awake), sums)
        return self._slab.all_planes(sums).sum(axis=0).tolist()


def _ghost_stretches(rows: int, padding: int, periodic: bool) -> Array:
    """The ghost rows, in stretches that each copy or mirror the box once: their y, number, source and way."""
    stretches = []
    for box in range(-math.ceil(padding / rows), math.ceil(padding / rows) + 1):
        first, end = max(box * rows, -padding), min((box + 1) * rows, rows + padding)
        way = 1 if periodic or box % 2 == 0 else -1
        if box:
            stretches.append((first, end - first, first % rows if way > 0 else rows - 1 - first % rows, way))
    return np.array(stretches, np.int64).reshape(-1, 4)
