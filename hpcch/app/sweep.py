"""`hpcch sweep`: a case at each value of some keys. All is checked before the first run starts."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path

from hpcch.app import workers
from hpcch.app.runner import EXIT_RESUMABLE, Options, execute
from hpcch.app.study_folder import (
    disk_bytes,
    other_input,
    require_resumable_runs,
    shares_left,
    stored_records,
)
from hpcch.app.sweep_results import Machine, require_phase, require_results_own, write_results
from hpcch.app.workers import Interrupted
from hpcch.case.load import dump_case, load_case
from hpcch.case.overrides import parse_overrides
from hpcch.case.schema import Case
from hpcch.checks import resources
from hpcch.checks.cost import expected_steps
from hpcch.checks.start import checked_start
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.parallel.resources import default_threads
from hpcch.parallel.world import World
from hpcch.readers.runs.migration import as_begun
from hpcch.readers.runs.record import FORMAT, LOCK, read_record
from hpcch.readers.runs.study_record import StudyRecord, changed_inputs
from hpcch.readers.runs.sweep_record import Member, SweepRecord
from hpcch.simulation.clock import find_deadline, parse_duration
from hpcch.simulation.journal import Journal, counted, describe, format_seconds
from hpcch.simulation.observers import Stop
from hpcch.simulation.signals import Signals
from hpcch.storage.changes import require_same_physics, start_digests
from hpcch.storage.folder import Claim
from hpcch.storage.snapshots import require_coarsen_fits
from hpcch.study.sweep_finding import require_same_units
from hpcch.study.sweep_table import FINISHED, SweptRun
from hpcch.study.sweep_values import combinations_of, label_of, members_for, values_of


@dataclass
class Sweep:
    """`settings` are those of `--set`. `jobs` is the most runs at a time."""

    source: Path
    folder: Path
    settings: Sequence[str]
    jobs: int | None
    phase: str | None
    options: Options
    signals: Signals

    def run(self, varied: Sequence[str]) -> int:
        """Returns the exit code."""
        self._journal, self._machine = Journal(0, self.options.quiet), Machine.here(self.jobs)
        self._budget = math.inf if self.options.wall_time is None else parse_duration(self.options.wall_time)
        self._told: set[Finding] = set()
        members, self._record = self._members(combinations_of(varied))
        self._begun = stored_records(self.folder)
        cases = self._cases(members)
        left = self._shares_left(cases)
        waiting = [each for each in members if left[each.folder]]
        self._journal.say(f"{self.source}: {describe(cases[members[0].folder])}")
        self._journal.say(f"Checking {counted(len(members), 'run')}, {len(members) - len(waiting)} finished.")
        memory = self._checked(waiting, cases)
        if self.signals.received:
            return self._stopped()
        with ExitStack() as held:
            was_killed = (self.folder / LOCK).exists()
            held.callback(Claim(self.folder).release)
            if was_killed:
                self._wait_for_orphans(waiting)
            require_resumable_runs(self.folder, cases, left)
            disk = sum(left[name] * disk_bytes(case) for name, case in cases.items())
            self._journal.warn(*resources.check_disk(self.folder, disk))
            self._record.save(self.folder)
            # The longest go first, so that the cores finish together. Those that failed before go last.
            waiting.sort(key=lambda each: -left[each.folder] * _work(cases[each.folder]))
            waiting.sort(key=lambda each: each.folder in self._failed)
            if self._run_all(waiting, cases, memory):
                with suppress(Interrupted):
                    return self._conclude(members)
            return self._stopped()

    def _members(self, asked: list[dict[str, str]]) -> tuple[list[Member], SweepRecord]:
        """Those of this command, and a record of these and all earlier ones."""
        keys, folder = list(asked[0]), self.folder
        for key in set(keys) & set(parse_overrides(self.settings)):
            raise InputError(f"{key} is given to both --set and --vary; keep one of the two")
        if read_record(folder) or StudyRecord.read(folder):
            raise InputError(f"{folder} holds a run or a study. Give the sweep a folder of its own (--out)")
        require_results_own(folder)
        old = SweepRecord.read(folder) or SweepRecord(varied=keys, runs=[])
        if set(old.varied) != set(keys):
            raise InputError(
                f"{folder} holds a sweep over {' and '.join(old.varied)}. Vary the same keys, or use a new "
                "folder"
            )
        self._failed = {each.folder for each in old.runs if each.error}
        members = members_for(asked, old.runs, folder)
        names = {each.folder for each in members}
        others = [each for each in old.runs if each.folder not in names and read_record(folder / each.folder)]
        return members, SweepRecord(varied=keys, runs=[*members, *others])

    def _case(self, member: Member) -> Case:
        case = load_case(self.source, parse_overrides(self.settings) | values_of(member.settings))
        if own := self._begun.get(member.folder):
            return as_begun(case, own)
        # It gets the physics of those that an earlier release began.
        return reduce(as_begun, [each for each in self._begun.values() if each.first_format < FORMAT], case)

    def _cases(self, members: Sequence[Member]) -> dict[str, Case]:
        """By folder."""
        cases, seen = {}, dict[str, Member]()
        for member in members:
            with _naming(member):
                case = cases[member.folder] = self._case(member)
                require_coarsen_fits(case)
                require_phase(case, self.phase)
            if (twin := seen.setdefault(dump_case(case), member)) is not member:
                raise InputError(
                    f"{label_of(twin.settings)} and {label_of(member.settings)} give the same case; drop one"
                )
        require_same_units(list(cases.values()))
        return cases

    def _shares_left(self, cases: Mapping[str, Case]) -> dict[str, float]:
        """The runs of earlier commands must have the same case too, since they are collected with these."""
        for member in self._record.runs[len(cases) :]:
            with _naming(member):
                require_same_physics(
                    self._begun[member.folder], self._case(member), self.folder / member.folder
                )
        left = shares_left(self.folder, cases)
        # A resume need not mind that its snapshot's run has gone on, but new runs would start elsewhere.
        for member in self._record.runs if cases.keys() - self._begun.keys() else ():
            if begun := self._begun.get(member.folder):
                for key in changed_inputs(start_digests(self._case(member)), begun.inputs):
                    raise other_input(self.folder, key, "sweep")
        return left

    def _checked(self, waiting: Sequence[Member], cases: Mapping[str, Case]) -> dict[str, float]:
        """Refuse what `hpcch check` would, and give its warnings. Returns each run's memory."""
        memory, found = {}, dict[Finding, list[Member]]()
        for member in (each for each in waiting if not self.signals.received):
            case, begun = cases[member.folder], self._begun.get(member.folder)
            with _naming(member):
                needed = resources.rank_bytes(case, 1)
                if needed * self._machine.jobs > self._machine.memory:
                    needed = resources.rank_bytes(case, 1, resources.affordable_size(case))
                resources.require_memory(case, needed)
                memory[member.folder] = needed
                for finding in () if begun and begun.checkpointed else checked_start(case, World())[1]:
                    found.setdefault(finding, []).append(member)
        for finding, members in found.items():
            # Each run's log has its own notes.
            if finding.severity != "note" or len(members) == len(waiting):
                self._tell(
                    finding, members if len(members) < len(waiting) or len(waiting) < len(cases) else []
                )
        return memory

    def _tell(self, finding: Finding, members: Sequence[Member]) -> None:
        self._told.add(finding)
        more = f" and {counted(len(members) - 1, 'other run')}" * (len(members) > 1)
        whose = f"at {label_of(members[0].settings)}{more}: " if members else ""
        self._journal.warn(replace(finding, message=whose + finding.message))

    def _wait_for_orphans(self, waiting: Sequence[Member]) -> None:
        """The workers of a sweep that was killed may still be saving their runs."""
        end = time.monotonic() + workers.ORPHAN_SECONDS
        for folder in (self.folder / each.folder for each in waiting):
            while (folder / LOCK).exists() and time.monotonic() < end:
                try:
                    Claim(folder).release()
                except InputError:
                    time.sleep(0.1)

    def _run_all(
        self, waiting: Sequence[Member], cases: Mapping[str, Case], memory: Mapping[str, float]
    ) -> bool:
        """False if any was stopped, or is still to start."""
        if not waiting:
            return True
        machine, options = self._machine, self.options
        jobs = machine.jobs if self.jobs else max(1, machine.cores // (options.threads or 1))
        jobs = max(1, min(jobs, len(waiting), int(machine.memory // min(memory.values()))))
        threads = options.threads or default_threads(max(1, machine.cores // jobs))
        self._journal.say(
            f"Running {len(waiting)}, up to {jobs} at a time, on {counted(threads, 'thread')} each."
        )
        end = options.began + self._budget
        work = partial(_run_one, threads=threads, end=end)
        tasks = [
            workers.Task(partial(work, cases[each.folder], self.folder / each.folder), memory[each.folder])
            for each in waiting
        ]
        deadline, late, ended = find_deadline(options.began, self._budget), False, 0

        def too_late() -> bool:
            return late or time.monotonic() > deadline

        for index, reply in workers.spread(tasks, jobs, machine.memory, self.signals, too_late):
            member, (stop, findings) = waiting[index], reply.value or (None, [])
            late |= stop is Stop.WALL_TIME
            # A signal to the whole job can kill a worker before it is able to save.
            if stop is Stop.END or (reply.error and not self.signals.received):
                ended += 1
                state = "Failed" if reply.error else "Finished"
                after = format_seconds(time.monotonic() - options.began)
                self._journal.say(
                    f"{state} {label_of(member.settings)} ({ended} of {len(waiting)}, at {after})"
                )
            for finding in findings:
                if finding.severity == "warning" and finding not in self._told:
                    self._journal.warn(
                        replace(finding, message=f"at {label_of(member.settings)}: {finding.message}")
                    )
            if reply.error:
                self._journal.say(f"  {reply.error}")
                member.error = reply.error.encode(errors="replace").decode()
                self._record.save(self.folder)
        return ended == len(waiting)

    def _conclude(self, members: Sequence[Member]) -> int:
        outcomes = [SweptRun(self.folder / each.folder, each.settings, each.error) for each in members]
        tools = self._machine, self._journal, self.signals
        outcomes = write_results(outcomes, self.folder, self.phase, *tools, just_run=True)
        if others := len(self._record.runs) - len(members):
            self._journal.say(
                f"With the {counted(others, 'other run')} in the folder: hpcch sweep {self.folder}"
            )
        return int(any(each.status != FINISHED for each in outcomes))

    def _stopped(self) -> int:
        self._journal.say("The sweep is unfinished. The same command goes on with it.")
        return EXIT_RESUMABLE


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"nothing was run, because at {label_of(member.settings)}: {error}") from None


def _work(case: Case) -> float:
    return expected_steps(case) * math.prod(case.grid.points)


def _run_one(
    case: Case, folder: Path, signals: Signals, threads: int, end: float
) -> tuple[Stop, list[Finding]]:
    """In a worker. `end` is on the monotonic clock, which all processes of a machine share."""
    rest = None if end == math.inf else max(end - time.monotonic(), 1e-3)
    run, stop = execute(
        case, folder, Options(resume=True, threads=threads, wall_time=rest, quiet=True), signals
    )
    return stop, run.findings
