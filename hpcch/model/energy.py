"""An energy as a sum of terms."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from hpcch.kernels.tiles import Tiles, Workspace
from hpcch.model import sweeps
from hpcch.model.stencil import SIXTH_ORDER, Symbol
from hpcch.model.terms.term import PER_AREA, Term
from hpcch.parallel.arrays import Array


class Energy:
    """E = 6 ∫ Σ density, of one field. Potentials leave out the factor 6, as the paper's do.

    With the `root` of a sharp solid's weight ψ, E = 6 ∫ ψ Σ density, and the potential is δE/δu over ψ.
    """

    def __init__(self, tiles: Tiles, terms: Sequence[Term], root: Array | None = None) -> None:
        self.terms, self._tiles, self._root = terms, tiles, root
        self.packed = tuple(term.packed() for term in terms)
        #: Bounds the second derivative, for a tension of one.
        self.stiffness = reduce(lambda bound, term: term.stiffen(bound), terms, Symbol(SIXTH_ORDER, 1.0))

    def prepare(self, u: Array, v: Array, ratio: float) -> None:
        """Call this before a sweep that takes the potential at u + ratio × v."""
        for term in self.terms:
            term.prepare(u, v, ratio)

    def total(self, u: Array, potential: Array | None = None) -> float:
        """This rank's part of E. u is wide, with its ghosts filled. `potential` gets δE/δu, if given."""
        return float(self.by_plane(u, potential).sum())

    def by_plane(self, u: Array, potential: Array | None = None) -> Array:
        """The same for each of its planes."""
        if potential is not None:
            self.prepare(u, u, 0.0)
        return self.update(np.zeros(self._tiles.slab.shape[:2]), self._tiles.workspace, u, potential)

    def update(self, columns: Array, space: Workspace, u: Array, potential: Array | None = None) -> Array:
        """Renew the sums of the densities in the columns of some tiles, and return E for each plane."""
        out = np.zeros((0, 0, 0), self._tiles.real) if potential is None else potential
        sweeps.energy.for_each(len(space.tiles), space, self.packed, self._root, u, columns, out)
        return PER_AREA * self._tiles.slab.cell_volume * columns.sum(axis=1)
