"""Kernels that turn the band's masks into lists of groups. Their planes include the ghosts."""

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import ASLEEP, PURE, Groups, entry, in_rows
from hpcch.kernels.lanes import WIDTH, like, load, store
from hpcch.kernels.windows import HALO, Extent
from hpcch.parallel.arrays import Array
from hpcch.stepper.band.survey_kernels import BITS, Share, planes_of

_WORD = (1 << BITS) - 1


@helper
def _count(mask: int) -> int:
    count = 0
    while mask:
        mask, count = mask & (mask - 1), count + 1
    return count


@helper
def _has(masks: Array, plane: int, y: int, group: int) -> bool:
    return masks[plane, y, group >> 5] >> (group & (BITS - 1)) & 1 != 0


@helper
def _along_z(seeds: Array, extent: Extent, plane: int, y: int, word: int) -> int:
    """The groups within a stencil's reach of a column's own."""
    own, last = np.int64(seeds[plane, y, word]), (extent.length - 1) // WIDTH
    mask = own << 1 | own | own >> 1
    if word:
        mask |= np.int64(seeds[plane, y, word - 1]) >> (BITS - 1)
    if word + 1 < seeds.shape[2]:
        mask |= np.int64(seeds[plane, y, word + 1]) << (BITS - 1)
    if extent.periodic_z:
        # The last group may be shorter than the reach.
        for end in (last, max(last - 1, 0)):
            mask |= int(word == 0 and _has(seeds, plane, y, end))
            mask |= int(word == end >> 5 and _has(seeds, plane, y, 0)) << (end & (BITS - 1))
    return mask & (_WORD if word < last >> 5 else (2 << (last & (BITS - 1))) - 1)


@Kernel
def count_groups(
    thread: int,
    share: Share,
    extent: Extent,
    sources: Array,
    awake: Array,
    seeds: Array,
    fringe: Array,
    rows: tuple[Array, Array],
) -> None:
    """Find the masks of the fringe round the `seeds`, and the `rows` of the awake list and the fringe's.

    `sources` has the row that each row and ghost row stands for.
    """
    ghosts, words = (len(sources) - extent.rows) // 2, seeds.shape[2]
    size, across = extent.rows * words, HALO if extent.rows > 1 else 0
    for plane in planes_of(share, thread):
        for y in range(extent.rows):
            for word in range(words):
                mask = _along_z(seeds, extent, plane, y, word)
                for way in range(1, across + 1):
                    mask |= (
                        seeds[plane, sources[ghosts + y - way], word]
                        | seeds[plane, sources[ghosts + y + way], word]
                    )
                fringe[plane, y, word] = mask
        for other in range(max(plane - HALO, 0), min(plane + HALO + 1, len(seeds))):
            for index in range(size):
                fringe.flat[np.uint64(plane * size + index)] |= seeds.flat[np.uint64(other * size + index)]
        own = others = 0
        for row in range(len(sources)):
            y = sources[row]
            for word in range(words):
                fringe[plane, y, word] &= ~awake[plane, y, word]
                own += _count(np.int64(awake[plane, y, word]))
                others += _count(np.int64(fringe[plane, y, word]))
            rows[0][plane, row + 1], rows[1][plane, row + 1] = own, others


@Kernel
def list_groups(
    thread: int,
    share: Share,
    extent: Extent,
    sources: Array,
    masks: tuple[Array, Array, Array],
    slots: Array,
    lists: tuple[Groups, Groups],
) -> None:
    """Fill the entries of the awake list and the fringe's. `slots` has the first slot of each plane."""
    (awake, seeds, fringe), (own, others), ghosts = masks, lists, (len(sources) - extent.rows) // 2
    for plane in planes_of(share, thread):
        index, other = own.planes[plane], others.planes[plane]
        for row in range(len(sources)):
            y = sources[row]
            slot = slots[plane] + own.rows[plane, ghosts + y] - own.rows[plane, ghosts]
            for word in range(awake.shape[2]):
                mask, around = np.int64(awake[plane, y, word]), np.int64(fringe[plane, y, word])
                asleep, z = np.int64(seeds[plane, y, word]), word * BITS * WIDTH
                while mask | around:
                    if mask & 1:
                        own.entries[index, 0], own.entries[index, 1], own.entries[index, 2] = (
                            row - ghosts,
                            z,
                            slot,
                        )
                        index, slot = index + 1, slot + 1
                    elif around & 1:
                        others.entries[other, 0], others.entries[other, 1] = row - ghosts, z
                        others.entries[other, 2], other = ASLEEP if asleep & 1 else PURE, other + 1
                    mask, around, asleep, z = mask >> 1, around >> 1, asleep >> 1, z + WIDTH


@Kernel
def repack(
    thread: int, share: Share, extent: Extent, old: Groups, new: Groups, source: Array, target: Array
) -> None:
    """Move a packed array's own planes to the slots of a new list. A group that has joined gets zeros."""
    for x in planes_of(share, thread):
        before = in_rows(old, extent, x, 0, extent.rows)
        at = before.start
        for index in in_rows(new, extent, x, 0, extent.rows):
            y, z, slot = entry(new, index)
            while at < before.stop and entry(old, at)[:2] < (y, z):
                at += 1
            values = like(source, 0.0)
            if at < before.stop and entry(old, at)[:2] == (y, z):
                values = load(source, entry(old, at)[2], WIDTH)
            store(target, slot, WIDTH, values)
