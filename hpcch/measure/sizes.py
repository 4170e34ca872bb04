"""Volumes, areas and heights of the sharp regions that the fields stand for.

The integral of u is not such a volume: for a sphere of radius R it is too large by the share π²ε²/R².
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcch.measure.branch import dot, unit
from hpcch.measure.interfaces import bounds, interface
from hpcch.measure.junctions import sections
from hpcch.measure.lattice import Floats, Level
from hpcch.measure.state import State
from hpcch.shapes.space import overlap

_BATCH = 200_000


def volumes(state: State) -> dict[str, float]:
    """The volume (in 2D, the area) inside each phase's interfaces."""
    return {name: volume(state, name, filling(state, name)) for name in state.names}


def areas(state: State) -> dict[tuple[str, str], float]:
    """The area (in 2D, the length) of the interface between each two phases, under either order of names."""
    found = {}
    for first, second in combinations(state.names, 2):
        pair = frozenset((first, second))
        gain = sum(float(cuts.area_gains[pair].sum()) for cuts in sections(state) if pair in cuts.area_gains)
        area = max(0.0, interface(state, first, second)[0] + gain) * state.epsilon ** (state.dimension - 1)
        found[first, second] = found[second, first] = area
    return found


def wetted_area(state: State, phase: str | None = None) -> float:
    """The area of solid that a phase (by default the first) wets."""
    between, phase = areas(state), state._mobile_phase(phase)
    return float(sum(between[phase, solid] for solid in state.solids))


def thickness_map(state: State, phase: str | None = None) -> NDArray[np.float64]:
    """How much of each vertical line of nodes lies in a phase (by default the first), indexed (x[, y])."""
    share = filling(state, state._mobile_phase(phase), vertical=True)
    return _as_map(state, share @ state._lattice.widths(2).astype(np.float32))


def height_map(state: State, phase: str | None = None) -> NDArray[np.float64]:
    """The height of a phase's uppermost surface above the floor of the box; NaN where it has none.

    It is what a profilometer would see. The phase may be a solid; by default it is the first that moves.
    """
    phase = state._phase(phase)
    lattice, share = state._lattice, filling(state, phase)
    inside = share > 0.5
    tops = inside[..., :-1] & ~inside[..., 1:]
    layers = tops.shape[2] - 1 - tops[..., ::-1].argmax(axis=2)
    nodes = np.arange(layers.size) * lattice.points[2] + layers.ravel()
    heights = (layers + crossing(state, phase, nodes, nodes + 1).reshape(layers.shape)) * lattice.step[2]
    return _as_map(state, np.where(tops.any(axis=2), heights + state._origin[2], np.nan))


def _as_map(state: State, heights: Floats) -> NDArray[np.float64]:
    return state.epsilon * np.asarray(heights[:, 0] if state.dimension == 2 else heights, np.float64)


def volume(state: State, name: str, share: Floats) -> float:
    gain = sum(cuts.volume_gains[name].sum() for cuts in sections(state) if name in cuts.phases)
    lattice = state._lattice
    amount = lattice.integral(share) + gain
    if name in state.solids and any(state._padding):
        amount = max(0.0, amount - sum(state._padding) * lattice.step[2] * lattice.size[:2].prod())
    return float(amount) * state.epsilon**state.dimension


def crossing(state: State, name: str, inner: np.ndarray, outer: np.ndarray) -> Floats:
    """The share of the way from nodes inside a phase to their neighbours outside at which the phase ends."""
    reach = np.ones(len(inner))
    for level, sign in bounds(state, name):
        here, there = sign * level.at_nodes(inner), sign * level.at_nodes(outer)
        ends = (there <= 0) & (here > there)
        reach[ends] = np.minimum(reach[ends], here[ends] / (here[ends] - there[ends]))
    return reach.clip(0, 1)


def filling(state: State, name: str, vertical: bool = False) -> Floats:
    """The share of each node's cell, or of the vertical line through it, that lies inside a phase."""
    lattice, levels = state._lattice, bounds(state, name)
    axes = (2,) if vertical else lattice.axes
    within, touched = np.ones(lattice.points, bool), np.ones(lattice.points, bool)
    borders = []
    for level, sign in levels:
        inside = (level.lead() > 0) == (sign > 0)
        border = np.zeros(lattice.points, bool)
        for axis in axes:
            # At a mirror wall this marks some nodes needlessly, which does no harm.
            change = inside != np.roll(inside, 1, axis)
            border |= change | np.roll(change, -1, axis)
        within &= inside & ~border
        touched &= inside | border
        borders.append(border)
    share = within.astype(np.float32)
    cut = np.flatnonzero(touched & ~within)
    for start in range(0, len(cut), _BATCH):
        nodes = cut[start : start + _BATCH]
        kept, facing = np.ones(len(nodes)), np.zeros((len(nodes), len(axes)))
        for (level, sign), border in zip(levels, borders, strict=True):
            near = np.flatnonzero(border.ravel()[nodes])
            part, normal = _cut_cells(level, sign, nodes[near], axes, state._substrate.hides_liquid)
            kept[near] = overlap(kept[near], part, dot(unit(facing[near]), normal))
            facing[near] += (1 - part)[:, None] * normal
        share.ravel()[nodes] = kept
    return share


def _cut_cells(
    level: Level, sign: int, nodes: np.ndarray, axes: tuple[int, ...], by_columns: bool
) -> tuple[Floats, Floats]:
    """The share of cells that lies on one side of a level, and the direction of that side.

    `by_columns` measures along the axis nearest to the normal, so that a plane's errors cancel.
    """
    lattice = level.lattice
    ahead, behind = (
        np.column_stack([level.at_nodes(lattice.neighbours(nodes, axis, shift)) for axis in axes])
        for shift in (1, -1)
    )
    per_cell = np.maximum(np.linalg.norm(ahead - behind, np.inf if by_columns else None, axis=1) / 2, 1e-12)
    return (0.5 + sign * level.at_nodes(nodes) / per_cell).clip(0, 1), sign * unit(ahead - behind)
