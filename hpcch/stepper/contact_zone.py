"""The part of a sharp solid on which Young's energy acts: all that is dry, and a margin round it.

Distances are measured along the solid's surface, so a dry face across a gap or behind a plate does not count.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

# In ε. Young's energy acts in full until the profile is this far from the surface, and then fades out.
_DEPTH, _FADE = 5.0, 4.0
# That of 5°, the least angle that a sharp solid holds.
_LEAST_SINE = 0.087
# Distances are bytes. These two stand for the end of the zone or beyond, and for a node off the surface.
_FAR, _OFF = 254, 255


def margin(cosine: Array | float) -> Array:
    """How far from dry solid Young's energy acts in full, in ε. A flat wedge takes longer to get thick."""
    return _DEPTH / np.sqrt(np.maximum(1 - np.square(cosine), _LEAST_SINE**2))


class Surface(NamedTuple):
    """The solid's surface on one rank."""

    #: Marks the nodes that stand for it. The array has the slab's planes and rows, and any number of layers.
    marks: Array
    #: For each mark in order: its flat index in u, and the u below which the solid is dry there.
    nodes: Array
    dry_below: Array | float


class _Followers(NamedTuple):
    """Flat indices of nodes and of their feet on the surface, and each node's margin."""

    nodes: Array
    feet: Array
    margins: Array


class ContactZone:
    """Its shares follow from u alone, and are the same on any number of ranks. Making it is collective."""

    def __init__(self, slab: Slab, surface: Surface, widest_margin: float, height: float) -> None:
        """No node that follows the zone is more than `height` from its foot."""
        self._slab, self._surface = slab, surface
        self._unit = (widest_margin + _FADE) / _FAR
        self._halo = math.ceil((widest_margin + _FADE + height) / slab.spacing[0]) + 2
        self._dry = np.zeros((1, slab.shape[0] + 2 * self._halo, *surface.marks.shape[1:]), np.uint8)
        slab.inner(self._dry[0])[:] = surface.marks
        slab.exchange(self._dry)
        self._sites = np.flatnonzero(self._dry)
        self._own_sites = np.flatnonzero(surface.marks) + self._halo * surface.marks[0].size
        self._distances = np.where(self._dry[0], np.uint8(_FAR), np.uint8(_OFF))
        self._last_dry = np.zeros(0, np.uint8)
        spacing = np.where(np.isfinite(slab.spacing), slab.spacing, 0)
        lengths = np.linalg.norm(np.moveaxis(np.indices((3, 3, 3)) - 1, 0, -1) * spacing, axis=-1)
        self._steps = np.maximum(np.round(lengths / self._unit), 1).astype(np.int64)
        self._followers = _Followers(*np.zeros((2, 0), np.int64), np.zeros(0, np.float32))

    def site_at(self, x: Array, y: Array, z: Array) -> Array:
        """The flat index of each of these nodes, or −1 off the surface. They may lie beyond the slab."""
        shape, periodic = self._distances.shape, self._slab.periodic
        folded = [
            index % count if wraps else np.minimum(index % (2 * count), (-1 - index) % (2 * count))
            for index, count, wraps in zip((y, z), shape[1:], periodic[1:], strict=True)
        ]
        sites = np.ravel_multi_index((x + self._halo, *folded), shape)
        return np.where(self._distances.ravel()[sites] == _OFF, -1, sites)

    def lead(self, nodes: Array, feet: Array, cosines: Array | float) -> None:
        """Name the nodes that `update` fills, each with its foot from `site_at` and its cos θ.

        A node with no foot, as in the middle of a narrow gap, stays in the zone.
        """
        self._followers = _Followers(nodes, feet, np.atleast_1d(margin(cosines)).astype(np.float32))

    def update(self, u: Array, shares: Array) -> None:
        """Collective. Give the followers 1 in the zone and 0 far from it. Neither array has ghost planes."""
        self._dry.ravel()[self._own_sites] = u.take(self._surface.nodes) < self._surface.dry_below
        self._slab.exchange(self._dry)
        dry = self._dry.take(self._sites)
        if np.array_equal(dry, self._last_dry):
            return
        self._last_dry = dry
        wraps = bool(self._slab.periodic[1]), bool(self._slab.periodic[2])
        _measure.for_each(1, self._sites, self._dry[0], self._distances, self._steps, wraps)
        _share.for_each(1, self._followers, self._distances.ravel(), self._unit, shares.ravel())


@helper
def _beside(index: int, count: int, wraps: bool) -> int:
    """−1 beyond a mirror wall, since no mirror image is nearer than its original."""
    if 0 <= index < count:
        return index
    return index % count if wraps and count > 1 else -1


@helper
def _pass_on(site: int, pending: Array, distances: Array, steps: Array, wraps: tuple[bool, bool]) -> bool:
    """Shorten the neighbours' distances by way of this site, and tell whether any got shorter."""
    planes, rows, layers = distances.shape
    x, y, z = site // (rows * layers), site // layers % rows, site % layers
    pending[x, y, z], here, shortened = 0, distances[x, y, z], False
    for i in range(max(x - 1, 0), min(x + 2, planes)):
        for in_y in range(3):
            j = _beside(y + in_y - 1, rows, wraps[0])
            for in_z in range(3):
                k, distance = _beside(z + in_z - 1, layers, wraps[1]), here + steps[i - x + 1, in_y, in_z]
                if min(j, k) >= 0 and distance < distances[i, j, k] < _OFF:
                    distances[i, j, k], pending[i, j, k], shortened = distance, 1, True
    return shortened


@Kernel
def _measure(
    _part: int, sites: Array, pending: Array, distances: Array, steps: Array, wraps: tuple[bool, bool]
) -> None:
    """The shortest paths from the sites that are `pending`, by passes in turn forwards and backwards."""
    for site in sites:
        distances.flat[site] = 0 if pending.flat[site] else _FAR
    forwards = shortened = True
    while shortened:
        shortened = False
        for index in range(len(sites)):
            site = sites[index if forwards else len(sites) - 1 - index]
            if pending.flat[site]:
                shortened |= _pass_on(site, pending, distances, steps, wraps)
        forwards = not forwards


@Kernel
def _share(_part: int, followers: _Followers, distances: Array, unit: float, shares: Array) -> None:
    for index in range(len(followers.nodes)):
        foot = followers.feet[index]
        distance = distances[foot] if foot >= 0 else 0
        beyond = unit * distance - followers.margins[index if len(followers.margins) > 1 else 0]
        shares[followers.nodes[index]] = 0 if distance == _FAR else min(max(1 - beyond / _FADE, 0), 1)
