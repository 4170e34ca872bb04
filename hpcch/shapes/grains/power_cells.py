"""The exact cells of weighted points in a rectangle, from the convex hull of the points on a paraboloid."""

from typing import NamedTuple

import numpy as np

from hpcch.shapes.space import Array


class PowerCells(NamedTuple):
    """A point that its neighbours outweigh has no cell: its area is zero."""

    areas: Array
    #: From each point to its cell's centroid.
    to_centroids: Array
    #: How fast each area grows with its own weight.
    gains: Array
    #: The cells' corners, and the distance² − weight of the nearest points there.
    corners: Array
    corner_powers: Array


def power_cells(
    points: Array, weights: Array, box: Array, periodic: tuple[bool, ...], margins: Array
) -> PowerCells:
    """The rectangle runs from 0 to `box`. Images are needed only within the `margins` round it."""
    from scipy.spatial import ConvexHull

    count = len(points)
    for axis, (length, margin) in enumerate(zip(box, margins, strict=True)):
        before, after, own = points.copy(), points.copy(), points[:, axis]
        before[:, axis] = own - length if periodic[axis] else -own
        after[:, axis] = own + length if periodic[axis] else 2 * length - own
        points = np.concatenate([points, before, after])
        near = np.abs(points[:, axis] - length / 2) <= length / 2 + margin
        points, weights = points[near], np.tile(weights, 3)[near]

    middle, scale = box / 2, box.max()
    hull = ConvexHull(np.column_stack([points - middle, (((points - middle) ** 2).sum(1) - weights) / scale]))
    lower = (hull.equations[:, 2] < -1e-9) & (hull.simplices < count).any(1)
    triangles, planes = hull.simplices[lower], hull.equations[lower]
    corners = middle - scale * planes[:, :2] / (2 * planes[:, 2:3])

    # As complex numbers. Each triangle holds a kite of each of its points' cells, in two signed halves.
    sites, corner = (each[:, 0] + 1j * each[:, 1] for each in (points, corners))
    sums = np.zeros((4, len(points)))
    for order in ((0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1), (1, 0, 2), (2, 1, 0)):
        own_index, other, third = triangles.T[list(order)]
        edge, tip = sites[other] - sites[own_index], corner - sites[own_index]
        turn = np.sign(((sites[third] - sites[own_index]) / edge).imag)
        along, across = (tip / edge).real, turn * (tip / edge).imag
        area = along * across * np.abs(edge) ** 2 / 2
        moment = area * (along * edge + tip) / 3
        sums += [
            np.bincount(own_index, each, len(points)) for each in (area, moment.real, moment.imag, across / 2)
        ]
    areas, gains = sums[0, :count], sums[3, :count]
    to_centroids = sums[1:3, :count].T / np.where(areas > 0, areas, np.inf)[:, None]
    powers = np.abs(corner - sites[triangles[:, 0]]) ** 2 - weights[triangles[:, 0]]
    return PowerCells(areas, to_centroids, gains, corners, powers)
