"""Putting a script's array in place of a field."""

import numpy as np
from numpy.typing import ArrayLike

from hpcch.case.schema import Case
from hpcch.checks.start import field_warnings, overlap_warnings
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.measure.state import surrounding_phase
from hpcch.parallel.arrays import Array
from hpcch.stepper.solver import Solver
from hpcch.substrates.choice import substrate_of


def replace_field(case: Case, solver: Solver, name: str, values: ArrayLike) -> list[Finding]:
    """Collective. After an InputError, or if the values are the present ones, nothing has changed."""
    world, planes = solver.slab.world, solver.planes
    own = world.on_all(lambda: _own_planes(case, planes, name, values))
    if all(world.gather_all(np.array_equal(own, solver.read(name, planes)))):
        return []
    yielding = surrounding_phase(case)
    if name == yielding:
        if len(case.names) > 2:
            raise InputError(f"{name!r} is what the other phases leave of the box. Replace those instead")
        (yielding,) = set(case.names) - {name}
    rest = 1 - own - sum(solver.read(other, planes) for other in case.names if other not in (name, yielding))
    step = _greatest_step(case, name, own, solver)
    extremes = np.array([-own.min(), own.max(), step, -rest.min()])
    below, highest, step, excess = world.stack(extremes).max(axis=0)
    solver.replace({name: own, yielding: rest})
    key = f"{name!r} as set at t = {solver.time:g}"
    return [*field_warnings(case, key, -below, highest, step), *overlap_warnings(case, -excess)]


def _greatest_step(case: Case, name: str, values: Array, solver: Solver) -> float:
    """From node to node. The liquid may end as abruptly as a sharp solid does."""
    if substrate_of(case).hides_liquid and name == "liquid":
        values = np.where(solver.read("solid", solver.planes) < 0.1, values, np.nan)
    return max(np.nanmax(np.abs(np.diff(values, axis=axis)), initial=0) for axis in range(values.ndim))


def _own_planes(case: Case, planes: range, name: str, values: ArrayLike) -> Array:
    array, points = np.asarray(values), case.grid.points
    if array.dtype.kind not in "fiub" or np.ma.is_masked(values):
        raise InputError(f"the values for {name!r} must be an array of real numbers, with none masked")
    if array.shape == points:
        array = array[planes.start : planes.stop]
    elif array.shape != (len(planes), *points[1:]):
        cure = "Transpose them" if array.shape[::-1] == points else "Give an array like that from field()"
        raise InputError(
            f"the values for {name!r} have the shape {array.shape}, but grid.points is {list(points)}. {cure}"
        )
    if (wrong := ~((array >= -1) & (array <= 2))).any():
        raise InputError(
            f"the values for {name!r} hold {array[wrong].max():g}. Give u, which runs from 0 outside the "
            "phase to 1 inside"
        )
    return array.astype(np.float64)
