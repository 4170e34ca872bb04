"""Kernels that turn the band's masks into runs. Their planes include the ghosts."""

from typing import Any

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import BandRun, Runs, packed_at, run_of, whole_plane
from hpcch.kernels.lanes import WIDTH, like, load, store
from hpcch.kernels.windows import HALO, Extent
from hpcch.parallel.arrays import Array
from hpcch.stepper.band.survey_kernels import BITS, Share, planes_of


@helper
def _has(column: Array, group: int) -> bool:
    return column[group // BITS] >> (group % BITS) & 1 != 0


@helper
def _across_ends(column: Array, extent: Extent, word: int) -> int:
    """The groups of one word that a column's other words reach, or its other end if that is periodic."""
    mask, last = 0, (extent.length - 1) // WIDTH
    if word:
        mask |= column[word - 1] >> (BITS - 1)
    if word + 1 < len(column):
        mask |= (column[word + 1] & 1) << (BITS - 1)
    # The last group may be shorter than the reach.
    for end in range(max(last - 1, 0), last + 1 if extent.periodic_z else 0):
        mask |= int(word == 0 and _has(column, end))
        mask |= int(word == end // BITS and _has(column, 0)) << (end % BITS)
    return mask


@Kernel
def find_fringe(thread: int, share: Share, extent: Extent, seeds: Array, awake: Array, fringe: Array) -> None:
    """Mark the groups that stencils on the `seeds` reach, unless they are awake."""
    words, last = seeds.shape[2], (extent.length - 1) // WIDTH
    size = extent.rows * words
    for plane in planes_of(share, thread):
        start = plane * size
        for index in range(start, start + size):
            own = seeds.flat[np.uint64(index)]
            fringe.flat[np.uint64(index)] = own << 1 | own >> 1
        for way in range(-HALO, HALO + 1):
            if 0 <= plane + way < len(seeds):
                _add_masks(fringe, start, seeds, start + way * size, size)
            if extent.rows > 1:
                # A mirror image is never nearer than its original.
                shift = abs(way) * words
                _add_masks(fringe, start + shift * (way > 0), seeds, start + shift * (way < 0), size - shift)
                if extent.periodic_y:
                    _add_masks(
                        fringe,
                        start + (size - shift) * (way < 0),
                        seeds,
                        start + (size - shift) * (way > 0),
                        shift,
                    )
        for y in range(extent.rows if words > 1 or extent.periodic_z else 0):
            for word in range(words):
                fringe[plane, y, word] |= _across_ends(seeds[plane, y], extent, word)
        for index in range(start, start + size):
            fringe.flat[np.uint64(index)] &= ~awake.flat[np.uint64(index)]
        for index in range(start + words - 1, start + size, words):
            fringe.flat[np.uint64(index)] &= (2 << (last % BITS)) - 1


@helper
def _add_masks(target: Array, first: int, source: Array, start: int, count: int) -> None:
    for index in range(count):
        target.flat[np.uint64(first + index)] |= source.flat[np.uint64(start + index)]


@helper
def _put(table: Array, count: int, run: BandRun) -> int:
    """The count goes on when the table is full, so that a longer one can be made."""
    if count < len(table):
        for column in range(len(run)):
            table[count, column] = run[column]
    return count + 1


@Kernel
def find_runs(
    thread: int,
    share: Share,
    masks: Array,
    ghosts: Array,
    runs: Runs,
    edges: Array,
    groups: Array,
    begun: Array,
) -> None:
    """List each plane's runs, with slots that count from its own first, and count its `groups` in each strip.

    `ghosts` has the y, the number, the source and the way of each stretch of ghost rows. `edges` are those of
    the strips, and `begun` has room for BITS numbers for each thread.
    """
    rows, starts = masks.shape[1], begun[thread]
    for plane in planes_of(share, thread):
        table, count, slot = runs.table[plane], 0, 0
        groups[plane] = 0
        for word in range(masks.shape[2]):
            before = 0
            for y in range(rows + 1):
                mask: Any = np.int64(masks[plane, y, word]) if y < rows else 0
                changed, before, bit = mask ^ before, mask, 0
                while changed:
                    if changed & 1 and mask >> bit & 1:
                        starts[bit] = y
                    elif changed & 1:
                        first = starts[bit]
                        count = _put(
                            table,
                            count,
                            BandRun((word * BITS + bit) * WIDTH, first, y - first, first, 1, slot),
                        )
                        slot += y - first
                        for strip in range(len(edges) - 1):
                            groups[plane, strip] += max(
                                min(y, edges[strip + 1]) - max(first, edges[strip]), 0
                            )
                    changed, bit = changed >> 1, bit + 1
        for index in range(min(count, len(table))):
            for stretch in ghosts:
                count = _put_image(table, count, table[index], stretch)
        runs.counts[plane] = count


@helper
def _put_image(table: Array, count: int, real: Array, stretch: Array) -> int:
    (z, first, rows, _, _, slot), (y, length, source, way) = real, stretch
    low, high = (
        (first - source, first + rows - source)
        if way > 0
        else (source + 1 - first - rows, source + 1 - first)
    )
    low, high = max(low, 0), min(high, length)
    if low >= high:
        return count
    source += way * low
    return _put(table, count, BandRun(z, y + low, high - low, source, way, slot + source - first))


@Kernel
def repack(
    thread: int, share: Share, extent: Extent, old: Runs, new: Runs, source: Array, target: Array
) -> None:
    """Move a packed array's own planes to the slots of new runs. A group that has joined gets zeros."""
    for x in planes_of(share, thread):
        before, now = whole_plane(old, extent, x), whole_plane(new, extent, x)
        for number in range(now.runs):
            run = run_of(now, number)
            for i in range(run.rows):
                store(target, packed_at(run, i), WIDTH, like(target, 0.0))
            for other in range(before.runs if run.rows > 0 else 0):
                was = run_of(before, other)
                for y in range(
                    max(run.y, was.y), min(run.y + run.rows, was.y + was.rows) if was.z == run.z else 0
                ):
                    store(
                        target,
                        packed_at(run, y - run.y),
                        WIDTH,
                        load(source, packed_at(was, y - was.y), WIDTH),
                    )
