"""The polynomial q(L) that stands for 1/(a + P) on the band. wells.py says what L is.

P only stabilises the scheme, so q need not be exact. It must stay above zero, and must not exceed
1/(a + P) by much. Where it is too small, interfaces feel more inertia, for which the step control allows.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.lanes import WIDTH
from hpcch.model.stencil import SECOND_ORDER, Symbol
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab
from hpcch.stepper import tuning
from hpcch.stepper.band.polynomial_kernels import Polynomial, fit_ones

_SAMPLES_PER_DEGREE, _LEVELS = 6, 241
# Modes of L below this are smooth, and so the same for every stencil.
_BOUND_MODES = 0.5


class InverseFit:
    """L is scaled to have its eigenvalues in [−2, 2]. There Newton's form loses no digits."""

    def __init__(
        self, slab: Slab, degree: int, margin: float, energy: Symbol, rows: int, real: DTypeLike
    ) -> None:
        """P is (`margin` + L) times a bound on `energy` in terms of L. The windows have so many rows."""
        weights = slab.spacing**-2.0
        scale, roots = 4 / (4 * weights.sum() + tuning.HIGHEST_WELL), _in_leja_order(_chebyshev_nodes(degree))
        # The last is that of a moving interface.
        self._eigenvalues = values = np.r_[(_chebyshev_nodes(_SAMPLES_PER_DEGREE * degree) + 2) / scale, 0.0]
        # The well stands for the double well's share of the shift, which is 1.
        waves, shift = np.maximum(values - _BOUND_MODES, 0), energy.scale * (energy.shift + margin) - 1
        self._energy = (
            _upper_bound(energy.shifted(0.0), waves, weights) + energy.scale * (values - waves) + shift
        )
        self._margin, self._basis = margin, _newton_basis(scale * values - 2, roots)[::-1].copy()
        self._fitted, self._system = self._basis[:, :-1].copy(), np.zeros((degree + 1, degree + 2))
        centre = aligned_zeros((slab.shape[2] + WIDTH,), real)
        centre[:] = 2 * scale * weights.sum() - 2
        # Beyond a mirror wall the window holds zeros, so a node stands for its own image.
        if not slab.periodic[2]:
            centre[[0, slab.shape[2] - 1]] -= scale * weights[2]
        shape = slab.threads, 2 * degree + 1, math.ceil(slab.shape[2] / WIDTH) + 2, rows, WIDTH
        (in_x, in_y, in_z), windows = (-scale * weights).tolist(), aligned_zeros(shape, real)
        #: `fit` renews its coefficients.
        self.polynomial = Polynomial(
            np.zeros(degree + 1), roots[::-1].copy(), in_x, in_y, in_z, centre, float(scale), windows
        )
        #: What that polynomial amounts to in place of P, on a moving interface and for a speed of one.
        self.inertia = self._exact_inertia = margin * shift

    def fit(self, shift: float, beta: float, speed: float) -> None:
        """By least squares in the relative error, for a = `shift` and `speed` times P.

        The nodes that raise β lie in the tails, where L is at least 1. So a moving interface is spared.
        """
        eigenvalues, coefficients = self._eigenvalues, self.polynomial.coefficients
        stiffer = max(beta - 1 - self._margin, 0.0) * np.minimum(eigenvalues, 1)
        exact = shift + speed * (self._margin + eigenvalues + stiffer) * self._energy
        fit_ones.for_each(1, self._fitted, exact, self._system, coefficients)
        shares = np.einsum("i,ij", coefficients, self._basis) * exact
        overshoot = max(1.0, shares.max() / tuning.MOST_OVERSHOOT)
        coefficients /= overshoot
        excess = float(overshoot * exact[-1] / shares[-1] - shift) / (speed * self._exact_inertia)
        self.inertia = self._exact_inertia * min(max(excess, tuning.LEAST_EXCESS), tuning.MOST_EXCESS)


def _chebyshev_nodes(count: int) -> Array:
    return 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _in_leja_order(nodes: Array) -> Array:
    """Each as far from the earlier ones as can be."""
    chosen = [nodes[-1]]
    for _ in nodes[1:]:
        # Rounded, so that no machine's last bit decides between two.
        chosen.append(nodes[np.abs(nodes[:, None] - chosen).prod(axis=1).round(9).argmax()])
    return np.array(chosen)


def _newton_basis(places: Array, roots: Array) -> Array:
    return np.cumprod(np.vstack([np.ones(len(places)), places - roots[:, None]]), axis=0)


def _upper_bound(symbol: Symbol, laplacians: Array, weights: Array) -> Array:
    """Of a symbol, over the modes on which the seven-point −Δ has these values. `weights` are 1/spacing²."""
    phases, spacing = [np.linspace(0, np.pi, _LEVELS)], np.ones(1)
    plain, own = (
        each.by_axis(phases, spacing)[0] for each in (Symbol(SECOND_ORDER, 0.0), symbol.shifted(0.0))
    )
    levels = np.linspace(0, 4 * weights.sum(), _LEVELS)
    most = np.where(levels == 0, 0.0, -np.inf)
    # Axis by axis, the best way to split each level between this axis and those before it.
    for weight in weights[weights > 0]:
        along = weight * np.interp(levels / weight, plain, own, right=-np.inf)
        most = np.array([(most[: level + 1] + along[level::-1]).max() for level in range(_LEVELS)])
    reached = np.isfinite(most)
    return symbol.scale * symbol.shift + np.interp(laplacians, levels[reached], most[reached])
