"""A user's map of labels: checked, placed in the box as a mask is, and rid of its gaps."""

import math
from pathlib import Path

import numpy as np

from hpcch.case.grains import Grains
from hpcch.case.shapes import AXES
from hpcch.errors import InputError
from hpcch.readers.label_map import NO_GRAIN, Labels, read_labels
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.shapes.grains.gaps import Chords, filled
from hpcch.shapes.grains.grain_map import diameters_of
from hpcch.shapes.grains.pixel_map import PixelMap
from hpcch.shapes.space import Array, Space

# Of all pixels: with more that differ from all their neighbours, the numbers are no labels.
_MOST_LONE = 0.02
# In pixels: grains with a shorter mean chord would not survive a blur of a pixel.
_BLOCKY_CHORD = 4.0
# In spacings: a pixel of this size can be a grain by itself.
_LARGE_PIXEL = 6.0


def map_labels(grains: Grains, dimension: int, notes: Notes) -> Labels:
    """With the grid's axes, or for columns without the last."""
    assert grains.file is not None
    if grains.index != -1:
        raise InputError(f"{grains.file} is not a run's folder; remove grains.index")
    labels = read_labels(grains.file, grains.channel, notes)
    if labels.ndim == dimension and labels.shape[-1] == 1:
        labels = labels[..., 0]
    if labels.ndim == 3 and labels.shape[-1] in (3, 4) and np.size(grains.pixel_size or 0) != 3:
        raise InputError(
            f"{grains.file} holds {sides(labels.shape)} values, which look like the colours of a picture. "
            "Save it as a PNG file. If they are layers of labels, give grains.pixel_size as three lengths"
        )
    if labels.ndim not in (dimension - 1, dimension):
        columns, cells = (", ".join(AXES[:count]) for count in (dimension - 1, dimension))
        raise InputError(
            f"{grains.file} holds {sides(labels.shape) or 1} values, but the grid has {dimension} axes. Give "
            f"one label for each pixel, indexed ({columns}) for columns, or ({cells})"
        )
    return labels


def load_map(grains: Grains, space: Space, notes: Notes) -> PixelMap:
    assert grains.file is not None
    path, labels = grains.file, map_labels(grains, space.dimension, notes)
    pitch = _pitch(grains, labels.shape, space, notes)
    chords = Chords(labels)
    _settle_zeros(labels, grains.zero_is_grain, chords, notes)
    if labels.max() <= 0:
        raise InputError(
            f"{path} holds no grain: no pixel has a label above 0. Number the grains from 1, or draw them in "
            "colours other than black"
        )
    box, spacing = np.array(space.size[: labels.ndim]), np.array(space.spacing[: labels.ndim])
    if np.any(pitch < _LARGE_PIXEL * spacing):
        _require_no_noise(path, labels, notes)
    for label in chords.networks()[:1]:
        notes.add("label_is_lines", label=label).warning(
            f"the pixels with the label {label} form thin lines, and are taken for a grain",
            "If they mark the boundaries, make them black or 0",
        )
    labels = _regions_of_tracing(labels, notes)
    if gaps := np.count_nonzero(labels <= 0):
        notes.add("filled_pixels", count=gaps).note(
            f"filled {gaps:,} pixels with no grain ({gaps / labels.size:.1%}) from the nearest grain"
        )
    spans = np.isclose(pitch * labels.shape, box, rtol=1e-3) & space.periodic[: labels.ndim]
    labels = filled(labels, pitch, spans.tolist())
    inside = labels[tuple(slice(math.ceil(count - 1e-6)) for count in box / pitch)]
    for axis in np.flatnonzero(space.periodic[: min(labels.ndim, space.dimension - 1)]):
        if np.mean(inside.take(0, axis) != inside.take(-1, axis)) > 0.5:
            notes.add("boundary_on_wall", axis=AXES[axis]).note(
                f"its two edges in {AXES[axis]} differ, so the periodic wall there is a grain boundary",
                'If it should not be, make that wall "mirror" in grid.boundary',
            )
    diameters = diameters_of(np.unique(inside, return_counts=True)[1] * pitch.prod(), labels.ndim)
    # A map that fills the box moves with its walls, so that a finer grid cuts no grain differently.
    origin = (pitch - spacing) / 2 * (grains.pixel_size is None)
    return PixelMap(space, labels, pitch, origin, diameters, chords.mean < _BLOCKY_CHORD)


def _pitch(grains: Grains, shape: tuple[int, ...], space: Space, notes: Notes) -> Array:
    path, axes = grains.file, len(shape)
    box, points = np.array(space.size[:axes]), space.points[:axes]
    order = f"An array is indexed ({', '.join(AXES[:axes])}), and a picture's width is x"
    if grains.pixel_size is None:
        pitch = box / shape
        if shape != points and shape[::-1] == points and not np.allclose(pitch, pitch[0], rtol=0.02, atol=0):
            raise InputError(
                f"{path} has {sides(shape)} pixels, which is the grid's {sides(points)} in reverse. {order}: "
                "transpose it, or give grains.pixel_size if it is right as it is"
            )
        if shape != points and not np.allclose(pitch[:2], pitch[0], rtol=0.02, atol=0):
            notes.add("stretched_pixels").warning(
                f"stretched its pixels to {space.sides(pitch)} to fill the box",
                f"Give grains.pixel_size to avoid that. {order}",
            )
    elif np.size(grains.pixel_size) not in (1, axes):
        raise InputError(f"{path}: grains.pixel_size needs one length, or one for each of its {axes} axes")
    else:
        pitch = np.resize(np.array(grains.pixel_size, float), axes)
    size = pitch * shape
    covered = f"{sides(shape)} pixels over {space.sides(size)}"
    if np.any(size < np.multiply(space.spacing[:axes], 0.999)) or np.any(pitch > 1.001 * box):
        raise InputError(
            f"{path}: {covered} do not suit a box of {space.sides(box)}; check grains.pixel_size"
        )
    cut = ", of which only the part in the box is used" * bool(np.any(size > box + pitch))
    notes.add("pixels", pixels=shape).note(covered + cut)
    if np.any(size < box - np.maximum(pitch, space.spacing[:axes])):
        notes.add("map_extended").warning(
            f"it is smaller than the box of {space.sides(box)}, so its outer grains go on to the walls",
            "If the film reaches that far, shrink grid.size or check grains.pixel_size",
        )
    return pitch


def _settle_zeros(labels: Labels, zero_is_grain: bool | None, chords: Chords, notes: Notes) -> None:
    """In place, since a run keeps 0 for places outside the film."""
    zeros = labels == 0
    if not (count := np.count_nonzero(zeros)):
        return
    guessed, what = zero_is_grain is None, f"took its {count:,} pixels that are 0 or black for"
    if chords.zeros_are_gaps() if guessed else not zero_is_grain:
        labels[zeros] = NO_GRAIN
        if guessed:
            cure = "Set grains.zero_is_grain = true if they are a grain"
            notes.add("zero_is_gap", count=count).note(f"{what} lines or specks with no grain", cure)
    else:
        labels[zeros] = label = int(labels.max()) + 1
        cure = "Set grains.zero_is_grain = false if they have no grain" * guessed
        notes.add("zero_is_grain", label=label).note(f"{what} a grain, and gave it the label {label}", cure)


def _regions_of_tracing(labels: Labels, notes: Notes) -> Labels:
    """Boundaries may be traced in black on one colour. Each region between them is then a grain."""
    from scipy.ndimage import label

    if labels[labels > 0].min() < labels.max():
        return labels
    regions, count = label(labels > 0, output=np.int32)
    if count == 1:
        return labels
    notes.add("regions_numbered", count=count).note(f"took its {count:,} regions of one colour for grains")
    return np.asarray(regions)


def _require_no_noise(path: Path, labels: Labels, notes: Notes) -> None:
    lone = labels > 0
    for axis in range(labels.ndim):
        rows, marks = np.moveaxis(labels, axis, 0), np.moveaxis(lone, axis, 0)
        differ = rows[1:] != rows[:-1]
        marks[1:] &= differ
        marks[:-1] &= differ
    count, others = np.count_nonzero(lone), len(np.unique(labels[~lone]))
    cure = "Give each grain one flat colour or label, with no smoothing, and make stray pixels black or 0"
    # A few may be true grains.
    if count > max(_MOST_LONE * np.count_nonzero(labels > 0), 10):
        raise InputError(
            f"{path} looks like a photograph or a noisy picture, and not like a map of grains: {count:,} of "
            f"its {labels.size:,} pixels differ from all their neighbours. {cure}"
        )
    if count > max(others, 10):
        message = f"{count:,} pixels differ from all their neighbours, and may start as tiny grains"
        notes.add("lone_pixels", count=count).warning(message, cure)
