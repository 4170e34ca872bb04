"""A scan to compare with a run: read as a case's height map is, but with its gaps left open."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.schema import Case
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.readers.arrays import Array, KeyNeeded
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.sample_keys import require_like_the_box, sample_shape
from hpcch.readers.scans.scan_file import cropped, read_scan


def read_sample_scan(path: Path, settings: Sequence[str], case: Case) -> tuple[Array, Array, list[Finding]]:
    """The heights, indexed (x, y), and a pixel's sides, in the case's unit. `settings` are `key=value`."""
    shape, notes, unit = _height_map(path, settings), Notes(), case.units.length
    try:
        values, pitch = read_scan(shape, case.grid.dimension, unit, notes)
    except KeyNeeded as error:
        raise InputError(f"{error}. Here a scan's keys are given as in --set 'size=[5, 5]'") from None
    if shape.flip_y:
        values = values[:, ::-1]
    values = cropped(shape, values, pitch, unit, (1, 1))
    size = values.shape * pitch
    require_like_the_box(path, "scan", size, case)
    # No instrument measures so far, so these are marks of bad pixels, and they would overflow sums.
    values = np.where(np.abs(values) < 1e15 * case.grid.size[-1], values, np.nan)
    gaps = np.isnan(values).mean()
    notes.add("pixels", pixels=values.shape).note(
        f"{sides(values.shape)} pixels over {sides(size, unit)}" + f", {gaps:.1%} missing" * bool(gaps)
    )
    return values, pitch, notes.about(path.name)


def correcting_settings(
    path: Path, settings: Sequence[str], case: Case, mirror: bool, stretch: tuple[float, float], gain: float
) -> list[str]:
    """Those to add, so that the scan is mirrored in y, and its sides and heights are multiplied."""
    shape, added = _height_map(path, settings), []
    values, pitch = read_scan(shape, case.grid.dimension, case.units.length, Notes())
    size, crop = values.shape * pitch, np.array(shape.crop or np.empty((0, 2)))
    if mirror:
        # Without the key, a reader may have flipped the scan by itself.
        unflipped = shape.model_copy(update={"flip_y": False})
        stored = read_scan(unflipped, case.grid.dimension, case.units.length, Notes())[0]
        flipped = shape.flip_y or not np.array_equal(stored, values, equal_nan=True)
        added.append(f"flip_y={str(not flipped).lower()}")
        crop[1:] = np.maximum(size[1] - crop[1:, ::-1], 0)
    if stretch != (1, 1):
        square = math.isclose(*pitch * stretch, rel_tol=0.002)
        added.append(f"size={_listed((size * stretch)[: 1 if square else 2])}")
    if len(crop) and (stretch != (1, 1) or (mirror and len(crop) == 2)):
        ranges = (_listed(ends * by) for ends, by in zip(crop, stretch, strict=False))
        added.append(f"crop=[{', '.join(ranges)}]")
    # In a file of columns, `unit` may be that of x and y too.
    given = METRES[shape.unit] if shape.unit and shape.size else math.nan
    if gain != 1:
        units = [f"unit={name}" for name, metres in METRES.items() if math.isclose(metres / given, gain)]
        added.append(units[0] if units else f"scale={(shape.scale or 1) * gain:.6g}")
    return added


def _listed(numbers: Array) -> str:
    return f"[{', '.join(f'{number:.6g}' for number in numbers)}]"


def _height_map(path: Path, settings: Sequence[str]) -> HeightMap:
    placing = {"shape": "height_map", "file": path, "height": 0, "base": None, "subtract": False}
    return sample_shape(HeightMap, "scan", placing | {"level": "none", "edges": "blend"}, settings)
