"""Where a lattice of parallel lines passes through triangles."""

import numpy as np

from hpcch.readers.arrays import Array, Indices
from hpcch.readers.meshes.triangles import normals_of


def _whole_numbers(low: Array, high: Array, bounds: tuple[float, float]) -> tuple[Indices, Indices]:
    """Every whole number in each [low, high), after the index of its interval."""
    first, stop = (np.ceil(np.clip(ends, *bounds)).astype(np.int64) for ends in (low, high))
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts - first, counts)


def pierce(corners: Array, axis: int, bounds: list[tuple[float, float]], batch: int) -> tuple[Array, Array]:
    """Where the grid lines along `axis` pass through the triangles, and the normals there."""
    parts = np.split(corners, range(batch, len(corners), batch))
    places, normals = zip(*(_pierce(part, axis, bounds) for part in parts), strict=True)
    return np.concatenate(places), np.concatenate(normals)


def _pierce(corners: Array, axis: int, bounds: list[tuple[float, float]]) -> tuple[Array, Array]:
    """The two triangles of an edge compute the same numbers for it, so no line slips between them."""
    row, column = (other for other in range(3) if other != axis)
    normals = normals_of(corners)
    corners = np.take_along_axis(corners, corners[..., row].argsort(1)[..., None], 1)
    triangle, rows = _whole_numbers(corners[:, 0, row], corners[:, 2, row], bounds[row])
    low, middle, high = corners[triangle].transpose(1, 0, 2)

    def on_edge(start: Array, end: Array) -> Array:
        return start + ((rows - start[:, row]) / (end[:, row] - start[:, row]))[:, None] * (end - start)

    upper = (rows >= middle[:, row])[:, None]
    one, other = on_edge(low, high), on_edge(np.where(upper, middle, low), np.where(upper, high, middle))
    ends = np.sort([one[:, column], other[:, column]], 0)
    span, columns = _whole_numbers(ends[0], ends[1], bounds[column])
    one, other = one[span], other[span]
    places = one + ((columns - one[:, column]) / (other[:, column] - one[:, column]))[:, None] * (other - one)
    places[:, row], places[:, column] = rows[span], columns
    return places, normals[triangle[span]]
