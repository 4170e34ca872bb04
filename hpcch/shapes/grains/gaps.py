"""Pixels with no grain: telling them from a grain with the label 0, and filling them."""

import numpy as np
from numpy.typing import NDArray

from hpcch.readers.label_map import Labels

# In pixels: so far beyond a periodic wall a gap looks for its nearest grain.
_WRAP = 16
# In pixels: the mean chord of a line that is two pixels wide.
_THIN = 4.0
# In cubes of its mean chord: a compact grain holds one or two, a long twin tens, and a net of lines more.
_MOST_COMPACT, _LEAST_NETWORK = 5.0, 50.0


class Chords:
    """The runs of equal pixels along the axes, which tell grains from lines and specks."""

    def __init__(self, labels: Labels) -> None:
        self._axes, firsts = labels.ndim, []
        for axis in range(labels.ndim):
            rows = np.moveaxis(labels, axis, 0)
            firsts += [rows[0].ravel(), rows[1:][rows[1:] != rows[:-1]]]
        self._labels, self._runs = np.unique(np.concatenate(firsts), return_counts=True)
        self._pixels = np.unique(labels, return_counts=True)[1]
        grains = self._labels > 0
        self._chords = labels.ndim * self._pixels / self._runs
        #: In pixels, over all labels above 0.
        self.mean = labels.ndim * self._pixels[grains].sum() / max(self._runs[grains].sum(), 1)

    def zeros_are_gaps(self) -> bool:
        """Whether they look like lines or specks beside the other grains, or there are no others."""
        thin = self._spread_out(_MOST_COMPACT, self.mean) | (self._chords <= min(_THIN, self.mean / 2))
        return not self.mean or 0 in self._labels[thin]

    def networks(self) -> list[int]:
        """The labels above 0 that look like drawn boundaries."""
        lines = self._spread_out(_LEAST_NETWORK, self._axes * self._pixels.sum() / self._runs.sum())
        return [label for label in self._labels[lines].tolist() if label > 0]

    def _spread_out(self, cubes: float, usual: float) -> NDArray[np.bool_]:
        return np.asarray((self._chords < usual / 2) & (self._pixels > cubes * self._chords**self._axes))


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
