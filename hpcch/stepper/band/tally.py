"""The energy, the extremes and the volume of a field. Only the columns that changed are summed anew."""

from typing import Any

import numpy as np

from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import WIDTH, head, larger, like, load, peak, total
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO, Extent, Row, source_row
from hpcch.model.energy import Energy
from hpcch.model.weights import times_root
from hpcch.parallel.arrays import Array
from hpcch.stepper.changes import ChangeLog
from hpcch.stepper.grounds.ground import Ground

# The side of the squares in which the energy is renewed. A square's sweep reads HALO nodes beyond it.
_SIDE = 32


class Tally:
    """Its answers are those of a sum over all columns, to the last bit."""

    def __init__(
        self, tiles: Tiles, energy: Energy, ground: Ground, changes: ChangeLog, root: Array | None
    ) -> None:
        self._tiles, self._energy, self.changes, self._root = tiles, energy, changes.reader(), root
        planes, rows, layers = tiles.slab.shape
        self._least_layers = layers if ground.root is not None else 0
        self._energies, self._columns = np.zeros((planes, rows)), np.zeros((3, planes, rows))
        self._changed = np.zeros((1, planes + 2 * HALO, rows, 1), np.uint8)
        side = min(_SIDE, tiles.most_rows)
        along_x = _SIDE * _SIDE // side
        corners = [(x, y) for x in range(0, planes, along_x) for y in range(0, rows, side)]
        self._squares = np.array([(x, min(x + along_x, planes), y, min(y + side, rows)) for x, y in corners])

    def take(self, u: Array, layers: int) -> Array:
        """Collective. For each plane: the energy, the least and the greatest u, and the volume in cells.

        u is wide, with its ghosts filled. Above so many layers it is zero, and so is the energy's density.
        """
        slab, space, changed = self._tiles.slab, self._tiles.workspace, self.changes.take()
        slab.inner(self._changed[0])[..., 0] = changed
        slab.exchange(self._changed)
        stale = np.zeros(len(self._squares), bool)
        _find_stale.for_each(len(stale), space.extent, self._changed[0], self._squares, stale)
        squares = self._squares[stale]
        tiles = np.zeros((-(-len(squares) // slab.threads), slab.threads, 4), np.int64)
        tiles.reshape(-1, 4)[: len(squares)] = squares
        length = min(max(WIDTH * -(-(layers + HALO) // WIDTH), self._least_layers), slab.shape[2])
        space = space._replace(tiles=tiles.swapaxes(0, 1).copy(), extent=space.extent._replace(length=length))
        energies = self._energy.update(self._energies, space, u)
        _sum_columns.for_each(len(changed), space.extent, u, self._root, changed, self._columns)
        least, greatest, volumes = self._columns
        lowest = least.min(axis=1, initial=0.0 if length < slab.shape[2] else np.inf)
        return np.column_stack([energies, lowest, greatest.max(axis=1), volumes.sum(axis=1)])


@Kernel
def _find_stale(index: int, extent: Extent, changed: Array, squares: Array, stale: Array) -> None:
    square = squares[index]
    for x in range(square[0] - HALO, square[1] + HALO):
        for y in range(square[2] - HALO, square[3] + HALO):
            if changed.flat[source_row(changed, extent, Row(x, y, 0))]:
                stale[index] = True
                return


@Kernel
def _sum_columns(x: int, extent: Extent, u: Array, root: Any, changed: Array, out: Array) -> None:
    """Of the liquid, since u may stray deep in a solid, where it has no weight."""
    for y in range(extent.rows):
        if changed[x, y]:
            row, volume = Row(x, y, 0), like(u, 0.0)
            below = above = like(u, -np.inf)
            for z in range(0, extent.length, WIDTH):
                left, place = extent.length - z, (root, extent, row, z, (0, 0, 0))
                liquid = times_root(times_root(load(u, source_row(u, extent, row) + z, left), *place), *place)
                beyond = 1e300 * (1.0 - head(like(u, 1.0), left))
                below, above = larger(below, 0.0 - liquid - beyond), larger(above, liquid - beyond)
                volume += liquid
            out[0, x, y], out[1, x, y], out[2, x, y] = 0.0 - peak(below), peak(above), total(volume)
