"""Derivatives in the spectrum, against exact ones."""

import numpy as np
import pytest
from random_grids import (
    assert_close,
)

from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.world import World


@pytest.mark.parametrize("periodic", [True, False])
def test_spectral_derivatives_of_smooth_fields(periodic):
    calculus = SpectralCalculus(Slab(World(), (24, 15), (0.5, 0.8), (periodic, True)))
    x, z = (np.arange(24)[:, None, None] + 0.5) * 0.5, np.arange(15) * 0.8
    k = 2 * np.pi / 12
    first, second = np.cos(k * x) + np.sin(k * z), np.cos(2 * k * x) + 0 * z
    product = 2 * k**2 * np.sin(k * x) * np.sin(2 * k * x) + 0 * z
    assert_close(calculus.gradient_product(first, second, calculus.laplacian(second)), product, 1e-12)
    assert_close(calculus.diffusion(first, second), product - 4 * k**2 * first * second, 1e-12)
