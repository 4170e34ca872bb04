"""The sites of a sharp solid: the nodes that stand for its surface, and which of them are neighbours."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hpcch.kernels.compiling import helper
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.stepper.grounds.column_groups import GROUP


class Sites(NamedTuple):
    """Those of a slab and its halo. A site is known by its plane and its slot, in the order of its nodes.

    Each table has a row for each plane, or one for all. No plane uses its last slot, which stands for none.
    """

    halo: int
    #: The first slot in each group of columns, and then the number of sites.
    starts: Array
    #: For each slot: its flat index in a plane of u, and in a row of `at`.
    nodes: Array
    places: Array
    #: The slot at each (y, z) of the `layers` that have sites, with a rim of one node all round.
    at: Array
    layers: tuple[int, int]
    #: The steps in `at` to the neighbours, and their lengths into the plane behind, this one and the next.
    steps: Array
    lengths: Array


def slots_for(count: int) -> int:
    """For a plane with so many sites. A byte for each then fills whole words."""
    return 8 * (count // 8 + 1)


def with_halo(slab: Slab, halo: int, table: Array) -> Array:
    """Collective, unless it has one axis. From a row for each of the slab's planes, or one for all."""
    if table.ndim == 1:
        return table[None]
    wide = np.zeros((1, len(table) + 2 * halo, table.shape[1], 1), table.dtype)
    wide[0, halo:-halo, :, 0] = table
    slab.exchange(wide)
    return wide[0, ..., 0]


def find_sites(slab: Slab, halo: int, nodes: Array) -> Sites:
    """`nodes` is for `with_halo`, and holds the size of a plane in the slots that are not used."""
    (_, rows, length), nodes = slab.shape, with_halo(slab, halo, nodes.astype(np.uint32))
    bounds = np.r_[0:rows:GROUP, rows] * length
    starts = np.array([np.searchsorted(plane, bounds) for plane in nodes], np.uint32)
    used, (y, z) = nodes < rows * length, np.divmod(nodes, length)
    highest = int(z.max(initial=0, where=used))
    lowest = int(z.min(initial=highest, where=used))
    span = highest + 1 - lowest
    places = np.where(used, (y + 1) * (span + 2) + z + 1 - lowest, 0)
    at = np.full((len(nodes), rows + 2, span + 2), nodes.shape[1] - 1, np.uint32)
    for plane, place, count in zip(at, places, starts[:, -1], strict=True):
        plane.ravel()[place[:count]] = np.arange(count)
    # The rim stays empty at a mirror wall, since no mirror image is nearer than its original.
    if slab.periodic[1]:
        at[:, [0, -1]] = at[:, [-2, 1]]
    if slab.periodic[2] and span == length:
        at[..., [0, -1]] = at[..., [-2, 1]]
    moves = np.array(
        list(product((-1, 0, 1), *((-1, 0, 1) if count > 1 else (0,) for count in (rows, span))))
    )
    lengths = np.linalg.norm(moves * np.nan_to_num(slab.spacing, posinf=0), axis=1).reshape(3, -1)
    steps = moves[: lengths.shape[1], 1:] @ (span + 2, 1)
    return Sites(halo, starts, nodes, places, at.reshape(len(at), -1), (lowest, highest + 1), steps, lengths)


@helper
def entry(table: Array, x: int, index: int) -> Any:
    """Unsigned indices spare Numba's test for negative ones."""
    return table[np.uint64(min(x, len(table) - 1)), np.uint64(index)]


@helper
def slot_at(sites: Sites, x: int, y: int, z: int) -> int:
    """Or −1 off the surface. x counts from the start of the halo."""
    first, end = sites.layers
    if not first <= z < end:
        return -1
    slot: Any = np.int64(entry(sites.at, x, (y + 1) * (end - first + 2) + z + 1 - first))
    return slot if slot < sites.nodes.shape[1] - 1 else -1
