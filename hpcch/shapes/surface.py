"""The true distance to a surface that is given by its heights.

A k-d tree of samples finds the nearest part of the surface, and Newton's method on a bicubic
interpolant then finds the nearest point. Inside this module lengths are in units of ε.
"""

import math
from functools import lru_cache, partial

import numpy as np

from hpcch.shapes.hermite import MARGIN, Bicubic
from hpcch.shapes.space import SLACK, Array, Space, runs, snapped

# Fixed tiles of x planes make the result the same on any split, and keep the trees small.
_TILE_PLANES = 32
_MOST_SAMPLES = 2_000_000
_BATCH = 16384
# In the outer part of the reach, the nearest sample gives u to 1e-7.
_UNREFINED = 3.1
_MOST_NEWTON_STEPS = 24
_NUDGE = np.array([[0.0031], [0.0017]])


class SurfaceDistance:
    """The signed distance to `heights`, which are given at the lateral nodes. It is negative below them.

    The surface continues round periodic lateral walls and is reflected in mirror walls. Beyond
    `space.reach` the result is a lower bound. Use as `SurfaceDistance(Space.of(case), heights)(planes)`.
    """

    def __init__(self, space: Space, heights: Array) -> None:
        self._space = space
        self._heights = np.asarray(heights, float).reshape(space.points[0], -1) / space.epsilon
        self._lowest, self._highest = float(self._heights.min()), float(self._heights.max())
        self._tile = lru_cache(1)(partial(_Tile, space, self._heights))
        # A thin band, and costly. It is kept because a start is read twice: for its warnings and for the run.
        self._known: dict[tuple[int, float], tuple[np.ndarray, Array]] = {}

    def __call__(self, planes: range, shift: float = 0.0) -> Array:
        """At the nodes of these planes, moved up by `shift`."""
        space = self._space
        reach = space.reach / space.epsilon
        levels = (space.nodes(-1) + shift) / space.epsilon
        above = levels - self._heights[planes.start : planes.stop, :, None]
        if self._lowest == self._highest:
            return space.epsilon * above.reshape(space.block(planes))
        bound = np.maximum(levels - self._highest, self._lowest - levels)
        distance = np.broadcast_to(np.maximum(bound, reach), above.shape).copy()
        if bound.min() < reach:
            for run in runs(np.array([plane for plane in planes if (plane, shift) not in self._known], int)):
                self._measure(run, shift, snapped(levels))
            for plane, values in zip(planes, distance, strict=True):
                near, exact = self._known[plane, shift]
                values.flat[near] = exact
        return space.epsilon * np.copysign(distance, above).reshape(space.block(planes))

    def _measure(self, planes: range, shift: float, levels: Array) -> None:
        for first in range(planes.start - planes.start % _TILE_PLANES, planes.stop, _TILE_PLANES):
            part = range(max(first, planes.start), min(first + _TILE_PLANES, planes.stop))
            rows, near, distance = self._tile(first).within_reach(part, levels)
            for row, plane in enumerate(part):
                self._known[plane, shift] = near[rows == row].astype(np.int32), distance[rows == row]


class _Tile:
    """The surface within reach of some x planes. A 2D grid is one row of a surface that is constant in y."""

    def __init__(self, space: Space, heights: Array, first: int) -> None:
        from scipy.ndimage import maximum_filter, minimum_filter
        from scipy.spatial import KDTree

        self.first = first
        self._reach = float(snapped(space.reach / space.epsilon))
        self._step = snapped(np.take(space.spacing, [0, space.dimension - 2]) / space.epsilon).tolist()
        # The nearest image of any point lies within one box length.
        self._halo = [
            min(math.ceil(self._reach / step - SLACK), count) + 2
            for step, count in zip(self._step, heights.shape, strict=True)
        ]
        planes = range(first, min(first + _TILE_PLANES, space.points[0]))
        rows = space.around(0, planes, self._halo[0] + MARGIN)
        if space.dimension == 3:
            columns = space.around(1, range(space.points[1]), self._halo[1] + MARGIN)
        else:
            self._halo[1] = 1
            columns = np.zeros(3 + 2 * MARGIN, np.intp)
        self._surface = Bicubic(snapped(heights[np.ix_(rows, columns)]))
        window = [2 * halo + 1 for halo in self._halo]
        # The surface may pass its nodes' heights a little, between them.
        self._floor = minimum_filter(self._surface.heights, window) - self._reach - 1
        self._ceiling = maximum_filter(self._surface.heights, window) + self._reach + 1
        self._samples = self._sample()
        x, y = self._samples
        cloud = np.column_stack([x * self._step[0], y * self._step[1], self._surface.height(x, y)])
        self._tree = KDTree(cloud, leafsize=32, balanced_tree=False)

    def _sample(self) -> Array:
        """Positions at most about ε apart along the surface, however steep it is."""
        heights = self._surface.heights
        rise_x, rise_y = np.abs(np.diff(heights, axis=0)), np.abs(np.diff(heights, axis=1))
        rises = np.maximum(rise_x[:, :-1], rise_x[:, 1:]), np.maximum(rise_y[:-1], rise_y[1:])
        parts = np.clip(np.ceil(np.array(rises).reshape(2, -1) - SLACK), 1, 256).astype(np.intp)
        while parts.prod(axis=0).sum() > _MOST_SAMPLES and parts.max() > 1:
            parts = (parts + 1) // 2
        counts = parts.prod(axis=0)
        cell = np.repeat(np.arange(counts.size), counts)
        within = np.arange(cell.size) - np.repeat(counts.cumsum() - counts, counts)
        corner = np.array(np.divmod(cell, heights.shape[1] - 1))
        return corner + np.array(np.divmod(within, parts[1, cell])) / parts[:, cell]

    def within_reach(self, planes: range, levels: Array) -> tuple[np.ndarray, np.ndarray, Array]:
        """For each node within reach: its row in `planes`, its flat index there, its unsigned distance."""
        row = planes.start - self.first + self._halo[0]
        own = np.s_[row : row + len(planes), self._halo[1] : -self._halo[1], None]
        i, j, k = np.nonzero((levels > self._floor[own]) & (levels < self._ceiling[own]))
        nodes = np.array([(i + row) * self._step[0], (j + self._halo[1]) * self._step[1], levels[k]])
        distance, sample = self._tree.query(nodes.T, distance_upper_bound=self._reach)
        close = np.flatnonzero(distance < self._reach - _UNREFINED)
        for begin in range(0, close.size, _BATCH):
            batch = close[begin : begin + _BATCH]
            distance[batch] = self._refine(nodes[:, batch], self._samples[:, sample[batch]])
        found = np.isfinite(distance)
        return i[found], (j * len(levels) + k)[found], distance[found]

    def _refine(self, nodes: Array, foot: Array) -> Array:
        """Damped Newton steps on the squared distance, from each node's nearest sample."""
        # Off any line of symmetry, where the steps would stall on a saddle.
        foot = foot + _NUDGE
        squared, move, gain = self._newton(nodes, foot)
        active = np.flatnonzero(gain > 1e-13 * squared)
        for _ in range(_MOST_NEWTON_STEPS):
            if not active.size:
                break
            trial = foot[:, active] + move[:, active]
            trial_squared, next_move, gain = self._newton(nodes[:, active], trial)
            better = trial_squared < squared[active]
            moved = active[better]
            move[:, active] *= 0.4
            foot[:, moved], move[:, moved] = trial[:, better], next_move[:, better]
            squared[moved] = trial_squared[better]
            active = active[~better | (gain > 1e-13 * trial_squared + 1e-26)]
        return np.sqrt(squared)

    def _newton(self, nodes: Array, foot: Array) -> tuple[Array, Array, Array]:
        """The squared distance to `foot`, the next move, and the gain that it promises."""
        a, b = self._step
        h, hx, hy, hxx, hxy, hyy = self._surface.derivatives(foot[0], foot[1])
        dx, dy, dz = a * foot[0] - nodes[0], b * foot[1] - nodes[1], h - nodes[2]
        gx, gy = a * dx + dz * hx, b * dy + dz * hy
        mxx, mxy, myy = a * a + hx * hx, hx * hy, b * b + hy * hy
        kxx, kxy, kyy = mxx + dz * hxx, mxy + dz * hxy, myy + dz * hyy
        # Beyond a centre of curvature the Hessian is indefinite: shift it so that the move still descends.
        least = (kxx + kyy) / 2 - np.sqrt(((kxx - kyy) / 2) ** 2 + kxy * kxy)
        shift = np.maximum(0.02 * min(a, b) ** 2 - least, 0)
        kxx, kyy = kxx + shift, kyy + shift
        move = np.array([kxy * gy - kyy * gx, kxy * gx - kxx * gy]) / (kxx * kyy - kxy * kxy)
        length = np.sqrt(mxx * move[0] ** 2 + 2 * mxy * move[0] * move[1] + myy * move[1] ** 2)
        move /= np.maximum(np.maximum(length, np.abs(move).max(axis=0)), 1)
        return dx * dx + dy * dy + dz * dz, move, -(gx * move[0] + gy * move[1])
