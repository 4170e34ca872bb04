"""The contact zone on each form of sharp solid: the nodes that stand for its surface, and their followers."""

from itertools import product

import numpy as np

from hpcch.kernels.windows import HALO
from hpcch.logistic import distance_of, profile
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.stepper.grounds.contact_zone import FLOOR_DEPTH, WEIGHTED_DEPTH, ContactZone, Surface, zone_width
from hpcch.substrates.profiles import LEAST_ROOM, WIDTH

# In spacings. Every point of a surface has a node this near, since half a cell's diagonal is 0.87.
_SHELL = 0.9
#: In ε. Above this lies 5e-5 of Young's energy, which is left out.
HIGHEST_FOLLOWER = 7.0
_CHUNK_NODES = 2**18


def floor_zone(slab: Slab, layer: int, width: float, cosine: float | Array, flattest: float) -> ContactZone:
    """Its followers are the columns. `width` is that of a film's profile, and `flattest` bounds |cos θ|."""
    marks = np.ones((*slab.shape[:2], 1), bool)
    columns, height = np.arange(marks.size), float(slab.spacing[2]) / 2
    widths, widest = zone_width(np.ravel(cosine), FLOOR_DEPTH), float(zone_width(flattest, FLOOR_DEPTH))
    zone = ContactZone(slab, Surface(marks, columns * slab.shape[2] + layer, height, widths, width), widest)
    zone.lead(columns, zone.site_at(*np.nonzero(marks)))
    return zone


def weighted_zone(
    slab: Slab, solid: Array, width: float, cosine: float | Array, flattest: float
) -> ContactZone:
    """`solid` is 1 − ψ, wide and with its ghosts filled. An array of cosines has no ghost planes."""
    own, shell = slab.inner(solid), _SHELL * slab.spacing[list(slab.axes)].max()
    marks = (own >= profile(shell, WIDTH)) & (own <= profile(-shell, WIDTH))
    nodes = np.flatnonzero(marks)
    heights = distance_of(own.take(nodes), WIDTH).astype(np.float32)
    cosines = cosine.take(nodes) if isinstance(cosine, np.ndarray) else cosine
    widths, widest = zone_width(cosines, WEIGHTED_DEPTH), float(zone_width(flattest, WEIGHTED_DEPTH))
    zone = ContactZone(slab, Surface(marks, nodes, heights, widths, width), widest + HIGHEST_FOLLOWER)
    count = max(1, _CHUNK_NODES // own[0].size)
    chunks = (range(first, min(first + count, len(own))) for first in range(0, len(own), count))
    zone.lead(*map(np.concatenate, zip(*(_feet(slab, zone, solid, chunk) for chunk in chunks), strict=True)))
    return zone


def _feet(slab: Slab, zone: ContactZone, solid: Array, planes: range) -> tuple[Array, Array]:
    """The nodes of some planes that lie near the surface, and the sites below them along its normal."""
    block = solid[planes.start + HALO - 1 : planes.stop + HALO + 1]
    heights = distance_of(block, WIDTH)
    # Rounding errors must not decide for a layer that lies just at the bound, nor between two sites.
    near = (heights[1:-1] < HIGHEST_FOLLOWER - 1e-4) & (block[1:-1] <= 1 - LEAST_ROOM)
    slopes = [(heights[2:] - heights[:-2])[near]]
    for axis in (1, 2):
        back, on = slab.neighbours(heights[1:-1], axis)
        slopes.append((on - back)[near])
    spacing = slab.spacing[:, None]
    gradient = np.array(slopes) / (2 * spacing)
    steepness = np.maximum(np.linalg.norm(gradient, axis=0), 1e-9)
    drop = np.clip(heights[1:-1][near] / np.maximum(steepness, 0.5), -HIGHEST_FOLLOWER, HIGHEST_FOLLOWER)
    nodes = np.array(np.nonzero(near))
    nodes[0] += planes.start
    places = np.round(nodes - drop * gradient / steepness / spacing + 1e-4).astype(np.intp)
    feet = zone.site_at(*places)
    for step in sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero)[1:]:
        missed = feet < 0
        feet[missed] = zone.site_at(*(places[:, missed] + np.array(step)[:, None]))
    return np.ravel_multi_index(tuple(nodes), slab.shape), feet
