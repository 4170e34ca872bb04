"""The grid as measurements see it: lengths in ε, and always three axes.

A 2D field is one periodic layer, ε thick, between its two axes. So 2D and 3D share every measurement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcch.lattice import Lattice

Floats = NDArray[np.floating]
Integers = NDArray[np.integer]
# Pure phases sit a little off 0 and 1, so distances are trusted only to about 6ε.
_SATURATED = 0.995


def distance_from(lead: Floats) -> Floats:
    """Turn the lead u_i - u_j of one phase over another into the depth inside the first.

    Across a flat interface this is linear, so it interpolates far better than u does.
    """
    return 2 * np.arctanh(np.clip(lead, -_SATURATED, _SATURATED))


def located(indices: Floats, places: Sequence[Floats]) -> Floats:
    """The coordinates of fractional indices (point, axis), from those of each axis's nodes."""
    return np.column_stack([np.interp(indices[:, k], np.arange(len(p)), p) for k, p in enumerate(places)])


@dataclass(frozen=True)
class ScaledLattice(Lattice):
    # For each axis. Keeping every n-th node leaves the mirror walls where the fine grid had them.
    coarsening: tuple[int, ...] = (1, 1, 1)

    @cached_property
    def step(self) -> Floats:
        """The spacing, as an array."""
        return np.array(self.spacing)

    @cached_property
    def low(self) -> Floats:
        """The lower walls."""
        return np.where(self.periodic, 0.0, [self.wall(axis) for axis in range(3)]) / self.coarsening

    @property
    def size(self) -> Floats:
        return self.step * self.points

    def widths(self, axis: int) -> Floats:
        """The length that each node stands for."""
        widths = np.full(self.points[axis], self.step[axis])
        if not self.periodic[axis]:
            shortfall = self.step[axis] / 2 + self.low[axis]
            widths[0] -= shortfall
            widths[-1] += shortfall
        return widths

    def integral(self, field: Floats) -> float:
        x, y, z = (self.widths(axis) for axis in range(3))
        return float(x @ np.einsum("xyz,z->xy", field, z) @ y)

    def to_the_walls(self, axis: int) -> tuple[Integers, Floats]:
        """Node indices and coordinates that cover one axis from wall to wall."""
        nodes = np.arange(self.points[axis])
        places, low, size = nodes * self.step[axis], self.low[axis], self.size[axis]
        if self.periodic[axis]:
            return np.r_[nodes, 0], np.r_[places, size]
        return np.r_[0, nodes, nodes[-1]], np.r_[low, places, low + size]

    def into_box(self, points: Floats) -> Floats:
        """The images of points inside the box."""
        size = self.size
        place = (points - self.low) % np.where(self.periodic, size, 2 * size)
        return self.low + np.minimum(place, 2 * size - place)

    def neighbours(self, nodes: Integers, axis: int, shift: int) -> Integers:
        """Flat indices of the nodes `shift` further along an axis."""
        stride = int(np.prod(self.points[axis + 1 :]))
        along = nodes // stride % self.points[axis]
        return nodes + (self.fold(axis, along + shift) - along) * stride

    def stencil(self, points: Floats, cubic: bool = False) -> tuple[Integers, Floats]:
        """Flat indices and weights, each (node, point), that interpolate at points (point, 3)."""
        place = self.into_box(np.nan_to_num(points)) / self.step
        nodes, weights = np.zeros((1, len(points)), int), np.ones((1, len(points)))
        for axis in self.axes:
            below = np.floor(place[:, axis]).astype(int)
            t = place[:, axis] - below
            if cubic:
                a, b, c = t + 1, t - 1, t - 2
                shares = np.array([-t * b * c / 6, a * b * c / 2, -a * t * c / 2, a * t * b / 6])
            else:
                shares = np.array([1 - t, t])
            along = self.fold(axis, below + np.arange(len(shares))[:, None] - cubic)
            count = len(nodes) * len(shares)
            nodes = (nodes[:, None] * self.points[axis] + along).reshape(count, -1)
            weights = (weights[:, None] * shares).reshape(count, -1)
        return nodes, weights

    def sample(self, field: Floats, points: Floats) -> Floats:
        nodes, weights = self.stencil(points)
        return np.einsum("np,np->p", weights, field.ravel()[nodes])


@dataclass(frozen=True)
class Level:
    """The interface where `first` equals `second`, or ½ if there is no second. Positive inside `first`."""

    lattice: ScaledLattice
    first: Floats
    second: Floats | None = None

    def lead(self, planes: Integers | slice = slice(None)) -> Floats:
        first = self.first[planes]
        return 2 * first - 1 if self.second is None else first - self.second[planes]

    def at_nodes(self, nodes: Integers) -> Floats:
        first = self.first.ravel()[nodes]
        return distance_from(2 * first - 1 if self.second is None else first - self.second.ravel()[nodes])

    def __call__(self, points: Floats, cubic: bool = False) -> Floats:
        nodes, weights = self.lattice.stencil(points, cubic)
        return np.einsum("np,np->p", weights, self.at_nodes(nodes))

    def gradient(self, points: Floats, reach: float = 1.0) -> Floats:
        """Interpolated central differences, `reach` cells each way, which are smooth from cell to cell."""
        slopes = np.zeros_like(points)
        for axis in self.lattice.axes:
            shift = reach * np.eye(3)[axis] * self.lattice.step
            slopes[:, axis] = (self(points + shift) - self(points - shift)) / (2 * shift[axis])
        return slopes
