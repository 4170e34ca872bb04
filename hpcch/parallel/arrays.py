"""The solver's arrays."""

import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

Array = np.ndarray
_LINE_BYTES, _FEWEST_MAPPED_BYTES = 64, 2**22


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike, full: bool = False) -> Array:
    """An array that starts on a cache line, so that whole lanes do not straddle two.

    Its pages take memory only once they are written. If it will be `full`, they may be huge, and so faster.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if full or size < _FEWEST_MAPPED_BYTES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        memory = np.zeros(size + _LINE_BYTES, np.uint8)
    else:
        pages = mmap.mmap(-1, size + _LINE_BYTES, mmap.MAP_PRIVATE)
        with suppress(OSError):  # A system without huge pages refuses.
            pages.madvise(mmap.MADV_NOHUGEPAGE)
        memory = np.frombuffer(pages, np.uint8)
    first = -memory.ctypes.data % _LINE_BYTES
    return memory[first : first + size].view(dtype).reshape(shape)


def without_repeats(field: Array) -> Array:
    """Keep one plane or one row of a field that does not vary along x or y: it then stays in the cache."""
    for axis in (-3, -2):
        layers = field.swapaxes(0, axis)
        if all(np.array_equal(layer, layers[0]) for layer in layers[1:]):
            field = field.take([0], axis)
    return field
