"""A local energy that cancels the contact line's own tension, but lets the grid pin the line."""

from hpcch.kernels.lanes import Lanes
from hpcch.model.nodes import Nodes, read
from hpcch.model.stencil import Symbol
from hpcch.model.terms.term import Term
from hpcch.model.terms.wetting import Wetting
from hpcch.parallel.arrays import Array

# Fitted to the energy of 2D caps from 30° to 150°.
_STRENGTH = 38.0


class NarrowJunction(Term):
    """Λ (u u_S u_V)², with Λ = 38 sin²θ."""

    solid: Array
    strength: Array

    def __init__(self, wetting: Wetting, typical_cosine: float) -> None:
        self.solid = wetting.solid
        self.strength = _STRENGTH * 4.0 * wetting.vapor_share * (1.0 - wetting.vapor_share)
        self._typical = _STRENGTH * (1 - typical_cosine**2)

    def density(self, at: Nodes) -> Lanes:
        solid = read(self.solid, at)
        triple = at.u * solid * (1.0 - at.u - solid)
        return read(self.strength, at) * triple * triple

    def potential(self, at: Nodes) -> Lanes:
        u, solid = at.u, read(self.solid, at)
        vapor = 1.0 - u - solid
        return 2.0 * read(self.strength, at) * u * solid * solid * vapor * (vapor - u)

    def stiffen(self, bound: Symbol) -> Symbol:
        # On the wetted face the second derivative peaks at Λ/8, over about one ε.
        return bound.shifted(max(bound.shift, self._typical / 10))
