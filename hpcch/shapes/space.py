"""The grid as shapes see it: coordinates, walls, and work in chunks of x planes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcch.case.schema import Case

Array = NDArray[np.float64]
# Maps a range of x planes within the grid to an array (len(planes), *points[1:]).
PlaneFunction = Callable[[range], Array]

# Distances are exact within this many ε of a surface. Farther out u is within 1e-7 of 0 or 1.
REACH = 16.0
# Lengths closer than this many ε count as equal, so that rounding never decides a branch.
SLACK = 1e-6
_CHUNK_POINTS = 2**17


@dataclass(frozen=True)
class Space:
    size: tuple[float, ...]
    points: tuple[int, ...]
    periodic: tuple[bool, ...]
    epsilon: float
    reach: float

    @classmethod
    def of(cls, case: Case) -> "Space":
        return cls(case.grid.size, case.grid.points, case.grid.periodic, case.epsilon, REACH * case.epsilon)

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / points for size, points in zip(self.size, self.points, strict=True))

    @property
    def slack(self) -> float:
        return SLACK * self.epsilon

    def wall(self, axis: int) -> float:
        """Where the lower wall lies. The upper one lies one size beyond it."""
        return -self.spacing[axis] / 2

    def without_vertical_wrap(self) -> "Space":
        return replace(self, periodic=(*self.periodic[:-1], False))

    def block(self, planes: range) -> tuple[int, ...]:
        return (len(planes), *self.points[1:])

    def nodes(self, axis: int) -> Array:
        return np.arange(self.points[axis], dtype=float) * self.spacing[axis]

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

    def fold(self, axis: int, indices: NDArray[np.intp]) -> NDArray[np.intp]:
        """The nodes that stand for indices beyond the walls."""
        count = self.points[axis]
        if self.periodic[axis]:
            return indices % count
        doubled = indices % (2 * count)
        return np.minimum(doubled, 2 * count - 1 - doubled)

    def around(self, axis: int, span: range, halo: int) -> NDArray[np.intp]:
        return self.fold(axis, np.arange(span.start - halo, span.stop + halo))

    def chunks(self, planes: range) -> Iterator[range]:
        count = max(1, _CHUNK_POINTS // math.prod(self.points[1:]))
        for first in range(planes.start, planes.stop, count):
            yield range(first, min(first + count, planes.stop))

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
            values = [
                low + weight * (high - low) for low, high in zip(values[::2], values[1::2], strict=True)
            ]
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


def runs(indices: NDArray[np.intp]) -> list[range]:
    """Rising indices as ranges."""
    pieces = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return [range(piece[0], piece[-1] + 1) for piece in pieces if piece.size]


def snapped(values: ArrayLike) -> Array:
    """Lengths in ε without their last bits, so that the unit of length cannot decide a tie."""
    return np.round(np.asarray(values) * 2.0**32) / 2.0**32


def profile(distance: Array, epsilon: float) -> Array:
    """u = 1 / (1 + exp(d / ε))."""
    # The cap keeps subnormal numbers, which are slow, out of the fields and of their squares.
    return 1 / (1 + np.exp(np.minimum(distance / epsilon, 40.0)))


def distance_of(values: Array, epsilon: float) -> Array:
    """The inverse of `profile`."""
    inside = np.clip(values, 1e-15, 1 - 1e-15)
    return epsilon * np.log((1 - inside) / inside)
