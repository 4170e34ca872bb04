"""Voxel data and picture masks, smoothed so that the surface shows no staircase."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import TIFF_SUFFIXES, Mask, Voxels
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.arrays import Flags
from hpcch.readers.channels import require_no_channel
from hpcch.readers.images.tiff import read_tiff_voxels
from hpcch.readers.images.top_picture import read_top_picture
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.shapes.from_files.contour import cut_level, signed_distance
from hpcch.shapes.from_files.placement import shift_into_box
from hpcch.shapes.from_files.resample import BLOCK_POINTS, Weights, resampled, sparse_weights
from hpcch.shapes.primitives import extruded
from hpcch.shapes.space import Array, PlaneFunction, Space

MOST_VOXELS = 2**33
# The width of the smoothing, in voxels and at least in spacings.
BLUR_VOXELS = 1.6
BLUR_SPACINGS = 1.0
# By suffix, the formats that have no channels to choose from.
_READERS = {".npy": arrays.read_npy, **dict.fromkeys(arrays.PICTURE_SUFFIXES, arrays.read_grey_picture)}

Marker = Callable[[NDArray[Any]], NDArray[Any]]


def load_voxels(shape: Voxels, space: Space, notes: Notes) -> PlaneFunction:
    raster = _read(shape, space, notes)
    values = raster.values
    if values.ndim != space.dimension:
        raise InputError(
            f"{shape.file} holds {sides(values.shape) or 1} values, but the grid has {space.dimension} axes. "
            'Use shape = "mask" or "height_map" for a picture in a 3D case'
        )
    if values.size > MOST_VOXELS:
        raise InputError(f"{shape.file} has {sides(values.shape)} voxels, and the limit is 2048³. Bin it")
    pitch = _voxel_size(shape, raster, space, notes)
    notes.add("voxels", size=pitch).note(f"{sides(values.shape)} voxels of {space.sides(pitch)}")
    marker = _marker(shape, raster, notes)
    literal = _is_drawn_in_blocks(shape, values, marker, pitch, space, notes)
    low, high = -pitch / 2, (np.array(values.shape) - 0.5) * pitch
    origin = shift_into_box(shape, low, high, space, "voxel_size", notes)
    return _distance(values, marker, origin, pitch, literal, space)


def load_mask(shape: Mask, space: Space, notes: Notes) -> PlaneFunction:
    if space.dimension != 3:
        raise InputError(
            f'{shape.file}: a mask is a top view, so it needs a 3D grid; in 2D use shape = "voxels"'
        )
    picture, box = read_top_picture(shape, space.unit, notes), np.array(space.size[:2])
    pattern = picture.film
    pitch = box / pattern.shape if picture.pitch is None else picture.pitch
    if picture.classes and (picture.is_calibrated or shape.pixel_size):
        pattern = _within_box(pattern, pitch, space, notes)
    size = pitch * pattern.shape
    if np.any((size > box * 1.001) & space.periodic[:2]):
        raise InputError(
            f"{shape.file}: a size of {space.sides(size)} would overlap itself in a periodic box of "
            f"{space.sides(box)}. Shrink size, or leave it out to fill the box"
        )
    if np.any(size < space.spacing[:2]) or np.any(pitch > box):
        raise InputError(f"{shape.file}: a size of {space.sides(size)} does not suit this grid; check size")
    notes.add("pixels", pixels=pattern.shape).note(
        f"{sides(pattern.shape)} pixels over {space.sides(size)}; film covers {pattern.mean():.1%} of them"
    )
    if picture.pitch is None and not math.isclose(*pitch, rel_tol=0.02):
        notes.add("stretched_pixels").warning(
            f"stretched its pixels to {space.sides(pitch)} to fill the box", "Give size to avoid that"
        )
    literal = _is_drawn_in_blocks(shape, pattern, lambda block: block, pitch, space, notes)
    outline = _distance(pattern, lambda block: block, np.zeros(2), pitch, literal, space.lateral())
    vertical = np.abs(space.offset(2, space.nodes(2) - shape.base, shape.thickness / 2)) - shape.thickness / 2
    return lambda planes: extruded(outline(planes)[..., None], vertical)


def _within_box(pattern: Flags, pitch: Array, space: Space, notes: Notes) -> Flags:
    """A micrograph of a known scale need not have the box's size."""
    size, box = pitch * pattern.shape, np.array(space.size[:2])
    words = f"it covers {space.sides(size)} and the box {space.sides(box)}"
    cure = f"Make grid.size begin with [{size[0]:.6g}, {size[1]:.6g}], or choose a part with crop_pixels"
    if np.any(size < box - space.spacing[:2]):
        notes.add("picture_size", size=size).warning(f"{words}, so the rest of the box is bare", cure)
    elif np.any(size > box + space.spacing[:2]):
        notes.add("picture_size", size=size).warning(f"{words}, so only its lower left part is used", cure)
    columns, rows = np.maximum(box / pitch * 1.0005, 1).astype(int)
    return pattern[:columns, :rows]


def voxel_size(shape: Voxels, space: Space) -> Array:
    """Along each axis, as `load_voxels` takes it: from the shape, its file or the grid."""
    return _voxel_size(shape, _read(shape, space, Notes()), space, Notes())


def _read(shape: Voxels, space: Space, notes: Notes) -> arrays.Raster:
    suffix = shape.file.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        return read_tiff_voxels(shape, space.dimension, notes)
    require_no_channel(shape)
    if suffix not in _READERS:
        raise InputError(f"{shape.file} is not named as voxel data; save it as a .tif stack or a .npy array")
    return _READERS[suffix](shape.file)


def _voxel_size(shape: Voxels, raster: arrays.Raster, space: Space, notes: Notes) -> Array:
    dimension = space.dimension
    if shape.voxel_size is not None:
        if np.size(shape.voxel_size) not in (1, dimension):
            raise InputError(
                f"{shape.file}: voxel_size needs one length, or one for each of {dimension} axes"
            )
        return np.resize(np.array(shape.voxel_size, float), dimension)
    calibrated = len(raster.pitch or ()) == dimension
    stated = np.array(raster.pitch or ()) / METRES[space.unit] if space.unit else np.empty(0)
    if len(stated) == dimension:
        if raster.assumption:
            notes.add("assumed_slice_spacing").note(raster.assumption, "Give voxel_size if they are not")
        return stated
    if raster.values.shape == space.points:
        taken = "took the grid's spacing for the size of a voxel"
        if np.allclose(stated, space.spacing[: len(stated)], rtol=1e-3, atol=0):
            notes.add("voxel_of_grid").note(taken, "Give voxel_size if it has another")
        else:
            notes.add("voxel_of_grid").warning(
                f"{taken}, though its pixels measure {space.sides(stated)}", "Give voxel_size"
            )
        return np.array(space.spacing)
    if calibrated:
        raise InputError(
            f"{shape.file} is calibrated, but the case has no unit. Set units.length, or voxel_size"
        )
    raise InputError(
        f"{shape.file} does not say how large a voxel is, and its {sides(raster.values.shape)} voxels are "
        f"not the grid's {sides(space.points)} points. Give voxel_size"
    )


def _blocks(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The array in pieces, in the order of its file."""
    if abs(values.strides[0]) < abs(values.strides[-1]):
        values = values.T
    size = max(3, 8 * BLOCK_POINTS // math.prod(values.shape[1:]))
    return (values[start : start + size] for start in range(0, len(values), size))


def _marker(shape: Voxels, raster: arrays.Raster, notes: Notes) -> Marker:
    """The rule that tells the voxels of the body from the rest."""
    convert, low, high, unknown = raster.convert, math.inf, -math.inf, 0
    for stored in _blocks(raster.values):
        if stored.dtype.kind == "f" and not np.isfinite(stored).all():
            raise InputError(f"{shape.file} holds NaN or infinite values; replace them with the background's")
        block = convert(stored)
        if block.dtype.kind == "f":
            block = block[~np.isnan(block)]
            unknown += stored.size - block.size
        if block.size:
            low, high = min(low, float(block.min())), max(high, float(block.max()))
    if unknown:
        notes.add("unknown_voxels", count=unknown).warning(
            f"{unknown:,} voxels have no value, and count as lying below any threshold",
            'Give values = "stored" to take their bare numbers',
        )
    if shape.label is not None:
        return lambda block: (convert(block) == shape.label) != shape.invert
    threshold = shape.threshold
    if threshold is None:
        fractions = block.dtype.kind == "f" and low > -0.1 and 0.9 < high < 1.1
        between = (np.any((low < part) & (part < high)) for part in map(convert, _blocks(raster.values)))
        if not fractions and any(between):
            raise InputError(
                f"{shape.file} is not a mask: it has more than two values, from {low:g} to {high:g}. Give "
                "threshold to take the voxels above it, or label to take those of one value"
            )
        threshold = 0.5 if fractions else (low + high) / 2 if high > low else 0
    elif low < high and not unknown and not low <= threshold < high:
        outside = f"threshold = {threshold:g} lies outside its values, which run from {low:g} to {high:g}"
        if (threshold < low) == shape.invert:
            raise InputError(f"{shape.file} has no voxel that belongs to the body: {outside}. Change it")
        notes.add("all_inside").warning(
            f"every voxel belongs to the body, as {outside}", "Give a threshold between them"
        )
    return lambda block: (convert(block) > threshold) != shape.invert


def _is_drawn_in_blocks(
    shape: Voxels | Mask, values: NDArray[Any], marker: Marker, pitch: Array, space: Space, notes: Notes
) -> bool:
    """Whether many features are only one or two voxels wide, so that smoothing would wipe them out."""
    marked = faces = single = double = 0
    for block in _blocks(values):
        body = marker(block)
        marked += int(np.count_nonzero(body))
        for axis in range(body.ndim):
            change = np.moveaxis(np.diff(body, axis=axis), axis, 0)
            faces += int(np.count_nonzero(change))
            single += int(np.count_nonzero(change[1:] & change[:-1]))
            double += int(np.count_nonzero(change[2:] & change[:-2]))
    if not marked:
        raise InputError(
            f"{shape.file} has no voxel that belongs to the body; check threshold, label and invert"
        )
    if single + double <= 0.1 * faces:
        return False
    if pitch.min() >= 2 * max(space.spacing):
        notes.add("square_corners").note(
            "kept its square corners, as many features are only one or two pixels wide"
        )
    else:
        notes.add("fine_pixels").warning(
            "many features are only one or two pixels wide, and the grid is too coarse to keep them",
            "Raise grid.points, or remove them if they are noise",
        )
    return True


def _distance(
    values: NDArray[Any], marker: Marker, origin: Array, pitch: Array, literal: bool, space: Space
) -> PlaneFunction:
    def blurred(times: int) -> PlaneFunction:
        widths = times * np.maximum(BLUR_SPACINGS * (space.spacing / pitch), 0 if literal else BLUR_VOXELS)
        weights = [
            _gaussian(count, origin[axis], pitch[axis], widths[axis], space, axis)
            for axis, count in enumerate(values.shape)
        ]
        return resampled(lambda planes: marker(values[planes]), weights)

    # A blur shrinks a curved body. In this difference of two, the shrinking cancels.
    narrow, wide = blurred(1), blurred(2)
    cut = cut_level(lambda planes: 2 * narrow(planes) - wide(planes) - 0.5, space)
    return signed_distance(cut, space, space.coating)


def _gaussian(count: int, origin: float, pitch: float, width: float, space: Space, axis: int) -> Weights:
    """Each voxel's share in each node. `width` is in voxels."""
    from scipy.special import ndtr

    nodes, step = space.points[axis], space.spacing[axis] / pitch
    reach = math.ceil(4.5 * width)
    places = step * np.arange(nodes) - origin / pitch
    period = nodes * step
    images = [0.0]
    if space.periodic[axis]:
        first, stop = (-reach - places[-1]) / period, (count + reach - places[0]) / period
        images = [period * turn for turn in range(math.floor(first), math.ceil(stop))]

    parts = []
    for image in images:
        centres = (places + image)[:, None]
        columns = np.rint(centres).astype(int) + np.arange(-reach, reach + 1)
        shares = ndtr((columns + 0.5 - centres) / width) - ndtr((columns - 0.5 - centres) / width)
        # Data that reach a mirror wall go on through it. Elsewhere, the outside is empty.
        if space.periodic[axis] or places[0] < -0.501:
            shares[columns < 0] = 0
        if space.periodic[axis] or places[-1] > count + 0.001:
            shares[columns >= count] = 0
        parts.append(sparse_weights(shares, columns.clip(0, count - 1), count))
    return sum(parts[1:], parts[0])
