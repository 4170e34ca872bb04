"""Windows: the few planes of a tile that a stencil reads, kept in the processor's cache.

A thread sweeps a tile, a range of x planes and y rows, along x. A window is indexed (slot, row, z), and
plane x takes the slot x modulo the stencil's width. Each row has spare nodes at both ends for its ghosts
in z. The ghosts in y are rows that the sweep visits twice, and those in x are planes of wide arrays.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, copy, like, load, prefetch, rarely, store
from hpcch.parallel.arrays import Array

#: The reach of the widest stencil.
HALO = 3
SLOTS = 2 * HALO + 1


class Extent(NamedTuple):
    """A slab's shape, and its walls in y and z."""

    planes: int
    rows: int
    length: int
    periodic_y: bool
    periodic_z: bool


class Row(NamedTuple):
    """A row of nodes along z, which may lie beyond the slab's ends or the walls in y."""

    x: int
    y: int
    #: Its index in each slot of a window.
    place: int


class Stencil(NamedTuple):
    """A Laplacian: each axis weighs its neighbours as 1, `second` and `third`, times its own factor."""

    in_x: float
    in_y: float
    in_z: float
    second: float
    third: float
    centre: float


@helper
def in_y(extent: Extent, reach: int) -> int:
    """A 2D grid has one row, and no ghosts in y."""
    return reach if extent.rows > 1 else 0


@helper
def _folded(y: int, extent: Extent) -> int:
    if extent.periodic_y:
        return y + extent.rows * ((y < 0) - (y >= extent.rows))
    return min(max(y, -1 - y), 2 * extent.rows - 1 - y)


@helper
def source_row(array: Array, extent: Extent, row: Row) -> int:
    """Where a row starts in a plain or a wide array. An axis of length one stands for all its nodes."""
    planes, rows, length = array.shape[-3:]
    y = row.y
    # No ghost lies two boxes away. Without a loop, the compiler can lift all of this out of a row's loop.
    if rarely(np.uint64(y) >= np.uint64(extent.rows)):
        y = _folded(_folded(y, extent), extent)
    x = row.x + (planes - extent.planes) // 2 if planes > 1 else 0
    return x * rows * length + y * (length if rows > 1 else 0)


@helper
def window_row(window: Array, slot: int, row: Row) -> int:
    return (slot * window.shape[1] + row.place) * window.shape[2] + WIDTH


@helper
def prefetch_row(array: Array, node: int) -> None:
    """Start to fetch the node a few rows on. Processors do not foresee rows that are read in part."""
    prefetch(array, node + 4 * array.shape[-1])


@helper
def prefetch_plane(array: Array, node: int) -> None:
    """Start to fetch the node in the next plane. A band lies at much the same place there."""
    prefetch(array, node + array.shape[-2] * array.shape[-1])


@helper
def fill_ghosts(window: Array, extent: Extent, start: int, reach: int) -> None:
    end = start + extent.length
    for layer in range(reach):
        first, last = start + layer, end - 1 - layer
        copy(window, start - 1 - layer, last if extent.periodic_z else first)
        copy(window, end + layer, first if extent.periodic_z else last)


@helper
def admit_sum(window: Array, extent: Extent, row: Row, u: Array, v: Array, weight: float) -> None:
    """Put a row of u + weight × v in the window. u and v have one shape."""
    source, start = source_row(u, extent, row), window_row(window, row.x % SLOTS, row)
    for z in range(0, extent.length, WIDTH):
        node, left = source + z, extent.length - z
        store(window, start + z, WIDTH, load(u, node, left) + weight * like(u, load(v, node, left)))
        prefetch_row(u, node)
        prefetch_row(v, node)
    fill_ghosts(window, extent, start, HALO)


@helper
def around(window: Array, row: Row) -> tuple[int, ...]:
    """Where the row starts in each plane from x − 3 to x + 3."""
    layer, end = window.shape[1] * window.shape[2], window_row(window, SLOTS, row)

    def after(start: int) -> int:
        return start + layer if start + layer < end else window_row(window, 0, row)

    first = window_row(window, (row.x - HALO) % SLOTS, row)
    second = after(first)
    third = after(second)
    middle = after(third)
    fifth = after(middle)
    sixth = after(fifth)
    return first, second, third, middle, fifth, sixth, after(sixth)


@helper
def _pair(window: Array, first: int, second: int) -> Lanes:
    return load(window, first, WIDTH) + load(window, second, WIDTH)


@helper
def _along(window: Array, node: int, stride: int, stencil: Stencil) -> Lanes:
    return (
        _pair(window, node - stride, node + stride)
        + stencil.second * _pair(window, node - 2 * stride, node + 2 * stride)
        + stencil.third * _pair(window, node - 3 * stride, node + 3 * stride)
    )


@helper
def laplacian(
    window: Array, extent: Extent, starts: tuple[int, ...], z: int, stencil: Stencil
) -> tuple[Lanes, Lanes]:
    """The values at z of the row that `starts` lie around, and their Laplacian."""
    node = starts[3] + z
    values = load(window, node, WIDTH)
    across = (
        _pair(window, starts[2] + z, starts[4] + z)
        + stencil.second * _pair(window, starts[1] + z, starts[5] + z)
        + stencil.third * _pair(window, starts[0] + z, starts[6] + z)
    )
    result = stencil.centre * values + stencil.in_x * across + stencil.in_z * _along(window, node, 1, stencil)
    if extent.rows > 1:
        result += stencil.in_y * _along(window, node, window.shape[2], stencil)
    return values, result
