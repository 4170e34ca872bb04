"""A layout's polygons in the box: merged, fitted to its walls, and the exact distance to their outline."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from hpcch.case.file_shapes import Layout
from hpcch.errors import InputError
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.regions import TooFine, edges, grown, merged, within
from hpcch.shapes.space import Array, Space

# In spacings, and not round, so that no drawn length falls on them. Narrower gaps and slivers are rounding,
# such as a turned cell leaves against its neighbour;
_HAIRLINE = 0.1037
# and narrower parts can lie between the nodes, where the checks of the field do not see them.
_FINE = 0.98
# In cells of the grid: the tips of sharp corners have less fine area than this.
_LEAST_FINE_AREA = 4


class TopView:
    """The box seen from above. Bounds are indexed (lower or upper, axis)."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._step, self._reach = min(space.spacing), 1.25 * space.reach
        size, wraps = np.array(space.size), np.array(space.periodic)
        # At a mirror wall the box ends just short of the end node: what covers that goes on through the wall.
        self._box = np.where(
            wraps, [0 * size, size], [0 * size + space.slack, size - space.spacing - space.slack]
        )
        # With as much of the periodic images as can be nearest to a node.
        self._frame = self._box + np.outer(
            [-1, 1], wraps * (np.minimum(self._reach, size / 2) + 2 * self._step)
        )

    def fit(self, shape: Layout, corners: Array, counts: list[int], notes: Notes) -> Any:
        """The film within the frame, as one region. Each polygon has its count of the corners, in order."""
        space = self._space
        low, high = corners.min(0), corners.max(0)
        spans = f"x {low[0]:.6g} to {high[0]:.6g}, y {low[1]:.6g} to {high[1]:.6g} {space.unit}"
        trouble = f"{shape.file}: its layer {shape.layer} lies at {spans}, and"
        if not np.all(high - low >= space.spacing):
            raise InputError(f"{trouble} is narrower than a grid spacing. Check units.length and grid.size")
        window = self._window(low, high, notes)
        owners = np.repeat(np.arange(len(counts)), counts)
        polygons = shapely.polygons(shapely.linearrings(corners, indices=owners))
        region = merged(polygons, window)
        for axis in np.flatnonzero(space.periodic).tolist():
            region = self._with_images(region, axis, window)
        hair = _HAIRLINE * self._step / 2
        drawn = within(region, self._box).area
        try:
            region = grown(within(region, self._frame), hair, -2 * hair, hair)
            area = within(region, self._box).area
            self._warn_of_fine_parts(region, max(drawn - area, 0), notes)
        except TooFine:
            raise InputError(
                f"{trouble} has thousands of pieces that are far smaller than a grid spacing. Check "
                "units.length and grid.size"
            ) from None
        if not area:
            raise InputError(
                f"{trouble} draws nothing that the grid can hold in the box of {space.sides(space.size)}. "
                "Move it with offset, or check units.length"
            )
        share = area / np.prod(self._box[1] - self._box[0])
        notes.note(f"placed at {spans}; film covers {share:.1%} of the box", kind="geometry")
        return region

    def _window(self, low: Array, high: Array, notes: Notes) -> Array:
        """The part of the drawing that is used: on a periodic axis all of it, if it is short enough."""
        space, window = self._space, self._box.copy()
        for axis, (name, size, step) in enumerate(zip("xy", space.size, space.spacing, strict=False)):
            wraps = space.periodic[axis]
            if wraps and high[axis] - low[axis] <= size + _HAIRLINE * step:
                window[:, axis] = low[axis], high[axis]
                if high[axis] <= 0 or low[axis] >= size:
                    notes.warn(
                        f"it lies outside the box in {name}, and only its periodic image is inside",
                        "Move it with offset",
                        "geometry",
                    )
            elif wraps:
                notes.warn(
                    f"it is longer than the periodic box in {name}, so only the "
                    f"part from 0 to {size:g} is used",
                    "Make sure that this is one period, move it with offset, or enlarge grid.size",
                    "geometry",
                )
            elif low[axis] < -step or high[axis] > size + step:
                notes.note(
                    f"cut off at a mirror wall in {name}", "Move it with offset to keep more", "geometry"
                )
        return window

    def _with_images(self, region: Any, axis: int, window: Array) -> Any:
        size, images = self._space.size[axis], []
        first, last = (self._frame[:, axis] - window[::-1, axis]) / size
        for turn in range(math.ceil(first), math.floor(last) + 1):
            shift = turn * size * np.eye(2)[axis]
            bounds = np.where(np.eye(2)[axis], self._frame - shift, [[-1e30], [1e30]])
            images.append(shapely.transform(within(region, bounds), shift.__add__))
        return shapely.union_all(images)

    def _warn_of_fine_parts(self, region: Any, dropped: float, notes: Notes) -> None:
        """`dropped` is the area of the slivers that the region has lost already."""
        half = _FINE * self._step / 2
        filled, opened = (
            within(grown(region, sign * half, -sign * half), self._box).area for sign in (1, -1)
        )
        fine = filled - opened + dropped
        if fine > _LEAST_FINE_AREA * self._step**2:
            notes.warn(
                f"lines or gaps with an area of {fine:.3g} {self._space.unit}² are narrower "
                "than a grid spacing, and will not keep their shape",
                "Raise grid.points, or remove them from the layout",
                "resolution",
            )

    def distance(self, region: Any) -> Callable[[int], Array]:
        """The signed distance to the outline along one x plane."""
        space = self._space
        outline = edges(region)
        # Where the frame cuts the film, it has no face.
        cut = (np.abs(outline[:, :, None] - self._frame) < space.slack).all(1).any((1, 2))
        tree = shapely.STRtree(shapely.linestrings(outline[~cut]))
        shapely.prepare(region)
        inner = self._frame + [[space.slack], [-space.slack]]

        def along(plane: int) -> Array:
            nodes = np.stack(np.broadcast_arrays(plane * space.spacing[0], space.nodes(1)), 1)
            (found, _), gaps = tree.query_nearest(
                shapely.points(nodes), self._reach, return_distance=True, all_matches=False
            )
            distance = np.full(len(nodes), self._reach)
            distance[found] = gaps
            return np.where(shapely.contains_xy(region, nodes.clip(*inner)), -distance, distance)

        return along
