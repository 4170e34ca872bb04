"""The thin places of a solver's phases, looked for only near the columns that have changed."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.checks.thickness import THINNEST_FILM
from hpcch.kernels.chord_limits import ASIDE
from hpcch.kernels.chord_sieve import Rules, margins_for
from hpcch.kernels.chords import Search, find_chords
from hpcch.kernels.depths import REMEMBERED, PhaseView
from hpcch.kernels.surroundings import Columns, Surroundings, widened
from hpcch.kernels.threads import use_threads
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.arrays import Array
from hpcch.shapes.floor import Floor
from hpcch.shapes.space import SLACK, Space
from hpcch.stepper.solver import Solver
from hpcch.substrates.profiles import first_free

# The depth at which a film peels off a sharp solid, as a share of its least thickness.
_PEELING = 0.48
# Planes are dealt out to threads in this many rounds, since thin places lie together.
_ROUNDS = 16


def reach_for(space: Space, axis: int) -> int:
    """So many nodes from its start, the fields decide whether a chord is thin."""
    farthest = THINNEST_FILM / 2 + ASIDE if space.substrate.spares_films else THINNEST_FILM + 3
    return math.ceil(farthest * space.epsilon / space.spacing[axis] - SLACK) + 3


class ThinPlaces:
    """For as long as the frozen phases stay the same. `regions` numbers the nodes of each axis."""

    def __init__(self, case: Case, solver: Solver, regions: Sequence[Array]) -> None:
        self._case, self._solver, self._space = case, solver, Space.of(case)
        space, self._unknowns = self._space, find_unknowns(case)
        self._changes = solver.changes.reader()
        self._reach = reach_for(space, 0), reach_for(space, 1) * (space.dimension == 3)
        self._surroundings = Surroundings(solver.slab, self._reach[0], np.float32)
        self._steps = [spacing / case.epsilon for spacing in space.spacing]
        self._axes = [0, 1, 2] if space.dimension == 3 else [0, 2]
        self._regions = np.zeros((3, max(space.points)), np.int64)
        for axis, numbers in zip(self._axes, regions, strict=True):
            self._regions[axis, : len(numbers)] = numbers

    def look(self, known: Mapping[str, Collection[tuple[int, ...]]]) -> dict[str, Array]:
        """Collective. For each of these phases, the rows of `thin_places` that start on this rank.

        Those in its `known` regions are left out, and so may be those that the last look found.
        """
        if not known:
            return {}
        slab, (planes, rows, _) = self._solver.slab, self._solver.occupied
        use_threads(slab.threads)
        columns = widened(slab, self._changes.take(), *self._reach)
        columns[:, : rows.start] = columns[:, rows.stop :] = False
        own = np.flatnonzero(columns.any(axis=1)) + slab.planes.start
        own = own[(planes.start <= own) & (own < planes.stop)] - slab.planes.start
        own = own[np.argsort(np.arange(len(own)) % _ROUNDS, kind="stable")]
        return {name: self._places(name, regions, own, columns) for name, regions in known.items()}

    def _places(
        self, name: str, regions: Collection[tuple[int, ...]], planes: Array, columns: Array
    ) -> Array:
        solver, rules = self._solver, self._rules(name)
        own = solver.slab.inner(solver.arrays["u"][self._unknowns.index(name)])
        u = self._surroundings.of(own, solver.occupied)
        memory = np.zeros(REMEMBERED, np.int64)
        fields = PhaseView(u, name == self._unknowns.complement, self._solid or u, memory, *self._grid)
        known = np.zeros(self._regions.max(axis=1) + 1, bool)
        solver.slab.as_grid(known)[tuple(np.array([*regions], int).reshape(-1, len(self._axes)).T)] = True
        # A node between two layers may be near the surface although its own layer is not.
        near = 1.01 * rules.near + 1.5 * self._steps[-1] * bool(len(fields.reading))
        search = Search(columns, solver.occupied[2].stop, math.tanh(near / 2) / 2, self._regions, known)
        margins = margins_for(rules, self._steps, fields.solid_width)
        counts, room = np.zeros(len(planes), np.int64), 8
        while True:
            found = np.empty((len(planes), room, 5))
            find_chords.for_each(len(planes), planes, fields, rules, margins, search, counts, found)
            if (most := counts.max(initial=0)) < room:
                break
            room = most + 1
        rows = found[np.arange(room) < counts[:, None]]
        # Rounded, so that noise does not choose between equally thin places.
        return np.column_stack(
            [rows[:, 0].round(1), rows[:, 1:][:, self._axes] * self._space.spacing, rows[:, 4]]
        )

    def _rules(self, name: str) -> Rules:
        substrate, near = self._space.substrate, (0.5 + SLACK) * max(self._steps)
        film, cap = (limits.running_film, limits.cap) if (limits := substrate.limits) else (0.0, 0.0)
        spared = bool(limits) and not film
        return Rules(THINNEST_FILM, near, self._fills(name), bool(limits), film, cap, _PEELING * film, spared)

    def _fills(self, name: str) -> bool:
        """The phase that fills the rest has harmless pockets under any drop on a rough solid."""
        return bool(self._case.frozen) and name not in self._case.frozen and not self._case.shapes[name][1]

    @cached_property
    def _solid(self) -> Columns | None:
        """Collective. The sum of the frozen phases, if anything asks for it."""
        slab, frozen = self._solver.slab, self._solver.arrays["frozen"]
        if not len(frozen) or not (
            self._space.substrate.is_weight or any(map(self._fills, self._case.names))
        ):
            return None
        solid = slab.inner(frozen[0] if len(frozen) == 1 else frozen.sum(axis=0))
        return Surroundings(slab, self._reach[0], np.float32).of(solid, tuple(map(range, slab.points)))

    @cached_property
    def _grid(self) -> tuple[Any, ...]:
        """The rest of `PhaseView`."""
        space, slab, floor = self._space, self._solver.slab, Floor.of(self._case)
        lattice = space.with_three_axes(space.epsilon)
        steps = tuple(spacing / space.epsilon for spacing in lattice.spacing)
        bounds, buried, free, reading = (-math.inf, math.inf), 0, 0, np.zeros((0, 0))
        if floor:
            top = space.wall(-1) + space.size[-1] if space.periodic[-1] else math.inf
            bounds = floor.height / space.epsilon, top / space.epsilon
            buried, free = space.points[-1] - floor.layers, first_free(1 - floor.room)
            reading = (
                reading if floor.on_face else _banded(floor.to_nodes(np.eye(floor.layers)).T[free:], free)
            )
        width = space.substrate.solid_width * space.substrate.is_weight
        periodic = tuple(slab.periodic.tolist())
        return width, slab.planes.start, lattice.points, steps, periodic, *bounds, buried, free, reading


def _banded(matrix: Array, skipped: int) -> Array:
    """After some empty rows, each row as its first column that is not zero and the entries from there on."""
    used = matrix != 0
    firsts = used.argmax(axis=1)
    width = (matrix.shape[1] - used[:, ::-1].argmax(axis=1) - firsts).max()
    entries = np.take_along_axis(np.pad(matrix, ((0, 0), (0, width))), firsts[:, None] + np.arange(width), 1)
    return np.pad(np.column_stack([firsts, entries]), ((skipped, 0), (0, 0)))
