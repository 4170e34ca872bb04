"""From Python's values to those of a case file: plain types, full paths, names of functions and arrays."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainSerializer


def normalized(value: Any, folder: Path | None = None) -> Any:
    """A deep copy with NumPy types only in `values`. A relative `file` starts from `folder`, or from here."""
    if isinstance(value, Mapping):
        table = {key: item if key == "values" else normalized(item, folder) for key, item in value.items()}
        return table | ({"file": _absolute(value["file"], folder)} if "file" in value else {})
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [normalized(item, folder) for item in value]
    return value


def _absolute(name: Any, folder: Path | None) -> Any:
    if not isinstance(name, str | os.PathLike) or not str(name).strip() or "\0" in str(name):
        return name  # Its table refuses it, and knows its key.
    path = Path(os.path.expanduser(name))
    if path.is_absolute():
        return str(path)
    # The name itself stays as typed: a link's target may have another suffix, which picks the reader.
    path = (folder or Path.cwd()) / path
    return os.path.join(os.path.realpath(path.parent), path.name)


def function_name(function: Any) -> str:
    """The name by which a function is stored."""
    if isinstance(function, str):
        return function
    # The ufuncs of older NumPy have only a __name__.
    return getattr(function, "__qualname__", getattr(function, "__name__", type(function).__qualname__))


def outer_numbers(function: Any) -> dict[str, float]:
    """The present values of the numbers that a function takes from outside itself."""
    outer: dict[str, Any] = {}
    with suppress(TypeError, ValueError):  # A name, or a variable that has no value yet.
        found = inspect.getclosurevars(getattr(function, "py_func", function))
        outer = {**found.globals, **found.nonlocals}
    return {
        name: float(value)
        for name, value in outer.items()
        if isinstance(value, int | float | np.floating | np.integer)
    }


def _callable_or_name(function: Any) -> Any:
    if not isinstance(function, str) and not callable(function):
        raise ValueError("give a Python function")
    return function


def _compilable_or_name(function: Any) -> Any:
    if not isinstance(function, str) and not inspect.isfunction(getattr(function, "py_func", function)):
        raise ValueError("give a Python function, made with def or lambda")
    return function


class GivenArray:
    """An unchangeable copy of an array. Its text, which holds its digest, stands for it in a case file."""

    def __init__(self, values: Any) -> None:
        self.array = np.array(values, order="C")
        if self.array.dtype.kind not in "fiub" or np.ma.is_masked(values):
            raise ValueError("give an array of real numbers, with none masked")
        self.array.flags.writeable = False
        digest = hashlib.sha256()
        for plane in np.atleast_2d(self.array):
            digest.update(plane.astype("<f8"))
        self._text = f"array of shape {self.array.shape} with SHA-256 {digest.hexdigest()}"

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenArray | str) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(self._text)


def _array_or_name(values: Any) -> GivenArray | str:
    return values if isinstance(values, GivenArray | str) else GivenArray(values)


PythonFunction = Annotated[
    Any, AfterValidator(_callable_or_name), PlainSerializer(function_name, when_used="json")
]
CompilableFunction = Annotated[PythonFunction, AfterValidator(_compilable_or_name)]
# Pydantic 2.7 needs a serializer's signature, and str has none.
PythonArray = Annotated[
    Any, AfterValidator(_array_or_name), PlainSerializer(lambda array: str(array), when_used="json")
]
