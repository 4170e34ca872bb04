"""The signed distance to merged polygons, with no trace of the hairline cracks that rounding leaves.

A turned cell never quite meets its neighbour. Growing and shrinking the region would close such cracks, but
GEOS then loses whole polygons now and then. So each edge is probed instead, for film on just one side.
Points are complex numbers here.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hpcch.shapes.space import Array

Points = NDArray[np.complex128]

# In steps, and not round, so that no drawn length falls on them. Narrower gaps and slivers are rounding;
HAIRLINE = 0.1037
# narrower parts can lie between the nodes, where the checks of the field do not see them;
_FINE = 0.98
# and a part that widens within this length is only the tip of a corner.
_TIP = 3
# A crack through a point can hold at most two of these probes round it.
_VOTERS = np.exp(1j * (0.1 + 2 * np.pi * np.arange(5) / 5))[:, None]


class Outline:
    """`region` is one of Shapely's geometries. Where it reaches the bounds `frame`, it goes on."""

    def __init__(self, region: Any, frame: Array, step: float) -> None:
        self._region, self._frame, self._step = region, frame, step
        shapely.prepare(region)
        # The film lies to the left of each edge.
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(region)))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.stack([corners[:-1], corners[1:]], 1)[ring[:-1] == ring[1:]] @ (1, 1j)
        edges = edges[edges[:, 0] != edges[:, 1]]
        pieces, owners = self._split(edges)
        middles, ahead = pieces.mean(1), np.exp(1j * np.angle(np.diff(edges)[owners, 0])) * step

        def film(along: tuple[float, ...], left: float) -> NDArray[np.bool_]:
            return self._holds(middles + ahead * (np.array(along)[:, None] + 1j * left))

        # Aslant, so that the end of a crack counts as hidden too.
        aslant = (-HAIRLINE, HAIRLINE)
        exposed = ~film(aslant, -HAIRLINE).all(0)
        real = exposed & film(aslant, HAIRLINE).any(0)
        whole = np.bincount(owners, ~real) == 0
        self._tree = shapely.STRtree(_lines(np.concatenate([edges[whole], pieces[real & ~whole[owners]]])))
        spread = (-_TIP, 0, _TIP)
        #: The ends of the pieces that bound a line or a gap narrower than a step.
        self.fine = pieces[exposed & (~film(spread, _FINE).any(0) | film(spread, -_FINE).all(0))]

    def distance(self, points: Points, reach: float) -> Array:
        """Negative inside, and constant beyond `reach`."""
        (found, _), gaps = self._tree.query_nearest(
            shapely.points(points.real, points.imag), reach, return_distance=True, all_matches=False
        )
        distance = np.full(len(points), reach)
        distance[found] = gaps
        votes = self._holds(points + _VOTERS * np.minimum(distance, self._step) / 2)
        return np.where(votes.mean(0) > 0.5, -distance, distance)

    def _holds(self, points: Points) -> NDArray[np.bool_]:
        (x0, y0), (x1, y1) = self._frame + np.array([[1e-7], [-1e-7]]) * self._step
        return shapely.contains_xy(self._region, points.real.clip(x0, x1), points.imag.clip(y0, y1))

    def _split(self, edges: Points) -> tuple[Points, NDArray[np.intp]]:
        """Pieces of at most a step, which also end wherever a crack may, and the edge of each."""
        starts, spans = edges[:, 0], edges[:, 1] - edges[:, 0]
        counts = np.ceil(np.abs(spans) / self._step).astype(int)
        even = np.repeat(np.arange(len(edges)), counts + 1)
        shares = (np.arange(len(even)) - np.searchsorted(even, even)) / counts[even]
        # An edge that is no longer than a hairline needs no more ends.
        long = np.flatnonzero(np.abs(spans) > HAIRLINE * self._step)
        corner, near = shapely.STRtree(_lines(edges[long])).query(
            shapely.points(starts.real, starts.imag), "dwithin", HAIRLINE * self._step
        )
        near = long[near]
        owners = np.append(even, near)
        shares = np.append(shares, ((starts[corner] - starts[near]) / spans[near]).real.clip(0, 1))
        order = np.lexsort((shares, owners))
        owners, shares = owners[order], shares[order]
        ends = starts[owners] + shares * spans[owners]
        kept = np.diff(shares) > 1e-12
        return np.stack([ends[:-1], ends[1:]], 1)[kept], owners[1:][kept]


def _lines(ends: Points) -> Any:
    return shapely.linestrings(np.stack([ends.real, ends.imag], -1))
