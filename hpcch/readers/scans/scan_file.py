"""Reading a height map in any format, and bringing it into the case's unit of length."""

import math
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import TIFF_SUFFIXES, HeightMap
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.arrays import Array, KeyNeeded
from hpcch.readers.channels import require_no_channel
from hpcch.readers.images.tiff import read_tiff_scan
from hpcch.readers.lengths import length_unit, sides
from hpcch.readers.notes import Notes
from hpcch.readers.quiet import silenced
from hpcch.readers.scans.array_scan import axis_of_x_by_size, oriented_npy, read_array_scan
from hpcch.readers.scans.dead_pixels import warn_of_dead_pixels
from hpcch.readers.scans.instruments.gsf import GSF_MAGIC, read_gsf
from hpcch.readers.scans.instruments.nanonis import NANONIS_MAGIC, read_nanonis
from hpcch.readers.scans.instruments.vendor_scan import SPIP_TEXT_MAGIC, WYKO_TEXT_MAGIC, read_vendor_scan
from hpcch.readers.scans.named_arrays import ARRAY_SUFFIXES, array_format
from hpcch.readers.scans.scan import Scan, without_missing
from hpcch.readers.scans.text.encoding import read_scan_text
from hpcch.readers.scans.text.text_scan import read_text_scan
from hpcch.readers.scans.unread_formats import NANOSCOPE_MAGIC, refuse_unread_format

MOST_BYTES = 2**30
# Sizes in headers are rounded, so a scan this close to a length is said to fit it.
SIZE_SLACK = 1e-3
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".xyz")
# Private tags of Park Systems and of JPK, who keep their heights beside a picture of them.
_VENDOR_TAGS = (50432, 32834)
# Control codes, or the header of a format whose binary numbers may all be letters of UTF-16.
_NOT_A_TABLE = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]|^fileformat = bcr")


def read_scan(shape: HeightMap, dimension: int, wanted: str | None, notes: Notes) -> tuple[Array, Array]:
    """The values, indexed (x, y), and the pixel's sides, both in the `wanted` unit, which is the case's."""
    with silenced():
        scan = _read(shape, dimension, wanted, notes)
    if scan.values.shape[0] < 2 or (dimension == 3 and scan.values.shape[1] < 2):
        raise InputError(
            f"{shape.file} has only {sides(scan.values.shape)} pixels, too few for a "
            f"{dimension}D case. If it is truncated, export it again"
        )
    values = without_missing(scan.values, shape.missing)
    try:
        pitch, factor = _pitch(shape, scan, wanted), _value_factor(shape, scan, wanted, notes)
    except KeyNeeded as error:
        header = f". Allow for its header, which was not understood: {scan.not_understood}"
        raise KeyNeeded(f"{error}{header if scan.not_understood else ''}") from None
    if not shape.layout and axis_of_x_by_size(shape, values.shape) == 1:
        notes.add("sides_swapped").warning(
            f"its {sides(values.shape)} pixels would be square if the sides in size were swapped",
            "Check that size is [width, height], and that the file's rows are its scan lines",
        )
    if values.shape[1] > 1 and not shape.size and not math.isclose(*pitch, rel_tol=0.002):
        notes.add("oblong_pixels").warning(
            f"its pixels are not square ({sides(pitch, wanted)})",
            "If the scan had as many lines as its size suggests, the file is truncated: export it again",
        )
    values = np.where(np.isfinite(values), values, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        warn_of_dead_pixels(shape, _part_in_crop(shape, values, pitch), notes)
        return values * factor, pitch


def cropped(shape: HeightMap, values: Array, pitch: Array, unit: str | None, least: tuple[int, int]) -> Array:
    """`least` is the number of pixels that must be left, along x and y."""
    for axis, (low, high) in enumerate(shape.crop or ()):
        count = values.shape[axis]
        first, last = (round(min(limit / pitch[axis], 2.0 * count)) for limit in (low, high))
        if last > count * (1 + SIZE_SLACK) or min(last, count) - first < least[axis]:
            raise InputError(
                f"{shape.file}: crop = [{low:g}, {high:g}] along {'xy'[axis]} must lie within the scan's 0 "
                f"to {sides([count * pitch[axis]], unit)}, and hold at least {least[axis]} of its "
                f"{count} pixels"
            )
        values = values.take(range(first, min(last, count)), axis)
    return values


def _part_in_crop(shape: HeightMap, values: Array, pitch: Array) -> Array:
    crop = np.reshape(shape.crop or (), (-1, 2))
    limits = np.rint(np.clip(crop / pitch[: len(crop), None], 0, 2**30))
    return (values[:, ::-1] if shape.flip_y else values)[tuple(slice(*pair) for pair in limits.astype(int))]


def _read(shape: HeightMap, dimension: int, wanted: str | None, notes: Notes) -> Scan:
    path, suffix = shape.file, shape.file.suffix.lower()
    require_file(path, MOST_BYTES)
    head = arrays.first_bytes(path, 4096)
    for suffixes, marks, reader in _FORMATS:
        if (suffix in suffixes or head.startswith(marks)) and (scan := reader(shape, notes)):
            return scan
    if _is_table(path, head):
        return read_text_scan(shape, dimension, wanted, notes)
    if not head:
        raise arrays.damaged(path, "a height map", "it is empty")
    refuse_unread_format(path, head)
    form = array_format(head) or ARRAY_SUFFIXES.get(suffix)
    return (read_array_scan(shape, form, notes) if form else None) or read_vendor_scan(shape, notes)


def _is_table(path: Path, head: bytes) -> bool:
    if head.startswith((*NANOSCOPE_MAGIC, WYKO_TEXT_MAGIC)) or array_format(head):
        return False
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return True
    # SurfaceTopography reads ISO's surface data text and SPIP's, but not Gwyddion's form of the first.
    if not head or head.startswith((b"aISO", SPIP_TEXT_MAGIC)):
        return False
    # Small 16-bit numbers after a header of plain letters would pass for UTF-16.
    if b"\0" in head and b"\0" not in head[:16] and not head.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        return False
    try:
        return not _NOT_A_TABLE.search(read_scan_text(path), 0, 2**20)
    except InputError:
        return False


def _read_tiff(shape: HeightMap, notes: Notes) -> Scan | None:
    from PIL.TiffImagePlugin import TiffImageFile

    # If this fails, the TIFF reader will say what is wrong.
    with suppress(Exception), TiffImageFile(shape.file) as image:
        if any(tag in image.tag_v2 for tag in _VENDOR_TAGS):
            return None
    return _from_raster(shape.file, read_tiff_scan(shape, notes))


def _read_npy(shape: HeightMap, notes: Notes) -> Scan:
    require_no_channel(shape)
    return Scan(oriented_npy(shape, _from_raster(shape.file, arrays.read_npy(shape.file)).values))


def _read_picture(shape: HeightMap, notes: Notes) -> Scan:
    require_no_channel(shape)
    return _from_raster(shape.file, arrays.read_grey_picture(shape.file))


# A format's suffixes, its first bytes, and its reader, which may pass a file on by returning None.
# What no row takes is tried as text, as named arrays, and last with SurfaceTopography.
_FORMATS: list[tuple[tuple[str, ...], tuple[bytes, ...], Callable[[HeightMap, Notes], Scan | None]]] = [
    ((".gsf",), (GSF_MAGIC,), read_gsf),
    ((), (NANONIS_MAGIC,), read_nanonis),
    (TIFF_SUFFIXES, (), _read_tiff),
    ((".npy",), (np.lib.format.MAGIC_PREFIX,), _read_npy),
    (arrays.PICTURE_SUFFIXES, (), _read_picture),
]


def _from_raster(path: Path, raster: arrays.Raster) -> Scan:
    values = raster.values
    if values.ndim not in (1, 2):
        raise InputError(
            f"{path} holds {sides(values.shape) or 1} values, but a height map has two axes. Use shape = "
            '"voxels" for a volume'
        )
    arrays.require_few_pixels(path, values.shape)
    size = tuple(pitch * count for pitch, count in zip(raster.pitch or (), values.shape, strict=False))
    heights = np.array(values, float).reshape(len(values), -1)
    return Scan(heights, raster.unit, size or None, "m" if size else None)


def _value_factor(shape: HeightMap, scan: Scan, wanted: str | None, notes: Notes) -> float:
    path, scale = shape.file, shape.scale or 1.0
    stated = scan.unit and length_unit(scan.unit)
    if shape.unit and scan.unit and shape.unit != stated:
        done = f"took the values in {shape.unit}, as the case says, though the file says {scan.unit}"
        fact = notes.add("unit_overruled")
        (fact.warning if stated else fact.note)(done, "Remove unit, unless the file is wrong" * bool(stated))
    unit = shape.unit or stated
    if unit and wanted:
        if shape.scale and not shape.unit and unit != wanted:
            notes.add("unit_scaled", unit=unit).note(
                f"took the values in {unit}, as the file says, times scale", "Give unit to overrule it"
            )
        return scale * METRES[unit] / METRES[wanted]
    if shape.unit or (unit and shape.scale is None):
        raise _needs_case_unit(path, f"heights are in {unit}")
    if scan.unit and not unit and shape.scale is None:
        raise KeyNeeded(
            f"{path} holds values in {scan.unit!r}, which is not a known length. Export the height channel, "
            "or give unit or scale"
        )
    if wanted and shape.scale is None:
        raise KeyNeeded(
            f'{path} does not say what unit its values are in. Give it, such as unit = "{wanted}", or give '
            f"scale, the height of one count in {wanted}"
        )
    return scale


def _needs_case_unit(path: Path, what: str) -> KeyNeeded:
    return KeyNeeded(
        f"{path}: its {what}, but the case has no unit of length. "
        "Name the unit of grid.size with units.length, "
        'such as [units] length = "nm"; or give size and scale, and no unit, to take the bare numbers'
    )


def _pitch(shape: HeightMap, scan: Scan, wanted: str | None) -> Array:
    path, size = shape.file, np.array(shape.size or scan.size or (), float)
    if not size.size:
        unit = f" (in {wanted})" if wanted else ""
        value = f', and the unit of its values, such as unit = "{wanted}"' if wanted and not scan.unit else ""
        raise KeyNeeded(
            f"{path} does not say how large the scan is. Give size = [width, height]{unit}"
            + ("" if shape.unit or shape.scale else value)
        )
    if not shape.size:
        if not all(0 < side < math.inf for side in size):
            raise KeyNeeded(f"{path} gives its size as {sides(size)}; give size = [width, height] instead")
        name = shape.lateral_unit or scan.lateral_unit or shape.unit or scan.unit
        unit = length_unit(name or "") or ""
        if unit and not wanted:
            raise _needs_case_unit(path, f"size is {sides(size)} {unit}")
        if wanted and not unit:
            raise KeyNeeded(
                f'{path} names no known unit for x and y. Give it, such as unit = "{wanted}" for all '
                "columns, or lateral_unit if x and y have another than the heights"
            )
        size *= METRES[unit] / METRES[wanted] if wanted else 1
    # One length stands for the width of square pixels.
    return np.resize(size / scan.values.shape[: len(size)], 2)
