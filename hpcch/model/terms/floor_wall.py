"""Young's energy on a sharp solid that is a wall of the box."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, larger, like, load, root, smaller
from hpcch.kernels.windows import HALO
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.flat_film import FREE_LAYERS, FREE_TERMS, SLOPE, free_pulls, transparent_pull
from hpcch.model.nodes import Nodes, is_3d, read_column, u_beside
from hpcch.model.normal_table import locate, quadratic
from hpcch.model.stencil import Symbol
from hpcch.model.terms.grain_boundary import boundary_area
from hpcch.model.terms.term import Term, acts_from
from hpcch.parallel.arrays import Array, aligned_zeros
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
# A row holds the layers nearest the wall, between zeros enough for any lanes to be loaded whole.
_ROW = 3 * WIDTH


class _Slope(NamedTuple):
    """The numbers of `_loss_by_slope`, in the precision of the potential."""

    #: g/2 over the spacing along x and y.
    in_x: Any
    in_y: Any
    #: Δ/g and Δ/g².
    level: Any
    per_cosine: Any
    #: A flat film's f and f − 1, and g²/Δ.
    growth: Any
    gain: Any
    scale: Any


class FloorWall(Term):
    """On the layer of nodes beside the wall, of thickness Δ, the potential is −s Q/Δ, with

        Q = cos θ [1 + δ (1 − 2u) + 0.6 δ² (1 − 5s)] + c u (30u² − 35u + 9)/4 + 0.4 c² s (1 − 2u).

    Its energy tends to −cos θ × wetted area, to which only the 1 adds. The terms in δ = Δ cos θ/2 allow for
    the half spacing between node and wall. c sets Q(1), so that the wall does not attract a film's top.
    That term has a line tension only at second order, which the last one cancels.

    That is Q in the contact zone. Outside it Q makes up for the mirror, so that the profile goes on through
    the wall as if no solid were there. It is then `free_pulls` on the nearest layers, less a part for the
    slope of the surface.
    """

    #: 1/Δ on the layer beside the wall, as a row.
    share: Array
    #: cos θ, with one node in z.
    cosine: Array
    half_spacing: float
    #: The Q(1) that c must give.
    transparent: float
    #: 1 in the contact zone and 0 far from it, with one node in z.
    contact: Array
    #: Polynomials in 2u − 1, with a row for each coefficient: a flat film's Q/Δ, and ∫ s Q/Δ du from u to 1.
    free: Array
    free_energy: Array
    #: The lowest of the layers on which they are not zero.
    lowest: int
    sloping: _Slope
    #: A crystal's chart, its table of excess energy, and the sign of ∂u/∂z in a flat film. Or None.
    crystal: Any
    #: The packed term of the grains' boundaries, or None.
    boundaries: Any = None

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
        #: The width g of a flat film's profile, and the factor exp(Δ/g) by which u/(1 − u) grows in a layer.
        self.width = crystal.level_width(rising) if crystal else 1.0
        self.growth = math.exp(spacing / self.width)
        drops, scale = (spacing / self.width, spacing / self.width**2), self.width**2 / spacing
        numbers = *self.width / 2 / slab.spacing[:2], *drops, self.growth, self.growth - 1, scale
        self.sloping = _Slope(*np.array(numbers, real))
        self.lowest = max(layer + 1 - FREE_LAYERS, 0)
        self.free = aligned_zeros((FREE_TERMS, _ROW), real)
        self.free_energy = np.zeros((FREE_TERMS + 3, _ROW))
        for depth, pull in enumerate(free_pulls(spacing, self.width)[: slab.shape[2]] / spacing):
            work = np.polyint(np.convolve(pull, SLOPE.coeffs)) / 2
            work[-1] -= work.sum()
            place = WIDTH + abs(layer - depth) - self.lowest
            self.free[:, place], self.free_energy[:, place] = pull, -work
        self.share = aligned_zeros((_ROW,), real)
        self.share[WIDTH + layer - self.lowest] = 1 / spacing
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
        place = min(max(WIDTH + at.z - self.lowest, 0), _ROW - WIDTH)
        share, contact = load(self.share, place, WIDTH), read_column(self.contact, at)
        free = _polynomial(self.free_energy, FREE_TERMS + 3, place, u) - share * (cosine / 6.0)
        return contact * (share * young) + (1.0 - contact) * free

    def potential(self, at: Nodes) -> Lanes:
        u, slope = at.u, at.slope
        if not acts_from(self, at.z):
            return like(u, 0.0)
        place = WIDTH + at.z - self.lowest
        share, contact, pull = load(self.share, place, WIDTH), read_column(self.contact, at), like(u, 0.0)
        if contact < 1:
            pull = _polynomial(self.free, FREE_TERMS, place, u) - share * _loss_by_slope(self, at)
        if contact > 0:
            cosine, first, second, rest = _coefficients(self, at)
            young = cosine + first * (1.0 - 2.0 * u) + second * (1.0 - 5.0 * slope)
            young += rest * (u * (2.25 + u * (7.5 * u - 8.75)) + _LINE * rest * slope * (1.0 - 2.0 * u))
            pull += contact * (share * young - pull)
        return (0.0 - slope) * pull

    def acts_from(self, z: int) -> bool:
        return -FREE_LAYERS < self.lowest - z < WIDTH

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(max(bound.shift, 1 + _STIFFER))


@helper
def cut_off(u: Lanes, growth: float) -> Lanes:
    """The conductance that a wall cuts off from a film with this u on its layer, over what is left.

    Across a profile that conducts as s², the share u²(3 − 2u) lies on the vapor's side of the value u.
    """
    half = math.sqrt(growth)
    on_wall = smaller(larger(u * half / (1.0 + u * (half - 1)), 0.5), 1.0)
    return 1.0 / (on_wall * on_wall * (3.0 - 2.0 * on_wall)) - 1.0


@helper
def _coefficients(term: Any, at: Nodes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Of the four terms of Q."""
    cosine = like(at.u, read_column(term.cosine, at))
    first = cosine * cosine * term.half_spacing
    second = _SECOND_ORDER * first * cosine * term.half_spacing
    return cosine, first, second, term.transparent - (cosine - first + second)


@helper
def _polynomial(rows: Array, count: int, place: int, u: Lanes) -> Lanes:
    """`count` is the number of rows. As a constant, it lets the loop be unrolled."""
    value, x = load(rows, place, WIDTH), 2.0 * u - 1.0
    for power in range(1, count):
        value = value * x + load(rows, power * _ROW + place, WIDTH)
    return value


@helper
def _loss_by_slope(term: Any, at: Nodes) -> Lanes:
    """For u/(1 − u) to grow by a factor f in each layer beyond the wall, Q is g² (f − 1)/(Δ (1 + u (f − 1))).

    This is by how much that Q is lower than a flat film's, since a sloping surface has a lower f.
    """
    u, numbers = smaller(larger(at.u, 0.0), 1.0), term.sloping
    per_slope = at.slope / (at.slope * at.slope + _TAIL_SLOPE**2)
    x = numbers.in_x * per_slope * like(u, u_beside(at, 1, 0, 0) - u_beside(at, -1, 0, 0))
    y = like(u, 0.0)
    if is_3d(at):
        y = numbers.in_y * per_slope * like(u, u_beside(at, 0, 1, 0) - u_beside(at, 0, -1, 0))
    x, y = _beside_groove(term.boundaries, at, x, y)
    upright = _cosine_of_rest(term.crystal, x, y, root(1.0 - smaller(x * x + y * y, _STEEPEST)))
    drop = smaller(larger(numbers.level - numbers.per_cosine * upright, -1.0), 1.0)
    loss = numbers.growth * drop * (1.0 - drop * (0.5 - drop * (1 / 6)))
    flat = 1.0 + u * numbers.gain
    return numbers.scale * loss / (flat * (flat - u * loss))


@helper
def _beside_groove(boundaries: Any, at: Nodes, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """Differences across a groove's root miss the slope of its flanks, and the wall would then repel it."""
    if boundaries is None:
        return x, y
    missed = 0.5 * boundaries.energy * smaller(boundaries.cell * boundary_area(boundaries, at), 1.0)
    steeper = missed / (root(x * x + y * y) + 1e-12)
    return x + steeper * (x + 1e-12), y + steeper * y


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
