"""A small z-buffer renderer. Matplotlib's 3D axes only sort whole triangles, slowly and often wrongly."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcch.measure.lattice import Floats, Integers

#: Left, right, bottom and top.
Window = tuple[float, float, float, float]
#: Gives the colours (point, 3) of normals (point, 3).
Paint = Callable[[Floats], Floats]
# Pixels handled at once, which bounds the memory.
_BATCH = 100_000


class Triangles(NamedTuple):
    """Corners run anticlockwise, seen from outside."""

    points: Floats  # (vertex, 3)
    normals: Floats  # (vertex, 3)
    colours: Floats  # (vertex, 3)
    faces: Integers  # (face, 3)
    #: How much of the colour of its normal is added to a vertex's own.
    painted: Floats  # (vertex,)


def joined(parts: Sequence[Triangles]) -> Triangles:
    none = np.empty((0, 3))
    parts = [Triangles(none, none, none, np.empty((0, 3), int), np.empty(0)), *parts]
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
    triangles: Triangles, view: Floats, window: Window, pixels: int, paint: Paint | None = None
) -> Integers:
    """An RGBA image of the window (left, right, bottom, top), bottom row first, of about so many pixels."""
    left, right, bottom, top = window
    aspect = (right - left) / (top - bottom)
    width, height = (int(np.clip(np.sqrt(pixels * ratio), 8, 3000)) for ratio in (aspect, 1 / aspect))
    image = np.full((height * width, 4), (255, 255, 255, 0), np.uint8)
    if len(triangles.faces):
        seen = triangles.points @ view.T
        # The odd offsets keep pixel centres off the edges of grid-aligned triangles.
        x = (seen[:, 0] - left) * width / (right - left) - 0.5013
        y = (seen[:, 1] - bottom) * height / (top - bottom) - 0.4971
        depth = (seen[:, 2] - seen[:, 2].min()) / (np.ptp(seen[:, 2]) or 1.0)
        nearest = _nearest_faces(x, y, depth, triangles.faces, width, height)
        covered = np.flatnonzero(nearest >= 0)
        values = np.hstack([triangles.normals @ view.T, triangles.colours]).astype(np.float32)
        for start in range(0, len(covered), _BATCH):
            pixel = covered[start : start + _BATCH]
            corners = triangles.faces[nearest[pixel] & 0xFFFFFFFF]
            weights = _weights(x[corners], y[corners], pixel % width, pixel // width).astype(np.float32)
            blend = sum(weights[k, :, None] * values[corners[:, k]] for k in range(3))
            normals, colours = np.hsplit(np.asarray(blend), 2)
            if paint:
                # Pixel by pixel, so that two colours meet in a clean line even on a coarse mesh.
                shares = (weights.T * triangles.painted[corners]).sum(axis=1)
                some = shares > 0
                colours[some] += shares[some, None] * paint(normals[some] @ view)
            # A highlight would turn a whole facet into another colour.
            image[pixel, :3] = 255 * _shade(normals, colours, glossy=not paint)
            image[pixel, 3] = 255
    return image.reshape(height, width, 4)


def _weights(x: Floats, y: Floats, column: Integers, row: Integers) -> Floats:
    """Barycentric weights (3, pixel) of pixels in their triangles."""
    x0, x1, x2 = x.T - column
    y0, y1, y2 = y.T - row
    areas = np.array([x1 * y2 - x2 * y1, x2 * y0 - x0 * y2, x0 * y1 - x1 * y0])
    return areas / areas.sum(axis=0)


def _nearest_faces(x: Floats, y: Floats, depth: Floats, faces: Integers, width: int, height: int) -> Integers:
    """For each pixel, the depth in the high bits and the face in the low ones; -1 where there is none."""
    x, y, depth = x[faces], y[faces], depth[faces]
    facing = (x[:, 1] - x[:, 0]) * (y[:, 2] - y[:, 0]) - (x[:, 2] - x[:, 0]) * (y[:, 1] - y[:, 0]) > 1e-9
    first_column = np.ceil(x.min(axis=1)).clip(0, width).astype(int)
    first_row = np.ceil(y.min(axis=1)).clip(0, height).astype(int)
    columns = np.floor(x.max(axis=1)).clip(-1, width - 1).astype(int) + 1 - first_column
    rows = np.floor(y.max(axis=1)).clip(-1, height - 1).astype(int) + 1 - first_row
    counts = columns * rows * facing
    nearest = np.full(width * height, -1, np.int64)
    # The faces that cover pixels, in groups of about one batch of pixels.
    covering = np.flatnonzero(counts)
    for batch in np.split(covering, np.flatnonzero(np.diff(np.cumsum(counts[covering]) // _BATCH)) + 1):
        sizes = counts[batch]
        face = np.repeat(batch, sizes)
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        row, column = np.divmod(np.arange(len(face)) - starts, columns[face])
        row += first_row[face]
        column += first_column[face]
        weights = _weights(x[face], y[face], column, row)
        inside = weights.min(axis=0) >= -1e-6
        face = face[inside]
        level = ((weights[:, inside] * depth[face].T).sum(axis=0).clip(0, 1) * 2**30).astype(np.int64)
        np.maximum.at(nearest, (row * width + column)[inside], level << 32 | face)
    return nearest


def _shade(normals: Floats, colours: Floats, glossy: bool) -> Floats:
    """A key light from the upper left, a fill light from the viewer, and perhaps a soft highlight."""
    normals = normals / np.maximum(np.sqrt(np.einsum("ij,ij->i", normals, normals)), 1e-12)[:, None]
    key = np.array([-0.48, 0.62, 0.62], np.float32)
    halfway = np.array([-0.267, 0.344, 0.9], np.float32)
    light = 0.34 + 0.66 * (normals @ key).clip(0) + 0.26 * normals[:, 2].clip(0)
    # Grey solids stay matt.
    gloss = 0.6 * np.abs(colours[:, 0] - colours[:, 2]) * (normals @ halfway).clip(0.5) ** 40
    return (colours * light[:, None] + glossy * gloss[:, None]).clip(0, 1)
