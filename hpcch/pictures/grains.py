"""A colour for each grain and a dark line on each boundary, pixel by pixel, however many grains there are."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from scipy import ndimage

from hpcch.measure.lattice import Floats, Integers
from hpcch.pictures import style

_BATCH = 2**16
# Weights of the nodes round a node, which smooth the staircase of labels; along z in 3D, the shorter.
_SMOOTHING, _SHORT_SMOOTHING = (2, 5, 6, 5, 2), (1, 2, 1)
# On a solid, a node with no label takes that of one above or below it rather than of one beside it.
_UPRIGHT = 0.4
# A line is one pixel wide where a cell has fewer pixels than this, and otherwise two.
_FINE_PIXELS = 2.5


def thinned_layers(labels: Integers, stride: int) -> Integers:
    """Every `stride`-th layer, with the nearest label of the skipped ones: a film may lie between two."""
    layers = np.arange(0, labels.shape[-1], stride)
    kept = labels[..., layers]
    for shift in sorted(range(1 - stride, stride), key=abs)[1:]:
        kept = np.where(kept, kept, labels[..., (layers + shift).clip(0, labels.shape[-1] - 1)])
    return kept


class GrainPattern:
    """The grains at any point, from `labels` on nodes at `coordinates`. `plain` ones have only lines."""

    def __init__(self, labels: Integers, coordinates: Sequence[Floats], on_solid: bool, plain: bool) -> None:
        self._coordinates, self._plain = coordinates, plain
        steps = np.array([np.median(np.diff(axis)) for axis in coordinates])
        self._cell = float(steps.max())
        steps[-1] *= _UPRIGHT if on_solid else 1
        if labels.any():
            nearest = ndimage.distance_transform_edt(labels == 0, steps, False, return_indices=True)
            labels = labels[tuple(nearest)]
        self._labels, self._depths = labels, _depths(labels)

    def __call__(self, shown: NDArray[np.bool_], points: Floats, pixel: float) -> Floats:
        """RGB for the `shown` pixels of an image, which lie at `points` (pixel, axis) and have this size."""
        labels, places = (
            np.zeros(shown.shape, np.int32),
            np.zeros((*shown.shape, points.shape[1]), np.float32),
        )
        found = [
            self.labels_at(points[start : start + _BATCH]) for start in range(0, len(points) + 1, _BATCH)
        ]
        labels[shown], places[shown] = np.concatenate(found), points
        lines = np.zeros(shown.shape, bool)
        for before, after in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            meet = (labels[before] != labels[after]) & shown[before] & shown[after]
            # Where one grain only hides another, they are far apart.
            apart = np.linalg.norm(places[before][meet] - places[after][meet], axis=1)
            meet[meet] = apart < max(self._cell, 5 * pixel)
            lines[before] |= meet
            lines[after] |= meet & (self._cell > _FINE_PIXELS * pixel)
        colours = np.ones((len(points), 3), np.float32) if self._plain else style.grain_colours(labels[shown])
        colours[lines[shown]] = to_rgb(style.INK)
        return colours

    def labels_at(self, points: Floats) -> Integers:
        """Of the labels at the corners of each point's cell, that in which it lies deepest."""
        shape = self._labels.shape
        along = zip(points.T, self._coordinates, strict=True)
        places = np.array([np.interp(at, axis, np.arange(len(axis))) for at, axis in along])
        first = np.minimum(places.astype(int), np.array(shape)[:, None] - 2)
        corners = np.array(list(product((0, 1), repeat=len(shape))))
        nodes = np.ravel_multi_index(tuple(corners.T), shape)[:, None] + np.ravel_multi_index(
            tuple(first), shape
        )
        labels = self._labels.ravel()[nodes]
        mixed = np.flatnonzero((labels != labels[0]).any(axis=0))
        rivals, within = labels[:, mixed], (places - first)[:, mixed]
        weights = np.where(corners[..., None], within, 1 - within).prod(axis=1)
        votes = weights * self._depths.ravel()[nodes[:, mixed]]
        winners = np.argmax([(votes * (rivals == rival)).sum(axis=0) for rival in rivals], axis=0)
        labels[0, mixed] = rivals[winners, np.arange(len(mixed))]
        return labels[0]


def _depths(labels: Integers) -> Floats:
    """How far each node lies in its grain: the share of its surroundings in that grain, less ½."""
    kernels = [_SMOOTHING, _SMOOTHING, _SHORT_SMOOTHING][: labels.ndim]
    padded = np.pad(labels, [(len(kernel) // 2,) * 2 for kernel in kernels], "edge")
    same = np.zeros(labels.shape, np.uint16)
    for offsets in product(*map(enumerate, kernels)):
        shifts, weights = zip(*offsets, strict=True)
        window = tuple(slice(shift, shift + count) for shift, count in zip(shifts, labels.shape, strict=True))
        same += (padded[window] == labels) * np.uint16(np.prod(weights))
    # Above zero, so that no node is drawn in another grain's colour.
    return (same / np.float32(np.prod([sum(kernel) for kernel in kernels])) - 0.5).clip(0.03)
