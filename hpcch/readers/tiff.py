"""Images and stacks from TIFF files, with the calibration of ImageJ or OME."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import HeightMap
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.arrays import (
    Raster,
    coloured,
    damaged,
    optional_library,
    reading,
    real_numbers,
    upright,
)
from hpcch.readers.channels import Channel, choose_channel, warn_of_signal
from hpcch.readers.lengths import length_unit, sides
from hpcch.readers.notes import Notes

MOST_STACK_BYTES = 2**31
TIFF_SUFFIXES = (".tif", ".tiff")
_BROKEN = re.compile("invalid (page|value) offset|corrupted")


def read_tiff_scan(shape: HeightMap, notes: Notes) -> Raster:
    """The images of a file that has several are its channels."""
    with _opened(shape.file) as tiff:
        index, images = 0, [Channel(number, series.name) for number, series in enumerate(tiff.series)]
        # Channels within one image are refused later, whichever of them the case names.
        if len(images) > 1 or (shape.channel is not None and "C" not in tiff.series[0].axes):
            index = choose_channel(shape, images, notes).index
        warn_of_signal(shape, images[index], notes)
        return _raster(shape.file, tiff, index, by_page=False)


def read_tiff_voxels(path: Path, dimension: int, notes: Notes) -> Raster:
    """One grey image, or a stack whose first page is the lowest."""
    with _opened(path) as tiff:
        count = len(tiff.series)
        # A stack that was written page by page has one series for each page.
        by_page = (
            count > 1 and dimension == 3 and all(one.shape == tiff.pages[0].shape for one in tiff.series)
        )
        if count > 1 and not by_page:
            notes.note(f"read the first of its {count} images", "To take another, save that one alone")
        return _raster(path, tiff, 0, by_page)


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages, and goes on with those that it found."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # Its older releases only warn of these.
        if record.levelno >= logging.ERROR or _BROKEN.search(record.getMessage()):
            self.errors.append(record.getMessage())


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    require_file(path)
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with reading(path, "a TIFF file"), tifffile.TiffFile(path) as tiff:
            if not tiff.series:
                raise ValueError("it holds no image")
            yield tiff
    finally:
        logger.removeHandler(complaints)
    if complaints.errors:
        raise damaged(path, "a TIFF file", complaints.errors[0])


def _raster(path: Path, tiff: Any, index: int, by_page: bool) -> Raster:
    values = upright(real_numbers(path, _values(path, tiff, index, by_page)))
    # A plain resolution tag is a printer's, and is not trusted.
    given = _ome_calibration(tiff, index) if tiff.is_ome else _imagej_calibration(tiff)
    assumption = None
    if tiff.is_imagej and not tiff.is_ome and given[2][0] is None and "T" not in tiff.series[index].axes:
        given[2] = (1, given[2][1])
        assumption = (
            f"took its slices to be 1 {length_unit(given[2][1])} apart, as ImageJ omits a spacing of 1"
        )
    pitch = []
    for length, name in given[: values.ndim]:
        if length is None or (known := length_unit(name)) is None or not 0 < abs(float(length)) < math.inf:
            break
        pitch.append(abs(float(length)) * METRES[known])
    return Raster(values, tuple(pitch) or None, assumption if len(pitch) == 3 else None)


def _values(path: Path, tiff: Any, index: int, by_page: bool) -> NDArray[Any]:
    import tifffile

    series = tiff.series[index]
    page = series.keyframe
    shape = (len(tiff.series), *page.shape) if by_page else series.shape
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        optional_library("imagecodecs", path)
    if series.dataoffset is not None and not by_page:
        values: NDArray[Any] = tifffile.memmap(path, series=index, mode="r")
    elif math.prod(shape) * series.dtype.itemsize > MOST_STACK_BYTES:
        raise InputError(
            f"{path} unpacks to {sides(shape)} values, more than the limit of 2 GiB. Bin it, or save it as "
            ".npy or as an uncompressed TIFF"
        )
    else:
        values = tiff.asarray(key=slice(None)) if by_page else series.asarray()
    if series.axes.endswith("S"):
        if values.shape[-1] > 2 and any(np.any(row[..., :2] != row[..., 1:3]) for row in values):
            raise coloured(path)
        values = values[..., 0]
    if "C" in series.axes and series.shape[series.axes.index("C")] > 1:
        raise InputError(f"{path} has several channels within one image; save the one that you need alone")
    if page.tags.valueof("Orientation", 1) != 1:
        raise InputError(f"{path} is stored rotated or flipped; save it again with its first row at the top")
    return values.reshape([n for n in values.shape[:-2] if n > 1] + list(values.shape[-2:]))


def _ome_calibration(tiff: Any, index: int) -> list[tuple[Any, str]]:
    """The length and the unit of a pixel's sides. Each image of the file has its own."""
    images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
    if len(images) != len(tiff.series):
        # Some are described here but stored elsewhere, so only the name can tell which this is.
        images, index = [image for image in images if image.get("Name", "") == tiff.series[index].name], 0
        if len(images) != 1:
            return []
    pixels = images[index].findall("{*}Pixels")[0]
    return [
        (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"
    ]


def _imagej_calibration(tiff: Any) -> list[tuple[Any, str]]:
    found = tiff.imagej_metadata or {}
    unit = str(found.get("unit", ""))
    lengths = [1 / dots if dots else None for dots in tiff.pages[0].resolution] + [found.get("spacing")]
    return [
        (length, str(found.get(key, unit)))
        for length, key in zip(lengths, ("unit", "yunit", "zunit"), strict=True)
    ]
