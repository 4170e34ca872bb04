"""Triangles on the interface between two phases, and the lines on which it ends at a third."""

from collections.abc import Iterator

import numpy as np
from skimage.measure import marching_cubes

from hpcch.measure.lattice import Floats, Integers, Level, distance_from, located
from hpcch.measure.state import State
from hpcch.readers.meshes.triangles import normals_of

# Nodes handled at once, which bounds the memory.
_SLAB_NODES = 2_000_000
# Where two phases hold less than this together, the sign of their difference is noise.
_PRESENT = 0.2


def level_between(state: State, first: str, second: str) -> Level:
    """Across the two groups of phases this is the solid's surface, positive inside the solid."""
    if (first in state.solids) != (second in state.solids):
        assert state._solid is not None
        return Level(state._lattice, state._solid)
    return Level(state._lattice, state._fields[first], state._fields[second])


def bounds(state: State, name: str, but: str | None = None) -> list[tuple[Level, int]]:
    """The levels that enclose a phase, each with its sign inside it, `but` for that towards one other."""
    rivals = [(level_between(state, name, rival), 1) for rival in state._rivals(name) if rival != but]
    if state._solid is None or but not in (None, *state._rivals(name)):
        return rivals
    return [(Level(state._lattice, state._solid), 1 if name in state.solids else -1), *rivals]


def interface(state: State, first: str, second: str) -> tuple[float, Floats]:
    """Its area, and its rim (segment, end, 3)."""
    key = frozenset((first, second))
    if key not in state._cache:
        area = 0.0
        rims: list[Floats] = [np.empty((0, 2, 3))]
        for _, kept, rim in clipped(state, first, second):
            area += float(kept.sum())
            rims.append(rim)
        state._cache[key] = area, np.concatenate(rims)
    return state._cache[key]


def clipped(state: State, first: str, second: str) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Slab by slab: the level's triangles, the area of each in the interface, and the cuts through them."""
    present = state._fields[first], state._fields[second]
    limits = bounds(state, first, but=second)
    if second not in state._rivals(first):
        limits += bounds(state, second, but=first)
    for points, faces in _triangles(level_between(state, first, second), present):
        # It is positive where no third phase has a better claim to a point of the level.
        margin = np.min([np.full(len(points), 10.0), *(sign * each(points) for each, sign in limits)], axis=0)
        corners = points[faces]
        yield corners, *_clip(corners, margin[faces])


def _triangles(level: Level, phases: tuple[Floats, Floats]) -> Iterator[tuple[Floats, Integers]]:
    """Points and faces of the level, slab by slab, wherever the two phases are present."""
    lattice = level.lattice
    (planes, xs), (rows, ys), (layers, zs) = (lattice.to_the_walls(axis) for axis in range(3))
    thickness = max(2, _SLAB_NODES // (len(rows) * len(layers)))
    for start in range(0, len(planes) - 1, thickness):
        slab = planes[start : start + thickness + 1]
        lead = level.lead(slab)
        present = phases[0][slab] + phases[1][slab] > _PRESENT
        inside = lead > 0
        ahead, behind = ((side & present).take(rows, 1).take(layers, 2) for side in (inside, ~inside))
        crossed = _any_corner(ahead) & _any_corner(behind)
        if not crossed.any():
            continue
        occupied = [np.flatnonzero(crossed.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        box = tuple(slice(cells[0], cells[-1] + 2) for cells in occupied)
        depth = distance_from(lead[box[0]].take(rows[box[1]], 1).take(layers[box[2]], 2))
        # scikit-image looks a cell up in the mask by its last corner.
        mask = np.pad(crossed, (1, 0))[box]
        nodes, faces, _, _ = marching_cubes(np.where(depth > 0, depth, depth - 1e-6), 0.0, mask=mask)
        yield located(nodes, (xs[start:][box[0]], ys[box[1]], zs[box[2]])), faces


def _any_corner(nodes: np.ndarray) -> np.ndarray:
    nodes = nodes[1:] | nodes[:-1]
    nodes = nodes[:, 1:] | nodes[:, :-1]
    return nodes[:, :, 1:] | nodes[:, :, :-1]


def _clip(corners: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """The areas of triangles (face, corner, 3) where the margin is positive, and the cuts through them."""
    areas = np.linalg.norm(normals_of(corners), axis=1) / 2
    kept = margins > 0
    count = kept.sum(axis=1)
    cut = np.flatnonzero((count == 1) | (count == 2))
    tip_is_kept = count[cut] == 1
    # The tip is the corner that is alone on its side.
    tip = (kept[cut] == tip_is_kept[:, None]).argmax(axis=1)
    order = cut[:, None], (tip[:, None] + np.arange(3)) % 3
    corners, margins = corners[order], margins[order]
    reach = margins[:, :1] / (margins[:, :1] - margins[:, 1:])
    shares = np.where(tip_is_kept, reach.prod(axis=1), 1 - reach.prod(axis=1))
    cuts = corners[:, :1] + reach[..., None] * (corners[:, 1:] - corners[:, :1])
    areas[cut] *= shares
    return areas * (count > 0), cuts
