"""What the fields of a sharp substrate mean.

The solver's u is the profile of the free surface alone, and runs on into the solid. The stored `solid` is
1 − room and the stored `liquid` is u × room. Above a floor the room is a cell's free share. On any other
solid it is the weight ψ = 1/(1 + exp(−d/WIDTH)) of the height d above it.
"""

import numpy as np

from hpcch.shapes.space import Array, distance_of, profile

#: In ε. The grid would show in a narrower weight.
WIDTH = 0.7
#: Deeper in the solid, where ψ is below this, the solver holds no u.
LEAST_ROOM = 4e-4
# In ε: so far below a floor the free surface goes straight on.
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
    # A cut cell holds the rest of its column, and so no value of u.
    first = min(int(np.argmax(solid.reshape(-1, len(levels))[0] < 1e-6)), len(levels) - 2)
    lowest, second = (distance_of(liquid[..., [k]].clip(_PURE, 1 - _PURE), 1.0) for k in (first, first + 1))
    slope = ((second - lowest) / (heights[first + 1] - heights[first])).clip(-1, 1)
    u = liquid.copy()
    onward = profile(lowest + slope * (np.maximum(heights[:first], -_CONTINUED) - heights[first]), 1.0)
    u[..., :first] = onward + liquid[..., [first]] - profile(lowest, 1.0)
    return u, heights


def as_diffuse(
    liquid: Array, solid: Array, floor: float | None, levels: Array, epsilon: float
) -> dict[str, Array]:
    """The fields that a diffuse solid would have for the same surfaces. Arguments as for `free_profile`."""
    u, heights = free_profile(liquid, solid, floor, levels, epsilon)
    wide = np.broadcast_to(profile(heights, 1.0), u.shape).copy()
    return {"liquid": u * (1 - wide), "solid": wide}
