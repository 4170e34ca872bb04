"""The files of results: the suffixes that they may have, and tables as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hpcch.errors import InputError
from hpcch.writing import Target, replacing

# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def require_suffix(target: Target, suffixes: Sequence[str], what: str) -> str:
    """The target's suffix, in lower case and with no dot."""
    suffix = Path(target).suffix[1:].lower()
    if suffix not in suffixes:
        raise InputError(
            f"cannot write {what} as {Path(target).name!r}; end its name in .{' or .'.join(suffixes)}"
        )
    return suffix


def write_table(target: Target, rows: Iterable[Sequence[Any]], units: Iterable[tuple[str, Any]] = ()) -> Path:
    """CSV in UTF-8. The first row is the header. Floats read back exactly, and text stays text."""
    given = {f"{key}_unit": unit for key, unit in units if unit}
    with replacing(target) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, row in enumerate(rows):
            writer.writerow(
                f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
                for cell in (*row, *(given.values() if number else given))
            )
    return Path(target)
