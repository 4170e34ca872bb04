"""A run's box joined to its images in mirror walls, on the nodes that a run of that whole box would have."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.readers.runs.files import cut, read_extent, read_field
from hpcch.readers.runs.walls import MirrorWall

Nodes = NDArray[np.intp]
# Stored nodes that are read at once. Several of the file's chunks, so that few are read twice.
_BLOCK_POINTS = 2**22
# Eight times as many still fit into 32 bits.
_MOST_LABELS = 10**8


class Unfolding:
    """`case` is that of the run as it is stored. With no `walls`, nothing is changed."""

    def __init__(self, case: Case, walls: Sequence[MirrorWall] = ()) -> None:
        self.case, self.walls = case, tuple(walls)
        self._upper = {wall.axis: wall.upper for wall in walls}
        #: Those of the whole grid.
        self.points = tuple(
            count * (1 + (axis in self._upper)) for axis, count in enumerate(case.grid.points)
        )
        self._greatest_labels: dict[Path, int] = {}

    def __str__(self) -> str:
        unit = f" {self.case.units.length}" if self.case.units.length else ""
        planes = " and ".join(f"{'xyz'[axis]} = {self.plane(axis):g}{unit}" for axis in self._upper)
        shifts = [f"{self.shift(axis):g}{unit} to {'xyz'[axis]}" for axis in self._upper if self.shift(axis)]
        return (
            f"Unfolded at {' and '.join(map(str, self.walls))}: the results are those of "
            f"{2 ** len(self.walls)} copies of the run's box, mirrored at {planes}."
        ) + f" That adds {' and '.join(shifts)}." * bool(shifts)

    @property
    def whole_case(self) -> Case:
        """Only its grid is doubled, so it describes the snapshots and cannot be run."""
        grid = self.case.grid
        size = tuple(length * (1 + (axis in self._upper)) for axis, length in enumerate(grid.size))
        doubled = grid.model_copy(update={"size": size, "points": self.points})
        return self.case.model_copy(update={"grid": doubled})

    def plane(self, axis: int) -> float:
        """Where the mirror lies in the whole box: half way between its two middle nodes."""
        return self.case.grid.size[axis] - self.case.grid.spacing[axis] / 2

    def shift(self, axis: int) -> float:
        """What is added to a coordinate of the stored box, since the whole box too begins at 0."""
        return 0.0 if self._upper.get(axis, True) else self.case.grid.size[axis]

    def fold(self, axis: int, nodes: Nodes) -> Nodes:
        """The nodes of the case's grid that stand for these of the whole grid."""
        if axis not in self._upper:
            return nodes
        count = self.case.grid.points[axis]
        from_outer_wall = np.minimum(nodes, 2 * count - 1 - nodes)
        return from_outer_wall if self._upper[axis] else count - 1 - from_outer_wall

    def extent(self, path: Path, name: str, least: float) -> list[range]:
        """As `read_extent`."""
        spans, every = read_extent(path, name, least), self.case.output.coarsen
        for axis in self._upper if all(spans) else ():
            sources = self.fold(axis, np.arange(0, self.points[axis], every)) / every
            inside = np.flatnonzero((sources > spans[axis].start - 1) & (sources < spans[axis].stop))
            spans[axis] = range(inside[0], inside[-1] + 1)
        return spans

    def read(
        self, path: Path, name: str, strides: Sequence[int], box: Sequence[range], start: Path
    ) -> NDArray[Any]:
        """As `read_field`. `start` is the file of the first snapshot."""
        every = self.case.output.coarsen
        wanted = [every * np.array(span[::stride]) for span, stride in zip(box, strides, strict=True)]
        are_labels = bool(self.case.grains) and name == GRAINS
        stencils = [self._stencil(axis, nodes, are_labels) for axis, nodes in enumerate(wanted)]
        (planes, weights), *others = stencils
        thickness = max(1, _BLOCK_POINTS // math.prod(len(_span(nodes)) for nodes, _ in others))
        field = None
        for some in cut(_span(planes), thickness):
            if len(mine := np.flatnonzero((planes[0] >= some.start) & (planes[0] < some.stop))):
                block = _sampled(path, name, [(planes[:, mine], weights[:, mine]), *others])
                field = np.empty([len(nodes) for nodes in wanted], block.dtype) if field is None else field
                field[mine] = block
        assert field is not None
        return self._told_apart(field, wanted, path, start) if are_labels else field

    def _stencil(self, axis: int, wanted: Nodes, nearest: bool) -> tuple[Nodes, NDArray[np.float64]]:
        """The stored nodes and their weights, each (node, wanted). A coarsened snapshot lacks the images."""
        count, every = self.case.grid.points[axis], self.case.output.coarsen
        places = self.fold(axis, wanted)
        if nearest or not (places % every).any():
            return np.minimum((places + every // 2) // every, count // every - 1)[None], np.ones(
                (1, len(places))
            )
        stored = np.arange(count // every)
        # The stored nodes, and two of their images beyond each wall.
        known = np.r_[-1 - every * stored[1::-1], every * stored, 2 * count - 1 - every * stored[:-3:-1]]
        around = places // every + 1 + np.arange(4)[:, None]
        at = known[around]
        cubic = [
            np.prod([(places - at[j]) / (at[i] - at[j]) for j in range(4) if j != i], 0) for i in range(4)
        ]
        return np.r_[stored[1::-1], stored, stored[:-3:-1]][around], np.array(cubic)

    def _told_apart(self, labels: Any, wanted: Sequence[Nodes], path: Path, start: Path) -> Any:
        """A grain is one with its image if it touches that wall, or began so. Other images get new labels."""
        box = [range(points // self.case.output.coarsen) for points in self.case.grid.points]
        ones = [1] * len(box)
        if start not in self._greatest_labels:
            parts = cut(box[0], max(1, _BLOCK_POINTS // math.prod(map(len, box[1:]))))
            greatest = max(read_field(start, GRAINS, ones, [some, *box[1:]]).max() for some in parts)
            self._greatest_labels[start] = int(greatest)
        offset = 10 ** len(str(greatest := max(self._greatest_labels[start], int(labels.max()))))
        if offset > _MOST_LABELS:
            raise InputError(
                f"the grains' labels reach {greatest}, which leaves none for their images. To unfold a run, "
                "give it labels below 100 million"
            )
        told = labels.copy()
        for number, (axis, upper) in enumerate(self.walls):
            wall = [*box[:axis], box[axis][-1:] if upper else box[axis][:1], *box[axis + 1 :]]
            joined = np.unique([read_field(each, GRAINS, ones, wall) for each in (start, path)])
            middle = int(np.searchsorted(wanted[axis], self.case.grid.points[axis]))
            image = (slice(None),) * axis + (slice(middle, None) if upper else slice(middle),)
            told[image][np.isin(labels[image], np.r_[0, joined], invert=True)] += offset * 2**number
        return told


def _span(nodes: Nodes) -> range:
    return range(int(nodes.min()), int(nodes.max()) + 1)


def _sampled(path: Path, name: str, stencils: Sequence[tuple[Nodes, NDArray[np.float64]]]) -> NDArray[Any]:
    box = [_span(nodes) for nodes, _ in stencils]
    block = read_field(path, name, [1] * len(box), box)
    for axis, (span, (nodes, weights)) in enumerate(zip(box, stencils, strict=True)):
        values = [block.take(each - span.start, axis) for each in nodes]
        if len(values) > 1:
            weights = weights.astype(block.dtype).reshape(*weights.shape, *[1] * (len(box) - axis - 1))
            cubic = sum(weight * value for weight, value in zip(weights, values, strict=True))
            values = [np.clip(cubic, np.min(values, axis=0), np.max(values, axis=0))]
        block = values[0]
    return block


def marked(name: str, walls: Sequence[str]) -> str:
    """The name of a result's file, which tells those of an unfolded run from the plain ones."""
    stem, _, suffix = name.rpartition(".")
    return f"{'_'.join([stem, 'unfolded', *walls])}.{suffix}" if walls else name
