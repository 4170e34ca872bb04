"""How each flip changed the number of drops, which its neighbours alone cannot tell.

The nodes that stayed in the phase are labelled. The flipped ones are added to them in order, or those that
left in reverse order. That is Kruskal's algorithm, so a minimum spanning tree shows what each node joined.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from hpcch.kernels.flips import DEPTH, FLIPPED, INSIDE
from hpcch.parallel.arrays import Array
from hpcch.simulation.region import Region

# Nodes labelled at once, which bounds the memory.
_CHUNK_NODES = 2**20


def drop_changes(region: Region, flips: Array) -> Array:
    """Collective. For the rows of `Region.critical` of all ranks."""
    joined, pieces = flips[:, 3] > 0, flips[:, 4]
    touched = np.minimum(pieces, 1)
    if (pieces > 1).any():
        parts = [part for parts in region.slab.world.gather_all(list(_graph(region))) for part in parts]
        links, flipped = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        shape = (region.slab.points[0], *region.marks.nodes.shape[1:])
        for side in (False, True):
            if (asked := (joined == side) & (pieces > 1)).any():
                nodes = np.ravel_multi_index(tuple(flips[asked, :3].T), shape)
                touched[asked] = _drops_touched(nodes, links, flipped, side)
    return np.where(joined, 1 - touched, touched - 1)


def _graph(region: Region) -> Iterator[tuple[Array, Array]]:
    """For each chunk of planes, the links between its vertices, and its flipped nodes with their marks.

    A node's vertex is its index in the whole box, and a labelled piece's is negative.
    """
    slab, marks = region.slab, region.marks
    size = marks.nodes[0].size
    count, end = max(1, _CHUNK_NODES // size), len(marks.nodes) - 1
    at_mirror = slab.planes.stop == slab.points[0] and not slab.periodic[0]
    for first in range(1, end, count):
        last = min(first + count, end)
        # Each chunk shares a plane with the next.
        chunk = marks.nodes[first : last + (last < end or not at_mirror)]
        stayed = chunk & (INSIDE | FLIPPED) == INSIDE
        labels = ndimage.label(stayed.reshape([n for n in chunk.shape if n > 1]))[0].reshape(chunk.shape)
        before = 2 * size * marks.planes[first]

        def vertices(nodes: Array, labels: Array = labels, first: int = first, before: int = before) -> Array:
            own = marks.planes[first + nodes // size] * size + nodes % size
            return np.where(labels.ravel()[nodes], -before - labels.ravel()[nodes], own)

        moved = np.flatnonzero(chunk & FLIPPED > 0)
        links = [vertices(pairs) for pairs in _neighbours(chunk, stayed, moved, slab.periodic)]
        for x in (0, len(chunk) - 1):
            # Both chunks link their pieces to the same nodes. One of each stretch along z is enough.
            nodes = np.flatnonzero(np.diff(stayed[x], prepend=False) & stayed[x])
            links.append(np.stack([vertices(x * size + nodes), marks.planes[first + x] * size + nodes]))
        own = moved[moved < (last - first) * size]
        yield np.concatenate(links, axis=1), np.stack([vertices(own), chunk.ravel()[own]])


def _neighbours(chunk: Array, stayed: Array, moved: Array, periodic: Array) -> Iterator[Array]:
    """Pairs of nodes that share a face, and that the labels do not join."""
    for axis, stride in enumerate((chunk[0].size, chunk.shape[2], 1)):
        count = chunk.shape[axis]
        wraps, along = axis > 0 and periodic[axis], moved // stride % count
        for way in (1, -1) if count > 1 else ():
            beyond = (along + way) % count
            pairs = np.stack([moved, moved + (beyond - along) * stride])[:, wraps | (beyond == along + way)]
            own, other = chunk.ravel()[pairs] & (INSIDE | FLIPPED)
            yield pairs[:, (other == INSIDE) | ((other == own) & (way > 0))]
        if wraps and count > 1:
            across = np.argwhere(stayed.take([0], axis) & stayed.take([-1], axis))
            yield np.ravel_multi_index(tuple(across.T), chunk.shape) + np.array([[0], [(count - 1) * stride]])


def _drops_touched(nodes: Array, links: Array, flipped: Array, joined: bool) -> Array:
    """How many separate drops lie around each of the nodes, at its turn."""
    vertices, inverse = np.unique(np.r_[links.ravel(), flipped[0]], return_inverse=True)
    ends, places = inverse[: links.size].reshape(2, -1), inverse[links.size :]
    order = np.lexsort((flipped[0], -(flipped[1] & DEPTH)))[:: 1 if joined else -1]
    turns = np.ones(len(vertices), np.int64)
    turns[places[order]] = 2 + np.arange(len(order))
    # Nodes that went the other way are absent throughout.
    turns[places[(flipped[1] >= INSIDE) != joined]] = 0
    ends = ends[:, turns[ends].all(axis=0)]
    first, second = np.divmod(np.unique(ends[0] * len(vertices) + ends[1]), len(vertices))
    weights = np.maximum(turns[first], turns[second]).astype(float)
    graph = coo_array((weights, (first.astype(np.int32), second.astype(np.int32))), (len(vertices),) * 2)
    used = np.bincount(minimum_spanning_tree(graph).data.astype(int), minlength=len(order) + 2)
    return used[turns[np.searchsorted(vertices, nodes)]]
