"""Grains as the Voronoi cells of points."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from hpcch.shapes.grains.grain_map import CANDIDATES, GrainMap, Nearest
from hpcch.shapes.space import Space


class Voronoi(GrainMap):
    """The cell of point i has the label i + 1. Points without a height give columns."""

    def __init__(self, space: Space, points: NDArray[np.float64]) -> None:
        from scipy.spatial import KDTree

        self._space, self.greatest_label, axes = space, len(points), range(points.shape[1])
        shifts = product(*([0, -space.size[a], space.size[a]] if space.periodic[a] else [0] for a in axes))
        self._tree = KDTree(np.concatenate([points + shift for shift in shifts]))

    def nearest(self, planes: range, levels: NDArray[np.float64]) -> Nearest:
        space, tree = self._space, self._tree
        across = [
            space.nodes(0)[planes.start : planes.stop],
            *map(space.nodes, range(1, space.dimension - 1)),
        ]
        places = np.stack(np.meshgrid(*[*across, levels][: tree.m], indexing="ij"), axis=-1)
        distances, found = tree.query(places.reshape(-1, tree.m), list(range(1, min(CANDIDATES, tree.n) + 1)))
        labels, points = found % self.greatest_label + 1, tree.data[found]
        apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
        beyond = (distances[:, None] ** 2 - distances[:, :, None] ** 2) / np.maximum(2 * apart, space.slack)
        twins = labels[:, :, None] == labels[:, None]
        depths = np.where(twins, space.reach, beyond).min(axis=2)
        labels[np.tril(twins, -1).any(axis=2)] = 0
        shape = len(planes), space.points[1] if space.dimension == 3 else 1, -1, labels.shape[1]
        return Nearest(labels.astype(np.int32).reshape(shape), depths.astype(np.float32).reshape(shape))
