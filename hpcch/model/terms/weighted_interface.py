"""The energy of the free surface, outside a sharp solid of any shape."""

from typing import Any

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, like
from hpcch.kernels.windows import HALO, Stencil
from hpcch.model.nodes import Nodes, is_3d, root_beside, u_beside
from hpcch.model.stencil import SIXTH_ORDER, Symbol, on_grid
from hpcch.model.terms.term import Term
from hpcch.model.weights import over_root, prefetch_root
from hpcch.parallel.arrays import Array

# The energy is stiffer in the solid, but the mobility is low there, so the stabiliser needs only this margin.
_STIFFER = 0.4


class WeightedInterface(Term):
    """|∇u|²/2 + W under the weight ψ = r². The potential is W′ − div(ψ∇u)/ψ.

    Each pair of nodes in the Laplacian's stencil has the weight r_i r_j. That keeps the energy positive, and
    away from the solid gives the plain stencil.
    """

    root: Array
    stencil: Stencil

    def __init__(self, root: Array, spacing: Array) -> None:
        self.root, self.stencil = root, on_grid(SIXTH_ORDER, spacing)

    def density(self, at: Nodes) -> Lanes:
        u = u_beside(at, 0, 0, 0)
        return 0.5 * u * (u * (1.0 - u) * (1.0 - u) - weighted_laplacian(self, at))

    def potential(self, at: Nodes) -> Lanes:
        u = u_beside(at, 0, 0, 0)
        prefetch_root(self.root, at.line.extent, at.line.row, at.z, HALO + 1)
        return like(at.u, u * (1.0 - u) * (1.0 - 2.0 * u) - weighted_laplacian(self, at))

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(bound.shift + _STIFFER)


@helper
def _pair(root: Array, at: Nodes, x: int, y: int, z: int) -> Lanes:
    """Σ r_j (u_j − u_i), over the two nodes that lie so far ahead and behind."""
    u = u_beside(at, 0, 0, 0)
    ahead = root_beside(root, at, x, y, z) * (u_beside(at, x, y, z) - u)
    return ahead + root_beside(root, at, -x, -y, -z) * (u_beside(at, -x, -y, -z) - u)


@helper
def _along(term: Any, at: Nodes, x: int, y: int, z: int) -> Lanes:
    return (
        _pair(term.root, at, x, y, z)
        + term.stencil.second * _pair(term.root, at, 2 * x, 2 * y, 2 * z)
        + term.stencil.third * _pair(term.root, at, 3 * x, 3 * y, 3 * z)
    )


@helper
def weighted_laplacian(term: Any, at: Nodes) -> Lanes:
    """div(ψ∇u)/ψ, for a term that has a `root` and a `stencil`."""
    pull = term.stencil.in_x * _along(term, at, 1, 0, 0) + term.stencil.in_z * _along(term, at, 0, 0, 1)
    if is_3d(at):
        pull += term.stencil.in_y * _along(term, at, 0, 1, 0)
    return over_root(pull, term.root, at.line.extent, at.line.row, at.z)
