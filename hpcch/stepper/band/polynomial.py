"""The polynomial q in the Laplacian's seven-point stencil that stands for 1/(a + P) on the band.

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


class InverseFit:
    """The stencil −Δ is scaled to L, with eigenvalues in [−2, 2]. There Newton's form loses no digits."""

    def __init__(
        self, slab: Slab, degree: int, energy: Symbol, width: float, rows: int, real: DTypeLike
    ) -> None:
        """P is (β − Δ) times `energy`. `width` is that of a profile, and the windows have so many rows."""
        weights = slab.spacing**-2.0
        scale, roots = 1 / weights.sum(), _in_leja_order(_chebyshev_nodes(degree))
        samples = (_chebyshev_nodes(_SAMPLES_PER_DEGREE * degree) + 2) / scale
        # The modes of a moving interface follow those of the fit.
        waves = np.linspace(0.01, 3, 30) / width
        moving = 4 * weights[2] * np.sin(np.minimum(waves * slab.spacing[2], np.pi) / 2) ** 2
        shares = (waves / np.sinh(np.pi * width * waves)) ** 2
        self._shares, self._count, self._laplacian = (
            shares / shares.sum(),
            len(samples),
            np.r_[samples, moving],
        )
        self._energy = np.r_[_upper_bound(energy, samples, weights), energy.scale * (energy.shift + waves**2)]
        self._basis = _newton_basis(scale * self._laplacian - 2, roots)[::-1].copy()
        self._fitted, self._system = self._basis[:, : self._count].copy(), np.zeros((degree + 1, degree + 2))
        # Beyond a mirror wall the window holds zeros, so a node stands for its own image.
        centre = aligned_zeros((slab.shape[2] + WIDTH,), real)
        if not slab.periodic[2]:
            centre[[0, slab.shape[2] - 1]] = -scale * weights[2]
        shape = slab.threads, 3 * degree, math.ceil(slab.shape[2] / WIDTH) + 2, rows, WIDTH
        in_x, in_y, in_z = (-scale * weights).tolist()
        #: `fit` renews its coefficients.
        self.polynomial = Polynomial(
            np.zeros(degree + 1), roots[::-1].copy(), in_x, in_y, in_z, centre, aligned_zeros(shape, real)
        )
        #: The inertia under that polynomial, over the inertia under 1/(a + P).
        self.excess = 1.0

    def fit(self, shift: float, beta: float, speed: float) -> None:
        """By least squares in the relative error, for a = `shift` and `speed` times P."""
        count, coefficients = self._count, self.polynomial.coefficients
        bound = speed * (beta + self._laplacian) * self._energy
        fit_ones.for_each(1, self._fitted, shift + bound, self._system, coefficients)
        values = np.einsum("i,ij", coefficients, self._basis)
        overshoot = max(1.0, (values * (shift + bound))[:count].max() / tuning.MOST_OVERSHOOT)
        coefficients /= overshoot
        felt, exact = (
            (self._shares * (overshoot / values[count:] - shift)).sum(),
            (self._shares * bound[count:]).sum(),
        )
        self.excess = min(max(float(felt / exact), tuning.LEAST_EXCESS), tuning.MOST_EXCESS)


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
