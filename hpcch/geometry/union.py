"""Unions and differences of signed distances, with no trace of the faces that they hide.

The minimum of two distances is zero on a face that two shapes share. That would leave a sheet with
u = 1/2 under a pillar that stands on a ground, and over a pit that is cut flush with it. So where a
hidden face may be the nearest, the distance is measured again, to samples of the faces that remain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcch.geometry.primitives import norm
from hpcch.geometry.space import SLACK, Array, PlaneFunction, Space, Window

# In spacings: how far to each side of a face to look, the radius of the disc that a sample stands for, and
# the error of the sampled distance, below which the plain minimum is kept.
_PROBE = 0.1
_DISC = 0.75
_NOISE = 0.3
_BATCH = 16384


@dataclass(frozen=True)
class Part:
    distance: PlaneFunction
    subtract: bool


class Union:
    """The signed distance to parts that are added and subtracted in order."""

    def __init__(self, space: Space, parts: Sequence[Part]) -> None:
        self._space, self._parts = space, parts
        self._windows = [Window(space, part.distance) for part in parts]
        self._step = max(space.spacing)
        self._faces: dict[int, Array] = {}

    def __call__(self, planes: range) -> Array:
        distance, doubtful = self._combine([part.distance(planes) for part in self._parts])
        doubtful &= np.abs(distance) < self._space.reach
        if doubtful.any():
            self._measure_again(distance, doubtful, planes)
        return distance

    def _combine(self, distances: list[Array]) -> tuple[Array, np.ndarray]:
        """The plain result, and where its nearest face may be hidden."""
        slack = self._space.slack
        result = distances[0]
        doubtful = np.zeros(result.shape, bool)
        for part, distance in zip(self._parts[1:], distances[1:], strict=True):
            # Subtracting is adding to the outside.
            sign = -1 if part.subtract else 1
            doubtful |= sign * result + distance < 3 * slack
            result = np.minimum(sign * result, distance)
            # A node on a shared face belongs to the part that came last.
            result = sign * np.where(np.abs(result) < slack, -1e-9 * slack, result)
        return result, doubtful

    def _measure_again(self, distance: Array, doubtful: np.ndarray, planes: range) -> None:
        from scipy.spatial import KDTree

        space = self._space
        limit = space.reach + self._step
        faces = self._faces_around(planes, limit)
        points, normals = faces[:, : space.dimension], faces[:, space.dimension :]
        tree = KDTree(points, leafsize=32, balanced_tree=False)
        indices = np.argwhere(doubtful)
        for begin in range(0, len(indices), _BATCH):
            batch = indices[begin : begin + _BATCH]
            where = tuple(batch.T)
            nodes = (batch + [planes.start, *[0] * (space.dimension - 1)]) * space.spacing
            measured = np.full(len(batch), space.reach)
            apart, nearest = tree.query(nodes, distance_upper_bound=limit)
            found = np.isfinite(apart)
            offset = nodes[found] - points[nearest[found]]
            height = np.abs((offset * normals[nearest[found]]).sum(axis=1))
            aside = np.sqrt(np.maximum(apart[found] ** 2 - height**2, 0))
            measured[found] = np.hypot(height, np.maximum(aside - _DISC * self._step, 0))
            plain = distance[where]
            gain = np.maximum(np.minimum(measured, space.reach) - np.abs(plain), 0)
            trust = np.clip(2 * gain / (_NOISE * self._step) - 1, 0, 1)
            distance[where] = plain + np.copysign(gain * trust, plain)

    def _faces_around(self, planes: range, limit: float) -> Array:
        """Samples (position, normal) within `limit` of these planes, with their images beyond the walls."""
        space = self._space
        halo = math.ceil(limit / space.spacing[0]) + 2
        sources = space.around(0, planes, halo).tolist()
        self._faces = {index: self._faces[index] for index in sources if index in self._faces}
        rows = []
        for index, source in enumerate(sources, planes.start - halo):
            if source not in self._faces:
                self._faces[source] = self._sample(source)
            rows.append(self._image(self._faces[source], 0, index // space.points[0]))
        faces = np.concatenate(rows)
        for axis in range(1, space.dimension):
            faces = np.concatenate([self._image(faces, axis, turns) for turns in (-1, 0, 1)])
            faces = faces[(faces[:, axis] > -limit) & (faces[:, axis] < space.size[axis] + limit)]
        return faces

    def _image(self, faces: Array, axis: int, turns: int) -> Array:
        space, image = self._space, faces.copy()
        if not space.periodic[axis] and turns % 2:
            image[:, axis] = 2 * space.wall(axis) + space.size[axis] - image[:, axis]
            image[:, space.dimension + axis] *= -1
        image[:, axis] += turns * space.size[axis]
        return image

    def _sample(self, plane: int) -> Array:
        """Project the nodes next to each part's face onto it, and keep those that border the result."""
        space, planes = self._space, range(plane, plane + 1)
        blocks = [window(planes, 2) for window in self._windows]
        spacing = np.array(space.spacing)
        samples = [np.empty((0, 2 * space.dimension))]
        for block in blocks:
            near = np.abs(block[2:3]) <= (0.5 + SLACK) * self._step
            if not near.any():
                continue
            slopes = np.array([slope[near] for slope in space.gradient(block[1:4])])
            steepness = norm(list(slopes))
            # On an edge the differences mix two faces.
            clear = steepness > 0.47
            normals = (slopes[:, clear] / steepness[clear]).T
            feet = np.argwhere(near)[clear] * spacing - block[2:3][near][clear, None] * normals
            sides = [self._inside(blocks, feet + side * _PROBE * self._step * normals) for side in (-1, 1)]
            feet[:, 0] += plane * spacing[0]
            samples.append(np.hstack([feet, normals])[sides[0] != sides[1]])
        return np.concatenate(samples)

    def _inside(self, blocks: list[Array], points: Array) -> np.ndarray:
        indices = points.T / np.array(self._space.spacing)[:, None]
        indices[0] += 2
        return self._combine([self._space.interpolate(block, indices) for block in blocks])[0] < 0
