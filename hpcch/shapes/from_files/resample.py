"""Resampling, one axis at a time. Sample j of a source lies at j * pitch, as node i lies at i * spacing."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.lattice import Lattice
from hpcch.shapes.space import Array, PlaneFunction

BLOCK_POINTS = 2**19
# A SciPy sparse array, with a row for each node and a column for each sample.
Weights = Any


def sparse_weights(values: Array, columns: NDArray[Any], count: int) -> Weights:
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(values)), values.shape[1])
    weights = csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(values), count))
    weights.eliminate_zeros()
    return weights


def interpolation(source: Lattice, target: Lattice, axis: int) -> Weights:
    """Weights along one axis: cubic, or a Lanczos low-pass filter for a coarser grid."""
    step = target.spacing[axis] / source.spacing[axis]
    step = 1.0 if math.isclose(step, 1, rel_tol=1e-9) else step
    reach = math.ceil(3 * step) if step > 1 else 2
    places = step * np.arange(target.points[axis])[:, None]
    columns = np.floor(places).astype(int) + np.arange(1 - reach, reach + 1)
    offsets = columns - places
    gap = np.abs(offsets) / max(step, 1)
    if step > 1:
        window = np.where(gap < 3, np.sinc(gap / 3), 0)
        values, lever = np.sinc(gap) * window, offsets * window
        # Without a first moment, the filter keeps a slope straight.
        values -= lever * (offsets * values).sum(1)[:, None] / (offsets * lever).sum(1)[:, None]
    else:
        values = np.where(gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, -0.5 * (gap - 1) * (gap - 2) ** 2)
    values /= values.sum(1, keepdims=True)
    return sparse_weights(values, source.fold(axis, columns), source.points[axis])


def along(weights: Weights, values: Array, axis: int) -> Array:
    moved = np.moveaxis(values, axis, 0)
    result = weights @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


def resampled(read: Callable[[slice], NDArray[Any]], weights: Sequence[Weights]) -> PlaneFunction:
    """Resample a source that is read in fixed blocks of x planes, so that no split changes the sums."""
    size = max(1, BLOCK_POINTS // math.prod(max(axis.shape) for axis in weights[1:]))
    span = int(np.diff(weights[0].indptr).max())

    @lru_cache(maxsize=min(span // size + 3, 24))
    def block(number: int) -> Array:
        values = np.asarray(read(slice(number * size, (number + 1) * size)), float)
        for axis in range(1, len(weights)):
            values = along(weights[axis], values, axis)
        return np.ascontiguousarray(values)

    def at(planes: Sequence[int]) -> Array:
        rows = weights[0][np.asarray(planes, int)]
        result = np.zeros((len(planes), *(axis.shape[0] for axis in weights[1:])))
        for number in np.unique(rows.indices // size):
            result += along(rows[:, number * size : (number + 1) * size], block(number), 0)
        return result

    return at
