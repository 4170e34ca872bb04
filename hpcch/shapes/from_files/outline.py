"""The signed distance to merged polygons, with no trace of the hairline cracks that rounding leaves.

A turned cell never quite meets its neighbour. Growing and shrinking the region would close such cracks, but
GEOS then loses whole polygons now and then. So each edge is probed instead, for film on just one side.
Points are complex numbers here.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hpcch.readers.arrays import Array, Flags
from hpcch.readers.layouts.gds_paths import Points
from hpcch.shapes.from_files.tiles import TiledRegion

# In steps, and not round, so that no drawn length falls on them. Narrower gaps and slivers are rounding;
HAIRLINE = 0.1037
# narrower parts can lie between the nodes, where the checks of the field do not see them;
_FINE = 0.98
# and a part that widens within this length is only the tip of a corner.
_TIP = 3
# Distances up to this many steps are found without the tree.
_NEARBY = 2.5
# A crack through a point can hold at most two of these probes round it.
_VOTERS = np.exp(1j * (0.1 + 2 * np.pi * np.arange(5) / 5))[:, None]


class Outline:
    def __init__(self, region: TiledRegion, step: float) -> None:
        self._region, self._step = region, step
        edges = region.edges
        lines = _lines(edges)
        pieces, owners = self._split(edges, lines)
        middles, ahead = pieces.mean(1), (np.diff(edges) / np.abs(np.diff(edges)))[owners, 0] * step

        def always(film: bool, along: tuple[float, ...], left: float, among: Flags) -> Flags:
            """Whether all these probes find film, or all find none. The first settles most pieces."""
            found = among.copy()
            for shift in along:
                found[found] = region.holds(middles[found] + ahead[found] * complex(shift, left)) == film
            return found

        # Aslant, so that the end of a crack counts as hidden too.
        aslant = (-HAIRLINE, HAIRLINE)
        exposed = ~always(True, aslant, -HAIRLINE, np.ones(len(pieces), bool))
        real = exposed & ~always(False, aslant, HAIRLINE, exposed)
        whole = np.bincount(owners, ~real, len(edges)) == 0
        self._tree = shapely.STRtree(np.concatenate([lines[whole], _lines(pieces[real & ~whole[owners]])]))
        order = np.argsort(middles.real)
        order = order[(real & (pieces[:, 0] != pieces[:, 1]))[order]]
        self._pieces, self._middles_x = pieces[order], middles.real[order]
        spread = (0, -_TIP, _TIP)
        #: The ends of the pieces that bound a line or a gap narrower than a step.
        self.fine = pieces[always(False, spread, _FINE, exposed) | always(True, spread, -_FINE, exposed)]

    def distance(self, x: float, y: Array, reach: float) -> Array:
        """At evenly spaced points along y. Negative inside, and constant beyond `reach`."""
        points, distance = x + 1j * y, self._distance_nearby(x, y)
        far = np.flatnonzero(distance > _NEARBY * self._step)
        distance[far] = reach
        (found, _), gaps = self._tree.query_nearest(
            shapely.points(x, y[far]), reach, return_distance=True, all_matches=False
        )
        distance[far[found]] = gaps
        votes = self._region.holds(points + _VOTERS * np.minimum(distance, self._step) / 2)
        return np.where(votes.mean(0) > 0.5, -distance, distance)

    def _distance_nearby(self, x: float, y: Array) -> Array:
        """Right up to _NEARBY, and too large beyond. In a dense layout this spares the slow tree."""
        radius, spacing = (_NEARBY + 0.5) * self._step, y[1] - y[0]
        first, last = np.searchsorted(self._middles_x, [x - radius, x + radius])
        starts, stops = self._pieces[first:last].T[..., None]
        lowest = np.ceil(((starts + stops).imag / 2 - radius - y[0]) / spacing).astype(int)
        nodes = (lowest + np.arange(int(2 * radius / spacing) + 1)).clip(0, len(y) - 1)
        lengths = np.abs(stops - starts)
        own = (x + 1j * y[nodes] - starts) * ((stops - starts).conj() / lengths)
        distance = np.full(len(y), np.inf)
        np.minimum.at(distance, nodes.ravel(), np.abs(own - own.real.clip(0, lengths)).ravel())
        return distance

    def _split(self, edges: Points, lines: Any) -> tuple[Points, NDArray[np.intp]]:
        """Pieces of at most a step, which also end wherever a crack may, and the edge of each."""
        starts, spans = edges[:, 0], edges[:, 1] - edges[:, 0]
        counts = np.ceil(np.abs(spans) / self._step).astype(int)
        even = np.repeat(np.arange(len(edges)), counts + 1)
        shares = (np.arange(len(even)) - (np.cumsum(counts + 1) - counts - 1)[even]) / counts[even]
        # An edge that is no longer than a hairline needs no more ends.
        long = np.flatnonzero(np.abs(spans) > HAIRLINE * self._step)
        corner, near = shapely.STRtree(lines[long]).query(
            shapely.points(starts.real, starts.imag), "dwithin", HAIRLINE * self._step
        )
        near = long[near]
        beside = ((starts[corner] - starts[near]) / spans[near]).real
        inner = (beside > 0) & (beside < 1)
        owners, shares = np.append(even, near[inner]), np.append(shares, beside[inner])
        order = np.lexsort((shares, owners))
        owners, shares = owners[order], shares[order]
        ends = starts[owners] + shares * spans[owners]
        kept = np.diff(shares) > 1e-12
        return np.stack([ends[:-1], ends[1:]], 1)[kept], owners[1:][kept]


def _lines(ends: Points) -> Any:
    return shapely.linestrings(np.stack([ends.real, ends.imag], -1))
