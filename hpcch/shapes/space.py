"""The grid as shapes see it: coordinates, walls, and work in chunks of x planes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcch.case.schema import Case
from hpcch.lattice import Lattice
from hpcch.readers.lengths import sides
from hpcch.substrates.choice import substrate_of
from hpcch.substrates.substrate import Substrate

Array = NDArray[np.float64]
# Maps a range of x planes within the grid to an array (len(planes), *points[1:]), the same on any split.
PlaneFunction = Callable[[range], Array]

# Distances are exact within this many ε of a surface. Farther out u is within 1e-7 of 0 or 1.
REACH = 16.0
# Lengths closer than this many ε count as equal, so that rounding never decides a branch.
SLACK = 1e-6
_CHUNK_POINTS = 2**17
# The planes of a body that the sweeps of two unions have in use at once.
_KEPT_PLANES = 64


@dataclass(frozen=True)
class Space(Lattice):
    """The case's grid, and all else that a shape must know of the case."""

    size: tuple[float, ...]
    epsilon: float
    reach: float
    unit: str | None = None
    # The thickest coating: distances must be right that far from a solid.
    coating: float = 0.0
    substrate: Substrate = Substrate()
    #: If it is abridged, the grid's nodes that it has along each axis. Each stands for all up to the next.
    #: `points` then counts these, while `size` and the coordinates stay those of the box.
    kept: tuple[NDArray[np.intp], ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, case: Case) -> "Space":
        grid, epsilon, unit = case.grid, case.epsilon, case.units.length
        shapes = [shape for _, listed in case.shapes.values() for shape in listed]
        coating = max((shape.thickness for shape in shapes if shape.shape == "coating"), default=0.0)
        box = grid.points, grid.spacing, grid.periodic, grid.size
        return cls(*box, epsilon, REACH * epsilon, unit, coating, substrate_of(case))

    @property
    def slack(self) -> float:
        return SLACK * self.epsilon

    def sides(self, lengths: Iterable[float]) -> str:
        """Such as "200 x 50 nm"."""
        return sides(lengths, self.unit)

    def lateral(self) -> "Space":
        """Without the last axis."""
        per_axis = ("points", "spacing", "periodic", "size")
        return replace(self, **{key: getattr(self, key)[:-1] for key in per_axis})

    def without_vertical_wrap(self) -> "Space":
        return replace(self, periodic=(*self.periodic[:-1], False))

    def abridged(self, kept: tuple[NDArray[np.intp], ...]) -> "Space":
        return replace(self, points=tuple(map(len, kept)), kept=kept)

    def closed_up(self) -> "Space":
        """The smaller box in which the kept nodes lie side by side."""
        left_out = np.round(np.divide(self.size, self.spacing)) - self.points
        return replace(self, size=tuple((self.size - left_out * self.spacing).tolist()), kept=())

    def nodes(self, axis: int) -> Array:
        return np.asarray(self.kept[axis], float) * self.spacing[axis] if self.kept else super().nodes(axis)

    def sources(self, axis: int) -> NDArray[np.intp]:
        """For each of the grid's nodes along an axis, the index of the kept one that stands for it."""
        count = round(self.size[axis] / self.spacing[axis])
        return np.searchsorted(self.kept[axis], np.arange(count), "right") - 1

    def standing_for(self, planes: range) -> range:
        """The kept planes that stand for these of the grid."""
        sources = self.sources(0)[planes.start : planes.stop]
        return range(sources[0], sources[-1] + 1) if planes else range(0)

    def spread(self, block: Array, axes: Iterable[int]) -> Array:
        """From the kept nodes to all of the grid's, along these axes."""
        for axis in axes:
            if len(sources := self.sources(axis)) > self.points[axis]:
                block = block.take(sources, axis)
        return block

    def block(self, planes: range) -> tuple[int, ...]:
        return (len(planes), *self.points[1:])

    def coordinates(self, planes: range) -> list[Array]:
        """One array for each axis; they broadcast to the block of these planes."""
        nodes = [self.nodes(axis) for axis in range(self.dimension)]
        return list(np.meshgrid(nodes[0][planes.start : planes.stop], *nodes[1:], indexing="ij", sparse=True))

    def offset(self, axis: int, coordinate: Array, origin: float) -> Array:
        """The coordinate, counted from the nearest periodic image of the origin."""
        offset = coordinate - origin
        if self.periodic[axis]:
            offset = offset - self.size[axis] * np.round(offset / self.size[axis])
        return offset

    def chunks(self, planes: range, most_points: int = _CHUNK_POINTS) -> Iterator[range]:
        count = max(1, most_points // math.prod(self.points[1:]))
        return (planes[first : first + count] for first in range(0, len(planes), count))

    def neighbours(self, padded: np.ndarray, nodes: NDArray[np.intp]) -> Array:
        """Values indexed (side, axis, node), for nodes of a block that has one more x plane at each end."""
        values = np.empty((2, *nodes.T.shape))
        for side, axis in np.ndindex(values.shape[:2]):
            index = nodes.T.copy()
            index[axis] += 2 * side - 1
            index[0] += 1
            if axis > 0:
                index[axis] = self.fold(axis, index[axis])
            values[side, axis] = padded[tuple(index)]
        return values

    def gradient(self, padded: np.ndarray, nodes: NDArray[np.intp]) -> Array:
        """Central differences, indexed (axis, node)."""
        before, after = self.neighbours(padded, nodes)
        return (after - before) / (2 * np.array(self.spacing)[:, None])

    def interpolate(self, block: np.ndarray, indices: Array) -> Array:
        """Multilinear, at fractional indices (axis, point) into a block whose halo covers them along x."""
        below = np.floor(indices).astype(np.intp)
        share = indices - below
        ends = [[np.clip(below[0] + side, 0, len(block) - 1) for side in (0, 1)]]
        ends += [[self.fold(axis, below[axis] + side) for side in (0, 1)] for axis in range(1, block.ndim)]
        values = [block[corner].astype(float) for corner in product(*ends)]
        for weight in share[::-1]:
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [low + weight * (high - low) for low, high in pairs]
        return values[0]


class Window:
    """A plane function read with halo planes. A sweep along x computes each plane once."""

    def __init__(self, space: Space, function: PlaneFunction) -> None:
        self._space, self._function = space, function
        self._planes: dict[int, Array] = {}

    def __call__(self, planes: range, halo: int = 0) -> Array:
        wanted = self._space.around(0, planes, halo).tolist()
        # Keep the neighbours too: callers alternate between halos of 0 and 1.
        useful = set(self._space.around(0, planes, halo + 1).tolist())
        self._planes = {index: plane for index, plane in self._planes.items() if index in useful}
        missing = np.array(sorted(set(wanted) - self._planes.keys()), int)
        for run in runs(missing):
            for chunk in self._space.chunks(run):
                self._planes.update(zip(chunk, self._function(chunk), strict=True))
        return np.stack([self._planes[index] for index in wanted])


def kept_planes(space: Space, function: PlaneFunction) -> PlaneFunction:
    """A plane function that several sweeps can read, a few planes apart, for the cost of one."""
    count = len(next(space.chunks(range(space.points[0]))))

    @lru_cache(math.ceil(_KEPT_PLANES / count) + 2)
    def chunk(index: int) -> Array:
        return function(range(index * count, min((index + 1) * count, space.points[0])))

    return lambda planes: np.stack([chunk(x // count)[x % count] for x in planes])


def runs(indices: NDArray[np.intp]) -> list[range]:
    """Rising indices as ranges."""
    pieces = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return [range(piece[0], piece[-1] + 1) for piece in pieces if piece.size]


def snapped(values: ArrayLike) -> Array:
    """Lengths in ε without their last bits, so that the unit of length cannot decide a tie."""
    return np.round(np.asarray(values) * 2.0**32) / 2.0**32


def overlap(first: np.ndarray, second: np.ndarray, alignment: np.ndarray) -> Array:
    """The share that lies in two regions, from theirs and the cosine between their normals.

    Faces that coincide give the minimum, faces that cross squarely the product, and opposite faces the sum
    less one. With weights linear in the cosine, a wedge of any angle keeps its geometric volume.
    """
    extreme = np.where(alignment > 0, np.minimum(first, second), np.maximum(first + second - 1, 0))
    return first * second + np.abs(alignment) * (extreme - first * second)
