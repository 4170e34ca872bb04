"""Young's energy on a sharp solid of any shape."""

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.lanes import Lanes, like
from hpcch.kernels.windows import HALO
from hpcch.model.nodes import Nodes, read, read_ahead, read_column
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

# Fitted to 3D drops of radius 20ε, from 60° to 140°.
_LINE = 2.0


class WeightedWall(Term):
    """−a cos θ (u²/2 − u³/3 − 2s³/3) under the weight ψ, where a = |∇ψ|/ψ is the solid's area density.

    Its energy tends to −cos θ × wetted area. The part in s³ is a line tension of about 0.13 cot θ. It offsets
    most of the error that a tightly curved contact line has, of order ε²/r².

    That holds in the contact zone. Outside it the potential is −s times the attraction of free_wall.py.
    """

    #: a cos θ.
    attraction: Array
    #: 1 in the contact zone and 0 far from it, and the attraction outside it.
    contact: Array
    free: Array
    #: In each column, the number of layers above which the potential is zero.
    layers: Array

    def __init__(
        self,
        slab: Slab,
        solid: Array,
        cosine: float | Array,
        real: DTypeLike,
        zone: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """`solid` is 1 − ψ, wide and with its ghosts filled. `cosine` has no ghost planes.

        `zone` holds the wide `contact`, `free` and `layers`. Without it, all is zone.
        """
        everywhere = np.stack([np.ones(slab.shape[2], real), np.zeros(slab.shape[2], real)])[:, None, None]
        self.contact, self.free, self.layers = zone or (
            *everywhere,
            np.full((1, 1, 1), slab.shape[2], np.int32),
        )
        wide, cosines = slab.wide(1, HALO, real), np.broadcast_to(cosine, slab.shape)
        for x, target in enumerate(slab.inner(wide[0])):
            # a = (1 − ψ) |∇ ln(ψ/(1 − ψ))|. The logarithm is linear in the height, so differences suit it.
            planes = solid[x + HALO - 1 : x + HALO + 2].clip(1e-15, 1 - 1e-15)
            behind, level, ahead = np.log((1 - planes) / planes)
            squares = ((ahead - behind) / (2 * slab.spacing[0])) ** 2
            for axis in slab.axes[1:]:
                back, on = slab.neighbours(level, axis)
                squares += ((on - back) / (2 * slab.spacing[axis])) ** 2
            target[:] = np.where(planes[1] > 1e-12, planes[1] * np.sqrt(squares) * cosines[x], 0)
        slab.exchange(wide)
        self.attraction = wide[0]

    def density(self, at: Nodes) -> Lanes:
        cube = at.slope * at.slope * at.slope
        wetting, attraction = at.u * at.u * (at.u / 3.0 - 0.5), read(self.attraction, at)
        # The solid counts as wetted in full, and the film gets back the part of its profile that is cut off.
        free, contact = read(self.free, at) * (wetting + 1 / 6) - attraction / 6, read(self.contact, at)
        return contact * attraction * (wetting + _LINE / 3 * cube) + (1.0 - contact) * free

    def potential(self, at: Nodes) -> Lanes:
        if at.z >= read_column(self.layers, at):
            return like(at.u, 0.0)
        young = read_ahead(self.attraction, at) * at.slope * (_LINE * at.slope * (1.0 - 2.0 * at.u) - 1.0)
        contact = read_ahead(self.contact, at)
        return contact * young - (1.0 - contact) * read_ahead(self.free, at) * at.slope
