"""Moving the interfaces between mobile phases, so that each phase has the volume that it should.

A shift is in units of the profile's width. The interface between two phases moves by their difference.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcch.shapes.from_files.resample import BLOCK_POINTS
from hpcch.shapes.space import Array, Space

# Maps a range of x planes to u of the mobile phases, indexed (phase, x, ...).
Phases = Callable[[range], Array]

_MOST_PASSES = 8
# What is left after a step this short is of its square, so no pass need confirm it.
_LAST_STEP = 0.1
# A phase whose interfaces hold less than this share of a node has no region to grow from.
_NO_INTERFACE = 0.1


def shifted(fields: Array, shifts: Array) -> Array:
    """The phases' sum stays as it is at each node, so none moves into a solid."""
    room, before = _shares(fields, np.zeros_like(shifts))
    return fields + room * (_shares(fields, shifts)[1] - before)


def restoring_shifts(
    phases: Phases, space: Space, lengths: Sequence[Array], volumes: Array, rest: int
) -> Array:
    """The shifts that give these volumes, by Newton's method. The phase `rest` takes the room that is left.

    `lengths` has what each node counts for, axis by axis. The blocks are fixed, so all ranks agree.
    """
    shifts = np.zeros(len(volumes))
    cell = math.prod(axis.mean() for axis in lengths)
    for _ in range(_MOST_PASSES):
        found, slopes = _measure(phases, space, lengths, shifts)
        free = (slopes.diagonal() > _NO_INTERFACE * cell) & (np.arange(len(shifts)) != rest)
        # Least squares, since a solid may part some phases from all the others.
        step = np.linalg.lstsq(slopes[np.ix_(free, free)], (volumes - found)[free], rcond=1e-4)[0]
        longest = np.abs(step).max(initial=0)
        shifts[free] += step / max(longest, 1)
        if longest < _LAST_STEP:
            break
    return shifts


def _shares(fields: Array, shifts: Array) -> tuple[Array, Array]:
    """The room that the phases have together, and each one's share of it after the shifts."""
    weights = (np.maximum(fields, 1e-30).T * np.exp(shifts)).T
    return np.maximum(fields.sum(0), 0), weights / weights.sum(0)


def _measure(phases: Phases, space: Space, lengths: Sequence[Array], shifts: Array) -> tuple[Array, Array]:
    """The volumes after the shifts, and their derivatives by the shifts."""
    count = len(shifts)
    volumes, overlaps = np.zeros(count), np.zeros((count, count))
    for planes in space.chunks(range(space.points[0]), BLOCK_POINTS):
        cells = np.ravel(math.prod(np.ix_(lengths[0][planes], *lengths[1:])))
        fields = phases(planes).reshape(count, -1)
        room, shares = _shares(fields, shifts)
        volumes += (shifted(fields, shifts) * cells).sum(1)
        overlaps += np.einsum("in,jn->ij", shares * room * cells, shares)
    return volumes, np.diag(overlaps.sum(1)) - overlaps
