"""Kernels for out = −mobility × A w + weight × history, in lengths of ε.

u and w are padded; history and out are not. Each thread sweeps its own run of planes.
"""

import numpy as np
from numba import prange
from numpy import uint64 as at

from hpcch.model.energy_kernels import laplacian_run
from hpcch.parallel.ghost_kernels import HALO, Array, block, inner_run
from hpcch.parallel.jit import REORDER, helper, kernel
from hpcch.parallel.primitive_kernels import flat, larger, smaller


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
def _load_plane(u: Array, w: Array, x: int, floor: float, divide: bool, window: Array) -> None:
    """Put M, 1/s and w/s of a plane in its slot of the window. Without `divide`, s is 1."""
    real = w.dtype.type
    values, potentials = flat(u[x]), flat(w[x])
    mobility, inverse, level = window[0, x % 3], window[1, x % 3], window[2, x % 3]
    for i in range(values.size):
        slope = real(values[i] * (1.0 - values[i]))
        mobility[i] = slope * slope + real(floor)
    # A loop of its own, with no double in it, takes twice as many nodes at a time.
    for i in range(values.size):
        inverse[i] = real(1) / np.sqrt(mobility[i]) if divide else real(1)
        level[i] = potentials[i] * inverse[i]


@helper(REORDER)
def _two_faces(
    mobilities: Array, levels: Array, node: int, low: int, high: int, cap: float
) -> tuple[float, float]:
    """Twice the inflow from two neighbours, and twice the sum of the two faces' mobilities.

    A face has the mean mobility of its nodes, up to `cap`/2 times the smaller one.
    """
    mine, level = mobilities[at(node)], levels[at(node)]
    first = smaller(mine + mobilities[at(low)], cap * smaller(mine, mobilities[at(low)]))
    second = smaller(mine + mobilities[at(high)], cap * smaller(mine, mobilities[at(high)]))
    return first * (levels[at(low)] - level) + second * (levels[at(high)] - level), first + second


@helper(REORDER)
def _balance_plane(
    window: Array, x: int, u: Array, weights: Array, caps: Array, real_nodes: Array, rate: Array
) -> float:
    """Put −A w in `rate`, and return the largest diagonal entry of A."""
    offset, length = inner_run(u)
    row = u.shape[2] if u.shape[1] > 1 else 0
    size = window.shape[2]
    here, behind, ahead = x % 3 * size + offset, (x + 2) % 3 * size + offset, (x + 1) % 3 * size + offset
    mobilities, inverses, levels = flat(window[0]), flat(window[1]), flat(window[2])
    in_x, in_y, in_z = weights[0], weights[1], weights[2]
    cap_x, cap_y, cap_z = caps[0], caps[1], caps[2]
    diagonal = rate.dtype.type(0)
    for i in range(length):
        node = here + i
        flow_x, faces_x = _two_faces(mobilities, levels, node, behind + i, ahead + i, cap_x)
        flow_y, faces_y = _two_faces(mobilities, levels, node, node - row, node + row, cap_y)
        flow_z, faces_z = _two_faces(mobilities, levels, node, node - 1, node + 1, cap_z)
        inverse = inverses[at(node)]
        rate[i] = (in_x * flow_x + in_y * flow_y + in_z * flow_z) * inverse
        faces = in_x * faces_x + in_y * faces_y + in_z * faces_z
        diagonal = larger(diagonal, faces * inverse * inverse * real_nodes[i])
    return diagonal


@kernel
def degenerate_rate(
    u: Array,
    w: Array,
    floor: float,
    divide: bool,
    weights: Array,
    caps: Array,
    real_nodes: Array,
    mobility: float,
    history: Array,
    weight: float,
    windows: Array,
    rates: Array,
    diagonals: Array,
    out: Array,
) -> None:
    """−A w = div(M ∇(w/s))/s if `divide`, else div(M ∇w), with M = s² = u²(1 − u)² + floor.

    Each thread keeps M, 1/s and w/s in a window of three planes, so they never travel to memory.
    `real_nodes` is 1 at a plane's real nodes and 0 at its ghosts, from the first real node on.
    `diagonals` gets each plane's largest diagonal entry of A.
    """
    for thread in prange(rates.shape[0]):
        first, last = block(out.shape[0], rates.shape[0], thread)
        window, rate = windows[thread], rates[thread]
        for x in range(first - 2, last):
            _load_plane(u, w, x + HALO + 1, floor, divide, window)
            if x >= first:
                diagonals[x] = _balance_plane(window, x + HALO, u, weights, caps, real_nodes, rate)
                _store_plane(rate, u.shape[2], x, mobility, history, weight, out)


@kernel
def constant_rate(
    w: Array, weights: Array, mobility: float, history: Array, weight: float, rates: Array, out: Array
) -> None:
    """−A w = Δw."""
    offset, length = inner_run(w)
    for thread in prange(rates.shape[0]):
        first, last = block(out.shape[0], rates.shape[0], thread)
        nodes, rate = flat(w), rates[thread]
        for x in range(first, last):
            laplacian_run(nodes, w.shape, (x + HALO) * rate.size + offset, length, weights, rate)
            _store_plane(rate, w.shape[2], x, mobility, history, weight, out)
