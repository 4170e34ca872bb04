"""Each measurement and event time in the limit of a sharp interface, or the reason why there is none.

A shape depends on an anneal only through the film's age, ∫ B dt / B₀. So all is compared and extrapolated in
that clock, and only the results are turned into the laboratory's time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case
from hpcch.measure import porous_columns as porous
from hpcch.measure.columns import contact_line
from hpcch.measure.events import Event
from hpcch.measure.film_columns import coverage
from hpcch.measure.lattice import Floats
from hpcch.measure.quantities import (
    ANGLE,
    DENSITY,
    ENERGY,
    LENGTH,
    SHARE,
    VOLUME,
    Dimension,
    Measurement,
    Quantity,
    quantities,
)
from hpcch.study.extrapolation import Limit, extrapolate
from hpcch.study.history import History
from hpcch.study.matching import apart, matched, matched_voids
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
#: Among a study's runs.
FINE = 2
# It comes from the diagnostics, and not from the snapshots.
_ENERGY = Quantity(Measurement("energy", ENERGY, "doubles"))
# With so many handles, no single event matters to a body's averages.
_MANY_HANDLES = 10
# Only the largest voids get rows of their own.
_MOST_VOIDS = 8
_OF_A_VOID = {"volume": VOLUME, "diameter": LENGTH, "depth": LENGTH, "cover": LENGTH}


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

    It is of a `measured` quantity, or else of the time of the `events` that the runs have. Their `place` is
    that in the finest run which has one, and `age` the film's when it happens.
    """

    time: float
    quantity: str
    found: tuple[float, ...]
    status: Status
    value: float = math.nan
    error: float = math.nan
    place: tuple[float, ...] | None = None
    age: Limit | None = None
    events: tuple[Event | None, ...] = ()
    measured: Quantity | None = None


def _outcome(result: Limit | Status | None) -> tuple[Status, float, float]:
    if isinstance(result, Limit):
        return Status.CONVERGED, result.value, result.error
    return result or Status.NOT_CONVERGED, math.nan, math.nan


def _limit(runs: Sequence[History], found: Floats, noises: Floats, slow: bool = False) -> Limit | None:
    """The runs are the three grids, and then the coarsest with shorter steps."""
    epsilons = np.array([each.run.case.epsilon for each in runs[:3]])
    steps = _STEP_NOISE * abs(found[3] - found[0]) * epsilons / epsilons[0]
    return extrapolate(epsilons, found[:3], np.hypot(noises[:3], steps), slow)


def event_estimates(runs: Sequence[History], end: float) -> list[Estimate]:
    """The time of each is that in the finest run which has it."""
    estimates, case = [], runs[0].run.case
    ageing = Ageing.of(case)
    for name, events in matched(runs, runs[FINE]).items():
        aged = [_aged(event, ageing) if event and event.earliest < end else None for event in events]
        if not (present := [event for index in (FINE, 1, 3, 0) if (event := aged[index])]):
            continue
        found, widths = np.array([(e.time, e.latest - e.earliest) if e else [math.nan] * 2 for e in aged]).T
        result: Limit | Status | None = Status.TOPOLOGY
        if all(aged) and apart(present[:1], present, case).max() > 1:
            result = Status.ELSEWHERE
        elif all(aged):
            result = _limit(runs, found, np.hypot(widths / math.sqrt(12), _EVENT_NOISE * found), slow=True)
            # A time that tends to zero or grows without bound is the work of ε.
            if result and (result.value <= 0 or result.error > result.value + 2 * widths.max()):
                result = None
        age = result if isinstance(result, Limit) else None
        times = tuple(float(ageing.time(float(event.time))) if event else math.nan for event in aged)
        time = min(ageing.time(float(present[0].time)), end)
        outcome = _outcome(_in_time(age, case, end) if age else result)
        estimates.append(Estimate(time, name, times, *outcome, present[0].place, age, tuple(events)))
    return sorted(estimates, key=lambda estimate: estimate.time)


def _aged(event: Event, ageing: Ageing) -> Event:
    return replace(event, earliest=ageing.age(event.earliest), latest=ageing.age(event.latest))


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
    known = quantities(case) | {_ENERGY.name: _ENERGY}
    measured = dict.fromkeys(known[name] for each in runs for name in each.columns)
    before = Status.CONVERGED
    for time, rows in _shared_times(runs, case):
        status, places = _status_at(time, runs, rows, events), list(zip(runs, rows, strict=True))
        for quantity in measured:
            kind, found = quantity.measurement, np.array([_value(*at, quantity, time) for at in places])
            result: Limit | Status | None
            if np.isnan(found).all():
                continue
            if (
                status is not Status.CONVERGED
                and _is_an_average(places, quantity)
                and np.isfinite(found).all()
            ):
                noises = np.array([_network_noise(*at, quantity, time) for at in places])
                result = _within_range(kind.dimension, _limit(runs, found, noises))
            elif status is not Status.CONVERGED and not kind.conserved:
                result = status
            elif before is not Status.CONVERGED and kind.per_interval:
                result = before
            elif np.isnan(found).any():
                result = Status.NOT_MEASURED
            elif kind.dimension.counts(case):
                result = Status.TOPOLOGY if np.ptp(found) > 1e-6 else Limit(round(found[0]), 0.0)
            elif kind.dimension is DENSITY or kind is porous.genus_per_volume:
                differ = np.ptp(found) > 1e-6 * np.abs(found).max()
                result = Status.TOPOLOGY if differ else Limit(found[0], 0.0)
            else:
                noises = np.array([_noise(*at, quantity, time) for at in places]) * found.any()
                result = _within_range(kind.dimension, _limit(runs, found, noises))
            yield Estimate(time, quantity.name, tuple(found.tolist()), *_outcome(result), measured=quantity)
        for phase in runs[FINE].voids:
            yield from _void_estimates(places, phase, time, status)
        before = status


def _column(history: History, row: int, measurement: Measurement, beside: Quantity) -> float:
    """Another measurement of the same phase."""
    return float(history.columns[Quantity(measurement, beside.subject).name][row])


def _is_an_average(places: Sequence[tuple[History, int]], quantity: Quantity) -> bool:
    """Whether it is one over many ligaments, in every run."""
    if quantity.measurement not in porous.OF_NETWORKS or places[0][0].run.case.grid.dimension == 2:
        return False
    return all(_column(*at, porous.genus, quantity) >= _MANY_HANDLES for at in places)


def _network_noise(history: History, row: int, quantity: Quantity, time: float) -> float:
    """Each grid breaks the ligaments in its own order, so one handle more or less is chance."""
    kind, value = quantity.measurement, abs(history.columns[quantity.name][row])
    share = 1 / _column(history, row, porous.genus, quantity)
    if kind in (porous.genus, porous.genus_per_volume, porous.gaussian_curvature):
        return float(share * value)
    # Lengths follow the cube root of the genus.
    scale = (
        1 / _column(history, row, porous.ligament_size, quantity) if kind is porous.mean_curvature else value
    )
    return math.hypot(share * scale / 3, _noise(history, row, quantity, time))


def _void_estimates(
    places: Sequence[tuple[History, int]], phase: str, time: float, status: Status
) -> Iterator[Estimate]:
    """They are numbered as in the fine run. If the runs have other numbers of voids, that count says so."""
    runs, lists = [each for each, _ in places], [each.voids[phase][row] for each, row in places]
    if not lists[FINE] or len(set(map(len, lists))) > 1:
        return
    same = zip(*(matched_voids(each, lists[FINE], runs[0].run.case) for each in lists), strict=True)
    for number, voids in enumerate(list(same)[:_MOST_VOIDS], 1):
        for key, dimension in _OF_A_VOID.items():
            quantity = Quantity(Measurement(f"void_{number}_{key}", dimension, "anew"), (phase,))
            found = np.array([getattr(void, key, math.nan) for void in voids])
            result: Limit | Status | None
            if np.isnan(found).all():
                continue
            if status is not Status.CONVERGED:
                result = status
            elif np.isnan(found).any():
                result = Status.NOT_MEASURED if all(voids) else Status.ELSEWHERE
            else:
                each = zip(places, found, strict=True)
                noises = np.array([_noise_of_size(*at, quantity, time, value) for at, value in each])
                result = _within_range(dimension, _limit(runs, found, noises))
            yield Estimate(time, quantity.name, tuple(found.tolist()), *_outcome(result), measured=quantity)


def _shared_times(runs: Sequence[History], case: Case) -> Iterator[tuple[float, list[int]]]:
    """An extended run also has the snapshots of its earlier ends."""
    last = -math.inf
    for time in sorted({*case.snapshot_times, *(t for each in runs for t in each.run.times[:-1].tolist())}):
        rows = [row for each in runs if (row := each.row(time)) is not None]
        if len(rows) == len(runs) and last * (1 + 1e-9) < time <= case.time.end:
            last = time
            yield time, rows


def _value(history: History, row: int, quantity: Quantity, time: float) -> float:
    if quantity.measurement.per_interval and _has_settled(history, time):
        before = max(other for other in history.run.case.snapshot_times if other < time * (1 - 1e-9))
        if history.run.times[row] <= before:
            return 0.0
    return float(history.columns[quantity.name][row]) if quantity.name in history.columns else math.nan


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
        spans = [_aged(each, ageing) for each in event.events if each]
        first, last = min(span.earliest for span in spans), max(span.latest for span in spans)
        if (limit := event.age) is None:
            if age > first:
                return Status.AFTER_EVENT if event.status is Status.NOT_CONVERGED else Status.TOPOLOGY
        elif min(first, limit.value - limit.error) < age < max(last, limit.value + limit.error) and age > 0:
            status = Status.NEAR_EVENT
    return status


def _noise(history: History, row: int, quantity: Quantity, time: float) -> float:
    case, values, motion = history.run.case, history.columns[quantity.name], history.motion[row]
    kind = quantity.measurement
    if kind.dimension is ANGLE:
        return float(_ANGLE_NOISE + _MOVING_ANGLE * motion)
    if kind is coverage and case.frozen:
        # Its outline scatters as the contact line does.
        line = history.columns[Quantity(contact_line, quantity.subject).name][row]
        moving = motion * (_MOVING_DIFFUSE if substrate_of(case).diffuse_face else _MOVING_SHARP)
        return float((_POSITION_NOISE + moving) * case.epsilon * line / math.prod(case.grid.size[:-1]))
    if kind.dimension is SHARE:
        return _SHARE_NOISE
    if kind.dimension is ENERGY or not kind.dimension.power(case):
        return _ENERGY_NOISE * float(np.abs(values).max())
    if kind not in porous.OF_NETWORKS:
        return _noise_of_size(history, row, quantity, time, values[row])
    # These follow the ligaments' size, also where a curvature's mean is zero.
    size, power = _column(history, row, porous.ligament_size, quantity), kind.dimension.power(case)
    if not size > 0:
        return 0.0
    scale = max(abs(values[row]), size**power * (kind.dimension.lowest < 0))
    own = Quantity(porous.ligament_size, quantity.subject)
    # A diameter changes by twice the shift of its surface.
    return float(abs(power) * scale * 2 * _noise_of_size(history, row, own, time, size) / size)


def _noise_of_size(history: History, row: int, quantity: Quantity, time: float, value: float) -> float:
    """Of a power of a length."""
    case, motion, kind = history.run.case, history.motion[row], quantity.measurement
    power = kind.dimension.power(case)
    corners = motion * bool(case.dewetting or len(case.names) > 2)
    diffuse = substrate_of(case).diffuse_face
    if kind.conserved:
        shift = _VOLUME_NOISE * (1 + corners * diffuse)
    else:
        shift = _POSITION_NOISE * (1 + motion / 2)
        if kind.feels_corners:
            shift += corners * (_MOVING_DIFFUSE if diffuse else _MOVING_SHARP)
        if _has_settled(history, time):
            # Its motion dies away in less time than it has run.
            stop, age, end = map(Ageing.of(case).age, (history.run.times[-1], time, case.time.end))
            shift += _UNSETTLED * case.time.tolerance * min(stop, age - stop) / (end - stop)
    length = max(abs(value) ** (1 / power), case.epsilon)
    return float(abs(power) * shift * case.epsilon * length ** (power - 1))


def _within_range(dimension: Dimension, limit: Limit | None) -> Limit | None:
    if limit is None:
        return None
    value = min(max(limit.value, dimension.lowest), dimension.highest)
    # A trend that leads far beyond what is possible is no trend.
    return Limit(value, limit.error) if abs(value - limit.value) <= limit.error else None
