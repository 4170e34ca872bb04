"""One rank's part of the grid, and its halos."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from hpcch.parallel import jit
from hpcch.parallel.ghost_kernels import HALO, Array, pad_sum
from hpcch.parallel.world import World

# Waking a thread costs as much as the work on about this many nodes.
_NODES_PER_THREAD = 25_000


class Slab:
    """A run of x planes. Arrays are always (x, y, z): a 2D grid has one node in y."""

    def __init__(
        self, world: World, points: Sequence[int], spacing: Sequence[float], periodic: Sequence[bool]
    ) -> None:
        self.world = world
        self.dimension = len(points)
        self.cell_volume = math.prod(spacing)
        if self.dimension == 2:
            points = (points[0], 1, points[1])
            spacing = (spacing[0], math.inf, spacing[1])
            periodic = (periodic[0], True, periodic[1])
        self.points = tuple(points)
        self.spacing = np.array(spacing)
        self.periodic = np.array(periodic)
        self.axes = (0, 1, 2) if self.dimension == 3 else (0, 2)
        self.planes = world.share(points[0])
        self.shape = (len(self.planes), points[1], points[2])
        self.threads = max(1, min(world.threads, math.prod(self.shape) // _NODES_PER_THREAD))
        jit.use_threads(self.threads)
        self._halos = (HALO, HALO if self.dimension == 3 else 0, HALO)
        self.padded_shape = tuple(n + 2 * halo for n, halo in zip(self.shape, self._halos, strict=True))
        self._counts = np.array([len(world.share(points[0], rank)) for rank in range(world.size)])
        self._thinnest = int(self._counts.min())

    def padded(self, dtype: DTypeLike) -> Array:
        return np.zeros(self.padded_shape, dtype)

    def inner(self, padded: Array) -> Array:
        """A view of the real nodes."""
        return padded[tuple(slice(halo, halo + n) for n, halo in zip(self.shape, self._halos, strict=True))]

    def as_grid(self, array: Array) -> Array:
        """A view indexed as the user's grid is."""
        return array if self.dimension == 3 else array[:, 0]

    def pad(self, values: Array, changes: Array, weight: float, padded: Array) -> None:
        """Set padded = values + weight × changes, with all its ghosts."""
        pad_sum(values, changes, weight, self.periodic, padded)
        self.exchange(padded, HALO)

    def exchange(self, padded: Array, depth: int) -> None:
        """Fill `depth` ghost planes on each side in x."""
        # A slab thinner than the halo passes planes on from its neighbour, one at a time.
        batch = depth if self._thinnest >= depth else 1
        end = HALO + self.shape[0]
        for done in range(0, depth, batch):
            reach = done + batch
            first, last = padded[HALO + done : HALO + reach], padded[end - reach : end - done]
            before, after = padded[HALO - reach : HALO - done], padded[end + done : end + reach]
            if self.world.size > 1:
                self._swap(first, -1, after)
                self._swap(last, 1, before)
            elif self.periodic[0]:
                before[:], after[:] = last, first
            if not self.periodic[0]:
                if self.planes.start == 0:
                    before[:] = first[::-1]
                if self.planes.stop == self.points[0]:
                    after[:] = last[::-1]

    def _swap(self, outgoing: Array, direction: int, incoming: Array) -> None:
        rank, size = self.world.rank, self.world.size
        self.world.comm.Sendrecv(
            outgoing, (rank + direction) % size, recvbuf=incoming, source=(rank - direction) % size
        )

    def all_planes(self, by_plane: Array) -> Array:
        """Join the ranks' rows, one for each plane, so that all ranks reduce them to the same bits."""
        if self.world.size == 1:
            return by_plane
        joined = np.empty((self.points[0], *by_plane.shape[1:]))
        self.world.comm.Allgatherv(np.ascontiguousarray(by_plane), (joined, self._counts * joined[0].size))
        return joined
