"""Which way up a bare array of heights lies, and how far apart its pixels are."""

import math

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, upright
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes

_LAYOUTS = (
    'Set layout = "matrix" if each row is a scan line, the top one first, as in a picture; or '
    'layout = "columns" if it is indexed (x, y) with y up. flip_y = true mirrors either'
)


def axis_of_x_by_size(shape: HeightMap, counts: tuple[int, ...]) -> int | None:
    """The array's axis that is x, if the case's size gives square pixels only that way."""
    if len(counts) != 2 or len(shape.size or ()) != 2 or shape.size is None:
        return None
    ratio = shape.size[0] / shape.size[1]
    square = [axis for axis in (0, 1) if math.isclose(counts[axis] / counts[1 - axis], ratio, rel_tol=0.002)]
    return square[0] if len(square) == 1 else None


def axis_of_x_by_layout(shape: HeightMap) -> int | None:
    return None if shape.layout is None else int(shape.layout == "matrix")


def oriented_npy(shape: HeightMap, values: Array) -> Array:
    """A .npy array is indexed (x, y), unless the case says that it is a picture."""
    if not shape.layout and axis_of_x_by_size(shape, values.shape) == 1:
        raise InputError(
            f"{shape.file} is ambiguous: its {sides(values.shape)} pixels are square only if the first index "
            f"is y. {_LAYOUTS}"
        )
    return upright(values) if shape.layout == "matrix" and values.shape[1] > 1 else values


def oriented(shape: HeightMap, values: Array, x_axis: int | None, y: Array | None, notes: Notes) -> Array:
    """Indexed (x, y) with y up. `y` is the coordinate of each scan line, if the file has it."""
    if x_axis is None:
        raise InputError(
            f"{shape.file} is ambiguous: it does not say which axis of its array is x. {_LAYOUTS}"
        )
    values = values.T if x_axis else values
    if y is not None:
        if shape.flip_y is None:
            notes.note("took its y to run up the image", "Set flip_y = true if it runs down")
        return values[:, ::-1] if y[0] > y[-1] else values
    if shape.layout is None and shape.flip_y is None:
        first = "rows for scan lines, the top one first" if x_axis else "array as indexed (x, y), with y up"
        notes.warn(
            f"took its {first}, but the file does not say which way y runs",
            "Set flip_y = false to confirm it, or flip_y = true to mirror it",
        )
    return values[:, ::-1] if x_axis else values


def pitch_of(shape: HeightMap, name: str, places: Array) -> float:
    pitch = (places[-1] - places[0]) / (len(places) - 1)
    if not np.all(np.abs(np.diff(places) - pitch) < 0.05 * abs(pitch)):
        raise InputError(f"{shape.file}: its {name} is not evenly spaced; export it as x y z columns")
    return float(abs(pitch))
