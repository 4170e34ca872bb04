"""What one run of a convergence study found, in a form that runs on other grids can be compared with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.measure.cavities import Void
from hpcch.measure.events import Event
from hpcch.measure.lattice import Floats
from hpcch.measure.porous_columns import bodies
from hpcch.measure.porous_runs import voids_at
from hpcch.measure.series import Measurements, series_of
from hpcch.measure.state import drop_phases
from hpcch.measure.topology import euler_number
from hpcch.readers.runs.files import read_columns
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.study_record import TOPOLOGY
from hpcch.substrates.choice import substrate_of

# The times, and Euler's number of one phase, every few steps.
_Log = tuple[Floats, Floats]
_RAISES_EULER = ("pinch-off", "appearance")
# While a rim retracts, about this share of the energy's fall comes in the last fifth of the time.
_STEADY_FALL = 0.05


@dataclass(frozen=True)
class History:
    """A run's results.

    Attributes:
        columns: As in measurements.csv, with the energy, and with positions in the given case's coordinates.
        topology: For each snapshot, numbers that change when drops break or join, or holes open or close.
        motion: For each snapshot, from 0 for a shape at rest to 1 for one that is on its way.
        events: One for each single break or join, also in the given case's coordinates.
        voids: For each phase that has its voids listed, one list per snapshot.
    """

    run: Run
    columns: dict[str, Floats]
    topology: Floats
    motion: Floats
    events: list[Event]
    voids: dict[str, list[list[Void]]] = field(default_factory=dict)

    def row(self, time: float) -> int | None:
        """The snapshot at this time. A run that has settled stays as it is in its last one."""
        times = self.run.times
        if self.run.finished and times[-1] < time <= self.run.case.time.end * (1 + 1e-9):
            return len(times) - 1
        (found,) = np.nonzero(np.isclose(times, time, rtol=1e-9, atol=0))
        return int(found[0]) if len(found) else None


def history_of(run: Run, measured: Measurements, shifts: Sequence[float], stride: int = 1) -> History:
    """`shifts` are those by which the run's shapes were moved along each axis."""
    columns: dict[str, Floats] = {
        each.name: values if each.measurement.axis is None else values - shifts[each.measurement.axis]
        for each, values in series_of(measured).items()
    }
    columns["energy"] = _energy(run, run.times)
    phases = drop_phases(run.case)
    counts = np.column_stack([columns[f"drops_{name}"] for name in phases])
    eulers = np.full(counts.shape, np.nan)
    # A whole film may then be too thin to hold a node. Such a run has tracked all its holes as events.
    for index, place in [] if substrate_of(run.case).spares_films else np.argwhere(np.isfinite(counts)):
        region = run.field(phases[place], index, stride) > 0.5
        eulers[index, place] = euler_number(region, run.case.grid.periodic)
    log = read_columns(run.folder / TOPOLOGY)
    singles = [e for e in measured.events for _ in range(abs(e.drops_after - e.drops_before) or 1)]
    events: list[Event] = []
    for name, numbers in zip(phases, eulers.T, strict=True):
        own = [event for event in singles if event.phase == name]
        # Before a run tracked its events, a log or else the snapshots alone bracket them.
        bracketed = [event for event in own if event.place is None]
        logged = log["time"], log.get(f"euler_{name}", 0 * log["time"])
        events += _timed(bracketed, logged)
        if run.case.grid.dimension == 3:
            events += _first_hole(run, name, numbers[run.times <= measured.tracked_since], bracketed, logged)
        events += [replace(e, place=tuple(np.subtract(e.place, shifts).tolist())) for e in own if e.place]
    voids = {name: [voids_at(measured, row, name) for row in range(len(counts))] for name in bodies(run.case)}
    return History(run, columns, np.hstack([counts, eulers]), _motion(run), events, voids)


def _energy(run: Run, times: Floats, share: float = 1.0) -> Floats:
    """At this share of the film's age at each time. NaN where the diagnostics have been lost."""
    if "energy" not in run.diagnostics:
        return np.full(len(times), np.nan)
    age = np.vectorize(Ageing.of(run.case).age, otypes=[float])
    ages, energies = age(run.diagnostics["time"]), run.diagnostics["energy"]
    return np.interp(share * age(times), ages, energies, np.nan, np.nan)


def _motion(run: Run) -> Floats:
    """From the share of the energy's fall that came in the last fifth of the film's age."""
    now, before = _energy(run, run.times), _energy(run, run.times, 0.8)
    fall = np.abs(now[0] - now)
    recent = np.divide(np.abs(before - now), fall, out=np.ones(len(now)), where=fall > 0)
    # Near rest, the energy is the square of the way left to go.
    return np.sqrt(np.fmin(recent / _STEADY_FALL, 1))


def _changes(log: _Log, earliest: float, latest: float, rising: bool) -> list[tuple[float, float]]:
    """The intervals within this one in which Euler's number rose, or fell; or else the whole."""
    times, numbers = log
    rows = np.flatnonzero(np.diff(numbers) * (1 if rising else -1) > 0)
    spans = ((max(times[row], earliest), min(times[row + 1], latest)) for row in rows)
    return [(start, end) for start, end in spans if start < end] or [(earliest, latest)]


def _timed(events: Sequence[Event], log: _Log) -> Iterator[Event]:
    for bracket, group in groupby(events, lambda event: (event.earliest, event.latest)):
        together = list(group)
        kinds = {event.kind for event in together}
        changes = {kind: _changes(log, *bracket, kind in _RAISES_EULER) for kind in kinds}
        for number, event in enumerate(together):
            spans = changes[event.kind]
            # Otherwise which change was which event is unknown.
            if len(kinds) == 1 and len(spans) == len(together):
                spans = [spans[number]]
            yield replace(event, earliest=spans[0][0], latest=spans[-1][1])


def _first_hole(run: Run, phase: str, numbers: Floats, events: Sequence[Event], log: _Log) -> list[Event]:
    """A hole lowers Euler's number, with no drop lost."""
    explained = {event.latest for event in events if event.kind not in _RAISES_EULER}
    for index in np.flatnonzero(np.diff(numbers) < 0):
        if run.times[index + 1] not in explained:
            spans = _changes(log, run.times[index], run.times[index + 1], rising=False)
            return [Event("hole", phase, *spans[0], 1, 1)]
    return []
