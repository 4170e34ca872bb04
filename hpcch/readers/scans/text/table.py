"""A table of numbers in a text file, whatever its separator and decimal mark."""

import re
import unicodedata
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcch.case.text import require_file
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, KeyNeeded
from hpcch.readers.notes import Notes
from hpcch.readers.scans.text.encoding import read_scan_text

MOST_BYTES = 256 * 2**20
_SPREADSHEET_ERROR = r"#(?:n/a|nv|[a-z/0]+[!?])"
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR}[\s,;\"]+[-+.\d#])#|%|//|```", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,']*|[.,]\d+)(?:[ed][+-]?\d+)?", re.IGNORECASE)
_GAP = re.compile(
    rf"|-+|[+-]?(?:nan|inf|infinity)|n/?a|null|none|bad|nodata|-?1\.#(?:qnan|ind)|{_SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans("−–“”„", '--"""', "\u200b\ufeff")
_PADDING = ' \t,;|"'
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
# The lines that are enough to tell the decimal mark of nearly any file.
_SAMPLE = 2000

Line = tuple[int, str]


@dataclass(frozen=True)
class TextTable:
    """`decimal` is None where no number shows it. `rows` leaves out empty lines and empty outer columns."""

    header: list[str]
    rows: Array
    decimal: str | None
    line_numbers: list[int]
    # The lines with a row of empty cells, and those with less than that.
    empty_rows: list[int]
    blank_lines: list[int]
    # The number of empty columns at the left and at the right.
    margins: tuple[int, int]
    # Whether the header, too, leaves the first column empty.
    indented: bool


def read_table(path: Path, decimal: str | None, source: list[Line], notes: Notes) -> TextTable:
    """`source` is all of the file's lines, or some of them."""
    header, lines = _split_header(path, source)
    separator = _separator(path, [line for _, line in lines[:_SAMPLE]], decimal)
    # A lone number at the left, such as a year, is still a title if a full row comes next.
    top = {row: _filled(row[1], separator) for row in lines[:20] if _is_data(row[1])}
    full = max(top, key=lambda row: len(top[row]))
    if len(top[full]) > 2 and all(cells == top[full][:1] for row, cells in top.items() if row < full):
        header, lines = sorted(header + lines[: lines.index(full)]), lines[lines.index(full) :]
    decimal = decimal or _decimal_mark(path, lines, separator, notes)
    first = _cells(lines[0][1], separator)
    table, width = array("d"), len(first)
    for number, line in header:
        if _looks_like_data(line, separator, width):
            _values(path, number, _cells(line, separator), decimal)
    for number, line in lines:
        # A separator may close a line. Elsewhere, an empty cell is a missing pixel.
        cells = _cells(line, separator)
        while len(cells) > width and not cells[-1].strip():
            cells.pop()
        if len(cells) == width - 1 and not first[-1].strip():
            cells.append("")
        table.extend(_values(path, number, cells, decimal))
        if len(cells) != width:
            cause = "the file is truncated" if number == lines[-1][0] else "the rows must be equally long"
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, but line {lines[0][0]} has {width}; {cause}. "
                "Export it again, or start any line that is not data with #"
            )
    filled = _filled_columns(lines, separator, width)
    rows = np.frombuffer(table).reshape(-1, width)[:, filled]
    empty_rows: list[int] = []
    blank_lines: list[int] = []
    for number, line in source:
        if not line.strip(_PADDING):
            has_cells = bool(line) and len(_cells(line, separator)) >= rows.shape[1]
            (empty_rows if has_cells else blank_lines).append(number)
    numbers, margins = [number for number, _ in lines], (filled.start, width - filled.stop)
    titles = [line for _, line in header]
    for number, line in header:
        if (number, line) in top or (number == numbers[0] - 1 and _may_be_data(line, separator, filled)):
            notes.add("title_line", line=number).warning(
                f"took {line[:80]!r} for a title, on line {number}", "Mend it, or start it with #"
            )
    indented = bool(titles) and not any(_cells(line, separator)[0].strip() for line in titles)
    return TextTable(titles, rows, decimal, numbers, empty_rows, blank_lines, margins, indented)


def read_lines(path: Path) -> list[Line]:
    require_file(path, MOST_BYTES)
    return [
        (number, line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY))
        for number, line in enumerate(read_scan_text(path).split("\n"), 1)
    ]


def _filled(line: str, separator: str | None) -> list[int]:
    return [index for index, cell in enumerate(_cells(line, separator)) if cell.strip()]


def _filled_columns(lines: list[Line], separator: str | None, width: int) -> slice:
    """Leave out the columns at either side that are empty in every row."""
    first, last = width, 0
    for _, line in lines:
        filled = _filled(line, separator)
        first, last = min(first, filled[0]), max(last, filled[-1] + 1)
        if (first, last) == (0, width):
            break
    return slice(first, last)


def _split_header(path: Path, source: list[Line]) -> tuple[list[Line], list[Line]]:
    """The comments and the lines before the first row of numbers; and the rest."""
    comments: list[Line] = []
    lines: list[Line] = []
    for number, line in source:
        if bare := line.strip(_PADDING):
            (comments if _COMMENT.match(bare) else lines).append((number, line))
    for rows in lines, ((number, _without_remark(line)) for number, line in lines):
        for index, row in enumerate(remaining := iter(rows)):
            if _is_data(row[1]):
                return sorted(comments + lines[:index]), [row, *remaining]
    example = f" (line {lines[-1][0]} is {lines[-1][1][:60]!r})" if lines else ""
    raise InputError(
        f"{path} holds no row of plain numbers{example}. Export the heights as a matrix or as x y z columns"
    )


def _without_remark(line: str) -> str:
    """The line without a last column of words."""
    return re.sub(r'[,;\t]\s*"?[^\W\d][^,;\t]*$', "", line) if _NUMBER.match(line.strip(_PADDING)) else line


def _is_data(line: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', line)
    numeric = all(_NUMBER.fullmatch(word) or _GAP.fullmatch(word) for word in words)
    return numeric and any(word.strip("-") for word in words)


def _looks_like_data(line: str, separator: str | None, width: int) -> bool:
    """A first row with a slip of the pen in it must not pass for a title."""
    cells = _cells(line, separator)
    numbers = sum(bool(_NUMBER.match(cell.strip())) for cell in cells)
    return len(cells) == width > 1 and numbers > width / 2 and not _COMMENT.match(line.strip(_PADDING))


def _may_be_data(line: str, separator: str | None, filled: slice) -> bool:
    cells = [cell.strip() for cell in _cells(line, separator)[filled]]
    digits = sum(bool(re.search(r"\d", cell)) for cell in cells)
    whole = digits == filled.stop - filled.start and any(map(_NUMBER.fullmatch, cells))
    return whole and not _COMMENT.match(line.strip(_PADDING))


def _separator(path: Path, lines: list[str], decimal: str | None) -> str | None:
    """None stands for any white space."""
    text = "\n".join(line.strip() for line in lines)
    unquoted = re.sub(r'"[^"\n]*"', "0", text)
    for separator in ";|":
        if separator in unquoted:
            return separator
    if re.search(r",[ \t]|[ \t],(?!\d)", unquoted):
        # As in "1,5, 2,5".
        return ", " if re.search(r"\d,\d", unquoted) and "." not in unquoted and ", " in unquoted else ","
    if "\t" in unquoted:
        # Tabs that only line the columns up come with spaces between other numbers, or in uneven runs.
        inner = {line.strip().count("\t") for line in lines}
        aligned = len(inner) > 1 and len({len(line.split()) for line in lines}) == 1
        aligned = aligned and len({line.count("\t") for line in lines}) > 1
        return None if aligned or re.search(r"\d +(?!\d{3}\b)[\d+-]", unquoted) else "\t"
    if " " in unquoted or "," not in unquoted:
        return None
    if decimal == "," and all(line.count(",") <= 1 for line in lines):
        return None
    if decimal != "." and unquoted == text and _may_be_split_decimals(lines):
        raise KeyNeeded(
            f"{path} is ambiguous: the commas in {lines[0][:40]!r} may be decimal commas as well as "
            'separators. If they only separate, set decimal = "."; if there is one column, set decimal = '
            '","; else export it with tabs or semicolons'
        )
    return ","


def _may_be_split_decimals(lines: list[str]) -> bool:
    """Whether "1,5,-2,25" might stand for 1.5 and -2.25."""
    pairs = re.compile(r"(?:[+-]?(?:0|[1-9]\d*),\d+(?:[eE][+-]?\d+)?(?:,|$))+")
    if not all(pairs.fullmatch(line.strip()) for line in lines):
        return False
    # Whole numbers fit that pattern too, but have no exponents, leading zeros or signs in every other column.
    return lines[0].count(",") == 1 or any(re.search(r"[eE-]|,0\d", line) for line in lines)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == "," and '"' in line:
        return [cell.replace('"', "") for cell in re.split(r',(?=[^"]*(?:"[^"]*"[^"]*)*$)', line)]
    return line.replace('"', "").split(separator)


def _decimal_mark(path: Path, lines: list[Line], separator: str | None, notes: Notes) -> str | None:
    doubtful: dict[str, tuple[int, str, int]] = {}
    whole = set()
    for number, line in lines:
        for column, cell in enumerate(map(str.strip, _cells(line, separator))):
            mark = max(".,", key=cell.rfind)
            if mark in cell and _NUMBER.fullmatch(cell.replace(" ", "")):
                if not _GROUPED[mark].fullmatch(cell) or (mark, separator) == (".", ","):
                    return mark
                doubtful.setdefault(mark, (number, cell, column))
            elif number > lines[0][0] and re.fullmatch(r"-?[1-9]\d\d?\d?", cell):
                whole.add(column)
    if not doubtful:
        return None
    mark, name, other = (",", "comma", ".") if "," in doubtful else (".", "dot", ",")
    number, cell, column = doubtful[mark]
    doubt = f"line {number}: {cell!r} is ambiguous, as its {name} may mark decimals or thousands"
    cure = f'Set decimal = "{mark}" for the first, or decimal = "{other}" for the second'
    # Three decimals throughout are common, but not 987 in one column with 1.234.
    if mark == "," or column in whole:
        raise KeyNeeded(f"{path}, {doubt}. {cure}")
    notes.add("decimal_mark").warning(f"{doubt}; took it for decimals", cure)
    return mark


def _values(path: Path, number: int, cells: list[str], decimal: str | None) -> list[float]:
    try:
        if decimal != ",":
            return list(map(float, cells))
    except ValueError:
        pass
    try:
        return [parse_number(cell, decimal or ".") for cell in cells]
    except ValueError as error:
        raise InputError(
            f"{path}, line {number}: {error}. Mend it, export the file again if it is truncated, or start "
            "the line with # if it is not data"
        ) from None


def parse_number(cell: str, decimal: str) -> float:
    text = cell.strip().lower()
    if _GAP.fullmatch(text):
        return np.nan
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED[","].fullmatch(grouped := re.sub(r"[ '.,]", ",", whole)):
        whole = grouped.replace(",", "")
    try:
        if decimal == "," and "." in whole + fraction:
            raise ValueError
        return float((whole + "." * len(mark) + fraction).replace("d", "e"))
    except ValueError:
        raise ValueError(f"{cell.strip()[:40]!r} is not a number with the decimal mark {decimal!r}") from None
