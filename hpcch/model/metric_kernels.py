"""One row of −A w, in lengths of ε. A metric keeps what it needs of w in a window of its own.

A degenerate metric has −A w = div(M ∇(w/s))/s or div(M ∇w), with s² = u²(1 − u)² + floor and
M = χ s² + (1 − χ) × leak. Its window holds three planes each of M, 1/s and w/s. A constant one has
−A w = Δw, and seven planes of w.
"""

from typing import NamedTuple

from hpcch.parallel.jit import helper
from hpcch.parallel.lane_kernels import WIDTH, Array, Lanes, head, larger, like, load, root, smaller, store
from hpcch.parallel.window_kernels import (
    HALO,
    SLOTS,
    Box,
    Row,
    Stencil,
    around,
    fill_ghosts,
    laplacian,
    source_row,
    window_row,
)

# The first slot of each quantity.
_INVERSES, _LEVELS = 3, 6
METRIC_SLOTS = 9
# Where χ = 0, M falls only to this leak, which conducts about 2% of what a free surface does. With none, a
# receding contact line would leave a trail of liquid. It spares the profile's tails, which carry little.
_LEAST_LEAK, _LEAK_PER_SLOPE = 1e-4, 2e-3


class MetricTerms(NamedTuple):
    #: How many nodes away A reads w: 1 for a degenerate metric, and HALO for a constant one.
    reach: int
    floor: float
    #: Whether w is divided by s.
    divide: bool
    #: A face has the mean mobility of its two nodes, up to cap/2 times the smaller one.
    cap_x: float
    cap_y: float
    cap_z: float


@helper
def admit_row(
    terms: MetricTerms, box: Box, row: Row, potentials: Array, slopes: Array, factor: Array, window: Array
) -> None:
    """`factor` is χ, as a wide array. It may be empty, and a constant metric does not read it."""
    if terms.reach == HALO:
        start = window_row(window, row.x % SLOTS, row)
        for z in range(0, box.length, WIDTH):
            store(window, start + z, WIDTH, load(potentials, z, WIDTH))
        fill_ghosts(window, box, start, HALO)
        return
    start, layer = window_row(window, row.x % 3, row), window.shape[1] * window.shape[2]
    source = source_row(factor, box, row) if factor.size else 0
    for z in range(0, box.length, WIDTH):
        slope = load(slopes, z, WIDTH)
        mobility = slope * slope + terms.floor
        inverse = 1.0 / root(mobility) if terms.divide else like(slopes, 1.0)
        if factor.size:
            share = load(factor, source + z, box.length - z)
            leak = smaller(mobility, _LEAST_LEAK + _LEAK_PER_SLOPE * abs(slope))
            mobility = share * mobility + (1.0 - share) * leak
        store(window, start + z, WIDTH, mobility)
        store(window, start + _INVERSES * layer + z, WIDTH, inverse)
        store(window, start + _LEVELS * layer + z, WIDTH, load(potentials, z, WIDTH) * inverse)
    fill_ghosts(window, box, start, 1)
    fill_ghosts(window, box, start + _LEVELS * layer, 1)


@helper
def _two_faces(window: Array, node: int, low: int, high: int, cap: float) -> tuple[Lanes, Lanes]:
    """Twice the inflow from two neighbours, and twice the sum of the two faces' mobilities."""
    levels = _LEVELS * window.shape[1] * window.shape[2]
    mine, level = load(window, node, WIDTH), load(window, levels + node, WIDTH)
    below, above = load(window, low, WIDTH), load(window, high, WIDTH)
    first = smaller(mine + below, cap * smaller(mine, below))
    second = smaller(mine + above, cap * smaller(mine, above))
    inflow = first * (load(window, levels + low, WIDTH) - level)
    return inflow + second * (load(window, levels + high, WIDTH) - level), first + second


@helper
def rate_row(
    terms: MetricTerms, stencil: Stencil, box: Box, row: Row, window: Array, diagonal: Lanes, rates: Array
) -> Lanes:
    """Put −A w in `rates`. Returns `diagonal`, raised to the diagonal entries of a degenerate A."""
    if terms.reach == HALO:
        starts = around(window, row)
        for z in range(0, box.length, WIDTH):
            store(rates, z, WIDTH, laplacian(window, box, starts, z, stencil)[1])
        return diagonal
    here = window_row(window, row.x % 3, row)
    behind = window_row(window, (row.x - 1) % 3, row)
    ahead = window_row(window, (row.x + 1) % 3, row)
    stride = window.shape[2]
    for z in range(0, box.length, WIDTH):
        node = here + z
        flow_x, faces_x = _two_faces(window, node, behind + z, ahead + z, terms.cap_x)
        flow_z, faces_z = _two_faces(window, node, node - 1, node + 1, terms.cap_z)
        flow = stencil.in_x * flow_x + stencil.in_z * flow_z
        faces = stencil.in_x * faces_x + stencil.in_z * faces_z
        if box.rows > 1:
            flow_y, faces_y = _two_faces(window, node, node - stride, node + stride, terms.cap_y)
            flow += stencil.in_y * flow_y
            faces += stencil.in_y * faces_y
        inverse = load(window, _INVERSES * window.shape[1] * stride + node, WIDTH)
        store(rates, z, WIDTH, flow * inverse)
        diagonal = larger(diagonal, head(faces * inverse * inverse, box.length - z))
    return diagonal
