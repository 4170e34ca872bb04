"""Sweeps that carry a tile from u to its rate or its energy, with nothing in between sent to memory.

They know no physics: `terms` is a tuple of packed terms, and `metric` a packed metric.
"""

from typing import Any, NamedTuple

from hpcch.kernels.compiling import Kernel, dispatcher, for_each_of, helper
from hpcch.kernels.lanes import WIDTH, Lanes, head, like, load, peak, store, total
from hpcch.kernels.tiles import Workspace
from hpcch.kernels.windows import (
    HALO,
    SLOTS,
    Extent,
    Row,
    admit_sum,
    around,
    in_y,
    prefetch_row,
    source_row,
    window_row,
)
from hpcch.model.nodes import GridLine, nodes_at
from hpcch.model.weights import times_root
from hpcch.parallel.arrays import Array

_density, _potential, _admit, _rate = map(dispatcher, ("density", "potential", "admit", "rate"))


class Weights(NamedTuple):
    """With u* = u + ratio × v, and w = δE/δu at u* + λ + memory × λ's change,

    out = −mobility × A w + history × v + boost × u* (1 − u*) × acceleration + travel × (1 − 2u + v) v².

    The last two terms need an array of accelerations. Under a sharp solid's weight, all is multiplied by r.
    """

    mobility: float
    history: float
    ratio: float
    memory: float
    boost: float
    travel: float


class Fields(NamedTuple):
    """The arrays that `Weights` names. The first three are wide, and the last two may be empty."""

    u: Array
    v: Array
    #: It stacks λ and its change.
    multiplier: Array
    acceleration: Array


@for_each_of
@helper
def _add_potentials(term: Any, target: tuple[GridLine, Array]) -> None:
    # A loop for each term: in one as long as all, the processor would wait for each square root.
    line, potentials = target
    for z in range(0, line.extent.length, WIDTH):
        store(
            potentials, z, WIDTH, load(potentials, z, WIDTH) + _potential(term, nodes_at(line, z, potentials))
        )


@helper
def _find_potentials(terms: Any, line: GridLine, potentials: Array) -> None:
    for z in range(0, line.extent.length, WIDTH):
        store(potentials, z, WIDTH, _potential(terms[0], nodes_at(line, z, potentials)))
    _add_potentials(terms[1:], (line, potentials))


@helper
def _add_multiplier(extent: Extent, row: Row, memory: float, multiplier: Array, potentials: Array) -> None:
    source, layer = source_row(multiplier, extent, row), multiplier.size // 2
    for z in range(0, extent.length, WIDTH):
        node, left = source + z, extent.length - z
        ahead = load(multiplier, node, left) + memory * load(multiplier, layer + node, left)
        store(potentials, z, WIDTH, load(potentials, z, WIDTH) + ahead)


@helper
def with_delay_cancelled(
    rate: Lanes, weights: Weights, ahead: Lanes, change: Lanes, acceleration: Lanes
) -> Lanes:
    """With the last two terms of `Weights`. `ahead` is u*."""
    rate += weights.boost * ahead * (1.0 - ahead) * acceleration
    return (
        rate + weights.travel * (1.0 - 2.0 * ahead + (1.0 + 2.0 * weights.ratio) * change) * change * change
    )


@helper
def _write_rate(
    extent: Extent,
    row: Row,
    weights: Weights,
    rates: Array,
    values: Array,
    fields: Fields,
    root: Any,
    out: Array,
) -> None:
    source, target = source_row(fields.v, extent, row), source_row(out, extent, row)
    start, own = window_row(values, row.x % SLOTS, row), source_row(fields.acceleration, extent, row)
    for z in range(0, extent.length, WIDTH):
        left = extent.length - z
        change = load(fields.v, source + z, left)
        rate = weights.mobility * load(rates, z, WIDTH) + weights.history * change
        if fields.acceleration.size:
            ahead = like(out, load(values, start + z, WIDTH))
            rate = with_delay_cancelled(
                rate, weights, ahead, change, load(fields.acceleration, own + z, left)
            )
            prefetch_row(fields.acceleration, own + z)
        store(out, target + z, left, times_root(rate, root, extent, row, z, (0, 0, 0)))
        prefetch_row(out, target + z)


@Kernel
def rate(
    thread: int,
    space: Workspace,
    metric_windows: Array,
    terms: Any,
    metric: Any,
    weights: Weights,
    fields: Fields,
    diagonals: Array,
    out: Array,
) -> None:
    """Fill `out` as `Weights` says, and `diagonals` with each thread's largest diagonal entry of A.

    As a row of u enters, the row three planes behind gets its potential, and one further back its rate.
    """
    extent, reach, values, levels = space.extent, metric.reach, space.values[thread], metric_windows[thread]
    potentials, rates = space.rows[thread, 0], space.rows[thread, 1]
    inner, outer, diagonal = in_y(extent, reach), in_y(extent, reach + HALO), like(out, 0.0)
    for index in range(space.tiles.shape[1]):
        tile = space.tiles[thread, index]
        first_x, end_x, first_y, end_y = tile[0], tile[1], tile[2], tile[3]
        for x in range(first_x - reach - 2 * HALO, end_x + reach):
            for y in range(first_y - outer, end_y + outer):
                place = y - first_y + outer
                admit_sum(values, extent, Row(x + HALO, y, place), fields.u, fields.v, weights.ratio)
                if x < first_x - reach or y < first_y - inner or y >= end_y + inner:
                    continue
                row = Row(x, y, place)
                line = GridLine(extent, row, values, around(values, row))
                _find_potentials(terms, line, potentials)
                if fields.multiplier.size:
                    _add_multiplier(extent, row, weights.memory, fields.multiplier, potentials)
                _admit(metric, line, potentials, levels)
                if x >= first_x + reach and first_y <= y < end_y:
                    row = Row(x - reach, y, place)
                    diagonal = _rate(metric, extent, row, levels, diagonal, rates)
                    _write_rate(extent, row, weights, rates, values, fields, metric.root, out)
    diagonals[thread] = peak(diagonal)


@for_each_of
@helper
def _add_energies(term: Any, target: tuple[GridLine, Any, Array]) -> None:
    line, root, result = target
    energy = like(line.window, 0.0)
    for z in range(0, line.extent.length, WIDTH):
        density = _density(term, nodes_at(line, z, line.window))
        place = root, line.extent, line.row, z, (0, 0, 0)
        energy += head(times_root(times_root(density, *place), *place), line.extent.length - z)
    result[0] += total(energy)


@Kernel
def energy(thread: int, space: Workspace, terms: Any, root: Any, u: Array, totals: Array, out: Array) -> None:
    """Put the sum of each row's densities in `totals`, and put δE/δu in `out` unless that is empty."""
    extent, values, potentials = space.extent, space.values[thread], space.rows[thread, 0]
    outer = in_y(extent, HALO)
    for index in range(space.tiles.shape[1]):
        tile = space.tiles[thread, index]
        first_x, end_x, first_y, end_y = tile[0], tile[1], tile[2], tile[3]
        for x in range(first_x - 2 * HALO if first_x < end_x else end_x, end_x):
            for y in range(first_y - outer, end_y + outer):
                row = Row(x, y, y - first_y + outer)
                admit_sum(values, extent, Row(x + HALO, y, row.place), u, u, 0.0)
                if x < first_x or y < first_y or y >= end_y:
                    continue
                line = GridLine(extent, row, values, around(values, row))
                totals[x, y] = 0.0
                _add_energies(terms, (line, root, totals[x, y:]))
                if out.size:
                    _find_potentials(terms, line, potentials)
                    for z in range(0, extent.length, WIDTH):
                        store(
                            out,
                            source_row(out, extent, row) + z,
                            extent.length - z,
                            load(potentials, z, WIDTH),
                        )
