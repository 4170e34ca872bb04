"""Liquid that reaches the top of the box, and a height of the box that would hold it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.spatial import ConvexHull, HalfspaceIntersection

from hpcch.case.schema import Case
from hpcch.case.substrate import young_angles
from hpcch.checks.underside import CLEARANCE
from hpcch.crystal.energy import surface_energy
from hpcch.crystal.sphere import spread_normals
from hpcch.fields import Role
from hpcch.findings import Fact, Finding
from hpcch.measure.state import surrounding_phase
from hpcch.parallel.arrays import Array
from hpcch.readers.runs.stored_findings import with_code
from hpcch.shapes.floor import solver_lattice
from hpcch.shapes.space import Space
from hpcch.substrates.choice import substrate_of

if TYPE_CHECKING:  # A report needs no Numba.
    from hpcch.stepper.solver import Solver

_STEPS_BETWEEN_LOOKS = 16
# Next to a weighted solid, u may change by more than the solver says.
_CAUTION = 1.5
# In ε. A solid's underside keeps liquid that does not wet it about this far off.
_UNDERSIDE_GAP = 2.0
# A shape that is higher than it will be at rest may overshoot further, so the new box is at least so much
# taller above the solid.
_LEAST_GROWTH = 1.25
_NORMALS = {2: 360, 3: 2000}


def watched_phases(case: Case) -> list[str]:
    """Without a solid, the top is a wall like any other."""
    idle = (*case.frozen, surrounding_phase(case))
    return [name for name in case.names if case.frozen and name not in idle]


class CeilingWatch:
    """Warns once for each phase. It never changes the run, and its methods but `state` are collective."""

    def __init__(self, case: Case, solver: "Solver") -> None:
        self._case, self._solver, self._world = case, solver, solver.slab.world
        self._chunks = list(Space.of(case).chunks(solver.planes))
        #: For each phase that has been clear of the top so far, a view of the highest layer that it can fill.
        self._tops: dict[str, Array] = {}
        #: No u in those layers was higher at the last look, and none has changed by more since.
        self._highest, self._drift = 0.0, math.inf
        self.warnings: list[Finding] = []

    def state(self) -> dict[str, Any]:
        return {"clear": list(self._tops), "warnings": {w.data["phase"]: asdict(w) for w in self.warnings}}

    def restore(self, state: dict[str, Any]) -> None:
        self.warnings = [with_code(Finding.from_stored(warning)) for warning in state["warnings"].values()]
        self._watch(state["clear"])

    def begin(self) -> None:
        """At a start, or when a script has set a field. What is at the top now was put there on purpose."""
        told = [warning.data["phase"] for warning in self.warnings]
        self._watch([name for name in watched_phases(self._case) if name not in told])
        for name in self._touching():
            del self._tops[name]

    def after_step(self, arrived: bool) -> None:
        self._drift += self._solver.change
        due = arrived or self._solver.steps % _STEPS_BETWEEN_LOOKS == 0
        if self._tops and due and self._highest + _CAUTION * self._drift > 0.5:
            for name in self._touching():
                del self._tops[name]
                parts = [survey(self._case, name, chunk, self._solver.read) for chunk in self._chunks]
                planes = np.vstack(self._world.gather_all(np.vstack(parts)))
                self.warnings.append(ceiling_warning(self._case, name, self._solver.time, planes))

    def _watch(self, names: Sequence[str]) -> None:
        case, arrays = self._case, self._solver.arrays.by_name(Role.MOVING, Role.FROZEN)
        gap = math.floor(_UNDERSIDE_GAP * case.epsilon / case.grid.spacing[-1])
        layer = -1 - gap * case.grid.periodic[-1]
        self._tops = {name: arrays[name][..., layer] for name in names}
        self._layer, self._changes = self._solver.slab.shape[2] + layer, self._solver.changes.reader()
        self._highest, self._drift = 0.0, math.inf
        self._covered: Array | bool = True
        if self._tops and substrate_of(case).floor is None:
            ends = reduce(np.add, (arrays[name][..., [0, -1, layer]] for name in case.frozen))
            # A weighted solid holds u too. And in a periodic box, liquid passes freely where no ground is.
            self._covered = ends[..., 2] < 0.5
            if case.grid.periodic[-1]:
                self._covered &= ends[..., 0] > 0.45

    def _touching(self) -> list[str]:
        if not self._tops or self._layer not in self._solver.occupied[2]:
            return []
        # The other columns were clear at the last look.
        columns = self._solver.slab.as_grid(self._changes.take()) & self._covered
        highest = np.array([top[columns].max(initial=0) for top in self._tops.values()])
        highest = self._world.stack(highest).max(axis=0)
        touched = highest > 0.5
        self._highest, self._drift = highest.max(where=~touched, initial=self._highest), 0.0
        return [name for name, touches in zip(self._tops, touched, strict=True) if touches]


def survey(case: Case, name: str, planes: range, read: Callable[[str, range], Array]) -> Array:
    """For each x plane: the mean u, the greatest u in it and on the y walls, and the ground's height."""
    field = read(name, planes)
    solid = reduce(np.add, (read(each, planes) for each in case.frozen)) > 0.5
    count, layers = len(field), field.shape[-1]
    # What hangs from the top is no ground.
    hanging = np.logical_and.accumulate(solid[..., ::-1], axis=-1)[..., ::-1]
    ground = np.flatnonzero((solid & ~hanging).reshape(-1, layers).any(axis=0)).max(initial=-1)
    flat, sides = field.reshape(count, -1), field[:, [0, -1]].reshape(count, -1)
    height = (ground + 1) / layers * case.grid.size[-1]
    return np.column_stack([flat.mean(axis=1), flat.max(axis=1), sides.max(axis=1), np.full(count, height)])


def ceiling_warning(case: Case, name: str, time: float, planes: Array) -> Finding:
    """`planes` is the `survey` of the whole box."""
    grid, ground = case.grid, planes[:, 3].max()
    on_walls = (planes[[0, -1], 1].max() > 0.5, planes[:, 2].max() > 0.5)
    # A drop on a mirror wall is half of one twice as large.
    doubled = [touches and not wraps for touches, wraps in zip(on_walls, grid.periodic[:-1], strict=False)]
    widths = [size * (1 + twice) for size, twice in zip(grid.size, doubled, strict=False)]
    volume = planes[:, 0].mean() * grid.size[-1] * math.prod(widths)
    room = _height_at_rest(case, volume, widths) + CLEARANCE * case.epsilon
    room = max(room, _LEAST_GROWTH * (grid.size[-1] - ground))
    coarsen = case.output.coarsen
    # Only the layers above a flat sharp substrate are transformed.
    buried = grid.points[-1] - solver_lattice(case).points[-1]
    needed = (ground + room) / grid.spacing[-1]
    points = coarsen * math.ceil(needed / coarsen)
    while next_fast_len(points - buried) != points - buried and points < 2 * needed:
        points += coarsen
    outcome = "and merged with its mirror image there"
    if grid.periodic[-1]:
        outcome = "where the periodic vertical axis puts the solid's underside"
    height = points * grid.spacing[-1]
    return Fact("reached_top", phase=name, time=time, height=height, points=points).warning(
        f"By t = {time:.4g}, {name!r} has reached the top of the box, {outcome}, so its shape is wrong "
        "from then on",
        f"Make the box {height:.6g} high, with {points} points. That holds all of it as one drop at rest.",
    )


def _height_at_rest(case: Case, volume: float, widths: Sequence[float]) -> float:
    """The highest of a film, a ridge across the box and a drop."""
    dimension = case.grid.dimension
    heights = [volume / math.prod(widths), _cap_height(case, volume, [*range(dimension - 1), 2])]
    if dimension == 3:
        heights += [_cap_height(case, volume / widths[1 - axis], [axis, 2]) for axis in (0, 1)]
    return max(heights)


def _cap_height(case: Case, volume: float, axes: list[int]) -> float:
    """Of Winterbottom's shape in these axes, which is a spherical cap unless the liquid is a crystal."""
    within = spread_normals(_NORMALS[len(axes)], len(axes))
    within = within if len(axes) == 3 else within[:, ::2]
    normals = np.zeros((len(within), 3))
    normals[:, axes] = within
    energies = np.ones(len(normals))
    if case.crystal:
        energies = surface_energy(case.crystal, case.grid.dimension)(normals)
    faces, inner = np.column_stack([within, -energies]), np.zeros(len(axes))
    corners = HalfspaceIntersection(faces, inner).intersections
    top, bottom = corners[corners[:, -1].argmax()], corners[:, -1].min()
    # Phases with no angle of their own get a whole ball, which no drop is higher than.
    angle = max(young_angles(case.dewetting), default=180)
    base = min(max(math.cos(math.radians(angle)), bottom), 0.99 * top[-1])
    floor = np.r_[inner[1:], -1, base]
    cap = HalfspaceIntersection(np.vstack([faces, floor]), top * (1 + max(base, 0) / top[-1]) / 2)
    return float((top[-1] - base) * (volume / ConvexHull(cap.intersections).volume) ** (1 / len(axes)))
