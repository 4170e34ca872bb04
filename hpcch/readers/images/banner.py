"""The banner that a microscope draws beside its image, and a scale bar that is drawn over it.

A banner is drawn, so it has no noise, and it begins at a ruled line. Arrays are indexed (row, column).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Greys = NDArray[np.float32]

# A banner takes at most this share of a side, and the rest has at least so many pixels.
_DEEPEST, _LEAST_PIXELS = 0.35, 16
_MOST_SAMPLES = 1024
# JPEG mixes a banner with the image within blocks of this side.
_JPEG_BLOCK = 8
# Of the picture's width: a shorter line may be a letter or a glint.
_LEAST_BAR = 0.04


def without_banners(grey: Greys) -> tuple[slice, slice]:
    """The rows and columns that show the sample. Blank margins go too."""
    top, bottom = _depth(grey), len(grey) - _depth(grey[::-1])
    columns = grey[top:bottom].T
    return slice(top, bottom), slice(_depth(columns), len(columns) - _depth(columns[::-1]))


def _depth(grey: Greys) -> int:
    """How many of the first rows are a banner."""
    if min(grey.shape) < 2 * _LEAST_PIXELS:
        return 0
    grey = grey[:, :: -(-grey.shape[1] // _MOST_SAMPLES)]
    deepest, span = int(_DEEPEST * len(grey)), float(np.ptp(grey))
    middle = grey[deepest:-deepest]
    roughness = _roughness(middle).mean()
    low, high = np.percentile(ndimage.uniform_filter(middle, 3), (0.5, 99.5))
    for depth in range(deepest, 0, -1):
        level = np.median(grey[depth - 1])
        gaps = np.abs(grey[depth - 1 : depth + 2] - level)
        ruled, (next_row, beyond) = np.percentile(gaps[0], 90), np.median(gaps[1:], axis=1)
        is_ruled = ruled <= 0.2 * beyond and beyond > span / 255
        if not is_ruled and gaps[0].mean() >= 0.4 * gaps[2].mean():
            continue
        strip = grey[:depth]
        ground = float(np.median(strip))
        has_ink = 0.002 < np.mean(np.abs(strip[: max(depth - 3, 1)] - ground) > 0.3 * span) < 0.4
        if not is_ruled:
            # A grey like the image's own, or JPEG's noise, hides the line. Then only a plain ground tells.
            inside, outside = (
                np.mean(np.abs(each - ground) <= span / 64, axis=1) for each in (strip, middle)
            )
            is_smooth = _roughness(strip[-1:])[0] < 0.15 * roughness and np.median(gaps[0]) <= 0.3 * beyond
            is_plain = inside.mean() > 0.4 and np.percentile(inside, 15) > 0.15 and outside.mean() < 0.2
            if has_ink and is_smooth and is_plain:
                blurred = np.abs(grey[depth - 1 : depth + _JPEG_BLOCK] - ground).mean(axis=1)
                return _to_its_end(grey, depth + int(np.diff(blurred).argmax()), ground, deepest)
            continue
        is_quiet = np.median(_roughness(strip)) < 0.3 * roughness
        is_foreign = not low - 0.05 * span < ground < high + 0.05 * span
        # The edge of a film may be as straight, but the microscope blurs it.
        inner = np.median(np.abs(grey[depth + 3] - level))
        is_sharp = next_row > 0.75 * inner
        is_blank = is_quiet and np.ptp(strip[:-_JPEG_BLOCK] if depth > 2 * _JPEG_BLOCK else strip) == 0
        if (has_ink and (is_quiet or (is_foreign and is_sharp))) or (is_blank and is_foreign and is_sharp):
            # In a picture that was resized, one row is a mixture.
            return _to_its_end(grey, depth + int(not is_sharp), ground, deepest)
    return 0


def _to_its_end(grey: Greys, depth: int, ground: float, deepest: int) -> int:
    """A line within a banner may be clearer than its edge. Its ground then goes on, and ends in a step."""
    gaps = np.abs(np.median(grey[depth : deepest + 3], axis=1) - ground) / np.ptp(grey)
    step = next((row for row in range(len(gaps) - 2) if gaps[row : row + 3].min() > 1 / 16), 0)
    return depth + step if step and np.median(gaps[:step]) < 1 / 128 and gaps[step - 1] < 1 / 32 else depth


def _roughness(rows: Greys) -> Greys:
    """For each row, the difference between near pixels that neither letters nor edges decide."""
    return np.asarray(np.percentile(np.abs(rows[:, 2:] - rows[:, :-2]), 40, axis=1))


def scale_bar_row(grey: Greys) -> int | None:
    """The row of a long, thin and exactly level line of the lightest or the darkest grey, if there is one."""
    span, least = float(np.ptp(grey)), max(_LEAST_PIXELS, _LEAST_BAR * grey.shape[1])
    for extreme in (grey.max(), grey.min()):
        lines = ndimage.minimum_filter1d(np.abs(grey - extreme) <= 0.02 * span, int(least), mode="constant")
        for rows, columns in ndimage.find_objects(ndimage.label(lines)[0]):
            if rows.start > 0 and rows.stop < len(grey) and rows.stop - rows.start < least / 2:
                beside = grey[[rows.start - 1, rows.stop], columns]
                if np.median(np.abs(beside - extreme), axis=1).min() > 0.25 * span:
                    return int(rows.start)
    return None
