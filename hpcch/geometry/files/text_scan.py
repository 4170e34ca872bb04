"""Height maps in text: Gwyddion's exports, plain matrices and x y z columns."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.geometry.files.columns import grid_from_columns, is_lattice
from hpcch.geometry.files.lengths import length_unit
from hpcch.geometry.files.loaded import Array
from hpcch.geometry.files.scan import Scan
from hpcch.geometry.files.text_table import TextTable, parse_number, read_table

_WIDTH = {"width", "breite", "largeur", "ancho", "anchura", "larghezza", "largura", "breedte", "ширина"}
_HEIGHT = {"height", "höhe", "hoehe", "hauteur", "alto", "altura", "altezza", "hoogte", "высота"}
_LENGTH = re.compile(r"(\d[\d.,]*(?:[eE][+-]?\d+)?) ?([^\d\s]\S*)?")
# "x", "X (µm)", "y [nm]", "z/nm", "x_um", "Height, nm"
_COLUMN = re.compile(
    r"(?<!\S)(x|y|z|height)(?:(?: ?[(\[/_] ?| in | )(?![xyz]\b)([^\s()\[\]]+) ?[)\]]?)?(?!\S)"
)


@dataclass
class _Header:
    size: tuple[float, ...] | None = None
    unit: str | None = None
    lateral_unit: str | None = None


def read_text_scan(shape: HeightMap, dimension: int, notes: list[str]) -> Scan:
    table = read_table(shape.file, shape.decimal)
    lines = [_tidy(line) for line in table.header]
    header = _read_header(shape, lines, table)
    rows = table.rows if shape.layout == "matrix" else _without_counters(table.rows, notes)
    named = _column_names(shape, lines, rows.shape[1])
    if _layout(shape, rows, header, bool(named), dimension) == "matrix":
        # A lone column is a profile along x.
        values = rows if rows.shape[1] == 1 else rows[::-1].T
        return Scan(values, header.unit, header.size, header.lateral_unit)

    units = [named[name][1] for name in sorted(named)]
    if named:
        rows = rows[:, [named[name][0] for name in sorted(named)]]
    if header.lateral_unit and rows.shape[1] == 3:
        # Only Gwyddion's columns have such a header, and its y runs down the image.
        rows = rows * (1, -1, 1)
    values, size = grid_from_columns(shape, rows, notes)
    if header.size:
        return Scan(values, header.unit, header.size, header.lateral_unit)
    if not any(units):
        return Scan(values, header.unit, size, header.lateral_unit)
    if len(set(units[:-1])) > 1 and not shape.size:
        raise InputError(f"{shape.file} gives x and y in different units; give the scan's size in the case")
    return Scan(values, units[-1] or header.unit, size, units[0])


def _tidy(line: str) -> str:
    """A header line without the quotes and separators that a spreadsheet adds."""
    line = re.sub(r'[";|\t]|(?<!\d),|,(?!\d)', " ", line)
    return " ".join(line.split()).lstrip("#%/ ")


def _read_header(shape: HeightMap, lines: list[str], table: TextTable) -> _Header:
    entries = [
        (match[1].strip().lower(), match[2].strip())
        for line in lines
        if (match := re.fullmatch(r"([^:=：]+)[:=：](.*)", line))
    ]
    header = _Header()
    lengths: dict[int, str] = {}
    for key, value in entries:
        if key in _WIDTH | _HEIGHT:
            lengths[int(key in _HEIGHT)] = value
        elif re.fullmatch(r"(value|z|height)[ _-]?units?|units?|werteinheit(en)?", key):
            header.unit = value or None
        elif re.fullmatch(r"(lateral|xy)[ _-]?units?|laterale einheit(en)?", key):
            header.lateral_unit = value or None
    # Gwyddion translates the keys, but keeps their order: width, height, value units.
    for (_, width), (_, height), (_, unit) in zip(entries, entries[1:], entries[2:], strict=False):
        fits = all(_is_length(text) for text in (width, height)) and re.fullmatch(r"[^\d\s]{1,12}", unit)
        if fits and (length_unit(unit) or lengths) and lengths in ({}, {0: width}, {0: width, 1: height}):
            lengths, header.unit = {0: width, 1: height}, header.unit or unit
            break
    if 0 in lengths and not shape.size:
        sizes = [_metres(shape.file, lengths[axis], table.decimal) for axis in sorted(lengths)]
        header.size, header.lateral_unit = tuple(sizes), "m"
    return header


def _is_length(text: str) -> bool:
    match = _LENGTH.fullmatch(text)
    return bool(match and length_unit(match[2] or ""))


def _metres(path: Path, text: str, decimal: str | None) -> float:
    cure = "Mend the header, or give size = [width, height] in the case"
    match = _LENGTH.fullmatch(text)
    if not match or not (unit := length_unit(match[2] or "")):
        raise InputError(f"{path}: {text!r} in the header is not a length with a known unit. {cure}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]) and decimal != ",":
        raise InputError(
            f"{path}: the comma of {text!r} in the header may mark decimals or thousands. {cure}"
        )
    try:
        length = parse_number(match[1], max(".,", key=match[1].rfind))
    except ValueError as error:
        raise InputError(f"{path}: in the header, {error}. {cure}") from None
    if not 0 < length < math.inf:
        raise InputError(f"{path}: the header gives the size {text!r}. {cure}")
    return length * METRES[unit]


def _column_names(shape: HeightMap, lines: list[str], width: int) -> dict[str, tuple[int, str | None]]:
    """The place and unit of the columns x, [y,] z, if the header names them."""
    for index in reversed(range(len(lines) if shape.layout != "matrix" else 0)):
        found = _COLUMN.findall(lines[index].lower())
        names = ["z" if name == "height" else name for name, _ in found]
        if width == 2 and names == ["x", "y"]:
            names = ["x", "z"]
        if sorted(set(names)) != (["x", "z"] if width == 2 and len(names) == 2 else ["x", "y", "z"]):
            continue
        titles = _COLUMN.sub("\0", lines[index].lower()).split()
        if len(names) != width and (len(titles) < width or set(titles[: len(names)]) != {"\0"}):
            continue
        if len(names) > width:
            raise InputError(f"{shape.file} names {len(names)} columns, but fills {width}; export it again")
        units = [unit or None for _, unit in found]
        # Origin puts the units on a line of their own.
        below = re.findall(r"[^\s()\[\]]+", " ".join(lines[index + 1 : index + 2]))[: len(names)]
        if len(below) == len(names) and all(map(length_unit, below)):
            units = list(below)
        return {name: (names.index(name), units[names.index(name)]) for name in names}
    return {}


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) > 3 and steps[0] != 0 and bool(np.all(np.abs(steps - steps[0]) < 0.02 * abs(steps[0])))


def _without_counters(rows: Array, notes: list[str]) -> Array:
    """Drop the row and the column of labels that spreadsheets and data frames put round a matrix."""

    def counts(first: Array, second: Array) -> bool:
        return first[0] in (0, 1) and _is_even(first) and first[1] == first[0] + 1 and not _is_even(second)

    if min(rows.shape) < 4:
        return rows
    if not np.nan_to_num(rows[0, 0]) and _is_even(rows[0, 1:]) and _is_even(rows[1:, 0]):
        top = left = bool(np.isnan(rows[0, 0])) or not _is_even(rows[1, 1:])
    else:
        top = counts(rows[0], rows[1]) and bool(np.ptp(rows[1]) > 0)
        left = counts(rows[:, 0], rows[:, 1]) and bool(np.ptp(rows[:, 1]) > 0 or rows.shape[1] == 4)
    if top or left:
        what = " and ".join(name for name, found in (("row", top), ("column", left)) if found)
        notes.append(
            f'Warning: took the evenly spaced first {what} for labels, not heights. Set layout = "matrix" to '
            "keep every number"
        )
    return rows[int(top) :, int(left) :]


def _layout(shape: HeightMap, rows: Array, header: _Header, named: bool, dimension: int) -> str:
    count, width = rows.shape
    if shape.layout == "columns" and width not in (2, 3) and not named:
        raise InputError(f'{shape.file} has {width} columns, but layout = "columns" needs x y z, or x z')
    if shape.layout:
        return shape.layout
    if named or (width == 3 and count > 3 and is_lattice(rows)):
        return "columns"
    if 3 < width < count / 2 and not header.size and is_lattice(rows[:, :3]):
        raise InputError(
            f"{shape.file} seems to list x and y, then {width - 2} more columns. Keep only x, "
            "y and the height, "
            'or set layout = "matrix"'
        )
    if width not in (2, 3) or header.size or count <= 2 * width:
        return "matrix"
    if width == 2 and dimension == 2 and np.all(np.diff(rows[:, 0]) > 0):
        return "columns"
    raise InputError(
        f"{shape.file} is ambiguous: its {width} columns may be scattered points or a narrow matrix. Set "
        'layout = "columns" or layout = "matrix"'
    )
