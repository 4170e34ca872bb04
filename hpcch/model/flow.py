"""An energy's gradient flow in a metric: all that the adaptive scheme asks of a model."""

import numpy as np

from hpcch.model import flow_kernels
from hpcch.model.energy import Energy
from hpcch.model.flow_kernels import Weights
from hpcch.model.metric import Metric
from hpcch.model.metric_kernels import METRIC_SLOTS
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.tiles import Tiles


class Flow:
    def __init__(self, tiles: Tiles, energy: Energy, metric: Metric, conduction: Array) -> None:
        """`conduction` is χ, a wide factor on a degenerate metric's mobility. It may be empty."""
        self._metric = metric
        self._model = tiles.bounds, tiles.box, energy.terms, energy.stencil, metric.terms, metric.stencil
        self._conduction = conduction
        self._diagonals = np.zeros(tiles.bounds.shape[:2])
        self._space = tiles.values, tiles.window(METRIC_SLOTS, tiles.real), tiles.scratch, self._diagonals

    def rate(
        self, u: Array, v: Array, multiplier: Array, acceleration: Array, weights: Weights, out: Array
    ) -> float:
        """Fill `out` as `Weights` says. The first three arrays are wide, with their ghosts filled.

        Returns the least shift of the metric's stiffness that bounds it on this rank.
        """
        state = u, v, multiplier, acceleration
        flow_kernels.rate(*self._model, self._conduction, weights, *state, *self._space, out)
        return self._metric.needed_shift(float(self._diagonals.max()))
