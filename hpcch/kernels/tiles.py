"""How a slab is shared among threads for a sweep, and the windows that each thread works in."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.groups import BandSpace
from hpcch.kernels.lanes import WIDTH
from hpcch.kernels.windows import HALO, SLOTS, Extent
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab

# Windows then take about 2 MB. Smaller tiles gain less from the cache than they lose on their ghosts.
_NODES_PER_PLANE = 20_000
_FEWEST_ROWS = 32


def _cut(count: int, parts: int) -> list[tuple[int, int]]:
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


class Workspace(NamedTuple):
    """What a sweep needs of the tiles. Each array has a part for each thread."""

    #: For each tile: the first x, the end x, the first y and the end y.
    tiles: Array
    extent: Extent
    #: The window of u.
    values: Array
    #: Two spare rows.
    rows: Array


class Tiles:
    """A slab cut into tiles, for sweeps that work in the precision `real`."""

    def __init__(self, slab: Slab, real: DTypeLike) -> None:
        planes, rows, length = slab.shape
        self.slab, self.real = slab, real
        extent = Extent(planes, rows, length, bool(slab.periodic[1]), bool(slab.periodic[2]))
        wanted = math.ceil(rows / max(_FEWEST_ROWS, _NODES_PER_PLANE // length))

        def cuts(sharing: int) -> tuple[int, int]:
            """The parts in x and in y, if `sharing` threads work side by side in y."""
            return slab.threads // sharing, sharing * math.ceil(wanted / sharing)

        def nodes_visited(parts: tuple[int, int]) -> int:
            return (planes + HALO * parts[0]) * (rows + HALO * parts[1])

        divisors = [count for count in range(1, slab.threads + 1) if slab.threads % count == 0]
        in_x, in_y = min(map(cuts, divisors if rows > 1 else [1]), key=nodes_visited)
        bounds = [(*xs, *ys) for xs in _cut(planes, in_x) for ys in _cut(rows, in_y)]
        self.bounds = np.array(bounds).reshape(slab.threads, -1, 4)
        #: Of any tile that the windows are to hold.
        self.most_rows = math.ceil(rows / in_y)
        # Odd numbers of rows and of lanes spread a stencil's reads over the cache's sets.
        self._rows = (self.most_rows + 4 * HALO * (rows > 1)) | 1
        self._length = WIDTH * ((math.ceil(length / WIDTH) + 2) | 1)
        spare_rows = aligned_zeros((slab.threads, 2, self._length), real)
        self.workspace = Workspace(self.bounds, extent, self.window(SLOTS, np.float64), spare_rows)
        #: That of a step's sweeps, which may leave out the upper layers.
        self.stepping = self.workspace
        #: It takes the place of `stepping`, if a step works on a band.
        self.band: BandSpace | None = None

    def step_on(self, lower: Slab) -> None:
        """`lower` is the slab, or its lowest layers."""
        extent = self.workspace.extent._replace(length=lower.shape[2], periodic_z=bool(lower.periodic[2]))
        self.stepping = self.workspace._replace(extent=extent)

    def window(self, slots: int, dtype: DTypeLike) -> Array:
        return aligned_zeros((len(self.bounds), slots, self._rows, self._length), dtype)
