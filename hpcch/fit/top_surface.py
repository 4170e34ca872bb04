"""The uppermost surface of a run, as a scan would see it, at its snapshots and between them."""

from copy import copy
from functools import cache, lru_cache

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

from hpcch.errors import InputError
from hpcch.fit.tip import Tip
from hpcch.measure.lattice import Floats, distance_from
from hpcch.measure.sizes import height_map
from hpcch.measure.state import State, least_stride, surrounding_phase
from hpcch.readers.runs.run import Run

# In ε. Up to here a profile tells the distance to its surface.
_NEAR = 3.0
_PARTS = 8
# A snapshot is passed over unless the next is this much older.
_LEAST_AGEING = 1.04


class TopSurface:
    """Heights indexed (x, y), in the case's unit. A 2D run has one node in y.

    A moment counts the chosen snapshots: 2.5 is the shape midway between the third and the fourth. It blends
    their distances to the free surface, so an edge travels, where blended heights would fade in and out.
    """

    def __init__(self, run: Run, ages: Floats) -> None:
        """`ages` are those of the run's snapshots."""
        if not len(ages) or ages[-1] <= 0:
            raise InputError(f"{run.folder} has no snapshot after its start yet. Let it run, or resume it")
        chosen, stride = _distinct(ages), least_stride(run)
        self.case, self.ages, self.last = run.case, ages[chosen], len(chosen) - 1
        self._state = lambda index: State.of(run, chosen[index], stride)
        state = self._state(0)
        self._lattice, self._epsilon, self._bottom = state._lattice, state.epsilon, state._origin[2]
        #: Along x and y: the nodes' spacing, the lower walls, and whether they are periodic.
        self.spacing = state.epsilon * state._lattice.step[:2]
        self.walls = state.epsilon * state._lattice.low[:2]
        self.periodic = state._lattice.periodic[:2]
        self._free = np.ones(self._lattice.points, bool) if state._solid is None else state._solid < 0.5
        self._ground = np.zeros(self._lattice.points[:2])
        for name in state.solids:
            self._ground = np.fmax(self._ground, height_map(state, name).reshape(self._ground.shape))
        self._depth = lru_cache(4)(self._read_depth)
        self.snapshot = cache(lambda index: self._top(self._depth(index)))
        # Evenly spaced shapes from one snapshot to another, both included.
        between = lru_cache(8)(self._blend)
        self._part = lambda first, second, part: between(first, second)[part]
        #: The blunt tip that traces the heights, if any, and the heights without it.
        self.tip: Tip | None = None
        self.bare = self

    def under(self, tip: Tip) -> "TopSurface":
        def trace(heights: Floats) -> Floats:
            return tip.traced(heights, self.spacing, self.periodic)

        seen, bare = copy(self), self.bare
        seen.tip = tip
        seen.snapshot = cache(lambda index: trace(bare.snapshot(index)))
        seen._part = lru_cache(8 * _PARTS)(lambda *which: trace(bare._part(*which)))
        return seen

    def uppermost(self, index: int) -> dict[str, np.ndarray]:
        """For each phase that moves, but for the surrounding one, where it forms a snapshot's top."""
        state = self._state(index)
        names = [name for name in state.mobile if name != surrounding_phase(self.case)]
        tops = [np.nan_to_num(height_map(state, name), nan=-np.inf) for name in names]
        highest = np.argmax([self._ground, *(top.reshape(self._ground.shape) for top in tops)], axis=0)
        return {name: highest == number for number, name in enumerate(names, 1)}

    def at(self, moment: float) -> Floats:
        first = min(int(moment), self.last - 1)
        return self.part_way(first, first + 1, moment - first)

    def part_way(self, first: int, second: int, share: float) -> Floats:
        part = min(int(share * _PARTS), _PARTS - 1)
        before, after = self._part(first, second, part), self._part(first, second, part + 1)
        return before + (share * _PARTS - part) * (after - before)

    def _read_depth(self, index: int) -> Floats:
        """Beneath the free surface, in ε. Half precision keeps several of them small."""
        state = self._state(index)
        room = sum(state._fields[name] for name in state.mobile)
        clear = state._fields[surrounding_phase(self.case)]
        return distance_from(1 - 2 * clear / np.maximum(room, 1e-3)).astype(np.float16)

    def _blend(self, first: int, second: int) -> list[Floats]:
        ends = self._depth(first), self._depth(second)
        swept = binary_dilation((ends[0] > 0) != (ends[1] > 0), np.ones((1, 1, 3), bool)) & self._free
        before, after = (self._deepened(depth, swept) for depth in ends)
        return [self._top(before + (part / _PARTS) * (after - before)) for part in range(_PARTS + 1)]

    def _deepened(self, depth: Floats, wanted: np.ndarray) -> Floats:
        """With true distances at the wanted nodes, where the profile has flattened out."""
        lattice, depth = self._lattice, depth.astype(np.float32)
        far = wanted & (np.abs(depth) > max(_NEAR, lattice.step.max()))
        points = self._crossings(depth)
        if far.any() and len(points):
            tree = KDTree(points, boxsize=lattice.size * lattice.periodic)
            depth[far] = np.sign(depth[far]) * tree.query(np.argwhere(far) * lattice.step)[0]
        return depth

    def _crossings(self, depth: Floats) -> Floats:
        """The points between neighbouring nodes at which the free surface lies."""
        inside, points = depth > 0, []
        for axis in self._lattice.axes:
            here, there = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            cut = (inside[here] != inside[there]) & self._free[here] & self._free[there]
            places = np.argwhere(cut).astype(float)
            places[:, axis] += depth[here][cut] / (depth[here][cut] - depth[there][cut])
            points.append(places * self._lattice.step)
        return np.concatenate(points)

    def _top(self, depth: Floats) -> Floats:
        inside = depth > 0
        tops = inside[..., :-1] & ~inside[..., 1:] & self._free[..., 1:]
        # Only a profile that runs on into the solid shows a surface just above it.
        tops &= self._free[..., :-1] | (depth[..., 1:] > -_NEAR)
        x, y = np.nonzero(tops.any(axis=2))
        z = tops.shape[2] - 1 - tops[..., ::-1].argmax(axis=2)[x, y]
        below, above = depth[x, y, z].astype(float), depth[x, y, z + 1].astype(float)
        levels = (z + below / (below - above)) * self._lattice.step[2] + self._bottom
        heights = self._ground.copy()
        heights[x, y] = np.maximum(heights[x, y], self._epsilon * levels)
        # Where the film fills the box to its top, no surface shows.
        full = inside[..., -1] & self._free[..., -1] & ~tops.any(axis=2)
        return np.where(full, self._epsilon * (self._lattice.size[2] + self._bottom), heights)


def _distinct(ages: Floats) -> list[int]:
    chosen = [len(ages) - 1]
    for index in range(len(ages) - 2, 0, -1):
        if 1e-9 * ages[-1] < ages[index] * _LEAST_AGEING <= ages[chosen[-1]]:
            chosen.append(index)
    return [0, *chosen[::-1]]
