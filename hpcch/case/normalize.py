"""A case's tables with built-in types and absolute paths, whatever a script or a file gave."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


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
