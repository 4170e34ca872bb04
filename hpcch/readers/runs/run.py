"""Reading a run folder, also while its run is going. Needs neither MPI nor Numba."""

import operator
import os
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
from hpcch.summary import html_table


class Run:
    """A run folder as it was when it was opened. Open it again to see newer snapshots.

    `times` are those of the snapshots, and `points` and `spacing` their grid. `findings` are the reasons to
    doubt the run and the notes on it, and `warnings` their texts.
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

    def __repr__(self) -> str:
        state = "finished" if self.finished else "unfinished"
        return f"<Run {str(self.folder)!r}: {state}, {len(self.times)} snapshots of {self.names}>"

    def _repr_html_(self) -> str:
        last = f", to t = {self.times[-1]:g}" if len(self.times) else ""
        state = "finished" if self.finished else "unfinished"
        rows = {"State": state, "Snapshots": f"{len(self.times)}{last}"}
        return html_table(f"Run in {self.folder}", rows | self.case._summary() | summary_rows(self.findings))

    @cached_property
    def diagnostics(self) -> dict[str, NDArray[np.float64]]:
        """The columns of diagnostics.csv."""
        return read_columns(self.folder / DIAGNOSTICS)

    def field(self, name: str, index: int = -1, stride: int = 1) -> NDArray[Any]:
        """A snapshot of a field, indexed (x, y[, z]), at every `stride`-th node."""
        if operator.index(stride) < 1:
            raise InputError(f"stride must be at least 1, not {stride}")
        return read_field(self.path(name, index), name, [stride] * len(self.points))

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
