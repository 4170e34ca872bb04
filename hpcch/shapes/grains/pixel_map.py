"""Grains from pixels with labels. Each is blurred, so that its boundaries show no staircase."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcch.readers.label_map import Labels
from hpcch.shapes.from_files.resample import Weights, along, sparse_weights
from hpcch.shapes.grains.grain_map import (
    CANDIDATES,
    GrainMap,
    Nearest,
    on_three_axes,
    places_along,
)
from hpcch.shapes.space import Array, Space

# The blur's width in pixels, and at least one spacing. A straight boundary is then within 1% of its length.
_BLUR = 1.25
# Both in widths of the blur: how far it reaches, and the greatest depth that it can tell.
_REACH, _DEEPEST = 6.0, 5.0
# The nodes along each side of a tile, by the map's number of axes. Only a tile's own grains are blurred.
_TILE = {1: 256, 2: 32, 3: 16}
# Of a map that is far finer than the grid, at least so many pixels to each spacing are used.
_FINEST = 3
# In widths of the blur: a node that must keep its label lies at least so deep in that grain.
_LEAST_DEPTH = 0.02


class _Cells(NamedTuple):
    """The pixels along one axis and beyond its walls: the faces between them, and their indices."""

    faces: Array
    pixels: NDArray[np.intp]


class _Span(NamedTuple):
    """A tile along one axis: the pixels that it reads, their shares in its nodes, and each node's own."""

    nodes: slice
    pixels: NDArray[np.intp]
    shares: Weights
    own: NDArray[np.intp]


class PixelMap(GrainMap):
    """Pixel j lies at origin + j * pitch. Where the map ends within the box, its last pixels go on.

    `blocky` keeps the corners of a map that is drawn in large blocks.
    """

    def __init__(
        self,
        space: Space,
        labels: Labels,
        pitch: Array,
        origin: Array,
        diameters: Array,
        blocky: bool = False,
    ) -> None:
        self._space, self._labels, self.greatest_label = space, labels, int(labels.max())
        self.axes, self._diameters = labels.ndim, diameters
        spacing = space.spacing[: labels.ndim]
        self._width = max(*spacing, 0 if blocky or labels.ndim == 1 else _BLUR * pitch.max())
        self._node_for_node = np.allclose(pitch, spacing, rtol=1e-9, atol=0)
        self._cells = [self._cells_along(axis, pitch[axis], origin[axis]) for axis in range(labels.ndim)]
        self._strip: tuple[tuple[int, bytes], Nearest] | None = None

    def diameters(self) -> Array:
        return self._diameters

    def nearest(self, planes: range, levels: Array) -> Nearest:
        side = _TILE[self.axes]
        places = places_along(self._space, range(self._space.points[0]), levels)[: self.axes]
        found = self._empty((len(planes), *map(len, places[1:])))
        for first in range(planes.start - planes.start % side, planes.stop, side):
            # Callers sweep along x, a few planes at a time.
            if self._strip is None or self._strip[0] != (first, levels.tobytes()):
                self._strip = (
                    (first, levels.tobytes()),
                    self._tiled([places[0][first : first + side], *places[1:]]),
                )
            start, stop = max(first, planes.start), min(first + side, planes.stop)
            for whole, part in zip(found, self._strip[1], strict=True):
                whole[start - planes.start : stop - planes.start] = part[start - first : stop - first]
        return on_three_axes(found, self._space)

    def _empty(self, shape: tuple[int, ...]) -> Nearest:
        shape = (*shape, CANDIDATES)
        return Nearest(np.zeros(shape, np.int32), np.full(shape, -_DEEPEST * self._width, np.float32))

    def _cells_along(self, axis: int, pitch: float, origin: float) -> _Cells:
        length, count = self._space.size[axis], self._labels.shape[axis]
        if self._space.periodic[axis]:
            count = min(count, math.ceil(length / pitch - 1e-6))
        every = max(1, int(self._space.spacing[axis] / pitch / _FINEST))
        starts = np.arange(0, count, every)
        faces, pixels = origin + (starts - 0.5) * pitch, (starts + np.minimum(starts + every, count)) // 2
        if not self._space.periodic[axis]:
            return _Cells(np.r_[-np.inf, faces[1:], np.inf], pixels)
        faces[0] -= max(length - count * pitch, 0) / 2
        turns = math.ceil(_REACH * self._width / length) + 1
        images = (faces + length * np.arange(-turns, turns + 1)[:, None]).ravel()
        return _Cells(np.r_[images, np.inf], np.tile(pixels, 2 * turns + 1))

    def _spans(self, axis: int, places: Array) -> list[_Span]:
        from scipy.special import ndtr

        (faces, pixels), side, spans = self._cells[axis], _TILE[self.axes], []
        for first in range(0, len(places), side):
            at, reach = places[first : first + side], _REACH * self._width
            low, own, high = (np.searchsorted(faces, at + shift, "right") - 1 for shift in (-reach, 0, reach))
            cells = slice(low.min(), high.max() + 1)
            ends = (faces[cells.start : cells.stop + 1] - at[:, None]) / self._width
            shares = np.diff(ndtr(ends.clip(-_REACH, _REACH)))
            weights = sparse_weights(shares, np.indices(shares.shape)[1], shares.shape[1])
            spans.append(_Span(slice(first, first + side), pixels[cells], weights, pixels[own]))
        return spans

    def _tiled(self, places: list[Array]) -> Nearest:
        found = self._empty(tuple(map(len, places)))
        for spans in product(*(self._spans(axis, at) for axis, at in enumerate(places))):
            labels, depths = self._tile(spans)
            tile = (*(span.nodes for span in spans), slice(labels.shape[-1]))
            found.labels[tile], found.depths[tile] = labels, depths * self._width
        return found

    def _tile(self, spans: tuple[_Span, ...]) -> tuple[Labels, Array]:
        """The candidates, and their depths in widths of the blur."""
        from scipy.special import ndtri

        window = self._labels[np.ix_(*(span.pixels for span in spans))]
        if len(present := np.unique(window)) == 1:
            return present, np.array([_DEEPEST])
        shares = (window[..., None] == present).astype(float)
        for axis, span in enumerate(spans):
            shares = along(span.shares, shares, axis)
        ranks = -shares
        if self._node_for_node:
            ranks[self._labels[np.ix_(*(span.own for span in spans))][..., None] == present] = -2
        order = np.argsort(ranks, axis=-1, kind="stable")[..., :CANDIDATES]
        shares = np.take_along_axis(shares, order, -1)
        # Across a straight boundary a grain's share is the normal distribution of its depth.
        depths = ndtri(shares / (shares + shares[..., :1])).clip(-_DEEPEST, _DEEPEST)
        if self._node_for_node:
            depths -= np.maximum(depths[..., 1:2] + _LEAST_DEPTH, 0)
        depths[..., 0] = -depths[..., 1]
        return np.where(shares > 0, present[order], 0), depths
