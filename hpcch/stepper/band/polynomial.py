"""The polynomial q in the Laplacian's seven-point stencil that stands for 1/(a + P) on the band.

P only stabilises the scheme, so q need not be exact. It must stay above zero, and must not exceed
1/(a + P) by much. Where it is too small, interfaces feel more inertia, for which the step control allows.
"""

import numpy as np
from numpy.typing import DTypeLike

from hpcch.kernels.lanes import WIDTH
from hpcch.model.stencil import SECOND_ORDER, Symbol
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab
from hpcch.stepper import tuning
from hpcch.stepper.band.step_kernels import Polynomial

_SAMPLES_PER_DEGREE = 8


class InverseFit:
    """The stencil −Δ is scaled to L, whose eigenvalues lie in [−2, 2]. There Newton's form loses no digits."""

    def __init__(self, slab: Slab, degree: int, energy: Symbol, width: float, real: DTypeLike) -> None:
        """`energy` is the bound K in P = (β − Δ) K, and `width` that of the profile whose inertia is wanted."""
        weights = slab.spacing**-2.0
        self._scale = scale = 1 / weights.sum()
        roots = _in_leja_order(_chebyshev_nodes(degree))
        samples = _chebyshev_nodes(_SAMPLES_PER_DEGREE * degree)
        self._basis, self._laplacian = _newton_basis(samples, roots), (samples + 2) / scale
        self._energy = _upper_bound(energy, self._laplacian, weights.max())
        # The modes of a moving interface.
        waves = np.linspace(0.01, 3, 60) / width
        shares = (waves / np.sinh(np.pi * width * waves)) ** 2
        self._shares = shares / shares.sum()
        self._moving = 4 * weights[2] * np.sin(np.minimum(waves * slab.spacing[2], np.pi) / 2) ** 2
        self._moving_basis = _newton_basis(scale * self._moving - 2, roots)
        self._moving_energy = energy.scale * (energy.shift + waves**2)
        # Beyond a mirror wall the window holds zeros, so a node stands for its own image.
        centre = aligned_zeros((slab.shape[2] + WIDTH,), real)
        if not slab.periodic[2]:
            centre[[0, slab.shape[2] - 1]] = -scale * weights[2]
        self._fixed = roots[::-1].copy(), *(-scale * weights).tolist(), centre
        #: The inertia under the last polynomial, over that under 1/(a + P).
        self.excess = 1.0

    def fit(self, shift: float, beta: float, speed: float, damping: float) -> Polynomial:
        """By least squares in the relative error, for a = `shift` and `speed` times P."""
        rows = self._basis * (shift + speed * (beta + self._laplacian) * self._energy)[:, None]
        coefficients = np.linalg.solve(rows.T @ rows, rows.sum(axis=0))
        coefficients /= max(1.0, (rows @ coefficients).max() / tuning.MOST_OVERSHOOT)
        felt = self._shares @ (1 / (self._moving_basis @ coefficients)) - shift
        self.excess = float(felt / (speed * self._shares @ ((beta + self._moving) * self._moving_energy)))
        self.excess = min(max(self.excess, tuning.LEAST_EXCESS), tuning.MOST_EXCESS)
        return Polynomial(coefficients[::-1].copy(), *self._fixed, damping)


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
    return np.cumprod(np.column_stack([np.ones(len(places)), places[:, None] - roots]), axis=1)


def _upper_bound(symbol: Symbol, laplacians: Array, weight: float) -> Array:
    """Of a symbol, over all modes on which the seven-point −Δ has these values. `weight` is 1/spacing²."""
    phases, spacing = [np.linspace(0.01, np.pi, 200)], np.ones(1)
    plain = Symbol(SECOND_ORDER, 0.0).by_axis(phases, spacing)[0]
    ratios = np.maximum.accumulate(symbol.shifted(0.0).by_axis(phases, spacing)[0] / plain)
    return symbol.scale * symbol.shift + laplacians * np.interp(laplacians / weight, plain, ratios)
