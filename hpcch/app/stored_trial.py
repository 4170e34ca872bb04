"""The trial of a shape at rest, in a run's own solver, so that it needs no more memory."""

import time
from dataclasses import asdict
from pathlib import Path

from hpcch.case.schema import Case
from hpcch.readers.runs.record import CHECKPOINT, PREVIOUS_CHECKPOINT, TRIAL_CHECKPOINT
from hpcch.simulation.annealed import on_its_own_clock
from hpcch.simulation.clock import Clock
from hpcch.simulation.disturbance import disturb
from hpcch.simulation.observers import Stop, Tick
from hpcch.simulation.settling import Outcome, Spans, Trial
from hpcch.stepper.solver import Solver
from hpcch.storage.checkpoint import DamagedCheckpoint, load_checkpoint, write_checkpoint
from hpcch.writing import partial_path, writing


def run_trial(case: Case, folder: Path, solver: Solver, trial: Trial, clock: Clock) -> Outcome | Stop:
    """Collective. The run's last checkpoint must hold the solver's state, and puts it back afterwards.

    A trial can outlast a job, so it has a checkpoint of its own.
    """
    world, stepped = solver.slab.world, on_its_own_clock(solver)
    subject = [trial.origin, trial.duration, case.time.tolerance]
    if resumed := _resume(folder, solver, subject):
        trial = resumed
    else:
        disturb(case, solver)
    result: Outcome | Stop | None
    while not (result := trial.advance(stepped)):
        clock(tick := Tick())
        if tick.checkpoint or tick.stop:
            began, scalars = time.monotonic(), {"subject": subject, "trial": asdict(trial)}
            write_checkpoint(folder / TRIAL_CHECKPOINT, solver, solver.scalars() | scalars, [])
            clock.saved(time.monotonic() - began)
        if result := tick.stop:
            break
    _put_back(folder, solver)
    if isinstance(result, Outcome):
        world.on_root(lambda: discard_trial(folder))
    return result


def discard_trial(folder: Path) -> None:
    with writing(path := folder / TRIAL_CHECKPOINT):
        path.unlink(missing_ok=True)
        partial_path(path).unlink(missing_ok=True)


def _resume(folder: Path, solver: Solver, subject: list[float]) -> Trial | None:
    """None, with the solver as it was, unless the folder holds a part of this very trial."""
    if not solver.slab.world.on_root((folder / TRIAL_CHECKPOINT).exists):
        return None
    try:
        scalars, _ = load_checkpoint(folder / TRIAL_CHECKPOINT, solver)
    except DamagedCheckpoint:
        scalars = {}
    if scalars.get("subject") != subject:
        _put_back(folder, solver)
        return None
    solver.restore(scalars)
    return Trial(**scalars["trial"] | {"spans": Spans(**scalars["trial"]["spans"])})


def _put_back(folder: Path, solver: Solver) -> None:
    # The last is missing only if the run has just resumed from the one before.
    name = CHECKPOINT if solver.slab.world.on_root((folder / CHECKPOINT).exists) else PREVIOUS_CHECKPOINT
    solver.restore(load_checkpoint(folder / name, solver)[0])
