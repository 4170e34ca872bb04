"""The same problem on another grid.

A wall lies half a spacing outside the end nodes, so it moves when the spacing changes. The shapes move with
it, or a quarter drop would become another part of a drop on each grid.
"""

import math
from collections.abc import Sequence
from itertools import chain
from operator import add
from typing import Any

from scipy.fft import next_fast_len

from hpcch.case.file_shapes import FileShape, Voxels
from hpcch.case.schema import Case, scheme_of
from hpcch.case.shapes import AXES, Box, Film, Flat, Function, Oscillating, Ripple, Shape, Tube
from hpcch.errors import InputError
from hpcch.model.unknowns import find_unknowns
from hpcch.shapes.from_files.voxels import voxel_size
from hpcch.shapes.grains.choice import mapped_axes
from hpcch.shapes.primitives import open_ends
from hpcch.shapes.relief import per_axis
from hpcch.shapes.space import Space

LEAST_FACTOR, MOST_FACTOR = 0.25, 8.0
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-6, 0.1
# In spacings, to allow for a place that was typed with few digits.
_ON_WALL = 0.05
_POINT_KEYS = ("center", "start", "end")
_HEIGHT_KEYS = ("height", "base")


def refine_case(case: Case, factor: float = 1.0, tighten: float = 1.0) -> Case:
    """The same problem with ε and the spacing divided by `factor`, and the tolerance by `tighten`.

    Under the paper's scheme the step follows ε⁴, and `tighten` divides it. Shapes keep their distance from
    the walls, which lie half a spacing outside the end nodes, so coordinates may shift by as much as those.
    """
    if not (LEAST_FACTOR <= factor <= MOST_FACTOR and 0 < tighten < math.inf):
        raise InputError(
            f"the factor of refinement must lie from {LEAST_FACTOR:g} to {MOST_FACTOR:g} and that of the "
            f"tolerance above 0, not {factor:g} and {tighten:g}"
        )
    tables: dict[str, Any] = dict(case)
    if not scheme_of(case).controls_steps:
        step = case.time.step or find_unknowns(case).time_unit
        tables["time"] = case.time.model_copy(update={"step": step / factor**4 / tighten})
    else:
        tolerance = min(max(case.time.tolerance / tighten, LEAST_TOLERANCE), MOST_TOLERANCE)
        tables["time"] = case.time.model_copy(update={"tolerance": tolerance})
    if factor != 1:
        _require_refinable(case)
        points = [_points(count, factor, case.output.coarsen) for count in case.grid.points]
        tables["grid"] = dict(case.grid) | {"points": points}
        tables["model"] = case.model.model_copy(update={"epsilon": case.epsilon / factor})
        tables |= _moved_tables(case, points)
    return Case(**tables)


def _require_refinable(case: Case) -> None:
    for key, shapes in case.shapes.values():
        if shapes and shapes[0].shape in ("field", "random"):
            raise InputError(
                f'{key}: a "{shapes[0].shape}" shape has one value per node, so it cannot be refined. '
                "Describe the start by other shapes, or start from a snapshot of a run"
            )


def _points(count: int, factor: float, coarsen: int) -> int:
    """Exactly `factor` times as many if that is whole, so that the spacing keeps its ratio to ε."""
    wanted = factor * count / coarsen
    whole = math.isclose(wanted, round(wanted))
    return coarsen * (round(wanted) if whole else next_fast_len(math.ceil(wanted)))


def _fixed_axes(case: Case) -> set[int]:
    """The axes along which a shape, term or map is laid out from the first node, so that none may move."""
    dimension = case.grid.dimension
    fixed = set(range(dimension if case.terms else mapped_axes(case)))
    lists = [shapes for _, shapes in case.shapes.values()]
    lists += [patch.shapes for patch in case.dewetting.patches] if case.dewetting else []
    for shape in chain(*lists):
        if isinstance(shape, FileShape | Function):
            fixed.update(range(dimension - any(hasattr(shape, key) for key in _HEIGHT_KEYS)))
        elif isinstance(shape, Tube) and shape.axis and (shape.ripple or shape.roughness):
            axis = AXES.index(shape.axis)
            fixed.update([axis] if case.grid.periodic[axis] else [])
    return fixed


def shape_shifts(case: Case, points: Sequence[int]) -> list[float]:
    """How far the shapes move along each axis, on a grid of these points.

    A periodic wall matters only on the last axis, where it is a ground's underside.
    """
    grid, fixed = case.grid, _fixed_axes(case)
    fixed.update(axis for axis in range(grid.dimension - 1) if grid.periodic[axis])
    walls = [(step - size / n) / 2 for step, size, n in zip(grid.spacing, grid.size, points, strict=True)]
    return [0.0 if axis in fixed else shift for axis, shift in enumerate(walls)]


def _moved_tables(case: Case, points: Sequence[int]) -> dict[str, Any]:
    space, shifts = Space.of(case), shape_shifts(case, points)

    def moved(table: Any, *keys: str, **others: Any) -> Any:
        lists = {key: [_moved(shape, space, shifts, points) for shape in getattr(table, key)] for key in keys}
        return table.model_copy(update=lists | others)

    if (grains := case.grains) and grains.seeds:
        seeds = tuple(tuple(map(add, point, shifts)) for point in grains.seeds)
        grains = grains.model_copy(update={"seeds": seeds})
    if not case.dewetting:
        return {"grains": grains, "phases": [moved(phase, "shapes") for phase in case.phases]}
    patches = [moved(patch, "shapes") for patch in case.dewetting.patches]
    return {"grains": grains, "dewetting": moved(case.dewetting, "solid", "liquid", patches=patches)}


def _moved(shape: Shape, space: Space, shifts: Sequence[float], points: Sequence[int]) -> Shape:
    new: dict[str, Any] = {}
    for key, value in shape:
        if key in _POINT_KEYS and value is not None and len(value) == space.dimension:
            moves = enumerate(zip(value, shifts, points, strict=True))
            new[key] = tuple(_moved_place(space, axis, *move) for axis, move in moves)
        elif key in _HEIGHT_KEYS and value is not None:
            new[key] = value + shifts[-1]
    if isinstance(shape, Flat):
        # Its height holds in the middle of the box.
        slopes = (math.tan(math.radians(degrees)) for degrees in per_axis(shape.tilt))
        new["height"] -= sum(slope * shift for slope, shift in zip(slopes, shifts, strict=False))
    elif isinstance(shape, Box):
        ends = zip(shape.lower, shape.upper, shifts, strict=True)
        spans = [_moved_span(space, axis, *span) for axis, span in enumerate(ends)]
        new["lower"], new["upper"] = zip(*spans, strict=True)
    elif isinstance(shape, Film):
        new["bottom"], new["top"] = _moved_span(space, -1, shape.bottom, shape.top, shifts[-1])
        new["ripple"] = shape.ripple and _moved_ripple(shape.ripple, shifts)
    elif isinstance(shape, Oscillating):
        shape = _moved_ripple(shape, shifts)
    elif isinstance(shape, Tube) and shape.axis and shape.ripple:
        new["ripple"] = _moved_ripple(shape.ripple, [shifts[AXES.index(shape.axis)]])
    elif isinstance(shape, Voxels) and shape.voxel_size is None:
        # It may be the case's own spacing, which the new grid no longer has.
        new["voxel_size"] = tuple(voxel_size(shape, space).tolist())
    return shape.model_copy(update=new)


def _moved_place(space: Space, axis: int, place: float, shift: float, count: int) -> float:
    """A centre on a mirror wall stays on it, also where the other shapes may not move."""
    walls = (space.wall(axis), space.wall(axis) + space.size[axis])
    if not space.periodic[axis] and min(abs(place - wall) for wall in walls) < _ON_WALL * space.spacing[axis]:
        return place + (space.spacing[axis] - space.size[axis] / count) / 2
    return place + shift


def _moved_span(space: Space, axis: int, lower: float, upper: float, shift: float) -> tuple[float, float]:
    """An end that covers the last node before a mirror wall goes on through it, and must on every grid."""
    low, high = (lower, upper) if space.periodic[axis] else open_ends(space, axis, lower, upper)
    return (
        lower + shift if math.isfinite(low) else min(lower + shift, lower),
        upper + shift if math.isfinite(high) else max(upper + shift, upper, space.size[axis]),
    )


def _moved_ripple(ripple: Ripple, shifts: Sequence[float]) -> Any:
    crest = tuple(place + shift for place, shift in zip(per_axis(ripple.crest), shifts, strict=False))
    as_given = crest if isinstance(ripple.crest, tuple) else next(iter(crest), None)
    return ripple.model_copy(update={"crest": as_given})
