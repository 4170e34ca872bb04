"""Fitting a scan to the box: crop, fill, level, resample, and join its edges."""

import math

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.lattice import Lattice
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan_file import SIZE_SLACK, cropped, read_scan
from hpcch.shapes.from_files.gaps import fill_gaps
from hpcch.shapes.from_files.resample import along, interpolation
from hpcch.shapes.space import Array, Space

# A box that is wider than this many scans points to a wrong unit.
MOST_REPEATS = 16
# The share of the box, at each periodic wall, over which a step between the edges is spread.
BLEND_SHARE = 0.04


def load_height_map(shape: HeightMap, space: Space, notes: Notes) -> Array:
    """At the lateral nodes: a surface's heights or, with `base`, a film's thickness (zero in holes)."""
    values, pitch = read_scan(shape, space.dimension, space.unit, notes)
    if shape.flip_y:
        values = values[:, ::-1]
        notes.add("flipped").note("mirrored it in y, as flip_y asks")
    notes.add("pixels", pixels=values.shape).note(
        f"{sides(values.shape)} pixels over {space.sides(values.shape * pitch)}"
    )
    if shape.crop:
        values = cropped(shape, values, pitch, space.unit, (2, 2 if space.dimension == 3 else 1))
        notes.add("cropped").note(f"cropped to {space.sides(values.shape * pitch)}")
    values = _part_in_box(shape, values, pitch, space, notes)
    values = _level(shape, fill_gaps(shape, values, notes), notes)
    if space.dimension == 2:
        if values.shape[1] > 1:
            cure = "Use crop to pick another"
            notes.add("middle_line").note("took the middle scan line for this 2D case", cure)
        values = values[:, values.shape[1] // 2]
    _require_sane_relief(shape, values, space)
    fitted = _join_edges(shape, _resample(shape, values, pitch, space), space, notes)

    if shape.base is not None:
        return _film(shape, shape.base, fitted, space, notes)
    assert shape.height is not None
    heights = fitted + (shape.height - fitted.mean())
    notes.add("roughness", rms=values.std(), lowest=heights.min(), highest=heights.max()).note(
        f"its rms roughness is {space.sides([values.std()])}, and {space.sides([heights.std()])} on the "
        f"grid, where its heights run from {heights.min():.4g} to {space.sides([heights.max()])}"
    )
    _warn_outside(heights.min(), heights.max(), "height", space, notes)
    return heights


def _is_mirrored(shape: HeightMap, space: Space, axis: int) -> bool:
    return shape.edges == "mirror" and space.periodic[axis]


def _part_in_box(shape: HeightMap, values: Array, pitch: Array, space: Space, notes: Notes) -> Array:
    for axis, box in enumerate(space.size[:-1]):
        name, count = "xy"[axis], values.shape[axis]
        needed = box / pitch[axis] / (2 if _is_mirrored(shape, space, axis) else 1)
        scan = space.sides([count * pitch[axis]])
        if not 1 < needed <= MOST_REPEATS * count:
            raise InputError(
                f"{shape.file} is {scan} long in {name}, in {count} pixels, but the box is "
                f"{space.sides([box])} long. Check grid.size and units.length, or give the scan's size"
            )
        if needed > count * (1 + SIZE_SLACK):
            how = "repeated" if shape.edges == "keep" and space.periodic[axis] else "reflected"
            notes.add("scan_repeated", axis=name).warning(
                f"the scan covers only {scan} of the box's {space.sides([box])} in {name}, and was "
                f"{how} to fill the rest",
                "Widen crop, which is rounded to whole pixels"
                if shape.crop
                else "Shrink grid.size to see it once",
            )
        elif needed < count * (1 - SIZE_SLACK):
            used = space.sides([needed * pitch[axis]])
            notes.add("scan_cut", axis=name).note(
                f"used the first {used} of its {scan} in {name}", "Use crop to pick another part"
            )
            values = values.take(range(min(count, math.ceil(needed * (1 - 1e-9)))), axis)
    return values


def _level(shape: HeightMap, values: Array, notes: Notes) -> Array:
    # Polynomials that are orthonormal on the pixels turn least squares into projections.
    x, y = (np.linalg.qr(np.vander(np.linspace(-1, 1, n), 3, increasing=True))[0] for n in values.shape)
    if shape.level == "rows":
        trend = x[:, :2] @ (x[:, :2].T @ values)
        notes.add("levelled").note("levelled each scan line by its own straight line")
    else:
        degrees = np.add.outer(range(x.shape[1]), range(y.shape[1]))
        trend = x @ ((x.T @ values @ y) * (degrees <= (2 if shape.level == "parabola" else 1))) @ y.T
        if shape.level == "none":
            if shape.height is not None and min(values.shape) > 8 and trend.var() > 0.5 * values.var() > 0:
                notes.add("tilted_scan").warning(
                    "a tilt makes up most of its relief", 'Set level = "plane" unless it is real'
                )
            return values
        notes.add("levelled").note(f"levelled by the best {shape.level}")
    return values - trend + values.mean()


def _require_sane_relief(shape: HeightMap, values: Array, space: Space) -> None:
    low, high = float(values.min()), float(values.max())
    if not max(high - low, 0 if shape.base is None else high) <= 2 * space.size[-1]:
        raise InputError(
            f"{shape.file}: its values run from {low:.6g} to {space.sides([high])}, but the box is only "
            f"{space.sides(space.size[-1:])} high. Check unit and scale, level a tilted scan, or give "
            "missing = the value that marks bad pixels"
        )


def _resample(shape: HeightMap, values: Array, pitch: Array, space: Space) -> Array:
    low, high = values.min(), values.max()
    wraps = tuple(periodic and shape.edges == "keep" for periodic in space.periodic[:-1])
    pixels = Lattice(values.shape, tuple(pitch[: values.ndim]), wraps)
    for axis, nodes in enumerate(space.points[:-1]):
        values = along(interpolation(pixels, space, axis), values, axis)
        if _is_mirrored(shape, space, axis):
            values = values.take(np.minimum(np.arange(nodes), np.arange(nodes)[::-1]), axis)
    # The filters overshoot at steps.
    return np.clip(values, low, high)


def _join_edges(shape: HeightMap, values: Array, space: Space, notes: Notes) -> Array:
    for axis in np.flatnonzero(space.periodic[:-1]):
        name, rows = "xy"[axis], np.moveaxis(values, axis, 0)
        # The step across the wall, beyond what the slopes at either side explain.
        step = rows[0] - rows[-1] - (rows[1] - rows[0] + rows[-1] - rows[-2]) / 2
        largest = space.sides([np.abs(rows[0] - rows[-1]).max()])
        if shape.edges == "mirror":
            notes.add("edges_mirrored", axis=name).note(
                f"mirrored in {name}: the second half of the box reflects the first"
            )
        elif shape.edges == "keep":
            notes.add("edges_kept", axis=name).note(f"kept its {name} edges, which differ by up to {largest}")
        elif np.abs(step).max() < 1e-3 * space.epsilon:
            notes.add("edges_match", axis=name).note(f"its {name} edges match already")
        else:
            margin = min(max(4, round(BLEND_SHARE * len(rows))), len(rows) // 2)
            _spread(rows, step, margin)
            width = space.sides([margin * space.spacing[axis]])
            notes.add("edges_blended", axis=name).note(
                f"blended its {name} edges, which differed by up to {largest}, over {width} at each side"
            )
    return values


def _spread(rows: Array, step: Array, margin: int) -> None:
    """Close the step from both sides. The plainer side gives way, so a peak or pit on an edge stays whole."""
    from scipy.ndimage import gaussian_filter

    near, far = ((edge - rows.mean()) ** 2 + 4 * rows.var() for edge in (rows[0], rows[-1]))
    moves = {0: -step * far / (near + far), -1: step * near / (near + far)}
    for depth in range(margin):
        share = 1 - math.sin(math.pi / 2 * (depth + 0.5) / margin)
        for edge, move in moves.items():
            # A narrow mismatch fades faster, so that it leaves no streak.
            blurred = gaussian_filter(move, depth) if move.ndim else move
            rows[edge - depth if edge else depth] += share * blurred


def _film(shape: HeightMap, base: float, thickness: Array, space: Space, notes: Notes) -> Array:
    if thickness.max() <= 0:
        raise InputError(f"{shape.file} has no thickness above zero; give height, not base, for a surface")
    if (share := np.mean(thickness < -0.05 * thickness.max())) > 0.01:
        notes.add("negative_thickness", share=share).warning(
            f"{share:.0%} of the thicknesses are negative, and became holes",
            "Shift the map so that the bare substrate is at zero",
        )
    _warn_outside(base, base + thickness.max(), "base", space, notes)
    return np.maximum(thickness, 0)


def _warn_outside(low: float, high: float, key: str, space: Space, notes: Notes) -> None:
    if low < 0 or high > space.size[-1]:
        notes.add("beyond_height").warning(
            f"it reaches from {low:.6g} to {space.sides([high])}, out of a box that is "
            f"{space.sides(space.size[-1:])} high",
            f"Change {key}, or make the box higher",
        )
