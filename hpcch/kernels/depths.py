"""The depth below a phase's surface and the height above a solid, straight from a solver's arrays.

Nodes are those of the case's whole grid, with three axes. Positions and lengths are in ε.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import helper, outlined
from hpcch.kernels.surroundings import Columns, column_of, folded, value_at
from hpcch.parallel.arrays import Array

Vector = tuple[float, float, float]
#: What can be asked for: ln(u/(1 − u)) of the phase and of the solid, and the height above a sharp solid.
#: Numba would compile anew for each plain integer.
DEPTH, SOLID, HEIGHT = np.arange(3)
REMEMBERED = 2**14
# A remembered value takes so many bits, and is a multiple of this.
_VALUE_BITS, _GRAIN = 24, 2.0**-19
# Depths are cut off at 14ε, beyond any chord's reach.
_PURE = 1e-6
_DEEPEST = math.log(1 / _PURE)
# As in `continue_below` of substrates/profiles.py.
_CONTINUED, _PURE_AT_FLOOR = 2.0, 1e-3


class PhaseView(NamedTuple):
    u: Columns
    #: Whether the phase is 1 − u.
    complement: bool
    solid: Columns
    #: `REMEMBERED` words that hold a node and its value, at first zero. Threads may share them.
    memory: Array
    #: That of a solid which is a weight. Otherwise 0.
    solid_width: float
    first_plane: int
    points: tuple[int, int, int]
    steps: Vector
    periodic: tuple[bool, bool, bool]
    #: Their heights, or infinite.
    floor: float
    ceiling: float
    #: The node of the solver's first layer, and the first node whose cell is wholly above a floor.
    buried: int
    first_free: int
    #: If the layers lie between the nodes: for each node, the first layer that it follows from, and weights.
    reading: Array


@helper
def moved(start: Vector, length: float, way: Vector) -> Vector:
    return start[0] + length * way[0], start[1] + length * way[1], start[2] + length * way[2]


@helper
def scaled(factor: float, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@helper
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@helper
def unit(axis: int) -> Vector:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@helper
def above_floor(fields: PhaseView, level: float) -> float:
    return min(level - fields.floor, fields.ceiling - level)


@helper
def share(fields: PhaseView, of_solid: bool, x: int, y: int, z: int) -> float:
    """u or the solid's field. Below a floor it is that of the first free node."""
    x, y = x - fields.first_plane, folded(y, fields.points[1], fields.periodic[1])
    z = max(folded(z, fields.points[2], fields.periodic[2]), fields.first_free)
    if len(fields.reading):
        return _between_layers(fields.u, fields.reading, x, y, z)
    # Other ranks' planes come in single precision.
    value = np.float64(np.float32(value_at(fields.solid if of_solid else fields.u, x, y, z - fields.buried)))
    return 1 - value if fields.complement else value


@outlined
def _between_layers(u: Columns, reading: Array, x: int, y: int, z: int) -> float:
    value, (own, start, layers), first = 0.0, column_of(u, x, y), int(reading[z, 0])
    for layer in range(first, min(first + reading.shape[1] - 1, layers)):
        at = np.uintp(start + layer)
        value += reading[z, 1 + layer - first] * (np.float32(u.own[at]) if own else u.far[at])
    return value


@outlined
def logit(u: float, pure: float = _PURE) -> float:
    value = np.float32(min(max(u, pure), 1 - pure))
    return math.log(value / (np.float32(1) - value))


@helper
def height_of(fields: PhaseView, solid: float) -> float:
    solid = min(max(np.float64(solid), 1e-15), 1 - 1e-15)
    return min(max(fields.solid_width * math.log((1 - solid) / solid), -_DEEPEST), _DEEPEST)


@outlined
def _below_floor(lowest: float, second: float, step: float, drop: float) -> float:
    """u so far below the first free node, where the surface goes straight on."""
    depth = logit(lowest, _PURE_AT_FLOOR)
    slope = min(max((logit(second, _PURE_AT_FLOOR) - depth) / step, -1.0), 1.0)
    return 1 / (1 + math.exp(slope * drop - depth)) + lowest - 1 / (1 + math.exp(-depth))


@outlined
def _at_node(fields: PhaseView, what: int, x: int, y: int, z: int) -> float:
    """Rounded to half precision, like the depths of a start's checks."""
    value, step, free = share(fields, what != DEPTH, x, y, z), fields.steps[2], fields.first_free
    if z < free:
        drop = min((free - z) * step, free * step - fields.floor + _CONTINUED * max(step, 1.0))
        value = _below_floor(value, share(fields, False, x, y, free + 1), step, drop)
    exact = np.float64(height_of(fields, value) if what == HEIGHT else logit(value))
    large = exact * (2.0**42 + 1)
    return large - (large - exact)


@helper
def _remembered(fields: PhaseView, what: int, x: int, y: int, z: int) -> float:
    """Neighbouring chords ask for the same nodes, whose logarithms are slow."""
    plane = x - fields.first_plane + fields.u.halo
    key = ((plane * fields.points[1] + y) * fields.points[2] + z) * 3 + what + 1
    place = np.uintp((plane * 1031 + y * 37 + z + what * 8191) % REMEMBERED)
    word = fields.memory[place]
    if word >> _VALUE_BITS != key:
        word = (key << _VALUE_BITS) + int(_at_node(fields, what, x, y, z) / _GRAIN) + (1 << _VALUE_BITS - 1)
        fields.memory[place] = word
    return ((word & (1 << _VALUE_BITS) - 1) - (1 << _VALUE_BITS - 1)) * _GRAIN


@helper
def _between_nodes(fields: PhaseView, what: int, position: Vector) -> float:
    if what == HEIGHT and not fields.solid_width:
        return above_floor(fields, position[2])
    x, y, z = position[0] / fields.steps[0], position[1] / fields.steps[1], position[2] / fields.steps[2]
    low_x, low_y, low_z = math.floor(x), math.floor(y), math.floor(z)
    (_, rows, layers), (_, wraps_y, wraps_z) = fields.points, fields.periodic
    ys = folded(low_y, rows, wraps_y), folded(low_y + 1, rows, wraps_y)
    zs = folded(low_z, layers, wraps_z), folded(low_z + 1, layers, wraps_z)
    x, y, z, value = x - low_x, y - low_y, z - low_z, 0.0
    for corner in range(8):
        weight = (x if corner & 4 else 1 - x) * (y if corner & 2 else 1 - y) * (z if corner & 1 else 1 - z)
        if weight:
            j, k = ys[1] if corner & 2 else ys[0], zs[1] if corner & 1 else zs[0]
            value += weight * _remembered(fields, what, low_x + (corner >> 2), j, k)
    return value


@outlined
def at(fields: PhaseView, what: int, position: Vector) -> float:
    """Multilinear between the nodes."""
    return _between_nodes(fields, what, position)


@outlined
def gradient(fields: PhaseView, what: int, position: Vector) -> Vector:
    slopes = 0.0, 0.0, 0.0
    for side in range(6):
        way, step = unit(side // 2), fields.steps[side // 2] * (1 if side % 2 else -1)
        slopes = moved(slopes, _between_nodes(fields, what, moved(position, step, way)) / (2 * step), way)
    return slopes


@outlined
def curvature(fields: PhaseView, what: int, position: Vector, normal: Vector) -> float:
    """The sum of the principal curvatures, positive where the phase is convex."""
    total = 4 * at(fields, what, position)
    for side in range(8):
        way, sign = (normal, 1) if side >= 6 else (unit(side // 2), -1)
        total += sign * _between_nodes(fields, what, moved(position, 2.0 if side % 2 else -2.0, way))
    return total / 4
