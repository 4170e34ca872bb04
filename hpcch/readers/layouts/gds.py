"""One layer of a GDSII layout, as plain polygons."""

import graphlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import Layout
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, optional_library, reading
from hpcch.readers.layouts.gds_paths import Paths, Points
from hpcch.readers.layouts.gds_records import drawing_records
from hpcch.readers.lengths import listed
from hpcch.readers.notes import Notes

MOST_CORNERS = 1_000_000
MOST_DEPTH = 100
# KLayout's list of its parametric cells. It is a top cell, and no part of the drawing.
_BOOKKEEPING = "$$$CONTEXT_INFO$$$"
_MOST_LISTED = 40

# A layer and a datatype.
Tag = tuple[int, int]


def read_layer(shape: Layout, notes: Notes) -> tuple[Array, NDArray[np.intp]]:
    """The polygons' corners in metres, and how many each has, with every reference and array spelt out."""
    path = shape.file
    with reading(path, "a GDSII layout"):
        library = _library(path)
        cells = _Hierarchy(path, [cell for cell in library.cells if cell.name != _BOOKKEEPING])
        top = _top_cell(shape, cells)
        tags = {tag for tag in cells.tags[top] if _is_wanted(shape, tag)}
        corners, counts = _flattened(cells, top, tags, notes)
        if not np.isfinite(corners).all():
            raise ValueError("it magnifies a cell beyond all bounds")
    if not len(counts):
        raise InputError(
            f"{path} has only lines with no width or no length on {_named(shape)}. Draw them as polygons"
        )
    notes.add("layers_read", cell=top, layers=sorted(tags)).note(
        f"read {_listed(tags)} (layer/datatype) from the cell {top!r}",
        "Give datatype to take only one" if len(tags) > 1 else "",
    )
    return np.stack([corners.real, corners.imag], 1) * library.precision, counts


def _library(path: Path) -> Any:
    """In the file's own whole numbers, so that the edges of neighbours in an array meet exactly."""
    gdstk = optional_library("gdstk", path)
    # The library reads only from a named file, which on Windows must be closed first.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "drawing.gds")
        copy.write_bytes(drawing_records(path))
        unit, precision = gdstk.gds_units(copy)
        if not (0 < precision < 1 and 0 < unit < 1e3):
            raise InputError(f"{path} states no usable unit of length. Export it again")
        return gdstk.read_gds(copy, unit=precision)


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
    return listed(shown, _MOST_LISTED)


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


def _flattened(cells: _Hierarchy, top: str, tags: set[Tag], notes: Notes) -> tuple[Points, NDArray[np.intp]]:
    """The corners of all that draws these tags, and each polygon's count of them. They are counted first."""
    names = [name for name in cells.below(top) if cells.tags[name] & tags]
    lines = {name: [p for p in cells.cells[name].paths if _tag_of_path(p) in tags] for name in names}
    _require_relative_widths(cells, lines)
    paths = {name: Paths(own) for name, own in lines.items() if own}
    if empty := sum(own.empty for own in paths.values()):
        notes.add("empty_paths", count=empty).warning(
            f"left out paths that have no width or no length, {empty:,} in all",
            "Draw them as polygons if they are film",
        )
    rings: dict[str, list[Array]] = {}
    placements: dict[str, dict[str, list[Any]]] = {}
    totals: Counter[str] = Counter()
    for name in names:
        cell, placements[name] = cells.cells[name], defaultdict(list)
        rings[name] = [p.points for p in cell.polygons if (p.layer, p.datatype) in tags and p.size > 2]
        totals[name] = sum(map(len, rings[name])) + (paths[name].corners if name in paths else 0)
        for placed in cell.references:
            if each := totals[placed.cell_name]:
                totals[name] += each * max(placed.repetition.size, 1)
                placements[name][placed.cell_name].append(placed)
        if totals[name] > MOST_CORNERS:
            raise InputError(
                f"{cells.path}: flattened, the cell {name!r} has at least {totals[name]:,} corners on this "
                f"layer, and the limit is {MOST_CORNERS:,}. Name a smaller cell with the key cell, or save "
                "only the part that you need"
            )

    flat: dict[str, tuple[Points, NDArray[np.intp]]] = {}
    for name in names:
        corners = [np.concatenate([np.empty((0, 2)), *rings[name]]) @ (1, 1j)]
        counts = [np.array([len(ring) for ring in rings[name]], np.intp)]
        for alike in paths[name].polygons() if name in paths else ():
            corners.append(alike.ravel())
            counts.append(np.full(*alike.shape))
        for child, references in placements[name].items():
            copies = _copies(flat[child][0], references)
            corners.append(copies.ravel())
            counts.append(np.tile(flat[child][1], len(copies)))
        flat[name] = np.concatenate(corners), np.concatenate(counts)
    return flat[top]


def _copies(corners: Points, references: list[Any]) -> Points:
    """A cell's corners wherever these references and arrays place it, indexed (copy, corner)."""
    alone = np.zeros((1, 2))
    shifts = [placed.repetition.get_offsets() if placed.repetition.size else alone for placed in references]
    settings = [(*p.origin, p.rotation, p.magnification, p.x_reflection) for p in references]
    x, y, angle, scale, mirrored = np.repeat(settings, [*map(len, shifts)], 0).T[..., None]
    origins = x + 1j * y + (np.concatenate(shifts) @ (1, 1j))[:, None]
    # Rounding makes a quarter turn exact.
    return origins + scale * np.exp(1j * angle).round(15) * np.where(mirrored, corners.conj(), corners)


def _require_relative_widths(cells: _Hierarchy, lines: dict[str, list[Any]]) -> None:
    if not all(line.scale_width for own in lines.values() for line in own) and any(
        placed.magnification != 1 for name in lines for placed in cells.cells[name].references
    ):
        raise InputError(
            f"{cells.path} has paths of absolute width and magnified cells, which programs read in "
            "different ways. Turn its paths into polygons in your layout editor"
        )
