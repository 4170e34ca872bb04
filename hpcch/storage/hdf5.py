"""One HDF5 file from the slabs of all ranks: by collective MPI-IO, or streamed through rank 0."""

import errno
import io
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.parallel.world import World
from hpcch.readers.run_files import block_planes, blocks
from hpcch.readers.run_format import FORMAT
from hpcch.writing import partial_path, writing


@dataclass(frozen=True)
class Slab:
    """This rank's part of an array that is split along x, its first axis."""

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
        part = slice(planes.start, planes.stop)
        return (..., part) if self.reverse else (part,)


def uses_mpi_io(world: World) -> bool:
    return world.size > 1 and h5py.get_config().mpi and os.environ.get("HPCCH_MPI_IO") != "0"


def write_partial(
    path: Path, world: World, slabs: Sequence[Slab], annotate: Callable[[h5py.File], None], **options: Any
) -> None:
    """Collective. Write the file under its partial name. `annotate` adds what all ranks know alike."""
    if uses_mpi_io(world) and not any(slab.compress for slab in slabs):
        _write_together(path, world, slabs, options)
        world.on_root(lambda: _write_alone(path, (), annotate, "r+", options))
        return
    stream = _stream(world, slabs, [world.gather_all(slab.planes) for slab in slabs])
    if world.rank != 0:
        for _ in stream:
            pass
    world.on_root(lambda: _write_alone(path, stream, annotate, "w", options))


def _stream(
    world: World, slabs: Sequence[Slab], layouts: list[list[range]]
) -> Iterator[tuple[Slab, range, NDArray[Any]]]:
    """Every block in turn, as it passes from its owner to rank 0."""
    for slab, layout in zip(slabs, layouts, strict=True):
        for source in range(world.size) if world.rank == 0 else [world.rank]:
            for planes in blocks(layout[source], slab.shape):
                mine = source == world.rank
                block = slab.block(planes) if mine else np.empty(slab.stored_shape(len(planes)), slab.dtype)
                world.pass_to_root(source, block)
                yield slab, planes, block


def _write_alone(
    path: Path, stream: Any, annotate: Callable[[h5py.File], None], mode: str, options: dict[str, Any]
) -> None:
    try:
        with writing(path), _patient_file(partial_path(path), mode, options) as file:
            for slab, planes, block in stream:
                dataset = file[slab.name] if slab.name in file else _create(file, slab)
                dataset[slab.place(planes)] = block
            file.attrs["format"] = FORMAT
            annotate(file)
    finally:
        for _ in stream:  # After a failure, the other ranks are still sending.
            pass


def _write_together(path: Path, world: World, slabs: Sequence[Slab], options: dict[str, Any]) -> None:
    def reserve() -> None:
        # A collective write that fails half way can only abort the job, so find a full disk first.
        with writing(path):
            size = sum(math.prod(slab.shape) * slab.dtype.itemsize for slab in slabs)
            if shutil.disk_usage(path.parent).free < 1.05 * size + 2**16:
                raise OSError(errno.ENOSPC, "")
            partial_path(path).write_bytes(b"")

    world.on_root(reserve)
    with writing(path):
        # No `with`: closing is collective, and would hang a rank that has failed alone.
        file = h5py.File(partial_path(path), "w", driver="mpio", comm=world.comm, **options)
        for slab in slabs:
            dataset, mine = _create(file, slab), blocks(slab.planes, slab.shape)
            transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
            transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
            for turn in range(max(world.gather_all(len(mine)))):
                # A rank with nothing left must still take part, which h5py's slicing would skip.
                planes = mine[turn] if turn < len(mine) else range(0)
                block, target = slab.block(planes), dataset.id.get_space()
                corner = (planes.start, *[0] * (block.ndim - 1))
                target.select_hyperslab(corner[::-1] if slab.reverse else corner, block.shape)
                dataset.id.write(h5py.h5s.create_simple(block.shape), target, block, dxpl=transfer)
        file.flush()
        file.close()
    world.gather_all(None)


def _create(file: h5py.File, slab: Slab) -> h5py.Dataset:
    return file.create_dataset(
        slab.name,
        slab.stored_shape(slab.shape[0]),
        slab.dtype,
        chunks=slab.stored_shape(block_planes(slab.shape)) if slab.reverse else None,
        compression="gzip" if slab.compress else None,
        shuffle=slab.compress,
    )


class _PatientIO(io.FileIO):
    """Keeps a write error for later. HDF5 cannot close a file once a write has failed, and may crash."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._noting():
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        with self._noting():
            return super().truncate(size)
        return 0

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextmanager
def _patient_file(path: Path, mode: str, options: dict[str, Any]) -> Iterator[h5py.File]:
    with _PatientIO(path, "w+" if mode == "w" else "r+") as raw:
        try:
            with h5py.File(raw, mode, **options) as file:
                yield file
        finally:
            if raw.error is not None:
                raise raw.error
