"""The kernels that fit the polynomial q, and that apply it to the band.

Their window is indexed (slot, group, row, lane), with a spare group at each end. So a run is one stretch of
memory. With the rows of the other windows, a stage would wait twice as long for the second-level cache.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels import groups
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import BandSpace, Tile, packed_at, row_of, run_of, span
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    copy,
    head,
    keep_rolled,
    larger,
    like,
    load,
    peak,
    slide,
    store,
    total,
)
from hpcch.model.weights import prefetch_root, times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper.adaptive_kernels import LARGEST, PUSH, VOLUME
from hpcch.stepper.band.step_kernels import Packed

_LAST_LANE = WIDTH - 1
# It keeps the numbers of ghost planes positive, which divide faster.
_AHEAD = 1000


class Polynomial(NamedTuple):
    """q(L) in Newton's form: from w = r times the first coefficient, each stage makes w = c r + (L − θ) w."""

    coefficients: Array
    roots: Array
    #: The weights of L: of the neighbours along each axis, and of a node itself by its z, and of its well.
    in_x: float
    in_y: float
    in_z: float
    centre: Array
    well: float
    #: For each thread.
    windows: Array


@Kernel
def fit_ones(_part: int, basis: Array, factors: Array, system: Array, out: Array) -> None:
    """The combination of the rows of `basis` that, times `factors`, is nearest to one in least squares.

    `system` is room for the normal equations. Unlike LAPACK, this gives the same bits on every rank.
    """
    count, samples = basis.shape
    for row in range(count):
        for column in range(row, count + 1):
            dot = 0.0
            for i in range(samples):
                dot += basis[row, i] * factors[i] * (basis[column, i] * factors[i] if column < count else 1.0)
            for earlier in range(row):
                dot -= system[earlier, row] * system[earlier, column] / system[earlier, earlier]
            system[row, column] = dot
    for row in range(count - 1, -1, -1):
        out[row] = system[row, count]
        for column in range(row + 1, count):
            out[row] -= system[row, column] * out[column]
        out[row] /= system[row, row]


@helper
def _origin(window: Array, space: BandSpace, tile: Tile, x: int, stage: int) -> int:
    """Of a plane of a stage's result. It overwrites the hindmost plane that it is made from."""
    slot = np.int64(np.uint32(x - stage + _AHEAD) % np.uint32(len(window)))
    return WIDTH * ((slot * window.shape[1] + 1) * window.shape[2] + groups.first_place(space, tile))


@helper
def _node(window: Array, y: int, z: int) -> int:
    return WIDTH * (z // WIDTH * window.shape[2] + y) + z % WIDTH


@helper
def _applied(
    q: Polynomial, centre: Lanes, window: Array, starts: tuple[int, int, int], on: int, across: int
) -> Lanes:
    """(L − θ) w. `across` leads to the next row, and is zero in 2D."""
    node, up = starts[1] + on, WIDTH * window.shape[2]
    own = load(window, node, WIDTH)
    below, above = (
        slide(load(window, node - up, WIDTH), own, _LAST_LANE),
        slide(own, load(window, node + up, WIDTH), 1),
    )
    result = centre * own + q.in_y * (load(window, node - across, WIDTH) + load(window, node + across, WIDTH))
    result += q.in_x * (load(window, starts[0] + on, WIDTH) + load(window, starts[2] + on, WIDTH))
    return result + q.in_z * (below + above)


@helper
def _sources(window: Array, space: BandSpace, tile: Tile, x: int, stage: int) -> tuple[int, int, int]:
    """The three planes that a stage reads."""
    behind, here = _origin(window, space, tile, x - 1, stage - 1), _origin(window, space, tile, x, stage - 1)
    return behind, here, _origin(window, space, tile, x + 1, stage - 1)


@helper
def _close_off(space: BandSpace, window: Array, tile: Tile, x: int, reach: int, start: int) -> None:
    """Put zeros round the band, and ghosts at the ends of a periodic z."""
    extent, length = space.extent, space.extent.length
    fringe, awake = span(space.fringe, extent, tile, x, reach), span(space.awake, extent, tile, x, reach)
    for number in range(fringe.runs):
        run = run_of(fringe, number)
        for i in range(run.rows):
            store(window, start + _node(window, run.y + i, run.z), WIDTH, like(window, 0.0))
    for number in range(awake.runs):
        run = run_of(awake, number)
        for y in range(run.y, run.y + run.rows if run.z + WIDTH > length else run.y):
            node = start + _node(window, y, run.z)
            store(window, node, WIDTH, head(load(window, node, WIDTH), length - run.z))
            keep_rolled()
    for number in range(awake.runs if extent.periodic_z else 0):
        run = run_of(awake, number)
        for y in range(run.y, run.y + run.rows if run.z == 0 or run.z + WIDTH >= length else run.y):
            copy(window, start + _node(window, y, -1), start + _node(window, y, length - 1))
            copy(window, start + _node(window, y, length), start + _node(window, y, 0))
            keep_rolled()


@helper
def _stage(
    space: BandSpace, window: Array, tile: Tile, x: int, q: Polynomial, stage: int, packed: Packed
) -> None:
    reach, across, rates = len(q.roots) - stage, WIDTH * (space.extent.rows > 1), packed.rates
    start, coefficient = _origin(window, space, tile, x, stage), like(rates, q.coefficients[stage])
    part, starts = span(space.awake, space.extent, tile, x, reach), _sources(window, space, tile, x, stage)
    for number in range(part.runs):
        run = run_of(part, number)
        centre, first = load(q.centre, run.z, WIDTH) - q.roots[stage - 1], _node(window, run.y, run.z)
        for i in range(0 if stage else run.rows):
            store(
                window, start + first + WIDTH * i, WIDTH, coefficient * load(rates, packed_at(run, i), WIDTH)
            )
            keep_rolled()
        for i in range(run.rows if stage else 0):
            own = centre + q.well * load(packed.wells, packed_at(run, i), WIDTH)
            value = _applied(q, own, window, starts, first + WIDTH * i, across)
            store(
                window,
                start + first + WIDTH * i,
                WIDTH,
                value + coefficient * load(rates, packed_at(run, i), WIDTH),
            )
            keep_rolled()
    _close_off(space, window, tile, x, reach, start)


@helper
def _last_stage(
    space: BandSpace,
    window: Array,
    tile: Tile,
    x: int,
    q: Polynomial,
    damping: float,
    root: Any,
    packed: Packed,
    out: Array,
) -> None:
    extent, degree = space.extent, len(q.roots)
    starts, across = _sources(window, space, tile, x, degree), WIDTH * (extent.rows > 1)
    part, coefficient = span(space.awake, extent, tile, x, 0), like(window, q.coefficients[degree])
    largest = push = gain = like(window, 0.0)
    for number in range(part.runs):
        run = run_of(part, number)
        centre, first = load(q.centre, run.z, WIDTH) - q.roots[degree - 1], _node(window, run.y, run.z)
        for i in range(run.rows):
            prefetch_root(root, extent, row_of(run, extent, x, i), run.z, 1)
            own = centre + q.well * load(packed.wells, packed_at(run, i), WIDTH)
            value = _applied(q, own, window, starts, first + WIDTH * i, across)
            value += coefficient * load(packed.rates, WIDTH * (run.slot + i), WIDTH)
            store(packed.increments, WIDTH * (run.slot + i), WIDTH, value)
            keep_rolled()
        for i in range(run.rows):
            slot = WIDTH * (run.slot + i)
            value = head(load(packed.increments, slot, WIDTH), extent.length - run.z)
            if damping:
                value -= damping * load(packed.mean_increments, slot, WIDTH)
            store(packed.increments, slot, WIDTH, value)
            largest = larger(largest, abs(value))
            value = times_root(value, root, extent, row_of(run, extent, x, i), run.z, (0, 0, 0))
            push += load(packed.changes, slot, WIDTH) * value
            gain += value
            keep_rolled()
    out[LARGEST], out[PUSH] = peak(largest), total(push)
    out[VOLUME] += total(gain)


@Kernel
def solve(
    thread: int, space: BandSpace, q: Polynomial, damping: float, root: Any, packed: Packed, sums: Array
) -> None:
    """d = q(L) r, less `damping` times the mean increment. It completes the sums, and a NaN shows in VOLUME.

    Each stage is a plane behind the last.
    """
    window, degree = q.windows[thread], len(q.roots)
    for index in range(space.tiles.shape[1]):
        tile = groups.tile_of(space, thread, index)
        for x in range(tile.first_x - 2 * degree, tile.end_x):
            for stage in range(degree):
                _stage(space, window, tile, x + degree - stage, q, stage, packed)
            if x >= tile.first_x:
                _last_stage(space, window, tile, x, q, damping, root, packed, sums[x, tile.strip])
