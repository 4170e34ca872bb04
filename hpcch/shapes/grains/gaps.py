"""Pixels with no grain: telling them from a grain with the label 0, and filling them."""

import numpy as np
from numpy.typing import NDArray

from hpcch.readers.label_map import Labels

# In pixels: so far beyond a periodic wall a gap looks for its nearest grain.
_WRAP = 16
# In pixels: the mean chord of a line that is two pixels wide.
_THIN = 4.0
# In cubes of its mean chord: a compact grain holds one or two, and lines or many specks far more.
_MOST_COMPACT = 5.0


def mean_chord(labels: Labels, where: NDArray[np.bool_]) -> float:
    """The mean length of the runs of one label along the axes, among these pixels."""
    runs = 0
    for axis in range(labels.ndim):
        rows, chosen = np.moveaxis(labels, axis, 0), np.moveaxis(where, axis, 0)
        runs += int(np.count_nonzero(chosen[0]) + np.count_nonzero(chosen[1:] & (rows[1:] != rows[:-1])))
    return labels.ndim * np.count_nonzero(where) / max(runs, 1)


def zeros_are_gaps(labels: Labels) -> bool:
    """Whether they look like lines or specks, beside the other grains. They also do if there are none."""
    zeros = labels == 0
    own, others = mean_chord(labels, zeros), mean_chord(labels, labels > 0)
    scattered = own <= _THIN or np.count_nonzero(zeros) > _MOST_COMPACT * own**labels.ndim
    return not others or bool(own < others / 2 and scattered)


def filled(labels: Labels, pitch: NDArray[np.float64], wraps: list[bool]) -> Labels:
    """Each pixel whose label is not above 0 takes that of the nearest one which is."""
    from scipy.ndimage import distance_transform_edt

    if labels.min() > 0:
        return labels
    pads = [min(_WRAP, count) * each for count, each in zip(labels.shape, wraps, strict=True)]
    padded = np.pad(labels, [(pad, pad) for pad in pads], "wrap")
    nearest = distance_transform_edt(padded <= 0, pitch, return_distances=False, return_indices=True)
    inner = (slice(pad, pad + count) for pad, count in zip(pads, labels.shape, strict=True))
    return np.asarray(padded[tuple(nearest[:, *inner])])
