"""Every measurement of every snapshot of a run, one snapshot at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.measure import film_columns, porous_columns  # noqa: F401 (they register their columns)
from hpcch.measure.columns import Moment, drop_count
from hpcch.measure.events import Census, Event, events_between
from hpcch.measure.files import write_table
from hpcch.measure.grain_sizes import Grain, grains_in
from hpcch.measure.listings import Listing, listings_of
from hpcch.measure.mirrored_events import mirrored_events, with_whole_drops
from hpcch.measure.pieces import Drop, labelled_drops
from hpcch.measure.porous_runs import effects
from hpcch.measure.quantities import COUNT, FUNCTIONS, Measurement, Quantity, quantities
from hpcch.measure.sizes import filling, volume
from hpcch.measure.state import State, moving_phases
from hpcch.measure.tracked import tracked_events
from hpcch.ownership import require_own
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.unfolding import marked
from hpcch.writing import Target

# Wraps the snapshots' indices, to show progress.
Tracker = Callable[[Iterable[int]], Iterable[int]]
#: Above this u, a phase is nearly pure.
PURE = 0.85


def table_names(case: Case, unfolded_at: Sequence[str] = ()) -> list[str]:
    listed = [each.name for each in listings_of(case)] + ["grains"] * bool(case.grains)
    return [marked(f"{name}.csv", unfolded_at) for name in ("measurements", "drops", "events", *listed)]


@dataclass(frozen=True)
class Measurements:
    """What `measure_run` finds.

    Attributes:
        case: The run's case, in whose units all values are.
        columns: For each column of measurements.csv, one value per snapshot.
        drops: For each phase that moves, one list of drops per snapshot.
        events: What happened to the drops, in the order of time.
        tracked_since: From this time on, the run found its events while it stepped. Earlier ones come
            from its snapshots.
        grains: One list of grains per snapshot, if the case has grains.
        lists: For each further table that suits the case, such as "holes", one list per snapshot.
        unfolded_at: The walls of an unfolded run. The names of its tables end in them.
    """

    case: Case
    columns: dict[str, NDArray[np.float64]]
    drops: dict[str, list[list[Drop]]]
    events: list[Event]
    tracked_since: float = math.inf
    grains: list[list[Grain]] = field(default_factory=list)
    lists: dict[str, list[list[Any]]] = field(default_factory=dict)
    unfolded_at: tuple[str, ...] = ()

    def save(self, folder: Target) -> list[Path]:
        """Write measurements.csv, drops.csv, events.csv and any grains.csv, but over no stranger's file."""
        paths = [Path(folder) / name for name in table_names(self.case, self.unfolded_at)]
        require_own(*paths)
        axes = "xyz"[: self.case.grid.dimension]
        tables = (
            _measurement_rows(self),
            _drop_rows(self, axes),
            _event_rows(self, axes),
            *(_listed_rows(self, each, axes) for each in listings_of(self.case)),
            _grain_rows(self, axes),
        )
        return [write_table(path, rows, self.case.units) for path, rows in zip(paths, tables, strict=False)]


def _measurement_rows(measured: Measurements) -> list[Any]:
    whole = {"snapshot", *(each.name for each in series_of(measured) if each.measurement.dimension is COUNT)}
    columns = (
        [int(value) if name in whole and math.isfinite(value) else value for value in values.tolist()]
        for name, values in measured.columns.items()
    )
    return [list(measured.columns), *zip(*columns, strict=True)]


def _drop_rows(measured: Measurements, axes: str) -> Iterator[list[Any]]:
    center = [f"center_{axis}" for axis in axes]
    yield ["snapshot", "time", "phase", "drop", "volume", *center, "height", "spans", "mirrored"]
    for index, time in enumerate(measured.columns["time"].tolist()):
        for name, lists in measured.drops.items():
            for number, drop in enumerate(lists[index], 1):
                walls = ("".join(compress(axes, flags)) for flags in (drop.spans, map(any, drop.mirrored)))
                yield [index, time, name, number, drop.volume, *drop.center, drop.height, *walls]


def _event_rows(measured: Measurements, axes: str) -> Iterator[list[Any]]:
    sited, told = bool(measured.case.grains), any(found := effects(measured))
    header = ["kind", "phase", "earliest", "latest", "drops_before", "drops_after", *axes]
    yield header + ["site"] * sited + ["effect"] * told
    for (*cells, place, site), effect in zip(map(astuple, measured.events), found, strict=True):
        yield [*cells, *(place or [math.nan] * len(axes))] + [site] * sited + [effect] * told


def _listed_rows(measured: Measurements, listing: Listing[Any], axes: str) -> Iterator[list[Any]]:
    yield ["snapshot", "time", *listing.header(axes)]
    times = measured.columns["time"].tolist()
    for index, things in enumerate(measured.lists.get(listing.name, [])):
        yield from ([index, times[index], *listing.cells(thing, axes)] for thing in things)


def _grain_rows(measured: Measurements, axes: str) -> Iterator[list[Any]]:
    center = [f"center_{axis}" for axis in axes]
    yield ["snapshot", "time", "grain", "volume", "size", *center, "boundary_area", "neighbours", "mirrored"]
    for index, (time, grains) in enumerate(
        zip(measured.columns["time"].tolist(), measured.grains, strict=True)
    ):
        for each in grains:
            sides = each.boundary_area, each.neighbours, "".join(compress(axes, map(any, each.mirrored)))
            yield [index, time, each.label, each.volume, each.size, *each.center, *sides]


def series_of(measured: Measurements, *wanted: Measurement) -> dict[Quantity, NDArray[np.float64]]:
    """The columns of these measurements, or else of all."""
    known = quantities(measured.case)
    found = {known[name]: values for name, values in measured.columns.items() if name in known}
    return {each: values for each, values in found.items() if not wanted or each.measurement in wanted}


def measure_run(run: Run, stride: int = 1, *, track: Tracker = iter) -> Measurements:
    """Measure a run, finished or not, at every `stride`-th node. `track` may add a progress bar."""
    drops: dict[str, list[list[Drop]]] = {name: [] for name in moving_phases(run.case)}
    previous: dict[str, Census] = {}
    volumes: dict[str, float] = {}
    start: dict[Any, Any] = {}
    rows: list[dict[str, float]] = []
    events, grains = [], []
    listed: dict[str, list[list[Any]]] = {each.name: [] for each in listings_of(run.case)}
    since, tracked = mirrored_events(run) if run.unfolded_at else tracked_events(run)
    for index in track(range(len(run.times))):
        time, last_time = float(run.times[index]), rows[-1]["time"] if rows else -math.inf
        # Where tracking began between two snapshots, only they know the whole interval.
        if previous and last_time < since < time:
            since = time
        state = State.of(run, index, stride)
        pure = sum(int(np.count_nonzero(u > PURE)) for u in state._fields.values())
        if mixed := is_mixture(pure, math.prod(state._lattice.points)):
            previous.clear()
        moment = Moment(run.case, state, volumes, {}, [], start=start)
        for name in (name for name in state.names if name in run.names and not mixed):
            if name in drops:
                census = Census(time, *labelled_drops(state, name, share := filling(state, name)))
                volumes[name], moment.drops[name] = volume(state, name, share), census.drops
                if name == state._grained:
                    moment.grains = grains_in(state, share)
                del share
                if name in previous:
                    moment.events += events_between(name, previous.pop(name), census)
                if time < since:
                    previous[name] = census
            elif name not in volumes:  # A solid is measured once.
                volumes[name] = volume(state, name, filling(state, name))
        events += moment.events
        moment.events += [event for event in tracked if max(last_time, since) < event.latest <= time]
        for name, lists in drops.items():
            lists.append(moment.drops.get(name, []))
        grains += [moment.grains] * bool(run.case.grains)
        for listing in listings_of(run.case):
            listed[listing.name].append([] if mixed else listing.find(moment))
        rows.append({"snapshot": index, "time": time, **dict(_cells(moment, mixed))})
        # Free this snapshot before the next is read.
        del state, moment
    names = dict.fromkeys(["snapshot", "time", *(name for row in rows for name in row)])
    columns = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
    events += [event for event in tracked if event.latest > since]
    if run.unfolded_at and rows:
        counts = {name: columns[Quantity(drop_count, (name,)).name] for name in drops}
        events = with_whole_drops(events, counts, run)
    return Measurements(run.case, columns, drops, events, since, grains, listed, run.unfolded_at)


def _cells(moment: Moment, mixed: bool) -> Iterator[tuple[str, float]]:
    for name, (measurement, subject) in quantities(moment.case).items():
        value = FUNCTIONS[measurement](moment, *subject) if measurement.in_mixtures or not mixed else None
        if value is not None or not measurement.occasional:
            yield name, math.nan if value is None else value


def is_mixture(pure_nodes: int, nodes: int) -> bool:
    """Phases that have not yet separated have no interfaces; their level sets are noise."""
    return bool(pure_nodes < nodes / 3)
