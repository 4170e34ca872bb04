"""What all schemes share: the fields, their clock, and the way they are read, saved and restored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.case.schema import Case
from hpcch.case.substrate import is_sharp
from hpcch.errors import RunError
from hpcch.kernels.threads import use_threads
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO
from hpcch.lattice import Lattice
from hpcch.model.choice import choose_metric, diffuse_terms
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.energy import Energy
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.local import Local
from hpcch.model.terms.term import Term
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

_CHUNK_NODES = 2**18


class Domain(NamedTuple):
    """The nodes on which a solver works, in the case's units, and what it holds on them."""

    lattice: Lattice
    #: The heights of its layers.
    levels: Array
    frozen: list[str]
    #: On how many layers it holds cos θ, if the solid has patches.
    cosine_layers: int

    @classmethod
    def whole(cls, case: Case) -> "Domain":
        lattice = Lattice(case.grid.points, case.grid.spacing, case.grid.periodic)
        return cls(lattice, lattice.nodes(-1), case.frozen, lattice.points[-1])


class Solver(ABC):
    """Advances a case on one rank's slab. Times are in the case's units.

    Every method is collective, except `read`, `arrays`, `scalars` and `correction_shares`.
    """

    def __init__(self, case: Case, world: World, real: DTypeLike, domain: Domain | None = None) -> None:
        self.time = 0.0
        self.step_size = 0.0
        self.steps = 0
        self.rejected = 0
        #: It bounds the change of every field in the last step, and is the same on all ranks.
        self.change = 0.0
        self._case = case
        self._real = real
        self._unknowns = find_unknowns(case)
        crystal = CrystalTables.of(case.crystal, case.grid.dimension) if case.crystal else None
        self._crystal = crystal
        self._anisotropy: Anisotropy | None = None
        if crystal:
            self._unknowns = self._unknowns.scaled(crystal.tension, crystal.speed)
        self._domain = domain = domain or Domain.whole(case)
        spacing = [spacing / case.epsilon for spacing in domain.lattice.spacing]
        self.slab = slab = Slab(world, domain.lattice.points, spacing, domain.lattice.periodic)
        self.planes = slab.planes
        count = len(self._unknowns.names)
        self._tiles = Tiles(slab, real)
        self._wide_frozen = slab.wide(len(domain.frozen), HALO, np.float64)
        self._metric = choose_metric(case, slab.spacing, self._unknowns.coupled)
        self._ghosts = HALO + self._metric.reach
        self._wide_u = slab.wide(count, self._ghosts, np.float64)
        self._u = slab.inner(self._wide_u)
        self._frozen = dict(zip(domain.frozen, slab.inner(self._wide_frozen), strict=True))
        patterned = case.dewetting and case.dewetting.patches
        shape, kind = (*slab.shape[:2], domain.cosine_layers), real if is_sharp(case) else np.float64
        self._cosine = np.zeros(shape, kind) if patterned else None
        # Both in cells, for each unknown.
        self._start_volumes = np.zeros(count)
        self._corrections = np.zeros(count)

    @abstractmethod
    def advance(self, until: float) -> None:
        """Take one step, which ends at `until` or before. After a RunError the state is unchanged."""

    @abstractmethod
    def close(self) -> None:
        """Free what garbage collection cannot."""

    @abstractmethod
    def _history(self) -> dict[str, Array]:
        """The scheme's own arrays that a restart needs."""

    def start(self, start: "Start") -> None:
        """Fill the fields at t = 0."""
        chunk = max(1, _CHUNK_NODES // math.prod(self._case.grid.points[1:]))
        for first in range(0, len(self.planes), chunk):
            part = slice(first, first + chunk)
            fields = start.fields(self.planes[part])
            if (cosine := start.contact_cosine(self.planes[part])) is not None:
                fields["contact_cosine"] = cosine
            self._fill(part, fields)
        self._prepare()
        if self._anisotropy and all(
            b.is_geometric for n, b in start.bodies.items() if n not in start.case.frozen
        ):
            self.slab.exchange(self._wide_u)
            self._anisotropy.widen(self._wide_u[0])
        self._count_volumes()

    def replace(self, fields: Mapping[str, Array]) -> None:
        """Go on from other values on this rank's planes, as from a new start."""
        self._fill(slice(None), fields)
        for array in self._history().values():
            array[:] = 0
        self._prepare()
        self._count_volumes()

    def _fill(self, part: slice, fields: Mapping[str, Array]) -> None:
        arrays = self._fields() | ({} if self._cosine is None else {"contact_cosine": self._cosine})
        for name, values in self._as_held(fields).items():
            if name in arrays:
                self.slab.as_grid(arrays[name])[part] = values

    def _as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        """Fields as the solver holds them, from those that a run stores. `read` is its inverse."""
        return fields

    def _volumes_by_plane(self, first_layer: int = 0) -> Array:
        """In cells, indexed (unknown, plane)."""
        return self._u[..., first_layer:].sum(axis=(2, 3))

    def _volumes(self, first_layer: int = 0) -> Array:
        return self.slab.all_planes(self._volumes_by_plane(first_layer).T.copy()).sum(axis=0)

    def _range(self) -> tuple[float, float]:
        """The least and the greatest u on this rank."""
        return self._u.min(), self._u.max()

    def _count_volumes(self) -> None:
        self._corrections[:] = 0
        self._start_volumes = self._volumes()

    def restore(self, scalars: dict[str, Any]) -> None:
        """Go on from a checkpoint, once `arrays` have been filled."""
        self.time, self.step_size = scalars["time"], scalars["step_size"]
        self.steps, self.rejected = scalars["steps"], scalars["rejected"]
        self._start_volumes = np.array(scalars["start_volumes"])
        self._corrections = np.array(scalars["corrections"])
        self._prepare()

    def scalars(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "step_size": self.step_size,
            "steps": self.steps,
            "rejected": self.rejected,
            "start_volumes": self._start_volumes.tolist(),
            "corrections": self._corrections.tolist(),
        }

    def arrays(self) -> dict[str, Array]:
        """Writable views of the whole state."""
        arrays = {f"field.{name}": array for name, array in self._fields().items()} | self._history()
        if self._cosine is not None:
            arrays["contact_cosine"] = self._cosine
        return {key: self.slab.as_grid(array) for key, array in arrays.items()}

    def read(self, name: str, planes: range) -> Array:
        """A copy of some of this rank's planes."""
        part = slice(planes.start - self.planes.start, planes.stop - self.planes.start, planes.step)
        if name == self._unknowns.complement:
            return 1 - self.slab.as_grid(self._u[0])[part]
        return self.slab.as_grid(self._fields()[name])[part].copy()

    def diagnostics(self) -> dict[str, float]:
        case, unknowns, slab = self._case, self._unknowns, self.slab
        use_threads(slab.threads)
        slab.exchange(self._wide_u)
        energy = self._frozen_energy + unknowns.tension_unit * sum(
            energy.total(u) for energy, u in zip(self._energies, self._wide_u, strict=True)
        )
        mine = np.array([energy, *self._range(), *self._volumes_by_plane().sum(axis=1)])
        ranks = slab.world.stack(mine)
        lowest, highest = ranks[:, 1].min(), ranks[:, 2].max()
        if unknowns.complement:
            lowest, highest = min(lowest, 1 - highest), max(highest, 1 - lowest)
        row = {"time": self.time, "step": self.steps, "step_size": self.step_size}
        row["energy"] = float(ranks[:, 0].sum()) * case.epsilon ** (slab.dimension - 1)
        volumes = self._by_name(ranks[:, 3:].sum(axis=0), math.prod(slab.points))
        for name, share in self.correction_shares().items():
            suffix = "" if case.dewetting else f"_{name}"
            row[f"volume{suffix}"] = volumes[name] * math.prod(self._domain.lattice.spacing)
            row[f"volume_correction{suffix}"] = share
        return row | {"u_min": float(lowest), "u_max": float(highest)}

    def _fields(self) -> dict[str, Array]:
        return dict(zip(self._unknowns.names, self._u, strict=True)) | self._frozen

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

    def _surface_terms(self) -> list[list[Term]]:
        """For each unknown, the energies of its interfaces."""
        return diffuse_terms(self._case, self._unknowns, self._tiles, self._wide_frozen, self._young())

    def _young(self) -> float | Array:
        """σ_SV − σ_SL, over the solver's unit of tension."""
        film, unit = self._case.dewetting, self._crystal.tension if self._crystal else 1.0
        if self._cosine is not None:
            return self._cosine / unit if self._crystal else self._cosine
        return math.cos(math.radians(film.angle)) / unit if film else 0.0

    def _prepare(self) -> None:
        """Derive all that follows from the frozen fields."""
        case = self._case
        use_threads(self.slab.threads)
        self.slab.exchange(self._wide_frozen)
        terms = self._surface_terms()
        if self._crystal:
            solid = self._wide_frozen[0] if len(self._wide_frozen) else None
            self._anisotropy = Anisotropy(self._crystal, self._tiles, solid, self._metric.root)
            terms[0].append(self._anisotropy)
            self._metric.by_normal = self._anisotropy.mobility
        for index in range(len(case.terms)):
            added = Local(case, index, self._unknowns, self.slab, self._domain.levels)
            terms[self._unknowns.index(case.term_phase(index))].append(added)
        self._energies = [Energy(self._tiles, each, self._metric.root) for each in terms]
        self._frozen_energy = 0.0
        #: What the frozen phases leave to the others; empty for one unknown.
        self._room = np.ones(self.slab.shape if self._unknowns.coupled else (0, 0, 0))
        if self._unknowns.coupled:
            for name, field in zip(case.frozen, self._wide_frozen, strict=True):
                self._room -= self._frozen[name]
                interface = InterfaceEnergy(case.tensions[case.names.index(name)], self.slab.spacing)
                self._frozen_energy += Energy(self._tiles, [interface]).total(field)

    def _finish_step(self, size: float, until: float, change: float) -> None:
        self.time = until if size == until - self.time else self.time + size
        self.step_size = size
        self.steps += 1
        self.change = change

    def _breakdown(self, cure: str) -> RunError:
        return RunError(
            f"the solution diverged or turned non-finite after t = {self.time:g} (step {self.steps}), and "
            f"the last good state is kept. {cure}"
        )
