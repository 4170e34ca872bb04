"""Whether a folder can take a study. All is asked before the first change, so that a refusal makes none."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.file_shapes import FileShape
from hpcch.case.schema import Case
from hpcch.checks import resources
from hpcch.checks.start import checked_start
from hpcch.errors import InputError
from hpcch.findings import Fact, Finding
from hpcch.ownership import require_own
from hpcch.parallel.world import World
from hpcch.readers.runs.record import RECORD, Record, read_record
from hpcch.readers.runs.run import open_run, stored_case
from hpcch.readers.runs.study_record import ESTIMATES, REPORT, StudyRecord, changed_inputs
from hpcch.shapes.space import Space
from hpcch.storage.changes import require_end_ahead, require_same_physics, start_digests
from hpcch.storage.checkpoint import checkpoint_time
from hpcch.storage.folder import Claim, checkpoints_to_resume, inspect_folder, require_resumable_files
from hpcch.writing import writing

# Earlier runs kept no digest of a snapshot, and some files were read differently.
_FIRST_TRACED_FORMAT = 7
# In u. Storing a start on a sharp substrate changes it by about 0.003.
_SAME_START = 0.01


def stored_records(folder: Path) -> dict[str, Record]:
    """Of all runs in the folder, by the names of theirs."""
    folders = (path.parent for path in sorted(folder.glob(f"*/{RECORD}")))
    return {each.name: record for each in folders if (record := read_record(each))}


def shares_left(folder: Path, runs: Mapping[str, Case]) -> dict[str, float]:
    """Of each run's steps. A folder that was begun with another case is refused."""
    if read_record(folder) is not None:
        raise InputError(f"{folder} holds a single run. Give the study a folder of its own (--out)")
    left = {}
    for name, case in runs.items():
        left[name] = 1.0
        if (record := inspect_folder(folder / name, resume=True)) is not None:
            require_same_physics(record, case, folder / name)
            reached, age = min(max(record.times, default=0.0), case.time.end), Ageing.of(case).age
            done = record.finished and (reached == case.time.end or stored_case(record).time == case.time)
            left[name] = 0.0 if done else max(1 - math.sqrt(age(reached) / (age(case.time.end) or 1)), 0.01)
    return left


def unchanged_inputs(folder: Path, case: Case, runs: Mapping[str, Case]) -> dict[str, str]:
    """The digests of the case's inputs, which must be those that the study and its runs began with."""
    now, old = start_digests(case), StudyRecord.read(folder)
    begun = [record.inputs for name in runs if (record := read_record(folder / name))]
    # A study of another case may have left its record here, and no run that this one shares.
    earlier = old.inputs if old and begun else {}
    if changed := changed_inputs(now, earlier, *begun):
        raise other_input(folder, changed[0])
    return earlier | now


def require_ready(folder: Path, runs: Mapping[str, Case], left: Mapping[str, float], world: World) -> None:
    """Collective. Whatever one of the runs would refuse is refused now, and not after the others."""
    world.on_root(lambda: require_own(folder / ESTIMATES, folder / REPORT))
    records = world.on_root(lambda: stored_records(folder))
    world.on_root(lambda: require_resumable_runs(folder, runs, left))
    waiting = [name for name in runs if left[name]]
    if new := [name for name in waiting if not (name in records and records[name].checkpointed)]:
        for name in new:
            checked_start(runs[name], world)
        older = [name for name in runs if name in records and records[name].times]
        for name in [name for name in older if records[name].first_format < _FIRST_TRACED_FORMAT][:1]:
            _require_same_start(folder / name, runs[name], world)


def require_resumable_runs(folder: Path, runs: Mapping[str, Case], left: Mapping[str, float]) -> None:
    records = {name: record for name in runs if (record := read_record(folder / name))}
    for name, record in records.items():
        require_resumable_files(folder / name, record)
    for name in (name for name in records if left[name]):
        _require_resumable(folder / name, records[name], runs[name])


def disk_bytes(case: Case) -> float:
    """The snapshots, and two checkpoints of at most the solver's size."""
    return resources.snapshot_bytes(case, len(case.snapshot_times)) + 2 * resources.solver_bytes(case, 1)


def begin(folder: Path, record: StudyRecord) -> list[Finding]:
    findings = []
    if (old := StudyRecord.read(folder)) and not old.describes(record):
        # Shared runs have been found to be of the same case.
        if (
            old.case != record.case
            and set(old.runs).isdisjoint(record.runs)
            and (folder / ESTIMATES).exists()
        ):
            findings.append(
                Fact("study_replaced").warning(
                    f"{folder} held the study of another case, whose {ESTIMATES} and {REPORT} are replaced",
                    "Its runs are kept, so its own command writes them again. Give each case its own --out",
                )
            )
        # They belong to other settings, which the runs that remain can give again.
        with writing(folder):
            for name in (ESTIMATES, REPORT):
                (folder / name).unlink(missing_ok=True)
    record.save(folder)
    return findings


def _require_resumable(folder: Path, record: Record, case: Case) -> None:
    Claim(folder).release()
    for name in checkpoints_to_resume(folder, record):
        require_end_ahead(case, checkpoint_time(folder / name), folder)


def _require_same_start(folder: Path, case: Case, world: World) -> None:
    """Compare what the files give now with the run's first snapshot."""
    keys = {
        name: key
        for name, (key, shapes) in case.shapes.items()
        if any(isinstance(shape, FileShape) for shape in shapes)
    }
    if not keys:
        return
    start = checked_start(case, world)[0]

    def compare() -> None:
        for name, key in keys.items():
            stored = open_run(folder).field(name, 0)
            for planes in Space.of(case).chunks(world.share(case.grid.points[0])):
                if np.abs(start.fields(planes)[name] - stored[planes]).max() > _SAME_START:
                    raise other_input(folder.parent, key)

    world.on_all(compare)


def other_input(folder: Path, key: str, what: str = "study") -> InputError:
    return InputError(
        f"cannot go on with the {what} in {folder}, because the input of {key} is no longer what its runs "
        "started from. Restore it, or use a new folder. If it is a run that has gained snapshots, name the "
        "earlier one with `index`"
    )
