"""How grains are held, and how a kernel finds those round a group of nodes.

A group is WIDTH nodes along z. Its record lists the few grains that it has, and each one's share of each
node. So neither cost nor memory grows with the number of grains. A group with one grain stores no shares,
and one with no film has no grain.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    head,
    larger,
    like,
    load,
    root,
    slide,
    smaller,
    store,
    where_above,
)
from hpcch.kernels.windows import Extent, Row, source_row
from hpcch.model.weights import times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper.tuning import FAINT_FILM

#: The most grains in a group. Four meet where neighbours switch, and a group may span two layers of grains.
SLOTS = 6
#: A group and its neighbours, in the order of a stencil.
HERE, BACK_X, ON_X, BACK_Y, ON_Y, BELOW, ABOVE = range(7)
STENCIL = 7
#: The most that they have together.
MOST_NEAR = STENCIL * SLOTS
_LAST = WIDTH - 1


class Records(NamedTuple):
    """Both are wide, with one ghost plane."""

    #: Indexed (x, y, group × SLOTS + slot). The slots in use come first, and the others hold zero.
    labels: Array
    #: Indexed (group, x, y, slot × WIDTH + node). The layers above a film are thus never written.
    shares: Array


class Film(NamedTuple):
    """The wide u, and the padded root of a solid's weight or None."""

    extent: Extent
    u: Array
    root: Any
    #: The nodes beyond which u is zero, as the first and the end of the slab's planes, rows and groups.
    box: tuple[int, int, int, int, int]


class Near(NamedTuple):
    """One thread's list of the grains round a group."""

    labels: Array
    #: Indexed (grain, place in the stencil, node).
    shares: Array
    #: For each place in the stencil: its column in the records, and its group.
    columns: Array
    groups: Array


def near_lists(threads: int) -> tuple[Array, ...]:
    """The parts of `Near` for each thread, far enough apart to share no line of the cache."""
    return (
        np.zeros((threads, 2 * MOST_NEAR), np.int32),
        np.zeros((threads, MOST_NEAR + 1, STENCIL, WIDTH), np.float32),
        *np.zeros((2, threads, 4 * STENCIL), np.int64),
    )


@helper
def near_of(lists: tuple[Array, ...], thread: int) -> Near:
    return Near(lists[0][thread], lists[1][thread], lists[2][thread], lists[3][thread])


@helper
def group_count(extent: Extent) -> int:
    return (extent.length + WIDTH - 1) // WIDTH


@helper
def label_at(records: Records, column: int, group: int, slot: int) -> int:
    return records.labels.flat[np.uint64(column * records.labels.shape[2] + group * SLOTS + slot)]


@helper
def shares_at(records: Records, column: int, group: int, slot: int) -> int:
    """Their index."""
    _, planes, rows, _ = records.shares.shape
    return ((group * planes * rows + column) * SLOTS + slot) * WIDTH


@helper
def _row_beside(extent: Extent, y: int) -> int:
    if 0 <= y < extent.rows:
        return y
    return extent.rows - 1 if (y < 0) == extent.periodic_y else 0


@helper
def place_column(near: Near, extent: Extent, x: int, y: int) -> None:
    first = (x + 1) * extent.rows
    near.columns[HERE] = near.columns[BELOW] = near.columns[ABOVE] = first + y
    near.columns[BACK_X], near.columns[ON_X] = first + y - extent.rows, first + y + extent.rows
    near.columns[BACK_Y] = first + _row_beside(extent, y - 1)
    near.columns[ON_Y] = first + _row_beside(extent, y + 1)


@helper
def place_group(near: Near, extent: Extent, group: int) -> None:
    """Beyond a mirror wall lies the group itself."""
    last = group_count(extent) - 1
    for place in range(BELOW):
        near.groups[place] = group
    near.groups[BELOW] = group - 1 if group else last * extent.periodic_z
    near.groups[ABOVE] = group + 1 if group < last else group * (not extent.periodic_z)


@helper
def lone_grain(records: Records, near: Near) -> int:
    """The label of the only grain in the stencil: 0 if it has none, and −1 if it has several."""
    found = 0
    for place in range(STENCIL):
        column, group = near.columns[place], near.groups[place]
        label = label_at(records, column, group, 0)
        if label_at(records, column, group, 1) or (label and found and label != found):
            return -1
        found = max(found, label)
    return found


@helper
def _next_node(extent: Extent, group: int, place: int) -> int:
    """The layer that lies below a group's first node, or above its last."""
    z = group * WIDTH - 1 if place == BELOW else min(group * WIDTH + WIDTH, extent.length)
    if 0 <= z < extent.length:
        return z
    return extent.length - 1 if (z < 0) == extent.periodic_z else 0


@helper
def _shifted(own: Lanes, beyond: Lanes, left: int, place: int) -> Lanes:
    """The values one node down or up, given that beyond the group's end. `own` is zero after `left` nodes."""
    if place == BELOW:
        return head(slide(beyond, own, _LAST), left)
    if left >= WIDTH:
        return slide(own, beyond, 1)
    return slide(own, like(own, 0.0), 1) + head(beyond, left) - head(beyond, left - 1)


@helper
def stencil_at(near: Near, grain: int, place: int) -> Lanes:
    return load(near.shares, (grain * STENCIL + place) * WIDTH, WIDTH)


@helper
def set_stencil(near: Near, grain: int, place: int, values: Lanes) -> None:
    store(near.shares, (grain * STENCIL + place) * WIDTH, WIDTH, values)


@helper
def listed(near: Near, count: int, label: int) -> int:
    """Its number in the list. One that is new comes last, with no share anywhere."""
    for grain in range(count):
        if near.labels[grain] == label:
            return grain
    near.labels[count] = label
    for place in range(STENCIL):
        set_stencil(near, count, place, like(near.shares, 0.0))
    return count


@helper
def gather(records: Records, extent: Extent, near: Near) -> int:
    """List the grains of the stencil with their shares, and return how many they are."""
    count, left = 0, extent.length - near.groups[HERE] * WIDTH
    for place in range(STENCIL):
        column, group = near.columns[place], near.groups[place]
        is_alone = label_at(records, column, group, 1) == 0
        for slot in range(SLOTS):
            label, index = label_at(records, column, group, slot), shares_at(records, column, group, slot)
            if label == 0:
                break
            if is_alone:
                shares = head(like(near.shares, 1.0), left if place < BELOW else WIDTH)
            elif place < BELOW:
                shares = load(records.shares, index, WIDTH)
            else:
                share = records.shares.flat[index + _next_node(extent, near.groups[HERE], place) % WIDTH]
                if share == 0:
                    continue
                shares = like(near.shares, share)
            grain = listed(near, count, label)
            count = max(count, grain + 1)
            set_stencil(near, grain, place, shares)
    for grain in range(count):
        own = stencil_at(near, grain, HERE)
        set_stencil(near, grain, BELOW, _shifted(own, stencil_at(near, grain, BELOW), left, BELOW))
        set_stencil(near, grain, ABOVE, _shifted(own, stencil_at(near, grain, ABOVE), left, ABOVE))
    return count


@helper
def presence(film: Film, precision: Array, row: Row, z: int, step: tuple[int, int, int]) -> Lanes:
    """The root of ψ u² (3 − 2u), the weight of a boundary. It is zero where there is next to no film."""
    extent, beside = film.extent, Row(row.x + step[0], row.y + step[1], 0)
    u = like(precision, load(film.u, source_row(film.u, extent, beside) + z, extent.length - z))
    u = smaller(larger(u, 0.0), 1.0)
    found = like(precision, times_root(u * root(3.0 - 2.0 * u), film.root, extent, row, z, step))
    return where_above(found - FAINT_FILM, found, 0.0)


@helper
def presence_along_z(film: Film, precision: Array, row: Row, group: int, own: Lanes, place: int) -> Lanes:
    """One node down or up from the group's own."""
    beyond = presence(film, precision, row, _next_node(film.extent, group, place), (0, 0, 0))
    store(precision, MOST_NEAR * STENCIL * WIDTH, WIDTH, beyond)
    first = like(own, precision.flat[MOST_NEAR * STENCIL * WIDTH])
    return _shifted(own, first, film.extent.length - group * WIDTH, place)
