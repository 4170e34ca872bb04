"""The attraction under which a film does not feel a sharp solid's weight.

The weight bends the profile towards the solid, and a wall whose cosine is that of the surface's own slope
undoes this. The plain Laplacian would do the same, but it is not symmetric under the weight, and long steps
are then unstable. So the attraction is found from u now and then, and is held in between.
"""

from typing import Any

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, larger, like, peak, root, smaller, store, where_above
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO, Stencil, source_row
from hpcch.model import band_sweeps, sweeps
from hpcch.model.nodes import Nodes, is_3d, laplacian, read, read_column, root_beside
from hpcch.model.stencil import SIXTH_ORDER, on_grid
from hpcch.model.terms.anisotropy import Anisotropy, pull_of_weight
from hpcch.model.terms.term import Term
from hpcch.model.terms.weighted_interface import weighted_laplacian
from hpcch.parallel.arrays import Array

# Where s is below this, u says little of the surface's slope.
_TAIL_SLOPE = 3e-3
# Where the solid's share is below this, single precision holds no weight.
_NO_SOLID = 1e-6
# By integration over the profile of a film of thickness h, the weight and the wall's factor χ take this
# times exp(−h) of its conductance, counted in what they leave. That holds within 10% up to 3ε.
_CUT_OFF = 1.5
# Where s is below this, the profile carries next to nothing, and needs none of that back.
_CORE_SLOPE = 0.02


def layers_near(solid: Array) -> Array:
    """For each column of the solid's share, the number of layers up to the last that has any weight."""
    counts = np.arange(1, solid.shape[2] + 1, dtype=np.int32)
    return np.stack([((plane > _NO_SOLID) * counts).max(axis=1, keepdims=True) for plane in solid])


class FreeWall(Term):
    """No part of an energy: its `potential` is that attraction, so that the sweeps can find it."""

    root: Array
    stencil: Stencil
    #: 1 over the width of the weight.
    steepness: float
    #: A packed `Anisotropy`, or None.
    crystal: Any
    #: Wide arrays: the share of Young's energy, and the metric's `make_up`, which `fill` writes too.
    contact: Array
    make_up: Array
    #: As `layers_near` gives them.
    layers: Array

    def __init__(
        self,
        tiles: Tiles,
        root: Array,
        width: float,
        crystal: Anisotropy | None,
        contact: Array,
        make_up: tuple[Array, Array],
    ) -> None:
        self.contact, (self.make_up, self.layers) = contact, make_up
        self.root, self.stencil, self.steepness = root, on_grid(SIXTH_ORDER, tiles.slab.spacing), 1 / width
        self.crystal, self._tiles = crystal and crystal.packed(), tiles
        self._terms = (self.packed(),)

    def fill(self, u: Array, out: Array) -> None:
        """On the nodes that a step works on. Both are wide, and u has its ghosts filled."""
        tiles = self._tiles
        if band := tiles.band:
            band_sweeps.potential.for_each(len(band.tiles), band, self._terms[0], u, out)
        else:
            totals = np.zeros(tiles.slab.shape[:2])
            sweeps.energy.for_each(len(tiles.bounds), tiles.stepping, self._terms, None, u, totals, out)

    def density(self, at: Nodes) -> Lanes:
        return like(at.u, 0.0)

    def potential(self, at: Nodes) -> Lanes:
        if at.z >= read_column(self.layers, at):
            return like(at.u, 0.0)
        own = root_beside(self.root, at, 0, 0, 0)
        solid = where_above(own, 1.0 - own * own, 0.0)
        if peak(solid) < _NO_SOLID:
            return like(at.u, 0.0)
        _store_make_up(self, at, own * own)
        # That of a film along the solid. It serves where the plain stencil reaches nodes that hold no u.
        level = self.steepness * solid
        pull = like(at.u, laplacian(at, self.stencil)[1] - weighted_laplacian(self, at))
        pull = _with_crystal(pull, self.crystal, at)
        change = (pull - level * at.slope) * at.slope / (at.slope * at.slope + _TAIL_SLOPE**2)
        bound = 2.0 * level
        return level + where_above(
            _least_root(self.root, at), smaller(larger(change, 0.0 - bound), bound), 0.0
        )


@helper
def _store_make_up(term: Any, at: Nodes, room: Lanes) -> None:
    """A node at the height z in a film of thickness h has exp(−h) = exp(−z) (1 − u)/u."""
    # exp(−z) is (1 − ψ)/ψ to the power of the weight's width, which is near 1/2 + 1/8 + 1/16.
    half = root((1.0 - room) / larger(room, _NO_SOLID))
    eighth = root(root(half))
    thinness = smaller(half * eighth * root(eighth) * larger(1.0 - at.u, 0.0) / larger(at.u, _NO_SOLID), 1.0)
    core = at.slope * at.slope / (at.slope * at.slope + _CORE_SLOPE**2)
    share = where_above(room, _CUT_OFF * thinness * core * (1.0 - read(term.contact, at)), 0.0)
    extent = at.line.extent
    store(term.make_up, source_row(term.make_up, extent, at.line.row) + at.z, extent.length - at.z, share)


@helper
def _with_crystal(pull: Lanes, crystal: Any, at: Nodes) -> Lanes:
    if crystal is None:
        return pull
    return pull + like(pull, pull_of_weight(crystal, at))


@helper
def _least_root(root: Array, at: Nodes) -> Lanes:
    """At the ends of the stencil's arms."""
    least = smaller(root_beside(root, at, HALO, 0, 0), root_beside(root, at, -HALO, 0, 0))
    least = smaller(least, smaller(root_beside(root, at, 0, 0, HALO), root_beside(root, at, 0, 0, -HALO)))
    if is_3d(at):
        least = smaller(least, smaller(root_beside(root, at, 0, HALO, 0), root_beside(root, at, 0, -HALO, 0)))
    return least
