"""Whether the empty rows and columns of a matrix are missing pixels, or only its layout on the page."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcch.geometry.files.loaded import Array
from hpcch.geometry.files.text_table import TextTable


@dataclass(frozen=True)
class _Stretch:
    """Empty lines, or empty columns at one side, that are kept or dropped together."""

    name: str
    likely_pixels: bool = False
    lines: tuple[int, ...] = ()
    left: int = 0
    right: int = 0


def has_square_pixels(rows: int, columns: int, size: tuple[float, ...] | None) -> bool:
    if size is None or len(size) < 2:
        return False
    return math.isclose(size[0] / columns, size[1] / rows, rel_tol=0.5 / max(rows, columns, 250))


def with_empty_pixels(
    rows: Array, table: TextTable, size: tuple[float, ...] | None, notes: list[str]
) -> Array:
    """Put back, as NaN, what belongs to the scan. `rows` is the table without any labels."""
    numbers = table.line_numbers[-len(rows) :]
    stretches = _empty_lines(table, numbers)
    if rows.shape[1] > 1:
        stretches += _empty_columns(table, labelled=rows.shape[1] < table.rows.shape[1])
    kept = _likeliest(stretches, rows.shape, size)
    for stretch in stretches:
        if stretch in kept:
            notes.append(
                f"Warning: took {stretch.name} for missing pixels. Delete what is not part of the scan"
            )
        else:
            # Many programs close each line with a separator.
            level = "" if stretch.right == table.margins[1] == 1 else "Warning: "
            notes.append(f"{level}left out {stretch.name}. Write NaN in any cells that are part of the scan")
    if not kept:
        return rows
    places = np.searchsorted(numbers, sorted(line for stretch in kept for line in stretch.lines))
    sides = sum(stretch.left for stretch in kept), sum(stretch.right for stretch in kept)
    return np.pad(np.insert(rows, places, np.nan, axis=0), ((0, 0), sides), constant_values=np.nan)


def _likeliest(
    stretches: list[_Stretch], counts: tuple[int, ...], size: tuple[float, ...] | None
) -> set[_Stretch]:
    """The reading with square pixels that is nearest to the usual one, or else the usual one."""
    usual = {stretch for stretch in stretches if stretch.likely_pixels}
    for changes in range(len(stretches) + 1):
        for changed in combinations(stretches, changes):
            kept = usual ^ set(changed)
            rows = counts[0] + sum(len(stretch.lines) for stretch in kept)
            columns = counts[1] + sum(stretch.left + stretch.right for stretch in kept)
            if has_square_pixels(rows, columns, size):
                return kept
    return usual


def _empty_lines(table: TextTable, numbers: list[int]) -> list[_Stretch]:
    if np.all(np.diff(numbers) > 1):
        return []  # The file is double spaced.
    first, last, empty = numbers[0], numbers[-1], set(table.empty_rows)

    def run(line: int, step: int) -> list[int]:
        found = []
        while (line := line + step) in empty:
            found.append(line)
        return sorted(found)

    groups = [
        ("empty row", True, [line for line in table.empty_rows if first < line < last]),
        ("gap", False, [line for line in table.blank_lines if first < line < last]),
        ("empty row", False, run(first, -1)),
        ("empty row", False, run(last, 1)),
    ]
    return [_Stretch(_name(what, lines), likely, tuple(lines)) for what, likely, lines in groups if lines]


def _name(what: str, lines: list[int]) -> str:
    plural, more = "s" * (len(lines) > 1), f" and {len(lines) - 4} more" * (len(lines) > 4)
    return f"the {what}{plural} on line{plural} {', '.join(map(str, lines[:4]))}{more}"


def _empty_columns(table: TextTable, labelled: bool) -> list[_Stretch]:
    left, right = table.margins
    stretches = []
    if left and not labelled:
        name = "the empty first column" if left == 1 else f"the {left} empty columns at the left"
        stretches.append(_Stretch(name, left=left))
    # The very last one stands alone, as it may be no more than a separator that closes each line.
    if right > 1:
        stretches.append(
            _Stretch(f"{right - 1} more empty column{'s' * (right > 2)} at the right", right=right - 1)
        )
    if right:
        stretches.append(_Stretch("the empty last column", right=1))
    return stretches
