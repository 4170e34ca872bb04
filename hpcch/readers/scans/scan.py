"""A height map as its file gives it."""

from dataclasses import dataclass

import numpy as np

from hpcch.readers.arrays import Array


@dataclass(frozen=True)
class Scan:
    """Values indexed (x, y) with y pointing up; missing pixels are NaN. Units are as the file spells them."""

    values: Array
    unit: str | None = None
    size: tuple[float, ...] | None = None
    lateral_unit: str | None = None
    # The header lines that may hold a size or a unit that the scan lacks, quoted for a message.
    not_understood: str = ""


def without_missing(values: Array, missing: float | None) -> Array:
    """NaN for the mark of bad pixels, which is one of the file's own numbers, before any scaling."""
    if missing is None:
        return values
    return np.where(np.isclose(values, missing, rtol=1e-7, atol=0), np.nan, values)
