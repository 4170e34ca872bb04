"""Reading a run's HDF5 files, a block of x planes at a time, and its diagnostics."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcch.errors import InputError
from hpcch.readers.runs.record import require_known_format

# Bounds the memory of a transfer, and keeps each MPI-IO call far below 2 GB.
BLOCK_POINTS = 2**19
#: A dataset's attribute: for each stored axis, the start and stop beyond which it has only its fill value.
BOX = "box"


def block_planes(shape: Sequence[int]) -> int:
    """How many planes make a block. Blocks are equal, since HDF5 stores a last, partial one whole."""
    most, planes = max(1, BLOCK_POINTS // max(1, math.prod(shape[1:]))), max(1, shape[0])
    return math.ceil(planes / math.ceil(planes / most))


def blocks(planes: range, shape: Sequence[int]) -> list[range]:
    """The planes, cut where the whole array's blocks meet."""
    return cut(planes, block_planes(shape))


def cut(span: range, size: int) -> list[range]:
    """At the multiples of a size."""
    starts = range(span.start - span.start % size, span.stop, size) if span else ()
    return [range(max(start, span.start), min(start + size, span.stop)) for start in starts]


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """For reading. Through a Python file, so that HDF5 takes no lock: some file systems refuse them."""
    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
        yield file


def read_field(path: Path, name: str, strides: Sequence[int], box: Sequence[range] = ()) -> NDArray[Any]:
    """Every so many nodes along each axis of the field, or of a `box` in it, indexed (x, y[, z])."""
    with _dataset(path, name) as dataset:
        box = box or [range(count) for count in dataset.shape[::-1]]
        field = np.empty([len(span[::each]) for span, each in zip(box, strides, strict=True)], dataset.dtype)
        stride, thin = strides[0], [slice(None, None, each) for each in strides[1:]]
        # HDF5's own strided reads are slow, and a whole field may be too large to thin afterwards.
        for planes, block in _read_blocks(dataset, box):
            skipped = (box[0].start - planes.start) % stride
            first, kept = (planes.start + skipped - box[0].start) // stride, block[skipped::stride, *thin]
            field[first : first + len(kept)] = kept
        return field


def read_extent(path: Path, name: str, least: float) -> list[range]:
    """The nodes along x, y[, z] beyond which a field is at most `least`. They are empty if it always is."""
    with _dataset(path, name) as dataset:
        box = [range(count) for count in dataset.shape[::-1]]
        if dataset.fillvalue <= least and BOX in dataset.attrs:
            box = [range(*ends) for ends in dataset.attrs[BOX][::-1]]
        found: list[list[int]] = [[] for _ in box]
        for planes, block in _read_blocks(dataset, box):
            above = block > least
            for axis, span in enumerate([planes, *box[1:]]):
                others = tuple(set(range(len(box))) - {axis})
                found[axis] += (span.start + np.flatnonzero(above.any(axis=others))).tolist()
        return [range(min(nodes), max(nodes) + 1) if nodes else range(0) for nodes in found]


def _read_blocks(dataset: h5py.Dataset, box: Sequence[range]) -> Iterator[tuple[range, NDArray[Any]]]:
    """Whole chunks along x, so that none is read twice."""
    size = block_planes([len(span) for span in box])
    width = dataset.chunks[-1] if dataset.chunks else 1
    for planes in cut(box[0], max(width, size - size % width)):
        yield planes, dataset[tuple(slice(span.start, span.stop) for span in [planes, *box[1:]][::-1])].T


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[h5py.Dataset]:
    try:
        with open_hdf5(path) as file:
            require_known_format(file.attrs["format"], path)
            yield file[name]
    except FileNotFoundError:
        raise InputError(f"the snapshot {path} is missing. Copy the whole run folder") from None
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"the snapshot {path} is truncated or damaged ({error}). Copy it again") from None


def read_columns(path: Path) -> dict[str, NDArray[np.float64]]:
    names, lines = read_rows(path)
    table = np.array([line.split(",") for line in lines], float).reshape(len(lines), len(names))
    return dict(zip(names, table.T.copy(), strict=True))


def read_rows(path: Path) -> tuple[list[str], list[str]]:
    """The column names and the whole rows. A crash or a running job can leave the last row unfinished."""
    try:
        # After a power cut, what had not reached the disk reads as zeros.
        text = path.read_text(encoding="utf-8-sig").partition("\0")[0]
        header, *lines = [line for line in text.split("\n")[:-1] if line.strip()] or ["time,step"]
        names = header.split(",")
        names.index("step")
        for line in lines:
            if len([float(cell) for cell in line.split(",")]) != len(names):
                raise ValueError
    except FileNotFoundError:
        return ["time", "step"], []
    except (OSError, ValueError):
        raise InputError(
            f"{path} is damaged, or another program has saved it in its own form. Restore it, or move it away"
        ) from None
    return names, lines
