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

    def __init__(self, energy: float, area: Array) -> None:
        self.energy, self.area = energy, area

    def density(self, at: Nodes) -> Lanes:
        return self.energy / PER_AREA * like(at.u, read(self.area, at)) * at.u * at.u * (3.0 - 2.0 * at.u)

    def potential(self, at: Nodes) -> Lanes:
        return self.energy * like(at.u, read(self.area, at)) * at.slope

    def stiffen(self, bound: Symbol) -> Symbol:
        import os

        return bound.shifted(bound.shift + float(os.environ.get("GS", 0)) * self.energy)
