"""Kernels for padded arrays.

A padded array is indexed (x, y, z) and has HALO ghost nodes on each side, so that a stencil can
sweep a plane as one flat run. In 2D the y axis has one node and no ghosts. The ghosts in y and z
are filled here, plane by plane; those in x come from `Slab.exchange`.
"""

import numpy as np
from numba import prange
from numpy import uint64 as at  # An unsigned index needs no test for a negative one, so loops vectorise.

from hpcch.parallel.jit import helper, kernel

Array = np.ndarray
HALO = 3


@helper()
def y_halo(padded: Array) -> int:
    return HALO if padded.shape[1] > 1 else 0


@helper()
def inner_run(padded: Array) -> tuple[int, int]:
    """Offset in a flat plane of the first real node, and the count up to the last one."""
    first = y_halo(padded) * padded.shape[2] + HALO
    return first, padded.shape[1] * padded.shape[2] - 2 * first


@helper()
def block(count: int, blocks: int, index: int) -> tuple[np.int64, np.int64]:
    """The planes that one thread takes."""
    return count * np.int64(index) // blocks, count * (np.int64(index) + 1) // blocks


@helper()
def fill_plane_ghosts(padded: Array, x: int, periodic: Array, depth: int) -> None:
    pad = y_halo(padded)
    rows, top = padded.shape[1] - pad, padded.shape[2] - HALO
    for layer in range(depth):
        low, high = (top - 1 - layer, HALO + layer) if periodic[2] else (HALO + layer, top - 1 - layer)
        for y in range(pad, rows):
            padded[at(x), at(y), at(HALO - 1 - layer)] = padded[at(x), at(y), at(low)]
            padded[at(x), at(y), at(top + layer)] = padded[at(x), at(y), at(high)]
    for layer in range(min(depth, pad)):
        low, high = (rows - 1 - layer, pad + layer) if periodic[1] else (pad + layer, rows - 1 - layer)
        for z in range(padded.shape[2]):
            padded[at(x), at(pad - 1 - layer), z] = padded[at(x), at(low), z]
            padded[at(x), at(rows + layer), z] = padded[at(x), at(high), z]


@helper()
def pad_plane(values: Array, changes: Array, weight: float, x: int, periodic: Array, padded: Array) -> None:
    """One plane of padded = values + weight × changes, with its ghosts."""
    pad = y_halo(padded)
    for y in range(values.shape[1]):
        for z in range(values.shape[2]):
            padded[at(x + HALO), at(y + pad), at(z + HALO)] = (
                values[at(x), y, z] + weight * changes[at(x), y, z]
            )
    fill_plane_ghosts(padded, x + HALO, periodic, HALO)


@kernel
def pad_sum(values: Array, changes: Array, weight: float, periodic: Array, padded: Array) -> None:
    for x in prange(values.shape[0]):
        pad_plane(values, changes, weight, np.int64(x), periodic, padded)
