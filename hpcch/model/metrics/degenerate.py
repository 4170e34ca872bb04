"""The flux form that the metrics of surface diffusion share."""

from typing import Any

from hpcch.kernels.compiling import dispatcher, helper
from hpcch.kernels.lanes import WIDTH, Lanes, head, larger, like, load, smaller, store
from hpcch.kernels.windows import Extent, Row, Stencil, fill_ghosts, window_row
from hpcch.model.metrics.conduction import conducted
from hpcch.model.metrics.metric import Metric
from hpcch.model.nodes import GridLine, Nodes, nodes_at, read_ahead, read_column
from hpcch.model.stencil import Symbol, on_grid
from hpcch.model.weights import over_root, times_root
from hpcch.parallel.arrays import Array

# The window holds three planes each of M, N and N w. These are the first slots of the last two.
_WEIGHTS, LEVELS = 3, 6
_LEAST_CAP = 2.2
_weight = dispatcher("weight")


class DegenerateMetric(Metric):
    """A w = −c N div(M ∇(N w)), with M = s² + floor. A subclass gives the number c and the weight N.

    Under a sharp solid's weight ψ, div(·) becomes div(ψ ·)/ψ.
    """

    floor: float
    stencil: Stencil
    #: For each axis: a face has the mean mobility of its two nodes, up to cap/2 times the smaller one.
    caps: tuple[float, ...]
    #: If above zero, a cap falls in proportion where the smaller mobility is below this, to _LEAST_CAP.
    faint: float

    def __init__(self, spacing: Array, floor: float, stiffness: Symbol, scale: float, caps: Array) -> None:
        """`scale` is c."""
        super().__init__(1, stiffness)
        self.floor, self.faint = floor, 0.0
        # The sweep sums the mobilities of a face's two nodes, and leaves the halving to these.
        self.stencil, self.caps = on_grid((scale / 2,), spacing), tuple((2 * caps).tolist())

    def weight(self: Any, mobility: Lanes) -> Lanes:
        """N, from M without its factor. It is compiled."""
        raise NotImplementedError

    def admit(self, line: GridLine, potentials: Array, window: Array) -> None:
        start, layer = window_row(window, line.row.x % 3, line.row), window.shape[1] * window.shape[2]
        for z in range(0, line.extent.length, WIDTH):
            keep_nodes(self, nodes_at(line, z, potentials), load(potentials, z, WIDTH), window, start + z)
        fill_ghosts(window, line.extent, start, 1)
        fill_ghosts(window, line.extent, start + LEVELS * layer, 1)

    def rate(self, extent: Extent, row: Row, window: Array, diagonal: Lanes, rates: Array) -> Lanes:
        here = window_row(window, row.x % 3, row)
        behind, ahead = window_row(window, (row.x - 1) % 3, row), window_row(window, (row.x + 1) % 3, row)
        for z in range(0, extent.length, WIDTH):
            flow, stiffness = flow_at(self, extent, row, window, (behind, here, ahead), z)
            store(rates, z, WIDTH, flow)
            diagonal = larger(diagonal, stiffness)
        return diagonal


@helper
def keep_nodes(metric: Any, at: Nodes, potential: Lanes, window: Array, node: int) -> None:
    """Put M, N and N w in the metric's window."""
    layer, mobility = window.shape[1] * window.shape[2], at.slope * at.slope + metric.floor
    weight = _weight(metric, mobility)
    if metric.factor.size:
        mobility = conducted(mobility, metric.factor, metric.tail, at)
    mobility = _times(_made_up(mobility, metric.make_up, at), metric.by_normal, at)
    store(window, node, WIDTH, mobility)
    store(window, node + _WEIGHTS * layer, WIDTH, weight)
    store(window, node + LEVELS * layer, WIDTH, potential * weight)


@helper
def flow_at(
    metric: Any, extent: Extent, row: Row, window: Array, starts: tuple[int, int, int], z: int
) -> tuple[Lanes, Lanes]:
    """−A w and A's diagonal. `starts` are those of the row in the planes x − 1, x and x + 1."""
    stride, stencil, caps, faint = window.shape[2], metric.stencil, metric.caps, metric.faint
    node, place = starts[1] + z, (metric.root, extent, row, z)
    flow_x, faces_x = _two_faces(
        window, node, starts[0] + z, starts[2] + z, (caps[0], faint), place, (1, 0, 0)
    )
    flow_z, faces_z = _two_faces(window, node, node - 1, node + 1, (caps[2], faint), place, (0, 0, 1))
    flow = stencil.in_x * flow_x + stencil.in_z * flow_z
    faces = stencil.in_x * faces_x + stencil.in_z * faces_z
    if extent.rows > 1:
        flow_y, faces_y = _two_faces(
            window, node, node - stride, node + stride, (caps[1], faint), place, (0, 1, 0)
        )
        flow += stencil.in_y * flow_y
        faces += stencil.in_y * faces_y
    flow, faces = over_root(flow, *place), over_root(faces, *place)
    weight = load(window, _WEIGHTS * window.shape[1] * stride + node, WIDTH)
    return flow * weight, head(faces * weight * weight, extent.length - z)


@helper
def _times(mobility: Lanes, factor: Any, at: Nodes) -> Lanes:
    if factor is None:
        return mobility
    return mobility * read_ahead(factor, at)


@helper
def _made_up(mobility: Lanes, make_up: Any, at: Nodes) -> Lanes:
    if make_up is None:
        return mobility
    shares, layers = make_up
    if shares.shape[2] == 1:
        return mobility * (1.0 + like(shares, read_column(shares, at)))
    return mobility * (1.0 + read_ahead(shares, at)) if at.z < read_column(layers, at) else mobility


@helper
def _face(mine: Lanes, other: Lanes, cap: float, faint: float) -> Lanes:
    least = smaller(mine, other)
    if faint:
        return smaller(mine + other, least * smaller(larger(least * (cap / faint), _LEAST_CAP), cap))
    return smaller(mine + other, cap * least)


@helper
def _two_faces(
    window: Array, node: int, low: int, high: int, cap: Any, place: Any, step: tuple[int, int, int]
) -> tuple[Lanes, Lanes]:
    """Twice the inflow from two neighbours, and twice the sum of the two faces' mobilities."""
    levels = LEVELS * window.shape[1] * window.shape[2]
    mine, level = load(window, node, WIDTH), load(window, levels + node, WIDTH)
    below, above = load(window, low, WIDTH), load(window, high, WIDTH)
    first, second = _face(mine, below, *cap), _face(mine, above, *cap)
    first = times_root(first, *place, (-step[0], -step[1], -step[2]))
    second = times_root(second, *place, step)
    inflow = first * (load(window, levels + low, WIDTH) - level)
    return inflow + second * (load(window, levels + high, WIDTH) - level), first + second
