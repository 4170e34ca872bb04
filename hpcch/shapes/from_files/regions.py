"""Clipping and growing a region of the plane, which is one of Shapely's geometries.

Shapely is optional, so import this only once it is known to be there.
Bounds are indexed (lower or upper, axis).
"""

from typing import Any

import numpy as np
import shapely

from hpcch.shapes.space import Array

# A corner is cut off where its tip would move more than this many times as far as its sides.
_MITRE_LIMIT = 5
# The time to grow a region rises with the square of its count of rings. So it is done in tiles,
_RINGS_OF_A_TILE = 200
# and this many in the smallest tile are refused.
_MOST_RINGS = 4000


class TooFine(Exception):
    """A region has thousands of pieces or holes within a few times the distance that it is grown by."""


def merged(polygons: Any, bounds: Array) -> Any:
    """All that an array of polygons covers within the bounds."""
    near = polygons[shapely.intersects(shapely.envelope(polygons), shapely.box(*bounds.flat))]
    # GDSII draws a hole with a cut that leads to it, and an outline may cross itself.
    flawed = ~shapely.is_valid(near)
    near[flawed] = shapely.make_valid(near[flawed], method="structure", keep_collapsed=False)
    return within(shapely.union_all(near), bounds)


def within(region: Any, bounds: Array) -> Any:
    """Without the lines and points that are left where a polygon only touches the bounds."""
    parts = shapely.get_parts(shapely.intersection(region, shapely.box(*bounds.flat)))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def grown(region: Any, *distances: float) -> Any:
    """Grown by each distance in turn. Corners stay sharp."""
    rings = len(shapely.get_rings(shapely.get_parts(region)))
    margin = _MITRE_LIMIT * sum(map(abs, distances))
    bounds = np.reshape(region.bounds, (2, 2)) + [[-margin], [margin]]
    sides = bounds[1] - bounds[0]
    if rings > _RINGS_OF_A_TILE and sides.max() > 8 * margin:
        axis, halves = sides.argmax(), []
        for end, sign in enumerate((-1, 1)):
            # The halves overlap, so that rounding leaves no crack between them.
            half = bounds.copy()
            half[end, axis] = bounds[:, axis].mean() + sign * 0.0137 * margin
            halves.append(within(grown(within(region, half + [[-margin], [margin]]), *distances), half))
        return shapely.union(*halves)
    if rings > _MOST_RINGS:
        raise TooFine
    for distance in distances:
        region = region.buffer(distance, join_style="mitre", mitre_limit=_MITRE_LIMIT)
    return region


def edges(region: Any) -> Array:
    """The outline, indexed (edge, end, axis)."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(region)), return_index=True)
    return np.stack([corners[:-1], corners[1:]], 1)[ring[:-1] == ring[1:]]
