"""A phase's handles, and the cavities that it encloses, alone or together with a solid."""

import math
from dataclasses import dataclass

import numpy as np

from hpcch.measure.junctions import sections
from hpcch.measure.labelled import centers_in_box, moments_of, nearest_labels
from hpcch.measure.lattice import Floats, Integers
from hpcch.measure.pieces import up_to_the_solid
from hpcch.measure.sizes import crossing, filling
from hpcch.measure.state import State
from hpcch.measure.topology import Handles, Parts, Region, handles, rank


@dataclass(frozen=True)
class Void:
    """A cavity in a phase. One that a mirror wall cuts counts once.

    Attributes:
        phase: The phase that encloses it.
        volume: Of its part inside the box; in 2D, an area.
        diameter: Of a sphere or disc as large as the void with its mirror images; NaN if it is endless.
        center: Of its part inside the box; NaN along an axis that it spans.
        depth: Of its centre, below the outer surface over its top; NaN if no such surface lies above.
        cover: The same for its top, which is the thickness of its lid.
        spans: For each axis, whether it is endless, as a buried pipe is.
        mirrored: For each axis, whether it touches the lower and the upper mirror wall.
    """

    phase: str
    volume: float
    diameter: float
    center: tuple[float, ...]
    depth: float
    cover: float
    spans: tuple[bool, ...]
    mirrored: tuple[tuple[bool, bool], ...]


def genus(state: State, phase: str | None = None) -> int:
    """The number of handles of a phase (by default the first). One that a wall cuts counts once."""
    return handles_of(state, state._mobile_phase(phase)).genus


def handles_of(state: State, name: str) -> Handles:
    if (key := (handles_of, name)) not in state._cache:
        region = up_to_the_solid(state, name) if state._substrate.hides_liquid else state._fields[name] > 0.5
        state._cache[key] = handles(region, state._lattice.periodic)
    return state._cache[key]


def voids(state: State, phase: str | None = None) -> list[Void]:
    """The cavities that a phase (by default the first) encloses, the largest first."""
    if (key := (voids, name := state._mobile_phase(phase))) not in state._cache:
        state._cache[key] = _voids(state, name) if state._rivals(name) else []
    return list(state._cache[key])


def _voids(state: State, name: str) -> list[Void]:
    lattice, own = state._lattice, state._fields[name]
    gaps = np.zeros(lattice.points, bool)
    for rival in state._rivals(name):
        gaps |= state._fields[rival] >= own
    gaps &= own <= 0.5
    if state._solid is not None:
        gaps &= state._solid <= 0.5
    parts = Parts(gaps, lattice.periodic, through_corners=True)
    if len(parts.whole) == parts.spans[parts.whole][:, lattice.axes].any(axis=1).sum() <= 1:
        return []
    if state._substrate.hides_liquid:
        # A wedge of vapor may be too thin to hold a node, and still be open.
        parts = Parts(gaps | up_to_the_solid(state, "vapor"), lattice.periodic, through_corners=True)
    labels = parts.labels()
    labels *= gaps
    outside = _outside(state, parts, labels)
    found = np.flatnonzero(_lined(state, name, parts, labels) & ~outside)
    return _measured(state, name, parts, labels, found, outside) if len(found) else []


def _outside(state: State, parts: Parts, labels: Integers) -> Region:
    """The endless gaps, but for those that lie buried under one which covers the whole box."""
    axes = np.array(state._lattice.axes)
    tops, at_an_end = np.zeros(len(parts.roots), int), np.zeros(len(parts.roots), bool)
    for layer in range(labels.shape[2]):
        tops[parts.roots[labels[..., layer]]] = layer
    at_an_end[parts.roots[labels[..., [0, -1]]]] = True
    endless = parts.whole[parts.spans[parts.whole][:, axes].any(axis=1)]
    covering = endless[rank(parts.ways[np.ix_(endless, axes[:-1], axes[:-1])]) == len(axes) - 1]
    outside = np.zeros(len(parts.roots), bool)
    outside[endless] = at_an_end[endless] | (tops[endless] >= tops[covering].max(initial=0))
    return outside


def _lined(state: State, name: str, parts: Parts, labels: Integers) -> Region:
    """The gaps that border on the phase, and in which the other phases somewhere hold the majority."""
    lattice = state._lattice
    real, lined = np.zeros((2, len(parts.roots)), bool)
    real[labels[sum(state._fields[rival] for rival in state._rivals(name)) > 0.5]] = True
    inside = labels == 0
    if state._solid is not None:
        inside &= state._solid <= 0.5
    for axis in lattice.axes:
        for way in (1, -1):
            beside = lattice.fold(axis, np.arange(lattice.points[axis]) + way)
            lined[labels[inside.take(beside, axis)]] = True
    real, lined = (np.bincount(parts.roots, each, len(each)) > 0 for each in (real, lined))
    real[0] = False
    return real & lined


def _measured(
    state: State, name: str, parts: Parts, labels: Integers, found: Integers, outside: Region
) -> list[Void]:
    lattice, rivals, epsilon = state._lattice, state._rivals(name), state.epsilon
    share = filling(state, rivals[0])
    for rival in rivals[1:]:
        share += filling(state, rival)
    is_outside = outside[parts.roots][labels]
    # The outside is large, and its size is not needed.
    share[is_outside] = 0
    moments = moments_of(labels, parts.roots, parts.shifts, share, lattice)
    del share
    centers: Floats = moments[found, 1:] / np.maximum(moments[found, :1], 1e-300)
    for cuts in sections(state):
        near = np.rint(lattice.into_box(cuts.anchors) / lattice.step).astype(int)
        for rival in set(rivals) & set(cuts.phases):
            owners = parts.roots[nearest_labels(labels, near, lattice)[0]]
            moments[:, 0] += np.bincount(owners, cuts.volume_gains[rival], len(moments))
    volumes = moments[found, 0].clip(0) * epsilon**state.dimension
    spans, touches = parts.spans[found], parts.touches[found][:, lattice.axes]
    tops, covers = _tops_and_covers(state, rivals, parts, labels, found, is_outside)
    depths = covers + tops - centers[:, 2]
    whole = np.where(spans[:, lattice.axes].any(axis=1), np.nan, volumes * 2.0 ** touches.sum(axis=(1, 2)))
    diameters = (whole / (math.pi / 6 if state.dimension == 3 else math.pi / 4)) ** (1 / state.dimension)
    centers = centers_in_box(centers, lattice)
    centers = state._in_case_units(np.where(spans, np.nan, centers))
    return [
        Void(
            name,
            float(volumes[row]),
            float(diameters[row]),
            tuple(centers[row].tolist()),
            float(depths[row]) * epsilon,
            float(covers[row]) * epsilon,
            tuple(spans[row, lattice.axes].tolist()),
            tuple((low, high) for low, high in touches[row].tolist()),
        )
        for row in np.argsort(-volumes, kind="stable")
    ]


def _tops_and_covers(
    state: State, rivals: list[str], parts: Parts, labels: Integers, found: Integers, is_outside: Region
) -> tuple[Floats, Floats]:
    """In ε: each void's highest point, and the way straight up from there to the outside."""
    lattice = state._lattice
    layers, step = lattice.points[2], lattice.step[2]

    def ends(region: Region, way: int) -> tuple[Integers, Floats]:
        """The last nodes of a region's vertical lines, and the layers in which those end."""
        nodes = np.flatnonzero(region & ~region.take(lattice.fold(2, np.arange(layers) + way), 2))
        beyond = lattice.neighbours(nodes, 2, way)
        holder = np.argmax([state._fields[rival].ravel()[nodes] for rival in rivals], axis=0)
        reach = np.array([crossing(state, rival, nodes, beyond) for rival in rivals])
        return nodes, nodes % layers + way * reach[holder, np.arange(len(nodes))]

    ceilings, heights = ends((labels > 0) & ~is_outside, 1)
    floors, levels = ends(is_outside, -1)
    # The next floor in the same column. Through a periodic top, that may be the column's first.
    columns, ways = ceilings // layers, np.full(len(ceilings), np.nan)
    starts = [(columns * layers, layers)] * lattice.periodic[2] + [(ceilings, 0)]
    for start, lift in starts if len(floors) else ():
        following = np.searchsorted(floors, start).clip(max=len(floors) - 1)
        above = (floors[following] // layers == columns) & (floors[following] >= start)
        ways[above] = (levels[following] + lift - heights)[above]
    owners = labels.ravel()[ceilings]
    heights += parts.shifts[owners, 2] * layers
    # Of equal indices the last is kept, so the highest point of each void wins.
    order = np.argsort(heights, kind="stable")
    tops, covers = np.full((2, len(parts.roots)), np.nan)
    tops[parts.roots[owners[order]]], covers[parts.roots[owners[order]]] = heights[order], ways[order]
    # A void that goes on through the top wall has its top in the mirror.
    covers[parts.touches[:, 2, 1]] = np.nan
    return tops[found] * step, covers[found] * step
