"""The observer that saves a run."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcch.case.schema import Case
from hpcch.readers.runs.record import CHECKPOINT, DIAGNOSTICS, FLIPS, PREVIOUS_CHECKPOINT, Record
from hpcch.readers.runs.run import Run
from hpcch.simulation.observers import Tick
from hpcch.stepper.solver import Solver
from hpcch.storage.checkpoint import write_checkpoint
from hpcch.storage.diagnostics import append_row, flush_rows
from hpcch.storage.folder import rewind
from hpcch.storage.snapshots import write_snapshot
from hpcch.storage.xdmf import write_xdmf

_FEW_SNAPSHOTS = 200


class Recorder:
    """Writes a state's rows, snapshot and checkpoint in that order, so no output lags behind a checkpoint.

    Every rank keeps the same record, and rank 0 writes it. All methods are collective.
    """

    def __init__(
        self,
        folder: Path,
        record: Record,
        case: Case,
        solver: Solver,
        scalars: Callable[[], dict[str, Any]],
        saved: Callable[[float], None],
    ) -> None:
        self._folder, self._record, self._case = folder, record, case
        self._solver, self._scalars, self._saved = solver, scalars, saved
        self._world = world = solver.slab.world
        self._last_row = world.on_root(lambda: rewind(folder, record, solver.steps if record.times else -1))
        self._last_checkpoint = (solver.steps, len(record.times)) if record.times else None
        self._listed, self._next_listing = 0, 0.0
        world.on_root(self._list_snapshots)

    def __call__(self, tick: Tick) -> None:
        if tick.diagnostics is not None and self._solver.steps > self._last_row:
            row, self._last_row = tick.diagnostics, self._solver.steps
            self._world.on_root(lambda: append_row(self._folder / DIAGNOSTICS, row))
        if tick.flips:
            rows = [flip.row(self._case) for flip in tick.flips]
            self._world.on_root(lambda: append_row(self._folder / FLIPS, *rows))
        if tick.snapshot and self._solver.time not in self._record.times[-1:]:
            write_snapshot(self._folder, len(self._record.times), self._case, self._solver, self._world)
            self._record.times.append(self._solver.time)
            self._world.on_root(self._list_snapshots_in_time)
        if tick.checkpoint or tick.stop:
            self._world.on_root(self._list_snapshots)
            self._checkpoint()

    def save_record(self) -> None:
        self._world.on_root(lambda: self._record.save(self._folder))

    def _list_snapshots(self) -> None:
        """Show readers and ParaView the new snapshots."""
        if self._listed < len(self._record.times):
            began = time.monotonic()
            self._record.save(self._folder)
            write_xdmf(Run(self._folder, self._record, self._case))
            self._listed = len(self._record.times)
            self._next_listing = began + 20 * (time.monotonic() - began)

    def _list_snapshots_in_time(self) -> None:
        # The lists are rewritten whole, which would take most of a run with thousands of quick snapshots.
        if len(self._record.times) <= _FEW_SNAPSHOTS or time.monotonic() > self._next_listing:
            self._list_snapshots()

    def _checkpoint(self) -> None:
        if self._last_checkpoint == (self._solver.steps, len(self._record.times)):
            return
        began = time.monotonic()
        self._world.on_root(lambda: flush_rows(self._folder / DIAGNOSTICS, self._folder / FLIPS))
        path, previous = self._folder / CHECKPOINT, self._folder / PREVIOUS_CHECKPOINT
        write_checkpoint(path, self._solver, self._scalars(), self._record.times, previous)
        self._last_checkpoint = (self._solver.steps, len(self._record.times))
        if not self._record.checkpointed:
            self._record.checkpointed = True
            self.save_record()
        self._saved(time.monotonic() - began)
