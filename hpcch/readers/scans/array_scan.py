"""Height maps among the arrays of an HDF5, MATLAB, NetCDF or NumPy file, and which way up they lie."""

import math
import re
from dataclasses import dataclass

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, KeyNeeded, require_few_pixels, upright
from hpcch.readers.channels import Channel, choose_channel, unclear_channel
from hpcch.readers.lengths import length_unit, sides
from hpcch.readers.notes import Notes
from hpcch.readers.scans.named_arrays import NamedArray, named_arrays
from hpcch.readers.scans.scan import Scan
from hpcch.readers.scans.unread_formats import not_read

# Whole names only: "height_mask" and "z_error" are no heights.
_HEIGHTS = re.compile(r"z|zz|heights?(_?map)?|topo(graphy)?|surface|elevation")
_MASK = re.compile(r"mask|label|valid|weight", re.IGNORECASE)
_COORDINATE = re.compile(r"([xy])(?:\1|s|_?(?:axis|coords?|grid|pos))?")
_TOPOSTATS_PITCH = "pixel_to_nm_scaling"
_LAYOUTS = (
    'Set layout = "matrix" if each row is a scan line, the top one first, as in a picture; or '
    'layout = "columns" if it is indexed (x, y) with y up. flip_y = true mirrors either'
)


@dataclass(frozen=True)
class _Coordinate:
    """`axes` are those of the heights that it may run along."""

    places: Array
    unit: str | None
    axes: frozenset[int]


def read_array_scan(shape: HeightMap, form: str, notes: Notes) -> Scan | None:
    """None for an instrument's format that is built on one of these, and has its own reader."""
    with named_arrays(shape.file, form) as arrays:
        named = {array.name: array for array in arrays}
        if _is_for_surface_topography(shape, form, named):
            return None
        if {"rangex", "dz"} <= named.keys():
            raise not_read(shape.file, "GXSM")
        topostats = _TOPOSTATS_PITCH in named or shape.file.suffix.lower() == ".topostats"
        array = _heights(shape, arrays, "image" if topostats else None, notes)
        if len(_long_axes(array)) > 2:
            raise InputError(
                f"{shape.file}: {array.name!r} holds {sides(array.shape)} values, but a height map has two "
                "axes. Save one image alone"
            )
        require_few_pixels(shape.file, array.shape)
        values = array.values().reshape([array.shape[axis] for axis in _long_axes(array)] or [1])
        if not topostats or values.ndim == 1:
            return _placed(shape, array, values, arrays, notes)
        values = values if shape.layout == "columns" else upright(values)
        pitch = named.get(_TOPOSTATS_PITCH)
        size = tuple(np.resize(pitch.values(), 2) * values.shape) if pitch else None
        return Scan(values, "nm" if array.name.startswith("image") else None, size, "nm")


def oriented_npy(shape: HeightMap, values: Array) -> Array:
    """A .npy array is indexed (x, y), unless the case says that it is a picture."""
    if not shape.layout and axis_of_x_by_size(shape, values.shape) == 1:
        raise KeyNeeded(
            f"{shape.file} is ambiguous: its {sides(values.shape)} pixels are square only if the first index "
            f"is y. {_LAYOUTS}"
        )
    return upright(values) if shape.layout == "matrix" and values.shape[1] > 1 else values


def axis_of_x_by_size(shape: HeightMap, counts: tuple[int, ...]) -> int | None:
    """The array's axis that is x, if the case's size gives square pixels only that way."""
    if len(counts) != 2 or len(shape.size or ()) != 2 or shape.size is None:
        return None
    ratio = shape.size[0] / shape.size[1]
    square = [axis for axis in (0, 1) if math.isclose(counts[axis] / counts[1 - axis], ratio, rel_tol=0.002)]
    return square[0] if len(square) == 1 else None


def _is_for_surface_topography(shape: HeightMap, form: str, named: dict[str, NamedArray]) -> bool:
    """Zygo's files, and the library's own NetCDF."""
    zygo = shape.file.suffix.lower() == ".datx" or any(name.startswith("Data/Surface/{") for name in named)
    own = form == "NetCDF" and {"heights", "x"} <= named.keys() and "length" in named["x"].attributes
    return zygo or (own and named["heights"].axes[:1] == ("x",))


def _long_axes(array: NamedArray) -> list[int]:
    return [axis for axis, count in enumerate(array.shape) if count > 1]


def _stem_and_unit(name: str) -> tuple[str, str | None]:
    """Such as "height" and "nm" for "scan/Height_nm"."""
    leaf = name.rpartition("/")[2].lower()
    found = re.fullmatch(r"(.+?)[ _]*[_(\[]([^\W_]+)[)\]]?", leaf)
    return (found[1], found[2]) if found and length_unit(found[2]) else (leaf, None)


def _unit(array: NamedArray) -> str | None:
    stated = (array.text(key) for key in ("units", "unit", "Units", "Unit"))
    return next(filter(None, stated), _stem_and_unit(array.name)[1])


def _letter(name: str) -> str | None:
    found = _COORDINATE.fullmatch(_stem_and_unit(name)[0])
    return found[1] if found else None


def _heights(shape: HeightMap, arrays: list[NamedArray], known: str | None, notes: Notes) -> NamedArray:
    """The array that the case names, the only one, or the only one that is named as heights."""
    # Matrices are numbered first, so that a vector beside them changes no number.
    arrays = sorted(arrays, key=lambda array: len(array.shape) != 2)
    channels = [Channel(index, array.name, _unit(array)) for index, array in enumerate(arrays)]
    # Images come before profiles, and either before their own coordinates.
    ranks = [(min(len(_long_axes(array)), 2), not _letter(array.name)) for array in arrays]
    best = max([*ranks, (1, False)])
    maps = [channel for channel, rank in zip(channels, ranks, strict=True) if rank == best]
    if shape.channel is not None:
        asked = [c for c in channels if shape.channel in (c.index, c.name) and c not in maps]
        return arrays[choose_channel(shape, maps + asked, notes, count=len(arrays)).index]
    likely = [channel for channel in maps if channel.name == known]
    likely = likely or [c for c in maps if _HEIGHTS.fullmatch(_stem_and_unit(str(c.name))[0])]
    if len(maps) == 1 and not likely and not known and not _MASK.search(str(maps[0].name)):
        likely = maps
    if maps and (len(likely) != 1 or not likely[0].may_be_heights):
        raise unclear_channel(shape, maps)
    return arrays[choose_channel(shape, maps, notes, likely[0] if likely else None, len(arrays)).index]


def _placed(
    shape: HeightMap, array: NamedArray, values: Array, arrays: list[NamedArray], notes: Notes
) -> Scan:
    x, y = (_coordinate(letter, array, arrays) for letter in "xy")
    if values.ndim == 1:
        values, y = values[:, None], None
    elif array.text("CLASS") == "IMAGE" and not (shape.layout or x or y):
        # HDF5's own convention for pictures, which may start at any corner.
        corner = array.text("DISPLAY_ORIGIN") or "UL"
        values = values.T[:: -1 if corner[1] == "R" else 1, :: -1 if corner[0] == "U" else 1]
    else:
        x_axis = _axis_of_x(shape, array, values, x, y)
        values = _oriented(shape, values, x_axis, y.places if y else None, notes)
    if x and x.places[0] > x.places[-1]:
        values = values[::-1]
    if not x or (not y and values.shape[1] > 1):
        return Scan(values, _unit(array))
    size = [_pitch_of(shape, "x", x.places) * len(x.places)]
    if y:
        size.append(_pitch_of(shape, "y", y.places) * len(y.places))
        if all(units := (length_unit(x.unit or "") or "", length_unit(y.unit or "") or "")):
            size[1] *= METRES[units[1]] / METRES[units[0]]
    return Scan(values, _unit(array), tuple(size), x.unit)


def _axis_of_x(
    shape: HeightMap, array: NamedArray, values: Array, x: _Coordinate | None, y: _Coordinate | None
) -> int | None:
    letters = [_letter(array.axes[axis]) for axis in _long_axes(array)] if array.axes else [None, None]
    possible = {axis for axis in (0, 1) if letters[axis] != "y" and letters[1 - axis] != "x"}
    possible &= (x.axes if x else possible) & ({1 - axis for axis in y.axes} if y else possible)
    asked = None if shape.layout is None else int(shape.layout == "matrix")
    if len(possible) == 1:
        if asked not in (None, *possible):
            raise KeyNeeded(f"{shape.file} gives its own x and y, which layout contradicts; remove layout")
        return possible.pop()
    return axis_of_x_by_size(shape, values.shape) if asked is None else asked


def _oriented(shape: HeightMap, values: Array, x_axis: int | None, y: Array | None, notes: Notes) -> Array:
    """Indexed (x, y) with y up. `y` is the coordinate of each scan line, if the file has it."""
    if x_axis is None:
        raise KeyNeeded(
            f"{shape.file} is ambiguous: it does not say which axis of its array is x. {_LAYOUTS}"
        )
    values = values.T if x_axis else values
    if y is not None:
        if shape.flip_y is None:
            notes.add("y_up").note("took its y to run up the image", "Set flip_y = true if it runs down")
        return values[:, ::-1] if y[0] > y[-1] else values
    if shape.layout is None and shape.flip_y is None:
        first = "rows for scan lines, the top one first" if x_axis else "array as indexed (x, y), with y up"
        notes.add("y_unknown").warning(
            f"took its {first}, but the file does not say which way y runs",
            "Set flip_y = false to confirm it, or flip_y = true to mirror it",
        )
    return values[:, ::-1] if x_axis else values


def _pitch_of(shape: HeightMap, name: str, places: Array) -> float:
    pitch = (places[-1] - places[0]) / (len(places) - 1)
    if not np.all(np.abs(np.diff(places) - pitch) < 0.05 * abs(pitch)):
        raise InputError(f"{shape.file}: its {name} is not evenly spaced; export it as x y z columns")
    return float(abs(pitch))


def _coordinate(letter: str, heights: NamedArray, arrays: list[NamedArray]) -> _Coordinate | None:
    """A vector or a grid of x or y that fits the heights, in their group or as one of their dimensions."""
    counts = [heights.shape[axis] for axis in _long_axes(heights)]
    group = heights.name.rpartition("/")[0]
    for array in arrays:
        beside = array.name.rpartition("/")[0] == group or array.name in heights.axes
        if array is heights or not beside or _letter(array.name) != letter:
            continue
        own = [array.shape[axis] for axis in _long_axes(array)]
        if len(own) == 1 and own[0] in counts:
            axes = frozenset(axis for axis, count in enumerate(counts) if count == own[0])
            return _Coordinate(array.values().ravel(), _unit(array), axes)
        if len(own) == 2 and own == counts:
            grid = array.values().reshape(own)
            axis = int(np.ptp(grid[0]) > np.ptp(grid[:, 0]))
            return _Coordinate(grid[0] if axis else grid[:, 0], _unit(array), frozenset([axis]))
    return None
