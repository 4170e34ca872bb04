"""The energy that cancels the contact line's own tension.

Near a solid the liquid has only the room r = 1 − u_S, and its free surface only the tension r³. That deficit
is the line tension. This density makes it up, and vanishes on every interface between two phases:

    Λ u_S² (|r∇u − u∇r|²/2 + 2 (r u u_V)²),      Λ = 22 sin²θ

Its second part alone would do, but would make the profile so narrow that the grid pins the contact line.
The first part widens it again. With g = √Λ u_S r, that part's derivative at node i is
C_i u_i − g_i Σ_j g_j u_j/h², over the nearest neighbours j, where C makes it zero for u = r.
"""

import numpy as np
from numpy.typing import DTypeLike

from hpcch.model.energy_kernels import ABOVE, BELOW, COUPLING, DIAGONAL
from hpcch.model.stencil import SIXTH_ORDER, Symbol
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.slab import Slab, without_repeats
from hpcch.parallel.window_kernels import HALO

# Fitted so that 2D caps from 30° to 135° have the energy of sharp ones.
_STRENGTH = 22.0


def junction_strength(cosine: float | Array) -> Array:
    """Λ."""
    return _STRENGTH * np.maximum(1 - cosine * cosine, 0)


def junction_stiffness(cosine: float) -> Symbol:
    """A bound on the second derivative of the whole energy."""
    # g² is at most Λ/16, and its stencil is about 0.7 times as stiff as the Laplacian's.
    return Symbol(SIXTH_ORDER, 1.0, 1 + 0.7 * float(junction_strength(cosine)) / 16)


def junction_layers(slab: Slab, solid: Array, cosine: float | Array, real: DTypeLike) -> Array:
    """g, its neighbours along z, and C, as a wide stack. `solid` is wide, and `cosine` a number or plain."""
    ghosts = HALO + 1
    layers, room_couplings = slab.wide(4, ghosts, real), slab.wide(1, 1, real)
    own, cosines = slab.inner(layers), np.broadcast_to(cosine, slab.shape)
    for x, plane in enumerate(slab.inner(solid)):
        # Subnormal numbers, which are slow, would arise in the kernels' products.
        plane = np.where(plane < 1e-12, 0, np.minimum(plane, 1))
        root = np.sqrt(junction_strength(cosines[x])) * plane
        own[DIAGONAL, x], own[COUPLING, x] = root, root * (1 - plane)
        own[BELOW, x], own[ABOVE, x] = _neighbours(slab, own[COUPLING, x], 2)
        room_couplings[0, x + 1] = root * (1 - plane) ** 2
    slab.exchange(room_couplings)
    for x in range(slab.shape[0]):
        before, here, after = room_couplings[0, x : x + 3]
        around = (before + after) / slab.spacing[0] ** 2
        for axis in slab.axes[1:]:
            around += sum(_neighbours(slab, here, axis)) / slab.spacing[axis] ** 2
        own[DIAGONAL, x] *= around
    slab.exchange(layers)
    return without_repeats(layers)


def _neighbours(slab: Slab, plane: Array, axis: int) -> tuple[Array, Array]:
    """The values one node back and one node on, along y or z."""
    nodes = np.arange(plane.shape[axis - 1])
    back, on = (nodes - 1) % len(nodes), (nodes + 1) % len(nodes)
    if not slab.periodic[axis]:
        back[0], on[-1] = nodes[0], nodes[-1]
    return plane.take(back, axis - 1), plane.take(on, axis - 1)
