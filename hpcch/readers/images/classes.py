"""Which pixels of a micrograph are film.

The usual thresholds look at the histogram alone, and fail if one class is rare or the film has bright rims.
Here the first guess is the grey level whose contours are steepest, which holds at any coverage.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.morphology import disk, opening

from hpcch.readers.arrays import Flags
from hpcch.readers.images.banner import Greys
from hpcch.readers.images.rims import with_rims
from hpcch.readers.images.shading import levelling, rough_shading

# The widths of smoothing to try, in pixels, and how much steeper than the noise the edges must be to stop.
_SMOOTHINGS, _STEEP_ENOUGH = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6), 6.0
# A class with less of the picture may be dust.
_LEAST_SHARE = 0.004
_LEVELS, _ROUNDS, _MOST_SAMPLES = 128, 2, 2**20
#: A class is distinct if its median lies so many of its standard deviations from the threshold.
LEAST_MARGIN = 2.0
_CLEAR_MARGIN = 2 * LEAST_MARGIN
# Each piece must somewhere go this share of the way from the threshold to the grey of its class.
_SURE = 0.45


@dataclass(frozen=True)
class Classes:
    film: Flags
    #: The threshold and the two classes' greys, in the picture without its shading.
    threshold: float
    greys: tuple[float, float]
    #: The lesser of the classes' distances from the threshold, each in its own standard deviations.
    margin: float
    #: The range of the shading that was removed, in grey levels.
    shading: float
    #: In pixels: the width of the smoothing, and how far the true edges may lie from those of `film`.
    smoothing: float
    edge_doubt: float
    #: Whether the light parts are mere lines, as the rims of a film are that is as grey as its substrate.
    only_lines: bool

    @property
    def coverage_doubt(self) -> float:
        """What the doubt about the edges comes to, as a share of the picture."""
        return self.edge_doubt * _perimeter(self.film) / self.film.size


class _Split(NamedTuple):
    smoothing: float
    #: The smoothed picture times this gain, plus this offset, is `level`, which has no shading.
    gain: Greys | np.float32
    offset: Greys | np.float32
    level: Greys
    threshold: float
    greys: tuple[float, float]
    margin: float


def _split(grey: Greys, flatten: bool) -> _Split:
    shading = rough_shading(ndimage.gaussian_filter(grey, 2)) if flatten else np.float32(0)
    smoothing, chosen = _smoothing_and_level(grey - shading)
    smooth = ndimage.gaussian_filter(grey, smoothing)
    gain: Greys | np.float32 = np.float32(1)
    level, offset = smooth - shading, -shading
    steepness = np.hypot(*np.gradient(level))
    for _ in range(_ROUNDS):
        dark, light = _cores(level > chosen, steepness)
        if flatten:
            gain, offset = levelling(smooth, dark, light)
            level = gain * smooth + offset
        low, high = (float(np.median(level[core])) for core in (dark, light))
        # Rims make a film seem lighter than its inside is.
        chosen = float(f"{(low + np.percentile(level[light], 30)) / 2:.4g}")
    return _Split(smoothing, gain, offset, level, chosen, (low, high), _margin(level, chosen, steepness))


def _split_beneath_rims(grey: Greys, flatten: bool) -> _Split:
    """Rims may stand out more than the film does. If they may have misled it, it is tried without them."""
    first = _split(grey, flatten)
    light = _without_specks(first.level > first.threshold, first.smoothing)
    blur = _edge_width(first.level, light, first.greys[1] - first.greys[0])
    if first.margin >= _CLEAR_MARGIN and not _are_lines(light, blur):
        return first
    reach = math.ceil(4 * blur)
    opened = opening(ndimage.gaussian_filter(grey, 1), disk(reach, decomposition="crosses"))
    second = _split(opened, flatten)
    # The light parts were rims only if they run along the edges that are left.
    beneath = second.level > second.threshold
    along = ndimage.maximum_filter(beneath, 2 * reach + 1) != ndimage.minimum_filter(beneath, 2 * reach + 1)
    return second if second.margin >= _CLEAR_MARGIN and along[light].sum() > 0.5 * light.sum() else first


def classify(grey: Greys, dark_film: bool, threshold: float | None, flatten: bool) -> Classes:
    """A `threshold` that is given is followed to the letter; else the edges move to half their own height."""
    smoothing, gain, offset, level, chosen, (low, high), margin = _split_beneath_rims(grey, flatten)
    smooth = ndimage.gaussian_filter(grey, smoothing)
    if threshold is not None:
        # Without two classes, what was fitted as shading may be the picture itself.
        level = smooth if margin < LEAST_MARGIN else gain * smooth + offset
    used = chosen if threshold is None else threshold
    is_light = _without_specks(level > used, smoothing)
    if threshold is None:
        is_light = _without_faint_pieces(level, is_light, used, low, high)
    blur = _edge_width(level, is_light, high - low)
    if threshold is None:
        # Along a known edge less smoothing will do, and it moves the edge less.
        sharper = gain * ndimage.gaussian_filter(grey, max(smoothing / 2, _SMOOTHINGS[0])) + offset
        is_light = _at_half_height(sharper, is_light, blur, smoothing)
        if dark_film:
            is_light = ~with_rims(sharper, ~is_light, blur)
    # The microscope's blur, without that which was added here.
    own_blur = math.sqrt(max(blur**2 - smoothing**2, 0))
    # A bright rim hides the edge of a dark film, so that is less sure.
    return Classes(
        film=is_light != dark_film,
        threshold=used,
        greys=(low, high),
        margin=margin,
        shading=0.0 if level is smooth else float(np.ptp((gain - 1) * smooth + offset)),
        smoothing=smoothing,
        edge_doubt=math.hypot(0.3, (0.7 if dark_film else 0.5) * own_blur, 0.25 * smoothing),
        only_lines=_are_lines(is_light, blur),
    )


def _perimeter(where: Flags) -> float:
    """A line at a random angle crosses 4/π sides of pixels for each of its length."""
    return math.pi / 4 * sum(int(np.count_nonzero(np.diff(where, axis=axis))) for axis in (0, 1))


def _are_lines(light: Flags, blur: float) -> bool:
    """Whether the pieces are hardly wider than the blur, and many times longer."""
    length, pieces = _perimeter(light) / 2, ndimage.label(light)[1]
    width = np.count_nonzero(light) / max(length, 1)
    return bool(width < 5 * blur and length > 8 * width * pieces)


def _smoothing_and_level(grey: Greys) -> tuple[float, float]:
    """The least smoothing that leaves the edges far steeper than the noise, and their grey level."""
    tried = []
    for width in _SMOOTHINGS:
        level, clarity = _steepest_level(ndimage.gaussian_filter(grey, width))
        tried.append((clarity, width, level))
        if clarity >= _STEEP_ENOUGH or 16 * width > min(grey.shape):
            break
    best = max(tried)[0]
    return next(
        (width, level) for clarity, width, level in tried if clarity >= min(0.85 * best, _STEEP_ENOUGH)
    )


def _steepest_level(smooth: Greys) -> tuple[float, float]:
    """The level with the greatest mean step across its contours, and that step over the noise's."""
    skip = -(-smooth.size // _MOST_SAMPLES)
    lines = [each[::skip] for each in (smooth, smooth.T)]
    ends = np.concatenate([[each[:, :-1].ravel(), each[:, 1:].ravel()] for each in lines], axis=1)
    lower, steps = ends.min(axis=0), np.abs(ends[0] - ends[1])
    least, most = np.quantile(lower, (_LEAST_SHARE, 1 - _LEAST_SHARE))
    levels = np.linspace(least, most, _LEVELS + 2)[1:-1]
    enter, leave = np.searchsorted(levels, lower), np.searchsorted(levels, lower + steps)
    counts, sums = (
        np.cumsum(np.bincount(enter, each, _LEVELS + 1) - np.bincount(leave, each, _LEVELS + 1))[:-1]
        for each in (None, steps)
    )
    # The few steep pixels round a speck or a letter must not outweigh a long edge.
    means = sums / (counts + 0.5 * math.sqrt(len(steps)))
    # The lowest quarter of normal noise lies within 0.32 of its standard deviation. Clipped pixels have none.
    moving = steps[steps > 1e-5 * steps.max()]
    noise = float(np.percentile(moving, 25)) / 0.32 if len(moving) else 1.0
    return float(levels[means.argmax()]), float(means.max()) / noise


def _cores(light: Flags, steepness: Greys) -> tuple[Flags, Flags]:
    """The flatter half of the dark pixels and of the light ones, which leaves out the slopes of the edges."""
    dark, light = (where if where.any() else ~where for where in (~light, light))
    return dark & (steepness <= np.median(steepness[dark])), light & (
        steepness <= np.median(steepness[light])
    )


def _margin(level: Greys, threshold: float, steepness: Greys) -> float:
    """The spread is that of the larger class, on the side that faces the threshold."""
    gaps = sorted((np.abs(level[core] - threshold) for core in _cores(level > threshold, steepness)), key=len)
    near, middle = np.percentile(gaps[1], (16, 50))
    if not 0 < np.mean(level > threshold) < 1:
        return 0.0
    return float(min(middle, np.median(gaps[0])) / max(middle - near, 0.01 * middle, 1e-30))


def _without_faint_pieces(level: Greys, light: Flags, threshold: float, low: float, high: float) -> Flags:
    """A dark grain may cross the threshold, but it does not come near the grey of a hole."""
    for kind, sure in (
        (False, level < threshold - _SURE * (threshold - low)),
        (True, level > threshold + _SURE * (high - threshold)),
    ):
        light = ndimage.binary_propagation(sure & (light == kind), mask=light == kind) == kind
    return light


def _without_specks(light: Flags, smoothing: float) -> Flags:
    """A piece that is no larger than the smoothing is noise."""
    for kind in (True, False):
        labels = ndimage.label(light == kind)[0]
        small = np.bincount(labels.ravel()) < math.pi * (1.5 * smoothing) ** 2
        light = np.where(small[labels] & (labels > 0), not kind, light)
    return light


def _edge_width(level: Greys, light: Flags, contrast: float) -> float:
    """The standard deviation of the blur, in pixels, from the edges' height and their greatest slope."""
    edge = light & ~ndimage.minimum_filter(light, 3)
    if not edge.any():
        return 1.0
    slope = np.median(ndimage.maximum_filter(np.hypot(*np.gradient(level)), 3)[edge])
    reach = 2 * math.ceil(min(contrast / slope, 20) if slope else 1) + 1
    height = np.median((ndimage.maximum_filter(level, reach) - ndimage.minimum_filter(level, reach))[edge])
    return float(np.clip(height / (math.sqrt(2 * math.pi) * slope + 1e-30), 0.5, 10))


def _at_half_height(level: Greys, light: Flags, blur: float, smoothing: float) -> Flags:
    """A bright rim spreads over the substrate and a dark grain recedes, so each edge gets its own level."""
    window, steps = 2 * math.ceil(2 * blur) + 1, math.ceil(blur)
    above = 2 * level > ndimage.maximum_filter(level, window) + ndimage.minimum_filter(level, window)
    light = ndimage.binary_dilation(light, iterations=steps, mask=above)
    light = ~ndimage.binary_dilation(~light, iterations=steps, mask=~above)
    return _without_specks(light, smoothing)
