"""The metric of M-CH: surface diffusion, with a profile that is right to first order in ε."""

import numpy as np

from hpcch.kernels.lanes import Lanes, like
from hpcch.model.metrics.degenerate import DegenerateMetric
from hpcch.model.stencil import SECOND_ORDER, Symbol
from hpcch.parallel.arrays import Array

_SCALE = 36.0
# At longer steps, in ε⁴/B, the pure phases ring despite their damping. Found by trial.
_LONGEST, _LONGEST_COUPLED = 40.0, 15.0


class MMetric(DegenerateMetric):
    """A w = −36 div(M ∇w), with M = u²(1 − u)² + floor.

    The paper has no floor here, and neither has its scheme. Without one, nothing flows where u
    crosses 0 or 1, and long steps of the adaptive scheme make the pure phases ring.
    """

    rings = True

    def __init__(self, spacing: Array, floor: float, coupled: bool) -> None:
        # Nothing is divided by s here, so the cap is put out of reach.
        super().__init__(spacing, floor, Symbol(SECOND_ORDER, 0.0, _SCALE / 16), _SCALE, np.full(3, 1e30))
        self.longest_step = (_LONGEST_COUPLED if coupled else _LONGEST) * min(1.0, float(spacing.min())) ** 2

    def weight(self, mobility: Lanes) -> Lanes:
        return like(mobility, 1.0)
