"""A small z-buffer renderer. Matplotlib's 3D axes only sort whole triangles, slowly and often wrongly."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcch.measure.lattice import Floats, Integers

#: Left, right, bottom and top.
Window = tuple[float, float, float, float]
#: Gives the colours (point, 3) of normals (point, 3).
Paint = Callable[[Floats], Floats]
#: Gives factors (point, 3) on the colours of the chosen pixels of an image, from their places and size.
Pattern = Callable[[NDArray[np.bool_], Floats, float], Floats]
# Pixels handled at once, so that they stay in the processor's cache.
_BATCH = 2**14


class Triangles(NamedTuple):
    """Corners run anticlockwise, seen from outside."""

    points: Floats  # (vertex, 3)
    normals: Floats  # (vertex, 3)
    colours: Floats  # (vertex, 3)
    faces: Integers  # (face, 3)
    #: How much of the colour of its normal is added to a vertex's own.
    painted: Floats  # (vertex,)
    #: Whether a pattern lies on it.
    patterned: NDArray[np.bool_]  # (vertex,)


def joined(parts: Sequence[Triangles]) -> Triangles:
    none = np.empty((0, 3))
    parts = [Triangles(none, none, none, np.empty((0, 3), int), np.empty(0), np.empty(0, bool)), *parts]
    offsets = np.cumsum([0] + [len(part.points) for part in parts[:-1]])
    moved = [part._replace(faces=part.faces + offset) for part, offset in zip(parts, offsets, strict=True)]
    return Triangles(*map(np.concatenate, zip(*moved, strict=True)))


def camera(azimuth: float, elevation: float) -> Floats:
    """Rows: right, up and towards the viewer. Azimuth 0 looks along +y, with x to the right."""
    turn, tilt = np.radians([azimuth, elevation])
    right = np.array([np.cos(turn), np.sin(turn), 0.0])
    towards = np.array([np.sin(turn) * np.cos(tilt), -np.cos(turn) * np.cos(tilt), np.sin(tilt)])
    return np.array([right, np.cross(towards, right), towards])


def render(
    triangles: Triangles,
    view: Floats,
    window: Window,
    pixels: int,
    paint: Paint | None = None,
    pattern: Pattern | None = None,
) -> Integers:
    """An RGBA image of the window (left, right, bottom, top), bottom row first, of about so many pixels."""
    left, right, bottom, top = window
    aspect = (right - left) / (top - bottom)
    width, height = (int(np.clip(np.sqrt(pixels * ratio), 8, 3000)) for ratio in (aspect, 1 / aspect))
    # One number for each pixel: red in its lowest byte, and opacity in its highest.
    image = np.full(height * width, 0x00FFFFFF, "<u4")
    if len(triangles.faces):
        x, y, depth = view @ triangles.points.T
        # The odd offsets keep pixel centres off the edges of grid-aligned triangles.
        x = (x - left) * width / (right - left) - 0.5013
        y = (y - bottom) * height / (top - bottom) - 0.4971
        farthest, deep = depth.min(), np.ptp(depth) or 1.0
        depth = (depth - farthest) / deep
        faces = _facing(x, y, triangles.faces)
        nearest = _nearest_faces(x, y, depth, faces, width, height)
        covered = np.flatnonzero(nearest >= 0)
        if pattern:
            chosen = nearest >= 0
            chosen[covered] = triangles.patterned[faces[0, nearest[covered] & 0xFFFFFFFF]]
            rows, columns = np.nonzero(chosen.reshape(height, width))
            seen = np.column_stack([columns + 0.5, rows + 0.5, nearest[chosen] >> 32])
            seen *= (size := (right - left) / width), (top - bottom) / height, deep / 2**30
            seen += left, bottom, farthest
            factors = np.ones((height * width, 3), np.float32)
            factors[chosen] = pattern(chosen.reshape(height, width), seen @ view, size)
        values = np.vstack([x, y, view @ triangles.normals.T, triangles.colours.T, triangles.painted])
        values = np.ascontiguousarray(values.T, np.float32)
        for start in range(0, len(covered), _BATCH):
            pixel = covered[start : start + _BATCH]
            row = pixel // width
            blend = _blend(values, faces.take(nearest[pixel] & 0xFFFFFFFF, axis=1), row, pixel - row * width)
            normals, colours, shares = blend[:3], blend[3:6], blend[6]
            if paint:
                # Pixel by pixel, so that two colours meet in a clean line even on a coarse mesh.
                some = shares > 0
                colours[:, some] += shares[some] * paint(normals.T[some] @ view).T
            if pattern:
                colours *= factors[pixel].T
            # A highlight would turn a whole facet into another colour.
            red, green, blue = (255 * _shade(normals, colours, glossy=not paint)).astype(np.uint32)
            image[pixel] = red | green << 8 | blue << 16 | 0xFF000000
    return image.view(np.uint8).reshape(height, width, 4)


def _facing(x: Floats, y: Floats, faces: Integers) -> Integers:
    """The corners (3, face) of those that face the viewer and cross a row of pixels, from the lowest."""
    (x0, x1, x2), (y0, y1, y2) = x[faces.T], y[faces.T]
    shown = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0) > 1e-9
    shown &= np.ceil(np.minimum(np.minimum(y0, y1), y2)) <= np.maximum(np.maximum(y0, y1), y2)
    corners = list(faces.T.compress(shown, axis=1))
    for k in (0, 1, 0):
        low, high = corners[k : k + 2]
        swap = y[low] > y[high]
        corners[k : k + 2] = np.where(swap, high, low), np.where(swap, low, high)
    return np.array(corners)


def _nearest_faces(x: Floats, y: Floats, depth: Floats, faces: Integers, width: int, height: int) -> Integers:
    """For each pixel, the depth in the high bits and the face in the low ones; -1 where there is none."""
    nearest = np.full(width * height, -1, np.int64)
    (x0, x1, x2), (y0, y1, y2) = x[faces], y[faces]
    sizes = np.abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)) / 2 + (y2 - y0) + 1
    edges = [0, *np.flatnonzero(np.diff(np.cumsum(sizes) // _BATCH)) + 1, len(sizes)]
    for first, stop in pairwise(edges):
        (x0, x1, x2), (y0, y1, y2), (z0, z1, z2) = (each[faces[:, first:stop]] for each in (x, y, depth))
        # Each face is cut into rows, which run from its longest edge in y to one of the other two.
        face, row = _whole_numbers(y0, y2, height)
        rise, below = row - y1[face], row < y1[face]
        slopes = [(b - a) / np.maximum(d - c, 1e-12) for a, b, c, d in ((x0, x1, y0, y1), (x1, x2, y1, y2))]
        short = x1[face] + rise * np.where(below, slopes[0][face], slopes[1][face])
        long = x0[face] + (row - y0[face]) * ((x2 - x0) / (y2 - y0))[face]
        line, column = _whole_numbers(np.minimum(short, long) - 1e-6, np.maximum(short, long) + 1e-6, width)
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        along = (((z1 - z0) * (y2 - y0) - (z2 - z0) * (y1 - y0)) / area)[face]
        upward = (((z2 - z0) * (x1 - x0) - (z1 - z0) * (x2 - x0)) / area)[face]
        level = (z1[face] + rise * upward - x1[face] * along)[line] + column * along[line]
        keys = (level.clip(0, 1) * 2**30).astype(np.int64) << 32 | (first + face)[line]
        np.maximum.at(nearest, (row * width)[line] + column, keys)
    return nearest


def _whole_numbers(low: Floats, high: Floats, limit: int) -> tuple[Integers, Integers]:
    """All from 0 to below the limit that lie in each interval: the interval's index, and the number."""
    first = np.ceil(low).clip(0, limit).astype(int)
    counts = np.floor(high).clip(-1, limit - 1).astype(int) + 1 - first
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]


def _blend(values: Floats, corners: Integers, row: Integers, column: Integers) -> Floats:
    """From (vertex, value), which begin with x and y, the others as (value, pixel)."""
    first, second, third = (values.take(each, axis=0) for each in corners)
    second -= first
    third -= first
    x, y = column.astype(np.float32) - first[:, 0], row.astype(np.float32) - first[:, 1]
    area = second[:, 0] * third[:, 1] - third[:, 0] * second[:, 1]
    area[area == 0] = 1
    to_second = ((x * third[:, 1] - y * third[:, 0]) / area).clip(0, 1)
    to_third = ((y * second[:, 0] - x * second[:, 1]) / area).clip(0, 1)
    parts = zip(first.T[2:], second.T[2:], third.T[2:], strict=True)
    return np.array([a + to_second * b + to_third * c for a, b, c in parts])


def _shade(normals: Floats, colours: Floats, glossy: bool) -> Floats:
    """A key light from the upper left, a fill light from the viewer, and perhaps a soft highlight."""
    x, y, z = normals / np.maximum(np.sqrt((normals * normals).sum(axis=0)), 1e-12)
    light = 0.34 + 0.66 * (0.62 * (y + z) - 0.48 * x).clip(0) + 0.26 * z.clip(0)
    # Grey solids stay matt.
    gloss = 0.6 * np.abs(colours[0] - colours[2]) * (0.344 * y + 0.9 * z - 0.267 * x).clip(0.5) ** 40
    return (colours * light + glossy * gloss).clip(0, 1)
