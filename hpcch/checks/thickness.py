"""The thinnest place of a phase: the shortest chord that meets its surface squarely at both ends.

Films, tubes, drops and necks have such a chord. A wedge has none, however thin its tip.
On a sharp substrate a chord may also end on the solid. With one diffuse face it has a lower limit.
Inside this module lengths are in units of ε.

A run uses the twin in kernels/chords.py, which must follow any change.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcch.checks.underside import CLEARANCE
from hpcch.kernels.chord_limits import (
    ASIDE,
    DRY,
    LEAST_HEIGHT,
    LEAST_SLOPE,
    LOW,
    LOWEST_CAP,
    PARALLEL,
    SQUARE,
    STRIDES,
)
from hpcch.measure.events import place_text
from hpcch.shapes.primitives import norm
from hpcch.shapes.space import SLACK, Array, Space

#: Thinner than this, a film's two faces attract each other.
THINNEST_FILM = CLEARANCE - 0.1

#: A chord's length, the coordinates of its middle in the case's units, and 1 if it ends on a sharp solid.
ThinPlace = Sequence[float]


class SharpSolid(NamedTuple):
    #: The height of a floor in the case's units, or a block of the heights above any other solid.
    heights: float | np.ndarray
    #: The limits for chords that end on it.
    film: float
    cap: float
    #: At ε above the solid, a sound film is deeper than this. At the start, a cut edge may be as shallow.
    peeling: float = 1.75
    #: Whether the solid leaves a film alone. Only `film` then limits its valleys, humps and young rims.
    spares_films: bool = False


def halo_for(space: Space, limit: float) -> int:
    return math.ceil((limit + 4) * space.epsilon / space.spacing[0] - SLACK) + 2


class _Depth:
    """ln(u / (1 - u)), the depth below the surface, at positions (axis, point) in the box."""

    def __init__(self, space: Space, block: np.ndarray, first: int) -> None:
        self._space, self._block = space, block
        self.steps = np.array(space.spacing)[:, None] / space.epsilon
        self._origin = np.eye(space.dimension)[:, :1] * first

    def __call__(self, positions: Array) -> Array:
        return self._space.interpolate(self._block, positions / self.steps - self._origin)

    def gradient(self, positions: Array) -> Array:
        moves = np.diagflat(self.steps)[..., None]
        differences = [self(positions + move) - self(positions - move) for move in moves]
        return np.array(differences) / (2 * self.steps)

    def normal(self, positions: Array) -> Array:
        gradient = self.gradient(positions)
        return gradient / np.maximum(norm(list(gradient)), LEAST_SLOPE)

    def curvature(self, positions: Array, normals: Array) -> Array:
        """The sum of the principal curvatures, positive where the phase is convex."""
        middle = self(positions)

        def bend(move: Array) -> Array:
            return (self(positions + 2 * move) + self(positions - 2 * move) - 2 * middle) / 4

        return bend(normals) - sum(bend(move) for move in np.eye(len(positions))[..., None])


class _AboveFloor(_Depth):
    """A formula, since a floor may have no node below it. A periodic box has a ceiling too."""

    def __init__(self, space: Space, floor: float) -> None:
        super().__init__(space, np.empty(0), 0)
        self._floor = floor / space.epsilon
        self._ceiling = (space.wall(-1) + space.size[-1]) / space.epsilon if space.periodic[-1] else np.inf

    def __call__(self, positions: Array) -> Array:
        return np.minimum(positions[-1] - self._floor, self._ceiling - positions[-1])


def thin_text(place: ThinPlace, epsilon: float) -> str:
    thickness, *position, _ = place
    return f"{thickness * epsilon:.3g} ({thickness:.1f} ε) near {place_text(position)}"


def thin_places(
    space: Space,
    block: np.ndarray,
    planes: range,
    limit: float,
    solid: np.ndarray | None = None,
    sharp: SharpSolid | None = None,
) -> Array:
    """A `ThinPlace` for each chord below its limit that starts in these planes.

    `block` is the depth, with a halo. With the depth of a `solid`, pockets between it and a curved surface do
    not count: any drop on a rough solid has some.
    """
    halo = (len(block) - len(planes)) // 2
    height: _Depth | None = None
    if sharp and isinstance(sharp.heights, np.ndarray):
        height = _Depth(space, sharp.heights, planes.start - halo)
    elif sharp:
        height, space = _AboveFloor(space, float(sharp.heights)), space.without_vertical_wrap()
    depth = _Depth(space, block, planes.start - halo)

    def inside(positions: Array) -> Array:
        return np.minimum(depth(positions), height(positions)) if height else depth(positions)

    padded = block[halo - 1 : len(block) - halo + 1].astype(np.float32)
    near = np.abs(padded[1:-1]) <= (0.5 + SLACK) * depth.steps.max()
    if not near.any():
        return np.empty((0, 2 + space.dimension))
    slopes = space.epsilon * space.gradient(padded, np.argwhere(near))
    steepness = norm(list(slopes))
    clear = steepness > LEAST_SLOPE
    inward = slopes[:, clear] / steepness[clear]
    nodes = np.array(np.nonzero(near))[:, clear]
    nodes[0] += planes.start
    entry = nodes * depth.steps - (padded[1:-1][near] / np.maximum(steepness, 1))[clear] * inward
    if height:
        free = height(entry) > LEAST_HEIGHT
        entry, inward = entry[:, free], inward[:, free]

    # Nearly every chord is still deep inside after most of the limit, and cannot come out in time.
    for along, margin in ((0.8 * limit, 0.5), (0.5 * limit, -0.03)):
        shallow = inside(entry + along * inward) < limit - along + margin
        entry, inward = entry[:, shallow], inward[:, shallow]
    length = _chords(inside, entry, inward, limit)
    short = length < limit
    if height and sharp:
        # Most chords of a sound film end here, which spares their curvatures.
        ends = entry + np.where(short, length, 0) * inward
        short &= (height(ends) >= LEAST_HEIGHT) | (length < max(sharp.cap, sharp.film + 1))
    entry, inward, length = entry[:, short], inward[:, short], length[short]

    leaving = entry + length * inward
    slopes, bend = depth.gradient(leaving), depth.curvature(leaving, inward)
    grounded = np.zeros(len(length), bool)
    if height:
        grounded = height(leaving) < LEAST_HEIGHT
        slopes = np.where(grounded, height.gradient(leaving), slopes)
        bend = np.where(grounded, height.curvature(leaving, inward), bend)
    facing = -(slopes * inward).sum(axis=0) / np.maximum(norm(list(slopes)), LEAST_SLOPE)
    flatter, rounder = np.sort([depth.curvature(entry, inward) * length, bend * length], axis=0)
    # A low cap has a gentle top, as a film on a hill has. But that film's underside bends along with it.
    domed = (rounder > 0.4) | ((rounder > 0.1) & (flatter > -rounder / 2))
    cap = domed & (flatter < rounder / 2)
    thin = (facing > SQUARE) & ~(cap & (length > LOWEST_CAP))
    if height and sharp:
        # In a tight valley no node need lie where the surface is parallel.
        square = facing > np.where(cap | (flatter < -0.15), SQUARE, PARALLEL)
        # At a high angle a film peels off the solid while its upper face stands still.
        film = sharp.film + (not sharp.spares_films) * (depth(leaving - inward) < sharp.peeling)
        thin = np.where(grounded, square & (length < np.where(cap, sharp.cap, film)), thin)
        if sharp.spares_films:
            doubted = thin & ~(grounded & (length < film))
            thin[doubted] = ~_in_film(depth, height, (entry + leaving)[:, doubted] / 2)
    if solid is not None:
        within = _Depth(space, solid, planes.start - halo)
        ends = [grounded, np.False_] if sharp else [within(end) > -1 for end in (entry, leaving)]
        thin &= (ends[0] == ends[1]) | (np.maximum(rounder, -flatter) < 0.05)
    middles = (entry + leaving)[:, thin] / 2 / depth.steps
    indices = [space.fold(axis, np.round(x + 0.01).astype(np.intp)) for axis, x in enumerate(middles)]
    # Rounded, so that noise does not choose between equally thin places.
    return np.column_stack([np.round(length[thin], 1), np.transpose(indices) * space.spacing, grounded[thin]])


def _in_film(depth: _Depth, height: _Depth, places: Array) -> np.ndarray:
    """Whether each place lies low in a film, and not in a wire or drop, which has dry solid on both sides."""
    up, heights = height.normal(places), height(places)
    if len(places) == 2:
        tangents = [np.array([up[1], -up[0]])]
    else:
        first = np.cross(up, np.eye(3)[:, np.abs(up).argmin(axis=0)], axis=0)
        first /= np.maximum(norm(list(first)), SLACK)
        second = np.cross(up, first, axis=0)
        tangents = [math.cos(turn) * first + math.sin(turn) * second for turn in np.arange(4) * math.pi / 4]

    # Walk each way along the solid. On a hill, a straight line would leave the film through its top.
    way = np.hstack([side * tangent for side in (1, -1) for tangent in tangents])
    at = np.tile(places + (LEAST_HEIGHT - heights) * up, 2 * len(tangents))
    if isinstance(height, _AboveFloor):
        at += ASIDE * way
    else:
        for _ in range(STRIDES):
            at += ASIDE / STRIDES * way
            normal = height.normal(at)
            at += (LEAST_HEIGHT - height(at)).clip(-2, 2) * normal
            way -= (way * normal).sum(axis=0) * normal
    around = (depth(at) < DRY).reshape(2 * len(tangents), len(heights))
    opposite = np.roll(around, len(tangents), axis=0)
    # A film's corner has dry solid on two opposite sides too, but the film fans out behind it.
    behind = ~around & opposite
    return (heights < LOW) & (~(around & opposite).any(axis=0) | (behind & np.roll(behind, 1, 0)).any(axis=0))


def _chords(depth: Callable[[Array], Array], entry: Array, inward: Array, limit: float) -> Array:
    """How far each ray runs inside the phase; infinite if it has not left by the limit."""
    length = np.full(entry.shape[1], np.inf)
    before = depth(entry + 0.5 * inward)
    active = np.flatnonzero(before > 0)
    before = before[active]
    for along in np.arange(1.5, limit + 1):
        now = depth(entry[:, active] + along * inward[:, active])
        out = now <= 0
        length[active[out]] = along - now[out] / (now[out] - before[out])
        active, before = active[~out], now[~out]
    return length
