"""The shapes that users compute themselves: a function that gives a distance, and an array of u."""

from typing import Any, cast

import numpy as np

from hpcch.case.shapes import AXES, Function, GivenField
from hpcch.errors import InputError
from hpcch.readers.arrays import read_npy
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


def is_ground(space: Space, shape: Function, key: str) -> bool:
    """Whether it covers the bottom of the box and leaves the top free, as z - h(x, y) does."""
    *lateral, levels = space.coordinates(range(space.points[0]))
    ends = function_distance(shape, [*lateral, levels[..., [0, -1]]], key)
    bottom, top = ends[..., 0], ends[..., 1]
    # A function that already wraps round the wall changes by one spacing across it.
    return bool(((bottom < 0) & (top > 0) & (top - bottom > 2.5 * space.spacing[-1])).all())


def function_distance(shape: Function, coordinates: list[Array], key: str) -> Array:
    where = f"{key}: the function {shape.name}"
    if isinstance(shape.function, str):
        raise InputError(
            f"{where} is known by name only, because a case file cannot hold Python code. Run the script "
            'that defines it, or save its field as .npy and use shape = "field"'
        )
    arguments = [x.copy() for x in np.broadcast_arrays(*coordinates)]
    block = arguments[0].shape
    try:
        result = np.asarray(shape.function(*arguments))
    except Exception as error:
        raise InputError(
            f"{where} raised {type(error).__name__}: {error}. It is called with {len(block)} NumPy "
            "arrays of coordinates, one for each axis, and must work on whole arrays"
        ) from error
    if result.dtype.kind not in "fiu" or result.shape not in (block, ()):
        raise InputError(
            f"{where} returned {result.dtype} values of shape {result.shape}. Return a signed distance, "
            f"negative inside, with the shape of its arguments, here {block}"
        )
    if not np.isfinite(result).all():
        raise InputError(f"{where} returned NaN or infinity. Return a finite distance at every node")
    return np.broadcast_to(result, block).astype(float)
