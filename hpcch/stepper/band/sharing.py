"""How threads and ranks share a band by its work."""

import math

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.lanes import WIDTH
from hpcch.kernels.windows import HALO, SLOTS
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.model.terms.anisotropy import FLUX_SLOTS
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab

# Narrower strips lose more on their ghosts than the cache gains. They do not depend on the threads, so
# neither do sums.
_STRIP_ROWS = 200
# In awake groups: the cost of one of the fringe, of an empty column, and of waking a thread.
_FRINGE_WORK, _COLUMN_WORK, _WORK_PER_THREAD = 0.15, 0.01, 1500


def cut_by_work(work: Array, parts: int) -> Array:
    """The ends of so many runs of a sequence that have about equal work. Some may be empty."""
    done = np.cumsum(work)
    cuts = np.searchsorted(done - work / 2, done[-1] * np.arange(parts + 1) / parts)
    cuts[-1] = len(work)
    return cuts


def slab_cuts(work: Array, ranks: int, most_planes: int) -> Array:
    """For the work on each plane of the box. Each rank gets at least one, and at most so many."""
    cuts, planes = cut_by_work(work, ranks), len(work)
    for rank in range(1, ranks):
        before, left = cuts[rank - 1], ranks - rank
        least, most = max(before + 1, planes - left * most_planes), min(before + most_planes, planes - left)
        cuts[rank] = min(max(cuts[rank], least), most)
    return cuts


class Sharing:
    """A slab is cut into strips along y. Each thread sweeps an equal part of them, laid end to end."""

    def __init__(self, slab: Slab, real: DTypeLike, degree: int, crystal: bool) -> None:
        (planes, rows, length), self._most_threads, self._ghosts = slab.shape, slab.threads, degree
        strips = math.ceil(rows / _STRIP_ROWS)
        self.edges, self.padding = rows * np.arange(strips + 1) // strips, degree * (rows > 1)
        # Odd numbers of rows and of lanes spread a stencil's reads over the cache's sets.
        plane = (
            (math.ceil(rows / strips) + 2 * self.padding) | 1,
            WIDTH * ((math.ceil(length / WIDTH) + 2) | 1),
        )
        slots = (SLOTS, np.float64), (METRIC_SLOTS, real), (FLUX_SLOTS * crystal, real)
        values, stages, fluxes = (
            aligned_zeros((slab.threads, count, *plane), dtype) for count, dtype in slots
        )
        self.windows = values, stages, fluxes
        self.strips = strips
        #: The work on each plane, in awake groups.
        self.work = np.ones(planes)
        #: As `BandSpace` has them, and each thread's planes for a commit, which include the ghosts of u.
        self.tiles, self.cuts = np.zeros((1, 0, 5), np.int64), np.zeros(2, np.int64)

    def share(self, own: Array, others: Array) -> None:
        """For the numbers of awake groups and of the fringe's, in each strip of each plane or ghost."""
        planes, edges, ghosts = len(self.work), self.edges, self._ghosts
        work = ((own + _FRINGE_WORK * others) * (own > 0))[ghosts:-ghosts].T
        self.work = work.sum(axis=0) + _COLUMN_WORK * edges[-1]
        threads = int(min(max(work.sum() / _WORK_PER_THREAD, 1), self._most_threads))
        cuts, tiles = cut_by_work(work.ravel(), threads), np.zeros((threads, self.strips, 5), np.int64)
        for thread, (first, end) in enumerate(zip(cuts, cuts[1:], strict=False)):
            for strip in range(first // planes, math.ceil(end / planes)):
                start = max(first - strip * planes, 0)
                if len(busy := start + np.flatnonzero(work[strip, start : end - strip * planes])):
                    tiles[thread, strip] = busy[0], busy[-1] + 1, edges[strip], edges[strip + 1], strip
        self.tiles, reach = tiles, HALO + 1
        self.cuts = cut_by_work(own[ghosts - reach : planes + ghosts + reach].sum(axis=1), threads) - reach
