"""Signed distances to grounds, which fill all below a surface, and to films."""

import math

import numpy as np

from hpcch.case.shapes import Flat, Oscillating, Rough
from hpcch.errors import InputError
from hpcch.shapes.primitives import beyond, extruded, open_ends
from hpcch.shapes.relief import ripple_heights, rough_heights, tilt_heights
from hpcch.shapes.space import Array, PlaneFunction, Space
from hpcch.shapes.surface import SurfaceDistance

# Where a thickness map is below this many ε, the film has a hole.
_HOLE = 0.25


def ground_heights(space: Space, shape: Flat | Rough | Oscillating, key: str) -> Array:
    lateral = range(space.dimension - 1)
    if isinstance(shape, Flat):
        return shape.height + tilt_heights(space, shape.tilt)
    if isinstance(shape, Rough):
        return shape.height + rough_heights(space, lateral, shape)
    return shape.height + ripple_heights(space, lateral, shape, key)


def require_inside(space: Space, heights: Array, key: str) -> None:
    """On a periodic vertical axis a ground must lie between its underside and that underside's image."""
    lowest, highest, wall = heights.min(), heights.max(), space.wall(-1)
    if space.periodic[-1] and (lowest < wall or highest > space.size[-1] + wall):
        span = f"lies at {lowest:g}" if lowest == highest else f"runs from {lowest:g} to {highest:g}"
        raise InputError(
            f"{key}: its surface {span}, which leaves the box (0 to {space.size[-1]:g} on the last axis). "
            "Change its height, make the box taller, or check the units"
        )


def ground(space: Space, heights: Array) -> PlaneFunction:
    return slab(space, space.wall(-1), heights) if space.periodic[-1] else SurfaceDistance(space, heights)


def slab(space: Space, bottom: float, tops: Array) -> PlaneFunction:
    """All between a level and a surface."""
    levels, size, highest = space.nodes(-1), space.size[-1], float(tops.max())
    if tops.min() == highest:
        column = np.maximum(beyond(space, -1, levels, bottom, highest), -3 * space.reach)
        return lambda planes: np.broadcast_to(column, space.block(planes)).copy()
    top = SurfaceDistance(space, tops)
    if space.periodic[-1]:
        turns = math.floor(bottom / size)
        shifts = [(turns + image) * size for image in (-1, 0, 1)]
    else:
        bottom, shifts = open_ends(space, -1, bottom, highest)[0], [0.0]

    def image(planes: range, shift: float) -> Array:
        below = bottom - (levels + shift)
        # Wholly under the bottom, the top is the farther face.
        if below.min() >= 0 and tops.min() >= bottom:
            return np.broadcast_to(below, space.block(planes))
        return np.maximum(top(planes, shift), below)

    return lambda planes: np.min([image(planes, shift) for shift in shifts], axis=0)


def layer(space: Space, base: float, thickness: Array) -> PlaneFunction:
    """A film on a level, which may have holes."""
    holes = thickness < _HOLE * space.epsilon
    if not holes.any():
        return slab(space, base, base + thickness)
    if holes.all():
        return lambda planes: np.full(space.block(planes), 3 * space.reach)
    # Two faces that meet in a hole would leave a sheet with u = 1/2. So the film is first continued over
    # its holes, and then cut by upright walls.
    filled, sideways = _continue_over(space, thickness, holes)
    whole = slab(space, base, base + filled)
    return lambda planes: extruded(whole(planes), sideways[planes.start : planes.stop, ..., None])


def _continue_over(space: Space, thickness: Array, holes: np.ndarray) -> tuple[Array, Array]:
    """The thickness with each hole filled from its rim, and the signed lateral distance to the rims."""
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    # Rounded, so that the unit of length cannot decide between two equally near nodes.
    steps = np.round(np.array(space.spacing[:-1]) / space.epsilon, 9)
    halos = [math.ceil(space.reach / space.epsilon / step + 4.3) for step in steps]
    padded = np.ix_(*(space.around(axis, range(space.points[axis]), halo) for axis, halo in enumerate(halos)))
    inner = tuple(slice(halo, -halo) for halo in halos)
    outside, nearest = distance_transform_edt(holes[padded], steps, return_indices=True)
    inside = distance_transform_edt(~holes[padded], steps)
    # The rim lies between two nodes, and the filter takes the pixels' staircase off it.
    to_rim = np.where(holes[padded], outside - steps.min() / 2, steps.min() / 2 - inside)
    sideways = gaussian_filter(to_rim, 0.7)
    return thickness[padded][tuple(nearest)][inner], space.epsilon * sideways[inner]
