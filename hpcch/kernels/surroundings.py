"""A field on a rank's slab and some planes beyond it, for kernels that read it where it lies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.compiling import helper, outlined
from hpcch.kernels.lanes import rarely
from hpcch.lattice import Lattice
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab


class Columns(NamedTuple):
    """Both arrays are flat."""

    own: Array
    #: Planes of other ranks. They hold only some rows, and only their lowest layers. The rest is zero.
    far: Array
    #: For each plane from −`halo` on, its start in `own`, or the complement ~ of its start in `far`.
    starts: Array
    halo: int
    layers: int
    far_first_row: int
    far_rows: int
    far_layers: int


@helper
def folded(index: int, count: int, periodic: bool) -> int:
    """As `Lattice.fold`."""
    return _folded_back(index, count, periodic) if rarely(np.uintp(index) >= np.uintp(count)) else index


@outlined
def _folded_back(index: int, count: int, periodic: bool) -> int:
    doubled = index % (count if periodic else 2 * count)
    return min(doubled, 2 * count - 1 - doubled)


@helper
def column_of(field: Columns, x: int, y: int) -> tuple[bool, int, int]:
    """Whether it is in `own`, where it starts, and how many layers are held. x is 0 at the slab's start."""
    start = field.starts[np.uintp(x + field.halo)]
    if start >= 0:
        return True, start + y * field.layers, field.layers
    row = y - field.far_first_row
    return False, ~start + row * field.far_layers, field.far_layers if 0 <= row < field.far_rows else 0


@helper
def value_at(field: Columns, x: int, y: int, z: int) -> float:
    own, start, layers = column_of(field, x, y)
    if own:
        return field.own[np.uintp(start + z)]
    return field.far[np.uintp(start + z)] if z < layers else 0.0


class Surroundings:
    """Fetches `halo` planes from each side. One rank alone copies nothing."""

    def __init__(self, slab: Slab, halo: int, dtype: DTypeLike) -> None:
        self._slab, self._halo = slab, halo
        self._far = np.zeros((1, 0, 0, 0), dtype)
        self._planes = np.arange(-halo, slab.shape[0] + halo)
        if slab.world.size == 1:
            self._planes = lattice_of(slab).fold(0, self._planes)
        self._starts = self._planes * slab.shape[1] * slab.shape[2]

    def of(self, own: Array, occupied: tuple[range, ...]) -> Columns:
        """Collective. `own` has no ghost planes, and is zero beyond `occupied`. Good until the next call."""
        slab, halo, starts = self._slab, self._halo, self._starts
        rows, layers = occupied[1], occupied[2].stop
        if slab.world.size > 1:
            if self._far.shape[2:] != (len(rows), layers):
                self._far = aligned_zeros((1, len(starts), len(rows), layers), self._far.dtype)
            # The planes between these are never touched, and so take no memory.
            for end in (np.s_[:halo], np.s_[-halo:]):
                slab.inner(self._far[0])[end] = own[end, rows.start : rows.stop, :layers]
            slab.exchange(self._far)
            beyond = (self._planes < 0) | (self._planes >= len(own))
            starts = np.where(beyond, ~((self._planes + halo) * len(rows) * layers), starts)
        far = self._far.ravel()
        return Columns(own.ravel(), far, starts, halo, own.shape[2], rows.start, len(rows), layers)


def lattice_of(slab: Slab) -> Lattice:
    return Lattice(slab.points, tuple(slab.spacing), tuple(slab.periodic))


def widened(slab: Slab, columns: Array, planes: int, rows: int) -> Array:
    """Collective. A map of the slab's columns, with those added that lie within so many planes and rows."""
    count, across = columns.shape
    wide = np.zeros((1, count + 2 * planes, across + 2 * rows), np.uint8)
    own = wide[0, planes : planes + count]
    own[:, rows : rows + across] = columns
    if slab.periodic[1]:
        own[:, :rows] = columns[:, np.arange(-rows, 0) % across]
        own[:, rows + across :] = columns[:, np.arange(rows) % across]
    slab.exchange(wide)
    near = wide[0]
    for reach in (planes, rows):
        covered = 1
        while (shift := min(covered, 2 * reach + 1 - covered)) > 0:
            near, covered = near[shift:] | near[:-shift], covered + shift
        near = near.T
    return np.ascontiguousarray(near).view(bool)
