"""The energy that cancels the contact line's own tension, and leaves the line free to move."""

from typing import Any

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, like
from hpcch.kernels.windows import HALO, Stencil
from hpcch.model.nodes import Nodes, is_3d, read, read_beside, u_beside
from hpcch.model.stencil import SECOND_ORDER, Symbol, on_grid
from hpcch.model.terms.term import Term
from hpcch.model.terms.wetting import Wetting
from hpcch.parallel.arrays import Array, without_repeats
from hpcch.parallel.slab import Slab

# Fitted so that 2D caps from 30° to 135° have the energy of sharp ones.
_STRENGTH = 22.0


class Junction(Term):
    """Λ u_S² (|r∇u − u∇r|²/2 + 2 (r u u_V)²), with Λ = 22 sin²θ and r = 1 − u_S.

    Near a solid the liquid has only the room r, and its free surface only the tension r³. That deficit is
    the line tension. This term makes it up, and vanishes on every interface between two phases.

    Its second part alone would do, but would make the profile so narrow that the grid pins the contact line.
    The first part widens it again. With g = √Λ u_S r, that part's derivative at node i is
    C_i u_i − g_i Σ_j g_j u_j/h², over the nearest neighbours j, where C makes it zero for u = r.
    """

    solid: Array
    #: g, then g one node back and one node on along z, and C.
    coupling: Array
    below: Array
    above: Array
    diagonal: Array
    stencil: Stencil

    def __init__(
        self, wetting: Wetting, slab: Slab, solid: Array, cosine: float | Array, typical_cosine: float
    ) -> None:
        """`solid` and `cosine` have no ghost planes."""
        self.solid, self.stencil = wetting.solid, on_grid(SECOND_ORDER, slab.spacing)
        self._typical = _STRENGTH * (1 - typical_cosine**2)
        layers, room_couplings = slab.wide(4, HALO + 1, self.solid.dtype), slab.wide(1, 1, self.solid.dtype)
        (coupling, below, above, diagonal), cosines = slab.inner(layers), np.broadcast_to(cosine, slab.shape)
        for x, plane in enumerate(solid):
            # Subnormal numbers, which are slow, would arise in the kernels' products.
            plane = np.where(plane < 1e-12, 0, np.minimum(plane, 1))
            root = np.sqrt(_STRENGTH * np.maximum(1 - cosines[x] ** 2, 0)) * plane
            diagonal[x], coupling[x] = root, root * (1 - plane)
            below[x], above[x] = slab.neighbours(coupling[x], 2)
            room_couplings[0, x + 1] = root * (1 - plane) ** 2
        slab.exchange(room_couplings)
        for x in range(slab.shape[0]):
            before, here, after = room_couplings[0, x : x + 3]
            around = (before + after) / slab.spacing[0] ** 2
            for axis in slab.axes[1:]:
                around += sum(slab.neighbours(here, axis)) / slab.spacing[axis] ** 2
            diagonal[x] *= around
        slab.exchange(layers)
        self.coupling, self.below, self.above, self.diagonal = without_repeats(layers)

    def density(self, at: Nodes) -> Lanes:
        mixed = read(self.coupling, at) * at.u * (1.0 - at.u - read(self.solid, at))
        return 0.5 * at.u * _gradient_part(self, at) + 2.0 * mixed * mixed

    def potential(self, at: Nodes) -> Lanes:
        u, coupling = at.u, read(self.coupling, at)
        vapor = 1.0 - u - read(self.solid, at)
        return like(u, _gradient_part(self, at)) + 4.0 * coupling * coupling * u * vapor * (vapor - u)

    def stiffen(self, bound: Symbol) -> Symbol:
        # g² is at most Λ/16, and its stencil is about 0.7 times as stiff as the Laplacian's.
        return Symbol(bound.stencil, bound.shift, bound.scale + 0.7 * self._typical / 16)


@helper
def _gradient_part(term: Any, at: Nodes) -> Lanes:
    coupling, stencil = term.coupling, term.stencil
    around = stencil.in_x * (
        read_beside(coupling, at, -1, 0) * u_beside(at, -1, 0, 0)
        + read_beside(coupling, at, 1, 0) * u_beside(at, 1, 0, 0)
    ) + stencil.in_z * (
        read(term.below, at) * u_beside(at, 0, 0, -1) + read(term.above, at) * u_beside(at, 0, 0, 1)
    )
    if is_3d(at):
        around += stencil.in_y * (
            read_beside(coupling, at, 0, -1) * u_beside(at, 0, -1, 0)
            + read_beside(coupling, at, 0, 1) * u_beside(at, 0, 1, 0)
        )
    return read(term.diagonal, at) * u_beside(at, 0, 0, 0) - read(coupling, at) * around
