"""Writing results, so that a failure gives a message and leaves the earlier file whole."""

import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcch.errors import HpcchError, InputError
from hpcch.writing import FULL_DISK

Target = str | os.PathLike[str]
# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(target: Target) -> Iterator[Path]:
    """Yield a draft with the same suffix, which takes the target's name once it is written."""
    path = Path(target)
    draft = path.parent / f".draft-{os.getpid()}{path.suffix}"
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        # Fail before the work rather than after it.
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        if error.errno in FULL_DISK:
            raise HpcchError(f"cannot write {path}: {error.strerror}. Free some space") from None
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose another place (--out)"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def require_suffix(target: Target, suffixes: Sequence[str], what: str) -> str:
    """The target's suffix, in lower case and with no dot."""
    suffix = Path(target).suffix[1:].lower()
    if suffix not in suffixes:
        raise InputError(
            f"cannot write {what} as {Path(target).name!r}; end its name in .{' or .'.join(suffixes)}"
        )
    return suffix


def write_table(target: Target, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Path:
    """CSV in UTF-8. Floats read back exactly, and text stays text."""
    with replacing(target) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in (header, *rows):
            writer.writerow(
                f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
                for cell in row
            )
    return Path(target)
