"""Pixels that hold a number but no measurement: stuck, saturated, or never reached by the scan."""

from dataclasses import replace

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import Array, Flags
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan

# A cliff is this many times as high as the mean step between neighbouring pixels.
_CLIFF = 6
_FEWEST_STUCK = 3


def without_unscanned_lines(shape: HeightMap, scan: Scan, notes: Notes) -> Scan:
    """A probe's scan that was stopped early keeps its whole frame, padded with NaN or one number."""
    count, lines = scan.values.shape[1], _scanned_lines(scan.values)
    values = scan.values[:, lines]
    # These keys speak of the whole frame.
    if values.shape[1] == count or shape.crop or shape.size or shape.missing is not None:
        return scan
    notes.add("stopped_scan", lines=count - values.shape[1], at_top=not lines.start).warning(
        f"left out {count - values.shape[1]} of its {count} lines, at the "
        f"{'bottom' if lines.start else 'top'}, where the scan seems to have been stopped",
        "With crop, size or missing they are kept, and crop counts from the whole frame's corner",
    )
    size = scan.size and (scan.size[0], scan.size[1] * values.shape[1] / count)
    return replace(scan, values=values, size=size)


def warn_of_dead_pixels(shape: HeightMap, values: Array, notes: Notes) -> None:
    """`values` are the file's own numbers, as `missing` takes them."""
    for value in dead_values(shape, values):
        notes.add("dead_pixels", suggested=value).warning(
            f"kept {np.sum(values == value)} pixels that all have one value and stand apart from the rest, "
            "as dead, saturated or unscanned pixels do",
            f"If they are, leave them out with crop, or fill them with missing = {value:.9g}",
        )


def dead_values(shape: HeightMap, values: Array) -> list[float]:
    """The numbers that pixels are stuck at. `values` has NaN for its gaps."""
    measured = values[np.isfinite(values)]
    if not measured.size:
        return []
    lines = _scanned_lines(values)
    padding = values[0, 0 if lines.start else -1] if lines != slice(None) else np.nan
    # The ends of the range, and what runs on unchanged along a line or a column most often.
    runs = [rows[2:][(rows[2:] == rows[1:-1]) & (rows[2:] == rows[:-2])] for rows in (values, values.T)]
    repeated, counts = np.unique(np.concatenate(runs), return_counts=True)
    suspects = {measured.min(), measured.max(), *repeated[np.argsort(counts)[-2:]]}
    suspects = {value for value in suspects if _FEWEST_STUCK <= np.sum(measured == value) < measured.size / 2}
    dead = {padding}
    if suspects:
        steps = _steps(np.where(np.isin(values, [*suspects]), np.nan, values))
        # A drawn surface has level parts by design, and a measured one has noise.
        noisy = steps.size > measured.size / 2 and np.count_nonzero(steps) > steps.size / 3
        noise = float(steps.mean()) if noisy else None
        dead |= {value for value in suspects if _stands_apart(values, value, noise)}
    # A film's holes are all zero.
    return sorted(float(value) for value in dead if value > (-np.inf if shape.base is None else 0))


def are_cliffs(values: Array, pixels: Flags, ground: Flags) -> Flags:
    """For each of `pixels`, whether it is further from the nearest `ground` than roughness explains."""
    from scipy.ndimage import distance_transform_edt

    distance, nearest = distance_transform_edt(~ground, return_indices=True)
    jumps = np.abs(values[pixels] - values[tuple(nearest[:, pixels])])
    steps = _steps(np.where(ground, values, np.nan))
    return np.asarray(jumps > _CLIFF * steps.sum() / max(steps.size, 1) * np.sqrt(distance[pixels]))


def _stands_apart(values: Array, value: float, noise: float | None) -> bool:
    stuck = values == value
    # Both ways along both axes, the measured pixels that touch the stuck ones.
    pairs = [(rows[:-1], rows[1:]) for rows in (values, values.T, values[::-1], values.T[::-1])]
    beside = np.concatenate([second[first == value] for first, second in pairs])
    jumps = np.abs(beside[np.isfinite(beside) & (beside != value)] - value)
    if jumps.size:
        return bool(noise and np.median(jumps) > _CLIFF * noise)
    at_edge = any(rows[[0, -1]].any() for rows in (stuck, stuck.T) if len(rows) > 1)
    return bool((noise or at_edge) and are_cliffs(values, stuck, np.isfinite(values) & ~stuck).mean() > 0.5)


def _steps(values: Array) -> Array:
    steps = np.concatenate([np.abs(np.diff(values, axis=axis)).ravel() for axis in (0, 1)])
    return np.asarray(steps[np.isfinite(steps)])


def _scanned_lines(values: Array) -> slice:
    """All but a block of padding at the bottom or the top, and the line in which the scan was stopped."""
    for top in (True, False):
        lines = values.T[::-1] if top else values.T
        filler = lines[0, 0]
        shares = (np.isnan(lines) if np.isnan(filler) else lines == filler).mean(1)
        count = int(np.argmax(shares < 1))
        # A smooth surface may well have one level line, but it does not end on a block of them.
        if count < (1 if np.isnan(filler) else 2):
            continue
        count += int(shares[count] > shares[count + 1 :].max(initial=0) + 0.1)
        rest = lines[count:]
        # A level ground that goes on beside a gap or a hill is no padding.
        steps = np.diff(rest[:2])
        if len(rest) > 1 and (np.isnan(filler) or np.sum(steps == 0) < np.isfinite(steps).sum() / 2):
            return slice(None, -count) if top else slice(count, None)
    return slice(None)
