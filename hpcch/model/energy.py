"""Energies and their derivatives, in lengths of ε and for a tension of one."""

from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from hpcch.model import energy_kernels
from hpcch.model.stencil import SIXTH_ORDER, Symbol, stencil_weights
from hpcch.parallel.ghost_kernels import Array
from hpcch.parallel.slab import Slab

# A flat interface holds 1/6 of ∫(|∇u|²/2 + W) for each unit of area.
_PER_AREA = 6.0


class Energy(Protocol):
    """What a stepper may know of an energy. Fields are padded, with their ghosts filled."""

    #: Bounds the second derivative of the energy.
    stiffness: Symbol

    def potential(self, u: Array, tension: float, multiplier: Array, depth: int, out: Array) -> None:
        """out = tension × δE/δu + multiplier (which may be empty), with `depth` ghosts filled."""

    def local_potential(self, u: Array) -> Array:
        """δE/δu + Δu of an unpadded field."""

    def total(self, u: Array) -> float:
        """This rank's part of E."""


class IsotropicEnergy:
    """E = 6 ∫ |∇u|²/2 + W(u) with W = u²(1 − u)²/2, which tends to the interface's area.

    Potentials leave out the factor 6, as the paper's do.
    """

    stiffness = Symbol(SIXTH_ORDER, 1.0)

    def __init__(self, slab: Slab, real: DTypeLike) -> None:
        self._slab = slab
        self._weights = stencil_weights(SIXTH_ORDER, slab.spacing)
        self._scratch = np.zeros((slab.threads, max(energy_kernels.CHUNK, slab.shape[2])))
        self._narrow = np.zeros((slab.threads, 2, energy_kernels.CHUNK), real)
        self._by_plane = np.zeros(slab.shape[0])
        self._wall: Array = np.zeros((0, 0, 0, 0), real)
        self._share = 0.0
        self._localization = 1.0
        self._junction = False

    def potential(self, u: Array, tension: float, multiplier: Array, depth: int, out: Array) -> None:
        energy_kernels.potential(
            u, self._weights, tension, multiplier, self._wall, tension * self._share, self._localization,
            self._junction, self._slab.periodic, depth, self._scratch, self._narrow, out,
        )  # fmt: skip
        self._slab.exchange(out, depth)

    def local_potential(self, u: Array) -> Array:
        return u * (u - 1) * (2 * u - 1)

    def total(self, u: Array) -> float:
        energy_kernels.plane_energies(
            u, self._weights, self._wall, self._share, self._junction, self._scratch, self._by_plane
        )
        return _PER_AREA * self._slab.cell_volume * float(self._by_plane.sum())


class WettingEnergy(IsotropicEnergy):
    """The liquid on a fixed solid: E tends to (free area) − cos θ × (wetted area).

    The potential is μ + (1 + cos θ)/2 × R̃, where R̃ = R √(2W(u)) / √(2W(u) + δ) and

        R = 30 u²(1 − u)² μ_S − 6 u u_S u_V,    μ_S = W′(u_S) − Δu_S,    u_V = 1 − u − u_S.

    On a flat solid μ_S = 0, and R is the paper's −Δu_S − W′(u) − W′(u_V). On a curved one the paper has
    μ_S without the factor 30 u²(1 − u)², and so grows a spurious film on the dry solid.

    With `junction`, the density gains Λ (u u_S u_V)², which cancels the contact line's own tension.
    There is one tension, σ_LV, so `potential` takes it as one.
    """

    def __init__(
        self,
        slab: Slab,
        real: DTypeLike,
        solid: Array,
        cosine: float | Array,
        localization: float,
        junction: bool = False,
    ) -> None:
        """`solid` is padded, with its ghosts filled. `cosine` is a number, or an unpadded field."""
        super().__init__(slab, real)
        patterned = isinstance(cosine, np.ndarray)
        wall = np.zeros((3 if patterned else 2, *slab.padded_shape), real)
        wall[0] = solid
        self.potential(solid, 1.0, np.zeros((0, 0, 0), real), 1, wall[1])
        for plane in wall[:2].reshape(-1, wall[0, 0].size):
            plane[np.abs(plane) < 1e-20] = 0  # Subnormal numbers are slow on many processors.
        if patterned:
            shares = slab.inner(wall[2])
            np.add(cosine, 1, out=shares, casting="same_kind")
            shares /= 2
        else:
            self._share = (1 + float(cosine)) / 2
        self._wall = wall
        self._localization = localization
        self._junction = junction
        if junction:
            # On the wetted face the term's second derivative peaks at Λ/8, over about one ε.
            weight = energy_kernels.junction_weight.py_func(0.5 if patterned else self._share)
            self.stiffness = self.stiffness.shifted(max(1.0, weight / 10))

    def local_potential(self, u: Array) -> Array:
        solid, solid_potential, *shares = (self._slab.inner(layer) for layer in self._wall)
        force = 6 * u * (5 * u * (1 - u) ** 2 * solid_potential - solid * (1 - u - solid))
        slope = np.abs(u * (1 - u))
        localized = force * slope / np.sqrt(slope**2 + self._localization)
        share = shares[0] if shares else self._share
        potential = super().local_potential(u) + share * localized
        if self._junction:
            vapor = 1 - u - solid
            potential += (
                2 * energy_kernels.junction_weight.py_func(share) * u * solid**2 * vapor * (vapor - u)
            )
        return potential
