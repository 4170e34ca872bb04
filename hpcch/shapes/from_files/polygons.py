"""Making and cutting Shapely's polygons, many at a time. Bounds are indexed (lower or upper, axis)."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hpcch.shapes.space import Array


def polygons_of(corners: Array, counts: NDArray[np.intp]) -> Any:
    """Each polygon has its count of the corners, in order.

    Upright rectangles that line up are joined here, which is a hundred times quicker than merging them.
    """
    four = counts == 4
    quads = corners[np.repeat(four, counts)].reshape(-1, 4, 2)
    straight = (quads == np.roll(quads, 1, 1)).any(2).all(1)
    upright = straight & (quads[:, :2] != quads[:, 2:]).all((1, 2))
    boxes = np.hstack([quads[upright].min(1), quads[upright].max(1)])
    boxes = _joined_along_x(_joined_along_x(boxes)[:, [1, 0, 3, 2]])[:, [1, 0, 3, 2]]
    others = ~four
    others[four] = ~upright
    owners = np.repeat(np.arange(others.sum()), counts[others])
    rings = shapely.linearrings(corners[np.repeat(others, counts)], indices=owners) if others.any() else []
    return np.concatenate([shapely.box(*boxes.T), shapely.polygons(rings) if len(rings) else []])


def _joined_along_x(boxes: Array) -> Array:
    """Each row holds the left, bottom, right and top of a box."""
    if not len(boxes):
        return boxes
    boxes = boxes[np.lexsort(boxes.T[[0, 3, 1]])]
    band = np.cumsum((boxes[:, 1::2] != np.roll(boxes[:, 1::2], 1, 0)).any(1))
    # As whole numbers that rise from band to band, so that one running maximum serves all bands.
    places, ranks = np.unique(boxes[:, ::2].ravel(), return_inverse=True)
    left, right = ranks.reshape(-1, 2).T + band * len(places)
    firsts = np.flatnonzero(np.append(True, left[1:] > np.maximum.accumulate(right)[:-1]))
    joined = boxes[firsts]
    joined[:, 2] = np.maximum.reduceat(boxes[:, 2], firsts)
    return joined


def clipped(polygons: Any, bounds: Array) -> Any:
    """Single polygons, without the lines and points that are left where one only touches the bounds."""
    lows, highs = np.hsplit(shapely.bounds(polygons), 2)
    inside = ((lows >= bounds[0]) & (highs <= bounds[1])).all(1)
    crossing = ~inside & ((lows < bounds[1]) & (highs > bounds[0])).all(1)
    cut = shapely.intersection(polygons[crossing], shapely.box(*bounds.flat))
    parts = np.concatenate([polygons[inside], cut])
    several = shapely.get_type_id(parts) != shapely.GeometryType.POLYGON
    parts = np.concatenate([parts[~several], shapely.get_parts(parts[several])])
    return parts[shapely.area(parts) > 0]


def halves(polygons: Any, axis: int, cut: float) -> list[Any]:
    """What lies before a line, and what lies after it. No corner may lie on the line."""
    bounds = shapely.bounds(polygons).reshape(-1, 2, 2)
    before, after = bounds[:, 1, axis] < cut, bounds[:, 0, axis] > cut
    crossing, sides = polygons[~(before | after)], []
    low, high = bounds.min((0, 1)), bounds.max((0, 1))
    for side, whole in enumerate((before, after)):
        half = np.array([2 * low - high, 2 * high - low])
        half[1 - side, axis] = cut
        sides.append(np.concatenate([polygons[whole], _quickly_clipped(crossing, half)]))
    return sides


def _quickly_clipped(polygons: Any, bounds: Array) -> Any:
    # Ten times quicker, but it does not promise valid polygons.
    with suppress(shapely.errors.GEOSException):
        parts = shapely.clip_by_rect(polygons, *bounds.flat)
        if shapely.is_valid(parts).all():
            return shapely.get_parts(parts[~shapely.is_empty(parts)])
    return clipped(polygons, bounds)
