"""What a whole run shows of a porous body: whether it is one, and what its events did to it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol

import numpy as np

from hpcch.case.schema import Case
from hpcch.measure.cavities import Void
from hpcch.measure.events import Event
from hpcch.measure.lattice import Floats
from hpcch.measure.porous_columns import (
    OF_NETWORKS,
    OF_VOIDS,
    VOIDS,
    area_per_volume,
    bodies,
    genus,
    void_count,
)
from hpcch.measure.quantities import Measurement, Quantity

Effect = Literal["", "ligament breaks", "void closes"]
# A film with holes has handles too, but not this many times the free surface of a flat one.
_POROUS_AREA = 2.0


class Measured(Protocol):
    """The part of `Measurements` that is read here."""

    @property
    def case(self) -> Case: ...
    @property
    def columns(self) -> Mapping[str, Floats]: ...
    @property
    def events(self) -> Sequence[Event]: ...
    @property
    def lists(self) -> Mapping[str, list[list[Any]]]: ...


def column(measured: Measured, measurement: Measurement, phase: str) -> Floats:
    return measured.columns.get(Quantity(measurement, (phase,)).name, np.empty(0))


def voids_at(measured: Measured, index: int, phase: str) -> list[Void]:
    lists = measured.lists.get(VOIDS.name)
    return [void for _, void in lists[index] if void.phase == phase] if lists else []


def networks(measured: Measured) -> list[str]:
    """The phases that are porous bodies at some time."""
    case = measured.case

    def is_porous(name: str) -> bool:
        if any(shape.shape == "porous" for shape in case.shapes[name][1]):
            return True
        if case.grid.dimension == 2:
            return False
        looped = column(measured, genus, name) > 0
        if case.frozen:
            looped &= column(measured, area_per_volume, name) * case.grid.size[-1] > _POROUS_AREA
        return bool(looped.any())

    return list(filter(is_porous, bodies(case)))


def hollow(measured: Measured) -> list[str]:
    """The phases that enclose a void at some time."""
    return [name for name in bodies(measured.case) if (column(measured, void_count, name) > 0).any()]


def unsuited(measured: Measured) -> set[Measurement]:
    """Those that say nothing of this run, so that only the tables have them."""
    return {*(() if networks(measured) else OF_NETWORKS), *(() if hollow(measured) else OF_VOIDS)}


def effects(measured: Measured) -> list[Effect]:
    """For each event. An event's own neighbourhood cannot tell these, but the snapshots around it can."""
    events, times = measured.events, measured.columns["time"]
    found: list[Effect] = [""] * len(events)
    intervals = np.searchsorted(times, [event.latest for event in events])
    for index in np.unique(intervals[intervals > 0]).tolist():
        rows = np.flatnonzero(intervals == index).tolist()
        between = [events[row] for row in rows]
        for name in bodies(measured.case):
            for own in _broken_ligaments(measured, between, name, index):
                found[rows[own]] = "ligament breaks"
            for own in _closed_voids(measured, between, name, index) if index < len(times) else ():
                found[rows[own]] = "void closes"
    return found


def _broken_ligaments(measured: Measured, events: Sequence[Event], name: str, index: int) -> list[int]:
    """The pinch-offs that part no drops, while there is a handle to lose."""
    handles, found = column(measured, genus, name)[index - 1], []
    for row, event in enumerate(events if measured.case.grid.dimension == 3 else ()):
        if event.phase == name and event.drops_before == event.drops_after:
            if event.kind in ("hole", "merger"):
                handles += 1
            # A mixture's handles are not counted, and it has many.
            elif event.kind == "pinch-off" and not handles <= 0:
                handles -= 1
                found.append(row)
    return found


def _closed_voids(measured: Measured, events: Sequence[Event], name: str, index: int) -> list[int]:
    """As many closures as there are new voids: those nearest to where another phase parted, or to a void."""
    case = measured.case
    others = [(e.drops_after - e.drops_before, e.place) for e in events if e.phase != name]
    new = np.diff(column(measured, void_count, name)[index - 1 : index + 1])[0]
    if not (new := new - sum(min(change, 0) for change, _ in others)) > 0:
        return []
    places = [place for change, place in others if change > 0 and place]
    if case.dewetting:
        # Its vapor has no events.
        places = [void.center for void in voids_at(measured, index, name)]
    kind = "hole closure" if case.grid.dimension == 3 else "merger"
    rows = [row for row, e in enumerate(events) if (e.phase, e.kind) == (name, kind) and e.place]
    # A merger that joins two drops closes no loop, so it comes last.
    joins = [events[row].drops_before > events[row].drops_after for row in rows]
    if not (rows and places):
        return []
    ways = np.nan_to_num(np.abs(np.array([events[row].place for row in rows])[:, None] - places))
    ways = np.where(case.grid.periodic, np.minimum(ways, case.grid.size - ways), ways)
    return [rows[own] for own in np.lexsort((np.linalg.norm(ways, axis=2).min(axis=1), joins))[: int(new)]]
