"""Finding the nodes that have changed side, and those among them that change a phase's topology.

Nodes are flipped one by one: first those that leave the phase and then those that join it, each the deepest
first. The 26 neighbours of a node then tell what its flip does (Bertrand and Malandain's topological
numbers). As for drops, the phase's nodes are joined through faces, and so the others also through corners.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.parallel.arrays import Array

# The bits of a mark. A flipped node also tells how far beyond u = ½ it is. A buried one is in a sharp solid.
INSIDE, FLIPPED, BURIED, DEPTH = 0x8000, 0x4000, 0x2000, 0x1FFF
# Where |2u − 1| is above this, the solid's surface nearby is on the same side as the node.
_DECIDED = 0.8
# A box's faces often lie on nodes, where rounding would then make specks. So 2u − 1 must exceed this.
_MARGIN = 1e-4

# A neighbourhood is a number with one bit for each node of a 3 × 3 × 3 cube.
_OFFSETS = np.indices((3, 3, 3)).reshape(3, -1) - 1


def _cube(chosen: Any) -> int:
    return int((1 << np.flatnonzero(chosen)).sum())


_FACES, _FACES_AND_EDGES, _AROUND = (
    _cube(np.isin(np.abs(_OFFSETS).sum(axis=0), reach)) for reach in ([1], [1, 2], [1, 2, 3])
)
_BELOW_LAST_Y, _BELOW_LAST_Z = (_cube(_OFFSETS[axis] < 1) for axis in (1, 2))


class Profile(NamedTuple):
    """The field of a phase, which is where `sign` (2u − 1) is positive."""

    #: With ghost planes.
    u: Array
    sign: float
    #: The layers' spacing in ε above a floor, whose surface is then the marks' first layer. Otherwise 0.
    floor_spacing: float
    #: The skin of a weighted solid: where each plane's nodes begin, their (y, z) and their ways.
    skin_starts: Array
    skin_nodes: Array
    skin_ways: Array
    periodic: Array


class Marks(NamedTuple):
    """For a rank's planes, and one more at each end."""

    nodes: Array
    #: Whether each row along z has a flipped node.
    rows: Array
    #: The number of each plane in the whole box.
    planes: Array
    #: The indices before, at and after each index. Beyond a mirror they fold back, and −1 is outside.
    around_x: Array
    around_y: Array
    around_z: Array


@helper
def _marked(mark: int, lead: float) -> int:
    inside = INSIDE if lead > _MARGIN else 0
    if inside == mark & INSIDE:
        return mark & (INSIDE | BURIED)
    # The root keeps the nodes of a very flat valley in order.
    return inside | (mark & BURIED) | FLIPPED | int(DEPTH * math.sqrt(min(abs(lead), 1.0)))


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
def _folded(index: int, count: int, periodic: bool) -> int:
    if 0 <= index < count:
        return index
    return index % count if periodic else (-1 - index if index < 0 else 2 * count - 1 - index)


@helper
def _lead_between_nodes(profile: Profile, x: int, y: int, z: int, way: Array) -> float:
    u, (low_x, low_y, low_z) = profile.u, (math.floor(way[0]), math.floor(way[1]), math.floor(way[2]))
    distance = 0.0
    for corner in range(8):
        i, j, k = low_x + (corner >> 2), low_y + (corner >> 1 & 1), low_z + (corner & 1)
        value = u[
            x + i,
            _folded(y + j, u.shape[1], profile.periodic[1]),
            _folded(z + k, u.shape[2], profile.periodic[2]),
        ]
        if not corner and abs(2 * value - 1) > _DECIDED:
            return 2 * value - 1
        distance += (1 - abs(way[0] - i)) * (1 - abs(way[1] - j)) * (1 - abs(way[2] - k)) * _distance(value)
    return math.tanh(distance / 2)


@Kernel
def mark_flips(x: int, profile: Profile, marks: Marks, layers: int) -> None:
    """Bring a plane's marks up to date. Only the lowest `layers` can have changed."""
    plane, sign = x + (len(profile.u) - len(marks.nodes)) // 2, profile.sign
    lift = 1 if profile.floor_spacing else 0
    for y in range(marks.nodes.shape[1]):
        u, row = profile.u[plane, y], marks.nodes[x, y, lift:]
        # Few rows change, and this loop alone runs at the speed of memory.
        differences = 0
        for z in range(layers):
            differences |= (row[z] & (INSIDE | BURIED)) == (0 if sign * (2 * u[z] - 1) > _MARGIN else INSIDE)
        bits = 0
        if differences or marks.rows[x, y]:
            for z in range(layers):
                lead = sign * (2 * u[z] - 1)
                if not row[z] & BURIED and (row[z] & FLIPPED or (lead > _MARGIN) != (row[z] >= INSIDE)):
                    row[z] = _marked(row[z], lead)
                    bits |= row[z]
        if lift:
            lead = _lead_on_floor(u[0], u[1], profile.floor_spacing)
            marks.nodes[x, y, 0] = _marked(marks.nodes[x, y, 0], lead)
            bits |= marks.nodes[x, y, 0]
        marks.rows[x, y] = bits & FLIPPED != 0
    for node in range(profile.skin_starts[x], profile.skin_starts[x + 1]):
        y, z = profile.skin_nodes[node, 0], profile.skin_nodes[node, 1]
        lead = _lead_between_nodes(profile, plane, y, z, profile.skin_ways[node])
        marks.nodes[x, y, z] = _marked(marks.nodes[x, y, z], lead)
        if marks.nodes[x, y, z] & FLIPPED:
            marks.rows[x, y] = True


@helper
def _neighbourhood(marks: Marks, x: int, y: int, z: int) -> int:
    """The neighbours that are in the phase at the moment when this node flips."""
    own, cube = marks.nodes[x, y, z], 0
    for i in range(3):
        for j in range(3):
            at_x, at_y = marks.around_x[x, i], marks.around_y[y, j]
            for k in range(3 if at_y >= 0 else 0):
                at_z = marks.around_z[z, k]
                mark = marks.nodes[at_x, at_y, at_z] if at_z >= 0 else 0
                inside = mark >= INSIDE
                if mark & FLIPPED:
                    done = not inside
                    if inside == (own >= INSIDE):
                        done = mark & DEPTH > own & DEPTH
                        if mark & DEPTH == own & DEPTH:
                            done = (marks.planes[at_x], at_y, at_z) < (marks.planes[x], y, z)
                    inside = inside == done
                cube |= int(inside) << (9 * i + 3 * j + k)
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
def find_critical(plane: int, marks: Marks, counts: Array, found: Array) -> None:
    """List a plane's flips that change the topology, as far as `found` has room.

    Each is (y, z, pieces, gaps): how many groups of the phase, and of the rest, lie around the node.
    """
    x, count = plane + 1, 0
    for y in range(marks.nodes.shape[1]):
        for z in range(marks.nodes.shape[2] if marks.rows[x, y] else 0):
            if marks.nodes[x, y, z] & FLIPPED:
                cube = _neighbourhood(marks, x, y, z)
                pieces = _count_groups(cube & _FACES_AND_EDGES, _FACES, False)
                gaps = _count_groups(~cube & _AROUND, _AROUND, True)
                if pieces != 1 or gaps != 1:
                    if count < found.shape[1]:
                        entry = found[plane, count]
                        entry[0], entry[1], entry[2], entry[3] = y, z, pieces, gaps
                    count += 1
    counts[plane] = count
