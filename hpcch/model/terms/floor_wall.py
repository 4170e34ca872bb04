"""Young's energy on a sharp solid that is a wall of the box."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, larger, like, root, smaller
from hpcch.kernels.windows import HALO
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.flat_film import FREE_TERMS, free_pull, transparent_pull
from hpcch.model.nodes import Nodes, is_3d, read, read_column, u_beside
from hpcch.model.normal_table import locate, quadratic
from hpcch.model.stencil import Symbol
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

# The weight of the second order in the half spacing. It is fitted to the energy of 2D caps.
_SECOND_ORDER = 0.6
# The share of a film's tail that the wall returns, with its sign reversed. At zero it would still attract
# a film below 5ε, by the next order in the tail. Fitted to the valley behind a rim at h = 6ε.
_REPULSION = 0.2
# Fitted to the angles of 3D drops from 90° to 140°.
_LINE = 0.4
# The wall stiffens its layer, but the mobility is low there, so the stabiliser needs only this margin.
_STIFFER = 0.1
# Where s is below this, u says little of the surface's slope.
_TAIL_SLOPE = 0.01
# The squared sine of 60°. Only at a contact line does the surface meet the wall more steeply.
_STEEPEST = 0.75


class FloorWall(Term):
    """On the layer of nodes beside the wall, of thickness Δ, the potential is −s Q/Δ, with

        Q = cos θ [1 + δ (1 − 2u) + 0.6 δ² (1 − 5s)] + c u (30u² − 35u + 9)/4 + 0.4 c² s (1 − 2u).

    Its energy tends to −cos θ × wetted area, to which only the 1 adds. The terms in δ = Δ cos θ/2 allow for
    the half spacing between node and wall. c sets Q(1), so that the wall does not attract a film's top.
    That term has a line tension only at second order, which the last one cancels.

    That is Q in the contact zone. Outside it Q makes up for the mirror, so that the profile goes on through
    the wall as if no solid were there: it is `free_pull`, less a part for the slope of the surface.
    """

    layer: int
    #: 1/Δ on that layer, as a row.
    share: Array
    #: cos θ, with one node in z.
    cosine: Array
    half_spacing: float
    #: The Q(1) that c must give.
    transparent: float
    #: 1 in the contact zone and 0 far from it, with one node in z.
    contact: Array
    #: Polynomials in 2u − 1: a flat film's Q, and ∫ s Q du from u to 1.
    free: tuple[float, ...]
    free_energy: tuple[float, ...]
    #: The width g of a flat film's profile, and the factor exp(Δ/g) by which u/(1 − u) grows in a layer.
    width: float
    growth: float
    #: g/2 over the spacing along x and y.
    lateral: tuple[float, float]
    #: A crystal's chart, its table of excess energy, and the sign of ∂u/∂z in a flat film. Or None.
    crystal: Any

    def __init__(
        self,
        slab: Slab,
        layer: int,
        cosine: float | Array,
        real: DTypeLike,
        contact: Array | None = None,
        crystal: CrystalTables | None = None,
    ) -> None:
        """An array of cosines is indexed (x, y), with no ghost planes. `contact` is wide, or all is zone."""
        spacing, rising = float(slab.spacing[2]), 1.0 if layer else -1.0
        self.layer, self.half_spacing = layer, spacing / 2
        self.transparent = transparent_pull(spacing, _REPULSION)
        self.contact = np.ones((1, 1, 1), real) if contact is None else contact
        self.crystal = crystal and (crystal.chart, crystal.excess, rising)
        self.width = crystal.level_width(rising) if crystal else 1.0
        self.growth = math.exp(spacing / self.width)
        self.lateral = tuple((self.width / 2 / slab.spacing[:2]).tolist())
        free = np.poly1d(free_pull(spacing, self.width))
        work = (free * np.poly1d([-1 / 8, 0, 1 / 8])).integ()
        self.free = tuple(free[power] + 0.0 for power in reversed(range(FREE_TERMS)))
        self.free_energy = tuple((work(1) - work)[power] + 0.0 for power in reversed(range(FREE_TERMS + 3)))
        self.share = np.zeros((1, 1, slab.shape[2]), real)
        self.share[..., layer] = 1 / spacing
        if isinstance(cosine, np.ndarray):
            wide = np.zeros((1, slab.shape[0] + 2 * HALO, slab.shape[1], 1))
            slab.inner(wide[0])[..., 0] = cosine
            slab.exchange(wide)
            self.cosine = wide[0]
        else:
            self.cosine = np.full((1, 1, 1), cosine)

    def density(self, at: Nodes) -> Lanes:
        u, slope = at.u, at.slope
        cosine, first, second, rest = _coefficients(self, at)
        young = (
            cosine * u * u * (u / 3.0 - 0.5)
            - _LINE / 3 * rest * rest * slope * slope * slope
            - 0.5 * slope * slope * (first + second * (1.0 - 2.0 * u) + 0.5 * rest * u * (3.0 - 5.0 * u))
        )
        # The solid counts as wetted in full, and the film gets back the part of its profile that is cut off.
        free = _polynomial(self.free_energy, 2.0 * u - 1.0) - cosine / 6
        contact = read_column(self.contact, at)
        return read(self.share, at) * (contact * young + (1.0 - contact) * free)

    def potential(self, at: Nodes) -> Lanes:
        u, slope = at.u, at.slope
        if not 0 <= self.layer - at.z < WIDTH:
            return like(u, 0.0)
        contact, pull = read_column(self.contact, at), like(u, 0.0)
        if contact > 0:
            cosine, first, second, rest = _coefficients(self, at)
            pull = cosine + first * (1.0 - 2.0 * u) + second * (1.0 - 5.0 * slope)
            pull += rest * (u * (2.25 + u * (7.5 * u - 8.75)) + _LINE * rest * slope * (1.0 - 2.0 * u))
        if contact < 1:
            pull += (1.0 - contact) * (_free_pull(self, at) - pull)
        return like(u, 0.0) - read(self.share, at) * slope * pull

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(max(bound.shift, 1 + _STIFFER))


@helper
def _coefficients(term: Any, at: Nodes) -> tuple[float, float, float, float]:
    """Of the four terms of Q."""
    cosine = read_column(term.cosine, at)
    first = cosine * cosine * term.half_spacing
    second = _SECOND_ORDER * first * cosine * term.half_spacing
    return cosine, first, second, term.transparent - (cosine - first + second)


@helper
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = like(x, 0.0)
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@helper
def _free_pull(term: Any, at: Nodes) -> Lanes:
    """Beyond the wall u/(1 − u) grows by a factor f in a layer, which takes Q = g² (f − 1)/(Δ (1 + u (f − 1))).

    Only the change of that with the surface's slope is used, since it is not exact for a flat film.
    """
    u, spacing = smaller(larger(at.u, 0.0), 1.0), 2.0 * term.half_spacing
    per_slope = at.slope / (at.slope * at.slope + _TAIL_SLOPE**2)
    x = term.lateral[0] * per_slope * like(u, u_beside(at, 1, 0, 0) - u_beside(at, -1, 0, 0))
    y = like(u, 0.0)
    if is_3d(at):
        y = term.lateral[1] * per_slope * like(u, u_beside(at, 0, 1, 0) - u_beside(at, 0, -1, 0))
    upright = _cosine_of_rest(term.crystal, x, y, root(1.0 - smaller(x * x + y * y, _STEEPEST)))
    drop = smaller(larger(spacing / term.width**2 * (term.width - upright), -1.0), 1.0)
    loss = term.growth * drop * (1.0 - drop * (0.5 - drop * (1 / 6)))
    flat = 1.0 + u * (term.growth - 1.0)
    return _polynomial(term.free, 2.0 * u - 1.0) - term.width**2 / spacing * loss / (flat * (flat - u * loss))


@helper
def _cosine_of_rest(crystal: Any, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The cos θ at which a surface is at rest on the wall, if its gradient has this direction and z > 0.

    For a crystal that is the normal part of Cahn and Hoffman's vector.
    """
    if crystal is None:
        return z
    chart, table, rising = crystal
    excess, _, _, by_z = quadratic(chart, table, locate(chart, table, x, y, rising * z))
    return like(z, (z + rising * by_z) / root(x * x + y * y + z * z + 2.0 * excess))
