"""The band of one rank: which groups it has, which of them sleep, and the packed arrays on the others."""

import math

import numpy as np

from hpcch.fields import Field, Role
from hpcch.kernels.groups import BandSpace, Groups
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

# Packed arrays have so much more room than they need, so that few surveys allocate.
_SPARE = 1.2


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
        padding = ghosts * (rows > 1)
        self._sources = np.pad(np.arange(rows), padding, "wrap" if slab.periodic[1] else "symmetric")
        self._sharing = Sharing(slab, tiles.real, ghosts, crystal)
        self._fringe_masks = aligned_zeros(self._masks.shape[1:], np.uint32)
        self._cores = aligned_zeros((2, planes + 2, *self._masks.shape[2:]), np.uint32)
        self._unrest = aligned_zeros((2, planes + 2 * BORDER_REACH, rows, 1), np.float32)
        padded = np.zeros((slab.threads, rows + 2 * (BORDER_REACH + WIDTH)), np.float32)
        self._found = Findings(*self._cores, *self._unrest, np.zeros(planes), padded)
        #: The ends of the nodes that have held any u, along each axis of the whole box.
        self.occupied = np.zeros((3, 2), int)
        #: See `BandSpace`. It is zero while nothing sleeps.
        self.lead, self.has_sleepers = 0.0, False
        self.packed = Packed(*(np.zeros((0, WIDTH), tiles.real) for _ in Packed._fields))
        #: The first slot of each plane and ghost plane, and the end.
        self.slots = np.zeros(planes + 2 * ghosts + 1, np.int64)
        self._awake = self._fringe = self._no_groups()

    def begin(self) -> None:
        """Take in all that holds any u, awake. The first survey then drops what is pure."""
        slab, (first, end) = self._slab, np.array([self._slab.points, (0, 0, 0)])
        for x, plane in zip(slab.planes, slab.inner(self._u[0]), strict=True):
            if len(rows := np.flatnonzero(plane.any(axis=1))):
                top = np.flatnonzero(plane[rows[0] : rows[-1] + 1].any(axis=0))[-1]
                first, end = (
                    np.minimum(first, (x, rows[0], 0)),
                    np.maximum(end, (x + 1, rows[-1] + 1, top + 1)),
                )
        self.occupied[:] = np.column_stack([slab.points, (0, 0, 0)])
        self._occupy(slab.world.stack(np.array([first, end], float)))
        (first_x, end_x), (first_y, end_y), (_, top) = self.occupied
        groups = np.arange(self._masks.shape[3] * BITS) < math.ceil(top / WIDTH)
        planes = slice(max(first_x - slab.planes.start, 0), max(end_x - slab.planes.start, 0))
        slab.inner(self._masks[0])[planes, first_y:end_y] = np.packbits(groups, bitorder="little").view("<u4")
        self.wake()

    def wake(self) -> None:
        """Also after u has been changed from outside."""
        first, end, _ = self._own_planes()
        self._slab.inner(self._states[0])[first:end] = AWAKE
        self.lead, self.has_sleepers = 0.0, False
        self.relist()
        self._changes.move(self._slab.inner(self._masks[0]).any(axis=2))

    def resume(self, histories: dict[str, Array]) -> None:
        """Once a checkpoint has filled the masks and states. `histories` are packed, without ghosts."""
        self.relist()
        own = slice(self.slots[self.ghosts], self.slots[-1 - self.ghosts])
        for name, values in histories.items():
            getattr(self.packed, name)[own] = values
        self._slab.exchange_packed(self.packed.changes, self.slots, self.ghosts)
        masks, states = (self._slab.inner(each[0]) for each in (self._masks, self._states))
        self._changes.move(masks.any(axis=2) & (states[..., 0] == AWAKE))

    def survey(self, per_change: float, calm: float | None) -> float:
        """Follow the interface. Returns the volume that u gains by that, in cells.

        Columns sleep if their unrest is at most `calm` times the greatest difference between any two.
        """
        slab, share, u, found = self._slab, self._own_planes(), self._u[0], self._found
        state = self.space, u, self.packed.changes, self._root, self._states[0]
        kernels.inspect.for_each(share.threads, share, *state, per_change, found)
        slab.exchange(self._cores[:1], self._unrest)
        relief = float(slab.world.stack(np.array([found.relief.max()])).max())
        moving, out = np.zeros(slab.shape[:2], bool), np.zeros((slab.shape[0], kernels.END_GROUP + 1))
        band, limit = (self._masks[0], self._states[0], moving), -1.0 if calm is None else calm * relief
        kernels.decide.for_each(share.threads, share, self.space, u, self._root, found, limit, band, out)
        self._changes.move(moving)
        out = slab.all_planes(out)
        if len(planes := np.flatnonzero(out[:, kernels.END_ROW])):
            first = planes[0], out[planes, kernels.FIRST_ROW].min(), 0
            end = planes[-1] + 1, out[:, kernels.END_ROW].max(), WIDTH * out[:, kernels.END_GROUP].max()
            self._occupy(np.array([[first, end]]))
        self.has_sleepers = bool(out[:, kernels.SLEEPERS].any())
        self.lead *= self.has_sleepers
        self.relist()
        return float(out[:, kernels.GAINED].sum())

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
        self._changes.note(self._slab.inner(self._masks[0]).any(axis=2))
        return 0.0

    @property
    def space(self) -> BandSpace:
        return BandSpace(
            self._sharing.tiles, self._extent, self._awake, self._fringe, self.lead, *self._sharing.windows
        )

    @property
    def sharing(self) -> Sharing:
        return self._sharing

    def by_plane(self, packed: Array) -> list[Array]:
        """Views of a packed array on each of this rank's own planes."""
        slots = self.slots[self.ghosts : len(self.slots) - self.ghosts]
        return [packed[first:end] for first, end in zip(slots, slots[1:], strict=False)]

    def relist(self) -> None:
        """After the masks or states have changed on this rank's own planes."""
        slab, extent, old = self._slab, self._extent, self._awake
        slab.exchange(self._masks, self._states, self._u)
        share, awake, fringe = self._near_planes(self.ghosts), self._no_groups(), self._no_groups()
        masks = self._masks[0] * (self._states[0] == AWAKE)
        seeds = self._masks[0] * (self._states[0] >= BORDER) if self._crystal else masks
        three = masks, seeds, self._fringe_masks
        lists.count_groups.for_each(
            share.threads, share, extent, self._sources, *three, (awake.rows, fringe.rows)
        )
        padding = (len(self._sources) - extent.rows) // 2
        np.cumsum(awake.rows[:, -1 - padding] - awake.rows[:, padding], out=self.slots[1:])
        self._awake, self._fringe = both = _with_room(awake), _with_room(fringe)
        lists.list_groups.for_each(share.threads, share, extent, self._sources, three, self.slots, both)
        self._repack(old)
        self._sharing.share(self._awake, self._fringe)

    def _repack(self, old: Groups) -> None:
        """Each history moves into the spare array that the one before it has left."""
        share, count, arrays = self._own_planes(), int(self.slots[-1]), self.packed._asdict()
        spare = arrays["rates"]
        for name in ("changes", "accelerations", "mean_increments")[: 2 + self._crystal]:
            target, spare = self._holding(spare, count), arrays[name]
            lists.repack.for_each(share.threads, share, self._extent, old, self._awake, spare, target)
            arrays[name] = target
        arrays["rates"], arrays["increments"] = (
            self._holding(each, count) for each in (spare, arrays["increments"])
        )
        self.packed = Packed(**arrays)
        self._slab.exchange_packed(self.packed.changes, self.slots, self.ghosts)

    def _holding(self, array: Array, count: int) -> Array:
        fits = count < len(array) <= _SPARE**3 * count + WIDTH
        return array if fits else aligned_zeros((int(_SPARE * count) + 1, WIDTH), array.dtype, full=True)

    def _no_groups(self) -> Groups:
        planes = len(self.slots) - 1
        rows = np.zeros((planes, len(self._sources) + 1), np.int32)
        return Groups(np.zeros((0, 3), np.int32), np.zeros(planes + 1, np.int64), rows)

    def _occupy(self, ends: Array) -> None:
        """Widen `occupied` to a stack of first and end nodes."""
        self.occupied[:, 0] = np.minimum(self.occupied[:, 0], ends[:, 0].min(axis=0))
        self.occupied[:, 1] = np.minimum(
            np.maximum(self.occupied[:, 1], ends[:, 1].max(axis=0)), self._slab.points
        )

    def _near_planes(self, ghosts: int) -> Share:
        """Those of a wide array that the band, its mirror image or its fringe can reach by the next survey."""
        slab, margin = self._slab, 2 * self.ghosts + HALO
        first, end = self.occupied[0] + (-margin, margin)
        if slab.periodic[0] and (first < 0 or end > slab.points[0]):
            first, end = -margin, slab.points[0] + margin
        ends = np.clip(np.array([first, end]) - slab.planes.start + ghosts, 0, slab.shape[0] + 2 * ghosts)
        return Share(*ends.tolist(), slab.threads)

    def _own_planes(self) -> Share:
        return self._near_planes(0)

    def _shift(self, asleep: float, awake: float) -> list[float]:
        share, sums = self._own_planes(), np.zeros((self._slab.shape[0], 2))
        band = self._u[0], self._root, self._masks[0], self._states[0]
        kernels.shift.for_each(share.threads, share, self._extent, *band, (asleep, awake), sums)
        return self._slab.all_planes(sums).sum(axis=0).tolist()


def _with_room(groups: Groups) -> Groups:
    """For as many entries as its rows count."""
    np.cumsum(groups.rows[:, -1], out=groups.planes[1:])
    return groups._replace(entries=np.empty((groups.planes[-1], 3), np.int32))
