"""Ending a run once going on could not change its shape.

Speeds tell when a shape is at rest, but a ripple that grows may be too faint to show in them. So a shape at
rest is put to a trial: it is disturbed by ripples of all lengths, and must come to rest again.
"""

import math
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case
from hpcch.errors import RunError
from hpcch.findings import Fact, Finding
from hpcch.simulation.annealed import on_its_own_clock
from hpcch.simulation.observers import Stop, Tick
from hpcch.stepper.solver import Solver
from hpcch.stepper.tuning import LOOKING_STEPS

# A span outlasts the swings of short waves, and is long enough for a slow trend to show.
_SPAN_STEPS, _SPAN_GROWTH = 100, 1.1
# A solver with longer steps needs fewer of them, as it does between its looks for events.
_LEAST_SPAN_SHARE = 1 / 3
# In ε. At the default tolerance, a surface may have ε/10 left to go.
_DISTANCE_PER_TOLERANCE = 10.0
# In ε: the most that a trial may have left to go. A mode that grows would hide below a higher bound.
_TRIAL_DISTANCE = 0.1
# In ε. A shape that has moved so far since its trial is another one.
_NEW_SHAPE = 1.0


class Outcome(StrEnum):
    STABLE = "stable"
    GROWS = "grows"
    UNDECIDED = "undecided"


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

    def add_step(self, solver: Solver, origin: float = 0.0) -> bool:
        """True if it ends a span. Spans grow with the time since `origin`."""
        self.travel += 4 * solver.change  # A profile's greatest slope is 1/4.
        now, steps = solver.time, _SPAN_STEPS * max(solver.steps_to_look / LOOKING_STEPS, _LEAST_SPAN_SHARE)
        if solver.steps < self.step + steps or now - origin < _SPAN_GROWTH * (self.time - origin):
            return False
        self.speed, self.earlier_speed = self.travel / (now - self.time), self.speed
        self.time, self.step, self.travel = now, solver.steps, 0.0
        return True

    def rests(self, distance: float, duration: float) -> bool:
        """Whether the motion is slowing, and even at its last speed would stay within the distance."""
        return 0 <= self.speed <= self.earlier_speed and self.speed * duration <= distance


@dataclass
class Verdict:
    """Of the last trial."""

    outcome: str
    #: The laboratory's time of the trial, and the age up to which it holds.
    time: float
    end: float
    #: In ε, since the trial.
    travel: float = 0.0


class Settling:
    """It watches every run, so that a resume may turn time.stop_when_settled on.

    It goes by the film's age, so a film that is merely cold has not settled.
    """

    def __init__(self, case: Case, solver: Solver, stored: dict[str, Any]) -> None:
        """`stored` holds what `state` gave, if the run resumes."""
        self._shown, self._end = solver, Ageing.of(case).age(case.time.end)
        solver = on_its_own_clock(solver)
        self._case, self._solver, self._seen = case, solver, solver.steps
        self._spans = Spans(**stored.get("spans", {"time": solver.time, "step": solver.steps}))
        self._verdict = Verdict(**stored["verdict"]) if stored.get("verdict") else None
        self._distance = _DISTANCE_PER_TOLERANCE * case.time.tolerance

    def state(self) -> dict[str, Any]:
        return {"spans": asdict(self._spans), "verdict": self._verdict and asdict(self._verdict)}

    @property
    def _rests(self) -> bool:
        now = self._solver.time
        due = self._case.time.stop_when_settled and self._spans.time == now < self._end
        return due and self._spans.rests(self._distance, self._end - now)

    @property
    def _outcome(self) -> str | None:
        """None if this shape has had no trial."""
        last = self._verdict
        return last.outcome if last and last.end == self._end and last.travel < _NEW_SHAPE else None

    @property
    def needs_trial(self) -> bool:
        return self._rests and self._outcome is None

    @property
    def settled(self) -> bool:
        return self._rests and self._outcome == Outcome.STABLE

    def new_trial(self) -> "Trial":
        now, steps = self._solver.time, self._solver.steps
        return Trial(now, self._end - now, min(self._distance, _TRIAL_DISTANCE), Spans(now, steps))

    def conclude(self, outcome: Outcome) -> None:
        """With the solver back at the state that was tried."""
        self._verdict = Verdict(outcome, self._shown.time, self._end)

    @property
    def findings(self) -> list[Finding]:
        if self._verdict is None:
            return []
        if self.settled:
            way = self._spans.speed * (self._end - self._solver.time)
            message = (
                f"the shape has settled at t = {self._shown.time:.6g}: at its present speed no surface would "
                f"move more than {way:.2g}ε by t = {self._case.time.end:g}, and a disturbance dies away"
            )
            cure = "To go on, resume with time.stop_when_settled = false"
            return [Fact("settled", time=self._shown.time).note(message, cure)]
        if self._verdict.outcome == Outcome.STABLE:
            return []
        why = "grows or drifts" if self._verdict.outcome == Outcome.GROWS else "does not die away in time"
        message = f"the shape was at rest at t = {self._verdict.time:.6g}, but a disturbance of it {why}"
        return [Fact("unstable_rest", time=self._verdict.time).note(f"{message}. So the run went on")]

    def __call__(self, tick: Tick) -> None:
        solver = self._solver
        if solver.steps > self._seen:
            self._seen = solver.steps
            self._spans.add_step(solver)
            if self._verdict:
                self._verdict.travel += 4 * solver.change
        if self.settled:
            tick.stop, tick.snapshot = Stop.END, True
        elif self.needs_trial:
            tick.stop = tick.stop or Stop.REST


@dataclass
class Trial:
    """The steps of a disturbed shape, on the solver's own clock."""

    origin: float
    #: The time that the run has left, and how far a surface at rest may move in it.
    duration: float
    distance: float
    spans: Spans
    #: The least speed so far, and the time that it took to come to rest. Both are −1 until they are known.
    slowest: float = -1.0
    time_to_rest: float = -1.0

    def advance(self, solver: Solver) -> Outcome | None:
        """Take a step, and give the outcome once it is known."""
        # The shape must stay at rest for as long again as it took to get there. By then the modes that
        # decay have fallen as far again, and one that grows stands out. Any longer trial would save no steps.
        latest = self.origin + self.duration / (4 if self.time_to_rest < 0 else 2)
        if solver.time >= latest:
            return Outcome.UNDECIDED
        try:
            solver.advance(latest)
        except RunError:
            return Outcome.UNDECIDED
        if not self.spans.add_step(solver, self.origin):
            return None
        speed, elapsed = self.spans.speed, solver.time - self.origin
        self.slowest = min(speed, math.inf if self.slowest < 0 else self.slowest)
        if speed > 2 * self.slowest and speed * self.duration > self.distance:
            return Outcome.GROWS
        if not self.spans.rests(self.distance, self.duration):
            return None
        if self.time_to_rest < 0:
            self.time_to_rest = elapsed
        return Outcome.STABLE if elapsed >= 2 * self.time_to_rest else None
