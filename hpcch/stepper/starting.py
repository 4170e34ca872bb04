"""Filling a solver's arrays from the shapes of a start."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpcch.fields import Role
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.ground import COSINE, Ground

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

# Smaller values are left as exact zeros, so that their pages need no memory. A frozen field is also read as
# a distance, which tells values apart down to 1e-15.
_EMPTY = {Role.MOVING: 1e-12, Role.FROZEN: 1e-15, Role.GIVEN: 0.0}


def fill_from_start(arrays: Arrays, ground: Ground, planes: range, start: "Start") -> None:
    """The arrays hold these planes, and are zero so far. They are not written where the start is empty."""
    space = start.abridged
    sources = space.sources(0)[planes.start : planes.stop]
    rows = space.sources(1) if space.dimension == 3 else np.zeros(1, int)
    for chunk in space.chunks(space.standing_for(planes)):
        fields = start.abridged_fields(chunk)
        if (cosine := start.abridged_cosine(chunk)) is not None:
            fields[COSINE] = cosine
        held = ground.as_held({name: space.spread(values, [-1]) for name, values in fields.items()})
        edges = np.searchsorted(sources, range(chunk.start, chunk.stop + 1))
        for role, least in _EMPTY.items():
            for name, array in arrays.by_name(role).items():
                for plane, first, stop in zip(held.get(name, ()), edges, edges[1:], strict=False):
                    _fill_alike(array[first:stop], plane, rows, least)


def _fill_alike(target: Array, plane: Array, rows: Array, least: float) -> None:
    """Give all planes of the target the values of one abridged plane, whose `rows` stand for theirs."""
    if plane.ndim == 1:
        target, plane = target[:, None], plane[None]
    filled = np.abs(plane) > least
    if filled.any():
        across, up = np.flatnonzero(filled.any(axis=1)[rows]), np.flatnonzero(filled.any(axis=0))
        y, z = slice(across[0], across[-1] + 1), slice(up[0], up[-1] + 1)
        np.copyto(target[:, y, z], plane[rows[y], z], where=filled[rows[y], z])


def fill_planes(arrays: Arrays, ground: Ground, part: slice, fields: Mapping[str, Array]) -> None:
    """From fields as a run stores them."""
    held = arrays.by_name(Role.MOVING, Role.FROZEN, Role.GIVEN)
    for name, values in ground.as_held(fields).items():
        if name in held:
            held[name][part] = values
