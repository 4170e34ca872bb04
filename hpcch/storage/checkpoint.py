"""Checkpoints: the solver's whole state, exactly, in a form that any number of ranks can read.

The planes of a packed array differ in length, so they are stored end to end, and the header has their
lengths. Each x plane of each array has a CRC-32, and so has the header. HDF5 checks its own structures.
"""

import json
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.errors import HpcchError, InputError
from hpcch.parallel.world import World
from hpcch.readers.runs.files import blocks, open_hdf5
from hpcch.readers.runs.record import FORMAT, require_known_format
from hpcch.stepper.solver import PACKED, Solver
from hpcch.storage.hdf5 import DatasetPart, write_hdf5

# The first version of HDF5's format in which all structures have checksums.
_HDF5_FORMAT = ("v110", "v110")


class DamagedCheckpoint(HpcchError):
    pass


def write_checkpoint(
    path: Path, solver: Solver, scalars: dict[str, Any], times: list[float], previous: Path | None = None
) -> None:
    """Collective. `times` are those of the snapshots so far. The file that was there becomes `previous`."""
    arrays, world, planes = solver.arrays.by_key(), solver.slab.world, solver.slab.points[0]
    packed = solver.packed_planes()
    checksums = _joined(world, {name: _checksums(array) for name, array in (arrays | packed).items()})
    lengths = _joined(world, {name: [len(plane) for plane in array] for name, array in packed.items()})
    header = {
        "format": FORMAT,
        "scalars": scalars,
        "times": times,
        "checksums": checksums,
        "lengths": lengths,
    }

    def annotate(file: h5py.File) -> None:
        text = json.dumps(header).encode()
        file["header"] = np.frombuffer(text, np.uint8)
        file["header"].attrs["checksum"] = zlib.crc32(text)
        file.attrs["time"] = solver.time

    datasets = [_dataset_part(name, array, solver.planes, planes) for name, array in arrays.items()]
    datasets += [_packed_part(name, own, solver.planes, lengths[name]) for name, own in packed.items()]
    write_hdf5(path, world, datasets, annotate, previous, libver=_HDF5_FORMAT)


def load_checkpoint(path: Path, solver: Solver) -> tuple[dict[str, Any], list[float]]:
    """Collective. Fill the solver's arrays, and return the scalars and times that go with them."""
    header = solver.slab.world.on_all(lambda: _fill(path, solver))
    return header["scalars"], header["times"]


def checkpoint_time(path: Path) -> float:
    """0 if the file is damaged."""
    try:
        with open_hdf5(path) as file:
            return float(file.attrs["time"])
    except (OSError, KeyError, ValueError, RuntimeError):
        return 0.0


def _dataset_part(name: str, array: NDArray[Any], mine: range, planes: int) -> DatasetPart:
    def read(part: range) -> NDArray[Any]:
        return array[part.start - mine.start : part.stop - mine.start]

    return DatasetPart(f"state/{name}", (planes, *array.shape[1:]), array.dtype, mine, read)


def _packed_part(name: str, own: list[NDArray[Any]], mine: range, lengths: list[int]) -> DatasetPart:
    """The planes' rows, one after another. Joining them all at once would take as much memory again."""
    starts = [0, *accumulate(lengths)][mine.start : mine.stop + 1]

    def read(rows: range) -> NDArray[Any]:
        first, end = bisect_right(starts, rows.start) - 1, bisect_left(starts, rows.stop)
        return np.concatenate(own[first:end])[rows.start - starts[first] : rows.stop - starts[first]]

    shape = sum(lengths), *own[0].shape[1:]
    return DatasetPart(f"state/{name}", shape, own[0].dtype, range(starts[0], starts[-1]), read)


def _joined(world: World, lists: dict[str, list[int]]) -> dict[str, list[int]]:
    parts = world.gather_all(lists)
    return {name: [value for part in parts for value in part[name]] for name in lists}


def _packed_planes(file: h5py.File, header: dict[str, Any], name: str, mine: range) -> list[NDArray[Any]]:
    starts = np.cumsum([0, *header["lengths"][name]])[mine.start : mine.stop + 1]
    planes = np.split(file[f"state/{name}"][starts[0] : starts[-1]], starts[1:-1] - starts[0])
    if _checksums(planes) != header["checksums"][name][mine.start : mine.stop]:
        raise DamagedCheckpoint(f"{name!r} has the wrong checksum")
    return planes


def _checksums(array: Iterable[NDArray[Any]]) -> list[int]:
    return [zlib.crc32(np.ascontiguousarray(plane).data) for plane in array]


def _fill(path: Path, solver: Solver) -> dict[str, Any]:
    mine = solver.planes
    optional = [key for field in solver.arrays.fields.values() if field.optional for key in field.keys]
    try:
        with open_hdf5(path) as file:
            require_known_format(file.attrs["format"], path)
            text = file["header"][()].tobytes()
            if zlib.crc32(text) != file["header"].attrs["checksum"]:
                raise DamagedCheckpoint("its header has the wrong checksum")
            header = json.loads(text)
            for name, array in solver.arrays.by_key().items():
                if name in optional and name not in header["checksums"]:
                    continue
                dataset = file[f"state/{name}"]
                for part in blocks(mine, dataset.shape):
                    block = dataset[part.start : part.stop]
                    if _checksums(block) != header["checksums"][name][part.start : part.stop]:
                        raise DamagedCheckpoint(f"{name!r} has the wrong checksum")
                    array[part.start - mine.start : part.stop - mine.start] = block
            packed = {name: _packed_planes(file, header, name, mine) for name in header.get("lengths", ())}
            header["scalars"][PACKED] = packed
            return header
    except PermissionError:
        raise InputError(f"you have no permission to read {path}; ask its owner") from None
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise DamagedCheckpoint(str(error)) from None
