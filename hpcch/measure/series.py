"""Every measurement of every snapshot of a run, one snapshot at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.measure.angles import contact_line, edge_positions, junction_angles
from hpcch.measure.events import Census, Event, events_between
from hpcch.measure.families import area_shares
from hpcch.measure.files import write_table
from hpcch.measure.pieces import Drop, labelled_drops
from hpcch.measure.sizes import areas, filling, volume, wetted_area
from hpcch.measure.state import State
from hpcch.measure.tracked import tracked_events
from hpcch.ownership import require_own
from hpcch.readers.runs.run import Run
from hpcch.writing import Target

# Wraps the snapshots' indices, to show progress.
Tracker = Callable[[Iterable[int]], Iterable[int]]
_COUNTS = ("snapshot", "drops_", "pinch_offs_", "mergers_")
#: Above this u, a phase is nearly pure.
PURE = 0.85
TABLES = MEASUREMENTS, DROPS, EVENTS = "measurements.csv", "drops.csv", "events.csv"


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
    """

    case: Case
    columns: dict[str, NDArray[np.float64]]
    drops: dict[str, list[list[Drop]]]
    events: list[Event]
    tracked_since: float = math.inf

    def save(self, folder: Target) -> list[Path]:
        """Write measurements.csv, drops.csv and events.csv, unless another's file has one of those names."""
        require_own(*(Path(folder) / name for name in TABLES))
        given = {f"{key}_unit": unit for key, unit in self.case.units.model_dump().items() if unit}
        axes = "xyz"[: self.case.grid.dimension]
        cells = (
            [int(v) if name.startswith(_COUNTS) and np.isfinite(v) else v for v in values.tolist()]
            for name, values in self.columns.items()
        )
        tables = {
            MEASUREMENTS: (list(self.columns), list(zip(*cells, strict=True))),
            DROPS: (
                [
                    "snapshot",
                    "time",
                    "phase",
                    "drop",
                    "volume",
                    *(f"center_{a}" for a in axes),
                    "height",
                    "spans",
                    "mirrored",
                ],
                [
                    (
                        *(index, time, name, number, drop.volume, *drop.center, drop.height),
                        "".join(axis for axis, spans in zip(axes, drop.spans, strict=True) if spans),
                        "".join(axis for axis, walls in zip(axes, drop.mirrored, strict=True) if any(walls)),
                    )
                    for index, time in enumerate(self.columns["time"].tolist())
                    for name, lists in self.drops.items()
                    for number, drop in enumerate(lists[index], 1)
                ],
            ),
            EVENTS: (
                ["kind", "phase", "earliest", "latest", "drops_before", "drops_after", *axes],
                [
                    (e.kind, e.phase, e.earliest, e.latest, e.drops_before, e.drops_after)
                    + (e.place or (math.nan,) * len(axes))
                    for e in self.events
                ],
            ),
        }
        return [
            write_table(Path(folder) / name, [*header, *given], [(*row, *given.values()) for row in rows])
            for name, (header, rows) in tables.items()
        ]


def measure_run(run: Run, stride: int = 1, *, track: Tracker = iter) -> Measurements:
    """Measure a run, finished or not, at every `stride`-th node. `track` may add a progress bar."""
    moving = [name for name in run.names if name not in run.case.frozen]
    drops: dict[str, list[list[Drop]]] = {name: [] for name in moving}
    previous: dict[str, Census] = {}
    rows: list[dict[str, float]] = []
    events = []
    since, tracked = tracked_events(run)
    for index in track(range(len(run.times))):
        time = float(run.times[index])
        state = State.of(run, index, stride)
        row = {"snapshot": float(index), "time": time}
        for name in state.names:
            row[f"integral_{name}"] = state._integral(name)
        pure = sum(int(np.count_nonzero(field > PURE)) for field in state._fields.values())
        if mixed := is_mixture(pure, math.prod(state._lattice.points)):
            # Measuring an empty box instead gives the names of the columns, at no cost.
            blank = {name: np.full([2] * state.dimension, name == state.mobile[-1]) for name in state.names}
            state = State(blank, 1, 1, solids=state.solids, substrate="diffuse")
        sizes = {}
        last_time = rows[-1]["time"] if rows else -math.inf
        # Where tracking began between two snapshots, only they know the whole interval.
        if previous and last_time < since < time:
            since = time
        for name in state.names:
            if name in state.solids and not mixed and rows and np.isfinite(rows[-1][f"volume_{name}"]):
                sizes[f"volume_{name}"] = rows[-1][f"volume_{name}"]
                continue
            if name not in run.names:
                # The vapor of a dewetting run comes last, and has the rest of the box.
                taken = sum(sizes[f"volume_{other}"] for other in run.names)
                sizes[f"volume_{name}"] = math.prod(run.case.grid.size) - taken
                continue
            share = filling(state, name)
            sizes[f"volume_{name}"] = volume(state, name, share)
            if name in moving:
                census = Census(time, *labelled_drops(state, name, share))
                old = previous.pop(name, None)
                news = events_between(name, old, census) if old and not mixed else []
                if not mixed and time < since:
                    previous[name] = census
                drops[name].append([] if mixed else census.drops)
                events += news
                news += [e for e in tracked if e.phase == name and max(last_time, since) < e.latest <= time]
                sizes |= _counts(name, census.drops, news)
            del share
        sizes |= _interfaces(state, moving)
        if run.case.crystal:
            sizes |= {
                share_column(name): share for name, share in area_shares(state, run.case.crystal).items()
            }
        rows.append(row | (dict.fromkeys(sizes, np.nan) if mixed else sizes))
        # Free this snapshot before the next is read.
        del state
    names = dict.fromkeys(["snapshot", "time", *(name for row in rows for name in row)])
    columns = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
    events += [event for event in tracked if event.latest > since]
    return Measurements(run.case, columns, drops, events, since)


def is_mixture(pure_nodes: int, nodes: int) -> bool:
    """Phases that have not yet separated have no interfaces; their level sets are noise."""
    return bool(pure_nodes < nodes / 3)


def _counts(name: str, drops: list[Drop], events: list[Event]) -> dict[str, float]:
    return {
        f"drops_{name}": len(drops),
        f"height_{name}": max((drop.height for drop in drops if drop.height > 0), default=np.nan),
        f"pinch_offs_{name}": sum(event.kind == "pinch-off" for event in events),
        f"mergers_{name}": sum(event.kind == "merger" for event in events),
    }


def _interfaces(state: State, moving: list[str]) -> dict[str, float]:
    between = areas(state)
    row = {f"area_{first}/{second}": between[first, second] for first, second in combinations(state.names, 2)}
    for name in moving if state.solids else []:
        row[f"wetted_area_{name}"] = wetted_area(state, name)
        row[f"contact_line_{name}"] = contact_line(state, name).length
        for axis, letter in enumerate("xy"[: state.dimension - 1]):
            row[f"edge_min_{letter}_{name}"], row[f"edge_max_{letter}_{name}"] = edge_positions(
                state, name, axis
            )
    for first, second in combinations(state.mobile if state.solids else [], 2):
        line = contact_line(state, first, second)
        row[f"contact_angle_{first}/{second}"] = line.angle
        row[f"contact_spread_{first}/{second}"] = line.spread
    for triple, angles in junction_angles(state).items():
        for name, angle in angles.items():
            row[junction_column(name, triple)] = angle
    return row


def share_column(family: str) -> str:
    return f"area_share_{family}"


def junction_column(name: str, triple: Iterable[str]) -> str:
    """The phase that the angle lies in comes first."""
    return "junction_angle_" + "/".join([name, *(other for other in triple if other != name)])
