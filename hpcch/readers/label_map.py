"""A map of grain labels from an array or a picture."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import TIFF_SUFFIXES
from hpcch.case.text import require_file
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.images.tiff import read_tiff_labels
from hpcch.readers.lengths import listed, sides
from hpcch.readers.notes import Notes
from hpcch.readers.scans.named_arrays import named_arrays

Labels = NDArray[np.int32]
#: It marks a pixel with no grain.
NO_GRAIN = -1
#: It leaves room in 32 bits for the few labels that hpcch adds.
MOST_LABEL = 2_000_000_000
MOST_LABELLED = 2**27
_USUAL_NAMES = ("grains", "labels")


def read_labels(path: Path, channel: str | None, notes: Notes) -> Labels:
    """Indexed (x[, y[, z]]) with y pointing up. Black is 0, and other colours are numbered from 1."""
    require_file(path)
    suffix = path.suffix.lower()
    if channel is not None and suffix != ".npz":
        raise InputError(f"{path} has no arrays to choose from; remove grains.channel")
    if suffix == ".npy":
        values = arrays.read_npy(path).values
    elif suffix == ".npz":
        values = _from_archive(path, channel, notes)
    elif suffix in TIFF_SUFFIXES:
        stored = read_tiff_labels(path)
        values = _from_picture(path) if stored is None else stored
    elif suffix in arrays.PICTURE_SUFFIXES:
        values = _from_picture(path)
    else:
        raise InputError(f"{path} is not named as a map of grains; save it as .npy, .npz, .png or .tif")
    require_few_labelled(path, values.shape)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), NO_GRAIN, values)
        if (broken := values[np.isinf(values) | (values != np.round(values))]).size:
            raise InputError(
                f"{path} holds {broken[0]:g}, which is no whole number. Give each grain a whole number as "
                "its label, and do not interpolate between labels"
            )
    if int(values.max()) > MOST_LABEL:
        raise InputError(
            f"{path} holds the label {int(values.max()):,}, and the limit is {MOST_LABEL:,}. Number the "
            "grains from 1, and give 0 to pixels that have none"
        )
    return np.array(
        np.maximum(values, NO_GRAIN) if values.dtype.kind in "if" else values, np.int32, order="C"
    )


def require_few_labelled(path: Path, shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > MOST_LABELLED:
        raise InputError(f"{path} has {sides(shape)} labels, and the limit is 512³ in all. Crop or thin it")


def _from_archive(path: Path, channel: str | None, notes: Notes) -> NDArray[Any]:
    with named_arrays(path, ".npz") as found:
        if not (maps := {each.name: each for each in found if each.shape}):
            raise InputError(f"{path} holds no array of numbers; save the labels with numpy.savez")
        usual = [name for name in maps if name.lower() in _USUAL_NAMES] or list(maps)
        name = usual[0] if channel is None and len(usual) == 1 else channel
        if name not in maps:
            trouble = (
                "does not say which array holds the labels" if name is None else f"has no array {name!r}"
            )
            raise InputError(
                f"{path} {trouble}. Set grains.channel to one of {listed([*map(repr, maps)], 30)}"
            )
        if len(maps) > 1:
            notes.add("channel_read", name=name, count=len(maps)).note(f"read {name!r} of {len(maps)} arrays")
        require_few_labelled(path, maps[name].shape)
        return np.asarray(maps[name].load())


def _from_picture(path: Path) -> NDArray[Any]:
    if arrays.first_bytes(path, 3) == b"\xff\xd8\xff":
        raise arrays.lossy(path)
    picture = arrays.open_picture(path)
    if picture.mode[0] in "IF":
        return arrays.upright(np.asarray(picture))
    arrays.require_eight_bits(path)
    with arrays.reading(path, "a picture"):
        red, green, blue, opacity = np.moveaxis(np.asarray(picture.convert("RGBA")), -1, 0)
    opaque, colours = opacity > 127, red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue
    if ((red == green) & (green == blue))[opaque].all():
        labels = red.astype(np.int32)
    elif picture.mode == "P":
        # Programs that segment a picture store the labels as its indices. Black changes places with 0.
        labels = np.asarray(picture).astype(np.int32)
        black = (colours == 0) & opaque
        labels = np.where(black, 0, np.where(labels == 0, labels[black].max(initial=0), labels))
    else:
        labels = np.searchsorted(np.union1d(colours[opaque], [0]), colours)
    return arrays.upright(np.where(opaque, labels, NO_GRAIN))
