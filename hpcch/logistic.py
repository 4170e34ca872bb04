"""The profile of u across an interface at rest."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def profile(distance: Array, epsilon: float) -> Array:
    """u = 1 / (1 + exp(d / ε))."""
    # The cap keeps subnormal numbers, which are slow, out of the fields and of their squares.
    return 1 / (1 + np.exp(np.minimum(distance / epsilon, 40.0)))


def distance_of(values: Array, epsilon: float) -> Array:
    """The inverse of `profile`."""
    inside = np.clip(values, 1e-15, 1 - 1e-15)
    return epsilon * np.log((1 - inside) / inside)
