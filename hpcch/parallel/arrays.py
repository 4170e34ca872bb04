"""The solver's arrays."""

import numpy as np
from numpy.typing import DTypeLike

Array = np.ndarray
_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array that starts on a cache line, so that whole lanes do not straddle two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE_BYTES, np.uint8)
    first = -memory.ctypes.data % _LINE_BYTES
    return memory[first : first + size].view(dtype).reshape(shape)


def without_repeats(field: Array) -> Array:
    """Keep one plane or one row of a field that does not vary along x or y: it then stays in the cache."""
    for axis in (-3, -2):
        layers = field.swapaxes(0, axis)
        if all(np.array_equal(layer, layers[0]) for layer in layers[1:]):
            field = field.take([0], axis)
    return field
