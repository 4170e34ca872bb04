"""Where Young's energy acts on a sharp solid: on all that is dry, and on the wedge at each contact line.

Distances are measured along the solid's surface, so a dry face across a gap or behind a plate does not count.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

#: In ε. Young's energy acts in full until a wedge is this thick. Where it ends sooner, the zone's edge holds
#: a contact line like a spring. A weight reaches further into the film than a floor does.
FLOOR_DEPTH, WEIGHTED_DEPTH = 5.0, 7.0
# In ε. It then fades out along this distance.
_FADE = 4.0
# That of 5°, the least angle that a sharp solid holds.
_LEAST_SINE = 0.087
# In ε. A site is dry in full once the film's surface is this far inside the solid. Without a jump, the
# rounding errors that differ with the number of ranks cannot decide anything.
_ONSET = 0.05
# In ε. At once, Young's energy would lift a thinner film off the solid, faster than any material can flow,
# and the loose sheet would break into specks. So there it rises slowly, and a new hole sweeps the film into
# its rim at a low angle first.
_TORN = 3.0
#: In ε⁴/B, the time of that rise. Half of it leaves no specks either, and five times it holds holes back.
RISE_TIME = 2000.0
# Steps are long when a valley touches down, and must have time to shorten.
_MOST_RISE = 0.02
_PURE = 1e-4


def zone_width(cosine: Array | float, depth: float) -> Array:
    """How far the zone reaches from dry solid, in ε. A flat wedge takes longer to get thick."""
    return _FADE + depth / np.sqrt(np.maximum(1 - np.square(cosine), _LEAST_SINE**2))


class Surface(NamedTuple):
    """The solid's surface on one rank. Its sites are the nodes that stand for it."""

    #: Marks the sites. The array has the slab's planes and rows, and any number of layers.
    marks: Array
    #: For each site in order, or for all: its flat index in u, its height above the solid, and `zone_width`.
    nodes: Array
    heights: Array | float
    zone_widths: Array | float
    #: That of a film's profile.
    width: float


class _Sites(NamedTuple):
    """Those of the slab and its halo, with a row of equal length for each plane."""

    #: The site at each node, or −1, and the flat index of each site in that array.
    at: Array
    places: Array
    #: The film's thickness on the site, which is below zero where the solid is dry.
    thickness: Array
    #: That of the zone, by the site's own angle.
    widths: Array
    #: The share of that width which is left on arriving from the nearest dry site.
    left: Array
    #: Whether the neighbours have yet to hear of it.
    pending: Array


class ContactZone:
    """It is the same on any number of ranks. Making it and `update` are collective."""

    def __init__(self, slab: Slab, surface: Surface, reach: float) -> None:
        """`reach` bounds the zone's width plus the distance from any follower to its foot, in ε."""
        self._slab, self._surface, self._halo = slab, surface, math.ceil(reach / slab.spacing[0]) + 2
        marks = np.zeros((1, slab.shape[0] + 2 * self._halo, *surface.marks.shape[1:]), np.uint8)
        slab.inner(marks[0])[:] = surface.marks
        slab.exchange(marks)
        counts = np.array([np.count_nonzero(plane) for plane in marks[0]])
        longest = max(1, int(slab.world.stack(np.array([float(counts.max())])).max()))
        used = np.arange(longest) < counts[:, None]
        at, places = np.full(marks.shape[1:], -1, np.int32), np.zeros(used.size, np.int64)
        places[used.ravel()] = np.flatnonzero(marks)
        at.flat[places[used.ravel()]] = np.flatnonzero(used)
        own = np.flatnonzero(used[self._halo : -self._halo]) + self._halo * longest
        self._own = slice(own[0], own[-1] + 1) if used.all() else own
        self._values = np.zeros((2, *used.shape, 1), np.float32)
        thickness, widths = self._values.reshape(2, -1)
        widths[self._own] = surface.zone_widths
        slab.exchange(self._values[1:])
        self._sites = _Sites(at, places, thickness, widths, np.zeros_like(widths), np.zeros(used.size, bool))
        spacing = np.where(np.isfinite(slab.spacing), slab.spacing, 0)
        self._lengths = np.linalg.norm(np.moveaxis(np.indices((3, 3, 3)) - 1, 0, -1) * spacing, axis=-1)
        self._followers, self._feet = np.zeros(0, np.int64), np.zeros(0, np.int32)

    def site_at(self, x: Array, y: Array, z: Array) -> Array:
        """The site at each of these nodes, or −1 off the surface. They may lie beyond the slab."""
        at = self._sites.at
        folded = [
            index % count if wraps else np.minimum(index % (2 * count), (-1 - index) % (2 * count))
            for index, count, wraps in zip((y, z), at.shape[1:], self._slab.periodic[1:], strict=True)
        ]
        return at[x + self._halo, *folded]

    def lead(self, followers: Array, feet: Array) -> None:
        """Name the flat indices that `update` fills, each with its foot from `site_at`.

        One with no foot, as in the middle of a narrow gap, stays in the zone.
        """
        self._followers, self._feet = followers, feet

    def update(self, u: Array, shares: Array, elapsed: float | None) -> None:
        """Bring the followers' shares to 1 in the zone and to 0 far from it. Neither array has ghost planes.

        `elapsed` is the time since the last call, in ε⁴/B, or None at a start.
        """
        surface, periodic = self._surface, self._slab.periodic
        values = u.take(surface.nodes).astype(np.float32).clip(_PURE, 1 - _PURE)
        self._sites.thickness[self._own] = surface.width * np.log(values / (1 - values)) + surface.heights
        self._slab.exchange(self._values[:1])
        _spread.for_each(1, self._sites, self._lengths, (bool(periodic[1]), bool(periodic[2])))
        rise = 1.0 if elapsed is None else min(elapsed / RISE_TIME, _MOST_RISE)
        _follow.for_each(1, self._sites, self._followers, self._feet, rise, shares.ravel())


@helper
def _beside(index: int, count: int, wraps: bool) -> int:
    """−1 beyond a mirror wall, since no mirror image is nearer than its original."""
    if 0 <= index < count:
        return index
    return index - count * (1 if index > 0 else -1) if wraps and count > 1 else -1


@helper
def _pass_on(site: int, sites: _Sites, lengths: Array, wraps: tuple[bool, bool]) -> bool:
    """Let the zone reach the neighbours by way of this site, and tell whether it got further."""
    (planes, rows, layers), left = sites.at.shape, sites.left
    line, z = divmod(np.uint64(sites.places[site]), np.uint64(layers))
    x, y = divmod(line, np.uint64(rows))
    further = False
    for in_y in range(3):
        j = _beside(np.int64(y) + in_y - 1, rows, wraps[0])
        for in_z in range(3):
            k = _beside(np.int64(z) + in_z - 1, layers, wraps[1])
            if min(j, k) < 0:
                continue
            for in_x in range(3):
                i = np.int64(x) + in_x - 1
                other = sites.at[i, j, k] if 0 <= i < planes else -1
                if other >= 0 and left[other] < left[site]:
                    rest = np.float32(left[site] - lengths[in_x, in_y, in_z] / sites.widths[other])
                    if rest > left[other]:
                        left[other], sites.pending[other], further = rest, True, True
    return further


@Kernel
def _spread(_part: int, sites: _Sites, lengths: Array, wraps: tuple[bool, bool]) -> None:
    """The shortest paths from the dry sites, by passes in turn forwards and backwards."""
    count = len(sites.left)
    for site in range(count):
        sites.left[site] = min(max(-sites.thickness[site] / _ONSET, 0.0), 1.0)
        sites.pending[site] = sites.left[site] > 0
    forwards = further = True
    while further:
        further = False
        for index in range(count):
            site = index if forwards else count - 1 - index
            if sites.pending[site]:
                sites.pending[site] = False
                further |= _pass_on(site, sites, lengths, wraps)
        forwards = not forwards


@Kernel
def _follow(_part: int, sites: _Sites, followers: Array, feet: Array, rise: float, shares: Array) -> None:
    for index in range(len(followers)):
        node, foot = followers[index], feet[index]
        if foot < 0:
            shares[node] = 1.0
        else:
            wanted = min(sites.left[foot] * sites.widths[foot] * (1 / _FADE), 1.0)
            excess, share = max(sites.thickness[foot] - _TORN, 0.0), shares[node]
            # An even rise would drain the zone from its edge, and trap a speck in its middle.
            most = share + rise * sites.left[foot] ** 2 + excess
            # It falls only once a closed hole has healed, and gently, or the energy would jump.
            least = share - rise * excess
            shares[node] = wanted if rise >= 1 else min(max(wanted, least), most)
