"""What the fields of a sharp substrate mean.

The solver's u is the profile of the free surface alone, and runs on into the solid. The stored `solid` is
1 − room and the stored `liquid` is u × room. Above a floor the room is a cell's free share. On any other
solid it is the weight ψ = 1/(1 + exp(−d/WIDTH)) of the height d above it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.logistic import distance_of, profile

# Of either precision.
Array = NDArray[Any]

#: In ε. The grid would show in a narrower weight.
WIDTH = 0.7
#: Deeper in the solid, where ψ is below this, the solver holds no u.
LEAST_ROOM = 4e-4
# So many ε below a floor, and at least so many nodes, the free surface goes straight on.
_CONTINUED = 2.0
_PURE = 1e-3


def free_profile(
    liquid: Array, solid: Array, floor: float | None, levels: Array, epsilon: float
) -> tuple[Array, Array]:
    """From stored fields, u and the height above the solid in ε. `levels` are the nodes' heights.

    The vertical axis is the last, and whole; any part of the others will do. On a floor the height is 1D.
    """
    if floor is None:
        room = 1 - solid
        u = np.where(room > LEAST_ROOM / 2, liquid / np.maximum(room, LEAST_ROOM / 2), 0)
        return u, distance_of(solid.astype(float), WIDTH).astype(liquid.dtype)
    heights = ((levels - floor) / epsilon).astype(liquid.dtype)
    u = liquid.copy()
    continue_below(u, heights, first_free(solid))
    return u, heights


def first_free(solid: Array) -> int:
    """A cut cell holds the rest of its column, and so no value of u."""
    column = solid[(0,) * (solid.ndim - 1)]
    return min(int(np.count_nonzero(column >= 1e-6)), len(column) - 2)


def continue_below(u: Array, heights: Array, first: int) -> None:
    """Fill the nodes before `first`, from it and the next."""
    lowest, second = (distance_of(u[..., [k]].clip(_PURE, 1 - _PURE), 1.0) for k in (first, first + 1))
    step = heights[first + 1] - heights[first]
    slope = ((second - lowest) / step).clip(-1, 1)
    below = np.maximum(heights[:first], -_CONTINUED * max(step, 1)) - heights[first]
    u[..., :first] = profile(lowest + slope * below, 1.0) + u[..., [first]] - profile(lowest, 1.0)


def floor_room(floor: float, levels: Array) -> Array:
    """The share of each node's cell that lies above a floor."""
    return np.clip((levels - floor) / (levels[1] - levels[0]) + 0.5, 0, 1)


def floor_in(solid: Array, step: float) -> float | None:
    """The height of the floor whose cell fractions these are, or None. They must be those of every node."""
    column = solid[(0,) * (solid.ndim - 1)].astype(float)
    height = float(column.sum() - 0.5) * step
    fits = np.allclose(1 - column, floor_room(height, np.arange(len(column)) * step), rtol=0, atol=1e-5)
    # Unlike a floor, a profile never falls to zero.
    return height if fits and not column[-2:].any() and (solid == column).all() else None
