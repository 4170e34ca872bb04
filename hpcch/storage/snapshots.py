"""Snapshots: one HDF5 file for each time, and one for the fields that never change."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.fields import Field, Role, in_snapshots
from hpcch.parallel.world import World
from hpcch.readers.runs.record import EXTRA, STATIC, snapshot_name
from hpcch.stepper.solver import Solver
from hpcch.storage.hdf5 import DatasetPart, write_hdf5


def require_coarsen_fits(case: Case) -> None:
    every = case.output.coarsen
    if any(points % every or points < 2 * every for points in case.grid.points):
        raise InputError(
            f"output.coarsen = {every} must divide each of grid.points = {list(case.grid.points)} "
            "and leave at least two; change one of them"
        )


def write_snapshot(folder: Path, index: int, case: Case, solver: Solver, world: World) -> None:
    """Collective. The first snapshot brings the static file with it."""
    fields = in_snapshots(case.names, case.frozen, case.output.dtype, solver.extra_types).items()
    frozen = {name: field for name, field in fields if field.role is Role.FROZEN}
    if index == 0 and frozen:
        _write(folder / STATIC, frozen, [], case, solver, world)
    moving = {name: field for name, field in fields if field.role is Role.MOVING}
    _write(folder / snapshot_name(index), moving, list(frozen), case, solver, world)


def _write(
    path: Path, fields: dict[str, Field], linked: Sequence[str], case: Case, solver: Solver, world: World
) -> None:
    def annotate(file: h5py.File) -> None:
        file.attrs["time"] = solver.time
        file.attrs["step"] = solver.steps
        file.attrs["axes"] = np.bytes_("zyx"[-case.grid.dimension :])
        file.attrs["spacing"] = [case.output.coarsen * spacing for spacing in case.grid.spacing[::-1]]
        for name in fields.keys() & solver.extra_types:
            file[name].attrs[EXTRA] = True
        for name in linked:
            file[name] = h5py.ExternalLink(Path(STATIC).name, f"/{name}")

    parts = [_dataset_part(name, np.dtype(field.dtype), case, solver) for name, field in fields.items()]
    write_hdf5(path, world, parts, annotate)


def _dataset_part(name: str, dtype: np.dtype[Any], case: Case, solver: Solver) -> DatasetPart:
    every = case.output.coarsen
    largest = np.finfo(case.output.dtype).max
    thin = (slice(None), *[slice(None, None, every)] * (case.grid.dimension - 1))

    def read(planes: range) -> NDArray[Any]:
        if every == 1:
            values = solver.read(name, planes)
        else:
            kept = [solver.read(name, range(every * x, every * x + 1))[thin].copy() for x in planes]
            values = np.concatenate(kept)
        # The last state of an unstable run is finite, and should stay so as float32.
        return values.clip(-largest, largest, out=values) if dtype.kind == "f" else values

    shape = tuple(points // every for points in case.grid.points)
    mine = range(math.ceil(solver.planes.start / every), math.ceil(solver.planes.stop / every))
    compress = case.output.compression == "gzip"
    return DatasetPart(name, shape, dtype, mine, read, reverse=True, compress=compress)
