"""What all schemes share: the fields, their clock, and the way they are read, saved and restored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from hpcch.case.schema import Case
from hpcch.errors import RunError
from hpcch.kernels.threads import use_threads
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO
from hpcch.model.choice import choose_energies, choose_metric
from hpcch.model.energy import Energy
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

_CHUNK_NODES = 2**18


class Solver(ABC):
    """Advances a case on one rank's slab. Times are in the case's units.

    Every method is collective, except `read`, `arrays`, `scalars` and `correction_shares`.
    """

    def __init__(self, case: Case, world: World, real: DTypeLike) -> None:
        self.time = 0.0
        self.step_size = 0.0
        self.steps = 0
        self.rejected = 0
        #: It bounds the change of every field in the last step, and is the same on all ranks.
        self.change = 0.0
        self._case = case
        self._real = real
        self._unknowns = find_unknowns(case)
        spacing = [spacing / case.epsilon for spacing in case.grid.spacing]
        self.slab = slab = Slab(world, case.grid.points, spacing, case.grid.periodic)
        self.planes = slab.planes
        count = len(self._unknowns.names)
        self._tiles = Tiles(slab, real)
        self._wide_frozen = slab.wide(len(case.frozen), HALO, np.float64)
        self._metric = choose_metric(case, slab.spacing, self._unknowns.coupled)
        self._ghosts = HALO + self._metric.reach
        self._wide_u = slab.wide(count, self._ghosts, np.float64)
        self._u = slab.inner(self._wide_u)
        self._frozen = dict(zip(case.frozen, slab.inner(self._wide_frozen), strict=True))
        self._cosine = np.zeros(slab.shape) if case.dewetting and case.dewetting.patches else None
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
        slab = self.slab
        chunk = max(1, _CHUNK_NODES // math.prod(slab.shape[1:]))
        for first in range(0, len(self.planes), chunk):
            part = slice(first, first + chunk)
            fields = start.fields(self.planes[part])
            for name, array in self._fields().items():
                slab.as_grid(array)[part] = fields[name]
            if self._cosine is not None:
                slab.as_grid(self._cosine)[part] = start.contact_cosine(self.planes[part])
        self._begin()

    def replace(self, fields: Mapping[str, Array]) -> None:
        """Go on from other values on this rank's planes, as from a new start."""
        for name, array in self._fields().items():
            if name in fields:
                self.slab.as_grid(array)[:] = fields[name]
        for array in self._history().values():
            array[:] = 0
        self._begin()

    def _begin(self) -> None:
        self._corrections[:] = 0
        self._start_volumes = self.slab.all_planes(self._u.sum(axis=(2, 3)).T.copy()).sum(axis=0)
        self._prepare()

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
        mine = np.array([energy, self._u.min(), self._u.max(), *self._u.sum(axis=(1, 2, 3))])
        ranks = slab.world.stack(mine)
        lowest, highest = ranks[:, 1].min(), ranks[:, 2].max()
        if unknowns.complement:
            lowest, highest = min(lowest, 1 - highest), max(highest, 1 - lowest)
        row = {"time": self.time, "step": self.steps, "step_size": self.step_size}
        row["energy"] = float(ranks[:, 0].sum()) * case.epsilon ** (slab.dimension - 1)
        volumes = self._by_name(ranks[:, 3:].sum(axis=0), math.prod(slab.points))
        for name, share in self.correction_shares().items():
            suffix = "" if case.dewetting else f"_{name}"
            row[f"volume{suffix}"] = volumes[name] * math.prod(case.grid.spacing)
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

    def _prepare(self) -> None:
        """Derive all that follows from the frozen fields."""
        case = self._case
        use_threads(self.slab.threads)
        self.slab.exchange(self._wide_frozen)
        self._energies = choose_energies(case, self._unknowns, self._tiles, self._wide_frozen, self._cosine)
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
