"""The energy of the boundaries between a film's grains."""

from typing import Any

from hpcch.kernels.compiling import helper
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
    #: δ before and after the grains' last move, as wide arrays. A jump between them would cut the time step.
    earlier: Array
    later: Array
    #: Its one number says how far δ has got from the first to the second.
    blend: Array
    #: The spacing, over which δ is spread.
    cell: float

    def __init__(self, energy: float, areas: Array, blend: Array, cell: float, shift: float) -> None:
        """The stabiliser gets `shift`."""
        self.energy, (self.earlier, self.later), self.blend = energy, areas, blend
        self.cell, self._shift = cell, shift

    def density(self, at: Nodes) -> Lanes:
        return self.energy / PER_AREA * boundary_area(self, at) * at.u * at.u * (3.0 - 2.0 * at.u)

    def potential(self, at: Nodes) -> Lanes:
        return self.energy * boundary_area(self, at) * at.slope

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(bound.shift + self._shift)


@helper
def boundary_area(term: Any, at: Nodes) -> Lanes:
    earlier = read(term.earlier, at)
    return like(at.u, earlier + term.blend[0] * (read(term.later, at) - earlier))
