"""Finding the nodes that have changed side, and those among them that change a phase's topology.

Nodes are flipped one by one: first those that leave the phase and then those that join it, each the deepest
first. The 26 neighbours of a node then tell what its flip does (Bertrand and Malandain's topological
numbers). As for drops, the phase's nodes are joined through faces, and so the others also through corners.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels.bits import WORD, lowest_bit
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import WIDTH, bits_above, load, prefetch
from hpcch.kernels.surroundings import Columns, column_of, folded, value_at
from hpcch.parallel.arrays import Array

#: A node that a whole look does not leave open cannot flip until u has changed by more than this.
SAFE_CHANGE = 0.3
# A node is open if u is nearer to ½ than this. In a skin, whose nodes follow several others, it is 2u − 1.
_OPEN, _OPEN_IN_SKIN = 0.35, 0.98
_DEEPEST = 0x1FFF
# The surface is at much the same height so many rows on.
_ROWS_AHEAD = 8
# Where |2u − 1| is above this, the solid's surface nearby is on the same side as the node.
_DECIDED = 0.8
# A box's faces often lie on nodes, where rounding would then make specks. So 2u − 1 must exceed this.
_MARGIN = 1e-4

# A neighbourhood is a number with one bit for each node of a 3 × 3 × 3 cube.
_OFFSETS = np.indices((3, 3, 3)).reshape(3, -1) - 1
_MIDDLE = 13


def _cube(chosen: Any) -> int:
    return int((1 << np.flatnonzero(chosen)).sum())


_FACES, _FACES_AND_EDGES, _AROUND = (
    _cube(np.isin(np.abs(_OFFSETS).sum(axis=0), reach)) for reach in ([1], [1, 2], [1, 2, 3])
)
_BELOW_LAST_Y, _BELOW_LAST_Z = (_cube(_OFFSETS[axis] < 1) for axis in (1, 2))


class Profile(NamedTuple):
    """How a phase follows from a field u. It is where `sign` (2u − 1) is positive."""

    sign: float
    #: The layers' spacing in ε above a floor, whose surface is then the marks' first layer. Otherwise 0.
    floor_spacing: float
    #: A bit for each node in a weighted solid, or nothing if there is none.
    buried: Array
    #: The skin of that solid: where each plane's nodes begin, their (y, z) and their ways.
    skin_starts: Array
    skin_nodes: Array
    skin_ways: Array
    periodic: Array


class Marks(NamedTuple):
    """For a rank's planes, and one more at each end."""

    #: The bits of the nodes in the phase, and of those that the last look flipped, indexed (x, y, word).
    inside: Array
    flipped: Array
    #: Those that may flip before the next whole look, and the same for each node of a skin.
    open: Array
    open_skin: Array
    #: Of each flipped node: how far beyond u = ½ it is.
    depths: Array
    #: Whether each row along z has a flipped node.
    rows: Array
    #: The number of each plane in the whole box.
    planes: Array
    #: The indices before, at and after each index. Beyond a mirror they fold back, and −1 is outside.
    around_x: Array
    around_y: Array
    around_z: Array


class FlipBox(NamedTuple):
    """The part of the whole grid that holds every node that can flip. Its ends are left out."""

    first_plane: int
    end_plane: int
    first_row: int
    end_row: int
    layers: int


@helper
def bit_at(bits: Array, x: int, y: int, z: int) -> int:
    return bits[x, y, z // WORD] >> z % WORD & 1


@helper
def _depth(lead: float) -> int:
    # The root keeps the nodes of a very flat valley in order.
    return int(_DEEPEST * math.sqrt(min(abs(lead), 1.0)))


@helper
def _mark(marks: Marks, x: int, y: int, z: int, lead: float) -> None:
    if (lead > _MARGIN) != bit_at(marks.inside, x, y, z):
        marks.inside[x, y, z // WORD] ^= 1 << z % WORD
        marks.flipped[x, y, z // WORD] |= 1 << z % WORD
        marks.depths[x, y, z], marks.rows[x, y] = _depth(lead), True


@helper
def _distance(u: float) -> float:
    """In ε. Unlike u, it is linear across an interface."""
    u = min(max(u, 1e-3), 1 - 1e-3)
    return math.log(u / (1 - u))


@helper
def _lead_on_floor(first: float, second: float, spacing: float) -> float:
    if abs(2 * first - 1) > _DECIDED:
        return 2 * first - 1
    rise = min(max(_distance(second) - _distance(first), -spacing), spacing)
    return math.tanh((_distance(first) - rise / 2) / 2)


@helper
def _lead_between_nodes(u: Columns, profile: Profile, marks: Marks, x: int, node: int) -> float:
    y, z, way = profile.skin_nodes[node, 0], profile.skin_nodes[node, 1], profile.skin_ways[node]
    low_x, low_y, low_z = math.floor(way[0]), math.floor(way[1]), math.floor(way[2])
    distance = 0.0
    for corner in range(8):
        i, j, k = low_x + (corner >> 2), low_y + (corner >> 1 & 1), low_z + (corner & 1)
        row = folded(y + j, marks.rows.shape[1], profile.periodic[1])
        value = value_at(u, x - 1 + i, row, folded(z + k, u.layers, profile.periodic[2]))
        if not corner and abs(2 * value - 1) > _DECIDED:
            return 2 * value - 1
        distance += (1 - abs(way[0] - i)) * (1 - abs(way[1] - j)) * (1 - abs(way[2] - k)) * _distance(value)
    return math.tanh(distance / 2)


@helper
def _follow_floor(u: Columns, spacing: float, marks: Marks, x: int, y: int) -> bool:
    """Returns whether its node is open."""
    first = value_at(u, x - 1, y, 0)
    # Farther from ½, the surface is on the side of the first layer.
    beyond = abs(first - 0.5) - spacing / 8 - 0.005
    if beyond < 0 or (first > 0.5) != bit_at(marks.inside, x, y, 0):
        _mark(marks, x, y, 0, _lead_on_floor(first, value_at(u, x - 1, y, 1), spacing))
    return beyond < _OPEN


@helper
def _follow_word(u: Columns, profile: Profile, marks: Marks, node: tuple[int, int, int], asked: int) -> int:
    """Look at the asked nodes of a word above any floor, and return those that are open."""
    (x, y, word), sign, lift = node, profile.sign, int(profile.floor_spacing > 0)
    at = np.uintp(x), np.uintp(y), np.uintp(word)
    own, start, held = column_of(u, x - 1, y)
    values, lowest = u.own if own else u.far, word * WORD - lift
    left, inside, undecided = asked, 0, 0
    while left:
        bit = max(((lowest + lowest_bit(left)) & -WIDTH) - lowest, 0)
        prefetch(values, start + lowest + bit + _ROWS_AHEAD * held)
        lanes = load(values, start + lowest + bit, max(held - lowest - bit, 0)) - 0.5
        inside |= bits_above(lanes * (2 * sign) - _MARGIN, 0.0) << bit
        undecided |= bits_above(_OPEN - abs(lanes), 0.0) << bit
        left &= -1 << bit + WIDTH
    flips = (inside ^ marks.inside[at]) & asked
    while flips:
        layer, flips = lowest + lowest_bit(flips), flips & flips - 1
        _mark(marks, x, y, layer + lift, sign * (2 * value_at(u, x - 1, y, layer) - 1))
    return undecided & asked


@Kernel
def mark_flips(
    x: int, u: Columns, profile: Profile, marks: Marks, box: FlipBox, changed: Array, whole: bool
) -> None:
    """Bring a plane's marks up to date, in the box. Of its own columns, only the `changed` can flip.

    A `whole` look also finds which of their nodes are open. Any other looks at those alone.
    """
    if not box.first_plane <= marks.planes[x] < box.end_plane:
        return
    ghost, lift = not 0 < x <= len(changed), int(profile.floor_spacing > 0)
    whole, stale, rows = whole or ghost, changed[0 if ghost else x - 1], marks.rows[x]
    for y in range(box.first_row, box.end_row):
        if rows[np.uintp(y)]:
            rows[y] = False
            for word in range(marks.flipped.shape[2]):
                marks.flipped[x, y, word] = 0
    for word in range((box.layers + lift + WORD - 1) // WORD):
        opened, every = marks.open[x, :, word], (1 << min(box.layers + lift - word * WORD, WORD)) - 1
        for y in range(box.first_row, box.end_row):
            asked = before = opened[np.uintp(y)]
            if not ((whole or asked) and (ghost or stale[np.uintp(y)])):
                continue
            if whole:
                asked = every & ~profile.buried[x, y, word] if len(profile.buried) else every
            floor = asked & lift if word == 0 else 0
            now = _follow_word(u, profile, marks, (x, y, word), asked ^ floor)
            if floor:
                now |= _follow_floor(u, profile.floor_spacing, marks, x, y)
            if whole and now != before:
                opened[y] = now
    for node in range(profile.skin_starts[x], profile.skin_starts[x + 1]):
        if whole or marks.open_skin[np.uintp(node)]:
            y = profile.skin_nodes[node, 0]
            if ghost or stale[y]:
                lead = _lead_between_nodes(u, profile, marks, x, node)
                _mark(marks, x, y, profile.skin_nodes[node, 1], lead)
                marks.open_skin[node] = not whole or abs(lead) < _OPEN_IN_SKIN


@helper
def _cubes(marks: Marks, x: int, y: int, z: int) -> tuple[int, int]:
    """The nodes around this one that are now in the phase, and those that have flipped."""
    word, shift = np.uintp(z // WORD), z % WORD - 1
    in_one_word = 0 <= shift < WORD - 2 and z + 1 < len(marks.around_z)
    cube, flipped = 0, 0
    for i in range(3):
        for j in range(3):
            at_x, at_y, place = marks.around_x[x, i], marks.around_y[y, j], 9 * i + 3 * j
            if at_y >= 0 and in_one_word:
                cube |= (marks.inside[np.uintp(at_x), np.uintp(at_y), word] >> shift & 7) << place
                flipped |= (marks.flipped[np.uintp(at_x), np.uintp(at_y), word] >> shift & 7) << place
            elif at_y >= 0:
                for k in range(3):
                    at_z = marks.around_z[z, k]
                    if at_z >= 0:
                        cube |= bit_at(marks.inside, at_x, at_y, at_z) << place + k
                        flipped |= bit_at(marks.flipped, at_x, at_y, at_z) << place + k
    return cube, flipped


@helper
def _neighbourhood(marks: Marks, x: int, y: int, z: int) -> int:
    """The neighbours that are in the phase at the moment when this node flips."""
    cube, flipped = _cubes(marks, x, y, z)
    joined, depth = cube >> _MIDDLE & 1, marks.depths[x, y, z]
    flipped &= _AROUND
    while flipped:
        place = lowest_bit(flipped)
        flipped &= flipped - 1
        # Nodes leave before others join, and each in its turn.
        waits = cube >> place & 1 == 1
        if waits == joined:
            at_x, at_y = marks.around_x[x, place // 9], marks.around_y[y, place // 3 % 3]
            at_z = marks.around_z[z, place % 3]
            waits = marks.depths[at_x, at_y, at_z] < depth
            if marks.depths[at_x, at_y, at_z] == depth:
                waits = (marks.planes[at_x], at_y, at_z) >= (marks.planes[x], y, z)
        cube ^= int(waits) << place
    return cube


@helper
def _count_groups(cube: int, seeds: int, through_corners: bool) -> int:
    """The connected groups of a neighbourhood that hold one of the seeds."""
    count = 0
    while cube & seeds:
        group, grown = 0, (cube & seeds) & -(cube & seeds)
        while grown != group:
            group = grown
            grown |= group << 9 | group >> 9
            part = grown if through_corners else group
            grown |= (part & _BELOW_LAST_Y) << 3 | (part >> 3 & _BELOW_LAST_Y)
            part = grown if through_corners else group
            grown |= (part & _BELOW_LAST_Z) << 1 | (part >> 1 & _BELOW_LAST_Z)
            grown &= cube
        cube &= ~group
        count += 1
    return count


@Kernel
def find_critical(plane: int, marks: Marks, box: FlipBox, counts: Array, found: Array) -> None:
    """List a plane's flips that change the topology, as far as `found` has room.

    Each is (y, z, joined, pieces, gaps). The last two count the groups of the phase and the rest around it.
    """
    x, count = plane + 1, 0
    rows = marks.rows[x]
    for y in range(box.first_row, box.end_row if box.first_plane <= marks.planes[x] < box.end_plane else 0):
        if not rows[np.uintp(y)]:
            continue
        for word in range(marks.flipped.shape[2]):
            flips = marks.flipped[x, y, word]
            while flips:
                z = word * WORD + lowest_bit(flips)
                flips &= flips - 1
                cube = _neighbourhood(marks, x, y, z)
                pieces = _count_groups(cube & _FACES_AND_EDGES, _FACES, False)
                gaps = _count_groups(~cube & _AROUND, _AROUND, True)
                if pieces != 1 or gaps != 1:
                    if count < found.shape[1]:
                        entry = found[plane, count]
                        entry[0], entry[1], entry[2], entry[3], entry[4] = (
                            y,
                            z,
                            cube >> _MIDDLE & 1,
                            pieces,
                            gaps,
                        )
                    count += 1
    counts[plane] = count
