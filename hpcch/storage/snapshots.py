"""Snapshots: one HDF5 file for each time, and one for the fields that never change."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.parallel.world import World
from hpcch.readers.run_format import require_known_format
from hpcch.readers.run_record import STATIC, snapshot_name
from hpcch.simulation.loop import Solver
from hpcch.storage.hdf5 import DatasetPart, blocks, open_hdf5, write_partial
from hpcch.writing import publish


def require_coarsen_fits(case: Case) -> None:
    every = case.output.coarsen
    if any(points % every or points < 2 * every for points in case.grid.points):
        raise InputError(
            f"output.coarsen = {every} must divide each of grid.points = {list(case.grid.points)} "
            "and leave at least two; change one of them"
        )


def write_snapshot(folder: Path, index: int, case: Case, solver: Solver, world: World) -> None:
    """Collective. The first snapshot brings the static file with it."""
    if index == 0 and case.frozen:
        _write(folder / STATIC, case.frozen, [], case, solver, world)
    moving = [name for name in case.names if name not in case.frozen]
    _write(folder / snapshot_name(index), moving, case.frozen, case, solver, world)


def _write(
    path: Path, names: Sequence[str], linked: Sequence[str], case: Case, solver: Solver, world: World
) -> None:
    def annotate(file: h5py.File) -> None:
        file.attrs["time"] = solver.time
        file.attrs["step"] = solver.steps
        file.attrs["axes"] = np.bytes_("zyx"[-case.grid.dimension :])
        file.attrs["spacing"] = [case.output.coarsen * spacing for spacing in case.grid.spacing[::-1]]
        for name in linked:
            file[name] = h5py.ExternalLink(Path(STATIC).name, f"/{name}")

    write_partial(path, world, [_dataset_part(name, case, solver) for name in names], annotate)
    world.on_root(lambda: publish(path))


def _dataset_part(name: str, case: Case, solver: Solver) -> DatasetPart:
    every = case.output.coarsen
    largest = np.finfo(case.output.dtype).max
    thin = (slice(None), *[slice(None, None, every)] * (case.grid.dimension - 1))

    def read(planes: range) -> NDArray[Any]:
        if every == 1:
            values = solver.read(name, planes)
        else:
            values = np.concatenate(
                [solver.read(name, range(every * x, every * x + 1))[thin].copy() for x in planes]
            )
        # The last state of an unstable run is finite, and should stay so as float32.
        return values.clip(-largest, largest, out=values)

    return DatasetPart(
        name,
        tuple(points // every for points in case.grid.points),
        np.dtype(case.output.dtype),
        range(-(-solver.planes.start // every), -(-solver.planes.stop // every)),
        read,
        reverse=True,
        compress=case.output.compression == "gzip",
    )


def read_field(path: Path, name: str, stride: int) -> NDArray[Any]:
    """Every `stride`-th node along each axis, indexed (x, y[, z])."""
    try:
        with open_hdf5(path) as file:
            require_known_format(file.attrs["format"], path)
            dataset = file[name]
            shape = dataset.shape[::-1]
            field = np.empty([-(-points // stride) for points in shape], dataset.dtype)
            thin = [slice(None, None, stride)] * (len(shape) - 1)
            # HDF5's own strided reads are slow, and a whole field may be too large to thin afterwards.
            for planes in blocks(range(shape[0]), shape):
                first = -(-planes.start // stride)
                if first * stride < planes.stop:
                    block = dataset[..., planes.start : planes.stop].T
                    block = block[(slice(first * stride - planes.start, None, stride), *thin)]
                    field[first : first + len(block)] = block
            return field
    except FileNotFoundError:
        raise InputError(f"the snapshot {path} is missing. Copy the whole run folder") from None
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"the snapshot {path} is truncated or damaged ({error}). Copy it again") from None
