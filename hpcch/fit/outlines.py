"""A film's outline from above, as a signed distance that is positive on the film."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree
from skimage.measure import find_contours

from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats
from hpcch.readers.runs.run import Run

# Each step of a run's contour is cut into so many, so that the nearest point is as near as the line.
_PIECES = 8


def contours(level: Floats, pitch: Floats) -> list[Floats]:
    """The lines (point, axis) along which `level` is zero."""
    return [line * pitch for line in find_contours(level, 0)]


class Silhouette(TopSurface):
    """In place of heights it has the distance from the outline. A moment blends those of two snapshots."""

    def __init__(self, run: Run, ages: Floats) -> None:
        super().__init__(run, ages)
        self.snapshot = cache(lambda index: self._distance(self._widest(self._depth(index))))
        above = self._top(self._depth(0)) - self._ground
        covered = above[self.snapshot(0) > 0]
        #: That of the film at the start.
        self.thickness = max(float(np.median(covered)) if len(covered) else 0.0, 4 * self._epsilon)

    def part_way(self, first: int, second: int, share: float) -> Floats:
        return np.asarray((1 - share) * self.snapshot(first) + share * self.snapshot(second))

    def _widest(self, depth: Floats) -> Floats:
        """The greatest depth in each column. Under an acute angle that is on the solid, between two nodes."""
        widest = np.where(self._free, depth, -np.inf).max(axis=2).astype(float)
        ground = (self._ground / self._epsilon - self._bottom) / self._lattice.step[2]
        first = np.ceil(ground).astype(int).clip(0, depth.shape[2] - 2)
        lower, upper = (
            np.take_along_axis(depth, first[..., None] + up, 2)[..., 0].astype(float) for up in (0, 1)
        )
        foot = lower + (lower - upper).clip(0, self._lattice.step[2]) * (first - ground).clip(0, 1)
        return np.where(self._ground > 0, np.maximum(widest, foot), widest).clip(-20)

    def _distance(self, level: Floats) -> Floats:
        padded, size = level, self.spacing * level.shape
        for axis, wraps in enumerate(self.periodic):
            padded = np.concatenate([padded, padded.take([0 if wraps else -1], axis)], axis)
        shares = np.arange(_PIECES)[:, None, None] / _PIECES
        lines = [line[:-1] + shares * np.diff(line, axis=0) for line in contours(padded, self.spacing)]
        if not lines:
            return np.asarray(np.sign(level) * size.max())
        points = np.concatenate([line.reshape(-1, 2) for line in lines])
        tree = KDTree(np.where(self.periodic, points % size, points), boxsize=size * self.periodic)
        nodes = np.moveaxis(np.indices(level.shape), 0, -1) * self.spacing
        return np.asarray(np.sign(level) * tree.query(nodes)[0])
