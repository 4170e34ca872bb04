"""The metric of NMN-CH: surface diffusion, with a profile that is right to second order in ε."""

import numpy as np

from hpcch.kernels.lanes import Lanes, root
from hpcch.model.metrics.degenerate import DegenerateMetric
from hpcch.model.stencil import SECOND_ORDER, Symbol
from hpcch.parallel.arrays import Array

# The pure phases hold u ≈ √floor × εH.
_EMPTYING_FLOOR = 1e-7
# Beside an insulated face, lone nodes of a phase's tail cross zero, where A is twice as stiff as in the bulk.
# A lower cap below this M spares the whole grid a stabiliser for them, and leaves the bulk as it is.
_FAINT = 5e-4


class NmnMetric(DegenerateMetric):
    """A w = −N div(M ∇(N w)), with M = u²(1 − u)² + floor and N = 1/√M."""

    def __init__(self, spacing: Array, floor: float, coupled: bool, insulated: bool = False) -> None:
        # The plain mean of two nodes' M makes A stiff without bound where u crosses 0 or 1. This cap
        # bounds it. It acts only in the profile's tails, and there on faces that carry little flow.
        caps = np.exp(0.7 * np.minimum(spacing, 2))
        # The scheme bears an A up to 4/3 of its bound, and a lone stiff node spreads over all modes. A
        # multiplier needs more margin: if it is unstable, no shorter step cures it.
        shift, self._margin = (1.0, 0.7) if coupled else (0.8, 0.55)
        super().__init__(spacing, floor, Symbol(SECOND_ORDER, shift), 1.0, caps)
        self.faint = _FAINT if coupled and insulated else 0.0
        # Among mobile phases alone, cancelling would double the volume correction.
        self.cancels_delay = insulated or not coupled
        self.empty_bulk = floor <= _EMPTYING_FLOOR and not coupled
        self._bulk_diagonal = float(2 * (spacing**-2.0).sum())

    def weight(self, mobility: Lanes) -> Lanes:
        return 1.0 / root(mobility)

    def needed_shift(self, diagonal: float) -> float:
        return self._margin * (diagonal - self._bulk_diagonal)
