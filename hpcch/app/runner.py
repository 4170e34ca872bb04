"""Running a case into a folder: the work behind `hpcch run` and `hpcch.run`."""

import math
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from hpcch.app.stored_simulation import StoredSimulation
from hpcch.case.overrides import Overrides
from hpcch.case.schema import Case
from hpcch.checks.resources import check_resources
from hpcch.errors import InputError
from hpcch.findings import Fact
from hpcch.ownership import may_replace
from hpcch.parallel.world import World, joined_world
from hpcch.readers.runs.migration import as_begun
from hpcch.readers.runs.record import PICTURE, Record, read_record
from hpcch.readers.runs.run import Run, open_run, stored_case
from hpcch.simulation.callbacks import Callback
from hpcch.simulation.clock import find_deadline, parse_duration
from hpcch.simulation.journal import Journal, counted, describe
from hpcch.simulation.observers import Stop
from hpcch.simulation.signals import Signals
from hpcch.simulation.simulation import CaseSource, shared_case
from hpcch.storage.changes import require_same_physics
from hpcch.storage.folder import Claim, inspect_folder
from hpcch.storage.snapshots import require_coarsen_fits

EXIT_RESUMABLE = 75
_STILL_SETTING_UP = "Still setting up. The first run of its kind also compiles its kernels, for later ones."


@dataclass(frozen=True)
class Options:
    overrides: Overrides = None
    resume: bool = False
    threads: int | None = None
    callbacks: Sequence[Callback] = ()
    wall_time: float | str | None = None
    quiet: bool = False
    began: float = field(default_factory=time.monotonic)
    #: Whether notes are shown as well as logged.
    notes: bool = True


def run(
    case: CaseSource,
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    threads: int | None = None,
    callbacks: Sequence[Callback] = (),
    wall_time: float | str | None = None,
    quiet: bool = False,
) -> Run:
    """Run a case, or a case file, into the folder `out`. Under mpiexec, call it on every rank.

    Each callback is called with the state at every row of the diagnostics, and stops the run by returning
    True. `wall_time` is in seconds, or text such as "12h". After either kind of stop the result's
    `finished` is False, and `resume=True` goes on. After Ctrl-C, TERM or USR1 the run saves a checkpoint
    and raises KeyboardInterrupt or SystemExit(75), so that the script stops too.
    """
    if not isinstance(callbacks, Sequence) or not all(map(callable, callbacks)):
        raise InputError("callbacks must be a list of functions, each of one argument")
    options = Options({}, resume, threads, callbacks, wall_time, quiet)
    with Signals() as signals:
        result, stop = execute(case, out, options, signals)
    if stop is Stop.INTERRUPT:
        raise KeyboardInterrupt
    if stop is Stop.SIGNAL:
        raise SystemExit(EXIT_RESUMABLE)
    return result


def execute(
    source: CaseSource, out: str | os.PathLike[str], options: Options, signals: Signals
) -> tuple[Run, Stop]:
    with joined_world(options.threads) as world:
        signals.install()
        journal = Journal(world.rank, options.quiet, options.notes)
        budget = math.inf if options.wall_time is None else parse_duration(options.wall_time)
        case = shared_case(source, options.overrides, world)
        require_coarsen_fits(case)
        # Absolute, since a callback may change the working folder.
        folder = world.broadcast(Path(out).expanduser().absolute())
        if options.resume and (old := world.on_root(lambda: read_record(folder))):
            case = as_begun(case, old)
        job = _Job(case, folder, world, journal, options)
        stop = Stop.END if world.on_root(job.already_finished) else job.work(signals, budget)
        return world.on_root(lambda: open_run(folder)), stop


@dataclass
class _Job:
    case: Case
    folder: Path
    world: World
    journal: Journal
    options: Options

    def already_finished(self) -> bool:
        record = self._inspect()
        if record is None or not record.finished:
            return False
        # A run that has settled is finished before its end.
        if record.times[-1] < self.case.time.end and stored_case(record).time != self.case.time:
            return False
        picture = self._picture()
        self.journal.say(f"{self.folder} is already finished, at t = {record.times[-1]:.6g}.{picture}")
        return True

    def work(self, signals: Signals, budget: float) -> Stop:
        world, journal = self.world, self.journal
        journal.warn(*check_resources(self.case, world))
        with ExitStack() as held:
            old = world.on_root(lambda: self._claim(held))
            deadline = world.on_root(lambda: find_deadline(self.options.began, budget))
            layout = f"{counted(world.size, 'rank')} x {counted(world.threads, 'thread')}"
            journal.say(f"{describe(self.case)}; {layout}")
            try:
                with journal.say_if_slow(_STILL_SETTING_UP, 5.0):
                    stop, summary = StoredSimulation(self.case, self.folder, old, world, journal).work(
                        self.options.callbacks, signals, self.options.began, deadline
                    )
            except Exception as error:
                journal.log(f"Failed: {error}")
                raise
            # The solver is gone by now, so the picture does not add to its memory.
            if stop in (Stop.END, Stop.CALLBACK):
                journal.say(summary + world.on_root(self._picture))
            else:
                journal.say(f"{summary} A checkpoint is saved: go on with --resume.")
            return stop

    def _inspect(self) -> Record | None:
        record = inspect_folder(self.folder, self.options.resume)
        if record is not None:
            require_same_physics(record, self.case, self.folder)
        return record

    def _claim(self, held: ExitStack) -> Record | None:
        held.callback(Claim(self.folder).release)
        return self._inspect()  # Again, since another job may have worked here until now.

    def _picture(self) -> str:
        """Draw the last snapshot unless that is done, and return the words that name the picture."""
        path = self.folder / PICTURE
        if not self.case.output.picture:
            return ""
        if not may_replace(path):
            message = f"{path} is not hpcch's, so it is kept, and no picture is drawn"
            self.journal.warn(Fact("picture_kept").note(message, "Try hpcch figures"))
            return ""
        try:
            if not path.exists():
                from hpcch.pictures import scene, style

                style.save_figure(scene.draw_snapshot(open_run(self.folder)), path)
        except Exception as error:
            message = f"the results are safe, but their picture could not be drawn: {error!r}"
            self.journal.warn(Fact("picture_failed").warning(message, "Try hpcch figures"))
            return ""
        return f" Picture: {path}"
