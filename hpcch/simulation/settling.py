"""The observer that ends a run once going on could not change its shape."""

import math
from dataclasses import dataclass

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case
from hpcch.findings import Finding
from hpcch.model.unknowns import find_unknowns
from hpcch.simulation.annealed import on_its_own_clock
from hpcch.simulation.observers import Stop, Tick
from hpcch.stepper.solver import Solver

# A span outlasts the swings of short waves, and is long enough for a slow trend to show.
_SPAN_STEPS, _SPAN_GROWTH = 100, 1.1
# In ε. At the default tolerance, a surface may have ε/10 left to go.
_DISTANCE_PER_TOLERANCE = 10.0


@dataclass
class Spans:
    """The fastest surface's motion, in ε, over spans of steps. A checkpoint holds it."""

    #: The present span's start, and the way gone since.
    time: float
    step: int
    travel: float = 0.0
    #: The mean speeds in the last span, and in the one before.
    speed: float = -1.0
    earlier_speed: float = -1.0


def _slowest_decay(case: Case) -> float:
    """The time in which the longest ripple that fits in the box would decay."""
    sides = list(zip(case.grid.size, case.grid.periodic, strict=True))[: -1 if case.dewetting else None]
    longest = max(size / (2 * math.pi if periodic else math.pi) for size, periodic in sides)
    return find_unknowns(case).time_unit * (longest / case.epsilon) ** 4


class Settling:
    """It watches every run, so that a resume may turn time.stop_when_settled on.

    It goes by the film's age, so a film that is merely cold has not settled.
    """

    def __init__(self, case: Case, solver: Solver, spans: Spans | None) -> None:
        self._shown, self._end = solver, Ageing.of(case).age(case.time.end)
        solver = on_its_own_clock(solver)
        self._case, self._solver, self._seen = case, solver, solver.steps
        self.spans = spans or Spans(solver.time, solver.steps)
        # Until the start's quick motions have died away, their slowing can hide a ripple that grows.
        self._earliest = min(_slowest_decay(case), self._end / 4)

    @property
    def settled(self) -> bool:
        """Whether the motion is slowing, and even at its last speed would get nowhere by the end."""
        spans, settings, now = self.spans, self._case.time, self._solver.time
        return (
            settings.stop_when_settled
            and self._earliest <= spans.time == now < self._end
            and 0 <= spans.speed <= spans.earlier_speed
            and spans.speed * (self._end - now) <= _DISTANCE_PER_TOLERANCE * settings.tolerance
        )

    @property
    def findings(self) -> list[Finding]:
        if not self.settled:
            return []
        now, end, left = self._shown.time, self._case.time.end, self._end - self._solver.time
        message = (
            f"the shape has settled at t = {now:.6g}: at its present speed no surface would move more than "
            f"{self.spans.speed * left:.2g}ε by t = {end:g}"
        )
        return [Finding("progress", message, "To go on, resume with time.stop_when_settled = false", "note")]

    def __call__(self, tick: Tick) -> None:
        solver, spans = self._solver, self.spans
        if solver.steps > self._seen:
            # A profile's greatest slope is 1/4.
            self._seen, spans.travel = solver.steps, spans.travel + 4 * solver.change
        if solver.steps >= spans.step + _SPAN_STEPS and solver.time >= _SPAN_GROWTH * spans.time:
            speed = spans.travel / (solver.time - spans.time)
            self.spans = Spans(solver.time, solver.steps, 0.0, speed, spans.speed)
        if self.settled:
            tick.stop, tick.snapshot = Stop.END, True
