"""The energy of the boundaries between a film's grains."""

from hpcch.kernels.lanes import Lanes, like
from hpcch.model.nodes import Nodes, read
from hpcch.model.stencil import Symbol
from hpcch.model.terms.term import PER_AREA, Term
from hpcch.parallel.arrays import Array


class GrainBoundary(Term):
    """The density is g δ u² (3 − 2u)/6, where δ is the boundaries' area for each unit of volume.

    For a sharp δ, two plane profiles that meet at the groove's angle are an exact state of rest.
    """

    #: g, the boundary's energy over the surface's.
    energy: float
    #: δ, as a wide array.
    area: Array
    #: The spacing, over which δ is spread.
    cell: float

    def __init__(self, energy: float, area: Array, cell: float, shift: float) -> None:
        """The stabiliser gets `shift`."""
        self.energy, self.area, self.cell, self._shift = energy, area, cell, shift

    def density(self, at: Nodes) -> Lanes:
        return self.energy / PER_AREA * like(at.u, read(self.area, at)) * at.u * at.u * (3.0 - 2.0 * at.u)

    def potential(self, at: Nodes) -> Lanes:
        return self.energy * like(at.u, read(self.area, at)) * at.slope

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(bound.shift + self._shift)
