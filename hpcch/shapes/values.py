"""The shapes that give u itself: an array, and noise."""

from typing import Any, cast

import numpy as np

from hpcch.case.shapes import AXES, GivenField, Random
from hpcch.errors import InputError
from hpcch.readers.arrays import read_npy
from hpcch.shapes import noise
from hpcch.shapes.space import Array, PlaneFunction, Space


def given_field(space: Space, shape: GivenField, key: str) -> PlaneFunction:
    if isinstance(shape.values, str):
        raise InputError(
            f"{key}: values is text, as in a stored case, which holds only an array's digest. Run the script "
            'that gives the array, or start from a run\'s first state with shape = "snapshot" and index = 0'
        )

    def source() -> np.ndarray:
        try:
            return read_npy(shape.file).values if shape.file else cast(Any, shape.values).array
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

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
