"""A solver as the laboratory sees it during an anneal."""

from typing import Any, cast

from hpcch.case.anneal import Ageing
from hpcch.case.grains import LEAST_AGEING, boundaries_move, has_two_clocks
from hpcch.case.schema import Case
from hpcch.errors import Breakdown
from hpcch.model.unknowns import find_unknowns
from hpcch.stepper.solver import Solver

# Of the last step, and of ε⁴/B. A shorter step would change nothing, and would upset the next ones.
_LEAST_SHARE, _LEAST_STEP = 1e-3, 1e-5


class AnnealedSolver:
    """It stands in for a solver, whose clock is the film's age, and gives all times in the laboratory's.

    While the film is too cold to move, a step only moves the laboratory's clock. The solver makes up that
    little age with its next one. But it takes even that short step if grain boundaries move meanwhile.
    """

    def __init__(self, case: Case, solver: Solver) -> None:
        self.inner, self._case, self._two_clocks = solver, case, has_two_clocks(case)
        self.time = self.step_size = self.change = 0.0
        self.steps = 0
        self._ageing, self._least_step = Ageing.of(case), _LEAST_STEP * find_unknowns(case).time_unit

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def advance(self, until: float) -> None:
        solver, age = self.inner, self._ageing.age(until)
        time, change = until, 0.0
        if age - solver.time > max(_LEAST_SHARE * solver.step_size, self._least_step) or self._moves_grains(
            until
        ):
            try:
                solver.advance(age)
            except Breakdown as error:
                raise Breakdown(self.time, self.steps, error.cure) from None
            change = solver.change
            if solver.time < age:
                time = min(max(self._ageing.time(solver.time), self.time), until)
        self.time, self.step_size, self.change, self.steps = time, time - self.time, change, self.steps + 1

    def _moves_grains(self, until: float) -> bool:
        case, age, reached = self._case, self._ageing.age, self.inner.time
        if not self._two_clocks or age(until) - reached <= LEAST_AGEING * age(max(until, case.time.end)):
            return False
        return boundaries_move(case, min(case.grid.spacing), self._ageing.time(reached), until)

    def diagnostics(self) -> dict[str, float]:
        return self.inner.diagnostics() | {"time": self.time, "step": self.steps, "step_size": self.step_size}

    def scalars(self) -> dict[str, Any]:
        return self.inner.scalars() | {"laboratory": [self.time, self.step_size, self.steps]}

    def restore(self, scalars: dict[str, Any]) -> None:
        self.time, self.step_size, self.steps = scalars["laboratory"]
        self.inner.restore(scalars)


def in_laboratory_time(case: Case, solver: Solver) -> Solver:
    return cast(Solver, AnnealedSolver(case, solver)) if case.anneal else solver


def on_its_own_clock(solver: Solver) -> Solver:
    return solver.inner if isinstance(solver, AnnealedSolver) else solver
