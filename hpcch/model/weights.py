"""The weight ψ that a sharp solid of any shape puts on the energy, the metric and the volume.

Kernels get its root r, since the face between two nodes has the weight r_i r_j. `root` is None where there
is no weight, and the compiler then leaves these factors out.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, load, prefetch
from hpcch.kernels.windows import HALO, Extent, Row
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab


def padded(slab: Slab, field: Array, ghosts: int, dtype: DTypeLike) -> Array:
    """A field as a wide array that also has ghosts in y and z."""
    (planes, rows, length), across = slab.shape, ghosts * (slab.shape[1] > 1)
    wide = aligned_zeros((1, planes + 2 * ghosts, rows + 2 * across, length + 2 * HALO), dtype)
    y, z = (
        np.pad(np.arange(count), ends, "wrap" if wraps else "symmetric")
        for count, ends, wraps in zip((rows, length), (across, HALO), slab.periodic[1:], strict=True)
    )
    for target, plane in zip(slab.inner(wide[0]), field, strict=True):
        target[:] = plane[y][:, z]
    slab.exchange(wide)
    return wide[0]


@helper
def _node(root: Array, extent: Extent, row: Row, z: int, step: tuple[int, int, int]) -> int:
    planes, rows, length = root.shape
    x, y = row.x + step[0] + (planes - extent.planes) // 2, row.y + step[1] + (rows - extent.rows) // 2
    return (x * rows + y) * length + HALO + z + step[2]


@helper
def root_at(root: Array, extent: Extent, row: Row, z: int, step: tuple[int, int, int]) -> Lanes:
    """r, `step` nodes away along x, y and z. `root` is `padded`."""
    return load(root, _node(root, extent, row, z, step), extent.length - z)


@helper
def prefetch_root(root: Any, extent: Extent, row: Row, z: int, planes: int) -> None:
    """Start to fetch r, so many planes on."""
    if root is not None:
        prefetch(root, _node(root, extent, row, z, (planes, 0, 0)))
        prefetch(root, _node(root, extent, row, z, (planes, 0, WIDTH)))


@helper
def inverse(root: Lanes) -> Lanes:
    """1/r, and 0 deep in the solid, where r is 0."""
    return root / (root * root + 1e-20)


@helper
def times_root(
    value: Lanes, root: Any, extent: Extent, row: Row, z: int, step: tuple[int, int, int]
) -> Lanes:
    """The value times r, `step` nodes away."""
    if root is None:
        return value
    return value * root_at(root, extent, row, z, step)


@helper
def over_root(value: Lanes, root: Any, extent: Extent, row: Row, z: int) -> Lanes:
    """The value over r."""
    if root is None:
        return value
    return value * inverse(root_at(root, extent, row, z, (0, 0, 0)))
