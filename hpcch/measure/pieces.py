"""The connected pieces of a phase, joined across periodic walls."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpcch.measure.junctions import sections
from hpcch.measure.labelled import (
    SLAB_NODES,
    centers_in_box,
    join_labels,
    moments_of,
    nearest_labels,
    walls_touched,
)
from hpcch.measure.lattice import Floats, Integers, Level, distance_from
from hpcch.measure.sizes import crossing, filling
from hpcch.measure.skin import skin_of
from hpcch.measure.state import State


@dataclass(frozen=True)
class Drop:
    """A connected piece of a phase. One that a mirror wall cuts is measured inside the box only.

    Attributes:
        volume: Inside its interfaces; in 2D, an area.
        center: Inside the box; NaN along an axis that the drop spans.
        height: Of its top above the solid below; with no solid there, from its bottom to its top. One that
            spans the box vertically has the box's height.
        spans: For each axis, whether it joins its own periodic image, like a film or an endless tube.
        mirrored: For each axis, whether it touches the lower and the upper mirror wall.
    """

    volume: float
    center: tuple[float, ...]
    height: float
    spans: tuple[bool, ...]
    mirrored: tuple[tuple[bool, bool], ...]


def drops(state: State, phase: str | None = None) -> list[Drop]:
    """The pieces of a phase (by default the first), the largest first."""
    phase = state._mobile_phase(phase)
    return labelled_drops(state, phase, filling(state, phase))[0]


def labelled_drops(state: State, name: str, share: Floats) -> tuple[list[Drop], Integers]:
    """The drops, and for each node the number of its drop, from 1; or 0."""
    lattice = state._lattice
    # Only where the phase holds the majority is it surely there; the rest of its region is attached later.
    held = (share > 0.5) & (state._fields[name] > 0.5)
    labels, count = ndimage.label(
        held | up_to_the_solid(state, name) if state._substrate.hides_liquid else held
    )
    roots, shifts, spans = join_labels(labels, count, lattice)
    labels *= held
    moments = moments_of(labels, roots, shifts, share, lattice)
    gains = np.zeros(count + 1)
    for cuts in sections(state):
        if name in cuts.phases:
            near = np.rint(lattice.into_box(cuts.anchors) / lattice.step).astype(int)
            owners = roots[nearest_labels(labels, near, lattice)[0]]
            gains += np.bincount(owners, cuts.volume_gains[name], count + 1)
    # A drop that joins its own image above has no top, and the shifts of its parts are accidental.
    heights = np.where(spans[:, 2], lattice.size[2], _heights(state, name, labels, roots, shifts))
    touches = walls_touched(labels, roots, lattice)

    # A speck on a sharp solid that holds no node has no size.
    present = np.zeros(count + 1, bool)
    present[labels] = True
    found = np.unique(roots[1:][present[1:]])
    found = found[np.argsort(-(moments[found, 0] + gains[found]), kind="stable")]
    centers = centers_in_box(moments[found, 1:] / moments[found, :1], lattice)
    centers = state._in_case_units(np.where(spans[found], np.nan, centers))
    result = [
        Drop(
            float(moments[root, 0] + gains[root]) * state.epsilon**state.dimension,
            tuple(center.tolist()),
            float(heights[root]) * state.epsilon,
            tuple(spans[root, lattice.axes].tolist()),
            tuple((low, high) for low, high in touches[root, lattice.axes].tolist()),
        )
        for root, center in zip(found, centers, strict=True)
    ]
    numbers = np.zeros(count + 1, np.min_scalar_type(len(found)))
    numbers[found] = np.arange(1, len(found) + 1)
    return result, numbers[roots][labels]


def up_to_the_solid(state: State, name: str) -> np.ndarray:
    """The nodes of a phase on a sharp substrate, with those of the solid's skin where it covers that."""
    lattice, field, solid = state._lattice, state._fields[name], state._fields["solid"]
    region = (field > 0.5) & (solid < 0.5)
    thickness = max(1, SLAB_NODES // solid[0].size)
    for start in range(0, len(solid), thickness):
        planes = lattice.around(0, range(start, min(start + thickness, len(solid))), 1)
        nodes, ways = skin_of(distance_from(1 - 2 * solid[planes]), lattice)
        nodes[:, 0] += start
        region[tuple(nodes.T)] = Level(lattice, field)((nodes + ways) * lattice.step) > 0
    return region


def _heights(state: State, name: str, labels: Integers, roots: Integers, shifts: Integers) -> Floats:
    lattice = state._lattice
    layers, step = lattice.points[2], lattice.step[2]
    ends, extremes = {}, {}
    for way in (1, -1):
        open_ended = (labels > 0) & (np.roll(labels, -way, 2) == 0)
        wall = -1 if way > 0 else 0
        if not lattice.periodic[2]:
            open_ended[..., wall] = labels[..., wall] > 0
        nodes = np.flatnonzero(open_ended)
        owners, beyond = labels.ravel()[nodes], lattice.neighbours(nodes, 2, way)
        # Where nodes were skipped, the end nodes are not half a step from the walls.
        to_wall = (way > 0) + way * lattice.low[2] / step
        reach = np.where(beyond == nodes, to_wall, crossing(state, name, nodes, beyond))
        places = (nodes % layers + way * reach + shifts[owners, 2] * layers) * step
        # Of equal values the last is kept, so the farthest end of each drop wins.
        order = np.argsort(way * places)
        ends[way], extremes[way] = np.full(len(roots), np.nan), np.zeros(len(roots), int)
        ends[way][roots[owners[order]]], extremes[way][roots[owners[order]]] = places[order], nodes[order]
    heights = ends[1] - ends[-1]
    if state._solid is not None:
        for root in np.flatnonzero(np.isfinite(heights)):
            column, top = divmod(extremes[1][root], layers)
            box = shifts[labels.ravel()[extremes[1][root]], 2]
            # The solid under a drop that crosses the top wall lies in the box before.
            lowest = -layers * (box != shifts[labels.ravel()[extremes[-1][root]], 2])
            solid = state._solid.reshape(-1, layers)[column, np.arange(lowest, top + 1)]
            if len(below := np.flatnonzero(solid[:-1] > 0.5)) and solid[-1] <= 0.5:
                depths = distance_from(2 * solid[below[-1] :][:2] - 1)
                surface = (lowest + below[-1] + depths[0] / (depths[0] - depths[1])) * step
                heights[root] = ends[1][root] - box * layers * step - surface
    return heights
