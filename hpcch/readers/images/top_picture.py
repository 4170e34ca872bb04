"""A picture of a film from above, drawn or taken with a microscope, as the pixels that are film."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import Mask
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers import arrays
from hpcch.readers.arrays import Array, Flags, KeyNeeded, upright
from hpcch.readers.images.banner import Greys, scale_bar_row, without_banners
from hpcch.readers.images.classes import LEAST_MARGIN, Classes, classify
from hpcch.readers.images.microscopes import Recorded, from_side_files
from hpcch.readers.images.tiff import is_tiff, read_tiff_drawing, read_tiff_scales
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes

# A picture with no more greys than this, or fewer pixels along a side, is a drawing.
_FEW_GREYS, _FEWEST_PIXELS = 8, 16
# In pixels: how far from its edges a drawing may be smoothed, or ring as a JPEG.
_FRINGE = 8


@dataclass(frozen=True)
class TopPicture:
    """Arrays are indexed (x, y), with y pointing up."""

    #: The whole picture, and the part of it that was kept.
    brightness: NDArray[Any]
    kept: tuple[slice, slice]
    film: Flags
    #: How the film was told from the substrate. None for a drawing.
    classes: Classes | None
    #: A pixel's sides in the case's unit, from the shape's keys or else from the file.
    pitch: Array | None
    is_calibrated: bool
    is_inverted: bool

    @property
    def edge_doubt(self) -> float:
        """In pixels. A drawing's edges are only rounded to them."""
        return self.classes.edge_doubt if self.classes else 12**-0.5

    @property
    def crop_pixels(self) -> list[list[int]]:
        """As the key gives it."""
        (x, y), rows = self.kept, self.brightness.shape[1]
        return [[x.start, x.stop], [rows - y.stop, rows - y.start]]


def read_top_picture(shape: Mask, unit: str | None, notes: Notes, needs_scale: bool = False) -> TopPicture:
    """A drawing's calibration is used only if it `needs_scale`, since a drawing fills the box."""
    path, tiff = shape.file, is_tiff(shape.file)
    brightness, opaque = read_tiff_drawing(shape, notes) if tiff else arrays.read_drawing(path)
    rows, shown = brightness.T[::-1], opaque.T[::-1]
    kept = _given_crop(shape, rows.shape)
    drawn = _is_drawing(rows[kept], shown[kept])
    recorded = None
    if needs_scale or not drawn:
        recorded = _recorded(
            shape, [*(read_tiff_scales(path) if tiff else ()), *from_side_files(path)], rows, notes
        )
    classes = None
    if drawn:
        film = _drawn_film(shape, rows[kept], shown[kept], notes)
    else:
        grey = np.where(shown, rows, np.median(rows[shown])).astype(np.float32)
        kept = kept if shape.crop_pixels else _found_crop(grey, recorded)
        classes = classify(grey[kept], shape.invert, shape.threshold, shape.shading != "keep")
        film = classes.film & shown[kept]
    if film.all() or not film.any():
        if shape.threshold is not None:
            raise KeyNeeded(
                f"{path} shows no pattern at threshold = {shape.threshold:g}. Give a grey level between "
                f"those of the film and the substrate, on its own scale up to {float(np.nanmax(rows)):g}"
            )
        raise InputError(f"{path} shows no pattern. Draw the film in white and the gaps in black")
    pitch = _given_pitch(shape, film.shape[::-1], brightness.shape, notes)
    calibrated = pitch is None and recorded is not None and unit is not None
    if recorded and unit:
        pitch = _with_recorded(pitch, recorded, unit, notes)
    elif recorded and pitch is None:
        notes.add("scale_unused").warning(
            f"the case has no unit, so the pixel size in {recorded.source} was not used",
            "Set units.length, or give size",
        )
    upward = slice(len(rows) - kept[0].stop, len(rows) - kept[0].start)
    picture = TopPicture(
        brightness, (kept[1], upward), upright(film), classes, pitch, calibrated, shape.invert
    )
    if classes:
        _describe(shape, picture, classes, grey[kept], notes)
    return picture


def _is_drawing(rows: NDArray[Any], shown: Flags) -> bool:
    """Whether it has few greys, or two plain ones with all the others along the edges between them."""
    from scipy.ndimage import maximum_filter, minimum_filter

    greys, counts = np.unique(rows[shown], return_counts=True)
    if min(rows.shape) < _FEWEST_PIXELS or len(greys) <= _FEW_GREYS:
        return True
    low, high = float(greys[0]), float(greys[-1])
    if not shown.all() and high - low <= 0.1 * abs(high):
        return True
    light, stray = rows > (low + high) / 2, shown.copy()
    for half in (greys > (low + high) / 2, greys <= (low + high) / 2):
        usual = float(greys[half][counts[half].argmax()])
        plain = np.abs(rows.astype(np.float32) - usual) <= (high - low) / 250
        if np.count_nonzero(plain & shown) < 0.3 * counts[half].sum():
            return False
        stray &= ~plain
    inner = minimum_filter(light, 2 * _FRINGE + 1) == maximum_filter(light, 2 * _FRINGE + 1)
    return bool(np.count_nonzero(stray & inner) <= 0.005 * counts.sum())


def _drawn_film(shape: Mask, rows: NDArray[Any], opaque: Flags, notes: Notes) -> Flags:
    shown, threshold = rows[opaque], shape.threshold
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 0.0)
    if threshold is None:
        if not (high - low > 0.1 * abs(high) and high - low > (8 if high > 1 and not opaque.all() else 0)):
            return np.asarray(opaque != shape.invert)  # One colour on a transparent ground.
        threshold = (low + high) / 2
    if np.any((low < shown) & (shown < high)):
        side = "below" if shape.invert else "above"
        notes.add("threshold", threshold=threshold).note(
            f"took it for a drawing, with film {side} threshold = {threshold:g}"
        )
    return np.asarray(opaque & ((rows > threshold) != shape.invert))


def _given_crop(shape: Mask, counts: tuple[int, ...]) -> tuple[slice, slice]:
    (left, right), (top, bottom) = shape.crop_pixels or ((0, counts[1]), (0, counts[0]))
    if right > counts[1] or bottom > counts[0]:
        raise KeyNeeded(
            f"{shape.file} has {sides(counts[::-1])} pixels, and crop_pixels reaches beyond them. Give "
            f"[[left, right], [top, bottom]] within [[0, {counts[1]}], [0, {counts[0]}]]"
        )
    return slice(top, bottom), slice(left, right)


def _found_crop(grey: Greys, recorded: Recorded | None) -> tuple[slice, slice]:
    stated = (recorded.rows or len(grey) - (recorded.banner or 0)) if recorded else 0
    if len(grey) / 2 < stated < len(grey):
        return slice(0, int(stated)), slice(0, grey.shape[1])
    return without_banners(grey)


def _recorded(shape: Mask, found: list[Recorded], rows: NDArray[Any], notes: Notes) -> Recorded | None:
    recorded = next((each for each in found if each.is_sound), None)
    if recorded and recorded.columns and recorded.columns != rows.shape[1]:
        if not (shape.size or shape.pixel_size):
            notes.add("scale_unused").warning(
                f"it is {rows.shape[1]} pixels wide, but {recorded.columns:g} according to "
                f"{recorded.source}, so it was cropped or resized, and the pixel size there was not used",
                "Give pixel_size or size, or use the microscope's own file",
            )
        return None
    return recorded


def _given_pitch(shape: Mask, kept: tuple[int, ...], whole: tuple[int, ...], notes: Notes) -> Array | None:
    if not shape.size:
        return np.full(2, shape.pixel_size) if shape.pixel_size else None
    pitch, uncropped = (
        np.resize(np.divide(shape.size, each[: len(shape.size)]), 2) for each in (kept, whole)
    )
    if kept != whole and not math.isclose(*pitch, rel_tol=0.02):
        if math.isclose(*uncropped, rel_tol=0.005):
            notes.add("size_with_banner").note("took size for that of the whole picture, before its crop")
            return np.asarray(uncropped)
        notes.add("stretched_pixels").warning(
            f"size makes the {sides(kept)} pixels that are left after its crop oblong, at {sides(pitch)}",
            "Give the width alone, as size = [width]",
        )
    return np.asarray(pitch)


def _with_recorded(given: Array | None, recorded: Recorded, unit: str, notes: Notes) -> Array:
    stated = np.array(recorded.pitch) / METRES[unit]
    words = f"a pixel measures {sides(stated, unit)}, according to {recorded.source}"
    if given is None:
        notes.add("scale_read", pitch=stated).note(words, "Check that against its scale bar")
    elif not np.allclose(given, stated, rtol=0.01, atol=0):
        notes.add("scale_overruled", pitch=stated).warning(
            f"{words}, but {sides(given, unit)} was given and is used", "Leave it out to use the file's"
        )
    return stated if given is None else given


def _describe(shape: Mask, picture: TopPicture, classes: Classes, grey: Greys, notes: Notes) -> None:
    crop, whole = picture.crop_pixels, picture.film.shape == picture.brightness.shape
    if shape.crop_pixels:
        done = "cropped it as given"
    else:
        done = "found no banner to crop" if whole else "cropped its banner"
    notes.add("banner", crop_pixels=crop).note(f"{done}, so crop_pixels = {crop}")
    if (row := scale_bar_row(grey)) is not None:
        notes.add("scale_bar", row=row + crop[1][0]).warning(
            f"a scale bar or a banner seems to be left at row {row + crop[1][0]}, and counts as part of "
            "the sample",
            "Cut it off with crop_pixels = [[left, right], [top, bottom]]",
        )
    low, high, removed = (float(f"{grey:.3g}") for grey in (*classes.greys, classes.shading))
    side = "darker" if shape.invert else "lighter"
    shading = f"removing shading of {removed:g} levels and " * (removed > 0)
    notes.add("threshold", threshold=classes.threshold).note(
        f"the film is {side} than threshold = {classes.threshold:g}, between greys of {low:g} and "
        f"{high:g}, after {shading}smoothing over {classes.smoothing:g} pixels",
        "" if shape.invert else "If the film is the darker part, give invert = true",
    )
    notes.add("edge_doubt", pixels=classes.edge_doubt).note(
        f"its edges may be off by {classes.edge_doubt:.1f} pixels, and so its coverage by "
        f"{classes.coverage_doubt:.3f}"
    )
    if classes.only_lines or classes.margin < LEAST_MARGIN:
        what = "its light parts are thin lines, which may be only the rims of a film as grey as its substrate"
        if classes.margin < LEAST_MARGIN:
            what = "its greys do not fall into two clear classes"
        notes.add("no_two_classes", margin=classes.margin).warning(
            f"{what}, so the outline may be wrong",
            "Look at the outline in the picture. Give threshold or crop_pixels, or paint the film white and "
            "the rest black in an image editor",
        )
