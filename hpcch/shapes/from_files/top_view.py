"""A layout's polygons in the box: merged, and fitted to its walls.

Shapely is optional, so import this only once it is known to be there.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hpcch.case.file_shapes import Layout
from hpcch.errors import InputError
from hpcch.readers.layouts.gds_paths import Points
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.outline import HAIRLINE, Outline
from hpcch.shapes.from_files.polygons import clipped, polygons_of
from hpcch.shapes.from_files.tiles import MOST_CORNERS, TiledRegion, TooIntricate
from hpcch.shapes.space import Array, Space

# In spacings: less outline than this round fine parts is a few sharp corners;
_LEAST_FINE = 8
# and with more than this to each cell of the grid, the drawing is far too fine as a whole.
_MOST_OUTLINE = 4


class TopView:
    """The box seen from above. Bounds are indexed (lower or upper, axis)."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._step, self._reach = min(space.spacing), 1.25 * space.reach
        size, wraps = np.array(space.size), np.array(space.periodic)
        # At a mirror wall the box ends just short of the end node: what covers that goes on through the wall.
        short = [0 * size + space.slack, size - space.spacing - space.slack]
        self._box = np.where(wraps, [0 * size, size], short)
        # With as much of the periodic images as can be nearest to a node.
        margin = wraps * (np.minimum(self._reach, size / 2) + 2 * self._step)
        self._frame = self._box + [-margin, margin]

    def distance(
        self, shape: Layout, corners: Array, counts: NDArray[np.intp], notes: Notes
    ) -> Callable[[int], Array]:
        """The signed distance along one x plane. Each polygon has its count of the corners, in order."""
        space = self._space
        low, high = corners.min(0), corners.max(0)
        spans = f"x {low[0]:.6g} to {high[0]:.6g}, y {low[1]:.6g} to {high[1]:.6g} {space.unit}"
        trouble = f"{shape.file}: its layer {shape.layer} lies at {spans}, and"
        if not np.all(high - low >= space.spacing):
            raise InputError(f"{trouble} is narrower than a grid spacing. Check units.length and grid.size")
        polygons = self._images(polygons_of(corners, counts), self._window(low, high, notes))
        try:
            region = TiledRegion(polygons, self._frame, self._step)
        except TooIntricate:
            raise InputError(
                f"{trouble} has so many polygons that cross or overlap in the box that merging them takes "
                f"more than the limit of {MOST_CORNERS:,} corners. Merge the layer in your layout editor, or "
                "take a smaller box"
            ) from None
        share = region.area_within(self._box) / np.prod(self._box[1] - self._box[0])
        if share < 1e-12:
            raise InputError(
                f"{trouble} draws nothing in the box of {space.sides(space.size)}. Move it with offset, or "
                "check units.length"
            )
        length = np.abs(np.diff(region.edges)).sum()
        if length * self._step > _MOST_OUTLINE * np.prod(self._frame[1] - self._frame[0]):
            raise InputError(f"{trouble} is far finer than the grid. Check units.length and grid.size")
        notes.add("placed").note(f"placed at {spans}; film covers {share:.1%} of the box")
        outline = Outline(region, self._step)
        self._warn_of_fine_parts(outline.fine, notes)
        return lambda plane: outline.distance(plane * space.spacing[0], space.nodes(1), self._reach)

    def _window(self, low: Array, high: Array, notes: Notes) -> Array:
        """The part of the drawing that is used: on a periodic axis all of it, if it is short enough."""
        space, window = self._space, self._box.copy()
        for axis, (name, size, step) in enumerate(zip("xy", space.size, space.spacing, strict=False)):
            wraps = space.periodic[axis]
            if wraps and high[axis] - low[axis] <= size + HAIRLINE * step:
                window[:, axis] = low[axis], high[axis]
                if high[axis] <= 0 or low[axis] >= size:
                    notes.add("only_image_inside", axis=name).warning(
                        f"it lies outside the box in {name}, and only its periodic image is inside",
                        "Move it with offset",
                    )
            elif wraps:
                notes.add("longer_than_box", axis=name).warning(
                    f"it is longer than the periodic box in {name}, so only the "
                    f"part from 0 to {size:g} is used",
                    "Make sure that this is one period, move it with offset, or enlarge grid.size",
                )
            elif low[axis] < -step or high[axis] > size + step:
                notes.add("cut_at_wall", axis=name).note(
                    f"cut off at a mirror wall in {name}", "Move it with offset to keep more"
                )
        return window

    def _images(self, polygons: Any, window: Array) -> Any:
        """The polygons in the window and in its periodic images, as far as they lie within the frame."""
        space, images = self._space, []
        first, last = (self._frame - window[::-1]) / space.size
        turns = [
            range(math.ceil(first[axis]), math.floor(last[axis]) + 1) if space.periodic[axis] else [0]
            for axis in range(2)
        ]
        lows, highs = np.hsplit(shapely.bounds(polygons), 2)
        for turn in product(*turns):
            shift = np.multiply(turn, space.size)
            bounds = (window + shift).clip(*self._frame)
            near = polygons[((lows + shift < bounds[1]) & (highs + shift > bounds[0])).all(1)]
            near = shapely.transform(near, shift.__add__)
            # GDSII draws a hole with a cut that leads to it, and an outline may cross itself.
            flawed = ~shapely.is_valid(near)
            near[flawed] = shapely.make_valid(near[flawed], method="structure", keep_collapsed=False)
            images.append(clipped(near, bounds))
        return np.concatenate(images)

    def _warn_of_fine_parts(self, pieces: Points, notes: Notes) -> None:
        places = np.stack([pieces[:, 0].real, pieces[:, 0].imag], 1)
        inside = ((places >= self._box[0]) & (places <= self._box[1])).all(1)
        if np.abs(np.diff(pieces[inside])).sum() > _LEAST_FINE * self._step:
            x, y = places[inside][inside.sum() // 2]
            notes.add("fine_lines", position=(x, y)).warning(
                "lines or gaps are narrower than a grid spacing, and will not keep their shape, as near "
                f"({x:.4g}, {y:.4g})",
                "Raise grid.points, or remove them from the layout",
            )
