"""A height map as its file gives it."""

from dataclasses import dataclass

from hpcch.shapes.from_files.loaded import Array


@dataclass(frozen=True)
class Scan:
    """Values indexed (x, y) with y pointing up; missing pixels are NaN. Units are as the file spells them."""

    values: Array
    unit: str | None = None
    size: tuple[float, ...] | None = None
    lateral_unit: str | None = None
