"""The nodes just inside a sharp solid, which stand for its surface.

A film that is thinner than the spacing may hold no node, and still cover the solid. So in deciding what hangs
together, these nodes count as liquid where u is above ½ at the nearest point of the solid's surface.
"""

import numpy as np

from hpcch.lattice import Lattice
from hpcch.measure.lattice import Floats, Integers

# In units of the thinnest layer whose nodes are joined face to face, however it is tilted.
_THICKNESS = 1.4
# In nodes. The ghost planes of the solver reach no further.
_FARTHEST = 1.999


def skin_of(heights: Floats, lattice: Lattice) -> tuple[Integers, Floats]:
    """The skin's nodes (node, 3), and the way from each to the surface, in nodes.

    `heights` are those above the solid, in the unit of the lattice's spacing. They cover some x planes and
    one more at each end, which the nodes' indices do not count.
    """
    axes = list(lattice.axes)
    spacing = np.array(lattice.spacing)[axes]
    inner = heights[1:-1]
    nodes = np.argwhere((inner <= 0) & (inner > -_THICKNESS * np.linalg.norm(spacing)))
    slopes = np.zeros((len(nodes), len(axes)))
    for column, axis in enumerate(axes):
        for way in (1, -1):
            beside = nodes + (1, 0, 0)
            beside[:, axis] += way
            if axis:
                beside[:, axis] = lattice.fold(axis, beside[:, axis])
            slopes[:, column] += way * heights[tuple(beside.T)] / spacing[column]
    normals = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-12)
    depths = -inner[tuple(nodes.T)]
    ways = np.zeros(nodes.shape)
    ways[:, axes] = (depths[:, None] * normals / spacing).clip(-_FARTHEST, _FARTHEST)
    near = depths < _THICKNESS * (np.abs(normals) * spacing).sum(axis=1)
    return nodes[near], ways[near]
