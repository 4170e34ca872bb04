"""The nodes of a grid and its walls, as the solver, the shapes and the measurements all see them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Lattice:
    """Node i of an axis lies at i * spacing. An axis that is not periodic ends in mirror walls."""

    points: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def axes(self) -> tuple[int, ...]:
        """Those along which a field can vary."""
        return tuple(axis for axis, count in enumerate(self.points) if count > 1)

    def with_three_axes(self, thickness: float) -> "Lattice":
        """A 2D grid becomes one periodic layer of this thickness, between its two axes."""
        if self.dimension == 3:
            return self
        (nx, nz), (dx, dz), (wraps_x, wraps_z) = self.points, self.spacing, self.periodic
        return Lattice((nx, 1, nz), (dx, thickness, dz), (wraps_x, True, wraps_z))

    def nodes(self, axis: int) -> NDArray[np.float64]:
        return np.arange(self.points[axis], dtype=float) * self.spacing[axis]

    def wall(self, axis: int) -> float:
        """Where the lower wall lies. The upper one lies one box length beyond it."""
        return -self.spacing[axis] / 2

    def fold(self, axis: int, indices: NDArray[np.integer]) -> NDArray[np.intp]:
        """The nodes that stand for indices beyond the walls."""
        count = self.points[axis]
        doubled = indices % (count if self.periodic[axis] else 2 * count)
        return np.minimum(doubled, 2 * count - 1 - doubled)

    def around(self, axis: int, span: range, halo: int) -> NDArray[np.intp]:
        """A span of nodes, with `halo` more at each end."""
        return self.fold(axis, np.arange(span.start - halo, span.stop + halo))
