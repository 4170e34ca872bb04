"""The shapes that give u itself: a .npy array, and noise."""

from pathlib import Path

import numpy as np

from hpcch.case.shapes import AXES, Random
from hpcch.errors import InputError
from hpcch.geometry import noise
from hpcch.geometry.space import Array, PlaneFunction, Space

_NPY_MAGIC = b"\x93NUMPY"


def _map(path: Path, key: str) -> np.ndarray:
    try:
        with path.open("rb") as stream:
            magic = stream.read(len(_NPY_MAGIC))
        if magic != _NPY_MAGIC:
            found = "a .npz archive" if magic.startswith(b"PK") else "not a .npy file" if magic else "empty"
            raise InputError(f"{key}: {path} is {found}. Save one array with numpy.save")
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except OSError as error:
        raise InputError(
            f"{key}: cannot read {path}: {error.strerror}. A path is relative to the case file"
        ) from None
    except InputError:
        raise
    # A damaged header fails in NumPy's parser in many ways.
    except Exception as error:
        raise InputError(
            f"{key}: {path} is truncated, damaged or not an array of numbers ({error}). Save it again with "
            "numpy.save"
        ) from None


def field_file(space: Space, path: Path, key: str) -> PlaneFunction:
    array = _map(path, key)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key}: {path} holds {array.dtype} values. Save an array of real numbers")
    if array.shape != space.points:
        cure = "Transpose it" if array.shape[::-1] == space.points else "Make the two match"
        raise InputError(
            f"{key}: {path} has the shape {array.shape} but grid.points is {list(space.points)}. {cure}: a "
            f"field is indexed ({', '.join(AXES[: space.dimension])})"
        )
    # Mapped anew for each chunk, so that pages once read do not stay in this process's memory.
    return lambda planes: np.array(_map(path, key)[planes.start : planes.stop], float, order="C")


def random_share(space: Space, shape: Random, phase: int) -> PlaneFunction:
    """Two phases draw different numbers from one seed."""

    def share(planes: range) -> Array:
        indices = np.ix_(planes, *(range(count) for count in space.points[1:]))
        return shape.low + (shape.high - shape.low) * noise.uniform(shape.seed, phase, *indices)

    return share
