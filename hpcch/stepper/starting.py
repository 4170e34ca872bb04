"""Filling a solver's arrays from the shapes of a start."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hpcch.fields import Role
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.ground import COSINE, Ground

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

_CHUNK_NODES = 2**18


def fill_from_start(arrays: Arrays, ground: Ground, planes: range, start: "Start") -> None:
    """The arrays hold these planes, and are zero so far."""
    chunk = max(1, _CHUNK_NODES // math.prod(start.case.grid.points[1:]))
    for first in range(0, len(planes), chunk):
        part = slice(first, first + chunk)
        fields = start.fields(planes[part])
        if (cosine := start.contact_cosine(planes[part])) is not None:
            fields[COSINE] = cosine
        fill_planes(arrays, ground, part, fields)


def fill_planes(arrays: Arrays, ground: Ground, part: slice, fields: Mapping[str, Array]) -> None:
    """From fields as a run stores them."""
    held = arrays.by_name(Role.MOVING, Role.FROZEN, Role.GIVEN)
    for name, values in ground.as_held(fields).items():
        if name in held:
            held[name][part] = values
