"""Running a case into a folder: the work behind `hpcch run` and `hpcch.run`."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcch.app.beginning import begin
from hpcch.app.journal import Journal, counted, format_seconds
from hpcch.app.preflight import check_disk, check_resources, describe, shared_case, snapshot_bytes
from hpcch.app.progress import Progress
from hpcch.case.schema import Case
from hpcch.errors import InputError, RunError
from hpcch.parallel.world import World, joined_world
from hpcch.readers.run import Run, open_run
from hpcch.readers.run_migration import as_begun
from hpcch.readers.run_record import LOG, PICTURE, Record, read_record
from hpcch.simulation.callbacks import Callback, Sampler
from hpcch.simulation.clock import Clock, find_deadline, parse_duration
from hpcch.simulation.loop import Solver, Stop, Tick, run_loop
from hpcch.simulation.signals import Signals
from hpcch.storage.changes import require_same_physics
from hpcch.storage.folder import Claim, inspect_folder
from hpcch.storage.recorder import Recorder
from hpcch.writing import WriteError

__all__ = ["run"]

EXIT_RESUMABLE = 75
# The speed at which the first checkpoint is assumed to be written, in bytes a second. Later ones are timed.
_DISK_SPEED = 100e6
_STILL_SETTING_UP = "Still setting up. The first run of its kind also compiles its kernels, for later ones."


@dataclass(frozen=True)
class Options:
    overrides: Mapping[str, Any] = field(default_factory=dict)
    resume: bool = False
    threads: int | None = None
    callbacks: Sequence[Callback] = ()
    wall_time: float | str | None = None
    quiet: bool = False
    began: float = field(default_factory=time.monotonic)


def run(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    threads: int | None = None,
    callbacks: Sequence[Callback] = (),
    wall_time: float | str | None = None,
    quiet: bool = False,
) -> Run:
    """Run a case, or a case file, into the folder `out`. Under mpiexec, call it on every rank.

    Each callback is called with a `State` at every row of the diagnostics, and stops the run by returning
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
    source: Case | str | os.PathLike[str], out: str | os.PathLike[str], options: Options, signals: Signals
) -> tuple[Run, Stop]:
    with joined_world(options.threads) as world:
        signals.install()
        journal = Journal(world.rank, options.quiet)
        budget = math.inf if options.wall_time is None else parse_duration(options.wall_time)
        case = shared_case(source, options.overrides, world)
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
        if record is None or not record.finished or record.times[-1] < self.case.time.end:
            return False
        self.journal.say(
            f"{self.folder} is already finished, at t = {record.times[-1]:.6g}.{self._picture()}"
        )
        return True

    def work(self, signals: Signals, budget: float) -> Stop:
        world, journal = self.world, self.journal
        check_resources(self.case, world, journal)
        with ExitStack() as held:
            old = world.on_root(lambda: self._claim(held))
            deadline = world.on_root(lambda: find_deadline(self.options.began, budget))
            layout = f"{counted(world.size, 'rank')} x {counted(world.threads, 'thread')}"
            journal.say(f"{describe(self.case)}; {layout}")
            try:
                with journal.say_if_slow(_STILL_SETTING_UP, 5.0) as ready:
                    stop, summary = self._simulate(old, signals, deadline, ready)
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

    def _simulate(
        self, old: Record | None, signals: Signals, deadline: float, ready: Callable[[], None]
    ) -> tuple[Stop, str]:
        """Returns why the run stopped, and the words that close it."""
        case, world, journal = self.case, self.world, self.journal
        solver, record = begin(case, self.folder, old, world, journal)
        state_bytes = world.size * sum(array.nbytes for array in solver.arrays().values())
        clock = Clock(world, signals, case.output.checkpoint_seconds, deadline, state_bytes / _DISK_SPEED)

        def saved(seconds: float) -> None:
            clock.saved(seconds)
            journal.log(f"checkpoint at t = {solver.time:.6g}, step {solver.steps:,}, in {seconds:.2f} s")

        def show_alerts(_tick: Tick) -> None:
            for alert in solver.alerts():
                if alert not in record.solver_warnings:
                    record.solver_warnings.append(alert)
                    journal.warn(alert)

        self._note_warnings(solver, record)
        recorder = Recorder(self.folder, record, case, solver, world, saved)
        journal.open_log(self.folder / LOG)
        sampler = Sampler(case, solver, world, self.options.callbacks)
        times, steps_before = _times_ahead(case, solver.time, record.times), solver.steps
        check_disk(self.folder, snapshot_bytes(case, len(times)) + 3 * state_bytes, journal)
        try:
            with Progress(case, solver, journal, ready) as progress:
                stop = run_loop(solver, times, [show_alerts, sampler, clock, recorder, progress])
        except WriteError:
            raise
        except RunError as error:
            recorder(Tick(snapshot=True, checkpoint=True, diagnostics=solver.diagnostics()))
            record.solver_warnings = [*solver.alerts(), *solver.warnings(), f"The run failed: {error}"]
            recorder.save_record()
            raise
        setup, ran = progress.began - self.options.began, time.monotonic() - progress.began
        self._note_warnings(solver, record)
        record.finished = stop is Stop.END
        record.starts[-1] |= {
            "steps": solver.steps - steps_before,
            "setup_seconds": setup,
            "run_seconds": ran,
        }
        recorder.save_record()
        solver.close()
        outcome = "Finished" if record.finished else f"Stopped by {stop.value}"
        return stop, (
            f"{outcome} at t = {solver.time:.6g} after {counted(solver.steps, 'step')} ({solver.rejected:,} "
            f"rejected). Set-up took {format_seconds(setup)} and the run {format_seconds(ran)}."
        )

    def _note_warnings(self, solver: Solver, record: Record) -> None:
        record.solver_warnings = [*solver.alerts(), *solver.warnings()]
        for warning in record.solver_warnings:
            self.journal.warn(warning)

    def _picture(self) -> str:
        """Draw the last snapshot unless that is done, and return the words that name the picture."""
        path = self.folder / PICTURE
        if not self.case.output.picture:
            return ""
        draft = path.with_suffix(".partial.png")
        try:
            if not path.exists():
                from hpcch.pictures.scene import picture_stride, save_scene

                stored = open_run(self.folder)
                stride = picture_stride(stored.points)
                fields = {name: stored.field(name, -1, stride) for name in stored.names}
                spacing = tuple(stride * spacing for spacing in stored.spacing)
                save_scene(draft, fields, spacing, stored.case, float(stored.times[-1]))
                draft.replace(path)
        except Exception as error:
            self.journal.warn(f"the results are safe, but their picture could not be drawn: {error!r}")
            return ""
        return f" Picture: {path}"


def _times_ahead(case: Case, now: float, saved: list[float]) -> list[float]:
    if not saved:
        return case.snapshot_times
    # After an extension, a new time can differ from the old end by rounding alone.
    after = max(now, saved[-1] * (1 + 1e-12))
    return [*(time for time in case.snapshot_times[:-1] if time > after), case.time.end]
