"""The paper's formulas that hold node by node, on one rank's slab. Lengths are in ε, so ε = 1 in each."""

import numpy as np
from numba import njit, prange

from hpcch.kernels.compiling import Threaded
from hpcch.parallel.arrays import Array


@Threaded
@njit(parallel=True)
def well_derivative(u: Array) -> Array:
    """W′(u), for the W(s) = s²(1 − s)²/2 of section 1. It enters B² in sections 3.2 and 3.3."""
    out = np.empty(u.shape)
    for x in prange(len(u)):
        for y, z in np.ndindex(u.shape[1:]):
            rest = 1 - u[x, y, z]
            out[x, y, z] = u[x, y, z] * rest * (rest - u[x, y, z])
    return out


@Threaded
@njit(parallel=True)
def mobility_m(u: Array, scale: float, floor: float) -> Array:
    """M = scale × 2W(u) + floor. Section 3 opens with M = 2W/c_N² for M-CH, and M = 2W + γε² for NMN-CH."""
    out = np.empty(u.shape)
    for x in prange(len(u)):
        for y, z in np.ndindex(u.shape[1:]):
            out[x, y, z] = scale * (u[x, y, z] * (1 - u[x, y, z])) ** 2 + floor
    return out


@Threaded
@njit(parallel=True, error_model="numpy")
def mobility_n(m: Array, w: Array) -> tuple[Array, Array]:
    """√M and N w, with section 3's N = 1/√M. They are the factors in the last equality of section 3.3."""
    root, weighted = np.empty(m.shape), np.empty(m.shape)
    for x in prange(len(m)):
        for y, z in np.ndindex(m.shape[1:]):
            root[x, y, z] = np.sqrt(m[x, y, z])
            weighted[x, y, z] = w[x, y, z] / root[x, y, z]
    return root, weighted


@Threaded
@njit(parallel=True, error_model="numpy", fastmath={"contract"})
def penalization(u: Array, solid: Array, solid_potential: Array, sigma_v: Array, delta: float) -> Array:
    """σ_V R̃, where R̃ = R √(2W) / √(2W + δ) is the last equation of section 4.1. The paper has ε for δ.

    Its R = −Δu_S − W′(u) − W′(u_V) equals μ_S − 6 u u_S u_V, with μ_S = W′(u_S) − Δu_S. Here μ_S has the
    factor 60 W(u), without which a curved solid grows a spurious film, and Δu_S is a finite difference.
    It is added to σ_LV μ, as the section's gradient implies. The models printed there have σ_LV μ/2.
    """
    out = np.empty(u.shape)
    for x in prange(len(u)):
        for y, z in np.ndindex(u.shape[1:]):
            liquid, rest, u_s = u[x, y, z], 1 - u[x, y, z], solid[x, y, z]
            s = liquid * rest  # 2W = s²
            r_over_6u = 5 * s * rest * solid_potential[x, y, z] - u_s * (rest - u_s)
            out[x, y, z] = 6 * sigma_v[x, y, z] * liquid * r_over_6u * (abs(s) / np.sqrt(s * s + delta))
    return out


@Threaded
@njit(parallel=True)
def partition_residual(phases: Array, room: Array) -> Array:
    """1 − Σ_k u_k^{n+1/2}, in λ's equation of sections 3.2 and 3.3. `room` is 1 less the frozen phases."""
    out = np.empty(room.shape)
    for x in prange(len(room)):
        for y, z in np.ndindex(room.shape[1:]):
            out[x, y, z] = room[x, y, z] - phases[:, x, y, z].sum()
    return out
