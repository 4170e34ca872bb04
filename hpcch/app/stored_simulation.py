"""A simulation that begins at a run folder's checkpoint, or at the case's start, and saves itself there."""

import platform
import socket
import sys
import time
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import hpcch
from hpcch.app.progress import Progress
from hpcch.app.stored_trial import discard_trial, run_trial
from hpcch.case.load import dump_case
from hpcch.case.schema import Case, solver_of
from hpcch.checks.resources import check_disk, snapshot_bytes
from hpcch.checks.settings import pinning_warnings
from hpcch.errors import Breakdown, RunError
from hpcch.findings import Fact, Finding
from hpcch.parallel.launch import library_name
from hpcch.parallel.world import World
from hpcch.readers.runs import record as names
from hpcch.readers.runs.migration import migration_note
from hpcch.readers.runs.record import FORMAT, Record
from hpcch.readers.runs.run import stored_case
from hpcch.simulation.balance import Balance
from hpcch.simulation.callbacks import Callback, take_sample
from hpcch.simulation.clock import Clock
from hpcch.simulation.event_watch import EventWatch
from hpcch.simulation.journal import Journal, counted, format_seconds
from hpcch.simulation.observers import Observer, Stop, Tick
from hpcch.simulation.settling import Settling
from hpcch.simulation.signals import Signals
from hpcch.simulation.simulation import Simulation
from hpcch.stepper.solver import Solver
from hpcch.storage.changes import require_end_ahead, start_digests
from hpcch.storage.checkpoint import DamagedCheckpoint, load_checkpoint
from hpcch.storage.folder import checkpoints_to_resume, has_edited_case, require_resumable_files, set_aside
from hpcch.storage.hdf5 import uses_mpi_io
from hpcch.storage.recorder import Recorder
from hpcch.writing import WriteError

_LIBRARIES = ("numpy", "scipy", "numba", "ducc0", "h5py", "mpi4py", "mpi4py_fft")
# The speed at which the first checkpoint is assumed to be written, in bytes a second. Later ones are timed.
_DISK_SPEED = 100e6


class StoredSimulation(Simulation):
    """`old` is the record that the folder holds, if any. All methods are collective."""

    def __init__(self, case: Case, folder: Path, old: Record | None, world: World, journal: Journal) -> None:
        self._attach(case, world, journal)
        self._folder = folder
        present = world.on_root(lambda: checkpoints_to_resume(folder, old)) if old else []
        if old:
            world.on_root(lambda: require_resumable_files(folder, old))
        damaged: list[str] = []
        for name in present:
            assert old is not None
            try:
                record = self._resume(folder / name, old)
                break
            except DamagedCheckpoint as error:
                self._solver.close()
                message = f"the checkpoint {folder / name} is truncated or corrupt ({error})"
                journal.warn(Fact("damaged_checkpoint", file=name).warning(message))
                damaged.append(name)
        else:
            self._start()
            self._settling = Settling(case, self._solver, {})
            self._events = EventWatch(case, self._solver, None)
            inputs = world.on_root(lambda: start_digests(case))
            record = Record(case=dump_case(case), inputs=inputs, extra_fields=self._solver.extra_types)
            record.solver = solver_of(case)
            if old and (old.checkpointed or damaged):
                message = "no good checkpoint is left, so the run starts again from t = 0"
                journal.warn(Fact("started_again").warning(message))
                damaged += [names.SNAPSHOTS, names.DIAGNOSTICS, names.FLIPS]
        if old and world.on_root(lambda: has_edited_case(folder, old)):
            damaged.append(names.CASE)  # The run writes its own, and the edits are the user's.
        if damaged:
            aside = world.on_root(lambda: set_aside(folder, damaged))
            journal.warn(Fact("set_aside", files=damaged).note(f"moved {', '.join(damaged)} to {aside}"))
        if old:
            record.first_format = old.first_format
            # The release that began the run may have given no warning of these.
            for finding in filter(None, [migration_note(case, record), *pinning_warnings(case)]):
                told = finding.code in (each.code for each in self._findings)
                (journal.warn if told else self._note)(finding)
        record.findings = self._findings
        this_job = world.on_root(lambda: _provenance(self._solver, world))
        record.starts = [*(old.starts if old else []), this_job]
        self._record = record

    def _resume(self, path: Path, old: Record) -> Record:
        case = self._case
        self._build()
        scalars, times = load_checkpoint(path, self._solver)
        self._solver.restore(scalars)
        if "thinning" in scalars:  # Before format 3 nothing was watched.
            self._watch.restore(scalars["thinning"])
        if "ceiling" in scalars:
            self._ceiling.restore(scalars["ceiling"])
        else:
            self._ceiling.begin()
        self._settling = Settling(case, self._solver, scalars)
        self._events = EventWatch(case, self._solver, scalars.get("events"))
        require_end_ahead(case, self.time, path.parent)
        self._journal.say(f"Resuming from {path} at t = {self.time:.6g}, step {self.steps:,}")
        self._findings = list(old.findings)
        if (before := stored_case(old).time.tolerance) != case.time.tolerance:
            message = f"time.tolerance went from {before:g} to {case.time.tolerance:g} at t = {self.time:g}"
            self._note(Fact("tolerance_changed", old=before, new=case.time.tolerance).note(message))
        changes = {"case": dump_case(case), "times": times, "format": FORMAT}
        return old.model_copy(update={**changes, "finished": False, "checkpointed": True})

    def _scalars(self) -> dict[str, Any]:
        return self._solver.scalars() | {
            "thinning": self._watch.state(),
            "ceiling": self._ceiling.state(),
            **self._settling.state(),
            "events": self._events.state(),
        }

    def _follow_work(self, cuts: list[int]) -> None:
        events = self._events.state()
        self._recut(cuts)
        self._events = EventWatch(self._case, self._solver, events)
        self._journal.log(f"slabs begin at the planes {cuts[:-1]} from step {self.steps:,} on")

    def _solver_findings(self) -> list[Finding]:
        return [*super()._solver_findings(), *self._settling.findings]

    def _times_ahead(self) -> list[float]:
        if not self._record.times:
            return self._snapshot_times
        if self._settling.settled:
            return [self.time]
        # After an extension, a new time can differ from the old end by rounding alone.
        after = max(self.time, self._record.times[-1] * (1 + 1e-12))
        return [*(time for time in self._snapshot_times[:-1] if time > after), self._case.time.end]

    def _keep_solver_findings(self) -> None:
        self._record.solver_findings = self._solver_findings()
        self._journal.warn(*self._record.solver_findings)

    def _try_rest(self, clock: Clock) -> Stop | None:
        """Hold the trial of a shape at rest, if one is due. Returns what stopped it early, if anything."""
        if not self._settling.needs_trial:
            return None
        self._journal.end_wait()
        self._journal.say(f"At rest at t = {self.time:.6g}. Trying whether a small disturbance dies away.")
        result = run_trial(self._case, self._folder, self._solver, self._settling.new_trial(), clock)
        if isinstance(result, Stop):
            return result
        self._settling.conclude(result)
        self._journal.warn(*self._settling.findings)
        return None

    def work(
        self, callbacks: Sequence[Callback], signals: Signals, began: float, deadline: float
    ) -> tuple[Stop, str]:
        """Run until the end or a stop. Returns why it stopped, and the words that close it.

        `began` and `deadline` are on the monotonic clock.
        """
        case, solver, record = self._case, self._solver, self._record
        world, journal = self._world, self._journal
        state_bytes = sum(world.gather_all(solver.stored_bytes))
        clock = Clock(world, signals, case.output.checkpoint_seconds, deadline, state_bytes / _DISK_SPEED)

        def saved(seconds: float) -> None:
            clock.saved(seconds)
            journal.log(f"checkpoint at t = {solver.time:.6g}, step {solver.steps:,}, in {seconds:.2f} s")

        def watch_events(tick: Tick) -> None:
            self._events(tick)  # A new cut replaces it.

        def keep_alerts(_tick: Tick) -> None:
            record.solver_findings += [new for new in self._alerts() if new not in record.solver_findings]

        self._keep_solver_findings()
        recorder = Recorder(self._folder, record, case, solver, self._scalars, saved)
        journal.open_log(self._folder / names.LOG)
        times, steps_before = self._times_ahead(), solver.steps
        if journal.active:
            journal.warn(*check_disk(self._folder, snapshot_bytes(case, len(times)) + 3 * state_bytes))
        try:
            with Progress(case, solver, journal) as progress:
                sampler = partial(take_sample, case, solver, callbacks)
                # Events come first, so that they see the case's own snapshots and not those of a stop.
                observers: list[Observer] = [watch_events, keep_alerts, self._settling, sampler]
                observers += [clock, recorder, progress]
                if not callbacks:  # They may count on their planes.
                    observers.append(Balance(solver, self._follow_work))
                stop = Stop.REST
                while stop is Stop.REST:
                    stop = self._try_rest(clock) or self._visit(self._times_ahead(), observers)
        except WriteError:
            raise
        except RunError as error:
            recorder(Tick(snapshot=True, checkpoint=True, diagnostics=solver.diagnostics()))
            cause, cure = (error.cause, error.cure) if isinstance(error, Breakdown) else (error, "")
            failure = Fact("failed", time=self.time).error(f"The run failed: {cause}", cure)
            record.solver_findings = [*self._solver_findings(), failure]
            recorder.save_record()
            raise
        setup, ran = progress.began - began, time.monotonic() - progress.began
        self._keep_solver_findings()
        record.finished = stop is Stop.END
        if record.finished:
            world.on_root(lambda: discard_trial(self._folder))
        record.starts[-1] |= {"steps": self.steps - steps_before, "setup_seconds": setup, "run_seconds": ran}
        recorder.save_record()
        self.close()
        outcome = "Finished" if record.finished else f"Stopped by {stop.value}"
        return stop, (
            f"{outcome} at t = {solver.time:.6g} after {counted(solver.steps, 'step')} ({solver.rejected:,} "
            f"rejected). Set-up took {format_seconds(setup)} and the run {format_seconds(ran)}."
        )


def _provenance(solver: Solver, world: World) -> dict[str, Any]:
    versions = {"hpcch": hpcch.__version__, "python": platform.python_version()}
    loaded = [name for name in _LIBRARIES if name in sys.modules]
    versions |= {name: getattr(sys.modules[name], "__version__", "") for name in loaded}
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
