"""The motion of the boundaries: explicit steps of a multiphase Allen-Cahn equation with an obstacle.

With the weight w = ψ u² (3 − 2u), each grain's share η follows

    ∂η/∂τ = div(w ∇η)/w + c η + j η (1 − η) − λ,

where λ keeps the shares positive and their sum at one, and j matters only where three grains meet. A boundary
is π/√c wide, moves by its mean curvature, and is held by its groove. τ is Mγ t in the film. In the film's
outer tail τ runs with the surface's travel instead, and ∇w carries the grains outwards. So new material takes
the grain that it grows on.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    bits_above,
    larger,
    like,
    load,
    peak,
    smaller,
    store,
    where_above,
)
from hpcch.kernels.windows import Row
from hpcch.parallel.arrays import Array
from hpcch.stepper.grains.records import (
    ABOVE,
    BACK_X,
    BACK_Y,
    BELOW,
    HERE,
    LEADER,
    ON_X,
    ON_Y,
    ONLY,
    RECORD,
    SEVERAL,
    SLOTS,
    Host,
    Near,
    Records,
    gather,
    held_at,
    label_at,
    near_of,
    place_column,
    place_group,
    presence,
    presence_along_z,
    record_at,
    set_stencil,
    shared_label,
    shares_at,
    stencil_at,
)
from hpcch.stepper.tuning import INNER_TAIL, OUTER_TAIL

# Copied shares are raised by this factor before they are projected, which drops the faintest.
_SHARPENING = 1.002
# A grain with this share of a node leads there, whatever the rounding.
_LEADING = 0.501
# A thread keeps the changes of its first plane, and of the last two, until no stencil needs the old values.
_KEPT_PLANES = 3
# A change has its column and its group before its labels.
_HEAD = 2


class Move(NamedTuple):
    """One step. Lengths are in ε."""

    #: Of τ, in the film and in its outer tail.
    in_film: float
    in_tail: float
    #: Nodes whose presence is at most this copy the shares of their neighbours that have more.
    copying: float
    #: The label for film that touches no grain, or zero to leave it without one.
    orphan: int
    #: c, j, and 1/spacing² along each axis.
    well: float
    junction: float
    in_x: float
    in_y: float
    in_z: float


class Pending(NamedTuple):
    """The new records of some planes, indexed (thread, plane, change)."""

    counts: Array
    labels: Array
    shares: Array
    #: For each thread, the greatest change of a share in the film, and how many groups have got a grain.
    found: Array


def room_for_pending(threads: int, groups: int) -> Pending:
    """For planes of so many groups. Only the part that is used takes memory."""
    shape = threads, _KEPT_PLANES, groups
    return Pending(
        np.zeros((threads, 4 * WIDTH), np.int64),
        np.zeros((*shape, _HEAD + RECORD), np.int32),
        np.zeros((*shape, SLOTS * WIDTH), np.float32),
        np.zeros((threads, 2 * WIDTH)),
    )


@helper
def _beside(records: Records, near: Near, place: int, found: Lanes) -> Lanes:
    """A neighbour that has no grain yet takes no part."""
    return found if label_at(records, near.columns[place], near.groups[place], 0) else like(found, 0.0)


@helper
def _pull(beside: Lanes, own: Lanes, copies: Lanes, lacks: Lanes) -> Lanes:
    return where_above(copies, larger(beside - own, 0.0) + 1e-3 * lacks * beside, beside)


@helper
def project(near: Near, count: int, moves: Lanes) -> None:
    """Lower the values at HERE alike until their positive parts sum to one, where `moves` is above zero."""
    level = like(moves, 0.0)
    for _ in range(count - 1):
        excess, number = like(moves, -1.0), like(moves, 1e-9)
        for grain in range(count):
            value = stencil_at(near, grain, HERE)
            excess += where_above(value - level, value, 0.0)
            number += where_above(value - level, 1.0, 0.0)
        level = where_above(moves, larger(excess / number, 0.0), 0.0)
    for grain in range(count):
        set_stencil(near, grain, HERE, smaller(larger(stencil_at(near, grain, HERE) - level, 0.0), 1.0))


@helper
def _step_group(records: Records, film: Host, move: Move, near: Near, row: Row, count: int) -> float:
    """Put the new shares at HERE. Returns their greatest change in the film."""
    group, work = near.groups[HERE], near.shares
    z = group * WIDTH
    own = presence(film, work, row, z, (0, 0, 0))
    lacks = where_above(held_at(near, count, HERE) - 0.5, 0.0, 1.0)
    copies = where_above(own - move.copying, lacks, 1.0)
    state = own, copies, lacks
    back_x = move.in_x * _pull(
        _beside(records, near, BACK_X, presence(film, work, row, z, (-1, 0, 0))), *state
    )
    on_x = move.in_x * _pull(_beside(records, near, ON_X, presence(film, work, row, z, (1, 0, 0))), *state)
    back_y = on_y = like(work, 0.0)
    if film.extent.rows > 1:
        back_y = _beside(records, near, BACK_Y, presence(film, work, row, z, (0, -1, 0)))
        on_y = _beside(records, near, ON_Y, presence(film, work, row, z, (0, 1, 0)))
        back_y, on_y = move.in_y * _pull(back_y, *state), move.in_y * _pull(on_y, *state)
    below = move.in_z * _pull(presence_along_z(film, work, row, group, own, BELOW), *state)
    above = move.in_z * _pull(presence_along_z(film, work, row, group, own, ABOVE), *state)
    pulls = back_x + on_x + back_y + on_y + below + above
    outside = smaller(larger((INNER_TAIL - own) * (1 / (INNER_TAIL - OUTER_TAIL)), 0.0), 1.0)
    # A longer step would be unstable. Only where the weight is steep, in the tail, is that the limit.
    step = smaller(larger(outside * move.in_tail, move.in_film), own / (pulls + 1e-20))
    rate = where_above(copies, 1.0, step / (own + 1e-20))
    keeps = where_above(copies, 1e-6 * own, 1.0 + step * move.well - rate * pulls)
    total, sharpens = like(work, 0.0), where_above(copies, 0.0, step * move.junction)
    for grain in range(count):
        old = stencil_at(near, grain, HERE)
        gain = back_x * stencil_at(near, grain, BACK_X) + on_x * stencil_at(near, grain, ON_X)
        gain += back_y * stencil_at(near, grain, BACK_Y) + on_y * stencil_at(near, grain, ON_Y)
        gain += below * stencil_at(near, grain, BELOW) + above * stencil_at(near, grain, ABOVE)
        set_stencil(near, grain, BELOW, old)
        set_stencil(near, grain, HERE, (keeps + sharpens * (1.0 - old)) * old + rate * gain)
        total += stencil_at(near, grain, HERE)
    scale = where_above(copies, _SHARPENING / (total + 1e-30), 1.0)
    for grain in range(count):
        set_stencil(near, grain, HERE, scale * stencil_at(near, grain, HERE))
    project(near, count, copies + step)
    change = like(work, 0.0)
    for grain in range(count):
        change = larger(change, abs(stencil_at(near, grain, HERE) - stencil_at(near, grain, BELOW)))
    return peak(where_above(outside + copies, 0.0, change))


@helper
def _write_label(labels: Array, first: int, label: int) -> None:
    """The record of a group with one grain, or with none."""
    for slot in range(RECORD):
        labels.flat[np.uint64(first + slot)] = 0 if 0 < slot < SLOTS else label


@helper
def write_record(near: Near, count: int, labels: Array, first: int, shares: Array, start: int) -> None:
    """Of the grains that have a share at HERE. If they are too many, those with the least are left out."""
    kept = 0
    for grain in range(count):
        if bits_above(stencil_at(near, grain, HERE), 0.0):
            near.labels[kept] = near.labels[grain]
            set_stencil(near, kept, HERE, stencil_at(near, grain, HERE))
            kept += 1
    while kept > SLOTS:
        least = 0
        for grain in range(1, kept):
            if peak(stencil_at(near, grain, HERE)) < peak(stencil_at(near, least, HERE)):
                least = grain
        kept -= 1
        near.labels[least] = near.labels[kept]
        set_stencil(near, least, HERE, stencil_at(near, kept, HERE))
        held = held_at(near, kept, HERE) + 1e-30
        for grain in range(kept):
            set_stencil(near, grain, HERE, stencil_at(near, grain, HERE) / held)
    _write_label(labels, first, near.labels[0] if kept else 0)
    if kept > 1:
        held, leader = held_at(near, kept, HERE), SEVERAL
        for slot in range(kept):
            values = stencil_at(near, slot, HERE)
            labels.flat[np.uint64(first + slot)] = near.labels[slot]
            store(shares, start + slot * WIDTH, WIDTH, values)
            leader = leader if bits_above(_LEADING * held - values, 0.0) else near.labels[slot]
        labels.flat[np.uint64(first + ONLY)], labels.flat[np.uint64(first + LEADER)] = SEVERAL, leader


@helper
def _move_plane(
    records: Records, film: Host, move: Move, near: Near, x: int, out: Pending, thread: int, kept: int
) -> None:
    extent, labels, shares, number = film.extent, out.labels[thread, kept], out.shares[thread, kept], 0
    for y in range(film.box[2], film.box[3]):
        place_column(near, extent, x, y)
        row, column = Row(x, y, 0), near.columns[HERE]
        for group in range(film.box[4]):
            own = presence(film, near.shares, row, group * WIDTH, (0, 0, 0))
            label, had = 0, label_at(records, column, group, 0)
            if bits_above(own, 0.0):
                place_group(near, extent, group)
                label = shared_label(records, near, ONLY)
                if label == 0 and bits_above(own, INNER_TAIL):
                    label = move.orphan
            if label == had:
                continue
            first = number * (_HEAD + RECORD) + _HEAD
            if label == SEVERAL:
                count = gather(records, extent, near)
                change = _step_group(records, film, move, near, row, count)
                out.found[thread, 0] = max(out.found[thread, 0], change)
                write_record(near, count, labels, first, shares, number * SLOTS * WIDTH)
            else:
                _write_label(labels, first, label)
            labels[number, 0], labels[number, 1] = column, group
            out.found[thread, 1] += had == 0 and labels[number, _HEAD] != 0
            number += 1
    out.counts[thread, kept] = number


@helper
def _commit_plane(records: Records, out: Pending, thread: int, kept: int) -> None:
    labels, shares = out.labels[thread, kept], out.shares[thread, kept]
    for number in range(out.counts[thread, kept]):
        column, group = labels[number, 0], labels[number, 1]
        first = record_at(records, column, group)
        for slot in range(RECORD):
            records.labels.flat[np.uint64(first + slot)] = labels[number, _HEAD + slot]
        for slot in range(SLOTS if labels[number, _HEAD + ONLY] == SEVERAL else 0):
            if labels[number, _HEAD + slot]:
                values = load(shares, (number * SLOTS + slot) * WIDTH, WIDTH)
                store(records.shares, shares_at(records, column, group, slot), WIDTH, values)
    out.counts[thread, kept] = 0


@helper
def own_planes(film: Host, thread: int, threads: int) -> range:
    first, count = film.box[0], film.box[1] - film.box[0]
    return range(first + count * thread // threads, first + count * (thread + 1) // threads)


@Kernel
def move_grains(
    thread: int, records: Records, film: Host, move: Move, lists: tuple[Array, ...], out: Pending
) -> None:
    """All but the first and the last of a thread's planes change in place. `finish_move` changes those."""
    near, planes = near_of(lists, thread), own_planes(film, thread, len(out.counts))
    out.found[thread, 0] = out.found[thread, 1] = 0
    for x in planes:
        _move_plane(records, film, move, near, x, out, thread, x % 2 if x > planes.start else 2)
        _commit_plane(records, out, thread, (x + 1) % 2)


@Kernel
def finish_move(thread: int, records: Records, out: Pending) -> None:
    for kept in range(_KEPT_PLANES):
        _commit_plane(records, out, thread, kept)
