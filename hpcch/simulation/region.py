"""The nodes that a phase held at the last look, and the flips since then that changed its topology."""

import zlib
from base64 import b64decode, b64encode

import numpy as np

from hpcch.kernels.flips import BURIED, INSIDE, Marks, Profile, find_critical, mark_flips
from hpcch.lattice import Lattice
from hpcch.logistic import distance_of
from hpcch.measure.skin import skin_of
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.substrates.profiles import WIDTH


class Region:
    """A phase on one rank's slab: where `sign` (2u − 1) is positive, on the surface of a sharp solid too.

    `u` and a weighted `solid` have ghost planes, which must be up to date at each look.
    """

    def __init__(
        self, slab: Slab, u: Array, sign: int = 1, on_floor: bool = False, solid: Array | None = None
    ) -> None:
        self.slab = slab
        planes, across, layers = slab.shape
        lattice = Lattice(slab.points, tuple(slab.spacing), tuple(slab.periodic))
        around_x = _around(planes + 2, True)
        if not slab.periodic[0]:
            if slab.planes.start == 0:
                around_x[1, 0] = 2
            if slab.planes.stop == slab.points[0]:
                around_x[-2, 2] = planes - 1
        around_y = _around(across, slab.periodic[1]) if slab.dimension == 3 else np.array([[-1, 0, -1]])
        around_z = _around(layers + on_floor, slab.periodic[2])
        if on_floor:
            around_z[0, 0] = -1
        nodes = np.zeros((planes + 2, across, layers + on_floor), np.uint16)
        rows = np.zeros(nodes.shape[:2], bool)
        self.marks = Marks(nodes, rows, lattice.around(0, slab.planes, 1), around_x, around_y, around_z)
        skin = _bury(nodes, solid, lattice)
        self._profile = Profile(u, float(sign), float(on_floor * slab.spacing[2]), *skin, slab.periodic)
        self._counts, self._found = np.zeros(planes, np.int32), np.zeros((planes, 4, 4), np.int32)

    def follow(self, layers: int) -> None:
        """Mark the nodes that have changed side. Only the lowest `layers` can have."""
        mark_flips.for_each(len(self.marks.nodes), self._profile, self.marks, layers)

    def count_critical(self) -> int:
        """Find this rank's marked flips that change the topology."""
        find_critical.for_each(len(self._counts), self.marks, self._counts, self._found)
        return int(self._counts.sum()) if np.count_nonzero(self._counts) else 0

    def critical(self) -> Array:
        """Those flips, as rows of x, y and z in the whole box, whether it joined, its pieces and its gaps."""
        if (most := self._counts.max()) > self._found.shape[1]:
            self._found = np.zeros((len(self._counts), 2 * most, 4), np.int32)
            self.count_critical()
        x, place = np.nonzero(np.arange(self._found.shape[1]) < self._counts[:, None])
        y, z, pieces, gaps = self._found[x, place].T
        joined = self.marks.nodes[x + 1, y, z] >= INSIDE
        return np.column_stack([x + self.slab.planes.start, y, z, joined, pieces, gaps])

    def ways_to_surface(self, flips: Array) -> Array:
        """For rows of `critical`, in nodes. It is zero for all but those of a weighted solid's skin."""
        profile, ways = self._profile, np.zeros((len(flips), 3))
        for way, (x, y, z) in zip(ways, flips[:, :3] + (1 - self.slab.planes.start, 0, 0), strict=True):
            if self.marks.nodes[x, y, z] & BURIED:
                part = slice(*profile.skin_starts[x : x + 2])
                way[:] = profile.skin_ways[part][(profile.skin_nodes[part] == (y, z)).all(axis=1)][0]
        return ways

    def packed(self) -> list[str]:
        """Collective. Each plane of the whole box as a short text."""
        own = (zlib.compress(np.packbits(plane >= INSIDE).tobytes(), 1) for plane in self.marks.nodes[1:-1])
        parts = self.slab.world.gather_all([b64encode(plane).decode() for plane in own])
        return [plane for part in parts for plane in part]

    def unpack(self, planes: list[str]) -> None:
        for marks, number in zip(self.marks.nodes, self.marks.planes, strict=True):
            bits = np.frombuffer(zlib.decompress(b64decode(planes[number])), np.uint8)
            marks &= BURIED
            marks[np.unpackbits(bits, count=marks.size).reshape(marks.shape) > 0] |= INSIDE


def _around(count: int, periodic: bool) -> Array:
    """A node next to a mirror flips together with its image, so the two count as one."""
    indices = np.arange(count)[:, None] + (-1, 0, 1)
    return indices % count if periodic else count - 1 - np.abs(count - 1 - np.abs(indices))


def _bury(marks: Array, solid: Array | None, lattice: Lattice) -> tuple[Array, Array, Array]:
    """Mark the nodes in a weighted solid, and return its skin as a `Profile` holds it."""
    starts = np.zeros(len(marks) + 1, np.int64)
    nodes, ways = [np.empty((0, 2), np.int32)], [np.empty((0, 3), np.float32)]
    if solid is not None:
        first = (len(solid) - len(marks)) // 2
        for x, plane in enumerate(marks):
            heights = distance_of(solid[first + x - 1 : first + x + 2], WIDTH)
            plane[heights[1] <= 0] = BURIED
            found, way = skin_of(heights, lattice)
            nodes.append(found[:, 1:].astype(np.int32))
            ways.append(way.astype(np.float32))
            starts[x + 1] = starts[x] + len(found)
    return starts, np.concatenate(nodes), np.concatenate(ways)
