"""The three kernels of a step on the band. adaptive_kernels.py says what their sums and weights mean.

Sums are kept for each plane and strip, so that they do not depend on how the work is shared.
"""

from typing import Any, NamedTuple

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import (
    BandSpace,
    Tile,
    clear_fringe,
    entry,
    in_rows,
    origin,
    overlap,
    span,
    tile_of,
    wrap_rows,
)
from hpcch.kernels.lanes import WIDTH, Lanes, head, larger, like, load, peak, prefetch, store, total
from hpcch.kernels.windows import HALO, SLOTS, Row, source_row
from hpcch.model.band_sweeps import rate_of_plane
from hpcch.model.sweeps import Weights
from hpcch.model.weights import over_root, times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper import tuning
from hpcch.stepper.adaptive_kernels import (
    BEND,
    FASTEST,
    LARGEST,
    OVERLAPS,
    PUSH,
    SHIFT,
    SPEED,
    VOLUME,
    Update,
    follow_acceleration,
)

_HERE = 0, 0, 0
# So many rows ahead, u is fetched from memory.
_FORESIGHT = 12


class Packed(NamedTuple):
    """Arrays with a row for each slot. The last is empty unless the film is a crystal."""

    changes: Array
    accelerations: Array
    rates: Array
    increments: Array
    mean_increments: Array


class Polynomial(NamedTuple):
    """q(L) in Newton's form: from w = r times the first coefficient, each stage makes w = c r + (L − θ) w."""

    coefficients: Array
    roots: Array
    #: The weights of L: of the neighbours along each axis, and of a node itself, by its z.
    in_x: float
    in_y: float
    in_z: float
    centre: Array
    #: The share of the mean increment that is taken off.
    damping: float


@helper
def _sum_motion(
    space: BandSpace, values: Array, tile: Tile, x: int, root: Any, v: Array, ratio: float, out: Array
) -> None:
    extent, start = space.extent, origin(values, space, tile, x % SLOTS)
    fastest = speed = bend = like(v, 0.0)
    gain = overlaps = like(values, 0.0)
    for index in span(space.awake, extent, tile, x, 0):
        y, z, slot = entry(space.awake, index)
        place, change = (root, extent, Row(x, y, 0), z, _HERE), load(v, slot, WIDTH)
        ahead = ratio * like(values, change)
        value = head(load(values, start + y * values.shape[2] + z, WIDTH) - ahead, extent.length - z)
        gain += times_root(times_root(ahead, *place), *place)
        overlaps += times_root(times_root(overlap(value), *place), *place)
        change = times_root(change, *place)
        fastest = larger(fastest, abs(change))
        speed += change * change
        bend += (1.0 + change - 2.0 * like(v, value)) * change * change
    out[FASTEST], out[SPEED], out[BEND] = peak(fastest), total(speed), total(bend)
    out[VOLUME], out[OVERLAPS + 1] = total(gain), total(overlaps)


@Kernel
def rate(
    thread: int,
    space: BandSpace,
    terms: Any,
    metric: Any,
    weights: Weights,
    u: Array,
    packed: Packed,
    sums: Array,
) -> None:
    """Find the right-hand side, and the sums that need no increment. SHIFT gets A's largest diagonal."""
    fields = u, packed.changes, packed.accelerations, packed.rates
    for number in range(space.tiles.shape[1]):
        tile = tile_of(space, thread, number)
        for x in range(tile.first_x - 2 * HALO - 2, tile.end_x):
            diagonal = rate_of_plane(space, thread, tile, x, terms, metric, weights, fields)
            if x >= tile.first_x:
                out = sums[x, tile.strip]
                out[SHIFT] = diagonal
                _sum_motion(
                    space, space.values[thread], tile, x, metric.root, packed.changes, weights.ratio, out
                )


@helper
def _starts(space: BandSpace, window: Array, tile: Tile, x: int, stage: int) -> tuple[int, int, int]:
    """Of the planes x − 1, x and x + 1 of a stage's result."""
    behind = origin(window, space, tile, 3 * stage + (x - 1) % 3)
    return (
        behind,
        origin(window, space, tile, 3 * stage + x % 3),
        origin(window, space, tile, 3 * stage + (x + 1) % 3),
    )


@helper
def _applied(
    q: Polynomial, root: float, window: Array, starts: tuple[int, int, int], on: int, z: int, across: int
) -> Lanes:
    """(L − θ) w. `across` leads to the next row, and is zero in 2D."""
    node = starts[1] + on
    result = (load(q.centre, z, WIDTH) - root) * load(window, node, WIDTH)
    result += q.in_z * (load(window, node - 1, WIDTH) + load(window, node + 1, WIDTH))
    result += q.in_y * (load(window, node - across, WIDTH) + load(window, node + across, WIDTH))
    return result + q.in_x * (load(window, starts[0] + on, WIDTH) + load(window, starts[2] + on, WIDTH))


@helper
def _stage(
    space: BandSpace, window: Array, tile: Tile, x: int, q: Polynomial, stage: int, rates: Array
) -> None:
    extent, length, reach = space.extent, window.shape[2], len(q.roots) - stage
    start, coefficient = origin(window, space, tile, 3 * stage + x % 3), q.coefficients[stage]
    groups = span(space.awake, extent, tile, x, reach)
    if stage:
        starts, root = _starts(space, window, tile, x, stage - 1), q.roots[stage - 1]
        across = length if extent.rows > 1 else 0
        for index in groups:
            y, z, slot = entry(space.awake, index)
            value = _applied(q, root, window, starts, y * length + z, z, across) + coefficient * load(
                rates, slot, WIDTH
            )
            store(window, start + y * length + z, WIDTH, head(value, extent.length - z))
    else:
        for index in groups:
            y, z, slot = entry(space.awake, index)
            store(
                window,
                start + y * length + z,
                WIDTH,
                head(coefficient * load(rates, slot, WIDTH), extent.length - z),
            )
    clear_fringe(space, window, tile, x, reach, start)
    wrap_rows(space, window, tile, x, reach, start)


@helper
def _last_stage(
    space: BandSpace, window: Array, tile: Tile, x: int, q: Polynomial, root: Any, packed: Packed, out: Array
) -> None:
    extent, length, degree = space.extent, window.shape[2], len(q.roots)
    starts, across = _starts(space, window, tile, x, degree - 1), length if extent.rows > 1 else 0
    coefficient, last = q.coefficients[degree], q.roots[degree - 1]
    largest = push = like(window, 0.0)
    gain = like(out, 0.0)
    for index in span(space.awake, extent, tile, x, 0):
        y, z, slot = entry(space.awake, index)
        place = root, extent, Row(x, y, 0), z, _HERE
        value = _applied(q, last, window, starts, y * length + z, z, across) + coefficient * load(
            packed.rates, slot, WIDTH
        )
        if packed.mean_increments.size:
            value -= q.damping * load(packed.mean_increments, slot, WIDTH)
        value = head(value, extent.length - z)
        store(packed.increments, slot, WIDTH, value)
        largest, value = larger(largest, abs(value)), times_root(value, *place)
        push += load(packed.changes, slot, WIDTH) * value
        gain += value
    out[LARGEST], out[PUSH] = peak(largest), total(push)
    out[VOLUME] += total(gain)


@Kernel
def solve(thread: int, space: BandSpace, q: Polynomial, root: Any, packed: Packed, sums: Array) -> None:
    """d = q(L) r, with each stage a plane behind the last. It completes the sums, and a NaN shows in VOLUME."""
    window, degree = space.stages[thread], len(q.roots)
    for number in range(space.tiles.shape[1]):
        tile = tile_of(space, thread, number)
        for x in range(tile.first_x - 2 * degree, tile.end_x):
            for stage in range(degree):
                _stage(space, window, tile, x + degree - stage, q, stage, packed.rates)
            if x >= tile.first_x:
                _last_stage(space, window, tile, x, q, root, packed, sums[x, tile.strip])


@Kernel
def commit(
    thread: int,
    space: BandSpace,
    cuts: Array,
    root: Any,
    u: Array,
    packed: Packed,
    update: Update,
    correction: float,
    gains: Array,
) -> None:
    """Accept a step, on the ghost planes too, which saves sending u and v. `gains` gets what each plane gains."""
    extent, v = space.extent, packed.changes
    for x in range(cuts[thread], cuts[thread + 1]):
        gain, plane = like(u, 0.0), source_row(u, extent, Row(x, 0, 0))
        for index in in_rows(space.awake, extent, x, 0, extent.rows):
            y, z, slot = entry(space.awake, index)
            node, left, place = (
                plane + y * extent.length + z,
                extent.length - z,
                (root, extent, Row(x, y, 0), z),
            )
            value, increment = load(u, node, left), load(packed.increments, slot, WIDTH)
            prefetch(u, node + _FORESIGHT * extent.length)
            if packed.mean_increments.size:
                mean = load(packed.mean_increments, slot, WIDTH)
                store(
                    packed.mean_increments,
                    slot,
                    WIDTH,
                    mean + (increment - mean) * (1 / tuning.CRYSTAL_MEAN_STEPS),
                )
            increment = over_root(increment, *place)
            change = update.ratio * load(v, slot, WIDTH) + increment
            follow_acceleration(packed.accelerations, slot, WIDTH, value, change, increment, update)
            added = change + correction * overlap(value)
            store(u, node, left, value + added)
            store(v, slot, WIDTH, change)
            gain += times_root(times_root(added, *place, _HERE), *place, _HERE)
        if 0 <= x < extent.planes:
            gains[x] = total(gain)
