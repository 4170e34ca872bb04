"""Height maps in text: Gwyddion's exports, plain matrices and x y z columns."""

import re
from dataclasses import replace

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, KeyNeeded
from hpcch.readers.channels import Channel, warn_of_signal
from hpcch.readers.lengths import length_unit, listed
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan, without_missing
from hpcch.readers.scans.text.channels import channel_name, height_channel, require_one_matrix
from hpcch.readers.scans.text.columns import grid_from_columns, is_lattice
from hpcch.readers.scans.text.empty_cells import has_square_pixels, with_empty_pixels
from hpcch.readers.scans.text.header import Header, column_titles, read_header, scale_lines, tidy, title_units
from hpcch.readers.scans.text.sdf import SDF_MAGIC, read_sdf_text
from hpcch.readers.scans.text.table import TextTable, read_lines, read_table

# "x", "X (µm)", "y [nm]", "z/nm", "x_um", "Height, nm"
_COLUMN = re.compile(
    r"(?<!\S)(x|y|z|height)(?:(?: ?[(\[/_] ?| in | )(?![xyz]\b)([^\s()\[\]]+) ?[)\]]?)?(?!\S)"
)
_WYKO = re.compile(r"wyko\W+ascii\W+data\W+file\W+format\W+0", re.IGNORECASE)
# The place and unit of each named column.
_Columns = dict[str, tuple[int, str | None]]


def read_text_scan(shape: HeightMap, dimension: int, wanted: str | None, notes: Notes) -> Scan:
    source = read_lines(shape.file)
    if source[0][1].startswith(SDF_MAGIC):
        return read_sdf_text(shape, source)
    if any(_WYKO.search(line) for _, line in source[:20]):
        raise InputError(
            f"{shape.file} is Wyko's text, whose lines are the image's columns, but it was changed after its "
            "export. Use the file as it was exported, or the .opd file"
        )
    table = read_table(shape.file, shape.decimal, height_channel(shape, source, notes), notes)
    lines = [tidy(line) for line in table.header]
    header = read_header(shape, lines, table)
    rows = table.rows
    if shape.layout != "matrix":
        rows = _without_counters(shape, _without_spacers(shape, rows, lines, notes), notes)
    named, titles = _column_names(shape, lines, rows.shape[1])
    if shape.layout != "matrix" and rows.shape[1] == 3 and not (named and length_unit(named["x"][1] or "m")):
        named, titles = _columns_by_axes(shape, table.header, named, wanted) or (named, titles)
    name, unit = channel_name(lines), None
    if _layout(shape, rows, header, bool(named), dimension) == "matrix":
        scan = _from_matrix(shape, rows, table, header, notes)
    else:
        # A case with a scale, or with no unit of length, speaks of the bare numbers.
        if lines and not named and wanted and shape.scale is None:
            named, titles = _columns_in_order(lines[-1], rows.shape[1], notes)
        scan = _from_columns(shape, rows, table.line_numbers[-len(rows) :], named, header, notes)
        if named and (found := column_titles(table.header[-1], rows.shape[1])):
            name, unit = name or found[named["z"][0]][1], found[named["z"][0]][2]
    warn_of_signal(shape, Channel(0, name, scan.unit or unit), notes)
    unused = [line for line in header.unused if line not in titles]
    if unread := scale_lines(shape, unused, (*scan.values.shape, len(rows))):
        fact = notes.add("unread_header", lines=list(unread))
        say = fact.warning if any(unread.values()) else fact.note
        say(f"did not use {_quoted([*unread])} in its header", "Check that size, unit and scale allow for it")
    if header.factor != 1:
        factor = f"{header.factor:g} {header.unit}"
        notes.add("header_factor").note(f"multiplied its numbers by the header's factor, {factor}")
        values = without_missing(scan.values, shape.missing) * header.factor
        scan = replace(scan, values=values, unit=header.unit)
    return replace(scan, not_understood=_quoted([*unread] or unused))


def _quoted(lines: list[str]) -> str:
    return listed([repr(line[:80]) for line in lines], 8)


def _from_matrix(shape: HeightMap, rows: Array, table: TextTable, header: Header, notes: Notes) -> Scan:
    size, count = shape.size or header.size, len(rows)
    rows = with_empty_pixels(rows, table, size, shape.blanks, notes)
    if not shape.layout and not has_square_pixels(len(rows), rows.shape[1], size):
        require_one_matrix(shape, table.line_numbers[-count:])
    # A lone column is a profile along x.
    values = rows if rows.shape[1] == 1 else rows[::-1].T
    if header.pitch and not header.size:
        return Scan(values, header.unit, (header.pitch * len(values),), "m")
    return Scan(values, header.unit, header.size, header.lateral_unit)


def _from_columns(
    shape: HeightMap, rows: Array, line_numbers: list[int], named: _Columns, header: Header, notes: Notes
) -> Scan:
    units = [named[name][1] for name in sorted(named)]
    if named:
        rows = rows[:, [named[name][0] for name in sorted(named)]]
    _require_places(shape, rows, line_numbers)
    values, size = grid_from_columns(shape, rows, notes)
    if values.shape[1] > 1 and shape.flip_y is None and _y_runs_down(rows, header, notes):
        values = values[:, ::-1]
    if header.size:
        return Scan(values, header.unit, header.size, header.lateral_unit)
    if not any(units):
        return Scan(values, header.unit, size, header.lateral_unit)
    if len(set(units[:-1])) > 1 and not shape.size:
        raise KeyNeeded(f"{shape.file} gives x and y in different units; give the scan's size in the case")
    return Scan(values, units[-1] or header.unit, size, units[0])


def _require_places(shape: HeightMap, rows: Array, line_numbers: list[int]) -> None:
    unknown = ~np.isfinite(rows[:, :-1])
    if (lost := np.flatnonzero(unknown.any(1))).size:
        axis = "xy"[unknown[lost[0]].argmax()]
        others = f" ({len(lost)} lines lack a coordinate)" * (len(lost) > 1)
        raise InputError(
            f"{shape.file}, line {line_numbers[lost[0]]}: the point has no {axis}{others}. Give it one, or "
            "remove the line"
        )


def _y_runs_down(rows: Array, header: Header, notes: Notes) -> bool:
    confirm = "Set flip_y = true to confirm it, or flip_y = false if y runs up"
    if header.like_gwyddion:
        stated = header.lateral_unit and header.unit and not header.size
        units = f" (x and y in {header.lateral_unit}, values in {header.unit})" if stated else ""
        # Anyone may write such a header, so the points must bear it out.
        fact = notes.add("y_down")
        say = fact.note if _starts_at_pixel_centre(rows) else fact.warning
        say(f"its header is like Gwyddion's{units}, so took y to run down the image", confirm)
        return True
    if header.is_empty and _starts_at_pixel_centre(rows):
        notes.add("y_down").warning(
            "took y to run down the image, as the points are listed the way Gwyddion lists them", confirm
        )
        return True
    cure = "Set flip_y = true if it runs down, as in Gwyddion's exports"
    notes.add("y_up").note("took y to run up the image", cure)
    return False


def _starts_at_pixel_centre(rows: Array) -> bool:
    """Gwyddion lists one scan line after another, from half a pixel off the origin."""
    x, y = rows[:, 0], rows[:, 1]
    next_line = int(np.argmax(y != y[0]))
    centred = np.allclose([x[1], y[next_line]], [3 * x[0], 3 * y[0]], rtol=0.01, atol=0)
    return bool(next_line > 1 and x[0] > 0 and y[0] > 0 and centred)


def _column_names(shape: HeightMap, lines: list[str], width: int) -> tuple[_Columns, list[str]]:
    """The columns x, [y,] z, if the header names them, and the lines that do."""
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
        used = [lines[index]]
        if len(below) == len(names) and all(map(length_unit, below)):
            units, used = list(below), lines[index : index + 2]
        return {name: (names.index(name), units[names.index(name)]) for name in names}, used
    return {}, []


def _columns_by_axes(
    shape: HeightMap, header: list[str], named: _Columns, wanted: str | None
) -> tuple[_Columns, list[str]] | None:
    """As `_column_names`, where titles such as "Y-Achse (nm)" are beyond it."""
    # A scale speaks of the bare heights, unless their title is a plain one.
    plain = named and length_unit(named["z"][1] or "")
    bare = "xyz" if not wanted else "z" if shape.scale and not plain else ""
    for line in reversed(header[-2:]):
        found = column_titles(line, 3)
        if (order := "".join(axis for axis, _, _ in found)) in ("xyz", "yxz", "zxy", "zyx"):
            below = title_units(tidy(header[-1]), 3)
            units: list[str | None] = [*below] or [unit for _, _, unit in found]
            used = [] if bare else [tidy(line), tidy(header[-1] if below else line)]
            return {axis: (i, None if axis in bare else units[i]) for i, axis in enumerate(order)}, used
    return None


def _columns_in_order(line: str, width: int, notes: Notes) -> tuple[_Columns, list[str]]:
    """As `_column_names`, for titles of which only the units are understood."""
    if not (units := title_units(line, width)):
        return {}, []
    names = "xyz" if width == 3 else "xz"
    notes.add("unit_titles").note(
        f"took {line[:80]!r} for {', '.join(names)} and their units", "If not, title them so"
    )
    return {name: (index, units[index]) for index, name in enumerate(names)}, [line]


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) > 3 and steps[0] != 0 and bool(np.all(np.abs(steps - steps[0]) < 0.02 * abs(steps[0])))


def _without_spacers(shape: HeightMap, rows: Array, lines: list[str], notes: Notes) -> Array:
    """Drop the empty columns between x, y and z."""
    filled, titles = np.asarray(~np.isnan(rows).all(0)), " ".join(lines[-1:]).lower()
    if filled.all() or filled.sum() > 3 or not filled[[0, -1]].all() or shape.blanks == "missing":
        return rows
    if not (shape.layout or is_lattice(rows[:, filled]) or len(_COLUMN.findall(titles)) > 1):
        return rows
    notes.add("empty_columns").note(
        "left out the empty columns between its numbers", 'Set layout = "matrix" if they are pixels'
    )
    return rows[:, filled]


def _without_counters(shape: HeightMap, rows: Array, notes: Notes) -> Array:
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
        notes.add("labels").warning(
            f"took the evenly spaced first {what} for labels, not heights",
            'Set layout = "matrix" to keep every number',
        )
    if left and rows.shape[1] > 4 and rows[2, 0] > rows[1, 0] and shape.flip_y is None:
        notes.add("rising_labels").warning(
            "took the first row for the top, but the labels rise", "Set flip_y = true if they are y"
        )
    return rows[int(top) :, int(left) :]


def _layout(shape: HeightMap, rows: Array, header: Header, named: bool, dimension: int) -> str:
    count, width = rows.shape
    if shape.layout == "columns" and width not in (2, 3) and not named:
        raise KeyNeeded(f'{shape.file} has {width} columns, but layout = "columns" needs x y z, or x z')
    if shape.layout:
        return shape.layout
    # A few points that lack a coordinate do not make a list of points a matrix.
    if width < 4 and (placed := np.isfinite(rows[:, :-1]).all(1)).mean() > 0.9:
        rows = rows[placed]
    if named or (width == 3 and count > 3 and is_lattice(rows)):
        return "columns"
    if 3 < width < count / 2 and not header.size and is_lattice(rows[:, :3]):
        raise KeyNeeded(
            f"{shape.file} seems to list x and y, then {width - 2} more columns. Keep only x, y and the "
            'height, or set layout = "matrix"'
        )
    if width not in (2, 3) or header.size or count <= 2 * width:
        return "matrix"
    if width == 2 and dimension == 2 and np.all(np.diff(rows[:, 0]) > 0):
        return "columns"
    raise KeyNeeded(
        f"{shape.file} is ambiguous: its {width} columns may be scattered points or a narrow matrix. Set "
        'layout = "columns" or layout = "matrix"'
    )
