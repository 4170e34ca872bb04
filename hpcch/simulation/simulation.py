"""A case that a script can step, inspect and change, with no run folder."""

import math
import os
import signal
from collections.abc import Sequence
from contextlib import ExitStack
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcch.case.load import dump_case, load_case
from hpcch.case.overrides import Overrides
from hpcch.case.schema import Case
from hpcch.checks.ceiling import CeilingWatch
from hpcch.checks.resources import check_resources
from hpcch.checks.running import running_warnings
from hpcch.checks.start import checked_start
from hpcch.checks.thinning import ThinningWatch
from hpcch.errors import InputError, RunError
from hpcch.fields import require_field
from hpcch.findings import Finding, summary_rows
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.resources import release_memory
from hpcch.parallel.world import World, joined_world
from hpcch.simulation.annealed import in_laboratory_time
from hpcch.simulation.balance import WORTHWHILE_GAIN
from hpcch.simulation.clock import Clock
from hpcch.simulation.journal import Journal
from hpcch.simulation.observers import Observer, Stop, Tick
from hpcch.simulation.replacement import replace_field
from hpcch.simulation.signals import Signals
from hpcch.stepper.choice import build_solver
from hpcch.summary import html_table

CaseSource = Case | str | os.PathLike[str]


class Simulation:
    """A case, or a case file, in memory at t = 0. It writes nothing, and prints its warnings.

    Under mpiexec, make the same calls in the same order on every rank. Attributes may be read on any.
    `threads` are those of each rank; the default is its share of the cores.
    """

    def __init__(self, case: CaseSource, *, threads: int | None = None) -> None:
        with ExitStack() as held:
            world = held.enter_context(joined_world(threads))
            self._attach(shared_case(case, {}, world), world, Journal(world.rank))
            self._journal.warn(*check_resources(self._case, world))
            self._start()
            self._diagnostics = self._solver.diagnostics()
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        # This comes first: if only some ranks have failed, it ends the job.
        self._held.__exit__(*failure)
        self.close()

    def close(self) -> None:
        """Free the MPI objects. The fields can still be read."""
        self._closed = True
        self._solver.close()

    @property
    def case(self) -> Case:
        """The case that it was built from."""
        return self._case

    @property
    def time(self) -> float:
        """In the case's units. Under an anneal it is the laboratory's time."""
        return self._solver.time

    @property
    def steps(self) -> int:
        """The number of accepted steps."""
        return self._solver.steps

    @property
    def rank(self) -> int:
        """This process's number, from 0."""
        return self._world.rank

    @property
    def planes(self) -> range:
        """The x planes that this rank holds."""
        return self._solver.planes

    @property
    def diagnostics(self) -> dict[str, float]:
        """The present row of a run's diagnostics: the energy, the volumes and so on, of the whole box."""
        return dict(self._diagnostics)

    @property
    def findings(self) -> list[Finding]:
        """The notes and warnings so far."""
        return [*self._findings, *self._solver_findings()]

    def advance(self, time: float) -> None:
        """Step to this time, which may lie beyond the case's end.

        Steps land on the case's snapshot times on the way, as those of `hpcch.run` do. Ctrl-C waits for the
        end of a step, so the simulation can go on after it.
        """
        self._require_open()
        times = self._world.gather_all(time)
        if not all(isinstance(each, Real) and each == time for each in times) or not time < math.inf:
            raise InputError(f"advance needs a finite time, the same on every rank, not {times}")
        if time < self.time:
            raise InputError(
                f"cannot go back from t = {self.time:g} to {time:g}. advance takes the time to reach: for a "
                "duration, add simulation.time"
            )
        # Sums of durations miss a snapshot time by rounding, and so short a step would upset the next ones.
        # An anneal's solver skips such steps itself, on a clock that may run far faster than this one.
        slack = 1e-12 * time + (0 if self._case.anneal else 1e-9 * find_unknowns(self._case).time_unit)
        if time - self.time < slack:
            self._solver.time = self._diagnostics["time"] = float(time)
        while self.time < time:
            ahead = [each for each in self._snapshot_times if self.time + slack < each < time - slack]
            with Signals() as signals:
                try:
                    self._visit([*ahead, float(time)], [Clock(self._world, signals, math.inf, math.inf, 0.0)])
                except RunError:  # Every rank raises it.
                    self._diagnostics = self._solver.diagnostics()
                    raise
                self._diagnostics = self._solver.diagnostics()
            if signals.received:
                signal.raise_signal(signals.received)
        self._journal.warn(*self._solver_findings())

    def field(self, name: str, *, local: bool = False) -> NDArray[np.float64]:
        """A copy of a field, indexed (x, y[, z]): all of it on every rank, or if `local`, only `planes`."""
        require_field(name, [*self._case.names, *self._solver.extra_types])
        mine = self._solver.read(name, self.planes)
        return mine if local else self._solver.slab.all_planes(mine)

    def set_field(self, name: str, values: ArrayLike) -> None:
        """Replace a field by an array of the grid's shape, or of this rank's `planes`.

        The surrounding phase takes up the difference. Steps begin anew, and keep the new volumes.
        """
        self._require_open()
        require_field(name, self._case.names)
        for finding in replace_field(self._case, self._solver, name, values):
            self._note(finding)
        self._watch.begin()
        self._ceiling.begin()
        self._diagnostics = self._solver.diagnostics()

    def __repr__(self) -> str:
        return f"<Simulation of {self._case.names} at t = {self.time:g}, step {self.steps}>"

    def _repr_html_(self) -> str:
        rows = {"Time": f"{self.time:g}", "Steps": self.steps, "Energy": f"{self._diagnostics['energy']:.6g}"}
        return html_table("Simulation", rows | self._case._summary() | summary_rows(self.findings))

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("this simulation is closed. Do this inside its with block, or before close()")

    def _attach(self, case: Case, world: World, journal: Journal) -> None:
        self._case, self._world, self._journal = case, world, journal
        self._snapshot_times, self._closed = case.snapshot_times, False
        self._findings: list[Finding] = []

    def _build(self) -> None:
        self._solver = in_laboratory_time(self._case, build_solver(self._case, self._world))
        self._watch = ThinningWatch(self._case, self._solver)
        self._ceiling = CeilingWatch(self._case, self._solver)

    def _start(self) -> None:
        start, findings = checked_start(self._case, self._world)
        for finding in findings:
            self._note(finding)
        self._build()
        self._solver.start(start)
        self._ceiling.begin()
        # The first step touches the rest of the solver's arrays, which should not add to the shapes' planes.
        del start
        # A script may count on its planes, so only a run without callbacks is cut anew later.
        cuts, gain = self._solver.better_cuts()
        if gain > WORTHWHILE_GAIN:
            self._recut(cuts)
        release_memory()

    def _recut(self, cuts: list[int]) -> None:
        ceiling = self._ceiling.state()
        self._solver.recut(cuts)
        self._ceiling = CeilingWatch(self._case, self._solver)
        self._ceiling.restore(ceiling)

    def _note(self, finding: Finding) -> None:
        self._journal.warn(finding)
        if finding not in self._findings:
            self._findings.append(finding)

    def _alerts(self) -> list[Finding]:
        """The warnings that come as things happen."""
        return [*self._watch.warnings, *self._ceiling.warnings]

    def _solver_findings(self) -> list[Finding]:
        return [*self._alerts(), *running_warnings(self._case, self._solver.correction_shares())]

    def _visit(self, times: Sequence[float], observers: Sequence[Observer]) -> Stop:
        """The time loop. It lands on each of the times, the first of which may be the present."""
        solver = self._solver
        for target in times:
            arrived = False
            while not arrived:
                if solver.time < target:
                    solver.advance(target)
                    self._watch.after_step()
                    self._ceiling.after_step(solver.time >= target)
                    self._journal.warn(*self._alerts())
                arrived = solver.time >= target
                tick = Tick(snapshot=arrived, stop=Stop.END if arrived and target == times[-1] else None)
                for observer in observers:
                    observer(tick)
                if tick.stop:
                    return tick.stop
        return Stop.END


def shared_case(source: CaseSource, overrides: Overrides, world: World) -> Case:
    """Collective. The case, which must be the same on every rank."""
    if not isinstance(source, Case | str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"the case must be a hpcch.Case or the path of a case file, not a {kind}")
    case = source if isinstance(source, Case) else world.on_all(lambda: load_case(source, overrides))
    if world.size > 1:
        text = dump_case(case)
        if not all(world.gather_all(world.broadcast(text) == text)):
            raise InputError(
                "the ranks were given different cases, but they all work on one run. Seed any random "
                "numbers that go into the case; for a sweep, start one job for each case"
            )
    return case
