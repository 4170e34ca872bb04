"""Kernels of the paper's scheme."""

from numba import prange

from hpcch.parallel.jit import kernel
from hpcch.parallel.lane_kernels import Array


@kernel
def partition_residual(u: Array, room: Array, out: Array) -> None:
    """out = room − Σ_k u_k, on this rank's slab."""
    for x in prange(u.shape[1]):
        for y in range(u.shape[2]):
            for z in range(u.shape[3]):
                residual = room[x, y, z]
                for phase in range(u.shape[0]):
                    residual -= u[phase, x, y, z]
                out[x, y, z] = residual
