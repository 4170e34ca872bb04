"""Metrics: the operator A in ∂u/∂t = −ν A w, in lengths of ε."""

import os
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
    #: The paper's m and β.
    paper_stabilizers: tuple[float, float]

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        """out = −mobility × A w + weight × history, by differences. u and w are padded."""

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        """−A w as the paper evaluates it."""


def _plane_scratch(slab: Slab, real: DTypeLike, *layers: int) -> Array:
    return np.zeros((slab.threads, *layers, slab.padded_shape[1] * slab.padded_shape[2]), real)


class _DegenerateMetric:
    depth = 1

    def __init__(self, slab: Slab, real: DTypeLike, floor: float, divide: bool, factor: float, cap: Array) -> None:
        self._floor, self._divide, self._factor = floor, divide, factor
        self._weights = (factor / 2 * slab.spacing**-2.0).astype(real)
        self._caps = (2 * cap).astype(real)
        self._scratch = _plane_scratch(slab, real, 3), _plane_scratch(slab, real, 3), _plane_scratch(slab, real)

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        metric_kernels.degenerate_rate(
            u, w, self._floor, self._divide, self._weights, self._caps, mobility, history, weight,
            *self._scratch, out,
        )  # fmt: skip


class NmnMetric(_DegenerateMetric):
    """A w = −div(M ∇(w/s))/s, with M = s² = u²(1 − u)² + floor."""

    paper_stabilizers = (1.0, 2.0)

    def __init__(self, slab: Slab, real: DTypeLike, floor: float, coupled: bool) -> None:
        cap = np.exp(np.minimum(slab.spacing, 2) * float(os.environ.get("X_CAP", 1)))
        super().__init__(slab, real, floor, True, 1.0, cap)
        self.stiffness = Symbol(SECOND_ORDER, float(os.environ.get("X_BETA", 4 if coupled else 1)), float(os.environ.get("X_G", 1)))

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        slope = np.sqrt((u * (1 - u)) ** 2 + self._floor)
        level = w / slope
        return slope * calculus.laplacian(level) + 2 * calculus.gradient_product(slope, level)


class MMetric(_DegenerateMetric):
    """A w = −div(M ∇w), with M = 36 u²(1 − u)²."""

    stiffness = Symbol(SECOND_ORDER, 0.0, 36 / 16)
    paper_stabilizers = (36 / 16, 0.0)

    def __init__(self, slab: Slab, real: DTypeLike) -> None:
        # Nothing is divided by s here, so these two numbers put the cap out of reach.
        super().__init__(slab, real, 1e-15, False, 36.0, np.full(3, 1e30))

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.diffusion(self._factor * (u * (1 - u)) ** 2, w)


class ConstantMetric:
    """A w = −Δw."""

    stiffness = Symbol(SIXTH_ORDER, 0.0)
    depth = HALO
    paper_stabilizers = (1.0, 0.0)

    def __init__(self, slab: Slab, real: DTypeLike) -> None:
        self._weights = stencil_weights(SIXTH_ORDER, slab.spacing)
        self._scratch = _plane_scratch(slab, real)

    def rate(self, u: Array, w: Array, mobility: float, history: Array, weight: float, out: Array) -> None:
        metric_kernels.constant_rate(w, self._weights, mobility, history, weight, self._scratch, out)

    def spectral_rate(self, u: Array, w: Array, calculus: SpectralCalculus) -> Array:
        return calculus.laplacian(w)
