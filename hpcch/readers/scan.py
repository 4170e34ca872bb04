"""A height map as its file gives it."""

from dataclasses import dataclass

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
