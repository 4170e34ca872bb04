"""The band's right-hand side and its commit. adaptive_kernels.py says what their sums and weights mean.

Sums are kept for each plane and strip, so that they do not depend on how the work is shared.
"""

from typing import Any, NamedTuple

from hpcch.kernels import groups
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import (
    BandRun,
    BandSpace,
    Tile,
    offset,
    origin,
    overlap,
    packed_at,
    row_of,
    run_of,
    span,
)
from hpcch.kernels.lanes import WIDTH, Lanes, head, larger, like, load, peak, store, total
from hpcch.kernels.windows import HALO, SLOTS, Extent, prefetch_plane, source_row
from hpcch.model.band_sweeps import admit_levels, nodes_in, plane_line
from hpcch.model.metrics.degenerate import flow_at
from hpcch.model.sweeps import Weights, with_delay_cancelled
from hpcch.model.weights import over_root, prefetch_root, times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper import tuning
from hpcch.stepper.adaptive_kernels import (
    BEND,
    FASTEST,
    OVERLAPS,
    SHIFT,
    SPEED,
    VOLUME,
    Update,
    damped,
    follow_acceleration,
)
from hpcch.stepper.band.wells import well_at

_HERE = 0, 0, 0


class Packed(NamedTuple):
    """Arrays with a row for each slot. The last is empty unless the film is a crystal."""

    changes: Array
    accelerations: Array
    rates: Array
    increments: Array
    wells: Array
    mean_increments: Array


@helper
def _write_rates(
    space: BandSpace,
    thread: int,
    tile: Tile,
    x: int,
    metric: Any,
    weights: Weights,
    packed: Packed,
    out: Array,
) -> None:
    extent, values, window = space.extent, space.values[thread], space.stages[thread]
    part, own = span(space.awake, extent, tile, x, 0), origin(values, space, tile, x % SLOTS)
    behind, here = origin(window, space, tile, (x - 1) % 3), origin(window, space, tile, x % 3)
    ahead = origin(window, space, tile, (x + 1) % 3)
    plane = plane_line(space, values, tile, x)
    diagonal = fastest = speed = bend = gain = overlaps = like(window, 0.0)
    for number in range(part.runs):
        run = run_of(part, number)
        for i in range(run.rows):
            row, on, slot = row_of(run, extent, x, i), (run.y + i) * window.shape[2], packed_at(run, i)
            flow, stiffness = flow_at(
                metric, extent, row, window, (behind + on, here + on, ahead + on), run.z
            )
            diagonal = larger(diagonal, stiffness)
            store(packed.rates, slot, WIDTH, flow)
        # A loop of its own, since one for all would run out of registers.
        for i in range(run.rows):
            place, slot = (metric.root, extent, row_of(run, extent, x, i), run.z, _HERE), packed_at(run, i)
            u = head(like(window, load(values, own + offset(values, run, i), WIDTH)), extent.length - run.z)
            change, acceleration = load(packed.changes, slot, WIDTH), load(packed.accelerations, slot, WIDTH)
            rate = weights.mobility * load(packed.rates, slot, WIDTH) + weights.history * change
            store(
                packed.rates,
                slot,
                WIDTH,
                times_root(with_delay_cancelled(rate, weights, u, change, acceleration), *place),
            )
            u -= weights.ratio * change
            overlaps += times_root(times_root(overlap(u), *place), *place)
            change = times_root(change, *place)
            gain += times_root(change, *place)
            fastest = larger(fastest, abs(change))
            speed += change * change
            bend += (1.0 + change - 2.0 * u) * change * change
        for i in range(run.rows):
            store(packed.wells, packed_at(run, i), WIDTH, well_at(metric, nodes_in(plane, run, i, window)))
    out[SHIFT], out[FASTEST], out[SPEED], out[BEND] = peak(diagonal), peak(fastest), total(speed), total(bend)
    out[VOLUME], out[OVERLAPS + 1] = weights.ratio * total(gain), total(overlaps)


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
    """Find the right-hand side, the wells and the sums that need no d. SHIFT gets A's largest diagonal."""
    values, window = space.values[thread], space.stages[thread]
    for index in range(space.tiles.shape[1]):
        tile = groups.tile_of(space, thread, index)
        for x in range(tile.first_x - 2 * HALO - 2, tile.end_x):
            groups.admit(space, values, tile, x + 1 + HALO, 1 + HALO, u, packed.changes, weights.ratio)
            admit_levels(space, plane_line(space, values, tile, x + 1), window, tile, terms, metric)
            if x >= tile.first_x:
                _write_rates(space, thread, tile, x, metric, weights, packed, sums[x, tile.strip])


@helper
def _commit_run(
    extent: Extent,
    x: int,
    run: BandRun,
    root: Any,
    u: Array,
    packed: Packed,
    update: Update,
    correction: float,
) -> Lanes:
    gain, left = like(u, 0.0), extent.length - run.z
    for i in range(run.rows if packed.mean_increments.size else 0):
        mean, increment = (
            load(packed.mean_increments, packed_at(run, i), WIDTH),
            load(packed.increments, packed_at(run, i), WIDTH),
        )
        store(
            packed.mean_increments,
            packed_at(run, i),
            WIDTH,
            mean + (increment - mean) * (1 / tuning.CRYSTAL_MEAN_STEPS),
        )
    for i in range(run.rows):
        row, slot = row_of(run, extent, x, i), packed_at(run, i)
        node, place = source_row(u, extent, row) + run.z, (root, extent, row, run.z)
        value, increment = load(u, node, left), over_root(load(packed.increments, slot, WIDTH), *place)
        prefetch_plane(u, node)
        prefetch_root(*place, 1)
        change, rounded = update.ratio * load(packed.changes, slot, WIDTH) + increment, like(increment, value)
        follow_acceleration(packed.accelerations, slot, WIDTH, rounded, change, increment, update)
        added = like(u, change + correction * overlap(rounded))
        store(u, node, left, value + added)
        slope = times_root(rounded * (1.0 - rounded), *place, _HERE)
        store(packed.changes, slot, WIDTH, damped(change, slope * (1 / tuning.FAINT_SLOPE), update.damping))
        gain += times_root(times_root(added, *place, _HERE), *place, _HERE)
    return gain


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
    """Accept a step, and note what each plane gains. Doing the ghost planes too saves sending u and v."""
    extent = space.extent
    for x in range(cuts[thread], cuts[thread + 1]):
        part, gain = groups.whole_plane(space.awake, extent, x), like(u, 0.0)
        for number in range(part.runs):
            gain += _commit_run(extent, x, run_of(part, number), root, u, packed, update, correction)
        if 0 <= x < extent.planes:
            gains[x] = total(gain)
