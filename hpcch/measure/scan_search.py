"""The shift at which a scan is most like a height map, out of all shifts, whatever its tilt and offset."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcch.measure.lattice import Floats
from hpcch.measure.tiling import Reach, Tiling

# The search's cells along the lesser of the scan and the box, and at most along both together.
_CELLS, _MOST_CELLS = {1: 512, 2: 64}, {1: 16384, 2: 640}
# Of the lesser of the scan and the run's reach, along each axis.
_LEAST_OVERLAP = 0.5


@dataclass(frozen=True)
class Pixels:
    """A scan's measured pixels: their places (axis, pixel), and their heights."""

    places: Floats
    heights: Floats


class ShiftSearch:
    """The sum of squared differences, less their best plane, is five correlations for all shifts at once."""

    def __init__(self, pixels: Pixels, tiling: Tiling, relief: float) -> None:
        self._corner = pixels.places.min(axis=1)
        sides = np.ptp(pixels.places, axis=1)
        rank = sum(reach.nodes > 1 for reach in tiling.axes)
        self._cell = np.array([_cell(r, side, rank) for r, side in zip(tiling.axes, sides, strict=True)])
        cells = np.rint((pixels.places.T - self._corner) / self._cell).astype(int).T
        self._shape = shape = tuple(cells.max(axis=1) + 1)
        flat = np.ravel_multi_index(tuple(cells), shape)
        counts, sums = (np.bincount(flat, each, math.prod(shape)) for each in (None, pixels.heights))
        self._weights = (counts / counts.max()).reshape(shape)
        root = np.sqrt(self._weights.ravel())
        plane = np.vstack([np.ones(len(root)), *np.indices(shape).reshape(2, -1)[:rank]])
        basis = np.linalg.qr((plane * root).T)[0].T
        level = sums / np.maximum(counts, 1) * root
        level -= basis.T @ (basis @ level)
        # Dust that is far taller than anything in the run must not attract it.
        level = level.clip(-1.5 * relief * root, 1.5 * relief * root)
        level -= basis.T @ (basis @ level)
        #: The scan's own sum of squares.
        self.total = float(level @ level)
        self._patterns = [(each * root).reshape(shape) for each in (level, *basis)]
        self._spectra: dict[tuple[int, ...], list[np.ndarray]] = {}

    def best(self, heights: Floats, tiling: Tiling) -> tuple[float, Floats]:
        """The least sum of squares, and the shift from the scan's coordinates to the box's that gives it."""
        lines = [_line(*each) for each in zip(tiling.axes, self._cell, self._shape, strict=True)]
        canvas = tiling.sample(heights - heights.mean(), np.array(np.meshgrid(*lines, indexing="ij")))
        size = tuple(fft.next_fast_len(count, real=True) for count in canvas.shape)
        if size not in self._spectra:
            self._spectra[size] = [fft.rfft2(each, size).conj() for each in (self._weights, *self._patterns)]
        weights, scan, *plane = self._spectra[size]
        spectrum = fft.rfft2(canvas, size)
        sums = fft.irfft2(fft.rfft2(canvas**2, size) * weights - 2 * spectrum * scan, size)
        for each in plane:
            sums -= fft.irfft2(spectrum * each, size) ** 2
        sums = sums[: len(lines[0]) - self._shape[0] + 1, : len(lines[1]) - self._shape[1] + 1]
        x, y = np.unravel_index(sums.argmin(), sums.shape)
        return self.total + float(sums[x, y]), np.array([lines[0][x], lines[1][y]]) - self._corner


def _cell(reach: Reach, side: float, rank: int) -> float:
    if reach.nodes == 1:
        return 4 * side + reach.spacing  # All scan lines are one to a 2D run.
    return max(
        reach.spacing, min(side, reach.length) / _CELLS[rank], (side + reach.period) / _MOST_CELLS[rank]
    )


def _line(reach: Reach, cell: float, count: int) -> Floats:
    """The places that the scan's cells take under any of the shifts."""
    if reach.nodes == 1:
        return np.zeros(1)
    side = cell * (count - 1)
    first, last = reach.wall - reach.period / 2, reach.wall + reach.period / 2
    if math.isfinite(reach.low):
        overlap = _LEAST_OVERLAP * min(side, reach.high - reach.low)
        first, last = reach.low + overlap - side, reach.high - overlap
    return first + cell * np.arange(math.ceil((last - first) / cell) + count)
