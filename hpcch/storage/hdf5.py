"""One HDF5 file from the slabs of all ranks: by collective MPI-IO, or streamed through rank 0."""

import errno
import io
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.parallel.world import World
from hpcch.readers.runs.files import block_planes, blocks
from hpcch.readers.runs.record import FORMAT
from hpcch.writing import partial_path, publish, writing


@dataclass(frozen=True)
class DatasetPart:
    """This rank's part of a dataset that is split along x, its first axis."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    planes: range
    read: Callable[[range], NDArray[Any]]
    # XDMF wants x to vary fastest, so snapshots are stored with their axes reversed.
    reverse: bool = False
    compress: bool = False

    def block(self, planes: range) -> NDArray[Any]:
        values = self.read(planes) if planes else np.empty((0, *self.shape[1:]))
        return np.ascontiguousarray(values.T if self.reverse else values, self.dtype)

    def stored_shape(self, planes: int) -> tuple[int, ...]:
        shape = (planes, *self.shape[1:])
        return shape[::-1] if self.reverse else shape

    def place(self, planes: range) -> tuple[Any, ...]:
        along_x = slice(planes.start, planes.stop)
        return (..., along_x) if self.reverse else (along_x,)


def uses_mpi_io(world: World) -> bool:
    return world.size > 1 and h5py.get_config().mpi and os.environ.get("HPCCH_MPI_IO") != "0"


def write_hdf5(
    path: Path,
    world: World,
    parts: Sequence[DatasetPart],
    annotate: Callable[[h5py.File], None],
    previous: Path | None = None,
    **options: Any,
) -> None:
    """Collective. `annotate` adds what all ranks know alike. The file that was there becomes `previous`."""
    if uses_mpi_io(world) and not any(part.compress for part in parts):
        _write_together(path, world, parts, options)
        world.on_root(lambda: _write_alone(path, (), annotate, "r+", options))
    else:
        stream = _stream(world, parts, [world.gather_all(part.planes) for part in parts])
        if world.rank != 0:
            for _ in stream:
                pass
        world.on_root(lambda: _write_alone(path, stream, annotate, "w", options))
    world.on_root(lambda: publish(path, previous))


def _stream(
    world: World, parts: Sequence[DatasetPart], layouts: list[list[range]]
) -> Iterator[tuple[DatasetPart, range, NDArray[Any]]]:
    """Every block in turn, as it passes from its owner to rank 0."""
    for part, layout in zip(parts, layouts, strict=True):
        for source in range(world.size) if world.rank == 0 else [world.rank]:
            for planes in blocks(layout[source], part.shape):
                mine = source == world.rank
                block = part.block(planes) if mine else np.empty(part.stored_shape(len(planes)), part.dtype)
                world.pass_to_root(source, block)
                yield part, planes, block


def _write_alone(
    path: Path, stream: Any, annotate: Callable[[h5py.File], None], mode: str, options: dict[str, Any]
) -> None:
    try:
        with writing(path), _DeferredErrorIO(path, mode) as raw, h5py.File(raw, mode, **options) as file:
            for part, planes, block in stream:
                dataset = file[part.name] if part.name in file else _create(file, part)
                dataset[part.place(planes)] = block
            file.attrs["format"] = FORMAT
            annotate(file)
    finally:
        for _ in stream:  # After a failure, the other ranks are still sending.
            pass


def _write_together(path: Path, world: World, parts: Sequence[DatasetPart], options: dict[str, Any]) -> None:
    def reserve() -> None:
        # A collective write that fails half way can only abort the job, so find a full disk first.
        with writing(path):
            size = sum(math.prod(part.shape) * part.dtype.itemsize for part in parts)
            if shutil.disk_usage(path.parent).free < 1.05 * size + 2**16:
                raise OSError(errno.ENOSPC, "")
            partial_path(path).write_bytes(b"")

    world.on_root(reserve)
    with writing(path):
        # No `with`: closing is collective, and would hang a rank that has failed alone.
        file = h5py.File(partial_path(path), "w", driver="mpio", comm=world.comm, **options)
        for part in parts:
            dataset, mine = _create(file, part), blocks(part.planes, part.shape)
            transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
            transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
            for index in range(max(world.gather_all(len(mine)))):
                # A rank with nothing left must still take part, which h5py's slicing would skip.
                planes = mine[index] if index < len(mine) else range(0)
                block, target = part.block(planes), dataset.id.get_space()
                corner = (planes.start, *[0] * (block.ndim - 1))
                target.select_hyperslab(corner[::-1] if part.reverse else corner, block.shape)
                dataset.id.write(h5py.h5s.create_simple(block.shape), target, block, dxpl=transfer)
        file.flush()
        file.close()
    world.gather_all(None)


def _create(file: h5py.File, part: DatasetPart) -> h5py.Dataset:
    shape = part.stored_shape(part.shape[0])
    chunks = part.stored_shape(block_planes(part.shape)) if part.reverse else None
    filters = {"compression": "gzip", "shuffle": True} if part.compress else {}
    return file.create_dataset(part.name, shape, part.dtype, chunks=chunks, **filters)


class _DeferredErrorIO(io.FileIO):
    """A partial file that keeps a write error for its end. After one, HDF5 cannot close, and may crash."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(partial_path(path), "w+" if mode == "w" else "r+")
        self._error: OSError | None = None

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._error:
            raise self._error

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0
