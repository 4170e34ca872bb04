"""What one run of a convergence study found, in a form that runs on other grids can be compared with."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from hpcch.case.anneal import Ageing
from hpcch.measure.events import Event
from hpcch.measure.series import Measurements
from hpcch.measure.state import surrounding_phase
from hpcch.measure.topology import euler_number
from hpcch.readers.runs.files import read_columns
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.study_record import TOPOLOGY
from hpcch.substrates.choice import substrate_of

_RAISES_EULER = ("pinch-off", "appearance")
# While a rim retracts, about this share of the energy's fall comes in the last fifth of the time.
_STEADY_FALL = 0.05


@dataclass(frozen=True)
class Span:
    """When an event happened, and if that is known, where in the given case's coordinates."""

    earliest: float
    latest: float
    place: tuple[float, ...] | None = None

    @property
    def middle(self) -> float:
        return (self.earliest + self.latest) / 2

    def aged(self, ageing: Ageing) -> "Span":
        return Span(ageing.age(self.earliest), ageing.age(self.latest), self.place)


@dataclass(frozen=True)
class History:
    """A run's results.

    Attributes:
        columns: As in measurements.csv, with the energy, and with positions in the given case's coordinates.
        topology: For each snapshot, numbers that change when drops break or join, or holes open or close.
        motion: For each snapshot, from 0 for a shape at rest to 1 for one that is on its way.
        events: By name, such as pinch_off_2_liquid for that phase's second pinch-off.
    """

    run: Run
    columns: dict[str, NDArray[np.float64]]
    topology: NDArray[np.float64]
    motion: NDArray[np.float64]
    events: dict[str, Span]

    def row(self, time: float) -> int | None:
        """The snapshot at this time. A run that has settled stays as it is in its last one."""
        times = self.run.times
        if self.run.finished and times[-1] < time <= self.run.case.time.end * (1 + 1e-9):
            return len(times) - 1
        (found,) = np.nonzero(np.isclose(times, time, rtol=1e-9, atol=0))
        return int(found[0]) if len(found) else None


def history_of(run: Run, measured: Measurements, shifts: Sequence[float], stride: int = 1) -> History:
    """`shifts` are those by which the run's shapes were moved along each axis."""
    columns = {name: values for name, values in measured.columns.items() if name not in ("snapshot", "time")}
    for axis, letter in enumerate("xy"):
        for name in (
            name for name in columns if name.startswith((f"edge_min_{letter}", f"edge_max_{letter}"))
        ):
            columns[name] = columns[name] - shifts[axis]
    columns["energy"] = _energy(run, run.times)
    phases = [name for name in measured.drops if name != surrounding_phase(run.case)]
    counts = np.column_stack([columns[f"drops_{name}"] for name in phases])
    eulers = np.full(counts.shape, np.nan)
    # A whole film may then be too thin to hold a node. Such a run has tracked all its holes as events.
    for index, place in zip(
        *np.nonzero(np.isfinite(counts) & (not substrate_of(run.case).spares_films)), strict=True
    ):
        region = run.field(phases[place], index, stride) > 0.5
        eulers[index, place] = euler_number(region, run.case.grid.periodic)
    log = read_columns(run.folder / TOPOLOGY)
    events: dict[str, Span] = {}
    for name, numbers in zip(phases, eulers.T, strict=True):
        own = [event for event in measured.events if event.phase == name]
        # Before a run tracked its events, a log or else the snapshots alone bracket them.
        bracketed = [event for event in own if event.place is None]
        changes = _Changes(log["time"], log.get(f"euler_{name}", 0 * log["time"]))
        spans = list(_timed_events(bracketed, changes))
        untracked = numbers[run.times <= measured.tracked_since]
        if run.case.grid.dimension == 3 and (hole := _first_hole(run, untracked, bracketed, changes)):
            spans.append(("hole", hole))
        for event in own:
            if event.place:
                place = tuple(np.subtract(event.place, shifts).tolist())
                spans += [(event.kind, Span(event.earliest, event.latest, place))] * _multiplicity(event)
        seen: Counter[str] = Counter()
        for kind, span in spans:
            seen[kind] += 1
            events[event_name(kind, seen[kind], name)] = span
    return History(run, columns, np.hstack([counts, eulers]), _motion(run), events)


def event_name(kind: str, number: int, phase: str) -> str:
    return f"{re.sub('[- ]', '_', kind)}_{number}_{phase}"


def kind_and_phase(name: str) -> tuple[str, str]:
    kind, phase = re.split(r"_\d+_", name, maxsplit=1)
    return kind, phase


def _multiplicity(event: Event) -> int:
    return max(1, abs(event.drops_after - event.drops_before))


def _energy(run: Run, times: NDArray[np.float64], share: float = 1.0) -> NDArray[np.float64]:
    """At this share of the film's age at each time. NaN where the diagnostics have been lost."""
    if "energy" not in run.diagnostics:
        return np.full(len(times), np.nan)
    age = np.vectorize(Ageing.of(run.case).age, otypes=[float])
    return np.interp(
        share * age(times), age(run.diagnostics["time"]), run.diagnostics["energy"], np.nan, np.nan
    )


def _motion(run: Run) -> NDArray[np.float64]:
    """From the share of the energy's fall that came in the last fifth of the film's age."""
    now, before = _energy(run, run.times), _energy(run, run.times, 0.8)
    fall = np.abs(now[0] - now)
    recent = np.divide(np.abs(before - now), fall, out=np.ones(len(now)), where=fall > 0)
    # Near rest, the energy is the square of the way left to go.
    return np.sqrt(np.fmin(recent / _STEADY_FALL, 1))


@dataclass(frozen=True)
class _Changes:
    """Euler's number of one phase, every few steps."""

    times: NDArray[np.float64]
    numbers: NDArray[np.float64]

    def between(self, earliest: float, latest: float, rising: bool) -> list[Span]:
        rows = np.flatnonzero(np.diff(self.numbers) * (1 if rising else -1) > 0)
        spans = (Span(max(self.times[row], earliest), min(self.times[row + 1], latest)) for row in rows)
        return [span for span in spans if span.earliest < span.latest] or [Span(earliest, latest)]


def _timed_events(events: Sequence[Event], changes: _Changes) -> Iterator[tuple[str, Span]]:
    """Each single break or join of one phase, with its kind."""
    for (earliest, latest), group in groupby(events, lambda event: (event.earliest, event.latest)):
        kinds: Counter[str] = Counter()
        for event in group:
            kinds[event.kind] += _multiplicity(event)
        for kind, count in kinds.items():
            spans = changes.between(earliest, latest, kind in _RAISES_EULER)
            if len(spans) != count or len(kinds) > 1:  # Which change was which event is unknown.
                spans = [Span(spans[0].earliest, spans[-1].latest)] * count
            yield from ((kind, span) for span in spans)


def _first_hole(
    run: Run, numbers: NDArray[np.float64], events: Sequence[Event], changes: _Changes
) -> Span | None:
    """A hole lowers Euler's number, with no drop lost."""
    explained = {event.latest for event in events if event.kind not in _RAISES_EULER}
    for index in np.flatnonzero(np.diff(numbers) < 0):
        if run.times[index + 1] not in explained:
            return changes.between(run.times[index], run.times[index + 1], rising=False)[0]
    return None
