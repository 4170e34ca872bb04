"""Diagnostics at regular steps, and the user's functions that see them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.fields import require_field
from hpcch.parallel.world import World
from hpcch.simulation.observers import Stop, Tick
from hpcch.stepper.solver import Solver


class Sample:
    """What a callback sees. It is valid during the call, and none of it needs the other ranks."""

    def __init__(self, case: Case, solver: Solver, rank: int, diagnostics: dict[str, float]) -> None:
        self.case = case
        self.time = solver.time
        self.step = solver.steps
        self.diagnostics = dict(diagnostics)
        self.rank = rank
        self.planes = solver.planes
        self._solver = solver

    def field(self, name: str) -> NDArray[np.float64]:
        """A copy of this rank's x planes of a field; on one process, of the whole field."""
        require_field(name, [*self.case.names, *self._solver.extra_types])
        if self._solver.steps != self.step:
            raise InputError("the run has moved on from this state; call field() inside the callback")
        return np.array(self._solver.read(name, self.planes))


Callback = Callable[[Sample], object]


class Sampler:
    """Takes the diagnostics every few steps and at each snapshot, and shows them to the callbacks."""

    def __init__(self, case: Case, solver: Solver, world: World, callbacks: Sequence[Callback]) -> None:
        self._case, self._solver, self._world = case, solver, world
        self._every = case.output.diagnostics_every
        self._callbacks = callbacks

    def __call__(self, tick: Tick) -> None:
        if not tick.snapshot and self._solver.steps % self._every:
            return
        tick.diagnostics = self._solver.diagnostics()
        if self._callbacks:
            state = Sample(self._case, self._solver, self._world.rank, tick.diagnostics)
            answers = [callback(state) for callback in self._callbacks]
            # Only True stops a run, and not whatever a lambda's last call happens to return.
            wish = any(answer is True or answer is np.True_ for answer in answers)
            if self._world.stack(np.array([float(wish)])).any() and tick.stop is not Stop.END:
                tick.stop, tick.snapshot = Stop.CALLBACK, True
