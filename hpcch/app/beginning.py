"""Bringing a solver to the state from which a job works: a checkpoint, or the case's start."""

import platform
import socket
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import hpcch
from hpcch.app.journal import NOTE, Journal
from hpcch.app.preflight import survey_start
from hpcch.case.load import dump_case
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.parallel.launch import library_name
from hpcch.parallel.world import World
from hpcch.readers import run_record as names
from hpcch.readers.run import stored_case
from hpcch.readers.run_format import FORMAT
from hpcch.readers.run_migration import migration_note
from hpcch.readers.run_record import Record
from hpcch.simulation.loop import Solver
from hpcch.storage.changes import input_digests
from hpcch.storage.checkpoint import DamagedCheckpoint, load_checkpoint
from hpcch.storage.folder import set_aside
from hpcch.storage.hdf5 import uses_mpi_io

_LIBRARIES = ("numpy", "scipy", "numba", "ducc0", "h5py", "mpi4py", "mpi4py_fft")


def begin(
    case: Case, folder: Path, old: Record | None, world: World, journal: Journal
) -> tuple[Solver, Record]:
    """Collective. The solver, and the record of the run up to its state."""
    candidates = (names.CHECKPOINT, names.PREVIOUS_CHECKPOINT) if old else ()
    present = world.on_root(lambda: [name for name in candidates if (folder / name).exists()])
    damaged: list[str] = []
    for name in present:
        assert old is not None
        try:
            solver, record = _resume(case, folder / name, old, world, journal)
            break
        except DamagedCheckpoint as error:
            journal.warn(f"the checkpoint {folder / name} is truncated or corrupt ({error})")
            damaged.append(name)
    else:
        if old and old.finished and not present:
            raise InputError(
                f"cannot extend {folder}, because its {names.CHECKPOINT} is gone. Restore it, or start a new "
                'case from the last snapshot, with shape = "snapshot"'
            )
        solver, record = _start(case, world, journal)
        if old and (old.checkpointed or damaged):
            journal.warn("no good checkpoint is left, so the run starts again from t = 0")
            damaged += [names.SNAPSHOTS, names.DIAGNOSTICS]
    if damaged:
        aside = world.on_root(lambda: set_aside(folder, damaged))
        journal.warn(f"{NOTE}moved {', '.join(damaged)} to {aside}")
    if old:
        record.first_format = old.first_format
        _recall_physics(case, record, journal)
    record.starts = [*(old.starts if old else []), world.on_root(lambda: _provenance(solver, world))]
    return solver, record


def _recall_physics(case: Case, record: Record, journal: Journal) -> None:
    """Tell of what a resumed run keeps from an earlier release, which gave no warning of it."""
    from hpcch.checks.settings import pinning_warnings

    notes = [NOTE + note] if (note := migration_note(case, record)) else []
    for warning in [*notes, *pinning_warnings(case)]:
        journal.warn(warning)
        if warning not in record.warnings:
            record.warnings.append(warning)


def _start(case: Case, world: World, journal: Journal) -> tuple[Solver, Record]:
    start, warnings = survey_start(case, world, journal)
    inputs = world.on_root(lambda: input_digests(case))
    solver = _build(case, world)
    solver.start(start)
    return solver, Record(case=dump_case(case), inputs=inputs, warnings=warnings)


def _resume(case: Case, path: Path, old: Record, world: World, journal: Journal) -> tuple[Solver, Record]:
    solver = _build(case, world)
    try:
        times = load_checkpoint(path, solver, world)
    except DamagedCheckpoint:
        solver.close()
        raise
    if solver.time > case.time.end:
        raise InputError(
            f"time.end = {case.time.end:g} is before t = {solver.time:g}, which the run in {path.parent} has "
            "already reached. Raise time.end"
        )
    journal.say(f"Resuming from {path} at t = {solver.time:.6g}, step {solver.steps:,}")
    warnings = list(old.warnings)
    if (before := stored_case(old).time.tolerance) != case.time.tolerance:
        warnings.append(
            f"{NOTE}time.tolerance went from {before:g} to {case.time.tolerance:g} at t = {solver.time:g}"
        )
        journal.warn(warnings[-1])
    changes = {"case": dump_case(case), "times": times, "warnings": warnings, "format": FORMAT}
    return solver, old.model_copy(update={**changes, "finished": False, "checkpointed": True})


def _build(case: Case, world: World) -> Any:
    from hpcch.stepper.build import build_solver

    return build_solver(case, world)


def _provenance(solver: Solver, world: World) -> dict[str, Any]:
    versions = {"hpcch": hpcch.__version__, "python": platform.python_version()}
    versions |= {
        name: getattr(sys.modules[name], "__version__", "") for name in _LIBRARIES if name in sys.modules
    }
    return {
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "host": socket.gethostname(),
        "time": solver.time,
        "ranks": world.size,
        "threads": world.threads,
        "mpi": library_name(),
        "mpi_io": uses_mpi_io(world),
        "versions": versions,
    }
