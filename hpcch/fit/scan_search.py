"""The shift at which a scan is most like a height map, out of all shifts, whatever its tilt and offset."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcch.fit.tiling import Reach, Tiling
from hpcch.measure.lattice import Floats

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
    """The sum of squared differences, less their best plane, is a few correlations for all shifts at once."""

    def __init__(self, pixels: Pixels, tiling: Tiling, relief: float, coarseness: float = 1) -> None:
        self._corner = pixels.places.min(axis=1)
        sides = np.ptp(pixels.places, axis=1)
        rank = sum(reach.nodes > 1 for reach in tiling.axes)
        axes = zip(tiling.axes, sides, strict=True)
        self._cell = np.array([_cell(reach, side, rank, coarseness) for reach, side in axes])
        cells = np.rint((pixels.places.T - self._corner) / self._cell).astype(int).T
        self._shape = shape = tuple(cells.max(axis=1) + 1)
        flat = np.ravel_multi_index(tuple(cells), shape)
        counts, sums = (np.bincount(flat, each, math.prod(shape)) for each in (None, pixels.heights))
        self._fullest = float(counts.max())
        self._weights = (counts / self._fullest).reshape(shape)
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
        squares, products, shifts = self._sums(heights, tiling)
        sums = squares - 2 * products
        best = np.unravel_index(sums.argmin(), sums.shape)
        return self.total + float(sums[best]), shifts[best]

    def best_at_any_gain(self, heights: Floats, tiling: Tiling) -> tuple[float, Floats, float]:
        """With the heights times any factor: the most that they explain of the pixels' sum of squares, the
        shift, and that factor."""
        squares, products, shifts = self._sums(heights, tiling)
        # A level part of the run must not be blown up until its rounding errors fit.
        gains = products / np.maximum(squares, 0.02 * squares.max() + 1e-300)
        best = np.unravel_index((gains * products).argmax(), gains.shape)
        return self._fullest * float(gains[best] * products[best]), shifts[best], float(gains[best])

    def _sums(self, heights: Floats, tiling: Tiling) -> tuple[Floats, Floats, Floats]:
        """For each shift: the levelled heights' sum of squares, their product with the scan, and itself."""
        lines = [_line(*each) for each in zip(tiling.axes, self._cell, self._shape, strict=True)]
        places = np.array(np.meshgrid(*lines, indexing="ij"))
        canvas = tiling.sample(heights - heights.mean(), places)
        size = tuple(fft.next_fast_len(count, real=True) for count in canvas.shape)
        if size not in self._spectra:
            self._spectra[size] = [fft.rfft2(each, size).conj() for each in (self._weights, *self._patterns)]
        weights, scan, *plane = self._spectra[size]
        spectrum = fft.rfft2(canvas, size)
        squares = fft.irfft2(fft.rfft2(canvas**2, size) * weights, size)
        for each in plane:
            squares -= fft.irfft2(spectrum * each, size) ** 2
        valid = np.s_[: len(lines[0]) - self._shape[0] + 1, : len(lines[1]) - self._shape[1] + 1]
        shifts = np.moveaxis(places, 0, -1)[valid] - self._corner
        return squares[valid], fft.irfft2(spectrum * scan, size)[valid], shifts


def _cell(reach: Reach, side: float, rank: int, coarseness: float) -> float:
    if reach.nodes == 1:
        return 4 * side + reach.spacing  # All scan lines are one to a 2D run.
    least = max(min(side, reach.length) / _CELLS[rank], (side + reach.period) / _MOST_CELLS[rank])
    return max(reach.spacing, coarseness * least)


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
