"""The measurements of measurements.csv, in the order of its columns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations, product
from typing import Any

from hpcch.case.schema import Case
from hpcch.measure import angles, families, sizes
from hpcch.measure.events import Event
from hpcch.measure.grain_sizes import Grain
from hpcch.measure.pieces import Drop
from hpcch.measure.quantities import ANGLE, AREA, COUNT, LENGTH, LINE, POSITION, SHARE, VOLUME, measurement
from hpcch.measure.state import State, moving_phases, phases_of


@dataclass
class Moment:
    """A snapshot, with the results that several columns share.

    `events` are those since the one before. All snapshots of a run have one `start`, in which a column keeps
    what it found in the first.
    """

    case: Case
    state: State
    volumes: dict[str, float]
    drops: dict[str, list[Drop]]
    events: list[Event]
    grains: list[Grain] = field(default_factory=list)
    start: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def areas(self) -> dict[tuple[str, str], float]:
        return sizes.areas(self.state)

    @cached_property
    def junctions(self) -> dict[frozenset[str], dict[str, float]]:
        return {frozenset(triple): found for triple, found in angles.junction_angles(self.state).items()}

    @cached_property
    def shares(self) -> dict[str, float]:
        return families.area_shares(self.state, self.case.crystal) if self.case.crystal else {}


def _phases(case: Case, count: int = 1) -> Iterable[tuple[str, ...]]:
    return combinations(phases_of(case), count)


def _on_a_solid(case: Case, axis: int = 0) -> Iterable[tuple[str, ...]]:
    return combinations(moving_phases(case) if case.frozen and axis < case.grid.dimension - 1 else (), 1)


def _pairs_on_a_solid(case: Case) -> Iterable[tuple[str, ...]]:
    return [pair for pair in _phases(case, 2) if case.frozen and set(pair).isdisjoint(case.frozen)]


def _wedges(case: Case) -> Iterable[tuple[str, ...]]:
    """The phase that the angle lies in comes first."""
    for first, second, third in filter(set(case.frozen).isdisjoint, _phases(case, 3)):
        yield from ((first, second, third), (second, first, third), (third, first, second))


def _families(case: Case) -> Iterable[tuple[str, ...]]:
    return combinations(case.crystal.families if case.crystal else (), 1)


def _grained(case: Case) -> Iterable[tuple[str, ...]]:
    return combinations(case.names[:1] if case.grains else (), 1)


@measurement("integral", VOLUME, "doubles", of=_phases, conserved=True, in_mixtures=True, minor=True)
def integral(moment: Moment, phase: str) -> float:
    return moment.state._integral(phase)


@measurement("volume", VOLUME, "doubles", of=_phases, conserved=True)
def volume(moment: Moment, phase: str) -> float:
    # The vapor of a dewetting run has the rest of the box.
    rest = math.prod(moment.case.grid.size) - sum(moment.volumes[name] for name in moment.case.names)
    return moment.volumes.get(phase, rest)


@measurement("drops", COUNT, "anew", beside=volume, title="Number of drops")
def drop_count(moment: Moment, phase: str) -> float:
    return len(moment.drops[phase])


@measurement("height", LENGTH, "anew", beside=volume, feels_corners=False)
def height(moment: Moment, phase: str) -> float:
    return max((drop.height for drop in moment.drops[phase] if drop.height > 0), default=math.nan)


def _events(kind: str, moment: Moment, phase: str) -> float:
    return sum(event.kind == kind and event.phase == phase for event in moment.events)


for name, kind in (("pinch_offs", "pinch-off"), ("mergers", "merger")):
    measurement(name, COUNT, "anew", beside=volume, per_interval=True, minor=True)(partial(_events, kind))


@measurement("area", AREA, "doubles", of=partial(_phases, count=2), title="Interface area")
def area(moment: Moment, first: str, second: str) -> float:
    return moment.areas[first, second]


@measurement("wetted_area", AREA, "doubles", of=_on_a_solid)
def wetted_area(moment: Moment, phase: str) -> float:
    return sizes.wetted_area(moment.state, phase)


@measurement("contact_line", LINE, "doubles", of=_on_a_solid, beside=wetted_area)
def contact_line(moment: Moment, phase: str) -> float:
    return angles.contact_line(moment.state, phase).length


def _edge(axis: int, end: int, moment: Moment, phase: str) -> float:
    return angles.edge_positions(moment.state, phase, axis)[end]


for axis, end in product(range(2), range(2)):
    name, of = f"edge_{('min', 'max')[end]}_{'xy'[axis]}", partial(_on_a_solid, axis=axis)
    measurement(name, POSITION, "anew", of=of, beside=wetted_area, axis=axis)(partial(_edge, axis, end))


@measurement("contact_angle", ANGLE, "stays", of=_pairs_on_a_solid)
def contact_angle(moment: Moment, inside: str, other: str) -> float:
    return angles.contact_angle(moment.state, inside, other)


@measurement("contact_spread", ANGLE, "stays", of=_pairs_on_a_solid, beside=contact_angle, minor=True)
def contact_spread(moment: Moment, inside: str, other: str) -> float:
    return angles.contact_line(moment.state, inside, other).spread


@measurement("junction_angle", ANGLE, "stays", of=_wedges, occasional=True)
def junction_angle(moment: Moment, inside: str, *others: str) -> float | None:
    return moment.junctions.get(frozenset((inside, *others)), {}).get(inside)


@measurement("area_share", SHARE, "stays", of=_families, title="Share of the free surface")
def area_share(moment: Moment, family: str) -> float:
    return moment.shares[family]


@measurement("grains", COUNT, "anew", of=_grained, title="Number of grains")
def grain_count(moment: Moment, _phase: str) -> float:
    return len(moment.grains)


@measurement("grain_size", LENGTH, "anew", of=_grained, title="Mean grain size")
def grain_size(moment: Moment, _phase: str) -> float:
    return sum(grain.size for grain in moment.grains) / (len(moment.grains) or math.nan)


@measurement("boundary_area", AREA, "doubles", of=_grained, title="Grain boundary area")
def boundary_area(moment: Moment, _phase: str) -> float:
    return sum(grain.boundary_area for grain in moment.grains) / 2
