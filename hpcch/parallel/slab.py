"""One rank's part of the grid, and its ghost planes."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.lattice import Lattice
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.world import World

# Waking a thread costs as much as the work on about this many nodes.
_NODES_PER_THREAD = 25_000


def useful_threads(world: World, points: Sequence[int], most: int) -> int:
    """How many the thinnest slab of a grid has work for."""
    return max(1, min(most, points[0] // world.size * math.prod(points[1:]) // _NODES_PER_THREAD))


class _Route(NamedTuple):
    """Some planes of one rank that are ghosts of another, or of itself. Each counts from its own first."""

    sender: int
    source: int
    receiver: int
    target: int
    planes: int


class Slab:
    """A run of x planes. Arrays are always (x, y, z): a 2D grid has one node in y.

    A wide array has as many ghost planes before the slab's own as after them.
    """

    def __init__(
        self,
        world: World,
        points: Sequence[int],
        spacing: Sequence[float],
        periodic: Sequence[bool],
        cuts: Sequence[int] = (),
    ) -> None:
        """`cuts` are each rank's first plane, and the end. By default all have equally many."""
        self.world = world
        self.dimension = len(points)
        self.cell_volume = math.prod(spacing)
        lattice = Lattice(tuple(points), tuple(spacing), tuple(periodic)).with_three_axes(math.inf)
        self.points, self.axes = lattice.points, lattice.axes
        self.spacing, self.periodic = np.array(lattice.spacing), np.array(lattice.periodic)
        self.cuts = np.array(
            cuts or [*(world.share(points[0], rank).start for rank in range(world.size)), points[0]]
        )
        self.planes = range(*self.cuts[world.rank : world.rank + 2].tolist())
        self.shape = (len(self.planes), *self.points[1:])
        self.threads = useful_threads(world, points, world.threads)
        self._counts = np.diff(self.cuts)
        self._thinnest = int(self._counts.min())
        self._routes: dict[int, list[_Route]] = {}

    def lowest(self, layers: int) -> "Slab":
        """The same slab of a box that has only so many layers, between mirror walls if they are not all."""
        lower = copy.copy(self)
        lower.periodic = self.periodic & [True, True, layers == self.shape[2]]
        lower.points, lower.shape = (*self.points[:2], layers), (*self.shape[:2], layers)
        return lower

    def wide(self, count: int, ghosts: int, dtype: DTypeLike) -> Array:
        """A stack of wide arrays."""
        return aligned_zeros((count, self.shape[0] + 2 * ghosts, *self.shape[1:]), dtype)

    def inner(self, wide: Array) -> Array:
        """A view of the slab's own planes, in a wide array or a stack."""
        ghosts = (wide.shape[-3] - self.shape[0]) // 2
        return wide[..., ghosts : ghosts + self.shape[0], :, :]

    def as_grid(self, array: Array) -> Array:
        """A view indexed as the user's grid is."""
        return array if self.dimension == 3 else array[:, 0]

    def neighbours(self, plane: Array, axis: int) -> tuple[Array, Array]:
        """The values of one plane or of several, one node back and one node on along y or z."""
        nodes = np.pad(np.arange(plane.shape[axis - 3]), 1, "wrap" if self.periodic[axis] else "edge")
        return plane.take(nodes[:-2], axis - 3), plane.take(nodes[2:], axis - 3)

    def exchange(self, *stacks: Array) -> None:
        """Fill the ghost planes of stacks of wide arrays."""
        for stack in stacks:
            for wide in stack:
                self._fill_ghosts(wide)

    def _fill_ghosts(self, wide: Array) -> None:
        ghosts = (len(wide) - self.shape[0]) // 2
        # A slab thinner than that passes planes on from its neighbour, one at a time.
        batch = ghosts if self._thinnest >= ghosts else 1
        end = ghosts + self.shape[0]
        for done in range(0, ghosts, batch):
            reach = done + batch
            first, last = wide[ghosts + done : ghosts + reach], wide[end - reach : end - done]
            before, after = wide[ghosts - reach : ghosts - done], wide[end + done : end + reach]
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
        target, source = (rank + direction) % size, (rank - direction) % size
        self.world.comm.Sendrecv(outgoing, target, recvbuf=incoming, source=source)

    def exchange_packed(self, packed: Array, starts: Sequence[int], ghosts: int) -> None:
        """Fill so many ghost planes of an array whose planes and ghost planes begin at these rows."""
        if ghosts not in self._routes:
            self._routes[ghosts] = list(self._find_routes(ghosts))
        comm, requests = self.world.comm, []
        before = (len(starts) - 1 - self.shape[0]) // 2
        for sender, source, receiver, target, planes in self._routes[ghosts]:
            source, target = before + source, before + target
            if sender == self.world.rank:
                sent = packed[starts[source] : starts[source + planes]]
            if sender == receiver:
                packed[starts[target] : starts[target + planes]] = sent
            elif sender == self.world.rank:
                requests.append(comm.Isend(sent, receiver))
            else:
                requests.append(comm.Irecv(packed[starts[target] : starts[target + planes]], sender))
        for request in requests:
            request.Wait()

    def _find_routes(self, ghosts: int) -> Iterator[_Route]:
        """Those from and to this rank, in the same order on both."""
        sources = np.pad(np.arange(self.points[0]), ghosts, "wrap" if self.periodic[0] else "symmetric")
        owners = np.searchsorted(self.cuts, sources, "right") - 1
        for receiver, (first, end) in enumerate(pairwise(self.cuts.tolist())):
            for side in (np.arange(first, first + ghosts), np.arange(end + ghosts, end + 2 * ghosts)):
                breaks = np.flatnonzero((np.diff(sources[side]) != 1) | (np.diff(owners[side]) != 0))
                for run in np.split(side, breaks + 1):
                    if self.world.rank in (sender := int(owners[run[0]]), receiver):
                        source, target = sources[run[0]] - self.cuts[sender], run[0] - ghosts - first
                        yield _Route(sender, int(source), receiver, int(target), len(run))

    def handed_over(self, arrays: Mapping[str, Any], cuts: Sequence[int]) -> dict[str, list[Array]]:
        """For sequences of this rank's planes, the lists of those that it holds under other cuts."""
        world, planes = self.world, np.arange(self.points[0])
        mine: dict[str, list[Array]] = {name: [] for name in arrays}
        old, new = (np.searchsorted(each, planes, "right") - 1 for each in (self.cuts, cuts))
        # All ranks go through the planes in one order, so none waits for ever.
        for x in planes[(old == world.rank) | (new == world.rank)].tolist():
            if old[x] == world.rank:
                plane = {name: array[x - self.planes.start] for name, array in arrays.items()}
            else:
                plane = world.comm.recv(source=int(old[x]))
            if new[x] == world.rank:
                for name, values in plane.items():
                    mine[name].append(values)
            else:
                world.comm.send(plane, int(new[x]))
        return mine

    def all_planes(self, by_plane: Array) -> Array:
        """Join the ranks' rows, one for each plane, so that all ranks reduce them to the same bits."""
        if self.world.size == 1:
            return by_plane
        joined = np.empty((self.points[0], *by_plane.shape[1:]), by_plane.dtype)
        self.world.comm.Allgatherv(np.ascontiguousarray(by_plane), (joined, self._counts * joined[0].size))
        return joined
