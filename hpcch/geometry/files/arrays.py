"""Arrays from .npy files, TIFF files and pictures, and what a failing reader tells the user."""

import importlib
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.geometry.files.lengths import length_unit, sides

MOST_PIXELS = 8192**2
MOST_STACK_BYTES = 2**31
TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Raster:
    """Values indexed (x, y[, z]) with y pointing up, and their spacing in metres if the file has it."""

    values: NDArray[Any]
    pitch: tuple[float, ...] | None = None


def optional_library(name: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{path} is read with {name}, which cannot be imported ({error}). Install hpcch with its `all` "
            f"extra, or run: pip install {name}"
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Readers of other projects fail on a damaged file with errors of any type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(path, kind, str(error) or type(error).__name__) from None


def damaged(path: Path, kind: str, reason: str) -> InputError:
    reason = " ".join(reason.split())[:200]
    return InputError(f"{path} is truncated, damaged or not {kind} ({reason}). Copy or export it again")


def require_few_pixels(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(f"{path} has {sides(shape)} pixels, and the limit is 8192 x 8192. Crop or bin it")


def _numbers(path: Path, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "biuf" or values.size == 0:
        raise InputError(f"{path} holds {values.size} values of type {values.dtype}; save real numbers")
    return values


def read_npy(path: Path) -> Raster:
    require_file(path)
    with reading(path, "a .npy array of numbers"):
        return Raster(_numbers(path, np.lib.format.open_memmap(path, mode="r")))


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages, and goes on with those that it found."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())


def read_tiff(path: Path) -> Raster:
    """One grey image, or a stack whose first page is the lowest."""
    import tifffile

    require_file(path)
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with reading(path, "a TIFF file"), tifffile.TiffFile(path) as tiff:
            values = _tiff_values(path, tiff)
            pitch = _tiff_pitch(tiff)
    finally:
        logger.removeHandler(complaints)
    if complaints.errors:
        raise damaged(path, "a TIFF file", complaints.errors[0])
    return Raster(_upright(_numbers(path, values)), pitch and pitch[: values.ndim])


def _tiff_values(path: Path, tiff: Any) -> NDArray[Any]:
    import tifffile

    series, page = tiff.series[0], tiff.pages[0]
    # A stack that was written page by page has one series for each page.
    by_page = len(tiff.series) > 1 and all(other.shape == page.shape for other in tiff.series)
    shape = (len(tiff.series), *page.shape) if by_page else series.shape
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        optional_library("imagecodecs", path)
    if series.dataoffset is not None and not by_page:
        values: NDArray[Any] = tifffile.memmap(path, mode="r")
    elif math.prod(shape) * series.dtype.itemsize > MOST_STACK_BYTES:
        raise InputError(
            f"{path} unpacks to {sides(shape)} values, more than the limit of 2 GiB. Bin it, or save it as "
            ".npy or as an uncompressed TIFF"
        )
    else:
        values = tiff.asarray(key=slice(None)) if by_page else series.asarray()
    if series.axes.endswith("S"):
        if values.shape[-1] > 2 and any(np.any(row[..., :2] != row[..., 1:3]) for row in values):
            raise _coloured(path)
        values = values[..., 0]
    if "C" in series.axes and series.shape[series.axes.index("C")] > 1:
        raise InputError(f"{path} has several channels; save the one that you need alone")
    if page.tags.valueof("Orientation", 1) != 1:
        raise InputError(f"{path} is stored rotated or flipped; save it again with its first row at the top")
    return values.reshape([n for n in values.shape[:-2] if n > 1] + list(values.shape[-2:]))


def _coloured(path: Path) -> InputError:
    return InputError(f"{path} is a colour picture, which holds no values. Export the data in grey levels")


def _tiff_pitch(tiff: Any) -> tuple[float, ...] | None:
    """The calibration of ImageJ or OME. A plain resolution tag is a printer's, and is not trusted."""
    if tiff.is_ome:
        found = dict(re.findall(r'PhysicalSize([XYZ](?:Unit)?)="([^"]+)"', tiff.ome_metadata))
        given = [(found.get(axis), found.get(axis + "Unit", "um").replace("&#181;", "u")) for axis in "XYZ"]
    else:
        found = tiff.imagej_metadata or {}
        unit = str(found.get("unit", ""))
        given = [(1 / dots, unit) for dots in tiff.pages[0].resolution if dots]
        given.append((found.get("spacing"), str(found.get("zunit", unit))))
    pitch = []
    for length, name in given:
        if length is None or (known := length_unit(name)) is None or not 0 < abs(float(length)) < math.inf:
            break
        pitch.append(abs(float(length)) * METRES[known])
    return tuple(pitch) or None


def _upright(image: NDArray[Any]) -> NDArray[Any]:
    """Images list their rows from the top down."""
    return image[..., ::-1, :].T


def _open_picture(path: Path) -> Any:
    from PIL import Image, ImageOps

    require_file(path)
    with reading(path, "a picture"), Image.open(path) as picture:
        require_few_pixels(path, picture.size)
        picture.load()
        return ImageOps.exif_transpose(picture)


def read_grey_picture(path: Path) -> Raster:
    picture = _open_picture(path)
    if picture.mode[0] in "IF":
        return Raster(_upright(np.asarray(picture)))
    colours = np.asarray(picture.convert("RGB"))
    if np.any(colours[..., :2] != colours[..., 1:]):
        raise _coloured(path)
    return Raster(_upright(colours[..., 0]))


def read_drawing(path: Path) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A picture's brightness, and where it is opaque."""
    picture = _open_picture(path)
    if picture.mode[0] in "IF":
        return _upright(np.asarray(picture)), np.ones(picture.size, bool)
    layers = np.asarray(picture.convert("RGBA").convert("LA"))
    return _upright(layers[..., 0]), _upright(layers[..., 1] > 127)
