"""A film wherever a layer of a layout is drawn."""

from functools import cache

import numpy as np

from hpcch.case.file_shapes import Layout
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.arrays import optional_library
from hpcch.readers.layouts.gds import read_layer
from hpcch.readers.notes import Notes
from hpcch.readers.quiet import silenced
from hpcch.shapes.primitives import beyond, extruded
from hpcch.shapes.space import PlaneFunction, Space


def load_layout(shape: Layout, space: Space, notes: Notes) -> PlaneFunction:
    if space.dimension != 3:
        raise InputError(
            f'{shape.file}: a layout is a top view, so it needs a 3D grid; in 2D use shape = "box"'
        )
    if not space.unit:
        raise InputError(
            f'{shape.file} states its lengths, but the case has no unit. Set units.length, such as "nm"'
        )
    corners, counts = read_layer(shape, notes)
    optional_library("shapely", shape.file)
    from hpcch.shapes.from_files.top_view import TopView

    corners = corners / METRES[space.unit] + (shape.offset or 0)
    with silenced():
        outline = cache(TopView(space.lateral()).distance(shape, corners, counts, notes))
    vertical = beyond(space, 2, space.nodes(2), shape.base, shape.base + shape.thickness)
    return lambda planes: extruded(np.stack([outline(plane) for plane in planes])[..., None], vertical)
