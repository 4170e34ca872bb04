"""The thin chords of a phase during a run: the compiled twin of `thin_places` in checks/thickness.py."""

import math
from typing import NamedTuple

import numpy as np

from hpcch.kernels.bits import WORD, lowest_bit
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
from hpcch.kernels.chord_sieve import Margins, Rules, may_start_thin_chord, tops_sound_film
from hpcch.kernels.compiling import Kernel, helper, outlined
from hpcch.kernels.depths import (
    DEPTH,
    HEIGHT,
    SOLID,
    PhaseView,
    Vector,
    at,
    curvature,
    dot,
    gradient,
    moved,
    scaled,
    unit,
)
from hpcch.kernels.lanes import WIDTH, bits_above, load, prefetch
from hpcch.kernels.surroundings import column_of, folded
from hpcch.parallel.arrays import Array

_ROWS_AHEAD = 6


class Search(NamedTuple):
    #: Chords may start in these of the slab's columns, and in so many of the solver's layers.
    columns: Array
    layers: int
    #: They start only where u in a layer is nearer to ½ than this.
    spread: float
    #: For each axis and node, its region. Chords whose middle lies in a `known` region are left out.
    regions: Array
    known: Array


@helper
def _normalised(slopes: Vector) -> Vector:
    return scaled(1 / max(math.sqrt(dot(slopes, slopes)), LEAST_SLOPE), slopes)


@helper
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _inside(fields: PhaseView, rules: Rules, position: Vector) -> float:
    depth = at(fields, DEPTH, position)
    return min(depth, at(fields, HEIGHT, position)) if rules.sharp else depth


@helper
def _length(fields: PhaseView, rules: Rules, entry: Vector, inward: Vector) -> float:
    """How far a ray runs inside the phase; infinite if it has not left by the limit."""
    along, before = 0.5, 0.0
    while along < rules.limit + 1:
        now = _inside(fields, rules, moved(entry, along, inward))
        if now <= 0:
            return along - now / (now - before) if before else np.inf
        along, before = along + 1, now
    return np.inf


@helper
def _within_halo(fields: PhaseView, x: int, position: Vector) -> Vector:
    """Of the chord's own plane, so that it is the same on any ranks."""
    step, reach = fields.steps[0], fields.u.halo - 3
    return min(max(position[0], (x - reach) * step), (x + reach) * step), position[1], position[2]


@outlined
def _in_film(fields: PhaseView, x: int, place: Vector) -> bool:
    up, height = _normalised(gradient(fields, HEIGHT, place)), at(fields, HEIGHT, place)
    if height >= LOW:
        return False
    count, first = 1, (up[2], 0.0, -up[0])
    if fields.points[1] > 1:
        least = min(abs(up[0]), abs(up[1]), abs(up[2]))
        count, first = 4, _cross(up, unit(0 if abs(up[0]) == least else 1 if abs(up[1]) == least else 2))
        first = scaled(1 / max(math.sqrt(dot(first, first)), 1e-6), first)
    dry = 0
    for turn in range(2 * count):
        angle = turn % count * math.pi / 4
        way = moved(scaled(math.cos(angle), first), math.sin(angle), _cross(up, first))
        way, end = scaled(1.0 if turn < count else -1.0, way), moved(place, LEAST_HEIGHT - height, up)
        for _ in range(STRIDES):
            end = _within_halo(fields, x, moved(end, ASIDE / STRIDES, way))
            if fields.solid_width:
                normal, rise = (
                    _normalised(gradient(fields, HEIGHT, end)),
                    LEAST_HEIGHT - at(fields, HEIGHT, end),
                )
                end = _within_halo(fields, x, moved(end, min(max(rise, -2.0), 2.0), normal))
                way = moved(way, -dot(way, normal), normal)
        dry |= (at(fields, DEPTH, end) < DRY) << turn
    opposite = (dry << count | dry >> count) & (1 << 2 * count) - 1
    behind = opposite & ~dry
    return not dry & opposite or behind & (behind << 1 | behind >> 2 * count - 1) != 0


@helper
def _is_thin(fields: PhaseView, rules: Rules, x: int, entry: Vector, inward: Vector, length: float) -> int:
    """0 if it is not, 1 if it is, and 2 if it also ends on a sharp solid."""
    leaving = moved(entry, length, inward)
    grounded = rules.sharp and at(fields, HEIGHT, leaving) < LEAST_HEIGHT
    if grounded and length >= max(rules.cap, rules.film + 1):
        return 0
    face = HEIGHT if grounded else DEPTH
    facing = -dot(_normalised(gradient(fields, face, leaving)), inward)
    if facing <= SQUARE:
        return 0
    bends = (
        curvature(fields, DEPTH, entry, inward) * length,
        curvature(fields, face, leaving, inward) * length,
    )
    flatter, rounder = min(bends), max(bends)
    cap = (rounder > 0.4 or (rounder > 0.1 and flatter > -rounder / 2)) and flatter < rounder / 2
    thin, film = not (cap and length > LOWEST_CAP), rules.film
    if grounded:
        film += not rules.spares_films and at(fields, DEPTH, moved(leaving, -1.0, inward)) < rules.peeling
        thin = (cap or flatter < -0.15 or facing > PARALLEL) and length < (rules.cap if cap else film)
    if thin and rules.spares_films and not (grounded and length < film):
        thin = not _in_film(fields, x, moved(entry, length / 2, inward))
    if thin and rules.pockets and max(rounder, -flatter) >= 0.05:
        thin = (
            not grounded
            if rules.sharp
            else (at(fields, SOLID, entry) > -1) == (at(fields, SOLID, leaving) > -1)
        )
    return thin * (1 + grounded)


@helper
def _middle_node(fields: PhaseView, middle: Vector, axis: int) -> int:
    return folded(round(middle[axis] / fields.steps[axis] + 0.01), fields.points[axis], fields.periodic[axis])


@outlined
def _note_chord(fields: PhaseView, rules: Rules, search: Search, x: int, y: int, z: int, row: Array) -> bool:
    """Fill the row if a thin chord starts at this node."""
    node = x * fields.steps[0], y * fields.steps[1], z * fields.steps[2]
    depth, slopes = at(fields, DEPTH, node), gradient(fields, DEPTH, node)
    steepness = math.sqrt(dot(slopes, slopes))
    if abs(depth) > rules.near or steepness <= LEAST_SLOPE:
        return False
    inward = scaled(1 / steepness, slopes)
    entry, limit = moved(node, -depth / max(steepness, 1.0), inward), rules.limit
    if rules.sharp and at(fields, HEIGHT, entry) <= LEAST_HEIGHT:
        return False
    length = _length(fields, rules, entry, inward)
    if length >= limit:
        return False
    middle = moved(entry, length / 2, inward)
    i, j, k = (
        _middle_node(fields, middle, 0),
        _middle_node(fields, middle, 1),
        _middle_node(fields, middle, 2),
    )
    if search.known[search.regions[0, i], search.regions[1, j], search.regions[2, k]]:
        return False
    kind = _is_thin(fields, rules, x, entry, inward, length)
    if not kind:
        return False
    for along, margin in ((0.8 * limit, 0.5), (0.5 * limit, -0.03)):
        if _inside(fields, rules, moved(entry, along, inward)) >= limit - along + margin:
            return False
    row[0], row[1], row[2], row[3], row[4] = length, i, j, k, kind - 1
    return True


@Kernel
def find_chords(
    part: int,
    planes: Array,
    fields: PhaseView,
    rules: Rules,
    margins: Margins,
    search: Search,
    counts: Array,
    found: Array,
) -> None:
    """List the thin chords that start in one of the slab's `planes`, as far as `found` has room.

    Each is its length, the node at its middle, and 1 if it ends on a sharp solid.
    """
    plane, count = planes[part], 0
    x, columns = plane + fields.first_plane, search.columns[plane]
    for y in range(len(columns)):
        if not columns[np.uintp(y)]:
            continue
        start, first = column_of(fields.u, plane, y)[1], 0
        while first < search.layers:
            near, layer, end = 0, first, min(first + WORD, search.layers)
            while layer < end:
                prefetch(fields.u.own, start + layer + _ROWS_AHEAD * fields.u.layers)
                u = load(fields.u.own, start + layer, end - layer)
                near, layer = (
                    near | bits_above(search.spread - abs(u - 0.5), 0.0) << layer - first,
                    layer + WIDTH,
                )
            while near:
                z, near = fields.buried + first + lowest_bit(near), near & near - 1
                layer = z - fields.buried
                if len(fields.reading) and layer:
                    # The node lies between this layer and the one below. The nearer to the surface stands in.
                    above, below = fields.u.own[start + layer] - 0.5, fields.u.own[start + layer - 1] - 0.5
                    if above * below > 0 and min(abs(above), abs(below)) > 0.28 * rules.near:
                        continue
                    layer -= abs(below) < abs(above)
                if tops_sound_film(fields, rules, margins, plane, y, layer):
                    continue
                if may_start_thin_chord(fields, rules, margins, x, y, z):
                    count += _note_chord(
                        fields, rules, search, x, y, z, found[part, min(count, found.shape[1] - 1)]
                    )
            first += WORD
    counts[part] = count
