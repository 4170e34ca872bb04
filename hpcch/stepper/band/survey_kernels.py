"""Kernels that decide which groups belong to the band, and which columns sleep.

A column's mask has one bit for each of its groups, in words of BITS. Masks and states are wide arrays.
Each kernel shares out the planes `first` to `end` in turn, since neighbouring planes have about equal work.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import BandRun, BandSpace, overlap, packed_at, row_of, run_of, whole_plane
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    bits_above,
    head,
    larger,
    like,
    load,
    peak,
    prefetch,
    smaller,
    store,
    total,
    where_above,
)
from hpcch.kernels.windows import Extent, Row, source_row
from hpcch.model.weights import root_at, times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper.tuning import WAKING_REACH

BITS = 32
#: A column's state. One on the border sleeps, but a crystal's stencil needs its gradient.
SLEEPING, BORDER, AWAKE = range(3)
BORDER_REACH = WAKING_REACH + 2
#: What `decide` tells of each plane: the volume that it gained by becoming pure and as its lead, its
#: sleeping columns, and where its band lies.
PURIFIED, PAID, SLEEPERS, FIRST_ROW, END_ROW, END_GROUP = range(6)
_HERE = 0, 0, 0


class Share(NamedTuple):
    first: int
    end: int
    threads: int


class SurveyLimits(NamedTuple):
    #: The least u (1 − u) of the profile, and the greatest last change of one that has settled.
    slope: float
    change: float


class Findings(NamedTuple):
    """What `inspect` finds. The first four are wide."""

    #: Masks of the groups that hold some of the profile, and of those that touch them along z.
    cores: Array
    wanted: Array
    #: The most unrest within WAKING_REACH along y, and within BORDER_REACH.
    near: Array
    far: Array
    #: The greatest difference between columns in each plane.
    relief: Array
    #: For each thread a padded row, and WIDTH numbers for each of its nodes.
    rows: Array
    lanes: Array


@helper
def planes_of(share: Share, thread: int) -> range:
    return range(share.first + thread, share.end, share.threads)


@helper
def _mark(masks: Array, column: int, group: int) -> None:
    masks.flat[np.uint64(column + group // BITS)] |= 1 << (group % BITS)


@helper
def _held(value: Lanes, root: Any, extent: Extent, row: Row, z: int, step: tuple[int, int, int]) -> Lanes:
    """Zero where the node so far away lies so deep in a solid that it holds no u."""
    if root is None:
        return value
    return where_above(like(value, root_at(root, extent, row, z, step)), value, 0.0)


@helper
def _step_ahead(
    space: BandSpace, u: Array, root: Any, states: Array, row: Row, z: int, way: tuple[int, int, int]
) -> Lanes:
    """From a group to that in the next column along x or y."""
    extent, left, beside = space.extent, space.extent.length - z, Row(row.x + way[0], row.y + way[1], 0)
    other = load(u, source_row(u, extent, beside) + z, left)
    if states.flat[np.uint64(source_row(states, extent, beside))] != AWAKE:
        other += space.lead * overlap(other)
    return _held(abs(other - load(u, source_row(u, extent, row) + z, left)), root, extent, row, z, way)


@helper
def _inspect_run(
    space: BandSpace,
    u: Array,
    root: Any,
    states: Array,
    x: int,
    run: BandRun,
    found: Findings,
    steps: Array,
    least: float,
) -> None:
    """Mark the groups that hold some of the profile, and raise `steps` to their step to the next."""
    extent, z, left = space.extent, run.z, space.extent.length - run.z
    group, groups, last_lane = z // WIDTH, (extent.length + WIDTH - 1) // WIDTH, min(left, WIDTH) - 1
    below = group - 1 if group else (groups - 1) * extent.periodic_z
    above = group + 1 if left > WIDTH else group * (not extent.periodic_z)
    for i in range(run.rows):
        row = row_of(run, extent, x, i)
        node, place = source_row(u, extent, row) + z, (root, extent, row, z)
        value = load(u, node, left)
        prefetch(u, node + 2 * u[0].size)
        slope = _held(abs(like(steps, value * (1.0 - value))), *place, _HERE)
        step = like(steps, _step_ahead(space, u, root, states, row, z, (1, 0, 0)))
        if extent.rows > 1:
            step = larger(step, like(steps, _step_ahead(space, u, root, states, row, z, (0, 1, 0))))
        rise = _held(head(abs(like(steps, load(u, node + 1, left - 1) - value)), left - 1), *place, (0, 0, 1))
        # A start may jump from 0 to 1, with no profile in between.
        jump = where_above(_held(larger(step, rise), *place, _HERE) - 0.5, 1.0, 0.0)
        core = bits_above(larger(slope, jump), least)
        if left <= WIDTH and extent.periodic_z and abs(u.flat[node + last_lane] - u.flat[node - z]) > 0.5:
            core |= 1 << last_lane
        if core:
            column = source_row(found.cores, extent, row)
            _mark(found.cores, column, group)
            _mark(found.wanted, column, below if core & 1 else group)
            _mark(found.wanted, column, above if core >> last_lane else group)
        # The tails depend on where the band ends, so they count for little.
        step = larger(step * smaller(4.0 * slope, 1.0), jump)
        store(steps, WIDTH * row.y, WIDTH, larger(load(steps, WIDTH * row.y, WIDTH), step))


@Kernel
def inspect(
    thread: int,
    share: Share,
    space: BandSpace,
    u: Array,
    v: Array,
    root: Any,
    states: Array,
    limits: SurveyLimits,
    found: Findings,
) -> None:
    """A column's unrest is its difference from the next ones, or 1 if its last change is above the limit."""
    extent, unrest, lanes = space.extent, found.rows[thread], found.lanes[thread]
    for x in planes_of(share, thread):
        first, part = source_row(found.cores, extent, Row(x, 0, 0)), whole_plane(space.awake, extent, x)
        for word in range(first, first + found.cores[0].size):
            found.cores.flat[np.uint64(word)] = found.wanted.flat[np.uint64(word)] = 0
        unrest[:], lanes[:], relief = 0, 0, like(lanes, 0.0)
        for number in range(part.runs):
            _inspect_run(space, u, root, states, x, run_of(part, number), found, lanes, limits.slope)
        for y in range(extent.rows):
            relief = larger(relief, load(lanes, WIDTH * y, WIDTH))
        for number in range(part.runs):
            run = run_of(part, number)
            for i in range(run.rows):
                row = row_of(run, extent, x, i)
                change = times_root(abs(load(v, packed_at(run, i), WIDTH)), root, extent, row, run.z, _HERE)
                if bits_above(change, limits.change):
                    lanes[WIDTH * row.y] = 1
        for y in range(extent.rows if part.runs else 0):
            unrest[BORDER_REACH + y] = peak(load(lanes, WIDTH * y, WIDTH))
        found.relief[x] = peak(relief)
        _spread_along_y(unrest, extent, source_row(found.near, extent, Row(x, 0, 0)), found)


@helper
def _spread_along_y(unrest: Array, extent: Extent, start: int, found: Findings) -> None:
    for y in range(BORDER_REACH if extent.periodic_y and extent.rows > 1 else 0):
        unrest[BORDER_REACH - 1 - y] = unrest[BORDER_REACH + extent.rows - 1 - y]
        unrest[BORDER_REACH + extent.rows + y] = unrest[BORDER_REACH + y]
    for y in range(0, extent.rows, WIDTH):
        near = far = like(unrest, 0.0)
        for way in range(-BORDER_REACH, BORDER_REACH + 1):
            far = larger(far, load(unrest, BORDER_REACH + y + way, WIDTH))
            if abs(way) <= WAKING_REACH:
                near = larger(near, load(unrest, BORDER_REACH + y + way, WIDTH))
        store(found.near, start + y, extent.rows - y, near)
        store(found.far, start + y, extent.rows - y, far)


@helper
def _states_of_plane(found: Findings, extent: Extent, x: int, calm: float, out: Array) -> None:
    start = source_row(found.near, extent, Row(x, 0, 0))
    for y in range(0, extent.rows, WIDTH):
        near = far = like(out, 0.0)
        for way in range(-BORDER_REACH, BORDER_REACH + 1):
            far = larger(far, load(found.far, start + way * extent.rows + y, extent.rows - y))
            if abs(way) <= WAKING_REACH:
                near = larger(near, load(found.near, start + way * extent.rows + y, extent.rows - y))
        store(out, y, WIDTH, where_above(near - calm, AWAKE, where_above(far - calm, BORDER, SLEEPING)))


@helper
def _shift_groups(
    u: Array, root: Any, extent: Extent, row: Row, word: int, mask: int, factor: float
) -> float:
    """Add `factor` u (1 − u) to the groups in a word of a mask. Returns what a factor of 1 would add."""
    z, overlaps = word * BITS * WIDTH, like(u, 0.0)
    while mask:
        if mask & 1:
            node = source_row(u, extent, row) + z
            value = load(u, node, extent.length - z)
            overlaps += times_root(
                times_root(overlap(value), root, extent, row, z, _HERE), root, extent, row, z, _HERE
            )
            if factor:
                store(u, node, extent.length - z, value + factor * overlap(value))
        mask, z = mask >> 1, z + WIDTH
    return total(overlaps)


@helper
def _purify_groups(u: Array, root: Any, extent: Extent, row: Row, word: int, mask: int) -> float:
    """Make the groups of one word of a mask pure. Returns the volume that they gain."""
    z, gain = word * BITS * WIDTH, like(u, 0.0)
    while mask:
        if mask & 1:
            node, left = source_row(u, extent, row) + z, extent.length - z
            value = load(u, node, left)
            pure = _held(head(where_above(value - 0.5, 1.0, 0.0), left), root, extent, row, z, _HERE)
            # Memory that has never been written takes no room.
            if peak(abs(pure - value)) > 0:
                store(u, node, left, pure)
                gain += times_root(
                    times_root(pure - value, root, extent, row, z, _HERE), root, extent, row, z, _HERE
                )
        mask, z = mask >> 1, z + WIDTH
    return total(gain)


@helper
def _wanted(found: Findings, extent: Extent, x: int, y: int, word: int) -> int:
    cores, column = found.cores, source_row(found.cores, extent, Row(x, y, 0)) + word
    mask = np.int64(
        found.wanted.flat[column]
        | cores.flat[column]
        | cores.flat[column - cores[0].size]
        | cores.flat[column + cores[0].size]
    )
    if extent.rows > 1:
        mask |= cores.flat[source_row(cores, extent, Row(x, y - 1, 0)) + word]
        mask |= cores.flat[source_row(cores, extent, Row(x, y + 1, 0)) + word]
    return int(mask)


@Kernel
def decide(
    thread: int,
    share: Share,
    space: BandSpace,
    u: Array,
    root: Any,
    found: Findings,
    calm: float,
    band: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Wake the columns near unrest above `calm`, and give those that stay awake their new groups.

    `band` is the masks, the states and a map of the columns that steps will change.
    """
    (masks, states, moving), extent, wanted_states = band, space.extent, found.rows[thread]
    words = masks.shape[2]
    for x in planes_of(share, thread):
        _states_of_plane(found, extent, x, calm, wanted_states)
        plane, sums = x + (len(masks) - extent.planes) // 2, out[x]
        sleepers, first_row, end_row, end_group = 0, extent.rows, 0, 0
        for y in range(extent.rows):
            was_awake, awake = states[plane, y, 0] == AWAKE, wanted_states[y] == AWAKE
            states[plane, y, 0], moving[x, y] = wanted_states[y], False
            for word in range(words):
                old = new = np.int64(masks[plane, y, word])
                if was_awake or awake:
                    new = _wanted(found, extent, x, y, word) | (0 if was_awake else old)
                    masks[plane, y, word] = new
                    moving[x, y] |= (old | new) != 0
                    if old & ~new:
                        sums[PURIFIED] += _purify_groups(u, root, extent, Row(x, y, 0), word, old & ~new)
                    if was_awake != awake and space.lead:
                        factor = space.lead if awake else -space.lead
                        sums[PAID] += factor * _shift_groups(u, root, extent, Row(x, y, 0), word, new, factor)
                if new:
                    sleepers += not awake
                    first_row, end_row = min(first_row, y), y + 1
                    while end_group < BITS * word or new >> min(end_group - BITS * word, BITS):
                        end_group += 1
        sums[SLEEPERS], sums[FIRST_ROW], sums[END_ROW], sums[END_GROUP] = (
            sleepers,
            first_row,
            end_row,
            end_group,
        )


@Kernel
def shift(
    thread: int,
    share: Share,
    extent: Extent,
    u: Array,
    root: Any,
    masks: Array,
    states: Array,
    factors: tuple[float, float],
    out: Array,
) -> None:
    """Add a multiple of u (1 − u) to the sleeping band and another to the rest. `out` gets each one's sum."""
    for x in planes_of(share, thread):
        plane, out[x, 0], out[x, 1] = x + (len(masks) - extent.planes) // 2, 0.0, 0.0
        for y in range(extent.rows):
            kind = int(states[plane, y, 0] == AWAKE)
            for word in range(masks.shape[2]):
                if masks[plane, y, word]:
                    mask = np.int64(masks[plane, y, word])
                    out[x, kind] += _shift_groups(u, root, extent, Row(x, y, 0), word, mask, factors[kind])
