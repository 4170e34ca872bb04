"""Functions of a gradient's direction, as bicubic splines on the six faces of a cube.

One table serves every crystal, at a cost that does not depend on its families.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import spline_filter1d

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, floor, four_from, larger, like, smaller, where_above
from hpcch.parallel.arrays import Array

# A gradient takes the face of its largest component, after y and z are multiplied by these. Two faces differ
# by the spline's error, and this keeps their seam off the planes of symmetry, on which whole facets lie.
_FAVOUR_Y, _FAVOUR_Z = 1.037, 1.081
# The cells that the spline's filter needs to forget its ends.
_MARGIN = 12
#: A gradient whose components are all below this counts as zero, so most of a box needs no table.
FAINT = 2e-5


class Chart(NamedTuple):
    """Where the samples lie. A table is indexed (face, b, a), and a 2D one has a single b."""

    #: Cells for each unit of a and b.
    cells: float
    #: The index at which a or b is zero.
    middle: float

    @classmethod
    def with_cells(cls, cells: int) -> "Chart":
        return cls(float(cells), float(int(cells * _FAVOUR_Z) + _MARGIN))

    def gradients(self, dimension: int) -> Array:
        """At every sample, with a largest component of ±1."""
        along = np.arange(-self.middle, self.middle + 1) / self.cells
        a, b = np.meshgrid(along, along if dimension == 3 else [0.0])
        faces = [(m, b, a) for m in (1, -1)] + [(a, m, b) for m in (1, -1)] + [(a, b, m) for m in (1, -1)]
        return np.array([np.stack(np.broadcast_arrays(*face), axis=-1) for face in faces])


def spline_table(values: Array) -> Array:
    """The coefficients of the spline through values at a chart's samples."""
    return spline_filter1d(spline_filter1d(values, axis=2), axis=1)


class Place(NamedTuple):
    """A gradient p in a chart. Its component m is the largest, and the others are a |m| and b |m|."""

    m: Lanes
    a: Lanes
    b: Lanes
    #: 1 − FAINT/|m|, or zero.
    presence: Lanes
    #: Above zero where m is along y, and where it is along z. The second overrules the first.
    on_y: Lanes
    on_z: Lanes
    #: The flat index of the first of the 4 × 4 coefficients, and the way into their middle cell.
    index: Lanes
    in_a: Lanes
    in_b: Lanes


@helper
def _cell(chart: Chart, ratio: Lanes) -> tuple[Lanes, Lanes]:
    # The bounds also catch a NaN, which would otherwise be an address.
    position = smaller(larger(chart.middle + chart.cells * ratio, 1.0), 2.0 * chart.middle - 2.0)
    return floor(position) - 1.0, position - floor(position)


@helper
def locate(chart: Chart, table: Array, x: Lanes, y: Lanes, z: Lanes) -> Place:
    """Of the gradient (x, y, z)."""
    on_y = _FAVOUR_Y * abs(y) - abs(x)
    on_z = _FAVOUR_Z * abs(z) - larger(abs(x), _FAVOUR_Y * abs(y))
    m = where_above(on_z, z, where_above(on_y, y, x))
    inverse = 1.0 / larger(abs(m), FAINT)
    a = inverse * where_above(larger(on_y, on_z), x, z)
    b = inverse * where_above(on_z, y, where_above(on_y, z, y))
    face = where_above(on_z, 5.0, where_above(on_y, 3.0, 1.0)) - where_above(m, 1.0, 0.0)
    (column, in_a), row, in_b = _cell(chart, a), like(a, 0.0), like(a, 0.0)
    if table.shape[1] > 1:
        row, in_b = _cell(chart, b)
    index = (face * table.shape[1] + row) * table.shape[2] + column
    return Place(m, a, b, inverse * larger(abs(m) - FAINT, 0.0), on_y, on_z, index, in_a, in_b)


@helper
def _spline(t: Lanes, c: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    """A cubic B-spline and its slope, at the share t of the way from c[1] to c[2]."""
    slope, bend = 0.5 * (c[2] - c[0]), c[0] + c[2] - 2.0 * c[1]
    twist = t * (0.5 * (c[3] - c[0]) - 1.5 * (c[2] - c[1]))
    value = c[1] + bend * (1 / 6) + t * (slope + t * (0.5 * bend + twist * (1 / 3)))
    return value, slope + t * (bend + twist)


@helper
def _value_and_slopes(table: Array, place: Place) -> tuple[Lanes, Lanes, Lanes]:
    first = _spline(place.in_a, four_from(table, place.index, 0))
    if table.shape[1] == 1:
        return first[0], first[1], like(table, 0.0)
    second = _spline(place.in_a, four_from(table, place.index, table.shape[2]))
    third = _spline(place.in_a, four_from(table, place.index, 2 * table.shape[2]))
    fourth = _spline(place.in_a, four_from(table, place.index, 3 * table.shape[2]))
    value, by_b = _spline(place.in_b, (first[0], second[0], third[0], fourth[0]))
    return value, _spline(place.in_b, (first[1], second[1], third[1], fourth[1]))[0], by_b


@helper
def quadratic(chart: Chart, table: Array, place: Place) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """F(p) = (presence × m)² g(a, b), for the table's spline g, and its derivatives by x, y and z."""
    value, by_a, by_b = _value_and_slopes(table, place)
    by_a, by_b = chart.cells * place.presence * by_a, chart.cells * place.presence * by_b
    m = place.presence * place.m
    by_m = m * (2.0 * value - place.a * by_a - place.b * by_b)
    by_a, by_b, on_y, on_z = abs(m) * by_a, abs(m) * by_b, place.on_y, place.on_z
    return (
        m * m * value,
        where_above(larger(on_y, on_z), by_a, by_m),
        where_above(on_z, by_b, where_above(on_y, by_m, by_b)),
        where_above(on_z, by_m, where_above(on_y, by_b, by_a)),
    )


@helper
def bilinear(values: Array, place: Place) -> Lanes:
    """Plain values at the chart's samples, interpolated. They fade to one with the gradient."""
    row, t = values.shape[2] * (values.shape[1] > 1), like(values, place.in_a)
    near, far = four_from(values, place.index, row), four_from(values, place.index, 2 * row)
    low, high = near[1] + t * (near[2] - near[1]), far[1] + t * (far[2] - far[1])
    return 1.0 + like(values, place.presence) * (low + like(values, place.in_b) * (high - low) - 1.0)
