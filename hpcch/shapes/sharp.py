"""What the fields of a sharp substrate mean.

The solver's u is the profile of the free surface alone, and runs on into the solid. The stored `solid` is
1 − room and the stored `liquid` is u × room. Above a floor the room is a cell's free share. On any other
solid it is the weight ψ = 1/(1 + exp(−d/WIDTH)) of the height d above it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.shapes.space import distance_of, profile

# Of either precision.
Array = NDArray[Any]

#: In ε. The grid would show in a narrower weight.
WIDTH = 0.7
#: Deeper in the solid, where ψ is below this, the solver holds no u.
LEAST_ROOM = 4e-4
# So many ε below a floor, and at least so many nodes, the free surface goes straight on.
_CONTINUED = 2.0
_PURE = 1e-3
# Nodes converted at once, which bounds the memory.
_SLAB_NODES = 2**19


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
    _continue(u, heights, _first_free(solid))
    return u, heights


def _first_free(solid: Array) -> int:
    """A cut cell holds the rest of its column, and so no value of u."""
    column = solid[(0,) * (solid.ndim - 1)]
    return min(int(np.count_nonzero(column >= 1e-6)), len(column) - 2)


def _continue(u: Array, heights: Array, first: int) -> None:
    """Fill the nodes before `first`, from it and the next."""
    lowest, second = (distance_of(u[..., [k]].clip(_PURE, 1 - _PURE), 1.0) for k in (first, first + 1))
    step = heights[first + 1] - heights[first]
    slope = ((second - lowest) / step).clip(-1, 1)
    below = np.maximum(heights[:first], -_CONTINUED * max(step, 1)) - heights[first]
    u[..., :first] = profile(lowest + slope * below, 1.0) + u[..., [first]] - profile(lowest, 1.0)


def as_diffuse(
    liquid: Array, solid: Array, floor: float | None, levels: Array, epsilon: float
) -> dict[str, Array]:
    """The fields that a diffuse solid would have for the same surfaces. Arguments as for `free_profile`."""
    u, heights = free_profile(liquid, solid, floor, levels, epsilon)
    wide = np.broadcast_to(profile(heights, 1.0), u.shape).copy()
    return {"liquid": u * (1 - wide), "solid": wide}


def surfaces(
    liquid: Array,
    solid: Array,
    floor: float | None,
    step: float,
    epsilon: float,
    padding: tuple[int, int] = (0, 0),
    ceiling: float = math.inf,
) -> dict[str, Array]:
    """Profiles of width ε that do not bend each other: u for the liquid, 1 − u for the vapor, and the solid.

    `step` is the vertical spacing. A floor may have no node, so `padding` adds some below the box, and above
    it for the `ceiling` that the floor's underside makes in a periodic box.
    """
    (below, above), count = padding, liquid.shape[-1]
    levels = np.arange(-below, count + above) * step
    u, wide = (np.empty((*liquid.shape[:-1], len(levels)), liquid.dtype) for _ in range(2))
    own = slice(below, below + count)
    thickness = max(1, _SLAB_NODES // u[0].size)
    for start in range(0, len(u), thickness):
        slab = slice(start, start + thickness)
        u[slab, ..., own], heights = free_profile(liquid[slab], solid[slab], floor, levels[own], epsilon)
        if floor is not None:
            heights, under = (levels - floor) / epsilon, (ceiling - levels) / epsilon
            if below:
                _continue(u[slab], heights, below + _first_free(solid[slab]))
            if above:
                _continue(u[slab, ..., ::-1], under[::-1], above)
            heights = np.minimum(heights, under)
        wide[slab] = profile(heights, 1.0)
    return {"liquid": u, "solid": wide, "vapor": 1 - u}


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
