"""How each flip changed the number of drops, which its neighbours alone cannot tell.

The nodes that stayed in the phase are labelled. The flipped ones are added to them in order, or those that
left in reverse order. That is Kruskal's algorithm, so a minimum spanning tree shows what each node joined.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from hpcch.kernels.drop_graph import graph_of
from hpcch.parallel.arrays import Array
from hpcch.simulation.region import Region


def drop_changes(region: Region, flips: Array) -> Array:
    """Collective. For the rows of `Region.critical` of all ranks."""
    joined, pieces = flips[:, 3] > 0, flips[:, 4]
    touched = np.minimum(pieces, 1)
    if (pieces > 1).any():
        parts = region.slab.world.gather_all(graph_of(region.marks, region.extent))
        links, flipped = (np.concatenate(each).T for each in zip(*parts, strict=True))
        shape = (region.slab.points[0], *region.marks.depths.shape[1:])
        for side in (False, True):
            if (asked := (joined == side) & (pieces > 1)).any():
                nodes = np.ravel_multi_index(tuple(flips[asked, :3].T), shape)
                touched[asked] = _drops_touched(nodes, links, flipped, side)
    return np.where(joined, 1 - touched, touched - 1)


def _drops_touched(nodes: Array, links: Array, flipped: Array, joined: bool) -> Array:
    """How many separate drops lie around each of the nodes, at its turn."""
    vertices, inverse = np.unique(np.r_[links.ravel(), flipped[0]], return_inverse=True)
    ends, places = inverse[: links.size].reshape(2, -1), inverse[links.size :]
    order = np.lexsort((flipped[0], -flipped[1]))[:: 1 if joined else -1]
    turns = np.ones(len(vertices), np.int64)
    turns[places[order]] = 2 + np.arange(len(order))
    # Nodes that went the other way are absent throughout.
    turns[places[flipped[2] != joined]] = 0
    ends = ends[:, turns[ends].all(axis=0)]
    first, second = np.divmod(np.unique(ends[0] * len(vertices) + ends[1]), len(vertices))
    weights = np.maximum(turns[first], turns[second]).astype(float)
    graph = coo_array((weights, (first.astype(np.int32), second.astype(np.int32))), (len(vertices),) * 2)
    used = np.bincount(minimum_spanning_tree(graph).data.astype(int), minlength=len(order) + 2)
    return used[turns[np.searchsorted(vertices, nodes)]]
