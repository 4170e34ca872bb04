"""The shapes that give u itself: an array, and noise."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from hpcch.case.shapes import AXES, GivenField, Random
from hpcch.errors import InputError
from hpcch.shapes import noise
from hpcch.shapes.space import Array, PlaneFunction, Space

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


def given_field(space: Space, shape: GivenField, key: str) -> PlaneFunction:
    if isinstance(shape.values, str):
        raise InputError(
            f"{key}: values is text, as in a stored case, which holds only an array's digest. Run the script "
            'that gives the array, or start from a run\'s first state with shape = "snapshot" and index = 0'
        )

    def source() -> np.ndarray:
        return _map(shape.file, key) if shape.values is None and shape.file else cast(Any, shape.values).array

    array, path = source(), shape.file or "values"
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key}: {path} holds {array.dtype} values. Save an array of real numbers")
    if array.shape != space.points:
        cure = "Transpose it" if array.shape[::-1] == space.points else "Make the two match"
        raise InputError(
            f"{key}: {path} has the shape {array.shape} but grid.points is {list(space.points)}. {cure}: a "
            f"field is indexed ({', '.join(AXES[: space.dimension])})"
        )
    # Mapped anew for each chunk, so that pages once read do not stay in this process's memory.
    return lambda planes: np.array(source()[planes.start : planes.stop], float, order="C")


def random_share(space: Space, shape: Random, phase: int) -> PlaneFunction:
    """Two phases draw different numbers from one seed."""

    def share(planes: range) -> Array:
        indices = np.ix_(planes, *(range(count) for count in space.points[1:]))
        return shape.low + (shape.high - shape.low) * noise.uniform(shape.seed, phase, *indices)

    return share
