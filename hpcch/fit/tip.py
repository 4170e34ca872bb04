"""The heights that a blunt tip traces over a surface."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcch.measure.lattice import Floats

# The tip is tried at points about this many nodes apart, but on no more rings, nor points to a ring.
_FINENESS, _MOST_RINGS, _MOST_POINTS = 0.7, 16, 32


@dataclass(frozen=True)
class Tip:
    """A cone that ends in a ball. `half_angle` lies between its flank and its axis, in degrees."""

    radius: float
    half_angle: float

    def traced(self, heights: Floats, spacing: Floats, periodic: Sequence[bool]) -> Floats:
        """How low its apex gets over each node. The nodes are too far apart for a dilation on their grid."""
        rings = list(self._rings(float(np.ptp(heights)), float(spacing[0])))
        margins = np.where(np.array(heights.shape) > 1, np.ceil(rings[-1][0] / spacing).astype(int) + 1, 0)
        wide = heights.astype(np.float32)
        for axis, margin in enumerate(margins):
            widths = [(margin * (axis == each),) * 2 for each in range(2)]
            wide = np.pad(wide, widths, "wrap" if periodic[axis] else "symmetric")
        (nx, ny), touched = heights.shape, heights.astype(np.float32)
        for distance, rise in rings:
            count = min(4 * math.ceil(distance / spacing[0] / _FINENESS + 1), _MOST_POINTS) if ny > 1 else 2
            for angle in np.arange(count) * 2 * math.pi / count:
                line = _shifted(wide, margins[0] + distance * math.cos(angle) / spacing[0], nx)
                if ny > 1:
                    line = _shifted(line.T, margins[1] + distance * math.sin(angle) / spacing[1], ny).T
                np.maximum(touched, line - rise, out=touched)
        return touched.astype(float)

    def _rings(self, relief: float, spacing: float) -> Iterator[tuple[float, float]]:
        """Distances from the axis and heights above the apex, as far up as the surface can touch it."""
        flank = math.radians(self.half_angle)
        last = min(math.pi / 2 - flank, math.acos(max(1 - relief / max(self.radius, 1e-300), 0)))
        count = int(np.clip(self.radius * last / spacing / _FINENESS, 4, _MOST_RINGS))
        for angle in np.arange(1, count + 1) * last / count:
            distance, rise = self.radius * math.sin(angle), self.radius * (1 - math.cos(angle))
            yield distance, rise
        climb = max(relief - rise, 0)
        count = min(math.ceil(climb * math.tan(flank) / spacing / _FINENESS * 2), _MOST_RINGS)
        for share in np.arange(1, count + 1) / max(count, 1):
            yield distance + share * climb * math.tan(flank), float(rise + share * climb)


def _shifted(values: Floats, start: float, count: int) -> Floats:
    """`count` rows from a fractional one on."""
    first, share = int(start), float(start % 1)
    return (1 - share) * values[first : first + count] + share * values[first + 1 : first + 1 + count]
