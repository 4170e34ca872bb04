"""Quick reasons why no thin chord can start at a node. They look at nearest nodes only, and leave margins."""

import math
from typing import NamedTuple

import numpy as np

from hpcch.kernels.chord_limits import LEAST_HEIGHT, LEAST_SLOPE
from hpcch.kernels.compiling import helper, outlined
from hpcch.kernels.depths import PhaseView, Vector, above_floor, dot, height_of, logit, moved, scaled, share
from hpcch.kernels.surroundings import column_of
from hpcch.parallel.arrays import Array

# A ray is probed from here on, and no point of it lies more than half a stride from a probe.
_FIRST_PROBE, _STRIDE = 3.3, 1.9
# For the errors of a ray's start and direction.
_SLACK = 0.3
# Sines of the angles by which a face near a probe, and a floor, may miss being square to a ray.
_ASKEW, _ASKEW_ON_FLOOR = 0.6, 0.26
# The tangent of the greatest angle between such a ray and the vertical.
_STEEP = 0.45


class Rules(NamedTuple):
    """The arguments of `thin_places`."""

    limit: float
    #: A chord starts at each node with no greater depth than this.
    near: float
    #: Whether pockets between a solid and a curved surface are left out.
    pockets: bool
    sharp: bool
    film: float
    cap: float
    peeling: float
    spares_films: bool


class Margins(NamedTuple):
    """What follows from those for the sieve."""

    #: No chord that ends on a sharp solid is thin unless it is shorter.
    grounded: float
    #: How far a point can be from its nearest node.
    rounding: float
    #: A probe has no face within half a stride if u is above this, and no sharp solid if that is below this.
    deep: float
    clear: float
    #: No chord from a node reaches a sharp solid in time if that is below this.
    high: float
    #: A probe is outside if u is below this.
    outside: float
    #: A ray that goes down steeply stays inside if u is above these, so many nodes straight below its own.
    below: Array


def margins_for(rules: Rules, steps: list[float], solid_width: float) -> Margins:
    rounding = math.hypot(*steps) / 2
    reach = rounding + _STRIDE / 2 + _SLACK
    grounded = max(rules.cap, rules.film + (not rules.spares_films)) * rules.sharp
    heights = reach + LEAST_HEIGHT, grounded + rules.near + _SLACK
    clear, high = (1 / (1 + math.exp(height / (solid_width or 1))) for height in heights)
    drops = steps[-1] * np.arange(math.ceil((rules.limit + rules.near) / steps[-1]) + 1)
    below = 1 / (1 + np.exp(-1.15 * np.hypot(_STEEP * (drops + rules.near), steps[-1] / 2)))
    deep, outside = 1 / (1 + math.exp(-reach)), 1 / (1 + math.exp(rounding + _SLACK))
    return Margins(grounded, rounding, deep, clear, high, outside, np.where(drops > 2.5, below, 0.0))


@helper
def tops_sound_film(
    fields: PhaseView, rules: Rules, margins: Margins, plane: int, y: int, layer: int
) -> bool:
    """The quickest test, which most nodes pass: the surface is gentle, with only the phase below it."""
    u, steps, rows, on_floor = fields.u, fields.steps, fields.points[1], fields.floor > -np.inf
    (own, before, _), (also_own, after, _) = column_of(u, plane - 1, y), column_of(u, plane + 1, y)
    aside, reach = u.layers if rows > 1 else 0, min(len(margins.below) - 1, layer)
    if not (own and also_own and (rows == 1 or 0 < y < rows - 1) and 0 < layer < u.layers - 1):
        return False
    # Layers that lie between the nodes are a little closer together.
    height = (layer + 0.5) * steps[2] * (1 - 1.5 / u.layers if len(fields.reading) else 1)
    if fields.complement or (on_floor and height - rules.near < margins.grounded):
        return False
    if not on_floor and reach < len(margins.below) - 1:
        return False
    node = column_of(u, plane, y)[1] + layer
    across = u.own[np.uintp(after + layer)] - u.own[np.uintp(before + layer)]
    along = u.own[np.uintp(node + aside)] - u.own[np.uintp(node - aside)]
    fall = u.own[np.uintp(node - 1)] - u.own[np.uintp(node + 1)]
    sound = (across / steps[0]) ** 2 + (along / steps[1]) ** 2 < fall * abs(fall) * (_STEEP / steps[2]) ** 2
    for drop in range(1, reach + 1 if sound else 0):
        sound &= u.own[np.uintp(node - drop)] > margins.below[np.uintp(drop)]
    if sound and fields.solid_width:
        return fields.solid.own[np.uintp(node)] < margins.high
    return sound


@helper
def _half_rise(low: float, high: float) -> float:
    """Half the difference between the depths of two values of u, to 2%."""
    rise, whole = high - low, high + low - 2 * high * low
    if abs(rise) < 0.8 * whole:
        return (
            rise * (15 * whole * whole - 4 * rise * rise) / (whole * (15 * whole * whole - 9 * rise * rise))
        )
    return (logit(high) - logit(low)) / 2


@helper
def _slopes(fields: PhaseView, of_solid: bool, x: int, y: int, z: int) -> Vector:
    return (
        _half_rise(share(fields, of_solid, x - 1, y, z), share(fields, of_solid, x + 1, y, z))
        / fields.steps[0],
        _half_rise(share(fields, of_solid, x, y - 1, z), share(fields, of_solid, x, y + 1, z))
        / fields.steps[1],
        _half_rise(share(fields, of_solid, x, y, z - 1), share(fields, of_solid, x, y, z + 1))
        / fields.steps[2],
    )


@helper
def _nearest(fields: PhaseView, position: Vector) -> tuple[int, int, int]:
    return (
        math.floor(position[0] * (1 / fields.steps[0]) + 0.5),
        math.floor(position[1] * (1 / fields.steps[1]) + 0.5),
        math.floor(position[2] * (1 / fields.steps[2]) + 0.5),
    )


@outlined
def _may_face(fields: PhaseView, of_solid: bool, node: tuple[int, int, int], inward: Vector) -> bool:
    """Whether the depth, or the height above the solid, may fall to zero squarely along a ray."""
    slopes = scaled(-fields.solid_width if of_solid else 1.0, _slopes(fields, of_solid, *node))
    along = dot(slopes, inward)
    return along < 0.5 and dot(slopes, slopes) - along * along < _ASKEW**2


@outlined
def _may_be_domed(fields: PhaseView, x: int, y: int, z: int, inward: Vector, length: float) -> bool:
    """Of a surface that is nearly level. A dome's curvature is at least 0.1 / `length`."""
    middle, bend = logit(share(fields, False, x, y, z)), 0.0
    for side in range(4):
        step = fields.steps[side // 2]
        nodes = max(math.floor(2 / step + 0.5), 1) * (1 if side % 2 else -1)
        beside = share(fields, False, x + nodes * (side < 2), y + nodes * (side >= 2), z)
        bend += (middle - logit(beside)) / (nodes * step) ** 2
    return bend * length + 0.5 * math.sqrt(max(1 - inward[2] ** 2, 0.0)) > 0.05


@outlined
def may_start_thin_chord(fields: PhaseView, rules: Rules, margins: Margins, x: int, y: int, z: int) -> bool:
    depth = 2 * _half_rise(0.5, share(fields, False, x, y, z))
    if abs(depth) > 1.03 * rules.near:
        return False
    node, on_floor = (x * fields.steps[0], y * fields.steps[1], z * fields.steps[2]), fields.floor > -np.inf
    # That of the chord's start, or less.
    height = np.inf
    if fields.solid_width:
        height = height_of(fields, share(fields, True, x, y, z)) - abs(depth)
        if height + 2 * abs(depth) < LEAST_HEIGHT - _SLACK:
            return False
    elif on_floor and z <= fields.first_free:
        return True
    slopes = _slopes(fields, False, x, y, z)
    steepness = math.sqrt(dot(slopes, slopes))
    if steepness < 0.9 * LEAST_SLOPE:
        return False
    inward = scaled(1 / steepness, slopes)
    entry, end = moved(node, -depth / max(steepness, 1.0), inward), rules.limit
    if on_floor:
        height = above_floor(fields, entry[2])
        ahead = entry[2] - fields.floor if inward[2] < 0 else fields.ceiling - entry[2]
        end = min(end, (ahead - LEAST_HEIGHT) / abs(inward[2]))
        if ahead < margins.grounded + LEAST_HEIGHT + _SLACK and inward[2] ** 2 > 1 - _ASKEW_ON_FLOOR**2:
            length = ahead / abs(inward[2])
            # The chord may end on a face just above the floor.
            i, j, k = _nearest(fields, moved(entry, length, inward))
            under = share(fields, False, i, j, k)
            if under < margins.deep and logit(under) < ahead - LEAST_HEIGHT - _SLACK:
                return True
            if length < margins.grounded + _SLACK and (
                rules.film or not rules.spares_films or _may_be_domed(fields, x, y, z, inward, length)
            ):
                return True
    low = fields.solid_width and height < margins.grounded + LEAST_HEIGHT + _SLACK
    first = along = min(_FIRST_PROBE, max(end, 0.0) + _STRIDE / 2)
    while along <= max(end + _STRIDE / 2, first):
        i, j, k = _nearest(fields, moved(entry, along, inward))
        u = share(fields, False, i, j, k)
        if u < margins.deep:
            if along == first and logit(u) < along - margins.rounding - _SLACK:
                return True
            if _may_face(fields, False, (i, j, k), inward):
                return True
        if fields.solid_width:
            solid = share(fields, True, i, j, k)
            may_end = low and (u < margins.deep or height < margins.grounded + _SLACK)
            may_end = may_end and solid > margins.clear and along < margins.grounded + _STRIDE / 2
            if may_end and _may_face(fields, True, (i, j, k), inward):
                return True
            if solid > 1 - margins.outside:
                return False
        if u < margins.outside:
            return False
        along += _STRIDE
    return False
