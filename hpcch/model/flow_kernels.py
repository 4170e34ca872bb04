"""Sweeps that carry a tile from u to its rate or its energy, with nothing in between sent to memory.

`tiles[thread, k]` is (first x, end x, first y, end y). Windows and `scratch` have a part for each thread.
"""

from typing import NamedTuple

from numba import prange

from hpcch.model.energy_kernels import EnergyTerms, energy_row, potential_row
from hpcch.model.metric_kernels import MetricTerms, admit_row, rate_row
from hpcch.parallel.jit import helper, kernel
from hpcch.parallel.lane_kernels import WIDTH, Array, like, load, peak, prefetch, store
from hpcch.parallel.window_kernels import (
    HALO,
    SLOTS,
    Box,
    Row,
    Stencil,
    admit_sum,
    in_y,
    source_row,
    window_row,
)


class Weights(NamedTuple):
    """With u* = u + ratio × v, and w = tension × δE/δu at u* + λ + memory × λ's change,

    out = −mobility × A w + history × v + boost × u* (1 − u*) × acceleration + travel × (1 − 2u + v) v².

    The last two terms need an array of accelerations.
    """

    tension: float
    mobility: float
    history: float
    ratio: float
    memory: float
    boost: float
    travel: float


@helper
def _add_multiplier(box: Box, row: Row, weights: Weights, multiplier: Array, potentials: Array) -> None:
    source, layer = source_row(multiplier, box, row), multiplier.size // 2
    for z in range(0, box.length, WIDTH):
        node, left = source + z, box.length - z
        ahead = load(multiplier, node, left) + weights.memory * load(multiplier, layer + node, left)
        store(potentials, z, WIDTH, load(potentials, z, WIDTH) + ahead)


@helper
def _write_rate(
    box: Box,
    row: Row,
    weights: Weights,
    rates: Array,
    values: Array,
    v: Array,
    acceleration: Array,
    out: Array,
) -> None:
    source, target = source_row(v, box, row), source_row(out, box, row)
    start = window_row(values, row.x % SLOTS, row)
    for z in range(0, box.length, WIDTH):
        left = box.length - z
        change = load(v, source + z, left)
        rate = weights.mobility * load(rates, z, WIDTH) + weights.history * change
        if acceleration.size:
            ahead = like(out, load(values, start + z, WIDTH))
            rate += weights.boost * ahead * (1.0 - ahead) * load(acceleration, target + z, left)
            rate += (
                weights.travel * (1.0 - 2.0 * ahead + (1.0 + 2.0 * weights.ratio) * change) * change * change
            )
            prefetch(acceleration, target + z + 2 * box.length)
        store(out, target + z, left, rate)
        prefetch(out, target + z + 2 * box.length)


@helper
def _tile_rate(
    tile: Array,
    box: Box,
    energy: EnergyTerms,
    energy_stencil: Stencil,
    metric: MetricTerms,
    metric_stencil: Stencil,
    conduction: Array,
    weights: Weights,
    u: Array,
    v: Array,
    multiplier: Array,
    acceleration: Array,
    values: Array,
    levels: Array,
    scratch: Array,
    out: Array,
) -> float:
    """As a row of u enters, the row three planes behind gets its potential, and one further back its rate."""
    first_x, end_x, first_y, end_y = tile[0], tile[1], tile[2], tile[3]
    reach, potentials, slopes = metric.reach, scratch[0], scratch[1]
    inner, outer = in_y(box, reach), in_y(box, reach + HALO)
    diagonal = like(out, 0.0)
    for x in range(first_x - reach - 2 * HALO, end_x + reach):
        for y in range(first_y - outer, end_y + outer):
            place = y - first_y + outer
            admit_sum(values, box, Row(x + HALO, y, place), u, v, weights.ratio)
            if x < first_x - reach or y < first_y - inner or y >= end_y + inner:
                continue
            row = Row(x, y, place)
            potential_row(energy, energy_stencil, weights.tension, box, row, values, potentials, slopes)
            if multiplier.size:
                _add_multiplier(box, row, weights, multiplier, potentials)
            admit_row(metric, box, row, potentials, slopes, conduction, levels)
            if x >= first_x + reach and first_y <= y < end_y:
                row = Row(x - reach, y, place)
                diagonal = rate_row(metric, metric_stencil, box, row, levels, diagonal, slopes)
                _write_rate(box, row, weights, slopes, values, v, acceleration, out)
    return peak(diagonal)


@kernel
def rate(
    tiles: Array,
    box: Box,
    energy: EnergyTerms,
    energy_stencil: Stencil,
    metric: MetricTerms,
    metric_stencil: Stencil,
    conduction: Array,
    weights: Weights,
    u: Array,
    v: Array,
    multiplier: Array,
    acceleration: Array,
    values: Array,
    levels: Array,
    scratch: Array,
    diagonals: Array,
    out: Array,
) -> None:
    """See `Weights`. `multiplier` stacks λ and its change. It and `acceleration` may be empty.

    `diagonals` gets each tile's largest diagonal entry of a degenerate A.
    """
    for thread in prange(tiles.shape[0]):
        for index in range(tiles.shape[1]):
            diagonals[thread, index] = _tile_rate(
                tiles[thread, index], box, energy, energy_stencil, metric, metric_stencil, conduction,
                weights, u, v, multiplier, acceleration, values[thread], levels[thread], scratch[thread], out,
            )  # fmt: skip


@helper
def _tile_energy(
    tile: Array,
    box: Box,
    energy: EnergyTerms,
    stencil: Stencil,
    u: Array,
    values: Array,
    scratch: Array,
    out: Array,
) -> float:
    first_x, end_x, first_y, end_y = tile[0], tile[1], tile[2], tile[3]
    outer, total = in_y(box, HALO), 0.0
    for x in range(first_x - 2 * HALO, end_x):
        for y in range(first_y - outer, end_y + outer):
            place = y - first_y + outer
            admit_sum(values, box, Row(x + HALO, y, place), u, u, 0.0)
            if x < first_x or y < first_y or y >= end_y:
                continue
            row = Row(x, y, place)
            total += energy_row(energy, stencil, box, row, values)
            if out.size:
                potential_row(energy, stencil, 1.0, box, row, values, scratch[0], scratch[1])
                target = source_row(out, box, row)
                for z in range(0, box.length, WIDTH):
                    store(out, target + z, box.length - z, load(scratch, z, WIDTH))
    return total


@kernel
def energies(
    tiles: Array,
    box: Box,
    energy: EnergyTerms,
    stencil: Stencil,
    u: Array,
    values: Array,
    scratch: Array,
    totals: Array,
    out: Array,
) -> None:
    """Put each tile's sum of the energy density in `totals`, and δE/δu in `out` unless it is empty."""
    for thread in prange(tiles.shape[0]):
        for index in range(tiles.shape[1]):
            totals[thread, index] = _tile_energy(
                tiles[thread, index], box, energy, stencil, u, values[thread], scratch[thread], out
            )
