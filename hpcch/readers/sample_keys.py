"""The keys with which `hpcch fit` reads a scan or a picture of a sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hpcch.case.file_shapes import FileShape
from hpcch.case.messages import explain, suggest
from hpcch.case.overrides import parse_overrides
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.readers.arrays import Array
from hpcch.readers.lengths import sides

Shape = TypeVar("Shape", bound=FileShape)
# Of the sample's length to the box's, or the other way. More points to a wrong unit.
_MOST_RATIO = 100


def sample_shape(kind: type[Shape], noun: str, placing: dict[str, Any], settings: Sequence[str]) -> Shape:
    """`settings` are `key=value`, with any key of the shape but those of `placing`."""
    keys, known = parse_overrides(settings), [key for key in kind.model_fields if key not in placing]
    for key in keys:
        if key not in known:
            raise InputError(f"--set {key}: a {noun} has no such key. {suggest(key, known)}")
    try:
        return kind.model_validate(placing | keys)
    except ValidationError as error:
        raise InputError(f"--set {explain(kind, error)}") from None


def require_like_the_box(path: Path, noun: str, size: Array, case: Case) -> None:
    box, unit = case.grid.size[:-1], case.units.length
    if not 1 / _MOST_RATIO < size.max() / max(box) < _MOST_RATIO:
        raise InputError(
            f"{path} covers {sides(size, unit)} and the run's box {sides(box, unit)}, which differ over "
            f"{_MOST_RATIO} times. Check the {noun}'s size and units, or crop it"
        )
