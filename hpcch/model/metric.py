"""Metrics: the operator A in ∂u/∂t = −ν A w, in lengths of ε."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from hpcch.model import metric_kernels
from hpcch.model.stencil import SECOND_ORDER, SIXTH_ORDER, Symbol, stencil_weights
from hpcch.parallel.ghost_kernels import HALO, Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus


class Metric(Protocol):
    """What a stepper may know of a metric."""

    #: Bounds A.
    stiffness: Symbol
    #: The ghost layers of w that `rate` reads.
    depth: int
    #: In ε⁴/B. Beyond it the adaptive scheme is not known to be stable with this metric.
    longest_step: float
    #: Whether A is far below its bound in the pure phases. Nothing then damps their extrapolated motion.
    rings: bool
    #: The paper's m and β.
    paper_stabilizers: tuple[float, float]

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        """out = −mobility × A w + weight × history, by differences. u and w are padded."""

    def needed_shift(self) -> float:
        """The least shift of `stiffness` that bounds A on this rank, at the u of the last `rate`."""

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        """−A w as the paper evaluates it."""


def _plane_scratch(slab: Slab, real: DTypeLike, *layers: int) -> Array:
    return np.zeros((slab.threads, *layers, slab.padded_shape[1] * slab.padded_shape[2]), real)


class _DegenerateMetric:
    depth = 1
    rings = False
    longest_step = math.inf

    def __init__(
        self, slab: Slab, real: DTypeLike, floor: float, divide: bool, factor: float, cap: Array
    ) -> None:
        self._floor, self._divide, self._factor = floor, divide, factor
        self._weights = (factor / 2 * slab.spacing**-2.0).astype(real)
        self._caps = (2 * cap).astype(real)
        real_nodes = np.zeros(slab.padded_shape[1:], real)
        real_nodes[: slab.shape[1], : slab.shape[2]] = 1
        self._real_nodes = real_nodes.ravel()
        self._diagonals = np.zeros(slab.shape[0])
        self._scratch = _plane_scratch(slab, real, 3, 3), _plane_scratch(slab, real)

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        metric_kernels.degenerate_rate(
            u, w, self._floor, self._divide, self._weights, self._caps, self._real_nodes,
            mobility, history, weight, *self._scratch, self._diagonals, out,
        )  # fmt: skip


class NmnMetric(_DegenerateMetric):
    """A w = −div(M ∇(w/s))/s, with M = s² = u²(1 − u)² + floor."""

    paper_stabilizers = (1.0, 2.0)

    def __init__(self, slab: Slab, real: DTypeLike, floor: float, coupled: bool = False) -> None:
        # The plain mean of two nodes' M makes A stiff without bound where u crosses 0 or 1. This cap
        # bounds it. It acts only in the profile's tails, and there on faces that carry little flow.
        cap = np.exp(0.7 * np.minimum(slab.spacing, 2))
        super().__init__(slab, real, floor, True, 1.0, cap)
        # The scheme bears an A up to 4/3 of its bound, and a lone stiff node spreads over all modes. A
        # multiplier needs more margin: if it is unstable, no shorter step cures it.
        shift, self._margin = (1.0, 0.7) if coupled else (0.8, 0.55)
        self.stiffness = Symbol(SECOND_ORDER, shift)
        self._bulk_diagonal = float(2 * (slab.spacing**-2.0).sum())

    def needed_shift(self) -> float:
        return self._margin * (float(self._diagonals.max()) - self._bulk_diagonal)

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        slope = np.sqrt((u * (1 - u)) ** 2 + self._floor)
        level = w / slope
        return slope * calculus.laplacian(level) + 2 * calculus.gradient_product(slope, level)


class MMetric(_DegenerateMetric):
    """A w = −div(M ∇w), with M = 36 (u²(1 − u)² + floor).

    The paper has no floor here, and neither has `spectral_rate`. Without one, nothing flows where u
    crosses 0 or 1, and long steps of the adaptive scheme make the pure phases ring.
    """

    stiffness = Symbol(SECOND_ORDER, 0.0, 36 / 16)
    paper_stabilizers = (36 / 16, 0.0)
    rings = True

    def __init__(self, slab: Slab, real: DTypeLike, floor: float, coupled: bool = False) -> None:
        self.longest_step = (15.0 if coupled else 40.0) * min(1.0, float(slab.spacing.min())) ** 2
        # Nothing is divided by s here, so the cap is put out of reach.
        super().__init__(slab, real, floor, False, 36.0, np.full(3, 1e30))

    def needed_shift(self) -> float:
        return 0.0

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.diffusion(self._factor * (u * (1 - u)) ** 2, w)


class ConstantMetric:
    """A w = −Δw."""

    stiffness = Symbol(SIXTH_ORDER, 0.0)
    depth = HALO
    rings = False
    longest_step = math.inf
    paper_stabilizers = (1.0, 0.0)

    def __init__(self, slab: Slab, real: DTypeLike) -> None:
        self._weights = stencil_weights(SIXTH_ORDER, slab.spacing).astype(real)
        self._scratch = _plane_scratch(slab, real)

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        metric_kernels.constant_rate(w, self._weights, mobility, history, weight, self._scratch, out)

    def needed_shift(self) -> float:
        return 0.0

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.laplacian(w)
