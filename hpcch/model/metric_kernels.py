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
def _store_plane(
    rate: Array, row: int, x: int, mobility: float, history: Array, weight: float, out: Array
) -> None:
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
def _two_faces(
    slope: float, level: float, slopes: tuple[float, float], levels: tuple[float, float], cap: float
) -> tuple[float, float]:
    """Twice the inflow along one axis, and twice the sum of the two faces' mobilities.

    A face has the mean mobility of its nodes, up to `cap`/2 times the smaller one.
    """
    mine, first, second = slope * slope, slopes[0] * slopes[0], slopes[1] * slopes[1]
    first, second = min(mine + first, cap * min(mine, first)), min(mine + second, cap * min(mine, second))
    return first * (levels[0] - level) + second * (levels[1] - level), first + second


@helper(VECTOR_EXTREMES)
def _balance_plane(
    slopes: Array, levels: Array, x: int, u: Array, weights: Array, caps: Array, divide: bool, rate: Array,
    diagonal: Array,
) -> None:  # fmt: skip
    offset, length = inner_run(u)
    row = u.shape[2] if u.shape[1] > 1 else 0
    size = slopes.shape[1]
    here, behind, ahead = x % 3 * size + offset, (x + 2) % 3 * size + offset, (x + 1) % 3 * size + offset
    s, phi = slopes.ravel(), levels.ravel()
    in_x, in_y, in_z = weights[0], weights[1], weights[2]
    cap_x, cap_y, cap_z = caps[0], caps[1], caps[2]
    one = rate.dtype.type(1)
    for i in range(length):
        node = here + i
        slope, level = s[at(node)], phi[at(node)]
        low, high = at(behind + i), at(ahead + i)
        flow_x, faces_x = _two_faces(slope, level, (s[low], s[high]), (phi[low], phi[high]), cap_x)
        low, high = at(node - row), at(node + row)
        flow_y, faces_y = _two_faces(slope, level, (s[low], s[high]), (phi[low], phi[high]), cap_y)
        low, high = at(node - 1), at(node + 1)
        flow_z, faces_z = _two_faces(slope, level, (s[low], s[high]), (phi[low], phi[high]), cap_z)
        inverse = one / slope if divide else one
        rate[i] = (in_x * flow_x + in_y * flow_y + in_z * flow_z) * inverse
        diagonal[i] = max(diagonal[i], (in_x * faces_x + in_y * faces_y + in_z * faces_z) * inverse * inverse)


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
    diagonals: Array,
    out: Array,
) -> None:
    """−A w = div(M ∇(w/s))/s if `divide`, else div(M ∇w), with M = s² = u²(1 − u)² + floor.

    Each thread keeps s and w/s for three planes only, so they never travel to memory.
    `diagonals` gets, for each thread and node of a plane, the largest diagonal entry of A.
    """
    for thread in prange(rates.shape[0]):
        first, last = block(out.shape[0], rates.shape[0], thread)
        slope, level, rate, diagonal = slopes[thread], levels[thread], rates[thread], diagonals[thread]
        diagonal[:] = 0
        for x in range(first + HALO - 1, last + HALO + 1):
            _load_plane(u, w, x, floor, divide, slope[x % 3], level[x % 3])
            if x > first + HALO:
                _balance_plane(slope, level, x - 1, u, weights, caps, divide, rate, diagonal)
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
