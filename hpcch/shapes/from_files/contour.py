"""The signed distance to a surface that is known where it crosses the lines of the grid.

Meshes, voxels and snapshots all take this path. Only a crossing between an inside node and an outside node
counts, so faces that are buried in a body, or that meet across a periodic wall, leave no seam.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.shapes.from_files.resample import BLOCK_POINTS, Weights, along, sparse_weights
from hpcch.shapes.space import Array, PlaneFunction, Space

# In units of ε: the distance is measured at every node within EXACT of the surface, interpolated from every
# STRIDE-th node beyond, and constant from REACH on.
EXACT = 8
REACH = 20
STRIDE = 4


@dataclass(frozen=True)
class Cut:
    """Some x planes: their inside nodes, and the crossings on the edges that lead up to their nodes.

    `places` are in nodes. `normals` are directions in space, of any length and sign.
    """

    inside: NDArray[np.bool_]
    places: Array
    normals: Array


def cut_level(level: Callable[[Any], Array], space: Space) -> Callable[[range], Cut]:
    """Cut the surface level = 0 of a smooth function that is positive inside."""

    def cut(planes: range) -> Cut:
        # Differences at the far end of an edge need two nodes before the planes, and one after them.
        values = level(space.around(0, planes, 2)[:-1])
        for axis in range(1, space.dimension):
            values = values.take(space.around(axis, range(space.points[axis]), 2)[:-1], axis)
        core = (slice(2, -1),) * space.dimension
        inside = values > 0
        steps = np.eye(space.dimension, dtype=int)

        def at(nodes: NDArray[Any]) -> Array:
            return values[tuple(nodes.T)]

        def gradient(nodes: NDArray[Any]) -> Array:
            return np.stack([at(nodes + step) - at(nodes - step) for step in steps], 1) / space.spacing

        places, normals = [], []
        for axis, step in enumerate(steps):
            nodes = np.argwhere(inside[core] != np.roll(inside, 1, axis)[core]) + 2
            back = (at(nodes) / (at(nodes) - at(nodes - step)))[:, None]
            places.append(nodes - 2 + planes.start * steps[0] - back * step)
            normals.append((1 - back) * gradient(nodes) + back * gradient(nodes - step))
        return Cut(inside[core].copy(), np.concatenate(places), np.concatenate(normals))

    return cut


class _Crossings:
    """The distance to small discs that touch the surface at its crossings. Lengths are in units of ε."""

    def __init__(self, cuts: list[Cut], space: Space, reach: float) -> None:
        from scipy.spatial import KDTree

        self.reach = reach
        self.spacing = np.divide(space.spacing, space.epsilon)
        self.periods = self.spacing * space.points * space.periodic
        self.places = np.concatenate([cut.places for cut in cuts]) * self.spacing
        for column, period in zip(self.places.T, self.periods, strict=True):
            if period:
                column %= period
                column[column >= period] = 0
        normals = np.concatenate([cut.normals for cut in cuts])
        self.normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        self.tree = KDTree(self.places, 32, compact_nodes=True, balanced_tree=False, boxsize=self.periods)

    def distance(self, nodes: NDArray[Any]) -> Array:
        points = nodes * self.spacing
        result = np.full(len(points), self.reach)
        if len(self.places) and len(points):
            gap, nearest = map(np.asarray, self.tree.query(points, distance_upper_bound=self.reach + 1))
            found = np.isfinite(gap)
            offset = points[found] - self.places[nearest[found]]
            offset -= self.periods * np.rint(offset / np.where(self.periods, self.periods, np.inf))
            across = (offset * self.normals[nearest[found]]).sum(1)
            aside = np.sqrt(np.maximum(gap[found] ** 2 - across**2, 0))
            result[found] = np.hypot(across, np.maximum(aside - self.spacing.max() / 2, 0))
        return np.minimum(result, self.reach)


def signed_distance(cut: Callable[[range], Cut], space: Space, margin: float = 0.0) -> PlaneFunction:
    """Negative inside. `margin` widens the band of exact distances, for a coating of that thickness.

    The work is done in fixed slabs of planes, so that no split of the grid changes the result.
    """
    count, others = space.points[0], space.points[1:]
    exact, reach = (band + margin / space.epsilon for band in (EXACT, REACH))
    size = int(np.clip(BLOCK_POINTS // math.prod(others), STRIDE, 256))
    halo = min(math.ceil((reach + 1) * space.epsilon / space.spacing[0]) + 1, count)

    @lru_cache(maxsize=2 * (halo // size) + 6)
    def slab_cut(slab: int) -> Cut:
        return cut(range(slab * size, min((slab + 1) * size, count)))

    @lru_cache(maxsize=3)
    def slab_distance(slab: int) -> Array:
        near = np.arange(slab * size - halo, (slab + 1) * size + halo + 1)
        near = near % count if space.periodic[0] else near.clip(0, count - 1)
        crossings = _Crossings([slab_cut(int(other)) for other in np.unique(near // size)], space, reach)
        inside = slab_cut(slab).inside
        first = slab * size * np.eye(inside.ndim, dtype=int)[0]
        coarse, refine = zip(*map(_coarse_axis, inside.shape), strict=True)
        nodes = np.stack(np.meshgrid(*coarse, indexing="ij"), -1)
        distance = crossings.distance(nodes.reshape(-1, inside.ndim) + first).reshape(nodes.shape[:-1])
        for axis, weights in enumerate(refine):
            distance = along(weights, distance, axis)
        distance = np.ascontiguousarray(distance)
        close = np.flatnonzero(distance < exact)
        for part in np.array_split(close, len(close) // 2**16 + 1):
            nodes = np.stack(np.unravel_index(part, inside.shape), 1)
            distance.flat[part] = crossings.distance(nodes + first)
        return np.where(inside, -space.epsilon, space.epsilon) * distance

    return lambda planes: np.stack([slab_distance(plane // size)[plane % size] for plane in planes])


def _coarse_axis(count: int) -> tuple[NDArray[Any], Weights]:
    """Every STRIDE-th node and the last, and the weights that interpolate between them."""
    nodes = np.arange(count)
    coarse = np.union1d(nodes[::STRIDE], count - 1)
    below, rest = np.divmod(np.interp(nodes, coarse, np.arange(len(coarse))), 1)
    columns = np.minimum(below.astype(int)[:, None] + (0, 1), len(coarse) - 1)
    return coarse, sparse_weights(np.stack([1 - rest, rest], 1), columns, len(coarse))
