"""What every term of an energy has."""

from typing import Any

from hpcch.kernels.compiling import Compiled, dispatcher
from hpcch.kernels.lanes import Lanes
from hpcch.model.nodes import Nodes
from hpcch.model.stencil import Symbol
from hpcch.parallel.arrays import Array

#: A flat interface holds 1/6 of ∫(|∇u|²/2 + W) for each unit of area. Densities leave that factor out.
PER_AREA = 6.0
acts_from = dispatcher("acts_from")


class Term(Compiled):
    """A part of E = 6 ∫ density, in lengths of ε. `density` and `potential` are compiled into the sweeps."""

    def prepare(self, u: Array, v: Array, ratio: float) -> None:
        """Do on all ranks what `potential` needs done beforehand, for the wide field u + ratio × v."""

    def density(self: Any, at: Nodes) -> Lanes:
        """The term's part of the integrand."""
        raise NotImplementedError

    def potential(self: Any, at: Nodes) -> Lanes:
        """The derivative of ∫ density by u."""
        raise NotImplementedError

    def acts_from(self: Any, z: int) -> bool:
        """False if the potential is zero on the WIDTH layers from z on. It is compiled."""
        return True

    def stiffen(self, bound: Symbol) -> Symbol:
        """Raise a bound on the energy's second derivative, for a tension of one, to cover this term too."""
        return bound
