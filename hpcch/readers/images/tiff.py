"""Height maps, stacks and masks from TIFF files, with the pixel size of ImageJ or OME.

Axes go by tifffile's letters: Y and X, Z, C for channels, S for a pixel's samples, T for frames.
"""

import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import HeightMap, Mask, Voxels
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.arrays import KeyNeeded, Raster, require_few_pixels, upright
from hpcch.readers.channels import Channel, choose_channel, warn_of_signal
from hpcch.readers.images import tiff_values
from hpcch.readers.images.microscopes import Recorded, from_tags
from hpcch.readers.images.tiff_values import PALETTE, WHITE_IS_ZERO, Conversion, calibration, grey_levels
from hpcch.readers.lengths import length_unit, sides
from hpcch.readers.notes import Notes

MOST_STACK_BYTES = 2**31
_TAKE_STORED = 'Give values = "stored" to take the bare numbers'
# Older releases of tifffile only warn of these.
_BROKEN = re.compile("invalid (page|value) offset|corrupted")
# An instrument may well record this many channels. More, with no names or colours, are mislabelled slices.
_MOST_CHANNELS = 7
_GREY_OR_PALETTE = (0, 1, 3)
_JPEG = (6, 7)


def is_tiff(path: Path) -> bool:
    require_file(path)
    return arrays.first_bytes(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_tiff_scan(shape: HeightMap, notes: Notes) -> Raster:
    """The images of a file that has several are its channels."""
    path = shape.file
    with _opened(path) as tiff:
        index, images = 0, [Channel(number, series.name) for number, series in enumerate(tiff.series)]
        # Channels within one image are refused later, whichever of them the case names.
        if len(images) > 1 or (shape.channel is not None and "C" not in tiff.series[0].axes):
            index = choose_channel(shape, images, notes).index
        warn_of_signal(shape, images[index], notes)
        stored, axes = _stored(path, tiff, index, by_page=False)
        if "C" in axes:
            raise InputError(
                f"{path} has several channels within one image; save the one that you need alone"
            )
        if axes:
            return Raster(upright(stored))  # The caller refuses a stack.
        require_few_pixels(path, stored.shape)
        conversion = _conversion(shape, tiff.series[index].keyframe, stored, notes)
        values, unit = _heights(shape, stored, conversion)
        return Raster(upright(values), _pitch(tiff, index, axes)[0], unit=unit)


def read_tiff_voxels(shape: Voxels, dimension: int, notes: Notes) -> Raster:
    """One grey image, or a stack whose first page is the lowest."""
    path = shape.file
    with _opened(path) as tiff:
        count = len(tiff.series)
        # A stack that was written page by page has one series for each page.
        one_page_each = count > 1 and all(one.shape == tiff.pages[0].shape for one in tiff.series)
        by_page = one_page_each and dimension == 3
        if count > 1 and not by_page:
            notes.add("first_image", count=count).note(
                f"read the first of its {count} images", "To take another, save that one alone"
            )
        stored, axes = _stored(path, tiff, 0, by_page)
        page, bands = tiff.series[0].keyframe, [0]
        if "C" in axes:
            axis = axes.index("C")
            taken = _channel_to_take(shape, tiff, stored.shape[axis], axes == "C" and dimension == 3)
            if page.samplesperpixel > 1:
                bands = [*range(stored.shape[axis])] if taken is None else [taken]
            if taken is not None:
                stored, axes = np.moveaxis(stored, axis, 0)[taken], axes.replace("C", "", 1)
        elif isinstance(shape.channel, int) and shape.channel > 0:
            raise KeyNeeded(f"{path} has only one channel; remove channel")
        if len(axes) > 1:
            raise InputError(
                f"{path} holds several stacks, {sides(stored.shape[:-2])} images in all, such as one for "
                "each time. Save the one that you need alone"
            )
        if dimension == 3 and axes in ("C", "T"):
            label = "channels" if axes == "C" else "frames"
            notes.add("taken_for_slices").note(
                f"took its {len(stored)} {label} for slices", "If they are not, save the stack alone"
            )
        _require_one_calibration(shape, tiff, by_page, bands)
        conversion = _conversion(shape, page, stored, notes, bands[0])
        return Raster(upright(stored), *_pitch(tiff, 0, axes), convert=conversion)


def read_tiff_drawing(shape: Mask, notes: Notes) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A picture's brightness, and where it is opaque."""
    path = shape.file
    with _opened(path) as tiff:
        series, page = tiff.series[0], tiff.series[0].keyframe
        alike = sum(math.prod(one.shape) for one in tiff.series if one.keyframe.shape == page.shape)
        if alike > math.prod(page.shape):
            raise InputError(f"{path} holds several pictures. Save the one that you need alone")
        conversion = Conversion() if shape.values == "stored" else calibration(path, page)
        is_picture = page.dtype in ("?", "u1") or (page.dtype == "u2" and page.photometric != WHITE_IS_ZERO)
        is_plain = shape.values != "stored" and not conversion.function and conversion.no_data is None
        if page.samplesperpixel > 1 or (is_plain and is_picture):
            return arrays.read_drawing(path)
        require_few_pixels(path, series.shape)
        stored = _stored(path, tiff, 0, by_page=False)[0]
        shown = stored if shape.values == "stored" else grey_levels(path, page, stored)(stored)
        values = conversion(stored)
        known = np.isfinite(values)
        if conversion.function and known.any():
            lightest, darkest = shown[known].argmax(), shown[known].argmin()
            if values[known][lightest] < values[known][darkest] and shape.values is None:
                raise _which_values(path, f"{conversion.name}, by which its light parts have the low values")
            notes.add("values_converted").note(f"converted its values by {conversion.name}", _TAKE_STORED)
        return upright(values if conversion.function else shown), upright(known)


def read_tiff_scales(path: Path) -> list[Recorded]:
    """What the file says of its pixels. A calibration that someone made later comes first."""
    with _opened(path) as tiff:
        pitch = _pitch(tiff, 0, "")[0] or ()
        later = [Recorded("its calibration", (pitch[0], pitch[1]))] if len(pitch) == 2 else []
        return [*later, *from_tags(tiff)]


def read_tiff_labels(path: Path) -> NDArray[Any] | None:
    """The bare numbers of one image or of a stack. None for a picture with colours or opacity."""
    with _opened(path) as tiff:
        series, page = tiff.series[0], tiff.series[0].keyframe
        if page.compression in _JPEG:
            raise arrays.lossy(path)
        by_page = len(tiff.series) > 1 and all(one.shape == page.shape for one in tiff.series)
        if series.axes == "YXS" and page.dtype == "u1" and not by_page:
            return None
        return upright(_stored(path, tiff, 0, by_page)[0])


def _which_values(path: Path, what: str) -> InputError:
    return KeyNeeded(
        f'{path} has {what}. Give values = "stored" to take its bare numbers, or values = "converted" to '
        "apply that"
    )


def _conversion(
    shape: HeightMap | Voxels, page: Any, stored: NDArray[Any], notes: Notes, band: int = 0
) -> Conversion:
    if shape.values == "stored":
        return Conversion()
    conversion = calibration(shape.file, page, band)
    # ImageJ's shades only colour the screen, tifffile marks all true-or-false data so, and labels are stored.
    is_label = isinstance(shape, Voxels) and shape.label is not None
    means_numbers = page.is_imagej or (stored.dtype == bool and "tifffile" in page.software) or is_label
    if not conversion.function and (shape.values or not means_numbers):
        shades = grey_levels(shape.file, page, stored)
        conversion = replace(shades, unit=conversion.unit, no_data=conversion.no_data)
    if conversion.disputed and shape.values is None:
        raise _which_values(shape.file, f"{conversion.name}, which some programs apply and others do not")
    if conversion.function:
        notes.add("values_converted").note(f"converted its values by {conversion.name}", _TAKE_STORED)
    return conversion


def _heights(
    shape: HeightMap, stored: NDArray[Any], conversion: Conversion
) -> tuple[NDArray[Any], str | None]:
    """The values and their unit. The case may have meant `missing` and `scale` for the stored numbers."""
    values = conversion(stored)
    if not conversion.function:
        return values, conversion.unit
    if shape.missing is not None and not np.isclose(values, shape.missing, rtol=1e-7, atol=0).any():
        values[stored == shape.missing] = np.nan
    stated = length_unit(conversion.unit or "")
    if shape.values or not shape.scale or abs(shape.scale) == 1 or (conversion.gain == 1 and not stated):
        return values, conversion.unit
    for unit in [shape.unit] if shape.unit else [stated, "nm", "um"]:
        factor = METRES[stated] / METRES[unit] if stated and unit else 1
        if math.isclose(factor * (conversion.gain or 0), shape.scale, rel_tol=1e-3):
            # The case only repeats the file's height of one count.
            return values * factor / shape.scale, unit if stated else conversion.unit
    what = f"{conversion.name}, and the case a scale, which may replace or multiply it"
    raise _which_values(shape.file, what)


def _require_one_calibration(shape: Voxels, tiff: Any, by_page: bool, bands: list[int]) -> None:
    """A stack that was put together from single images may have kept the calibration of each."""
    first = tiff.series[0].keyframe
    if shape.values == "stored":
        return
    pages = [page.aspage() for page in (tiff.pages if by_page else tiff.series[0].pages) if page is not None]
    probe = np.array([1, 100])
    found = {
        calibration(shape.file, page, band)(probe).astype(float).tobytes()
        for page in pages
        # A stack may be described on its first page alone.
        if page is pages[0] or page.is_imagej or tiff_values.GDAL_METADATA in page.tags
        for band in bands
    }
    palettes = {page.colormap.tobytes() for page in pages if page.photometric == PALETTE}
    if len(found) > 1 or (len(palettes) > 1 and not first.is_imagej):
        raise KeyNeeded(
            f"{shape.file} has another calibration or palette for each slice. Save it with one for all, or "
            'give values = "stored" to take its bare numbers'
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile logs a broken chain of pages, and goes on with those that it found. Here that is an error."""
    import tifffile

    require_file(path)
    logger, log = logging.getLogger("tifffile"), BufferingHandler(sys.maxsize)
    logger.addHandler(log)
    propagates, logger.propagate = logger.propagate, False
    try:
        with arrays.reading(path, "a TIFF file"):
            # Reading switches logging off, and afterwards back to what it was.
            logging.disable(logging.NOTSET)
            with tifffile.TiffFile(path) as tiff:
                if not tiff.series:
                    raise ValueError("it holds no image")
                yield tiff
    finally:
        logger.propagate = propagates
        logger.removeHandler(log)
        # What is left of a damaged file may look like anything, so this overrules any other error.
        for record in log.buffer:
            if record.levelno >= logging.ERROR or _BROKEN.search(record.getMessage()):
                raise arrays.damaged(path, "a TIFF file", record.getMessage()) from None


def _pitch(tiff: Any, index: int, axes: str) -> tuple[tuple[float, ...] | None, str | None]:
    """A pixel's sides in metres, and what was assumed to get them. `axes` are those before Y and X."""
    # A plain resolution tag is a printer's, and is not trusted.
    given = _ome_sides(tiff, index) if tiff.is_ome else _imagej_sides(tiff)
    assumption = None
    if tiff.is_imagej and not tiff.is_ome and given[2][0] is None and axes not in ("C", "T"):
        given[2] = (1, given[2][1])
        unit = length_unit(given[2][1])
        assumption = f"took its slices to be 1 {unit} apart, as ImageJ omits a spacing of 1"
    pitch = []
    for length, name in given[: 2 + len(axes)]:
        if length is None or (known := length_unit(name)) is None or not 0 < abs(float(length)) < math.inf:
            break
        pitch.append(abs(float(length)) * METRES[known])
    return tuple(pitch) or None, assumption if len(pitch) == 3 else None


def _stored(path: Path, tiff: Any, index: int, by_page: bool) -> tuple[NDArray[Any], str]:
    """The file's own numbers, and the letters of their axes before Y and X."""
    import tifffile

    series = tiff.series[index]
    page = series.keyframe
    shape = (len(tiff.series), *page.shape) if by_page else series.shape
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        arrays.optional_library("imagecodecs", path)
    if series.dataoffset is not None and series.transform is None and not by_page:
        values: NDArray[Any] = tifffile.memmap(path, series=index, mode="r")
    elif math.prod(shape) * series.dtype.itemsize > MOST_STACK_BYTES:
        raise InputError(
            f"{path} unpacks to {sides(shape)} values, more than the limit of 2 GiB. Bin it, or save it as "
            ".npy or as an uncompressed TIFF"
        )
    else:
        values = tiff.asarray(key=slice(None)) if by_page else series.asarray()
    if page.tags.valueof("Orientation", 1) != 1:
        raise InputError(f"{path} is stored rotated or flipped; save it again with its first row at the top")
    axes = "I" + page.axes if by_page else series.axes
    return _grey_images(path, arrays.real_numbers(path, values).reshape(shape), axes, page)


def _grey_images(path: Path, values: NDArray[Any], axes: str, page: Any) -> tuple[NDArray[Any], str]:
    """The values with Y and X last, and the axes before those. Colour is refused, and opacity dropped."""
    if "S" in axes:
        samples = np.moveaxis(values, axes.index("S"), -1)
        is_colour = page.photometric not in _GREY_OR_PALETTE
        has_opacity = samples.shape[-1] == 2 and any(page.extrasamples)
        differ = is_colour and any(np.any(part[..., :2] != part[..., 1:3]) for part in samples)
        # tifffile saves a bare stack of three or four slices as planes of colour.
        if differ and not (axes == "SYX" and page.is_shaped):
            raise arrays.coloured(path)
        if has_opacity or (is_colour and not differ):
            values, axes = samples[..., 0], axes.replace("S", "")
    if "Y" in axes and "X" in axes:
        values = np.moveaxis(values, [axes.index("Y"), axes.index("X")], [-2, -1])
        axes = axes.replace("Y", "").replace("X", "") + "YX"
    others = [(axis, count) for axis, count in zip(axes[:-2], values.shape, strict=False) if count > 1]
    shape = [count for _, count in others] + list(values.shape[-2:])
    return values.reshape(shape), "".join(axis for axis, _ in others).replace("S", "C")


def _channel_to_take(shape: Voxels, tiff: Any, count: int, may_be_slices: bool) -> int | None:
    """None if the channels are slices."""
    if isinstance(shape.channel, int) and shape.channel < count:
        return shape.channel
    mislabelled = shape.channel is None and count > _MOST_CHANNELS and not _describes_channels(tiff)
    if may_be_slices and (shape.channel == "slices" or mislabelled):
        return None
    raise KeyNeeded(
        f"{shape.file} has several channels within one image. Choose one with channel = 0 to {count - 1}"
        + ', or give channel = "slices" if they are the slices of a stack' * may_be_slices
    )


def _describes_channels(tiff: Any) -> bool:
    """Whether they are given colours or names, as slices would not be."""
    if not tiff.is_ome:
        return tiff_values.imagej_entries(tiff.pages.first).get("mode") in ("composite", "color")
    channels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")[0].findall(".//{*}Channel")
    return any({"Name", "Fluor", "EmissionWavelength"} & set(channel.attrib) for channel in channels)


def _ome_sides(tiff: Any, index: int) -> list[tuple[Any, str]]:
    """The length and the unit of a pixel's sides. Each image of the file has its own."""
    images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
    if len(images) != len(tiff.series):
        # Some are described here but stored elsewhere, so only the name can tell which this is.
        images, index = [image for image in images if image.get("Name", "") == tiff.series[index].name], 0
        if len(images) != 1:
            return []
    pixels = images[index].findall("{*}Pixels")[0]
    keys = ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ")
    return [(pixels.get(key), pixels.get(f"{key}Unit", "um")) for key in keys]


def _imagej_sides(tiff: Any) -> list[tuple[Any, str]]:
    found = tiff_values.imagej_entries(tiff.pages.first)
    unit = found.get("unit", "")
    lengths = [1 / dots if dots else None for dots in tiff.pages[0].resolution] + [found.get("spacing")]
    units = [unit, found.get("yunit", unit), found.get("zunit", unit)]
    return list(zip(lengths, units, strict=True))
