"""The nodes that a phase held at the last look, and the flips since then that changed its topology."""

import zlib
from base64 import b64decode, b64encode
from functools import lru_cache

import numpy as np

from hpcch.kernels.bits import WORD
from hpcch.kernels.flips import FlipBox, Marks, Profile, find_critical, mark_flips
from hpcch.kernels.surroundings import Columns, lattice_of
from hpcch.lattice import Lattice
from hpcch.logistic import distance_of
from hpcch.measure.skin import skin_of
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab
from hpcch.substrates.profiles import WIDTH


class Region:
    """A phase on one rank's slab: where `sign` (2u − 1) is positive, on the surface of a sharp solid too.

    It begins as that of u = 0. A weighted `solid` has ghost planes.
    """

    def __init__(self, slab: Slab, sign: int = 1, on_floor: bool = False, solid: Array | None = None) -> None:
        self.slab = slab
        planes, across, layers = slab.shape
        lattice = lattice_of(slab)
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
        depths = aligned_zeros((planes + 2, across, layers + on_floor), np.uint16)
        inside, flipped, opened = aligned_zeros((3, planes + 2, across, -(-len(around_z) // WORD)), np.int64)
        if sign < 0:
            inside[:] = _as_words(np.ones(len(around_z), bool))
        rows, numbers = aligned_zeros(depths.shape[:2], bool), lattice.around(0, slab.planes, 1)
        skin = _bury(inside.shape, solid, lattice)
        bits = inside, flipped, opened, np.zeros(len(skin[-1]), bool)
        self.marks = Marks(*bits, depths, rows, numbers, around_x, around_y, around_z)
        self._profile = Profile(float(sign), float(on_floor * slab.spacing[2]), *skin, slab.periodic)
        self._counts, self._found = np.zeros(planes, np.int32), np.zeros((planes, 4, 5), np.int32)
        self._box = FlipBox(0, 0, 0, 0, 0)

    @property
    def extent(self) -> FlipBox:
        """It holds the phase, and the nodes that have just left it."""
        planes, rows, layers = self.slab.points
        return self._box if self._profile.sign > 0 else FlipBox(0, planes, 0, rows, layers)

    def follow(self, u: Columns, box: FlipBox, changed: Array, whole: bool) -> None:
        """Mark the nodes that have changed side. They lie in these columns of a box that only grows."""
        self._box = box
        mark_flips.for_each(len(self.marks.rows), u, self._profile, self.marks, box, changed, whole)

    def count_critical(self) -> int:
        """Find this rank's marked flips that change the topology."""
        find_critical.for_each(len(self._counts), self.marks, self._box, self._counts, self._found)
        return int(self._counts.sum()) if np.count_nonzero(self._counts) else 0

    def critical(self) -> Array:
        """Those flips, as rows of x, y and z in the whole box, whether it joined, its pieces and its gaps."""
        if (most := self._counts.max()) > self._found.shape[1]:
            self._found = np.zeros((len(self._counts), 2 * most, 5), np.int32)
            self.count_critical()
        x, place = np.nonzero(np.arange(self._found.shape[1]) < self._counts[:, None])
        return np.column_stack([x + self.slab.planes.start, self._found[x, place]])

    def ways_to_surface(self, flips: Array) -> Array:
        """For rows of `critical`, in nodes. It is zero for all but those of a weighted solid's skin."""
        profile, ways = self._profile, np.zeros((len(flips), 3))
        for way, (x, y, z) in zip(ways, flips[:, :3] + (1 - self.slab.planes.start, 0, 0), strict=True):
            if len(profile.buried) and profile.buried[x, y, z // WORD] >> z % WORD & 1:
                part = slice(*profile.skin_starts[x : x + 2])
                way[:] = profile.skin_ways[part][(profile.skin_nodes[part] == (y, z)).all(axis=1)][0]
        return ways

    def packed(self) -> list[str]:
        """Collective. Each plane of the whole box as a short text."""
        layers = len(self.marks.around_z)

        # Most planes of a large box are like the one before.
        @lru_cache(1)
        def text(plane: bytes) -> str:
            nodes = _as_nodes(np.frombuffer(plane, np.int64).reshape(self.marks.inside.shape[1:]), layers)
            return b64encode(zlib.compress(np.packbits(nodes).tobytes(), 1)).decode()

        parts = self.slab.world.gather_all([text(plane.tobytes()) for plane in self.marks.inside[1:-1]])
        return [plane for part in parts for plane in part]

    def unpack(self, planes: list[str]) -> None:
        _, rows, layers = self.marks.depths.shape

        @lru_cache(1)
        def words(text: str) -> Array:
            bits = np.frombuffer(zlib.decompress(b64decode(text)), np.uint8)
            return _as_words(np.unpackbits(bits, count=rows * layers).reshape(rows, layers))

        for inside, number in zip(self.marks.inside, self.marks.planes, strict=True):
            stored = words(planes[number])
            np.copyto(inside, stored, where=inside != stored)


def _as_words(nodes: Array) -> Array:
    """Bits for the last axis."""
    *others, layers = nodes.shape
    bits = np.zeros((*others, -(-layers // WORD), 64), np.uint8)
    for word, first in enumerate(range(0, layers, WORD)):
        bits[..., word, : min(WORD, layers - first)] = nodes[..., first : first + WORD]
    return np.packbits(bits, bitorder="little").view("<i8").reshape(bits.shape[:-1])


def _as_nodes(words: Array, layers: int) -> Array:
    bits = np.unpackbits(words.astype("<i8").view(np.uint8), bitorder="little").reshape(*words.shape, 64)
    return bits[..., :WORD].reshape(*words.shape[:-1], -1)[..., :layers]


def _around(count: int, periodic: bool) -> Array:
    """A node next to a mirror flips together with its image, so the two count as one."""
    indices = np.arange(count)[:, None] + (-1, 0, 1)
    return indices % count if periodic else count - 1 - np.abs(count - 1 - np.abs(indices))


def _bury(shape: tuple[int, ...], solid: Array | None, lattice: Lattice) -> tuple[Array, Array, Array, Array]:
    """The nodes in a weighted solid and its skin, as a `Profile` holds them."""
    buried = aligned_zeros(shape, np.int64) if solid is not None else np.zeros((0, 0, 0), np.int64)
    starts = np.zeros(shape[0] + 1, np.int64)
    nodes, ways = [np.empty((0, 2), np.int32)], [np.empty((0, 3), np.float32)]
    if solid is not None:
        first = (len(solid) - len(buried)) // 2
        for x, plane in enumerate(buried, first):
            top = np.flatnonzero((solid[x] > 0.4).any(axis=0)).max(initial=0) + 2
            heights = distance_of(solid[x - 1 : x + 2, :, : None if lattice.periodic[2] else top], WIDTH)
            words = _as_words(heights[1] <= 0)
            plane[:, : words.shape[1]] = words
            found, way = skin_of(heights, lattice)
            nodes.append(found[:, 1:].astype(np.int32))
            ways.append(way.astype(np.float32))
            starts[x - first + 1] = starts[x - first] + len(found)
    return buried, starts, np.concatenate(nodes), np.concatenate(ways)
