"""One HDF5 file from the slabs of all ranks: by collective MPI-IO, or streamed through rank 0."""

import errno
import io
import math
import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.parallel.world import World
from hpcch.readers.runs.files import BOX, block_planes, cut
from hpcch.readers.runs.record import FORMAT
from hpcch.writing import partial_path, publish, writing

T = TypeVar("T")

# The sides of a snapshot's chunk along x, y and z. A film is thin, and chunks that it misses take no room.
_CHUNK = (64, 64, 8)
# HDF5 spends as long on a smaller chunk.
_LEAST_CHUNK_POINTS = 2**13
_GZIP_LEVEL = 4


@dataclass(frozen=True)
class DatasetPart:
    """This rank's part of a dataset that is split along x, its first axis."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    planes: range
    #: Gives some of these planes, within the `box` if there is one.
    read: Callable[[range], NDArray[Any]]
    #: XDMF wants x to vary fastest, so snapshots are stored with their axes reversed. They have chunks, of
    #: which those that hold nothing but `fill` are left out.
    reverse: bool = False
    compress: bool = False
    #: For a snapshot, the nodes along each axis beyond which all is `fill`. It holds the `planes`.
    box: tuple[range, ...] | None = None
    fill: float = 0.0

    @property
    def spans(self) -> tuple[range, ...]:
        return self.box or tuple(map(range, self.shape))

    @property
    def is_mostly_empty(self) -> bool:
        return 2 * math.prod(map(len, self.spans)) < math.prod(self.shape)

    @cached_property
    def chunk(self) -> tuple[int, ...]:
        """Of a snapshot, from x to z. It lies within one block of planes."""
        width, *sides = min(_CHUNK[0], block_planes(self.shape)), *_CHUNK[1 : len(self.shape)]
        sides[0] = max(sides[0], _LEAST_CHUNK_POINTS // (width * math.prod(sides[1:])))
        # Equal parts, since HDF5 stores a last, partial chunk whole.
        ends = *self.shape[:-1], min(max(self.spans[-1].stop, sides[-1]), self.shape[-1])
        return tuple(
            math.ceil(n / math.ceil(n / most)) for n, most in zip(ends, (width, *sides), strict=True)
        )

    def blocks(self, planes: range) -> list[range]:
        size = block_planes(self.shape)
        return cut(planes, size - size % self.chunk[0] if self.reverse else size)

    def block_shape(self, planes: range) -> tuple[int, ...]:
        return (len(planes), *map(len, self.spans[1:]))

    def stored(self, per_axis: Sequence[T]) -> tuple[T, ...]:
        return tuple(per_axis[::-1] if self.reverse else per_axis)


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
    # MPI-IO gives every chunk its room, written or not.
    if uses_mpi_io(world) and not any(part.compress or part.is_mostly_empty for part in parts):
        _write_together(path, world, parts, options)
        world.on_root(lambda: _write_alone(path, (), (), annotate, "r+", options))
    else:
        stream = _stream(world, parts, [world.gather_all(part.planes) for part in parts])
        if world.rank != 0:
            for _ in stream:
                pass
        world.on_root(lambda: _write_alone(path, parts, stream, annotate, "w", options))
    world.on_root(lambda: publish(path, previous))


def _stream(
    world: World, parts: Sequence[DatasetPart], layouts: list[list[range]]
) -> Iterator[tuple[DatasetPart, range, NDArray[Any]]]:
    """Every block in turn, as it passes from its owners to rank 0. It is whole there alone."""
    for part, layout in zip(parts, layouts, strict=True):
        for planes in part.blocks(part.spans[0] if world.rank == 0 else part.planes):
            block = np.empty(part.block_shape(planes), part.dtype)
            for source in range(world.size) if world.rank == 0 else [world.rank]:
                if own := range(
                    max(planes.start, layout[source].start), min(planes.stop, layout[source].stop)
                ):
                    piece = block[own.start - planes.start : own.stop - planes.start]
                    if source == world.rank:
                        piece[:] = part.read(own)
                    world.pass_to_root(source, piece)
            yield part, planes, block


def _write_alone(
    path: Path,
    parts: Sequence[DatasetPart],
    stream: Any,
    annotate: Callable[[h5py.File], None],
    mode: str,
    options: dict[str, Any],
) -> None:
    try:
        with writing(path), _DeferredErrorIO(path, mode) as raw, h5py.File(raw, mode, **options) as file:
            datasets = {part.name: _create(file, part) for part in parts}
            for part, planes, block in stream:
                if part.reverse:
                    _write_chunks(datasets[part.name], part, planes, block)
                else:
                    datasets[part.name][planes.start : planes.stop] = block
            file.attrs["format"] = FORMAT
            annotate(file)
    finally:
        for _ in stream:  # After a failure, the other ranks are still sending.
            pass


def _write_chunks(dataset: h5py.Dataset, part: DatasetPart, planes: range, block: NDArray[Any]) -> None:
    """Each as it is stored, since HDF5 takes several times as long to fill one."""
    spans = planes, *part.spans[1:]
    for piece in product(*map(cut, spans, part.chunk)):
        corner = [nodes.start - nodes.start % side for nodes, side in zip(piece, part.chunk, strict=True)]
        chunk = np.full(part.chunk[::-1], part.fill, part.dtype)
        chunk.T[_slices(piece, corner)] = block[_slices(piece, [span.start for span in spans])]
        if (chunk != part.fill).any():
            data = chunk.reshape(-1, 1).view(np.uint8)
            # The transpose is HDF5's shuffle filter.
            stored = zlib.compress(data.T.tobytes(), _GZIP_LEVEL) if part.compress else data
            dataset.id.write_direct_chunk(corner[::-1], stored)


def _slices(spans: Sequence[range], origin: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(span.start - x, span.stop - x) for span, x in zip(spans, origin, strict=True))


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
            dataset, mine = _create(file, part), part.blocks(part.planes)
            transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
            transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
            for index in range(max(world.gather_all(len(mine)))):
                # A rank with nothing left must still take part, which h5py's slicing would skip.
                planes = mine[index] if index < len(mine) else range(0)
                block = part.read(planes) if planes else np.empty(part.block_shape(planes))
                block = np.ascontiguousarray(block.T if part.reverse else block, part.dtype)
                corner, target = (
                    [planes.start, *(span.start for span in part.spans[1:])],
                    dataset.id.get_space(),
                )
                target.select_hyperslab(part.stored(corner), block.shape)
                dataset.id.write(h5py.h5s.create_simple(block.shape), target, block, dxpl=transfer)
        file.flush()
        file.close()
    world.gather_all(None)


def _create(file: h5py.File, part: DatasetPart) -> h5py.Dataset:
    layout: dict[str, Any] = {}
    if part.reverse:
        layout |= {"chunks": part.chunk[::-1], "fillvalue": part.dtype.type(part.fill)}
    if part.compress:
        layout |= {"compression": "gzip", "compression_opts": _GZIP_LEVEL, "shuffle": True}
    dataset = file.create_dataset(part.name, part.stored(part.shape), part.dtype, **layout)
    if part.box:
        dataset.attrs[BOX] = [(span.start, span.stop) for span in part.stored(part.box)]
    return dataset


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
