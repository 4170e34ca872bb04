"""Polygons merged tile by tile. Merging them all at once, and asking what the result holds, is far slower."""

from collections import deque
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hpcch.readers.layouts.gds_paths import Points
from hpcch.shapes.from_files.polygons import clipped, halves
from hpcch.shapes.space import Array

# For all tiles together. Each place where edges cross counts as a corner.
MOST_CORNERS = 4_000_000
# A tile is halved until it has no more corners than this, or is a single cell.
_TILE_CORNERS = 400
# The cells' side and margin, in steps. They are not round, so that no drawn edge lies on a seam.
_CELL, _MARGIN = 1.2 * np.pi, 0.1 * np.e
# Polygons that lie this deep on average are merged before they are cut, which would only multiply them.
_HEAP = 8
# The crossings are counted in this many tiles, which stand for all.
_SAMPLE = 24


class TooIntricate(Exception):
    """Merging would take more than MOST_CORNERS."""


class TiledRegion:
    """The region that `polygons` cover. They lie within the bounds `frame`, and go on where they reach it."""

    def __init__(self, polygons: Any, frame: Array, step: float) -> None:
        self._inner = frame + np.array([[1e-7], [-1e-7]]) * step
        self._origin, self._cell = frame[0] - _MARGIN * step, _CELL * step
        cells = np.ceil((frame[1] - self._origin) / self._cell).astype(int)
        tiles = self._divided(polygons, cells)
        _require_few_crossings([held for _, held in tiles])
        # Cells that no polygon meets belong to a last, empty tile.
        self._regions = np.array([*(_merged(held) for _, held in tiles), shapely.MultiPolygon()], object)
        shapely.prepare(self._regions)
        self._tile_of_cell = np.full(cells, len(tiles), np.int32)
        for number, (((i0, j0), (i1, j1)), _) in enumerate(tiles):
            self._tile_of_cell[i0:i1, j0:j1] = number
        #: The two ends of each edge, with the region to its left. The seams between tiles are left out.
        self.edges = self._edges()

    def holds(self, points: Points) -> NDArray[np.bool_]:
        x, y = points.real.clip(*self._inner[:, 0]), points.imag.clip(*self._inner[:, 1])
        i, j = (((along - self._origin[axis]) / self._cell).astype(int) for axis, along in enumerate((x, y)))
        return shapely.contains_xy(self._regions[self._tile_of_cell[i, j]], x, y)

    def area_within(self, bounds: Array) -> float:
        return float(shapely.area(clipped(self._regions, bounds)).sum())

    def _divided(self, polygons: Any, cells: NDArray[Any]) -> list[tuple[NDArray[Any], Any]]:
        """Each tile's bounds in cells, and its share of the polygons."""
        tiles, total = [], _corners(polygons)
        waiting = deque([(np.array([0 * cells, cells]), polygons)])
        while waiting:
            bounds, held = waiting.popleft()
            sides, corners = bounds[1] - bounds[0], _corners(held)
            if corners > _TILE_CORNERS and shapely.area(held).sum() > _HEAP * sides.prod() * self._cell**2:
                parts = [(bounds, shapely.get_parts(_merged(held)))]
            elif corners > _TILE_CORNERS and sides.max() > 1:
                axis, lower, upper = int(sides.argmax()), bounds.copy(), bounds.copy()
                lower[1, axis] = upper[0, axis] = middle = bounds[:, axis].sum() // 2
                before, after = halves(held, axis, self._origin[axis] + middle * self._cell)
                parts = [(lower, before), (upper, after)]
            else:
                tiles += [(bounds, held)] if corners else []
                continue
            total += sum(_corners(part) for _, part in parts) - corners
            if total > MOST_CORNERS:
                raise TooIntricate
            waiting += parts
        return tiles

    def _edges(self) -> Points:
        outlines = shapely.boundary(shapely.orient_polygons(self._regions))
        corners, ring = shapely.get_coordinates(shapely.get_parts(outlines), return_index=True)
        cells = (corners - self._origin) / self._cell
        seam = np.where(np.abs(cells - np.rint(cells)) < 1e-10, np.rint(cells), np.nan)
        points = corners @ (1, 1j)
        kept = (ring[:-1] == ring[1:]) & (points[:-1] != points[1:]) & ~(seam[:-1] == seam[1:]).any(1)
        return np.stack([points[:-1][kept], points[1:][kept]], 1)


def _corners(polygons: Any) -> int:
    # A ring ends with its first corner again.
    return int(shapely.get_num_coordinates(polygons).sum()) - len(polygons)


def _require_few_crossings(tiles: list[Any]) -> None:
    if not tiles:
        return
    corners = np.array([*map(_corners, tiles)])
    # Tiles are drawn in proportion to their corners, and alike on every rank.
    drawn = np.random.default_rng(0).choice(len(tiles), _SAMPLE, p=corners / corners.sum())
    growth = 0.0
    for number, times in zip(*np.unique(drawn, return_counts=True), strict=True):
        lines = shapely.union_all(shapely.get_rings(tiles[number]))
        places = np.unique(shapely.get_coordinates(lines) @ (1, 1j))
        growth += times / _SAMPLE * len(places) / corners[number]
        if growth * corners.sum() > MOST_CORNERS:
            raise TooIntricate


def _merged(polygons: Any) -> Any:
    apart = shapely.multipolygons(polygons)
    return apart if apart.is_valid else shapely.union_all(polygons)
