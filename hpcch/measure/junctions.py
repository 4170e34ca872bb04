"""The lines on which three phases meet: where the sharp interfaces would meet, and at what angles."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcch.measure.branch import Branch, Planes, dot, follow, turned, unit
from hpcch.measure.interfaces import interface, level_between
from hpcch.measure.lattice import Floats, Level
from hpcch.measure.state import State

_MOST_SECTIONS = 1000
# Lengths in ε. Beyond this spacing the profile falls between the nodes, and no angle is measured.
COARSEST_SPACING = 2.51
_FARTHEST_SHIFT = 6.0
_WORST_MISS = 0.5
_CHORD = 3.0
_TIGHTEST_BEND = 1.0


@dataclass(frozen=True)
class Sections:
    """Cuts across the lines of three phases, a solid last. Gains turn diffuse sizes into sharp ones."""

    phases: tuple[str, str, str]
    points: Floats  # (section, 3); the diffuse junction where the fit failed
    lengths: Floats  # of line that each section stands for
    angles: Floats  # (section, phase), in degrees; NaN where the fit failed
    area_gains: dict[frozenset[str], Floats]  # per section
    volume_gains: dict[str, Floats]  # per section
    anchors: Floats  # (section, 3): the diffuse junction


def sections(state: State) -> list[Sections]:
    if "sections" not in state._cache:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            state._cache["sections"] = [_cut(state, *line) for line in _lines(state)]
    return state._cache["sections"]


def _lines(state: State) -> Iterator[tuple[tuple[str, str, str], Floats, Floats]]:
    """Each triple of phases that meets, with points on its lines and the vector of line each stands for."""
    lattice = state._lattice
    for first, second in combinations(state.mobile, 2):
        rim = interface(state, first, second)[1]
        along = rim[:, 1] - rim[:, 0]
        if state.dimension == 2:
            # Of the pieces of each line through the layer, keep the one that passes a fixed depth.
            rim = rim[(rim[:, 0, 1] < 0.4) != (rim[:, 1, 1] < 0.4)]
            along = np.tile([0.0, 1.0, 0.0], (len(rim), 1))
        if not len(rim):
            continue
        middles = rim.mean(axis=1)
        others = [name for name in state.names if name not in (first, second)]
        thirds = np.argmax([lattice.sample(state._fields[name], middles) for name in others], axis=0)
        for number, third in enumerate(others):
            # Three moving phases meet at the rims of three interfaces; the first pair speaks for them.
            mine = np.flatnonzero(thirds == number)
            if len(mine) and third not in state.mobile[: state.mobile.index(second)]:
                picked, vectors = _thinned(along[mine], whole=state.dimension == 2)
                if len(picked):
                    yield (first, second, third), middles[mine[picked]], vectors


def _thinned(vectors: Floats, whole: bool) -> tuple[np.ndarray, Floats]:
    """Pick segments evenly by length, about one per ε, and stretch them to the length of them all."""
    if whole and len(vectors) <= _MOST_SECTIONS:
        return np.arange(len(vectors)), vectors
    reach = np.cumsum(np.linalg.norm(vectors, axis=1))
    count = min(_MOST_SECTIONS, int(np.ceil(reach[-1])))
    picked = np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / max(count, 1))
    return picked, unit(vectors[picked]) * reach[-1] / max(count, 1)


def _settle(levels: tuple[Level, Level], points: Floats) -> tuple[Floats, Floats]:
    """The nearest points on both levels, and the direction of their common line."""
    for _ in range(2):
        slopes = np.stack([level.gradient(points) for level in levels], axis=1)
        inverse = np.linalg.pinv(slopes, rcond=1e-3)
        for _ in range(3):
            misses = np.stack([level(points) for level in levels], axis=1)
            points = points - dot(inverse, misses[:, None]).clip(-1, 1)
    return points, unit(np.cross(slopes[:, 0], slopes[:, 1]))


def _cut(state: State, phases: tuple[str, str, str], rim: Floats, vectors: Floats) -> Sections:
    first, second, third = phases
    on_solid = third in state.solids
    levels = level_between(state, first, second), level_between(state, first, third)
    points, tangents = _settle(levels, rim)
    ahead, behind = (_settle(levels, points + sign * _CHORD * tangents)[0] for sign in (1, -1))
    chords = ahead - behind
    tangents = unit(chords)
    across = unit(np.cross(tangents, levels[0].gradient(points)))
    planes = Planes(points, np.stack([across, np.cross(tangents, across)], axis=1))
    # A curved line sweeps more area on its outer side: by the factor 1 - bend · x at x in a section.
    bend = planes.flatten(4 * (ahead + behind - 2 * points) / dot(chords, chords)[:, None])
    bend *= state.dimension == 3
    # At a cusp, or round a hole that has only just opened, the chord shrinks to nothing and tells no bend.
    smooth = np.linalg.norm(bend, axis=1) < 1 / _TIGHTEST_BEND
    bend[~smooth] = 0
    lengths = np.abs(dot(vectors, tangents)) / (1 - dot(bend, planes.flatten(rim - points)).clip(-0.1, 0.1))

    pairs = [(first, second)] if on_solid else [(first, second), (second, third), (third, first)]
    branches, width = {}, state._substrate.bending_width
    for pair in pairs:
        others = [u for name, u in state._fields.items() if name not in pair]
        branches[pair] = follow(level_between(state, *pair), others, planes, width, state._faceted)
    if on_solid:
        corner, angles = _meet_solid(branches[first, second], levels[1], planes)
    else:
        corner, angles = _meet(list(branches.values()))
    good = np.isfinite(angles).all(axis=1) & (np.linalg.norm(corner, axis=1) < _FARTHEST_SHIFT)
    good &= smooth & (dot(bend, corner) < 1) & (state._lattice.step.max() <= COARSEST_SPACING)
    angles[~good], corner[~good] = np.nan, 0

    area_gains = {}
    volume_gains: dict[str, Floats] = {name: np.zeros(len(points)) for name in phases}
    for (left, right), branch in branches.items():
        area, volume = (np.where(good, gain, 0) * lengths for gain in _gains(branch, corner, bend))
        area_gains[frozenset((left, right))] = area
        volume_gains[left] += volume
        volume_gains[right] -= volume
    if on_solid:
        advance = -np.sign(levels[0](planes.lift(corner))) * np.linalg.norm(corner, axis=1)
        wetted = np.where(good, advance * (1 - dot(bend, corner) / 2), 0) * lengths
        area_gains |= {frozenset((first, third)): wetted, frozenset((second, third)): -wetted}
    lengths = lengths * np.where(good, 1 - dot(bend, corner), 1)
    sharp = state._lattice.into_box(planes.lift(corner))
    return Sections(phases, sharp, lengths, angles, area_gains, volume_gains, points)


def _meet_solid(branch: Branch, solid: Level, planes: Planes) -> tuple[Floats, Floats]:
    """Where the fitted interface meets the solid's surface, and the angles to that surface."""
    corner = np.zeros_like(branch.middle)
    for _ in range(8):
        corner = branch.project(corner)
        heading = -turned(branch.offset(corner)[1])
        depth = solid(planes.lift(corner), cubic=True)
        inwards = planes.flatten(solid.gradient(planes.lift(corner)))
        corner = corner - (depth / dot(inwards, heading)).clip(-2, 2)[:, None] * heading
    angle = np.degrees(np.arccos(dot(branch.side[:, None] * turned(heading), unit(inwards)).clip(-1, 1)))
    angle[~((np.abs(depth) < 0.01) & (dot(inwards, heading) < 0))] = np.nan
    return corner, np.column_stack([angle, 180 - angle, np.full_like(angle, 180)])


def _meet(branches: list[Branch]) -> tuple[Floats, Floats]:
    """The point nearest to three fitted interfaces, and the angle inside the first phase of each."""
    corner = np.zeros_like(branches[0].middle)
    for _ in range(6):
        parts = zip(*(branch.offset(corner) for branch in branches), strict=True)
        offsets, normals = (np.stack(part, axis=1) for part in parts)
        corner = corner - dot(np.linalg.pinv(np.nan_to_num(normals)), offsets[:, None]).clip(-2, 2)
    bearings = np.degrees(np.arctan2(normals[..., 1], normals[..., 0]))
    angles = (branches[0].side[:, None] * (np.roll(bearings, 1, axis=1) - bearings)) % 360
    consistent = (np.abs(offsets).max(axis=1) < _WORST_MISS) & (np.abs(angles.sum(axis=1) - 360) < 1)
    angles[~consistent] = np.nan
    return corner, angles


def _gains(branch: Branch, corner: Floats, bend: Floats) -> tuple[Floats, Floats]:
    """Area, and volume of the first phase, that the sharp branch gains on the diffuse one, per length."""
    chord = branch.trace[:, -1] - corner
    sharp = np.stack([corner, *(branch.project(corner + k / 8 * chord) for k in range(1, 9))], axis=1)

    def area(line: Floats) -> Floats:
        middles = (line[:, 1:] + line[:, :-1]) / 2
        return dot(np.linalg.norm(np.diff(line, axis=1), axis=2), 1 - dot(middles, bend[:, None]))

    loop = np.concatenate([sharp, branch.trace[:, ::-1]], axis=1)
    fan = dot(turned(loop[:, :-1]), loop[:, 1:]) / 2
    swept = dot(fan, 1 - dot((loop[:, :-1] + loop[:, 1:]) / 3, bend[:, None]))
    return area(sharp) - area(branch.trace), branch.side * swept
