"""A layer on all that is there, or an etch off its free surface: a coating with `covers = "all"`.

A snapshot's profile, like many a shape's distance, holds only near the surface. So the old surface is found
where it crosses the lines of the grid, and distances are measured from there. The new surface is then treated
alike, or a seam with u near 1/2 would remain where two layers just meet, or a film is just etched through.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpcch.case.shapes import Coating
from hpcch.shapes.from_files.contour import Cut, cut_level, signed_distance
from hpcch.shapes.space import REACH, Array, PlaneFunction, Space, Window, kept_planes, runs


def coated(space: Space, filled: PlaneFunction, solid: PlaneFunction | None, shape: Coating) -> PlaneFunction:
    """The signed distance to the new region, which runs on into the solid.

    `filled` is negative in the earlier shapes and in the solid, and need be a distance only near its zero.
    """
    thickness, cut = shape.thickness, _cut(space, filled)
    if not shape.subtract:
        old = signed_distance(cut, space, thickness)
        # A floor on the bottom wall holds no node, and so has no crossings.
        parts = [old, solid] if solid else [old]
        return true_distance(space, lambda planes: np.min([each(planes) for each in parts], 0) - thickness)
    if solid is None:
        old = signed_distance(cut, space, thickness)
        return true_distance(space, lambda planes: old(planes) + thickness)
    free = signed_distance(_off_the_solid(space, cut, solid), space, thickness)
    # Where the solid is dry the region stays beneath its face, so that no sliver can show above it.
    beneath = min(thickness, max(space.spacing) / 2)
    return true_distance(space, lambda planes: np.maximum(free(planes) + thickness, filled(planes) + beneath))


def true_distance(space: Space, level: PlaneFunction) -> PlaneFunction:
    """The signed distance to where `level` is negative."""
    further = max(space.reach - REACH * space.epsilon, 0.0)
    return kept_planes(space, signed_distance(_cut(space, level), space, further))


def _cut(space: Space, level: PlaneFunction) -> Callable[[range], Cut]:
    def inward(indices: NDArray[np.intp]) -> Array:
        planes, order = np.unique(indices, return_inverse=True)
        return -np.concatenate([level(chunk) for run in runs(planes) for chunk in space.chunks(run)])[order]

    return cut_level(inward, space)


def _off_the_solid(space: Space, cut: Callable[[range], Cut], solid: PlaneFunction) -> Callable[[range], Cut]:
    """Without the crossings on the dry solid, from which an etch would reach through a thin wall."""
    window = Window(space, solid)

    def free(planes: range) -> Cut:
        whole = cut(planes)
        places = whole.places.T.copy()
        places[0] += 1 - planes.start
        kept = space.interpolate(window(planes, 1) <= space.slack, places) == 0
        return Cut(whole.inside, whole.places[kept], whole.normals[kept])

    return free
