"""Random columnar grains with log-normal diameters. They depend on the box, and not on its grid."""

import math
from functools import lru_cache

import numpy as np

from hpcch.shapes.grains.grain_map import diameters_of
from hpcch.shapes.grains.power_cells import power_cells
from hpcch.shapes.grains.voronoi import Voronoi
from hpcch.shapes.noise import uniform
from hpcch.shapes.space import Array, Space

# In the last few rounds the points stay, so that the areas can settle.
_ROUNDS, _MOVING_ROUNDS = 20, 14
# In mean diameters: the start is even over this length, since a round only evens out neighbours.
_STRIP = 3.0
# The share of a cell's missing area that one round gives it. Its neighbours change their weights too.
_DAMPING = 0.6
# In diameters of the largest grain: no cell has a neighbour further away.
_MARGIN = 4.0


class DrawnGrains(Voronoi):
    def __init__(self, space: Space, count: int, spread: float, seed: int) -> None:
        lateral = space.lateral()
        points, weights, self._volumes = _draw(lateral.size, lateral.periodic, count, spread, seed)
        # A mirror wall moves with the spacing, and the grains move with it, as a study's shapes do.
        origin = [0 if wraps else space.wall(axis) for axis, wraps in enumerate(lateral.periodic)]
        super().__init__(space, points + origin, weights)

    def diameters(self) -> Array:
        return diameters_of(self._volumes[self._volumes > 0], self.axes)


@lru_cache(1)  # A command builds its start several times.
def _draw(
    size: tuple[float, ...], periodic: tuple[bool, ...], count: int, spread: float, seed: int
) -> tuple[Array, Array, Array]:
    """The points, their weights, and their cells' widths or areas."""
    from scipy.special import ndtri

    box, numbers = np.array(size), np.arange(count)
    # Evenly spaced quantiles in a random order, so that even a few grains have about the right spread.
    quantiles = (np.argsort(uniform(seed, 0, numbers)) + 0.5) / count
    volumes = np.exp(len(box) * math.sqrt(math.log1p(spread**2)) * ndtri(quantiles))
    volumes *= box.prod() / volumes.sum()
    if len(box) == 1:
        # Weighted by their half widths squared, two neighbours meet where both end.
        turn = periodic[0] * box * uniform(seed, 1)
        return (np.cumsum(volumes) - volumes / 2 + turn)[:, None], (volumes / 2) ** 2, volumes
    return _with_areas(volumes, box, periodic, seed)


def _scattered(areas: Array, box: Array, seed: int) -> Array:
    """Random points, with just enough room for their areas in each strip of the box, and along it."""
    x = (np.cumsum(areas) - areas / 2) / box[1]
    strips = math.ceil(box[0] / (_STRIP * math.sqrt(areas.mean())))
    strip, y = (x / box[0] * strips).astype(int), uniform(seed, 1, np.arange(len(areas)))
    for number in np.unique(strip):
        members = np.flatnonzero(strip == number)
        members = members[np.argsort(y[members])]
        y[members] = (np.cumsum(areas[members]) - areas[members] * uniform(seed, 2, members)) / areas[
            members
        ].sum()
    return np.column_stack([x, y * box[1]])


def _with_areas(
    wanted: Array, box: Array, periodic: tuple[bool, ...], seed: int
) -> tuple[Array, Array, Array]:
    """Each round moves the points to their cells' centroids, and corrects their weights."""
    radii = np.sqrt(wanted / np.pi)
    points, weights = _scattered(wanted, box, seed), np.zeros(len(wanted))
    # In a narrow box a grain is longer than its diameter.
    margins = _MARGIN * np.maximum(2 * radii.max(), wanted.max() / box[::-1])
    cells = power_cells(points, weights, box, periodic, margins)
    for number in range(_ROUNDS):
        lost = cells.areas <= 0
        change = _DAMPING * (wanted - cells.areas) / np.maximum(cells.gains, 1)
        points, weights = points + cells.to_centroids * (number < _MOVING_ROUNDS), weights + change
        if lost.any():
            # A point that has lost its cell starts again at a corner of others.
            chosen = np.argsort(uniform(seed, 3 + number, np.arange(len(cells.corners))))[: lost.sum()]
            points[lost], weights[lost] = (
                cells.corners[chosen],
                radii[lost] ** 2 - cells.corner_powers[chosen],
            )
        # On a mirror wall a point would be its own image.
        points = np.where(periodic, points % box, points.clip(1e-6 * box, (1 - 1e-6) * box))
        cells = power_cells(points, weights, box, periodic, margins)
    return points, weights, cells.areas
