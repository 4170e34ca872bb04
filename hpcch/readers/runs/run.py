"""Reading a run folder, also while its run is going. Needs neither MPI nor Numba."""

import copy
import operator
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.load import parse_case
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.fields import Role, in_snapshots
from hpcch.findings import summary_rows
from hpcch.readers.runs.files import read_columns, read_field
from hpcch.readers.runs.migration import as_begun
from hpcch.readers.runs.record import DIAGNOSTICS, RECORD, STATIC, Record, read_record, snapshot_name
from hpcch.readers.runs.study_record import StudyRecord
from hpcch.readers.runs.unfolding import Unfolding
from hpcch.readers.runs.walls import chosen_walls
from hpcch.summary import html_table


class Run:
    """A run folder as it was when it was opened. Open it again to see newer snapshots.

    `times` are those of the snapshots, and `points` and `spacing` their grid. `findings` are the reasons to
    doubt the run and the notes on it, and `warnings` their texts. `unfolded_at` names the walls of an
    unfolded run, and is otherwise empty.
    """

    def __init__(self, folder: Path, record: Record, case: Case) -> None:
        self.folder = folder
        self.case = case
        self.names = case.names
        self._fields = in_snapshots(case.names, case.frozen, case.output.dtype, record.extra_fields)
        self.times = np.array(record.times)
        self.finished = record.finished
        self.findings = [*record.findings, *record.solver_findings]
        self.warnings = [str(finding) for finding in self.findings]
        self.spacing = tuple(spacing * case.output.coarsen for spacing in case.grid.spacing)
        self.points = tuple(points // case.output.coarsen for points in case.grid.points)
        self.unfolded_at: tuple[str, ...] = ()
        self._unfolding = Unfolding(case)
        # Of an unfolded run: the one that it was made from.
        self._folded: Run | None = None

    def unfolded(self, walls: str | Sequence[str] | None = None) -> "Run":
        """This run joined to its images in mirror walls, to be measured and drawn like any other.

        `walls` are names such as "xmin", "ymax", or "x" for the wall of that axis that the body touches. By
        default they are the side walls that it touches. The whole box begins at 0, as any box does. Only the
        grid of its `case` is doubled, and `path` still gives the stored files.
        """
        if self._folded:
            raise InputError("this run is unfolded already. Name all the walls at once")
        whole = copy.copy(self)
        vars(whole).pop("diagnostics", None)
        whole._folded, whole._unfolding = (
            self,
            Unfolding(self.case, chosen_walls(self.case, walls, self._read)),
        )
        whole.case, whole.unfolded_at = whole._unfolding.whole_case, tuple(map(str, whole._unfolding.walls))
        whole.points = tuple(points // self.case.output.coarsen for points in whole.case.grid.points)
        return whole

    @property
    def _state(self) -> str:
        unfolded = f", unfolded at {' and '.join(self.unfolded_at)}" * bool(self.unfolded_at)
        return ("finished" if self.finished else "unfinished") + unfolded

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self._state}, {len(self.times)} snapshots of {self.names}>"

    def _repr_html_(self) -> str:
        last = f", to t = {self.times[-1]:g}" if len(self.times) else ""
        rows = {"State": self._state, "Snapshots": f"{len(self.times)}{last}"}
        return html_table(f"Run in {self.folder}", rows | self.case._summary() | summary_rows(self.findings))

    @cached_property
    def diagnostics(self) -> dict[str, NDArray[np.float64]]:
        """The columns of diagnostics.csv. An unfolded run has the energy and the volumes of its whole box."""
        columns = read_columns(self.folder / DIAGNOSTICS)
        for name in columns.keys() & {"energy", "volume", *(f"volume_{name}" for name in self.names)}:
            columns[name] *= 2 ** len(self.unfolded_at)
        return columns

    def field(self, name: str, index: int = -1, stride: int = 1) -> NDArray[Any]:
        """A snapshot of a field, indexed (x, y[, z]), at every `stride`-th node."""
        if operator.index(stride) < 1:
            raise InputError(f"stride must be at least 1, not {stride}")
        return self._read(name, index, [stride] * len(self.points))

    def _read(self, name: str, index: int, strides: Sequence[int], box: Sequence[range] = ()) -> NDArray[Any]:
        """As `read_field`. Whatever measures or draws a run reads it here, so that it may be unfolded."""
        path = self.path(name, index)
        if not self._folded:
            return read_field(path, name, strides, box)
        box = box or [range(count) for count in self.points]
        return self._unfolding.read(path, name, strides, box, self.path(name, 0))

    def path(self, name: str, index: int = -1) -> Path:
        """The HDF5 file whose dataset `name` is that snapshot, stored with the axes ([z,] y, x)."""
        if name not in self._fields:
            raise InputError(f"the run has no field {name!r}; use one of {list(self._fields)}")
        count = len(self.times)
        if not -count <= operator.index(index) < count:
            raise InputError(f"there is no snapshot {index}: {self.folder} has {count} so far")
        frozen = self._fields[name].role is Role.FROZEN
        return self.folder / (STATIC if frozen else snapshot_name(index % count))


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder that `hpcch run --out` or `hpcch.run` wrote."""
    path = Path(folder).expanduser()
    record = read_record(path)
    if record is None and (study := StudyRecord.read(path)):
        raise InputError(
            f"{path} holds a study. Name one of its runs, such as the finest: {path / study.runs[2]}"
        )
    if record is None:
        raise InputError(
            f"{path} holds no run: it has no {RECORD} of hpcch's. Name the folder given to --out"
        )
    return Run(path.absolute(), record, stored_case(record))


def stored_case(record: Record) -> Case:
    return as_begun(parse_case(record.case), record)
