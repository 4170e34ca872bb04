"""Unions and differences of signed distances, with no trace of the faces that they hide.

The minimum of two distances is zero on a face that two shapes share. That would leave a sheet with
u = 1/2 under a pillar that stands on a ground, and over a pit that is cut flush with it. So where a
hidden face may be the nearest, the distance is measured again, to samples of the faces that remain.
Inside this module lengths are in units of ε.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hpcch.shapes.primitives import beyond, norm
from hpcch.shapes.space import Array, PlaneFunction, Space, Window, runs, snapped

# In spacings, and not round, so that no typed length falls on them:
# faces nearer than this are one shared face;
_SLIVER = 0.1037
# nodes nearer than this to a face give its samples;
_LAYER = 1.2137
# a sample stands for a disc of this radius;
_DISC = 0.75
# and a smaller gain than this is within the sampling's error, so the plain minimum is kept.
_NOISE = 0.15
# Fixed tiles of x planes make the result the same on any split.
_TILE_PLANES = 16
_MOST_TIES = 4


@dataclass(frozen=True)
class Part:
    distance: PlaneFunction
    subtract: bool
    # Its least and greatest x, if known. Planes that are out of reach of these skip it.
    extent: tuple[float, float] | None = None

    def planes_near(self, space: Space) -> np.ndarray:
        if self.extent is None:
            return np.ones(space.points[0], bool)
        return beyond(space, 0, space.nodes(0), *self.extent) < 1.4137 * space.reach


class Union:
    """The signed distance to parts that are added and subtracted in order."""

    def __init__(self, space: Space, parts: Sequence[Part]) -> None:
        self._space, self._parts = space, parts
        self._steps = snapped(np.array(space.spacing) / space.epsilon)
        self._step = float(self._steps.max())
        self._reach = float(snapped(space.reach / space.epsilon))
        self._limit = self._reach + self._step
        # Sampling sweeps ahead of the planes that are asked for.
        self._asked, self._sampled = Window(space, self._combine), Window(space, self._combine)
        self._near = [part.planes_near(space) for part in parts]
        # Kept, because a start is read twice: for its warnings and for the run. They are few.
        self._mended: dict[int, Array] = {}
        self._samples: dict[int, Array] = {}
        self._tile = lru_cache(1)(self._faces_around)

    def __call__(self, planes: range, wanted: np.ndarray | bool = True) -> Array:
        """Only the `wanted` nodes are measured again. They must be the same in every call."""
        padded, doubtful = self._asked(planes, 1).swapaxes(0, 1)
        distance = padded[1:-1].copy()
        doubtful = (doubtful[1:-1] > 0) & (np.abs(distance) < self._reach) & wanted
        for row, plane in enumerate(planes):
            if plane not in self._mended:
                self._mended[plane] = self._mend(plane, padded[row : row + 3], doubtful[row : row + 1])
            distance[row][doubtful[row]] = self._mended[plane]
        return distance * self._space.epsilon

    def _mend(self, plane: int, padded: Array, doubtful: np.ndarray) -> Array:
        """The distance at the doubtful nodes of one plane."""
        plain, nodes = padded[1:2][doubtful], np.argwhere(doubtful)
        if not plain.size:
            return plain
        # On a shared face, or in a sliver between two, the neighbours tell inside from outside.
        sliver = np.abs(plain) < _SLIVER * self._step
        side = plain.copy()
        side[sliver] = snapped(self._space.neighbours(padded, nodes[sliver])).sum(axis=(0, 1))
        nodes[:, 0] += plane
        measured = self._measure(plane // _TILE_PLANES, nodes)
        trust = np.clip((measured - np.abs(plain)) / (_NOISE * self._step) - 1, 0, 1)
        return plain + trust * (np.copysign(measured, side) - plain)

    def _combine(self, planes: range) -> Array:
        """The plain result, stacked with a 1 wherever its nearest face may be hidden."""
        space = self._space
        result = np.full(space.block(planes), np.inf)
        doubtful = np.zeros(result.shape, bool)
        for part, near in zip(self._parts, self._near, strict=True):
            for run in runs(np.flatnonzero(near[planes.start : planes.stop])):
                distance = part.distance(planes[run.start : run.stop]) / space.epsilon
                rows = slice(run.start, run.stop)
                # Subtracting is adding to the outside.
                sign = -1 if part.subtract else 1
                before = sign * result[rows]
                doubtful[rows] &= before - distance < _SLIVER * self._step
                doubtful[rows] |= before + distance < _SLIVER * self._step
                result[rows] = sign * np.minimum(before, distance)
        return np.stack([np.minimum(result, 3 * self._reach), doubtful], axis=1)

    def _sample(self, plane: int) -> Array:
        """Rows of (position, normal): the nearest surface points of those nodes whose distance is sure."""
        padded, doubtful = self._sampled(range(plane, plane + 1), 1).swapaxes(0, 1)
        sure = np.where(doubtful > 0, np.nan, snapped(padded))
        # Wide enough for a user's function that is steeper than a true distance.
        nodes = np.argwhere(np.abs(sure[1:2]) < self._reach)
        here = sure[1:2][tuple(nodes.T)]
        before, after = (self._space.neighbours(sure, nodes) - here) / self._steps[:, None]
        slopes = np.nan_to_num(np.fmin(after, -before) + np.fmax(after, -before)) / 2
        steepness = norm(list(slopes))
        kink = np.nan_to_num(np.abs(after + before)).max(axis=0)
        clear = (np.abs(here) < _LAYER * self._step * steepness) & (kink < 0.51 * steepness)
        normals = slopes[:, clear] / steepness[clear]
        nodes[:, 0] += plane
        feet = nodes[clear] * self._steps - (here[clear] / steepness[clear] * normals).T
        return np.hstack([feet, normals.T])

    def _measure(self, tile: int, nodes: np.ndarray) -> Array:
        """The distance from some nodes of one tile to the faces that remain."""
        dimension = self._space.dimension
        faces, tree = self._tile(range(tile * _TILE_PLANES, (tile + 1) * _TILE_PLANES))
        positions = nodes * self._steps
        apart, nearest = tree.query(positions, k=_MOST_TIES, distance_upper_bound=self._limit)
        # Equally near samples all count, so that a symmetric shape gives a symmetric field.
        tied = np.isfinite(apart) & (apart < apart[:, :1] + 1e-9)
        face = faces[nearest[tied]]
        height = ((positions[tied.nonzero()[0]] - face[:, :dimension]) * face[:, dimension:]).sum(axis=1)
        aside = np.sqrt(np.maximum(apart[tied] ** 2 - height**2, 0))
        apart[tied] = np.hypot(height, np.maximum(aside - _DISC * self._step, 0))
        return np.minimum(apart.min(axis=1), self._reach)

    def _faces_around(self, planes: range) -> tuple[Array, Any]:
        """The samples within reach of these planes, with their images beyond the walls, and their tree."""
        from scipy.spatial import KDTree

        space = self._space
        halo = math.ceil((self._limit + _LAYER * self._step) / self._steps[0])
        sources = space.around(0, planes, halo).tolist()
        self._samples = {index: self._samples[index] for index in sources if index in self._samples}
        rows = []
        for index, source in enumerate(sources, planes.start - halo):
            if source not in self._samples:
                self._samples[source] = self._sample(source)
            rows.append(self._image(self._samples[source], 0, index // space.points[0]))
        faces = np.concatenate(rows)
        for axis in range(1, space.dimension):
            faces = np.concatenate([self._image(faces, axis, turns) for turns in (-1, 0, 1)])
            half = space.points[axis] * self._steps[axis] / 2
            faces = faces[np.abs(faces[:, axis] - half) < half + self._limit]
        return faces, KDTree(faces[:, : space.dimension], leafsize=32, balanced_tree=False)

    def _image(self, faces: Array, axis: int, turns: int) -> Array:
        space, image = self._space, faces.copy()
        if not space.periodic[axis] and turns % 2:
            image[:, axis] = (space.points[axis] - 1) * self._steps[axis] - image[:, axis]
            image[:, space.dimension + axis] *= -1
        image[:, axis] += turns * space.points[axis] * self._steps[axis]
        return image
