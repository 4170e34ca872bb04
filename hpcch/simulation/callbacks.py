"""Diagnostics at regular steps, and the user's functions that see them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.fields import require_field
from hpcch.simulation.observers import Stop, Tick
from hpcch.stepper.solver import Solver


class Sample:
    """What a callback sees. It is valid during the call, and none of it needs the other ranks."""

    def __init__(self, case: Case, solver: Solver, diagnostics: dict[str, float]) -> None:
        self.case = case
        self.time = solver.time
        self.step = solver.steps
        self.diagnostics = dict(diagnostics)
        self.rank = solver.slab.world.rank
        self.planes = solver.planes
        self._solver = solver

    def field(self, name: str) -> NDArray[np.float64]:
        """A copy of this rank's x planes of a field; on one process, of the whole field."""
        require_field(name, [*self.case.names, *self._solver.extra_types])
        if self._solver.steps != self.step:
            raise InputError("the run has moved on from this state; call field() inside the callback")
        return np.array(self._solver.read(name, self.planes))


Callback = Callable[[Sample], object]


def take_sample(case: Case, solver: Solver, callbacks: Sequence[Callback], tick: Tick) -> None:
    """Take the diagnostics every few steps and at each snapshot, and show them to the callbacks."""
    if not tick.snapshot and solver.steps % case.output.diagnostics_every:
        return
    tick.diagnostics = solver.diagnostics()
    if callbacks:
        state = Sample(case, solver, tick.diagnostics)
        answers = [callback(state) for callback in callbacks]
        # Only True stops a run, and not whatever a lambda's last call happens to return.
        wish = any(answer is True or answer is np.True_ for answer in answers)
        if solver.slab.world.stack(np.array([float(wish)])).any() and tick.stop is not Stop.END:
            tick.stop, tick.snapshot = Stop.CALLBACK, True
