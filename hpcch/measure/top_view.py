"""What a phase wets, and what it hides from above, as the maps of plan.py.

The solid bends the profiles near it. So the view from above is the union of two parts: the outline of all
that is clear of the solid, and the wetted area up to the extrapolated contact line.
"""

from collections.abc import Iterator

import numpy as np

from hpcch.measure.branch import unit
from hpcch.measure.interfaces import level_between
from hpcch.measure.junctions import Sections, sections
from hpcch.measure.lattice import Floats, Level, distance_from
from hpcch.measure.plan import (
    area_inside,
    base_of,
    distances_inside,
    peak,
    places_of,
    search_tree,
    shortest,
    without_specks,
)
from hpcch.measure.state import State

_SLAB_NODES = 500_000
# In ε: deeper than any profile tells, and the greatest height above the solid that its profile does.
_FAR, _HIGHEST = 8.0, 5.5
# In widths over which the solid bends an interface.
_CLEAR = 3.0
# The cosine of the angle between a face and the solid, up to which that face counts as steep.
_STEEP = 0.5
# In ε. Over this distance a contact line is rounded alike.
_ALIKE = 10.0


def coverage(state: State, phase: str | None = None) -> float:
    """The share of the box's base that a phase (by default the first) covers as seen from above."""
    base = base_of(state)
    area = area_inside(shadow(state, state._mobile_phase(phase)), base)
    return float(np.clip(round(area / base.size[:2].prod(), 12), 0, 1))


def shadow(state: State, phase: str) -> Floats:
    if ("shadow", phase) not in state._cache:
        depths = np.concatenate([_deepest(state, *slab) for slab in _slabs(state, phase)])
        wetted = -_FAR if state._solid is None else footprint(state, phase)
        state._cache["shadow", phase] = np.maximum(depths, wetted, dtype=float)
    return state._cache["shadow", phase]


def footprint(state: State, phase: str) -> Floats:
    if ("footprint", phase) not in state._cache:
        base = base_of(state)
        depths = np.concatenate([_on_the_solid(*slab) for slab in _slabs(state, phase)]).astype(float)
        anchors, advances = _advances(state, phase)
        farthest = np.abs(advances).max(initial=0) + 3 * base.step[list(base.axes)].max()
        depths = distances_inside(depths, base, farthest)
        if len(anchors):
            near = np.flatnonzero(np.abs(depths) < farthest)
            moved, nearest = depths.copy(), search_tree(anchors, base).query(places_of(near, base)[:, :2])[1]
            moved.ravel()[near] += advances[nearest]
            depths = without_specks(moved, depths, base)
        state._cache["footprint", phase] = depths
    return state._cache["footprint", phase]


def _slabs(state: State, phase: str) -> Iterator[tuple[Floats, Floats]]:
    """A few x planes at a time: the lead of a phase over its rivals, and that of all over the solid."""
    u = state._fields[phase]
    thickness = max(1, _SLAB_NODES // u[0].size)
    for start in range(0, len(u), thickness):
        planes = slice(start, start + thickness)
        lead = np.ones_like(u[planes])
        for rival in state._rivals(phase):
            np.minimum(lead, level_between(state, phase, rival).lead(planes), out=lead)
        yield lead, np.ones_like(lead) if state._solid is None else 1 - 2 * state._solid[planes]


def _deepest(state: State, lead: Floats, room: Floats) -> Floats:
    """The greatest depth inside the phase that each vertical line reaches, clear of the solid."""
    lattice = state._lattice
    # Within a cell of a contact line, an overhang must not be mistaken for a face that leans back.
    clearance = min(max(_CLEAR * state._substrate.bending_width, *lattice.step[list(lattice.axes)]), _HIGHEST)
    clear = room > np.tanh(clearance / 2)
    layers = np.where(clear, lead, -1).argmax(axis=2)[..., None]
    around = (np.take_along_axis(lead, lattice.fold(2, layers + shift), 2) for shift in (-1, 0, 1))
    return np.where(np.take_along_axis(clear, layers, 2), peak(*map(distance_from, around)), -_FAR)


def _on_the_solid(lead: Floats, room: Floats) -> Floats:
    """The greatest depth inside the phase at which each vertical line meets the solid's surface."""
    x, y, z = np.nonzero((room[..., 1:] > 0) != (room[..., :-1] > 0))
    (low, high), (below, above) = (
        [distance_from(each[x, y, z + k]) for k in (0, 1)] for each in (room, lead)
    )
    depths = np.full((*lead.shape[:2], 1), -_FAR, lead.dtype)
    np.maximum.at(depths.ravel(), x * lead.shape[1] + y, below + (above - below) * low / (low - high))
    return depths


def _advances(state: State, phase: str) -> tuple[Floats, Floats]:
    """Points on the rounded contact line, and how far beyond each the sharp one lies as seen from above."""
    lattice = state._lattice
    lines = [cuts for cuts in sections(state) if phase in cuts.phases and cuts.phases[2] in state.solids]
    anchors = lattice.into_box(np.concatenate([np.empty((0, 3)), *(cuts.anchors for cuts in lines)]))
    advances = np.concatenate([np.empty(0), *(_advance(state, phase, cuts) for cuts in lines)])
    if (known := np.isfinite(advances)).any():
        tree = search_tree(anchors[known], base_of(state))
        nearest = tree.query(anchors[~known, :2], distance_upper_bound=_ALIKE)[1]
        advances[~known] = np.r_[advances[known], 0][nearest]
    return anchors, np.nan_to_num(advances)


def _advance(state: State, phase: str, cuts: Sections) -> Floats:
    """NaN where the face cannot be continued to the solid."""
    lattice, rival, solid = state._lattice, cuts.phases[1 - cuts.phases.index(phase)], cuts.phases[2]
    ways = shortest(cuts.points - lattice.into_box(cuts.anchors), lattice)
    fitted = np.sign(cuts.area_gains[frozenset((phase, solid))]) * np.linalg.norm(ways[:, :2], axis=1)
    upwards = -unit(level_between(state, phase, solid).gradient(cuts.anchors))
    straight = _to_a_steep_face(level_between(state, phase, rival), cuts.anchors, upwards)
    unfitted = straight * np.abs(upwards[:, 2]) if state._substrate.diffuse_face else np.nan
    return np.where(np.isfinite(cuts.angles[:, 0]), fitted, unfitted)


def _to_a_steep_face(face: Level, anchors: Floats, upwards: Floats) -> Floats:
    """The side of a new film is too short for a fitted curve, but it is straight, and can be continued."""
    low, high = (face(anchors + height * upwards) for height in (_CLEAR, _CLEAR + 1))
    cosine = low - high
    steep = np.abs(cosine) < _STEEP
    return np.where(steep, low + _CLEAR * cosine, np.nan) / np.sqrt(1 - (cosine * steep) ** 2)
