"""The observer that shows progress: a bar on a terminal, and plain lines in a log."""

import math
import sys
import time
from typing import Any, Self

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case, scheme_of
from hpcch.simulation.journal import Journal, format_seconds
from hpcch.simulation.observers import Tick
from hpcch.stepper.solver import Solver

_REDRAW_SECONDS = 0.2


def work_done(case: Case, simulated: float) -> float:
    """The share of all steps that lie before a time. Adaptive steps grow like √t; the paper's are fixed."""
    ageing = Ageing.of(case)
    share = min(1.0, ageing.age(simulated) / (ageing.age(case.time.end) or 1))
    return math.sqrt(share) if scheme_of(case).controls_steps else share


class Progress:
    def __init__(self, case: Case, solver: Solver, journal: Journal) -> None:
        self._case, self._solver, self._journal = case, solver, journal
        self._bar: Any = None
        self._next_look = self._next_line = 0.0
        self._first_step = solver.steps + 1
        #: When set-up ended. The first step belongs to it, since it may wait for the compiler.
        self.began = time.monotonic()
        self._done_before = work_done(case, solver.time)

    def __enter__(self) -> Self:
        if self._journal.shown and sys.stdout.isatty():
            from rich import progress

            columns = (progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False))
            self._bar = progress.Progress(*columns, auto_refresh=False, transient=True)
            self._task = self._bar.add_task("", total=1.0)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __call__(self, tick: Tick) -> None:
        now = time.monotonic()
        if self._solver.steps == self._first_step:
            self._journal.end_wait()
            self.began, self._done_before = now, work_done(self._case, self._solver.time)
        if now < self._next_look and not tick.snapshot:
            return
        self._next_look = now + _REDRAW_SECONDS
        done = work_done(self._case, self._solver.time)
        line = self._line(now, done)
        if self._bar is not None:
            self._bar.update(self._task, completed=done, description=line, refresh=True)
        if tick.snapshot or now >= self._next_line:
            # Often at first, and every ten minutes in a run of days.
            self._next_line = now + min(600.0, max(5.0, (now - self.began) / 10))
            write = self._journal.say if self._bar is None else self._journal.log
            write(line + ", snapshot" * tick.snapshot)

    def _line(self, now: float, done: float) -> str:
        unit = f" {self._case.units.time}" if self._case.units.time else ""
        line = f"{done:4.0%}  t = {self._solver.time:.4g}{unit}, step {self._solver.steps:,}"
        began, done_before = self.began, self._done_before
        if done_before < done < 1 and now > began + 1:
            line += f", about {format_seconds((now - began) * (1 - done) / (done - done_before))} left"
        return line
