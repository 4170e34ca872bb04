"""Each measurement and event time in the limit of a sharp interface, or the reason why there is none.

A shape depends on an anneal only through the film's age, ∫ B dt / B₀. So all is compared and extrapolated in
that clock, and only the results are turned into the laboratory's time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case
from hpcch.measure.quantities import Quantity, quantities
from hpcch.study.extrapolation import Limit, extrapolate
from hpcch.study.history import History, Span
from hpcch.study.matching import apart
from hpcch.substrates.choice import substrate_of

# How far a measurement scatters with the place of an interface among the nodes: a position in ε, an angle in
# degrees, a share of the surface, and the energy and an event's time as shares of themselves.
_POSITION_NOISE, _ANGLE_NOISE, _SHARE_NOISE, _ENERGY_NOISE, _EVENT_NOISE = 0.01, 0.04, 0.004, 5e-4, 5e-3
# A volume averages over its whole surface, and is as if that were moved by so many ε.
_VOLUME_NOISE = 0.005
# A corner is found by a fit that is exact at rest. While it moves, its place in ε and its angle scatter more.
_MOVING_SHARP, _MOVING_DIFFUSE, _MOVING_ANGLE = 0.04, 0.08, 1.1
# The steps' error follows the tolerance only roughly, so this share of it counts as noise.
_STEP_NOISE = 0.3
# In ε for each unit of the tolerance: the way that a settled run would go by the end at its last speed.
_UNSETTLED = 5.0
_CONSERVED = ("integral_", "volume_")
_PER_INTERVAL = ("pinch_offs_", "mergers_")


class Status(StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not converged"
    TOPOLOGY = "topology differs"
    NEAR_EVENT = "near an event"
    AFTER_EVENT = "after an unconverged event"
    NOT_MEASURED = "not measured on every grid"
    ELSEWHERE = "place differs"
    NOT_REACHED = "anneal may end first"


@dataclass(frozen=True)
class Estimate:
    """`found` is what each run gave. Unless they converge, `value` and `error` are NaN.

    An event's `place` is that in the finest run which has it, and `age` the film's when it happens.
    """

    time: float
    quantity: str
    found: tuple[float, ...]
    status: Status
    value: float = math.nan
    error: float = math.nan
    place: tuple[float, ...] | None = None
    age: Limit | None = None
    events: tuple[Span | None, ...] = ()
    measured: Quantity | None = None


def _estimate(
    time: float, quantity: str, found: NDArray[np.float64], result: Limit | Status | None
) -> Estimate:
    if isinstance(result, Limit):
        return Estimate(time, quantity, tuple(found.tolist()), Status.CONVERGED, result.value, result.error)
    return Estimate(time, quantity, tuple(found.tolist()), result or Status.NOT_CONVERGED)


def _limit(
    runs: Sequence[History], found: NDArray[np.float64], noises: NDArray[np.float64], slow: bool = False
) -> Limit | None:
    """The runs are the three grids, and then the coarsest with shorter steps."""
    epsilons = np.array([each.run.case.epsilon for each in runs[:3]])
    steps = _STEP_NOISE * abs(found[3] - found[0]) * epsilons / epsilons[0]
    return extrapolate(epsilons, found[:3], np.hypot(noises[:3], steps), slow)


def event_estimates(runs: Sequence[History], end: float) -> list[Estimate]:
    """The time of each is that in the finest run which has it."""
    estimates, ageing = [], Ageing.of(runs[0].run.case)
    for name in dict.fromkeys(name for each in runs for name in each.events):
        spans = [
            span.aged(ageing) if (span := each.events.get(name)) and span.earliest < end else None
            for each in runs
        ]
        found = np.array([span.middle if span else math.nan for span in spans])
        if np.isnan(found).all():
            continue
        result: Limit | Status | None = Status.TOPOLOGY
        present = [span for index in (2, 1, 3, 0) if (span := spans[index])]
        if all(spans) and apart(present[:1], present, runs[0].run.case).max() > 1:
            result = Status.ELSEWHERE
        elif all(spans):
            widths = np.array([span.latest - span.earliest for span in spans if span])
            result = _limit(runs, found, np.hypot(widths / math.sqrt(12), _EVENT_NOISE * found), slow=True)
            # A time that tends to zero or grows without bound is the work of ε.
            if result and (result.value <= 0 or result.error > result.value + 2 * widths.max()):
                result = None
        age = result if isinstance(result, Limit) else None
        times = np.array([ageing.time(float(span.middle)) if span else math.nan for span in spans])
        time = min(ageing.time(float(present[0].middle)), end)
        estimate = _estimate(time, name, times, _in_time(age, runs[0].run.case, end) if age else result)
        estimates.append(replace(estimate, place=present[0].place, age=age, events=tuple(spans)))
    return sorted(estimates, key=lambda estimate: estimate.time)


def _in_time(age: Limit, case: Case, end: float) -> Limit | Status:
    """An event's time may lie beyond the end, but only if the film goes on ageing at its mean pace."""
    if not case.anneal:
        return age
    ageing, oldest = Ageing.of(case), age.value + age.error
    earliest, time, latest = map(ageing.time, (max(age.value - age.error, 0), age.value, oldest))
    if latest > end * max(1, oldest / ageing.age(end)) * (1 + 1e-6):
        return Status.NOT_REACHED
    return Limit(time, max(latest - time, time - earliest))


def measurement_estimates(
    runs: Sequence[History], events: Sequence[Estimate], case: Case
) -> Iterator[Estimate]:
    """At each time that all runs have. A quantity that no run could measure is left out."""
    names = dict.fromkeys(name for each in runs for name in each.columns)
    before, known = Status.CONVERGED, quantities(case)
    for time, rows in _shared_times(runs, case):
        status = _status_at(time, runs, rows, events)
        for name in names:
            found = np.array([_value(each, name, row, time) for each, row in zip(runs, rows, strict=True)])
            result: Limit | Status | None
            if np.isnan(found).all():
                continue
            if status is not Status.CONVERGED and not name.startswith(_CONSERVED):
                result = status
            elif before is not Status.CONVERGED and name.startswith(_PER_INTERVAL):
                result = before
            elif np.isnan(found).any():
                result = Status.NOT_MEASURED
            elif is_count(name, case):
                result = Status.TOPOLOGY if np.ptp(found) > 1e-6 else Limit(round(found[0]), 0.0)
            else:
                noises = [_noise(each, name, row, time) for each, row in zip(runs, rows, strict=True)]
                result = _within_range(name, _limit(runs, found, np.array(noises) * found.any()))
            yield replace(_estimate(time, name, found, result), measured=known.get(name))
        before = status


def _shared_times(runs: Sequence[History], case: Case) -> Iterator[tuple[float, list[int]]]:
    """An extended run also has the snapshots of its earlier ends."""
    last = -math.inf
    for time in sorted({*case.snapshot_times, *(t for each in runs for t in each.run.times[:-1].tolist())}):
        rows = [row for each in runs if (row := each.row(time)) is not None]
        if len(rows) == len(runs) and last * (1 + 1e-9) < time <= case.time.end:
            last = time
            yield time, rows


def _value(history: History, name: str, row: int, time: float) -> float:
    if name.startswith(_PER_INTERVAL) and _has_settled(history, time):
        return 0.0 if history.run.times[row] <= _time_before(history, time) else history.columns[name][row]
    return float(history.columns[name][row]) if name in history.columns else math.nan


def _time_before(history: History, time: float) -> float:
    return max(other for other in history.run.case.snapshot_times if other < time * (1 - 1e-9))


def _has_settled(history: History, time: float) -> bool:
    return bool(history.run.times[-1] < time * (1 - 1e-9))


def _status_at(
    time: float, runs: Sequence[History], rows: Sequence[int], events: Sequence[Estimate]
) -> Status:
    """Runs that agree may still all be on the wrong side of an event, whose own time tells."""
    shapes = [each.topology[row] for each, row in zip(runs, rows, strict=True)]
    if not all(np.array_equal(shape, shapes[0], equal_nan=True) for shape in shapes):
        return Status.TOPOLOGY
    status, ageing = Status.CONVERGED, Ageing.of(runs[0].run.case)
    age = ageing.age(time)
    for event in events:
        spans = [each.events[event.quantity].aged(ageing) for each in runs if event.quantity in each.events]
        first, last = min(span.earliest for span in spans), max(span.latest for span in spans)
        if (limit := event.age) is None:
            if age > first:
                return Status.AFTER_EVENT if event.status is Status.NOT_CONVERGED else Status.TOPOLOGY
        elif min(first, limit.value - limit.error) < age < max(last, limit.value + limit.error) and age > 0:
            status = Status.NEAR_EVENT
    return status


def is_count(name: str, case: Case) -> bool:
    """In 2D a contact line is a number of corners."""
    return name.startswith(("drops_", *_PER_INTERVAL)) or length_power(name, case) == 0


def is_angle(name: str) -> bool:
    return name.startswith(("contact_angle_", "contact_spread_", "junction_angle_"))


def is_share(name: str) -> bool:
    return name.startswith("area_share_") and "/" not in name


def length_power(name: str, case: Case) -> int | None:
    """That of a size's unit. None for any other quantity."""
    dimension = case.grid.dimension
    powers = {
        _CONSERVED: dimension,
        ("area_", "wetted_area_"): dimension - 1,
        ("contact_line_",): dimension - 2,
        ("height_", "edge_"): 1,
    }
    return (
        None if is_share(name) else next((n for starts, n in powers.items() if name.startswith(starts)), None)
    )


def _noise(history: History, name: str, row: int, time: float) -> float:
    case, value, motion = history.run.case, history.columns[name][row], history.motion[row]
    if is_angle(name):
        return float(_ANGLE_NOISE + _MOVING_ANGLE * motion)
    if is_share(name):
        return _SHARE_NOISE
    if not (power := length_power(name, case)):
        return _ENERGY_NOISE * float(np.abs(history.columns[name]).max())
    corners = motion * bool(case.dewetting or len(case.names) > 2)
    diffuse = substrate_of(case).diffuse_face
    if name.startswith(_CONSERVED):
        shift = _VOLUME_NOISE * (1 + corners * diffuse)
    else:
        shift = _POSITION_NOISE * (1 + motion / 2)
        if not name.startswith("height_"):
            shift += corners * (_MOVING_DIFFUSE if diffuse else _MOVING_SHARP)
        if _has_settled(history, time):
            # Its motion dies away in less time than it has run.
            stop, age, end = map(Ageing.of(case).age, (history.run.times[-1], time, case.time.end))
            shift += _UNSETTLED * case.time.tolerance * min(stop, age - stop) / (end - stop)
    return float(power * shift * case.epsilon * max(abs(value) ** (1 / power), case.epsilon) ** (power - 1))


def _within_range(name: str, limit: Limit | None) -> Limit | None:
    if limit is None or name.startswith(("edge_", "energy")):
        return limit
    highest = 180.0 if is_angle(name) else 1.0 if is_share(name) else math.inf
    value = min(max(limit.value, 0.0), highest)
    # A trend that leads far beyond what is possible is no trend.
    return Limit(value, limit.error) if abs(value - limit.value) <= limit.error else None
