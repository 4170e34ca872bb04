"""Metrics: the operator A in ∂u/∂t = −ν A w, in lengths of ε."""

import math
from typing import Protocol

import numpy as np

from hpcch.model.metric_kernels import MetricTerms
from hpcch.model.stencil import SECOND_ORDER, SIXTH_ORDER, Symbol, on_grid
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.window_kernels import HALO, Stencil


class Metric(Protocol):
    """What a stepper may know of a metric."""

    #: Bounds A.
    stiffness: Symbol
    #: A as its kernels take it.
    terms: MetricTerms
    stencil: Stencil
    #: In ε⁴/B. Beyond it the adaptive scheme is not known to be stable with this metric.
    longest_step: float
    #: Whether A is far below its bound in the pure phases. Nothing then damps their extrapolated motion.
    rings: bool
    #: Whether A has u (1 − u) in its null space, so that the slow modes are shifts of the profile.
    shifts_profile: bool
    #: The paper's m and β.
    paper_stabilizers: tuple[float, float]

    def needed_shift(self, diagonal: float) -> float:
        """The least shift of `stiffness` that bounds A, given A's largest diagonal entry."""

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        """−A w as the paper evaluates it."""


class _DegenerateMetric:
    rings = False
    longest_step = math.inf

    def __init__(self, slab: Slab, floor: float, divide: bool, factor: float, cap: Array) -> None:
        self._floor, self._factor = floor, factor
        # The kernel sums the mobilities of a face's two nodes, and leaves the halving to these.
        self.terms = MetricTerms(1, floor, divide, *(2 * cap).tolist())
        self.stencil = on_grid((factor / 2,), slab.spacing)


class NmnMetric(_DegenerateMetric):
    """A w = −div(M ∇(w/s))/s, with M = s² = u²(1 − u)² + floor."""

    paper_stabilizers = (1.0, 2.0)
    shifts_profile = True

    def __init__(self, slab: Slab, floor: float, coupled: bool = False) -> None:
        # The plain mean of two nodes' M makes A stiff without bound where u crosses 0 or 1. This cap
        # bounds it. It acts only in the profile's tails, and there on faces that carry little flow.
        cap = np.exp(0.7 * np.minimum(slab.spacing, 2))
        super().__init__(slab, floor, True, 1.0, cap)
        # The scheme bears an A up to 4/3 of its bound, and a lone stiff node spreads over all modes. A
        # multiplier needs more margin: if it is unstable, no shorter step cures it.
        shift, self._margin = (1.0, 0.7) if coupled else (0.8, 0.55)
        self.stiffness = Symbol(SECOND_ORDER, shift)
        self._bulk_diagonal = float(2 * (slab.spacing**-2.0).sum())

    def needed_shift(self, diagonal: float) -> float:
        return self._margin * (diagonal - self._bulk_diagonal)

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
    shifts_profile = False

    def __init__(self, slab: Slab, floor: float, coupled: bool = False) -> None:
        self.longest_step = (15.0 if coupled else 40.0) * min(1.0, float(slab.spacing.min())) ** 2
        # Nothing is divided by s here, so the cap is put out of reach.
        super().__init__(slab, floor, False, 36.0, np.full(3, 1e30))

    def needed_shift(self, diagonal: float) -> float:
        return 0.0

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.diffusion(self._factor * (u * (1 - u)) ** 2, w)


class ConstantMetric:
    """A w = −Δw."""

    stiffness = Symbol(SIXTH_ORDER, 0.0)
    terms = MetricTerms(HALO, 0.0, False, 0.0, 0.0, 0.0)
    rings = False
    shifts_profile = False
    longest_step = math.inf
    paper_stabilizers = (1.0, 0.0)

    def __init__(self, slab: Slab) -> None:
        self.stencil = on_grid(SIXTH_ORDER, slab.spacing)

    def needed_shift(self, diagonal: float) -> float:
        return 0.0

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.laplacian(w)
