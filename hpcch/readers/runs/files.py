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


def block_planes(shape: Sequence[int]) -> int:
    """How many planes make a block. Blocks are equal, since HDF5 stores a last, partial one whole."""
    most = max(1, BLOCK_POINTS // math.prod(shape[1:]))
    return math.ceil(shape[0] / math.ceil(shape[0] / most))


def blocks(planes: range, shape: Sequence[int]) -> list[range]:
    """The planes, cut where the whole array's blocks meet."""
    size = block_planes(shape)
    starts = range(planes.start - planes.start % size, planes.stop, size) if planes else ()
    return [range(max(start, planes.start), min(start + size, planes.stop)) for start in starts]


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """For reading. Through a Python file, so that HDF5 takes no lock: some file systems refuse them."""
    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
        yield file


def read_field(path: Path, name: str, strides: Sequence[int]) -> NDArray[Any]:
    """Every so many nodes along each axis, indexed (x, y[, z])."""
    try:
        with open_hdf5(path) as file:
            require_known_format(file.attrs["format"], path)
            dataset = file[name]
            shape = dataset.shape[::-1]
            field = np.empty([-(-n // each) for n, each in zip(shape, strides, strict=True)], dataset.dtype)
            stride, thin = strides[0], [slice(None, None, each) for each in strides[1:]]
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
