"""Seeded random numbers that depend on a counter alone, and so not on the split or on NumPy's version."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcch.case.shapes import Random
from hpcch.shapes.space import Array, PlaneFunction, Space


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(*counters: ArrayLike) -> Array:
    """A number in (0, 1) for each combination of the broadcast counters, of which the first is the seed."""
    bits = np.zeros(1, np.uint64)
    for counter in counters:
        steps = np.atleast_1d(counter).astype(np.uint64) + np.uint64(1)
        bits = _mix(bits + steps * np.uint64(0x9E3779B97F4A7C15))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def normal(*counters: ArrayLike) -> Array:
    return np.sqrt(-2 * np.log(uniform(*counters, 0))) * np.cos(2 * np.pi * uniform(*counters, 1))


def random_share(space: Space, shape: Random, phase: int) -> PlaneFunction:
    """Two phases draw different numbers from one seed."""

    def share(planes: range) -> Array:
        indices = np.ix_(planes, *(range(count) for count in space.points[1:]))
        return shape.low + (shape.high - shape.low) * uniform(shape.seed, phase, *indices)

    return share
