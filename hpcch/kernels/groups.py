"""Sweeps over a band. It is made of groups, each of which is WIDTH nodes along z, listed as runs along y.

A band is some 16 nodes thick in every direction, so runs are long, and all that depends on z alone stays out
of the inner loops. A sweep keeps dense windows, as in windows.py, but visits only the listed groups. Those of
the fringe, which stencils reach into, get a value too. So nothing that an earlier plane left is ever read.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    assume,
    copy,
    head,
    keep_rolled,
    larger,
    like,
    load,
    store,
)
from hpcch.kernels.windows import HALO, SLOTS, Extent, Row, prefetch_plane, source_row
from hpcch.parallel.arrays import Array


class BandRun(NamedTuple):
    """The groups at one z of so many rows from y on, which are all real rows or all ghosts."""

    z: int
    y: int
    rows: int
    #: The real row that the first stands for, and the way that the others follow: −1 beyond a mirror.
    source: int
    way: int
    #: The first group's row in a packed array. The others follow the same way.
    slot: int


class Runs(NamedTuple):
    """Those of each plane and ghost plane, as rows of a table."""

    table: Array
    counts: Array


class BandSpace(NamedTuple):
    """What a sweep needs of the band."""

    #: For each thread, some rows that are each a `Tile`.
    tiles: Array
    extent: Extent
    awake: Runs
    fringe: Runs
    #: The groups of the fringe that belong to sleeping film. The others are pure.
    border: Runs
    #: Whether a run of pure groups is all 0 or all 1. It is not where it passes through a solid.
    uniform: bool
    #: A sleeping node counts as u + lead × u (1 − u).
    lead: float
    #: The ghost rows of the windows, at each end.
    padding: int
    #: For each thread, the window of u, one for the later stages, and one for a crystal's fluxes.
    values: Array
    stages: Array
    fluxes: Array


class Tile(NamedTuple):
    first_x: int
    end_x: int
    first_y: int
    end_y: int
    strip: int


class Span(NamedTuple):
    """Some rows of a plane's runs."""

    table: Array
    runs: int
    first_y: int
    end_y: int


@helper
def tile_of(space: BandSpace, thread: int, index: int) -> Tile:
    bounds = space.tiles[thread, index]
    return Tile(bounds[0], bounds[1], bounds[2], bounds[3], bounds[4])


@helper
def whole_plane(runs: Runs, extent: Extent, x: int) -> Span:
    """Without its ghost rows."""
    plane = x + (len(runs.counts) - extent.planes) // 2
    return Span(runs.table[plane], runs.counts[plane], 0, extent.rows)


@helper
def span(runs: Runs, extent: Extent, tile: Tile, x: int, reach: int) -> Span:
    """What lies within so many nodes of a tile, in a plane that may be any distance away."""
    near = tile.first_x - reach <= x < tile.end_x + reach
    plane = whole_plane(runs, extent, x if near else 0)
    return Span(plane.table, plane.runs if near else 0, tile.first_y - reach, tile.end_y + reach)


@helper
def run_of(part: Span, index: int) -> BandRun:
    """Cut to the span's rows, which may leave none."""
    z, y, rows, source, way, slot = part.table[np.uint64(index)]
    skipped = max(part.first_y - y, 0)
    rows = min(y + rows, part.end_y) - y - skipped
    return BandRun(z, y + skipped, rows, source + way * skipped, way, slot + way * skipped)


@helper
def row_of(run: BandRun, extent: Extent, x: int, index: int) -> Row:
    """The real row of a run's group."""
    y = run.source + run.way * index
    assume(np.uint64(y) < np.uint64(extent.rows))
    return Row(x, y, 0)


@helper
def packed_at(run: BandRun, index: int) -> int:
    return WIDTH * (run.slot + run.way * index)


@helper
def first_place(space: BandSpace, tile: Tile) -> int:
    """The row of the windows that y = 0 would have."""
    return space.padding - tile.first_y


@helper
def origin(window: Array, space: BandSpace, tile: Tile, slot: int) -> int:
    """Where the node at y = 0 and z = 0 would lie in a slot of a window."""
    return (slot * window.shape[1] + first_place(space, tile)) * window.shape[2] + WIDTH


@helper
def offset(window: Array, run: BandRun, index: int) -> int:
    """From an `origin` to a run's group."""
    return (run.y + index) * window.shape[2] + run.z


@helper
def overlap(u: Lanes) -> Lanes:
    """u (1 − u), or zero where u has strayed. The volume is corrected in proportion to it."""
    return larger(u * (1.0 - u), 0.0)


@helper
def _dense(u: Array, extent: Extent, x: int, run: BandRun, index: int) -> Lanes:
    node = source_row(u, extent, row_of(run, extent, x, index)) + run.z
    prefetch_plane(u, node)
    return load(u, node, extent.length - run.z)


@helper
def admit(
    space: BandSpace, window: Array, tile: Tile, x: int, reach: int, u: Array, v: Array, ratio: float
) -> None:
    """Put a plane of u + ratio × v in the window of u. u is wide. v is packed, and unread at a ratio of 0."""
    extent, start = space.extent, origin(window, space, tile, x % SLOTS)
    awake, fringe = span(space.awake, extent, tile, x, reach), span(space.fringe, extent, tile, x, reach)
    for number in range(awake.runs):
        run = run_of(awake, number)
        for i in range(run.rows):
            ahead = _dense(u, extent, x, run, i)
            if ratio:
                ahead += ratio * like(u, load(v, packed_at(run, i), WIDTH))
            store(window, start + offset(window, run, i), WIDTH, ahead)
    for number in range(fringe.runs if space.uniform else 0):
        run = run_of(fringe, number)
        if run.rows > 0:
            fill(window, run, start, _dense(u, extent, x, run, 0))
    border = span(space.border, extent, tile, x, reach)
    read = border if space.uniform else fringe
    for number in range(read.runs):
        run = run_of(read, number)
        for i in range(run.rows):
            value = _dense(u, extent, x, run, i)
            store(window, start + offset(window, run, i), WIDTH, value + space.lead * overlap(value))
            keep_rolled()
    for part in (awake, border):
        for number in range(part.runs):
            _fill_ghosts(window, extent, run_of(part, number), start, HALO)


@helper
def _fill_ghosts(window: Array, extent: Extent, run: BandRun, start: int, reach: int) -> None:
    """Those along z that the run's stencils reach."""
    bottom, top, last = run.z == 0, run.z + WIDTH + reach > extent.length, extent.length - 1
    for y in range(run.y, run.y + run.rows if bottom or top else run.y):
        row = start + y * window.shape[2]
        for layer in range(reach):
            if bottom:
                copy(window, row - 1 - layer, row + (last - layer if extent.periodic_z else layer))
            if top:
                copy(window, row + last + 1 + layer, row + (layer if extent.periodic_z else last - layer))
        keep_rolled()


@helper
def fill(window: Array, run: BandRun, start: int, value: Lanes) -> None:
    for i in range(run.rows):
        store(window, start + offset(window, run, i), WIDTH, value)
        keep_rolled()


@helper
def clear_fringe(space: BandSpace, window: Array, tile: Tile, x: int, reach: int, start: int) -> None:
    """In the slot with that `origin`."""
    fringe = span(space.fringe, space.extent, tile, x, reach)
    for number in range(fringe.runs):
        fill(window, run_of(fringe, number), start, like(window, 0.0))


@helper
def close_off(space: BandSpace, window: Array, tile: Tile, x: int, reach: int, start: int) -> None:
    """Give a slot what a seven-point stencil reads round the band: zeros, also beyond a mirror wall in z."""
    extent, awake = space.extent, span(space.awake, space.extent, tile, x, reach)
    clear_fringe(space, window, tile, x, reach, start)
    for number in range(awake.runs):
        run = run_of(awake, number)
        for i in range(run.rows if run.z + WIDTH > extent.length else 0):
            node = start + offset(window, run, i)
            store(window, node, WIDTH, head(load(window, node, WIDTH), extent.length - run.z))
            keep_rolled()
    for number in range(awake.runs if extent.periodic_z else 0):
        _fill_ghosts(window, extent, run_of(awake, number), start, 1)
