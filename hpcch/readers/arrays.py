"""Arrays from .npy files and pictures, and what a failing reader tells the user."""

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.text import require_file
from hpcch.errors import InputError
from hpcch.readers.lengths import sides
from hpcch.readers.quiet import silenced

MOST_PIXELS = 8192**2
PICTURE_SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg")

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Raster:
    """Values indexed (x, y[, z]) with y pointing up, and their spacing in metres if the file has it."""

    values: NDArray[Any]
    pitch: tuple[float, ...] | None = None
    # What was assumed to get the pitch, for a note if it is used.
    assumption: str | None = None
    # The values' unit, as the file spells it.
    unit: str | None = None
    # A volume stays on disk, so its stored numbers become values a block at a time. NaN is no value.
    convert: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray


class KeyNeeded(InputError):
    """Its cure names a key of the shape. A command that takes no case file must say how to give one."""


def optional_library(name: str, path: Path) -> ModuleType:
    try:
        with silenced():
            return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{path} is read with {name}, which cannot be imported ({error}). Install hpcch with its `all` "
            f"extra, or run: pip install {name}"
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Readers of other projects fail on a damaged file with errors of any type, and print as they like."""
    try:
        with silenced():
            yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(path, kind, str(error) or type(error).__name__) from None


def damaged(path: Path, kind: str, reason: str) -> InputError:
    reason = " ".join(reason.split())[:200]
    return InputError(f"{path} is truncated, damaged or not {kind} ({reason}). Copy or export it again")


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def require_few_pixels(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(f"{path} has {sides(shape)} pixels, and the limit is 8192 x 8192. Crop or bin it")


def real_numbers(path: Path, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "biuf" or values.size == 0:
        raise InputError(f"{path} holds {values.size} values of type {values.dtype}; save real numbers")
    return values


def read_npy(path: Path) -> Raster:
    require_file(path)
    with reading(path, "a .npy array of numbers"):
        if (magic := first_bytes(path, 6)) != np.lib.format.MAGIC_PREFIX:
            found = "not a .npy file, or truncated" if magic else "empty or truncated"
            found = "a .npz archive" if magic.startswith(b"PK") else found
            raise InputError(f"{path} is {found}. Save one array with numpy.save")
        return Raster(real_numbers(path, np.lib.format.open_memmap(path, mode="r")))


def coloured(path: Path) -> InputError:
    return InputError(f"{path} is a colour picture, which holds no values. Export the data in grey levels")


def lossy(path: Path) -> InputError:
    return InputError(f"{path} is compressed as JPEG, whose noise spoils labels. Export the map again as PNG")


def upright(image: NDArray[Any]) -> NDArray[Any]:
    """Images list their rows from the top down."""
    return image[..., ::-1, :].T


def open_picture(path: Path) -> Any:
    from PIL import Image, ImageOps

    require_file(path)
    with reading(path, "a picture"), Image.open(path) as picture:
        require_few_pixels(path, picture.size)
        picture.load()
        return ImageOps.exif_transpose(picture)


def require_eight_bits(path: Path) -> None:
    head = first_bytes(path, 25)
    if head.startswith(b"\x89PNG") and head[24] == 16:
        raise InputError(
            f"{path} has 16 bits with colour or transparency, of which only 8 could be read. Save it in "
            "plain grey levels"
        )


def read_grey_picture(path: Path) -> Raster:
    picture = open_picture(path)
    if picture.mode[0] in "IF":
        return Raster(upright(np.asarray(picture)))
    require_eight_bits(path)
    with reading(path, "a picture"):
        colours = np.asarray(picture.convert("RGB"))
    if np.any(colours[..., :2] != colours[..., 1:]):
        raise coloured(path)
    return Raster(upright(colours[..., 0]))


def read_drawing(path: Path) -> tuple[NDArray[Any], Flags]:
    """A picture's brightness, and where it is opaque."""
    picture = open_picture(path)
    if picture.mode[0] in "IF":
        brightness = upright(np.asarray(picture))
        return brightness, np.isfinite(brightness)
    with reading(path, "a picture"):
        layers = np.asarray(picture.convert("RGBA").convert("LA"))
    return upright(layers[..., 0]), upright(layers[..., 1] > 127)
