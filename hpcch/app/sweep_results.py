"""Measuring the runs of a sweep, and writing its table and pictures."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import psutil

from hpcch.app import workers
from hpcch.app.workers import Interrupted, until_stopped
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.measure.series import measure_run
from hpcch.measure.state import drop_phases, least_stride, moving_phases
from hpcch.ownership import require_own
from hpcch.parallel.resources import memory_limit
from hpcch.parallel.world import World
from hpcch.readers.runs.record import read_record
from hpcch.readers.runs.run import open_run
from hpcch.simulation.journal import Journal, counted
from hpcch.simulation.signals import Signals
from hpcch.study.sweep_finding import found_runs
from hpcch.study.sweep_table import (
    FAILED,
    FINISHED,
    NOT_MEASURED,
    UNFINISHED,
    SweptRun,
    summary_of,
    write_sweep_table,
)
from hpcch.study.sweep_values import label_of
from hpcch.writing import replacing

TABLE = "sweep.csv"
_PICTURES = ("sweep.png", "sweep.pdf", "sweep_time.png", "sweep_time.pdf", "sweep_final.png")
# What measuring and drawing take at the most: for the process, and for each node of a snapshot.
_BASE_BYTES, _NODE_BYTES = 350e6, 80
# Fewer runs, with fewer nodes in all their snapshots, are measured before a worker would have started.
_FEW_RUNS, _FEW_NODES = 12, 5e6


@dataclass(frozen=True)
class Machine:
    """What the workers may use. The memory is in bytes."""

    cores: int
    jobs: int
    memory: float

    @classmethod
    def here(cls, jobs: int | None) -> Self:
        cores, own = World().fair_cores(), psutil.Process().memory_info().rss
        return cls(cores, jobs or cores, min(psutil.virtual_memory().available, memory_limit()[0] - own))


def require_results_own(folder: Path) -> None:
    require_own(*(folder / name for name in (TABLE, *_PICTURES)))


def require_phase(case: Case, phase: str | None) -> None:
    if phase and phase not in moving_phases(case):
        raise InputError(f"the case has no moving phase {phase!r}; give --phase one of {moving_phases(case)}")


def collect(
    paths: Sequence[Path], out: Path, key: str | None, phase: str | None, jobs: int | None, quiet: bool
) -> int:
    """Of runs that are there, finished or not. Their folders are only read. Returns the exit code."""
    require_results_own(out)
    found = found_runs(paths, key)
    for each in found:
        if read_record(each.folder):
            require_phase(open_run(each.folder).case, phase)
    # These never note a signal, so that Ctrl-C ends the command at once.
    outcomes = write_results(found, out, phase, Machine.here(jobs), Journal(0, quiet), Signals())
    return int(any(each.status == NOT_MEASURED for each in outcomes))


def write_results(
    runs: Sequence[SweptRun],
    out: Path,
    phase: str | None,
    machine: Machine,
    journal: Journal,
    signals: Signals,
    just_run: bool = False,
) -> list[SweptRun]:
    """Returns the runs with their measurements. If they were `just_run`, each also gets its own tables."""
    from hpcch.pictures import style, sweep

    # The table's draft comes first, so that a place which cannot be written is refused before the work.
    with ExitStack() as drafts:
        table = drafts.enter_context(replacing(out / TABLE))
        journal.say("Measuring the runs.")
        work = partial(_examine, phase=phase, width=sweep.tile_width(runs), just_run=just_run)
        outcomes, tiles = list(runs), [None] * len(runs)
        replies = dict(_replies(runs, work, machine, signals))
        if signals.received or any(not (each.value or each.error) for each in replies.values()):
            raise Interrupted("a signal stopped the measuring, and nothing was written. Run it again")
        for index, reply in replies.items():
            failed = replace(runs[index], status=NOT_MEASURED, error=runs[index].error or reply.error)
            outcomes[index], tiles[index] = reply.value or (failed, None)
        write_sweep_table(table, outcomes)
        by_key, by_time = sweep.draw_against_key(outcomes), sweep.draw_against_time(outcomes)
        figures = by_key, by_key, by_time, by_time, sweep.draw_sheet(outcomes, tiles)
        for name, figure in zip(_PICTURES, figures, strict=True):
            style.save_figure(figure, drafts.enter_context(replacing(out / name)))
            figure.set_layout_engine("none")  # Its second format keeps the layout, which takes half the time.
    _report(outcomes, journal)
    journal.say(f"Wrote {out / TABLE}, and beside it {', '.join(_PICTURES)}")
    return outcomes


def _replies(
    runs: Sequence[SweptRun], work: Any, machine: Machine, signals: Signals
) -> Iterator[tuple[int, workers.Reply]]:
    opened = [open_run(each.folder) if read_record(each.folder) else None for each in runs]
    nodes = [math.prod(run.points) if run else 0 for run in opened]
    tasks = [
        workers.Task(partial(work, each), _BASE_BYTES + _NODE_BYTES * count)
        for each, count in zip(runs, nodes, strict=True)
    ]
    total = sum(math.prod(run.points) * len(run.times) for run in opened if run)
    if machine.jobs == 1 or (len(runs) < _FEW_RUNS and total < _FEW_NODES):
        return ((index, workers.attempt(task, signals)) for index, task in enumerate(tasks))
    return workers.spread(tasks, machine.jobs, machine.memory, signals, lambda: False)


def _report(outcomes: Sequence[SweptRun], journal: Journal) -> None:
    if warned := [each for each in outcomes if each.summary.get("warnings")]:
        journal.say(
            f"{counted(len(warned), 'run')} of {len(outcomes)} with warnings, which `hpcch report` shows: "
            f"{', '.join(each.folder.name for each in warned[:6])}{', ...' * (len(warned) > 6)}"
        )
    for each in outcomes:
        if each.status != FINISHED:
            start, cause = ("Error", f": {each.error}") if each.error else ("Warning", "")
            print(f"{start}: at {label_of(each.settings)}: {each.status}{cause}", file=sys.stderr)


def _examine(
    outcome: SweptRun, signals: Signals, phase: str | None, width: int, just_run: bool
) -> tuple[SweptRun, Any] | None:
    """With its measurements, and its last picture within a square of so many pixels. None after a signal."""
    from PIL import Image

    from hpcch.checks.results import doubts
    from hpcch.pictures import films, porous, scene, style

    if not read_record(outcome.folder):
        return replace(outcome, status=FAILED) if outcome.error else outcome, None
    run = open_run(outcome.folder)
    error = outcome.error or next((str(each) for each in run.findings if each.code == "failed"), "")
    # A run that failed may have been finished by hand since.
    if run.finished and not just_run:
        error = ""
    status = FAILED if error else FINISHED if run.finished else UNFINISHED
    outcome = replace(outcome, error=error, status=status, case=run.case)
    if not len(run.times):
        return outcome, None
    try:
        measured = measure_run(run, stride := least_stride(run), track=partial(until_stopped, signals))
    except Interrupted:
        return None
    if just_run:
        with suppress(InputError):  # The user's own tables stay.
            measured.save(run.folder)
    phase = phase or [*drop_phases(run.case), *moving_phases(run.case)][0]
    outcome.summary = summary_of(measured, phase, len(doubts(run, measured, stride)))
    outcome.columns = measured.columns
    outcome.unsuited = {each.name for each in films.left_out(measured) | porous.left_out(measured)}
    tile = style.as_image(scene.draw_snapshot(run))
    tile.thumbnail((width, width), Image.Resampling.LANCZOS)
    return outcome, tile
