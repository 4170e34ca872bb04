"""Grains as the Voronoi cells of points, which may have weights."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcch.shapes.grains.grain_map import (
    CANDIDATES,
    GrainMap,
    Nearest,
    diameters_of,
    on_three_axes,
    places_along,
)
from hpcch.shapes.space import Array, Space

_CHUNK_PLACES = 2**14
# The cells' sizes are counted at so many places for each, and at no fewer than so many in all.
_SAMPLES, _LEAST_SAMPLES = 40, 2**16


class Voronoi(GrainMap):
    """A place belongs to the point with the least distance² − weight. Point i has the label i + 1.

    Points without a height give columns. A mirror wall needs no images, as it only cuts the cells off.
    """

    def __init__(self, space: Space, points: Array, weights: Array | None = None) -> None:
        from scipy.spatial import KDTree

        self._space, self.greatest_label, self.axes = space, len(points), points.shape[1]
        self._periods = np.multiply(space.size, space.periodic)[: self.axes]
        # A weight is a distance along one more axis.
        lift = np.zeros(len(points)) if weights is None else np.sqrt(weights.max() - weights)
        lifted = np.column_stack([points, lift])
        for axis in np.flatnonzero(self._periods):
            # Twice, since a tiny negative number rounds up to the period.
            lifted[:, axis] = lifted[:, axis] % self._periods[axis] % self._periods[axis]
        # The tree wraps by itself, and so finds each point only once.
        self._tree = KDTree(lifted, boxsize=[*self._periods, 0] if self._periods.any() else None)

    def nearest(self, planes: range, levels: Array) -> Nearest:
        along = places_along(self._space, planes, levels)[: self.axes]
        places, count = _lifted_mesh(along), min(CANDIDATES, self.greatest_label)
        labels = np.zeros((len(places), CANDIDATES), np.int32)
        depths = np.full(labels.shape, -self._space.reach, np.float32)
        for first in range(0, len(places), _CHUNK_PLACES):
            chunk = slice(first, first + _CHUNK_PLACES)
            found = self._tree.query(places[chunk], list(range(1, count + 1)))[1]
            labels[chunk, :count], depths[chunk, :count] = found + 1, self._depths(places[chunk], found).T
        shape = *map(len, along), CANDIDATES
        return on_three_axes(Nearest(labels.reshape(shape), depths.reshape(shape)), self._space)

    def diameters(self) -> Array:
        space, sizes = self._space, self._space.size[: self.axes]
        step = (math.prod(sizes) / max(_SAMPLES * self.greatest_label, _LEAST_SAMPLES)) ** (1 / self.axes)
        counts = [math.ceil(size / step) for size in sizes]
        along = [space.wall(a) + (np.arange(n) + 0.5) * sizes[a] / n for a, n in enumerate(counts)]
        hits = np.bincount(self._tree.query(_lifted_mesh(along))[1])
        return diameters_of(hits[hits > 0] / hits.sum() * math.prod(sizes), self.axes)

    def _depths(self, places: Array, found: NDArray[np.intp]) -> Array:
        """Indexed (candidate, place): the least distance to the faces that it has with the others."""
        offsets = self._tree.data.T[:, found.T] - places.T[:, None]
        wrapping = np.flatnonzero(self._periods)
        for axis in wrapping:
            offsets[axis] -= self._periods[axis] * np.round(offsets[axis] / self._periods[axis])
        depths = self._within_faces(offsets, offsets)
        # Half a box from a point, its next image is as near, and has other faces.
        halfway = np.abs(offsets[wrapping]).max(1) > self._periods[wrapping, None] / 2 - self._space.reach / 2
        for count in range(1, len(wrapping) + 1):
            for chosen in map(list, combinations(range(len(wrapping)), count)):
                rows, axes = halfway[chosen].all(0), wrapping[chosen]
                own, images = offsets[..., rows], offsets[..., rows]
                images[axes] -= np.copysign(self._periods[axes, None, None], images[axes])
                depths[0, rows] = np.minimum(depths[0, rows], self._within_faces(own[:, :1], images)[0])
                depths[1:, rows] = np.maximum(depths[1:, rows], self._within_faces(images, own)[1:])
        return depths

    def _within_faces(self, own: Array, rivals: Array) -> Array:
        """Both are offsets from the places, indexed (axis, candidate, place)."""
        depths = np.full(own.shape[1:], self._space.reach)
        near, far = (own**2).sum(0), (rivals**2).sum(0)
        for one, other in np.ndindex(len(near), len(far)):
            if one != other:
                apart = np.sqrt(((own[:-1, one] - rivals[:-1, other]) ** 2).sum(0))
                beyond = (far[other] - near[one]) / np.maximum(2 * apart, self._space.slack)
                np.minimum(depths[one], beyond, out=depths[one])
        return depths


def _lifted_mesh(along: list[Array]) -> Array:
    return np.stack(np.meshgrid(*along, [0.0], indexing="ij"), axis=-1).reshape(-1, len(along) + 1)
