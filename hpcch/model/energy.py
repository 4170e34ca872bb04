"""Energies and their derivatives, in lengths of ε and for a tension of one."""

from typing import Protocol

import numpy as np

from hpcch.case.physics import Junction
from hpcch.model import flow_kernels
from hpcch.model.energy_kernels import EnergyTerms, narrow_junction_weight
from hpcch.model.junction import junction_layers, junction_stiffness
from hpcch.model.stencil import SIXTH_ORDER, Symbol, on_grid
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.slab import Slab, without_repeats
from hpcch.parallel.tiles import Tiles
from hpcch.parallel.window_kernels import Stencil

# A flat interface holds 1/6 of ∫(|∇u|²/2 + W) for each unit of area.
_PER_AREA = 6.0


class Energy(Protocol):
    """What a stepper may know of an energy."""

    #: Bounds the second derivative of the energy.
    stiffness: Symbol
    #: δE/δu as its kernels take it.
    terms: EnergyTerms
    stencil: Stencil

    def local_potential(self, u: Array) -> Array:
        """δE/δu + Δu of a plain array."""

    def total(self, u: Array) -> float:
        """This rank's part of E. u is wide, with its ghosts filled."""


class IsotropicEnergy:
    """E = 6 ∫ |∇u|²/2 + W(u) with W = u²(1 − u)²/2, which tends to the interface's area.

    Potentials leave out the factor 6, as the paper's do.
    """

    stiffness = Symbol(SIXTH_ORDER, 1.0)

    def __init__(self, slab: Slab, tiles: Tiles) -> None:
        self._slab, self._tiles = slab, tiles
        self.stencil = on_grid(SIXTH_ORDER, slab.spacing)
        empty = np.zeros((0, 0, 0, 0), tiles.real)
        self.terms = EnergyTerms(empty, 0.0, 1.0, empty, False)

    def local_potential(self, u: Array) -> Array:
        return u * (u - 1) * (2 * u - 1)

    def total(self, u: Array, potential: Array | None = None) -> float:
        """It also fills `potential`, a plain or a wide array, with δE/δu."""
        tiles = self._tiles
        totals = np.zeros(tiles.bounds.shape[:2])
        out = np.zeros((0, 0, 0), tiles.real) if potential is None else potential
        flow_kernels.energies(
            tiles.bounds, tiles.box, self.terms, self.stencil, u, tiles.values, tiles.scratch, totals, out
        )
        return _PER_AREA * self._slab.cell_volume * float(totals.sum())


class WettingEnergy(IsotropicEnergy):
    """The liquid on a fixed solid: E tends to (free area) − cos θ × (wetted area).

    The potential is μ + (1 + cos θ)/2 × R̃, where R̃ = R √(2W(u)) / √(2W(u) + δ) and

        R = 30 u²(1 − u)² μ_S − 6 u u_S u_V,    μ_S = W′(u_S) − Δu_S,    u_V = 1 − u − u_S.

    On a flat solid μ_S = 0, and R is the paper's −Δu_S − W′(u) − W′(u_V). On a curved one the paper has
    μ_S without the factor 30 u²(1 − u)², and so grows a spurious film on the dry solid.

    A `junction` cancels the contact line's own tension. The wide one is that of junction.py. The narrow one
    is Λ (u u_S u_V)², which the grid can pin; it alone is local, and so part of `local_potential`.
    """

    def __init__(
        self,
        slab: Slab,
        tiles: Tiles,
        solid: Array,
        cosine: float | Array,
        localization: float,
        junction: Junction = None,
    ) -> None:
        """`solid` is wide, with its ghosts filled. `cosine` is a number, or a plain array."""
        super().__init__(slab, tiles)
        patterned = isinstance(cosine, np.ndarray)
        wall = slab.wide(3 if patterned else 2, (len(solid) - slab.shape[0]) // 2, tiles.real)
        wall[0] = solid
        self.total(solid, wall[1])
        share = 0.5 if patterned else (1 + float(cosine)) / 2
        if patterned:
            shares = slab.inner(wall[2])
            np.add(cosine, 1, out=shares, casting="same_kind")
            shares /= 2
        slab.exchange(wall[1:])
        for plane in wall[:2].reshape(-1, wall[0, 0].size):
            plane[np.abs(plane) < 1e-20] = 0  # Subnormal numbers are slow on many processors.
        layers, narrow = self.terms.junction, junction == "narrow"
        if junction == "wide":
            layers = junction_layers(slab, solid, cosine, tiles.real)
            self.stiffness = junction_stiffness(2 * share - 1)
        self.terms = EnergyTerms(without_repeats(wall), share, localization, layers, narrow)
        if narrow:
            # On the wetted face the term's second derivative peaks at Λ/8, over about one ε.
            weight = narrow_junction_weight.py_func(share)
            self.stiffness = self.stiffness.shifted(max(1.0, weight / 10))

    def local_potential(self, u: Array) -> Array:
        wall = self.terms.wall
        solid, solid_potential, *shares = self._slab.inner(wall) if wall.shape[1] > 1 else wall
        force = 6 * u * (5 * u * (1 - u) ** 2 * solid_potential - solid * (1 - u - solid))
        slope = np.abs(u * (1 - u))
        localized = force * slope / np.sqrt(slope**2 + self.terms.localization)
        share = shares[0] if shares else self.terms.share
        potential = super().local_potential(u) + share * localized
        if self.terms.narrow_junction:
            vapor = 1 - u - solid
            potential += 2 * narrow_junction_weight.py_func(share) * u * solid**2 * vapor * (vapor - u)
        return potential
