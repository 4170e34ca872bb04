"""Reading a height map in any format, and bringing it into the case's unit of length."""

import math
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.arrays import Array
from hpcch.readers.images.tiff import TIFF_SUFFIXES, read_tiff_scan
from hpcch.readers.lengths import length_unit, sides
from hpcch.readers.notes import Notes
from hpcch.readers.quiet import silenced
from hpcch.readers.scans.array_axes import axis_of_x_by_size, oriented_npy
from hpcch.readers.scans.array_scan import read_array_scan
from hpcch.readers.scans.dead_pixels import warn_of_dead_pixels
from hpcch.readers.scans.instruments.gsf import GSF_MAGIC, read_gsf
from hpcch.readers.scans.instruments.nanonis import NANONIS_MAGIC, read_nanonis
from hpcch.readers.scans.instruments.vendor_scan import SPIP_TEXT_MAGIC, WYKO_TEXT_MAGIC, read_vendor_scan
from hpcch.readers.scans.named_arrays import ARRAY_SUFFIXES, array_format
from hpcch.readers.scans.scan import Scan, without_missing
from hpcch.readers.scans.text.encoding import read_scan_text
from hpcch.readers.scans.text.text_scan import read_text_scan
from hpcch.readers.scans.unread_formats import NANOSCOPE_MAGIC, unread_format

MOST_BYTES = 2**30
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
    except InputError as error:
        if scan.not_understood:
            raise InputError(
                f"{error}. Allow for its header, which was not understood: {scan.not_understood}"
            ) from None
        raise
    if not shape.layout and axis_of_x_by_size(shape, values.shape) == 1:
        notes.warn(
            f"its {sides(values.shape)} pixels would be square if the sides in size were swapped",
            "Check that size is [width, height], and that the file's rows are its scan lines",
        )
    values = np.where(np.isfinite(values), values, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        warn_of_dead_pixels(shape, _part_in_crop(shape, values, pitch), notes)
        return values * factor, pitch


def _part_in_crop(shape: HeightMap, values: Array, pitch: Array) -> Array:
    limits = np.rint(
        np.clip(np.reshape(shape.crop or (), (-1, 2)) / pitch[: len(shape.crop or ()), None], 0, 2**30)
    )
    return (values[:, ::-1] if shape.flip_y else values)[tuple(slice(*pair) for pair in limits.astype(int))]


def _read(shape: HeightMap, dimension: int, wanted: str | None, notes: Notes) -> Scan:
    path, suffix = shape.file, shape.file.suffix.lower()
    require_file(path, MOST_BYTES)
    with path.open("rb") as file:
        head = file.read(4096)
    if suffix == ".gsf" or head.startswith(GSF_MAGIC):
        return read_gsf(shape, notes)
    if head.startswith(NANONIS_MAGIC):
        return read_nanonis(shape, notes)
    if suffix in TIFF_SUFFIXES and not _is_vendor_tiff(path):
        return _from_raster(path, read_tiff_scan(shape, notes))
    if suffix == ".npy" or head.startswith(np.lib.format.MAGIC_PREFIX):
        scan = _from_raster(path, arrays.read_npy(path))
        scan = replace(scan, values=oriented_npy(shape, scan.values))
    elif suffix in arrays.PICTURE_SUFFIXES:
        scan = _from_raster(path, arrays.read_grey_picture(path))
    elif _is_table(path, head):
        return read_text_scan(shape, dimension, wanted, notes)
    elif not head:
        raise arrays.damaged(path, "a height map", "it is empty")
    elif refusal := unread_format(path, head):
        raise refusal
    else:
        form = array_format(head) or ARRAY_SUFFIXES.get(suffix)
        return (read_array_scan(shape, form, notes) if form else None) or read_vendor_scan(shape, notes)
    if shape.channel is not None:
        raise InputError(f"{path} has no channels to choose from; remove channel")
    return scan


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


def _is_vendor_tiff(path: Path) -> bool:
    from PIL import TiffImagePlugin

    try:
        with arrays.reading(path, "a TIFF file"), TiffImagePlugin.TiffImageFile(path) as image:
            return any(tag in image.tag_v2 for tag in _VENDOR_TAGS)
    except InputError:
        return False  # The TIFF reader will say what is wrong.


def _from_raster(path: Path, raster: arrays.Raster) -> Scan:
    values = raster.values
    if values.ndim not in (1, 2):
        raise InputError(
            f"{path} holds {sides(values.shape) or 1} values, but a height map has two axes. Use shape = "
            '"voxels" for a volume'
        )
    arrays.require_few_pixels(path, values.shape)
    size = tuple(pitch * count for pitch, count in zip(raster.pitch or (), values.shape, strict=False))
    return Scan(
        np.array(values, float).reshape(len(values), -1), raster.unit, size or None, "m" if size else None
    )


def _value_factor(shape: HeightMap, scan: Scan, wanted: str | None, notes: Notes) -> float:
    path, scale = shape.file, shape.scale or 1.0
    stated = scan.unit and length_unit(scan.unit)
    if shape.unit and scan.unit and shape.unit != stated:
        done = f"took the values in {shape.unit}, as the case says, though the file says {scan.unit}"
        (notes.warn if stated else notes.note)(done, "Remove unit, unless the file is wrong" * bool(stated))
    unit = shape.unit or stated
    if unit and wanted:
        if shape.scale and not shape.unit and unit != wanted:
            notes.note(
                f"took the values in {unit}, as the file says, times scale", "Give unit to overrule it"
            )
        return scale * METRES[unit] / METRES[wanted]
    if shape.unit or (unit and shape.scale is None):
        raise _needs_case_unit(path, f"heights are in {unit}")
    if scan.unit and not unit and shape.scale is None:
        raise InputError(
            f"{path} holds values in {scan.unit!r}, which is not a known length. Export the height channel, "
            "or give unit or scale"
        )
    if wanted and shape.scale is None:
        raise InputError(
            f'{path} does not say what unit its values are in. Give it, such as unit = "{wanted}", or give '
            f"scale, the height of one count in {wanted}"
        )
    return scale


def _needs_case_unit(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: its {what}, but the case has no unit of length. "
        "Name the unit of grid.size with units.length, "
        'such as [units] length = "nm"; or give size and scale, and no unit, to take the bare numbers'
    )


def _pitch(shape: HeightMap, scan: Scan, wanted: str | None) -> Array:
    path, size = shape.file, np.array(shape.size or scan.size or (), float)
    if not size.size:
        unit = f" (in {wanted})" if wanted else ""
        value = f', and the unit of its values, such as unit = "{wanted}"' if wanted and not scan.unit else ""
        raise InputError(
            f"{path} does not say how large the scan is. Give size = [width, height]{unit}"
            + ("" if shape.unit or shape.scale else value)
        )
    if not shape.size:
        if not all(0 < side < math.inf for side in size):
            raise InputError(f"{path} gives its size as {sides(size)}; give size = [width, height] instead")
        name = shape.lateral_unit or scan.lateral_unit or shape.unit or scan.unit
        unit = length_unit(name or "") or ""
        if unit and not wanted:
            raise _needs_case_unit(path, f"size is {sides(size)} {unit}")
        if wanted and not unit:
            raise InputError(
                f'{path} names no known unit for x and y. Give it, such as unit = "{wanted}" for all '
                "columns, or lateral_unit if x and y have another than the heights"
            )
        size *= METRES[unit] / METRES[wanted] if wanted else 1
    # One length stands for the width of square pixels.
    return np.resize(size / scan.values.shape[: len(size)], 2)
