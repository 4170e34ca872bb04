"""What a term or a metric sees of the grid: a few neighbouring nodes of one row, worked on at once.

Their values are lanes, which take + − × ÷ like numbers. A field is any array of the slab, with or without
ghost planes. Where it has one plane or one row, that stands for all.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels import windows
from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, like, load
from hpcch.kernels.windows import HALO, Extent, Row, Stencil, prefetch_plane, source_row
from hpcch.model.weights import root_at
from hpcch.parallel.arrays import Array


class GridLine(NamedTuple):
    """A row along z, in a window of u that reaches three nodes each way."""

    extent: Extent
    row: Row
    window: Array
    #: Where the row starts in each of the window's planes.
    starts: tuple[int, ...]


class Nodes(NamedTuple):
    """The nodes of a line from z on."""

    u: Lanes
    #: s = u (1 − u), which is |∇u| across a settled interface.
    slope: Lanes
    line: GridLine
    z: int


@helper
def nodes_at(line: GridLine, z: int, precision: Array) -> Nodes:
    """With u and s rounded to the precision of an array."""
    u = load(line.window, line.starts[HALO] + z, WIDTH)
    return Nodes(like(precision, u), like(precision, u * (1.0 - u)), line, z)


@helper
def read_beside(field: Array, at: Nodes, in_x: int, in_y: int) -> Lanes:
    """A field so many nodes away."""
    extent, row = at.line.extent, at.line.row
    return load(
        field, source_row(field, extent, Row(row.x + in_x, row.y + in_y, 0)) + at.z, extent.length - at.z
    )


@helper
def read(field: Array, at: Nodes) -> Lanes:
    """A field at the nodes."""
    return read_beside(field, at, 0, 0)


@helper
def read_column(field: Array, at: Nodes) -> float:
    """A field that has one node in z."""
    return np.float64(field.flat[source_row(field, at.line.extent, at.line.row)])


@helper
def read_ahead(field: Array, at: Nodes) -> Lanes:
    """As `read`, for a field of which only a part of each row is read. It starts to fetch the next plane."""
    prefetch_plane(field, source_row(field, at.line.extent, at.line.row) + at.z)
    return read(field, at)


@helper
def u_beside(at: Nodes, in_x: int, in_y: int, in_z: int) -> Lanes:
    """u in double precision, up to three nodes away. A 2D grid has no neighbours in y."""
    line = at.line
    return load(line.window, line.starts[HALO + in_x] + in_y * line.window.shape[2] + at.z + in_z, WIDTH)


@helper
def root_beside(root: Array, at: Nodes, in_x: int, in_y: int, in_z: int) -> Lanes:
    """The root of a sharp solid's weight, up to three nodes away."""
    return root_at(root, at.line.extent, at.line.row, at.z, (in_x, in_y, in_z))


@helper
def is_3d(at: Nodes) -> bool:
    """Whether there are neighbours in y."""
    return at.line.extent.rows > 1


@helper
def laplacian(at: Nodes, stencil: Stencil) -> tuple[Lanes, Lanes]:
    """u and Δu in double precision."""
    return windows.laplacian(at.line.window, at.line.extent, at.line.starts, at.z, stencil)
