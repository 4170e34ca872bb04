"""From x y z columns, or x z columns, to a matrix."""

import math

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, Indices, reading
from hpcch.readers.notes import Notes

MOST_SCATTERED = 10**6


def _indices(coordinates: Array) -> Indices | None:
    """Each coordinate's place among evenly spaced ones, allowing for rounding in print."""
    distinct = np.unique(coordinates)
    if len(distinct) < 2:
        return np.zeros(len(coordinates), int)
    span, steps = distinct[-1] - distinct[0], np.diff(distinct)
    typical = np.median(steps[steps > 1e-6 * span])
    places = (coordinates - distinct[0]) / span * np.rint(steps / typical).sum()
    return np.rint(places).astype(int) if np.abs(places - np.rint(places)).max() < 0.2 else None


def _lattice(rows: Array) -> tuple[Indices, tuple[int, ...]] | None:
    """The flat index of each point in a lattice that the points fill at least by half, and its shape."""
    if not np.isfinite(rows[:, :-1]).all():
        return None
    indices = [index for column in rows.T[:-1] if (index := _indices(column)) is not None]
    shape = tuple(int(index.max()) + 1 for index in indices)
    if len(shape) < rows.shape[1] - 1 or math.prod(shape) > 2 * len(rows):
        return None
    return np.asarray(np.ravel_multi_index(indices, shape)), shape


def is_lattice(rows: Array) -> bool:
    found = _lattice(rows)
    return found is not None and len(np.unique(found[0])) > 0.9 * len(rows)


def grid_from_columns(shape: HeightMap, rows: Array, notes: Notes) -> tuple[Array, tuple[float, ...]]:
    """The heights, indexed (x, y), and the lengths that they cover."""
    if shape.missing is not None:
        rows = rows.copy()
        rows[rows[:, -1] == shape.missing, -1] = np.nan
    if rows.shape[1] == 3:
        rows = _profile_if_straight(rows, notes)
    spans = np.ptp(rows[:, :-1], axis=0)
    if not spans[0]:
        raise InputError(f"{shape.file}: all points have the same x, so they are no map. Is it truncated?")
    if found := _lattice(rows):
        values = _from_lattice(shape, rows[:, -1], *found)
    else:
        values = _from_scattered(shape, rows[np.isfinite(rows[:, -1])], spans)
        notes.add("scattered_points").note(
            f"interpolated linearly between {len(rows)} unevenly spaced points"
        )
    size = tuple(float(span * count / (count - 1)) for span, count in zip(spans, values.shape, strict=True))
    return values.reshape(len(values), -1), size


def _profile_if_straight(rows: Array, notes: Notes) -> Array:
    """Points on one straight line become their distances along it, and their heights."""
    spans = np.ptp(rows[:, :2], axis=0)
    if not spans[1]:
        return rows[:, ::2]
    if spans[0] and is_lattice(rows):
        return rows
    places = rows[:, :2] - rows[:, :2].mean(0)
    across, along = np.linalg.eigh(places.T @ places)[1].T
    distances = places @ along * np.sign(along[0 if spans[0] else 1])
    # Rounding in print moves the points off their line, but by less than a step.
    if np.ptp(places @ across) > np.ptp(distances) * max(1 / len(rows), 1e-4):
        return rows
    towards = "x" if spans[0] else "y"
    notes.add("points_on_line").note(
        f"its points lie on one line, so took them as a profile along it, towards larger {towards}"
    )
    return np.c_[distances, rows[:, 2]]


def _from_lattice(shape: HeightMap, heights: Array, flat: Indices, counts: tuple[int, ...]) -> Array:
    values = np.full(counts, np.nan)
    values.flat[flat] = heights
    if not np.array_equal(values.flat[flat], heights, equal_nan=True):
        raise InputError(f"{shape.file} gives two heights at one point; keep one scan, or print more digits")
    absent = np.ones(counts, bool)
    absent.flat[flat] = False
    last = np.unravel_index(flat[-1], counts)
    for axis in range(len(counts) if len(counts) > 1 and absent.any() else 0):
        line = absent.take(last[axis], axis)
        # Only the rest of the line of the last point is absent.
        at_edge = last[axis] in (0, counts[axis] - 1)
        if at_edge and line.sum() == absent.sum() and np.count_nonzero(np.diff(line)) == 1:
            raise InputError(
                f"{shape.file} is truncated: its last scan line lacks {line.sum()} of {len(line)} points. "
                "Export it again, or list those points with the height NaN"
            )
    return values


def _from_scattered(shape: HeightMap, rows: Array, spans: Array) -> Array:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    if len(rows) > MOST_SCATTERED:
        raise InputError(
            f"{shape.file} has {len(rows):,} unevenly spaced points, and the limit is {MOST_SCATTERED:,}. "
            "Export it on a regular grid"
        )
    pitch = (np.prod(spans / spans[0]) / max(len(rows), 1)) ** (1 / len(spans))
    counts = np.clip(np.ceil(spans / spans[0] / pitch), 2, max(len(rows), 2)).astype(int)
    with reading(shape.file, "a set of points that spans an area"):
        places = (rows[:, :-1] - rows[:, :-1].min(0)) / spans[0]
        axes = [np.linspace(0, span / spans[0], count) for span, count in zip(spans, counts, strict=True)]
        nodes = tuple(np.meshgrid(*axes, indexing="ij"))
        try:
            return np.asarray(griddata(places, rows[:, -1], nodes)).reshape(counts)
        except QhullError:
            raise InputError(
                f"{shape.file}: its points with a height do not span an area. For a profile, keep two "
                "columns: the distance and the height"
            ) from None
