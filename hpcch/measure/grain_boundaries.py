"""The area of the boundary between each two grains, from labels on nodes.

The faces between cells of two grains form a staircase, which is up to √3 times too large. But the sum of
their vectors over a patch is that of the smooth boundary, so the lengths of those sums add up to its area.
"""

from itertools import product

import numpy as np

from hpcch.measure.branch import dot, unit
from hpcch.measure.interfaces import bounds
from hpcch.measure.lattice import Floats, Integers, Level, ScaledLattice
from hpcch.measure.state import State

# In cells, between the middles of patches, which overlap. Smaller ones see steps, and larger ones curvature.
_PATCH = 3
_CORNERS = np.array(list(product((0, 1), repeat=3)))
# In ε: a groove's flanks are read so far from the boundary, beyond the rounded root.
_FLANKS = np.array([2.0, 3.5, 5.0])
# In ε: no root is rounded by more.
_MOST_ROUNDING = 1.5
# A boundary goes straight on from the outermost nodes to the film's faces, with at most this slope.
_MOST_TILT = 3.0
_BATCH = 50_000


def boundaries(state: State, labels: Integers) -> tuple[Integers, Floats]:
    """From spread labels: the pairs (pair, 2) of grains that meet, and the area between them, in ε."""
    lattice = state._lattice
    ends, places, vectors = map(
        np.hstack, zip(*(_faces(labels, lattice, k) for k in lattice.axes), strict=True)
    )
    low, high = np.sort(labels.ravel()[ends], axis=0).astype(np.int64)
    codes, pair = np.unique(low * 2**32 + high, return_inverse=True)
    patches, shares = _Patches(pair, places), np.ones(len(pair))
    normals = patches.sums(vectors).T
    for start in range(0, len(pair), _BATCH):
        some = slice(start, start + _BATCH)
        points = places[:, some].T * lattice.step
        for level, sign in bounds(state, state._grained):
            across = None if level.first is state._solid else normals[patches.nearest[some]]
            shares[some] -= 1 - _inside(level, sign, ends[:, some], points, across)
    x, y, z = np.abs(patches.sums(vectors * shares.clip(0)))
    upright = np.hypot(x, y)
    if state.solids:
        # In a thin film it matters that a tilt shows only between two layers of the stored labels.
        inner = np.hypot(*patches.sums(vectors[:2] * shares.clip(0, _between_layers(state, ends))))
        z += (z / np.maximum(inner, 1e-12)).clip(0, _MOST_TILT) * (upright - inner).clip(0)
    areas = np.bincount(patches.pair, np.hypot(upright, z), len(codes)).astype(float)
    return np.column_stack(np.divmod(codes, 2**32)), areas


def _faces(labels: Integers, lattice: ScaledLattice, axis: int) -> tuple[Integers, Floats, Floats]:
    """Those across an axis, in columns: two nodes, the place in cells, and a vector to the greater label."""
    flat = labels.ravel()
    nodes = np.flatnonzero((labels != np.roll(labels, -1, axis)) & (labels > 0))
    beyond = lattice.neighbours(nodes, axis, 1)
    ends = np.array([nodes, beyond])[:, (flat[beyond] > 0) & (beyond != nodes)]
    places, way = np.array(np.unravel_index(ends[0], lattice.points)), np.eye(3)[:, [axis]]
    sizes = np.prod([lattice.widths(other)[places[other]] for other in range(3) if other != axis], axis=0)
    vectors = way * sizes * np.sign(flat[ends[1]] - flat[ends[0]])
    return ends, (places + way / 2).astype(np.float32), vectors.astype(np.float32)


class _Patches:
    """Each belongs to one pair of grains. A face is shared among the eight round it, by its nearness."""

    def __init__(self, pair: Integers, places: Floats) -> None:
        blocks, self._within = np.divmod(places / _PATCH, 1)
        indices = np.vstack([pair, blocks.astype(int)])
        shape = indices.max(axis=1, initial=0) + 2
        keys, self._block = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
        keys = np.ravel_multi_index(_CORNERS.T, shape[1:])[:, None] + keys
        keys, self._patch = np.unique(keys.ravel(), return_inverse=True)
        #: The pair of each patch, and the patch that is nearest to each face.
        self.pair = keys // shape[1:].prod()
        self.nearest = self._patch.reshape(8, -1)[(4, 2, 1) @ (self._within > 0.5), self._block]

    def sums(self, values: Floats) -> Floats:
        """From (value, face) to (value, patch)."""
        weights = (np.where(at[:, None], self._within, 1 - self._within).prod(axis=0) for at in _CORNERS)
        blocks = np.hstack([[np.bincount(self._block, each * row) for row in values] for each in weights])
        return np.array([np.bincount(self._patch, row) for row in blocks], float)


def _inside(level: Level, sign: int, ends: Integers, points: Floats, normals: Floats | None) -> Floats:
    """The share on one side of a level, of a cell round each face. With `normals`, the level has a groove."""
    lattice = level.lattice
    depths = sign * level.at_nodes(ends).mean(axis=0)
    near = np.flatnonzero(np.abs(depths - 0.5) < _MOST_ROUNDING + lattice.step.max())
    points, shares = points[near], (depths > 0).astype(float)
    slopes, depths = level.gradient(points), depths[near]
    if normals is not None:
        up = unit(slopes)
        along = unit(normals[near] - up * dot(normals[near], up)[:, None])
        flanks = [sign * (level(points + far * along) + level(points - far * along)) / 2 for far in _FLANKS]
        # A parabola through the flanks, at the boundary.
        depths = (np.linalg.inv(np.vander(_FLANKS))[-1] @ flanks).clip(depths - _MOST_ROUNDING, depths)
    shares[near] = 0.5 + depths / np.abs(slopes * lattice.step).max(axis=1, initial=1e-12)
    return shares.clip(0, 1)


def _between_layers(state: State, ends: Integers) -> Floats:
    """The share of each face that lies between two layers in which both its nodes have a stored label."""
    assert state._grains is not None
    held = [state._grains.ravel()[state._lattice.neighbours(ends, 2, way)].all(axis=0) for way in (0, -1, 1)]
    return held[0] * np.mean(held[1:], axis=0)
