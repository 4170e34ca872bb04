"""The runs of `hpcch converge`, measured and extrapolated."""

import math
from dataclasses import dataclass
from pathlib import Path

from hpcch.case.load import parse_case
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.measure.files import write_table
from hpcch.measure.porous_runs import unsuited
from hpcch.measure.series import Measurements, Tracker, measure_run
from hpcch.measure.state import least_stride
from hpcch.readers.runs.record import read_record
from hpcch.readers.runs.run import open_run
from hpcch.readers.runs.study_record import ESTIMATES, STUDY, StudyRecord, changed_inputs
from hpcch.study.estimates import FINE, Estimate, Status, event_estimates, measurement_estimates
from hpcch.study.history import History, history_of

#: The runs, in the order of `Study.runs` and `Estimate.found`.
RUN_LABELS = ("coarse", "middle", "fine", "coarse_short_steps")


@dataclass(frozen=True)
class Study:
    """`case` is the one that was given. `measured` is of the fine run, and `stride` that of every run."""

    folder: Path
    case: Case
    runs: list[History]
    shifts: list[list[float]]
    measured: Measurements
    stride: int
    estimates: list[Estimate]
    events: list[Estimate]

    @property
    def last(self) -> list[Estimate]:
        return [estimate for estimate in self.estimates if estimate.time == self.estimates[-1].time]

    @property
    def suited(self) -> list[Estimate]:
        """Without those that say nothing of this case, such as a drop's ligament size."""
        left_out = unsuited(self.measured)
        return [
            each for each in self.estimates if each.measured and each.measured.measurement not in left_out
        ]

    def save(self) -> Path:
        axes = "xyz"[: self.case.grid.dimension]
        header = ["time", "quantity", "value", "error", "status", *RUN_LABELS, *axes]
        nowhere = [math.nan] * len(axes)
        rows = [
            (each.time, each.quantity, *rounded(each), each.status, *each.found, *(each.place or nowhere))
            for each in (*self.estimates, *self.events)
        ]
        return write_table(self.folder / ESTIMATES, [header, *rows], self.case.units)


def error_place(error: float) -> int:
    """The power of ten of an error's second digit."""
    return math.floor(math.log10(error)) - 1


def rounded(estimate: Estimate) -> tuple[float, float]:
    """The error to two digits and the value to match. The error grows to cover what rounding moves."""
    if estimate.status is not Status.CONVERGED or not estimate.error:
        return estimate.value, estimate.error
    place = error_place(1.02 * estimate.error)
    value = round(estimate.value, -place)
    digits = math.ceil((estimate.error + abs(value - estimate.value)) / 10.0**place)
    return value + 0.0, float(f"{digits}e{place}")


def measure_study(folder: Path, stride: int | None = None, track: Tracker = iter) -> Study:
    """By default at the least stride with which the fine run fits in memory."""
    record = StudyRecord.read(folder)
    if record is None:
        raise InputError(f"{folder} holds no {STUDY}. Name the folder given to `hpcch converge`")
    case = parse_case(record.case)
    runs = [open_run(folder / name) for name in record.runs if (folder / name).exists()]
    # A run may have finished for an earlier end than the study has now.
    if sum(run.finished and run.case.time.end >= case.time.end for run in runs) < len(RUN_LABELS):
        raise InputError(f"the study in {folder} is unfinished. Go on with `hpcch converge`")
    begun = [own.inputs for run in runs if (own := read_record(run.folder))]
    if changed := changed_inputs(record.inputs, *begun):
        raise InputError(
            f"the runs in {folder} did not all start from the same {changed[0]}, so they cannot be compared. "
            "Repeat the study in a new folder"
        )
    stride = stride or least_stride(runs[FINE])
    measured = [measure_run(run, stride, track=track) for run in runs]
    histories = [history_of(*each, stride) for each in zip(runs, measured, record.shifts, strict=True)]
    events = event_estimates(histories, case.time.end)
    estimates = list(measurement_estimates(histories, events, case))
    return Study(folder, case, histories, record.shifts, measured[FINE], stride, estimates, events)
