"""Snapshots: one HDF5 file for each time, and one for the fields that never change."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.fields import Field, Role, in_snapshots
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.world import World
from hpcch.readers.runs.record import EXTRA, STATIC, snapshot_name
from hpcch.shapes.floor import Floor
from hpcch.stepper.solver import Solver
from hpcch.storage.hdf5 import DatasetPart, write_hdf5

_READ_POINTS = 2**16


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
    every, floor = case.output.coarsen, Floor.of(case)
    largest = np.finfo(case.output.dtype).max
    is_floor = floor is not None and name in case.frozen
    shape = tuple(points // every for points in case.grid.points)
    box = tuple(_coarse(span, every) for span in _extent(name, case, solver, floor))
    if not all(box):
        box = (range(0),) * len(box)
    *rows, layers = (slice(every * span.start, every * span.stop, every) for span in box[1:])

    def read(planes: range) -> NDArray[Any]:
        if floor and is_floor:
            return np.broadcast_to((1 - floor.room)[layers], (len(planes), *map(len, box[1:])))
        # Few planes at a time, whose whole columns then stay in the processor's cache.
        values = np.empty((len(planes), *map(len, box[1:])), dtype)
        count = max(1, _READ_POINTS // (math.prod(values.shape[1:-1]) * case.grid.points[-1]))
        for first in range(0, len(planes), count):
            some = planes[first : first + count]
            nodes = solver.read(name, range(every * some.start, every * some[-1] + 1, every), *rows)
            with np.errstate(over="ignore"):
                values[first : first + count] = nodes[..., layers]
        # The last state of an unstable run is finite, and should stay so as float32.
        return values.clip(-largest, largest, out=values) if dtype.kind == "f" else values

    own = _coarse(solver.planes, every)
    mine = range(max(own.start, box[0].start), min(own.stop, box[0].stop))
    compress = case.output.compression == "gzip" or is_floor
    fill = float(name == find_unknowns(case).complement)
    return DatasetPart(name, shape, dtype, mine, read, reverse=True, compress=compress, box=box, fill=fill)


def _extent(name: str, case: Case, solver: Solver, floor: Floor | None) -> list[range]:
    """The grid's nodes along each axis beyond which a field is 0, or the complement of another is 1."""
    *lateral, layers = map(range, case.grid.points)
    if name in case.frozen and floor:
        layers = range(np.count_nonzero(floor.room < 1))
    elif name in (*case.names, GRAINS) and name not in case.frozen:
        lateral, layers = list(solver.occupied[: len(lateral)]), solver.occupied[-1]
        layers = floor.nodes_of(layers) if floor else layers
    return [*lateral, layers]


def _coarse(nodes: range, every: int) -> range:
    """Those of a snapshot that keeps one in `every`."""
    return range(math.ceil(nodes.start / every), math.ceil(nodes.stop / every))
