"""The metric of the classic equation: bulk diffusion."""

from hpcch.kernels.lanes import WIDTH, Lanes, load, store
from hpcch.kernels.windows import (
    HALO,
    SLOTS,
    Extent,
    Row,
    Stencil,
    around,
    fill_ghosts,
    laplacian,
    window_row,
)
from hpcch.model.metrics.metric import Metric
from hpcch.model.nodes import GridLine
from hpcch.model.stencil import SIXTH_ORDER, Symbol, on_grid
from hpcch.parallel.arrays import Array


class ConstantMetric(Metric):
    """A w = −Δw."""

    stencil: Stencil

    def __init__(self, spacing: Array) -> None:
        super().__init__(HALO, Symbol(SIXTH_ORDER, 0.0))
        self.stencil = on_grid(SIXTH_ORDER, spacing)

    def admit(self, line: GridLine, potentials: Array, window: Array) -> None:
        start = window_row(window, line.row.x % SLOTS, line.row)
        for z in range(0, line.extent.length, WIDTH):
            store(window, start + z, WIDTH, load(potentials, z, WIDTH))
        fill_ghosts(window, line.extent, start, HALO)

    def rate(self, extent: Extent, row: Row, window: Array, diagonal: Lanes, rates: Array) -> Lanes:
        starts = around(window, row)
        for z in range(0, extent.length, WIDTH):
            store(rates, z, WIDTH, laplacian(window, extent, starts, z, self.stencil)[1])
        return diagonal
