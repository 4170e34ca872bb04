"""The energy of a phase's own interface."""

from hpcch.kernels.lanes import Lanes, like
from hpcch.kernels.windows import Stencil
from hpcch.model.nodes import Nodes, laplacian
from hpcch.model.stencil import SIXTH_ORDER, on_grid
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array


class InterfaceEnergy(Term):
    """σ (|∇u|²/2 + W), with W = u²(1 − u)²/2. Its energy tends to σ × area.

    The two parts nearly cancel in the potential, so that is found in double precision.
    """

    tension: float
    stencil: Stencil

    def __init__(self, tension: float, spacing: Array) -> None:
        self.tension, self.stencil = float(tension), on_grid(SIXTH_ORDER, spacing)

    def density(self, at: Nodes) -> Lanes:
        u, curvature = laplacian(at, self.stencil)
        return self.tension * 0.5 * u * (u * (1.0 - u) * (1.0 - u) - curvature)

    def potential(self, at: Nodes) -> Lanes:
        u, curvature = laplacian(at, self.stencil)
        rest = 1.0 - u
        return self.tension * like(at.u, u * rest * (rest - u) - curvature)
