"""Young's energy on a sharp solid that is a wall of the box."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, like
from hpcch.kernels.windows import HALO
from hpcch.model.nodes import Nodes, read, read_column
from hpcch.model.stencil import SIXTH_ORDER, Symbol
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


class FloorWall(Term):
    """On the layer of nodes beside the wall, of thickness Δ, the potential is −s Q/Δ, with

        Q = cos θ [1 + δ (1 − 2u) + 0.6 δ² (1 − 5s)] + c u (30u² − 35u + 9)/4 + 0.4 c² s (1 − 2u).

    Its energy tends to −cos θ × wetted area, to which only the 1 adds. The terms in δ = Δ cos θ/2 allow for
    the half spacing between node and wall. c sets Q(1), so that the wall does not attract a film's top.
    That term has a line tension only at second order, which the last one cancels.
    """

    layer: int
    #: 1/Δ on that layer, as a row.
    share: Array
    #: cos θ, with one node in z.
    cosine: Array
    half_spacing: float
    #: The Q(1) that c must give.
    transparent: float

    def __init__(self, slab: Slab, layer: int, cosine: float | Array, real: DTypeLike) -> None:
        """An array of cosines is indexed (x, y), with no ghost planes."""
        spacing = float(slab.spacing[2])
        self.layer, self.half_spacing, self.transparent = layer, spacing / 2, _transparent(spacing)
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
        return read(self.share, at) * (
            cosine * u * u * (u / 3.0 - 0.5)
            - _LINE / 3 * rest * rest * slope * slope * slope
            - 0.5 * slope * slope * (first + second * (1.0 - 2.0 * u) + 0.5 * rest * u * (3.0 - 5.0 * u))
        )

    def potential(self, at: Nodes) -> Lanes:
        u, slope = at.u, at.slope
        if not 0 <= self.layer - at.z < WIDTH:
            return like(u, 0.0)
        cosine, first, second, rest = _coefficients(self, at)
        pull = cosine + first * (1.0 - 2.0 * u) + second * (1.0 - 5.0 * slope)
        pull += rest * (u * (2.25 + u * (7.5 * u - 8.75)) + _LINE * rest * slope * (1.0 - 2.0 * u))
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


def _transparent(spacing: float) -> float:
    """The Q(1) at which the wall returns only _REPULSION of a profile's tail.

    In the tail w = 1 − u solves (1 − ∇²) w = 0 but for the wall's force, whose response has to outweigh
    the mirror image of the tail by that much.
    """
    count = math.ceil(24 / spacing)
    nodes, operator = np.arange(count), np.eye(count) * (1 + 2 * sum(SIXTH_ORDER) / spacing**2)
    for reach, weight in enumerate(SIXTH_ORDER, 1):
        for other in (nodes - reach, nodes + reach):
            mirrored = np.minimum(np.maximum(other, -1 - other), 2 * count - 1 - other)
            operator[nodes, mirrored] -= weight / spacing**2
    response, far = np.linalg.solve(operator, nodes == 0), count // 2
    decay = response[far] / response[far + 1]
    image = response[far] * decay ** (far + 0.5)
    # Rounded, since the last bits of a solve depend on the machine.
    return round(float(spacing / (image * (decay**0.5 + decay**-0.5) / (1 + _REPULSION) - response[0])), 6)
