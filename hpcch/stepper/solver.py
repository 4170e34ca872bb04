"""What all schemes share: the fields, their clock, and the way they are read, saved and restored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcch.case.schemes import SCHEMES, Scheme
from hpcch.case.solvers import SPECTRAL
from hpcch.errors import Breakdown
from hpcch.fields import Field, Role
from hpcch.kernels.threads import use_threads
from hpcch.kernels.tiles import Tiles
from hpcch.model.energy import Energy
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.local import Local
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World
from hpcch.shapes.floor import solver_levels
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.changes import ChangeLog
from hpcch.stepper.extras import EXTRAS, Step, extra_types
from hpcch.stepper.grounds.ground import GROUNDS
from hpcch.stepper.plan import Plan
from hpcch.stepper.starting import fill_from_start, fill_planes
from hpcch.stepper.tuning import LOOKING_STEPS

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

PACKED = "packed"


class Solver(ABC):
    """Advances a case on one rank's slab. Times are in the case's units.

    A subclass names its `scheme`, and so registers both. It gives `_step`, and any `_own_fields`.
    Every method is collective, except `read`, `scalars` and `correction_shares`.
    """

    scheme: ClassVar[Scheme]
    #: As in `time.solver`.
    method: ClassVar[str] = SPECTRAL

    def __init_subclass__(cls) -> None:
        SCHEMES[cls.scheme.name], SOLVERS[cls.scheme, cls.method] = cls.scheme, cls

    def __init__(self, plan: Plan, world: World) -> None:
        self.time = 0.0
        self.step_size = 0.0
        self.steps = 0
        self.rejected = 0
        #: It bounds the change of every phase in the last step, and is the same on all ranks.
        self.change = 0.0
        #: To time an event closely enough, look for it again after so many steps.
        self.steps_to_look = LOOKING_STEPS
        self._plan, self._case, self._metric, self._unknowns = plan, plan.case, plan.metric, plan.unknowns
        if plan.crystal:
            self._unknowns = plan.unknowns.scaled(plan.crystal.tension, plan.crystal.speed)
        #: The type of each field that `read` gives beside the phases.
        self.extra_types = extra_types(plan)
        # Both in cells, for each unknown.
        self._start_volumes = np.zeros(len(plan.unknowns.names))
        self._corrections = np.zeros(len(plan.unknowns.names))
        self._allocate(world)

    def _allocate(self, world: World, cuts: Sequence[int] = ()) -> None:
        plan = self._plan
        spacing = [spacing / plan.case.epsilon for spacing in plan.lattice.spacing]
        self.slab = slab = Slab(world, plan.lattice.points, spacing, plan.lattice.periodic, cuts)
        self.planes = slab.planes
        self._tiles = Tiles(slab, plan.real)
        #: The state. The unknown phases have the label "u", and any that are held fixed "frozen".
        self.arrays = Arrays(slab, self.fields(plan))
        self._wide_u, self._u = self.arrays["u"], slab.inner(self.arrays["u"])
        self.changes = ChangeLog(*slab.shape[:2])
        self._surveyed_changes = self.changes.reader()
        self._ground = GROUNDS[type(plan.substrate)](plan, self._tiles, self.arrays)
        self._extras = [
            extra(plan, self._tiles, self.arrays, self._ground) for extra in EXTRAS if extra.fields(plan)
        ]
        self._anisotropy: Anisotropy | None = None

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        """By label: the unknown phases, and the fields of the substrate, the scheme and the extras."""
        fields = cls._own_fields(plan) | {
            "u": Field(plan.unknowns.names, Role.MOVING, np.float64, plan.ghosts)
        }
        for more in (GROUNDS[type(plan.substrate)].fields(plan), *(extra.fields(plan) for extra in EXTRAS)):
            fields = dict(**fields, **more)  # Unlike |, this refuses a label that is taken.
        return fields

    @classmethod
    def rank_bytes(cls, plan: Plan) -> float:
        """The memory that it takes on the rank with the most planes."""
        working = cls._working_bytes(plan) + GROUNDS[type(plan.substrate)].working_bytes(plan)
        working += sum(extra.working_bytes(plan) for extra in EXTRAS if extra.fields(plan))
        # The room that frozen phases leave, and a crystal's force and mobility.
        working += 8 * plan.unknowns.coupled + 2 * bool(plan.case.crystal) * plan.real_bytes * plan.with_halos
        state = sum(field.bytes_on(plan.block) for field in cls.fields(plan).values())
        return state + working * math.prod(plan.block)

    @classmethod
    def _own_fields(cls, plan: Plan) -> dict[str, Field]:
        """What the scheme keeps from step to step."""
        return {}

    @classmethod
    def _working_bytes(cls, plan: Plan) -> float:
        """For each node, what the scheme needs within a step."""
        return 0.0

    @abstractmethod
    def _step(self, until: float) -> None:
        """Change u and call `_finish_step`, or change nothing and raise `_breakdown`. Halos are filled."""

    def close(self) -> None:  # noqa: B027
        """Free what garbage collection cannot."""

    @property
    def layers(self) -> int:
        """Only so many of the lowest can have changed since the start."""
        return self.slab.shape[2]

    @property
    def occupied(self) -> tuple[range, ...]:
        """The solver's nodes along x, y and z beyond which the unknowns are zero. All ranks have the same."""
        return tuple(range(count) for count in self.slab.points)

    def advance(self, until: float) -> None:
        """Take one step, which ends at `until` or before. After a RunError the state is unchanged."""
        use_threads(self.slab.threads)  # Another solver may have run since the last step.
        self._exchange()
        start = self.time
        self._step(until)
        for extra in self._extras:
            self._exchange()
            # A profile's greatest slope is 1/4.
            extra.follow(Step(start, self.time, 4 * self.change, self.occupied))

    def _exchange(self) -> None:
        self.arrays.exchange(Role.MOVING, Role.HISTORY)

    def disturbed(self) -> None:  # noqa: B027
        """Go on with the same steps, after `arrays` have been changed a little."""

    def start(self, start: "Start") -> None:
        """Fill the fields at t = 0."""
        fill_from_start(self.arrays, self._ground, self.planes, start)
        self._prepare()
        if self._anisotropy and all(
            b.is_geometric for n, b in start.bodies.items() if n not in start.case.frozen
        ):
            self._widen(self._anisotropy)
        self._begin()
        for extra in self._extras:
            extra.start(start, self.occupied)

    def _widen(self, anisotropy: Anisotropy) -> None:
        self.slab.exchange(self._wide_u)
        anisotropy.widen(self._wide_u[0])

    def replace(self, fields: Mapping[str, Array]) -> None:
        """Go on from other values on this rank's planes, as from a new start."""
        fill_planes(self.arrays, self._ground, slice(None), self._ground.fitted(fields))
        for stack in self.arrays.stacks(Role.HISTORY, Role.SURVEYED):
            stack[:] = 0
        self._prepare()
        self._begin()
        for extra in self._extras:
            extra.replaced()

    def _begin(self) -> None:
        """With new phases in place."""
        self._corrections[:] = 0
        self.slab.exchange(self._wide_u)
        self._ground.survey(None, self._surveyed_changes.take())
        self._start_volumes = self._volumes()

    def _volumes(self, first_layer: int = 0) -> Array:
        return self.slab.all_planes(self._ground.volumes_by_plane(first_layer).T.copy()).sum(axis=0)

    @property
    def stored_bytes(self) -> int:
        """About this rank's part of a checkpoint."""
        return sum(array.nbytes for array in self.arrays.by_key().values())

    def packed_planes(self) -> dict[str, list[Array]]:
        """The state that is not in `arrays.by_key`. Each of this rank's planes has its own number of rows."""
        return {key: planes for extra in self._extras for key, planes in extra.packed_planes().items()}

    def better_cuts(self) -> tuple[list[int], float]:
        """The slabs' cuts that would share the work best, and how many times faster a step would be."""
        return self.slab.cuts.tolist(), 1.0

    def recut(self, cuts: Sequence[int]) -> None:
        """Move to other slabs, as a resumed run would. `slab`, `arrays` and `changes` are then new."""
        scalars, packed = self.scalars(), self.packed_planes()
        planes = self.slab.handed_over({**self.arrays.by_key(), **packed}, cuts)
        self._allocate(self.slab.world, cuts)
        for key, array in self.arrays.by_key().items():
            for target, plane in zip(array, planes.pop(key), strict=True):
                np.copyto(target, plane, where=plane != 0)
        self.restore(scalars | {PACKED: planes})

    def restore(self, scalars: dict[str, Any]) -> None:
        """Go on from a checkpoint, once `arrays` have been filled. Its `packed_planes` are under PACKED."""
        self.time, self.step_size = scalars["time"], scalars["step_size"]
        self.steps, self.rejected = scalars["steps"], scalars["rejected"]
        self._start_volumes = np.array(scalars["start_volumes"])
        self._corrections = np.array(scalars["corrections"])
        for extra in self._extras:
            extra.restore(scalars, scalars[PACKED])
        self._prepare()
        self._ground.share_survey()

    def scalars(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "step_size": self.step_size,
            "steps": self.steps,
            "rejected": self.rejected,
            "start_volumes": self._start_volumes.tolist(),
            "corrections": self._corrections.tolist(),
        } | {key: value for extra in self._extras for key, value in extra.scalars().items()}

    def read(self, name: str, planes: range, rows: slice = slice(None)) -> Array:
        """A copy of some of this rank's planes of a field, as a run stores it. In 3D, of some `rows` in y."""
        part = slice(planes.start - self.planes.start, planes.stop - self.planes.start, planes.step)
        if name == self._unknowns.complement:
            return 1 - self.slab.as_grid(self._u[0])[part, rows]
        owner = next((extra for extra in self._extras if name in extra.shown(self._plan)), self._ground)
        return owner.read(name, (part, rows))

    def _tally(self) -> Array:
        """For each plane: the unknowns' energy in their unit, the least and greatest u, and each volume."""
        energy = sum(energy.by_plane(u) for energy, u in zip(self._energies, self._wide_u, strict=True))
        extremes = np.tile(self._ground.extremes(), (len(self.planes), 1))
        return np.column_stack([energy, extremes, *self._ground.volumes_by_plane()])

    def diagnostics(self) -> dict[str, float]:
        case, unknowns, slab = self._case, self._unknowns, self.slab
        use_threads(slab.threads)
        self._exchange()
        planes = self._tally()
        planes[:, 0] = self._frozen_energy + unknowns.tension_unit * planes[:, 0]
        planes = slab.all_planes(planes)
        lowest, highest = planes[:, 1].min(), planes[:, 2].max()
        if unknowns.complement:
            lowest, highest = min(lowest, 1 - highest), max(highest, 1 - lowest)
        row = {"time": self.time, "step": self.steps, "step_size": self.step_size}
        row["energy"] = float(planes[:, 0].sum()) * case.epsilon ** (slab.dimension - 1)
        volumes = self._by_name(planes[:, 3:].sum(axis=0), math.prod(slab.points))
        for name, share in self.correction_shares().items():
            suffix = "" if case.dewetting else f"_{name}"
            row[f"volume{suffix}"] = volumes[name] * math.prod(self._plan.lattice.spacing)
            row[f"volume_correction{suffix}"] = share
        return row | {"u_min": float(lowest), "u_max": float(highest)}

    def _by_name(self, values: Array, whole: float) -> dict[str, float]:
        named = dict(zip(self._unknowns.names, values.tolist(), strict=True))
        if self._unknowns.complement:
            named[self._unknowns.complement] = whole - float(values[0])
        return named

    def correction_shares(self) -> dict[str, float]:
        """All that has been added to keep each volume constant, over that volume."""
        volumes = self._by_name(self._start_volumes, math.prod(self.slab.points))
        return {
            name: cells / max(volumes[name], 1.0)
            for name, cells in self._by_name(self._corrections, 0).items()
        }

    def _prepare(self) -> None:
        """Derive all that follows from the frozen fields."""
        case = self._case
        self.changes.note()
        use_threads(self.slab.threads)
        self.arrays.exchange(Role.FROZEN)
        terms, frozen = self._ground.terms(), self.arrays["frozen"]
        if crystal := self._plan.crystal:
            solid = frozen[0] if len(frozen) else None
            self._anisotropy = Anisotropy(crystal, self._tiles, solid, self._metric.root)
            terms[0].append(self._anisotropy)
            self._metric.by_normal = self._anisotropy.mobility
        for index in range(len(case.terms)):
            added = Local(case, index, self._unknowns, self.slab, solver_levels(case))
            terms[self._unknowns.index(case.term_phase(index))].append(added)
        self._extra_terms = [term for extra in self._extras for term in extra.terms()]
        terms[0] += self._extra_terms
        self._ground.prepare(self._anisotropy)
        self._energies = [Energy(self._tiles, each, self._metric.root) for each in terms]
        self._frozen_energy = np.zeros(len(self.planes))
        #: What the frozen phases leave to the others; empty for one unknown.
        self._room = np.ones(self.slab.shape if self._unknowns.coupled else (0, 0, 0))
        if self._unknowns.coupled:
            for name, field in zip(case.frozen, frozen, strict=True):
                self._room -= self.slab.inner(field)
                interface = InterfaceEnergy(case.tensions[case.names.index(name)], self.slab.spacing)
                self._frozen_energy += Energy(self._tiles, [interface]).by_plane(field)

    def _finish_step(self, size: float, until: float, change: float) -> None:
        self.time = until if size == until - self.time else self.time + size
        self.step_size = size
        self.steps += 1
        self.change = change

    def _breakdown(self, cure: str) -> Breakdown:
        return Breakdown(self.time, self.steps, cure)


SOLVERS: dict[tuple[Scheme, str], type[Solver]] = {}
