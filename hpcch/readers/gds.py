"""One layer of a GDSII layout, as plain polygons."""

import graphlib
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.file_shapes import Layout
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, optional_library, reading
from hpcch.readers.gds_paths import has_area, pieces
from hpcch.readers.gds_records import drawing_records
from hpcch.readers.notes import Notes

MOST_CORNERS = 1_000_000
MOST_DEPTH = 100
# KLayout's list of its parametric cells. It is a top cell, and no part of the drawing.
_BOOKKEEPING = "$$$CONTEXT_INFO$$$"
_MOST_LISTED = 40

# A layer and a datatype.
Tag = tuple[int, int]


def read_layer(shape: Layout, notes: Notes) -> tuple[Array, list[int]]:
    """The polygons' corners in metres, and how many each has, with every reference and array spelt out."""
    path = shape.file
    gdstk = optional_library("gdstk", path)
    records = drawing_records(path)
    # The library reads only from a named file.
    with tempfile.NamedTemporaryFile(suffix=".gds") as copy:
        copy.write(records)
        copy.flush()
        with reading(path, "a GDSII layout"):
            library = gdstk.read_gds(copy.name)
    if not (0 < library.precision < 1 and 0 < library.unit < 1e3):
        raise InputError(f"{path} states no usable unit of length. Export it again")
    cells = _Hierarchy(path, [cell for cell in library.cells if cell.name != _BOOKKEEPING])
    top = _top_cell(shape, cells)
    tags = {tag for tag in cells.tags[top] if _is_wanted(shape, tag)}
    with reading(path, "a GDSII layout"):
        polygons = _pruned(gdstk, cells, top, tags, notes).get_polygons()
    if not polygons:
        raise InputError(f"{path} has only lines with no width on {_named(shape)}. Give them a width")
    notes.note(
        f"read {_listed(tags)} (layer/datatype) from the cell {top!r}",
        "Give datatype to take only one" if len(tags) > 1 else "",
    )
    rings = [polygon.points for polygon in polygons]
    return np.concatenate(rings) * library.unit, [len(ring) for ring in rings]


class _Hierarchy:
    """The cells by name, and what each holds with all that it places."""

    def __init__(self, path: Path, cells: list[Any]) -> None:
        self.path = path
        self.cells = {cell.name: cell for cell in cells}
        if len(self.cells) < len(cells):
            ((name, _),) = Counter(cell.name for cell in cells).most_common(1)
            raise InputError(f"{path} has several cells named {name!r}. Rename or remove all but one")
        self.children = {cell.name: {placed.cell_name for placed in cell.references} for cell in cells}
        try:
            # Each cell comes after those that it places.
            self.order = list(graphlib.TopologicalSorter(self.children).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"{path}: the cell {error.args[1][0]!r} contains itself. Remove that reference"
            ) from None
        self.tags: dict[str, set[Tag]] = {}
        for name in self.order:
            cell = self.cells.get(name)
            own = {(polygon.layer, polygon.datatype) for polygon in cell.polygons} if cell else set()
            own |= {_tag_of_path(line) for line in cell.paths} if cell else set()
            self.tags[name] = own.union(*(self.tags[child] for child in self.children.get(name, ())))
        self.tops = sorted(set(self.cells).difference(*self.children.values()))

    def below(self, top: str) -> list[str]:
        """This cell, last, and all that it places."""
        depths = {top: 0}
        for name in reversed(self.order):
            if name not in depths:
                continue
            if name not in self.cells:
                raise InputError(
                    f"{self.path} places the cell {name!r}, but does not hold it. Export the layout with "
                    "its library cells"
                )
            if depths[name] > MOST_DEPTH:
                raise InputError(f"{self.path} nests its cells more than {MOST_DEPTH} deep. Flatten it")
            for child in self.children[name]:
                depths[child] = max(depths.get(child, 0), depths[name] + 1)
        return [name for name in self.order if name in depths]


def _tag_of_path(line: Any) -> Tag:
    return line.layers[0], line.datatypes[0]


def _is_wanted(shape: Layout, tag: Tag) -> bool:
    return tag[0] == shape.layer and shape.datatype in (None, tag[1])


def _named(shape: Layout) -> str:
    return f"layer {shape.layer}" + ("" if shape.datatype is None else f" with datatype {shape.datatype}")


def _listed(items: Iterable[Any]) -> str:
    """Names of cells, or tags."""
    shown = [repr(item) if isinstance(item, str) else f"{item[0]}/{item[1]}" for item in sorted(items)]
    more = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _top_cell(shape: Layout, cells: _Hierarchy) -> str:
    path = shape.file
    if shape.cell is not None and shape.cell not in cells.cells:
        others = set(cells.cells).difference(cells.tops)
        raise InputError(
            f"{path} has no cell {shape.cell!r}. Its top cells are {_listed(cells.tops) or 'none'}"
            + (f", and the others {_listed(others)}" if others else "")
        )
    tops = cells.tops if shape.cell is None else [shape.cell]
    drawn = [name for name in tops if any(_is_wanted(shape, tag) for tag in cells.tags[name])]
    if len(drawn) > 1:
        raise InputError(
            f"{path} draws {_named(shape)} in several top cells: {_listed(drawn)}. Choose one, as in "
            f'cell = "{drawn[0]}"'
        )
    if not drawn:
        if set(cells.order) - set(cells.cells):
            for name in tops:
                cells.below(name)  # The layer may be in a cell that was left out, which this reports.
        where = path if shape.cell is None else f"{path}: the cell {shape.cell!r}"
        present = set().union(*(cells.tags[name] for name in tops))
        if not present:
            raise InputError(f"{where} draws nothing on any layer. Export it again, with its shapes")
        raise InputError(
            f"{where} draws nothing on {_named(shape)}. Use one of those present, as layer/datatype: "
            f"{_listed(present)}"
        )
    return drawn[0]


def _pruned(gdstk: Any, cells: _Hierarchy, top: str, tags: set[Tag], notes: Notes) -> Any:
    """The top cell with only what draws these tags, once it is known to be small enough to flatten.

    The library would walk through every copy of a cell that draws only other layers.
    """
    kept: dict[str, Any] = {}
    corners: Counter[str] = Counter()
    names = cells.below(top)
    lines = {name: [p for p in cells.cells[name].paths if _tag_of_path(p) in tags] for name in names}
    _check_widths(cells, lines, notes)
    for name in names:
        cell, kept[name] = cells.cells[name], gdstk.Cell("kept")
        for polygon in _outlines(gdstk, cell, lines[name], tags):
            kept[name].add(polygon)
            corners[name] += polygon.size
            _require_few(cells.path, name, corners[name])
        for placed in cell.references:
            child = placed.cell_name
            if corners[child]:
                corners[name] += corners[child] * max(placed.repetition.size, 1)
                placed.cell = kept[child]
                kept[name].add(placed)
        _require_few(cells.path, name, corners[name])
    return kept[top]


def _outlines(gdstk: Any, cell: Any, lines: list[Any], tags: set[Tag]) -> Iterator[Any]:
    for polygon in cell.polygons:
        if (polygon.layer, polygon.datatype) in tags and polygon.size > 2:
            yield polygon
    for line in filter(has_area, lines):
        yield from map(gdstk.Polygon, pieces(line))


def _check_widths(cells: _Hierarchy, lines: dict[str, list[Any]], notes: Notes) -> None:
    every = [line for listed in lines.values() for line in listed]
    if empty := sum(not has_area(line) for line in every):
        notes.warn(
            f"left out paths that have no width or no length, {empty:,} in all",
            "Draw them as polygons if they are film",
        )
    if not all(line.scale_width for line in every) and any(
        placed.magnification != 1 for name in lines for placed in cells.cells[name].references
    ):
        raise InputError(
            f"{cells.path} has paths of absolute width and magnified cells, which programs read in "
            "different ways. Turn its paths into polygons in your layout editor"
        )


def _require_few(path: Path, name: str, corners: int) -> None:
    if corners > MOST_CORNERS:
        raise InputError(
            f"{path}: flattened, the cell {name!r} has at least {corners:,} corners on this layer, and the "
            f"limit is {MOST_CORNERS:,}. Name a smaller cell with the key cell, or save only the part that "
            "you need"
        )
