"""Whether the empty rows and columns of a matrix are missing pixels, or only its layout on the page."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from hpcch.readers.arrays import Array
from hpcch.readers.lengths import listed
from hpcch.readers.notes import Notes
from hpcch.readers.scans.text.table import TextTable

_Kind = Literal["inner", "gap", "edge", "spacer"]


@dataclass(frozen=True)
class _Stretch:
    """Empty lines, or empty columns at one side, that are kept or dropped together.

    A gap has no cells. A spacer is an edge that is common in any table: below a title, or closing each line.
    """

    name: str
    kind: _Kind = "edge"
    lines: tuple[int, ...] = ()
    left: int = 0
    right: int = 0


def has_square_pixels(rows: int, columns: int, size: tuple[float, ...] | None) -> bool:
    if size is None or len(size) < 2:
        return False
    return math.isclose(size[0] / columns, size[1] / rows, rel_tol=0.5 / max(rows, columns, 250))


def with_empty_pixels(
    rows: Array, table: TextTable, size: tuple[float, ...] | None, blanks: str | None, notes: Notes
) -> Array:
    """Put back, as NaN, what belongs to the scan. `rows` is the table without any labels."""
    numbers = table.line_numbers[-len(rows) :]
    stretches = _empty_lines(table, numbers)
    if rows.shape[1] > 1:
        stretches += _empty_columns(table, labelled=rows.shape[1] < table.rows.shape[1])
    if blanks:
        kept = {stretch for stretch in stretches if blanks == "missing" and stretch.kind != "gap"}
    else:
        # A margin that the titles share belongs to the page, even if it would make the pixels square.
        stretches = [stretch for stretch in stretches if not (stretch.left and table.indented)]
        kept = _likeliest(stretches, rows.shape, size)
    square = _is_square_with(kept, rows.shape, size)
    for stretch in stretches:
        done = f"took {stretch.name} for missing pixels" if stretch in kept else f"left out {stretch.name}"
        fact = notes.add("empty_cells", place=stretch.name, kept=stretch in kept)
        if blanks:
            fact.note(done)
        elif stretch in kept:
            fact.warning(done, 'Set blanks = "skip" if that is no part of the scan')
        else:
            sure = stretch.kind == "spacer" or (square and stretch.kind != "inner")
            cure = "Write NaN in its cells" if stretch.kind == "gap" else 'Set blanks = "missing"'
            (fact.note if sure else fact.warning)(done, f"{cure} if that is part of the scan")
    if not kept:
        return rows
    places = np.searchsorted(numbers, sorted(line for stretch in kept for line in stretch.lines))
    sides = sum(stretch.left for stretch in kept), sum(stretch.right for stretch in kept)
    return np.pad(np.insert(rows, places, np.nan, axis=0), ((0, 0), sides), constant_values=np.nan)


def _likeliest(
    stretches: list[_Stretch], counts: tuple[int, ...], size: tuple[float, ...] | None
) -> set[_Stretch]:
    """The reading with square pixels that is nearest to the usual one, or else the usual one."""
    usual = {stretch for stretch in stretches if stretch.kind == "inner"}
    for changes in range(len(stretches) + 1):
        for changed in combinations(stretches, changes):
            if _is_square_with(kept := usual ^ set(changed), counts, size):
                return kept
    return usual


def _is_square_with(kept: set[_Stretch], counts: tuple[int, ...], size: tuple[float, ...] | None) -> bool:
    rows = counts[0] + sum(len(stretch.lines) for stretch in kept)
    return has_square_pixels(rows, counts[1] + sum(stretch.left + stretch.right for stretch in kept), size)


def _empty_lines(table: TextTable, numbers: list[int]) -> list[_Stretch]:
    if np.all(np.diff(numbers) > 1):
        return []  # The file is double spaced.
    first, last, empty = numbers[0], numbers[-1], set(table.empty_rows)

    def run(line: int, step: int) -> list[int]:
        found = []
        while (line := line + step) in empty:
            found.append(line)
        return sorted(found)

    groups: list[tuple[_Kind, list[int]]] = [
        ("inner", [line for line in table.empty_rows if first < line < last]),
        ("gap", [line for line in table.blank_lines if first < line < last]),
        ("spacer" if table.header else "edge", run(first, -1)),
        ("edge", run(last, 1)),
    ]
    return [_Stretch(_name(kind, lines), kind, tuple(lines)) for kind, lines in groups if lines]


def _name(kind: _Kind, lines: list[int]) -> str:
    what = "gap" if kind == "gap" else "empty row"
    plural = "s" * (len(lines) > 1)
    return f"the {what}{plural} on line{plural} {listed(lines, 4)}"


def _empty_columns(table: TextTable, labelled: bool) -> list[_Stretch]:
    left, right = table.margins
    stretches = []
    if left and not labelled:
        name = "the empty first column" if left == 1 else f"the {left} empty columns at the left"
        stretches.append(_Stretch(name, left=left))
    # The very last one stands alone, as it may be no more than a separator that closes each line.
    if right > 1:
        name = f"{right - 1} more empty column{'s' * (right > 2)} at the right"
        stretches.append(_Stretch(name, right=right - 1))
    if right:
        stretches.append(_Stretch("the empty last column", "spacer" if right == 1 else "edge", right=1))
    return stretches
