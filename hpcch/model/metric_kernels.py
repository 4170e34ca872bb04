"""Kernels for out = −mobility × A w + weight × history, in lengths of ε.

u and w are padded; history and out are not. Each thread sweeps its own run of planes.
"""

import numpy as np
from numba import prange
from numpy import uint64 as at

from hpcch.model.energy_kernels import laplacian_run
from hpcch.parallel.ghost_kernels import HALO, Array, block, inner_run
from hpcch.parallel.jit import REORDER, VECTOR_EXTREMES, helper, kernel


@helper(REORDER)
def _store_plane(rate: Array, row: int, x: int, mobility: float, history: Array, weight: float, out: Array) -> None:
    """`rate` starts at a padded plane's first real node, and has `row` nodes to a row."""
    real = out.dtype.type
    for y in range(out.shape[1]):
        for z in range(out.shape[2]):
            out[at(x), y, z] = real(mobility) * rate[at(y * row + z)] + real(weight) * history[at(x), y, z]


@helper(REORDER)
def _load_plane(u: Array, w: Array, x: int, floor: float, divide: bool, slope: Array, level: Array) -> None:
    """slope = √M, and level = w/√M or w itself."""
    real = w.dtype.type
    flat_u, flat_w = u.ravel(), w.ravel()
    start = x * slope.size
    if divide:
        for i in range(slope.size):
            value = flat_u[at(start + i)]
            well = real(value * (1.0 - value))
            root = np.sqrt(well * well + real(floor))
            slope[i] = root
            level[i] = flat_w[at(start + i)] / root
    else:
        for i in range(slope.size):
            value = flat_u[at(start + i)]
            slope[i] = abs(real(value * (1.0 - value))) + real(floor)
            level[i] = flat_w[at(start + i)]


@helper(VECTOR_EXTREMES)
def _inflow(slope: float, level: float, other_slope: float, other_level: float, cap: float) -> float:
    """Twice the flux through a face, whose mobility is the capped mean of its two nodes'."""
    mine, other = slope * slope, other_slope * other_slope
    return min(mine + other, cap * min(mine, other)) * (other_level - level)


@helper(VECTOR_EXTREMES)
def _balance_plane(
    slopes: Array, levels: Array, x: int, u: Array, weights: Array, caps: Array, divide: bool, rate: Array
) -> None:
    offset, length = inner_run(u)
    row = u.shape[2] if u.shape[1] > 1 else 0
    here, behind, ahead = at(x % 3), at((x + 2) % 3), at((x + 1) % 3)
    in_x, in_y, in_z = weights[0], weights[1], weights[2]
    cap_x, cap_y, cap_z = caps[0], caps[1], caps[2]
    one = rate.dtype.type(1)
    for i in range(length):
        node = at(offset + i)
        left, right = at(offset + i - row), at(offset + i + row)
        below, above = at(offset + i - 1), at(offset + i + 1)
        slope, level = slopes[here, node], levels[here, node]
        balance = in_x * (
            _inflow(slope, level, slopes[behind, node], levels[behind, node], cap_x)
            + _inflow(slope, level, slopes[ahead, node], levels[ahead, node], cap_x)
        )
        balance += in_y * (
            _inflow(slope, level, slopes[here, left], levels[here, left], cap_y)
            + _inflow(slope, level, slopes[here, right], levels[here, right], cap_y)
        )
        balance += in_z * (
            _inflow(slope, level, slopes[here, below], levels[here, below], cap_z)
            + _inflow(slope, level, slopes[here, above], levels[here, above], cap_z)
        )
        rate[i] = balance / (slope if divide else one)


@kernel
def degenerate_rate(
    u: Array,
    w: Array,
    floor: float,
    divide: bool,
    weights: Array,
    caps: Array,
    mobility: float,
    history: Array,
    weight: float,
    slopes: Array,
    levels: Array,
    rates: Array,
    out: Array,
) -> None:
    """−A w = div(M ∇(w/s))/s if `divide`, else div(M ∇w), with M = s² = u²(1 − u)² + floor.

    Each thread keeps s and w/s for three planes only, so they never travel to memory.
    """
    for thread in prange(rates.shape[0]):
        first, last = block(out.shape[0], rates.shape[0], thread)
        slope, level, rate = slopes[thread], levels[thread], rates[thread]
        for x in range(first + HALO - 1, last + HALO + 1):
            _load_plane(u, w, x, floor, divide, slope[x % 3], level[x % 3])
            if x > first + HALO:
                _balance_plane(slope, level, x - 1, u, weights, caps, divide, rate)
                _store_plane(rate, u.shape[2], x - 1 - HALO, mobility, history, weight, out)


@kernel
def constant_rate(
    w: Array, weights: Array, mobility: float, history: Array, weight: float, rates: Array, out: Array
) -> None:
    """−A w = Δw."""
    offset, length = inner_run(w)
    for thread in prange(rates.shape[0]):
        first, last = block(out.shape[0], rates.shape[0], thread)
        flat, rate = w.ravel(), rates[thread]
        for x in range(first, last):
            laplacian_run(flat, w.shape, (x + HALO) * rate.size + offset, length, weights, rate)
            _store_plane(rate, w.shape[2], x, mobility, history, weight, out)
