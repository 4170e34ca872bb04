"""How many grains meet where the film's topology has just changed."""

import numpy as np

from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.measure.events import SITES
from hpcch.parallel.arrays import Array
from hpcch.stepper.solver import Solver

# In ε. Round a new hole the film is too thin to hold a node, and in a shallow groove for a long way.
_REACH = 24.0
# A grain counts if it is no farther than the nearest one, by so many ε and this share of that one's distance.
_MARGIN, _MARGIN_SHARE = 2.5, 0.25


def grains_around(case: Case, solver: Solver, places: Array) -> list[int]:
    """Collective. For places (place, axis) in the case's units: up to three, or 0 if no film is near.

    A mirror's images have the labels of their originals, so a boundary's end on a wall is no junction.
    """
    counts = []
    for parts in zip(
        *solver.slab.world.gather_all([_nearest(case, solver, at) for at in places]), strict=True
    ):
        found = sorted(pair for part in parts for pair in part)
        near = {label for far, label in found if far <= (1 + _MARGIN_SHARE) * found[0][0] + _MARGIN}
        counts.append(min(len(near), len(SITES)))
    return counts


def _nearest(case: Case, solver: Solver, place: Array) -> list[tuple[float, int]]:
    """The distances in ε and the labels of the nearest few grains on this rank's planes."""
    grid, ways = case.grid, []
    for at, count, spacing, size, wraps in zip(
        place, grid.points, grid.spacing, grid.size, grid.periodic, strict=True
    ):
        way = np.abs(np.arange(count) * spacing - at)
        ways.append((np.minimum(way, np.abs(size - way)) if wraps else way) / case.epsilon)
    nodes = [np.flatnonzero(way <= _REACH) for way in ways]
    own = nodes[0][(nodes[0] >= solver.planes.start) & (nodes[0] < solver.planes.stop)]
    if not len(own):
        return []
    rows = [[slice(run.start, run.stop)] for run in _runs(nodes[1])] if grid.dimension == 3 else [[]]
    blocks = [np.hstack([solver.read(GRAINS, planes, *row) for row in rows]) for planes in _runs(own)]
    labels = np.concatenate(blocks)[..., nodes[-1]]
    where = np.nonzero(labels)
    squares = sum(way[kept][at] ** 2 for way, kept, at in zip(ways, [own, *nodes[1:]], where, strict=True))
    known, owners = np.unique(labels[where], return_inverse=True)
    least = np.full(len(known), np.inf)
    np.minimum.at(least, owners, squares)
    return sorted(zip(np.sqrt(least).tolist(), known.tolist(), strict=True))[: len(SITES)]


def _runs(nodes: Array) -> list[range]:
    return [range(run[0], run[-1] + 1) for run in np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1)]
