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
_PROBE = 0.1037  # not round, so that no typed length falls on it
_DISC = 0.75
_NOISE = 0.3


@dataclass(frozen=True)
class Part:
    distance: PlaneFunction
    subtract: bool


class Union:
    """The signed distance to parts that are added and subtracted in order."""

    def __init__(self, space: Space, parts: Sequence[Part]) -> None:
        self._space, self._parts = space, parts
        self._windows = [Window(space, part.distance) for part in parts]
        self._sampled = [Window(space, part.distance) for part in parts]
        self._step = max(space.spacing)
        self._faces: dict[int, Array] = {}

    def __call__(self, planes: range) -> Array:
        padded, doubtful = self._combine([window(planes, 1) for window in self._windows])
        distance = padded[1:-1].copy()
        doubtful = doubtful[1:-1] & (np.abs(distance) < self._space.reach)
        if doubtful.any():
            plain = distance[doubtful]
            nodes = np.argwhere(doubtful)
            # On a shared face, or in a sliver between two, the neighbours tell inside from outside.
            sliver = np.abs(plain) < _PROBE * self._step
            side = plain.copy()
            side[sliver] = self._around(padded, nodes[sliver])
            nodes[:, 0] += planes.start
            measured = self._measure(nodes * self._space.spacing, planes)
            trust = np.clip(2 * (measured - np.abs(plain)) / (_NOISE * self._step) - 1, 0, 1)
            distance[doubtful] = plain + trust * (np.copysign(measured, side) - plain)
        return distance

    def _combine(self, distances: list[Array]) -> tuple[Array, np.ndarray]:
        """The plain result, and where its nearest face may be hidden."""
        result = distances[0]
        doubtful = np.zeros(result.shape, bool)
        for part, distance in zip(self._parts[1:], distances[1:], strict=True):
            # Subtracting is adding to the outside.
            sign = -1 if part.subtract else 1
            doubtful |= sign * result + distance < _PROBE * self._step
            result = sign * np.minimum(sign * result, distance)
        return result, doubtful

    def _around(self, padded: Array, nodes: np.ndarray) -> Array:
        """The sum over each node's neighbours."""
        unit = np.eye(self._space.dimension)
        moves = np.concatenate([unit, -unit]) + unit[0]
        return np.sum([self._space.interpolate(padded, (nodes + move).T) for move in moves], axis=0)

    def _measure(self, nodes: Array, planes: range) -> Array:
        """The distance to the faces that remain, each sample standing for a small disc."""
        from scipy.spatial import KDTree

        space = self._space
        limit = space.reach + self._step
        faces = self._faces_around(planes, limit)
        points, normals = faces[:, : space.dimension], faces[:, space.dimension :]
        tree = KDTree(points, leafsize=32, balanced_tree=False)
        apart, nearest = tree.query(nodes, distance_upper_bound=limit)
        found = np.isfinite(apart)
        height = ((nodes[found] - points[nearest[found]]) * normals[nearest[found]]).sum(axis=1)
        aside = np.sqrt(np.maximum(apart[found] ** 2 - height**2, 0))
        apart[found] = np.hypot(height, np.maximum(aside - _DISC * self._step, 0))
        return np.minimum(apart, space.reach)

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
        blocks = [window(planes, 2) for window in self._sampled]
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
