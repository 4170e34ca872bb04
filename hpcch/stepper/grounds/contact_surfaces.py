"""The contact zone on each form of sharp solid: the nodes that stand for its surface, and their followers."""

import math
from itertools import product

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.windows import HALO
from hpcch.logistic import distance_of, profile
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.stepper.grounds.contact_sites import Sites, find_sites, slot_at, slots_for, with_halo
from hpcch.stepper.grounds.contact_zone import (
    FLOOR_DEPTH,
    WEIGHTED_DEPTH,
    ContactZone,
    Followers,
    Surface,
    zone_width,
)
from hpcch.substrates.profiles import LEAST_ROOM, WIDTH

# In spacings. Every point of a surface has a node this near, since half a cell's diagonal is 0.87.
_SHELL = 0.9
#: In ε. Above this lies 5e-5 of Young's energy, which is left out.
HIGHEST_FOLLOWER = 7.0
# Rounding errors must not decide for a layer that lies just at a bound, nor between two sites.
_NUDGE = 1e-4
# The nodes round one, and itself, from the nearest on.
_NEARBY = np.array(sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero))


def floor_halo(spacing: float, flattest: float) -> int:
    """The planes that a zone needs beyond each end of a slab. `flattest` bounds |cos θ|."""
    return math.ceil(zone_width(flattest, FLOOR_DEPTH) / spacing) + 2


def weighted_halo(spacing: float, flattest: float) -> int:
    """They also span the distance from any follower to its foot."""
    return math.ceil((zone_width(flattest, WEIGHTED_DEPTH) + HIGHEST_FOLLOWER) / spacing) + 2


def floor_zone(slab: Slab, layer: int, width: float, cosine: float | Array, flattest: float) -> ContactZone:
    """Its followers are the columns. `width` is that of a film's profile."""
    (_, rows, length), halo = slab.shape, floor_halo(slab.spacing[0], flattest)
    slots = np.arange(slots_for(rows))
    sites = find_sites(slab, halo, np.minimum(slots * length + layer, rows * length))
    cosines = cosine.take(slots, 1, mode="clip") if isinstance(cosine, np.ndarray) else 0 * slots + cosine
    widths = with_halo(slab, halo, zone_width(cosines, FLOOR_DEPTH).astype(np.float32))
    heights = np.full(sites.nodes.shape, slab.spacing[2] / 2, np.float32)
    followers = Followers(slots[None].astype(np.uint32), slots.astype(np.int32), np.zeros(0, np.intp))
    return ContactZone(slab, Surface(sites, heights, widths, width), followers)


def weighted_zone(
    slab: Slab, solid: Array, width: float, cosine: float | Array, flattest: float, layers: int | None
) -> ContactZone:
    """`solid` is 1 − ψ, wide and with its ghosts filled. An array of cosines has no ghost planes.

    No node above so many `layers` is near the solid.
    """
    halo, own = weighted_halo(slab.spacing[0], flattest), slab.inner(solid)
    shell = _SHELL * slab.spacing[list(slab.axes)].max()
    found = _between(own, layers, profile(shell, WIDTH), profile(-shell, WIDTH))
    most = slab.world.stack(np.array([float(max(map(len, found)))])).max()
    nodes = np.full((len(own), slots_for(int(most))), own[0].size, np.uint32)
    heights = np.zeros(nodes.shape, np.float32)
    for x, each in enumerate(found):
        nodes[x, : len(each)], heights[x, : len(each)] = each, distance_of(own[x].take(each), WIDTH)
    if isinstance(cosine, np.ndarray):
        cosines = np.array([plane.take(each, mode="clip") for plane, each in zip(cosine, nodes, strict=True)])
    else:
        cosines = np.full(nodes.shape[1], cosine)
    sites = find_sites(slab, halo, nodes)
    widths = with_halo(slab, halo, zone_width(cosines, WEIGHTED_DEPTH).astype(np.float32))
    surface = Surface(sites, with_halo(slab, halo, heights), widths, width)
    return ContactZone(slab, surface, _followers(slab, sites, solid, layers))


def _between(solid: Array, layers: int | None, least: Array, most: Array | float) -> list[Array]:
    """For each plane, the flat indices in it at which the solid's share lies between these."""
    indices = np.arange(solid[0].size, dtype=np.uint32).reshape(solid[0].shape)[:, :layers]
    return [indices[(plane >= least) & (plane <= most)] for plane in solid[..., :layers]]


def _followers(slab: Slab, sites: Sites, solid: Array, layers: int | None) -> Followers:
    faintest = profile(np.array(HIGHEST_FOLLOWER - _NUDGE), WIDTH)
    found = _between(slab.inner(solid), layers, faintest, 1 - LEAST_ROOM)
    ends, nodes = np.cumsum([0, *map(len, found)]), np.concatenate(found)
    feet, offsets = np.empty(len(nodes), np.int32), np.empty(len(nodes), np.int32)
    grid = tuple(slab.spacing.tolist()), tuple(slab.periodic.tolist())
    _find_feet.for_each(len(found), sites, np.ascontiguousarray(solid), *grid, ends, nodes, feet)
    firsts = np.zeros(sites.nodes.shape, np.uint32)
    _sort_by_foot.for_each(1, sites, solid[0].size, ends, nodes, feet, firsts.ravel(), offsets)
    lost = np.flatnonzero(feet < 0)
    return Followers(
        firsts, offsets, (np.searchsorted(ends, lost, "right") - 1) * solid[0].size + nodes[lost]
    )


@helper
def _folded(index: int, count: int, wraps: bool) -> int:
    if 0 <= index < count:
        return index
    return index % count if wraps else min(index % (2 * count), (-1 - index) % (2 * count))


@helper
def _rise(first: float, second: float) -> float:
    """In height above the solid, between nodes that have these shares of it."""
    first, second = min(max(first, 1e-15), 1 - 1e-15), min(max(second, 1e-15), 1 - 1e-15)
    return WIDTH * math.log((1 - second) * first / (second * (1 - first)))


@Kernel
def _find_feet(
    plane: int,
    sites: Sites,
    solid: Array,
    spacing: tuple[float, ...],
    wraps: tuple[bool, ...],
    ends: Array,
    nodes: Array,
    feet: Array,
) -> None:
    """The site below each node along the surface's normal, as a flat index in the sites' tables, or −1."""
    (_, rows, length), x = solid.shape, plane + HALO
    for index in range(ends[plane], ends[plane + 1]):
        y, z = divmod(np.int64(nodes[index]), length)
        back, on = _folded(y - 1, rows, wraps[1]), _folded(y + 1, rows, wraps[1])
        below, above = _folded(z - 1, length, wraps[2]), _folded(z + 1, length, wraps[2])
        by_x = _rise(solid[x - 1, y, z], solid[x + 1, y, z]) / (2 * spacing[0])
        by_y = _rise(solid[x, back, z], solid[x, on, z]) / (2 * spacing[1])
        by_z = _rise(solid[x, y, below], solid[x, y, above]) / (2 * spacing[2])
        steepness = max(math.sqrt(by_x * by_x + by_y * by_y + by_z * by_z), 1e-9)
        drop = _rise(0.5, solid[x, y, z]) / max(steepness, 0.5)
        drop = min(max(drop, -HIGHEST_FOLLOWER), HIGHEST_FOLLOWER) / steepness
        i = round(plane - drop * by_x / spacing[0] + _NUDGE) + sites.halo
        j, k = round(y - drop * by_y / spacing[1] + _NUDGE), round(z - drop * by_z / spacing[2] + _NUDGE)
        feet[index] = -1
        for step in range(len(_NEARBY)):
            row = _folded(j + _NEARBY[step, 1], rows, wraps[1])
            slot = slot_at(sites, i + _NEARBY[step, 0], row, _folded(k + _NEARBY[step, 2], length, wraps[2]))
            if slot >= 0:
                feet[index] = (i + _NEARBY[step, 0]) * sites.nodes.shape[1] + slot
                break


@Kernel
def _sort_by_foot(
    _part: int, sites: Sites, size: int, ends: Array, nodes: Array, feet: Array, firsts: Array, offsets: Array
) -> None:
    """Fill the arrays of `Followers`, by counting. `size` is that of a plane."""
    for foot in feet:
        if foot >= 0:
            firsts[foot] += 1
    for site in range(1, firsts.size):
        firsts[site] += firsts[site - 1]
    for plane in range(len(ends) - 1):
        for index in range(ends[plane], ends[plane + 1]):
            foot = feet[index]
            if foot >= 0:
                firsts[foot] -= 1
                beyond = plane + sites.halo - foot // sites.nodes.shape[1]
                offsets[firsts[foot]] = beyond * size + nodes[index]
