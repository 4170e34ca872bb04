"""Every measurement of every snapshot of a run, one snapshot at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.measure.angles import contact_line, junction_angles
from hpcch.measure.events import Census, Event, events_between
from hpcch.measure.files import Target, write_table
from hpcch.measure.pieces import Drop, labelled_drops
from hpcch.measure.sizes import areas, filling, integral, volume
from hpcch.measure.state import State
from hpcch.storage.reader import Run

# Wraps the snapshots' indices, to show progress.
Tracker = Callable[[Iterable[int]], Iterable[int]]
_COUNTS = ("snapshot", "drops_", "pinch_offs_", "mergers_")


@dataclass(frozen=True)
class Measurements:
    """`columns` has one value per snapshot for each measurement, and `drops[name]` one list per snapshot."""

    case: Case
    columns: dict[str, NDArray[np.float64]]
    drops: dict[str, list[list[Drop]]]
    events: list[Event]

    def save(self, folder: Target) -> list[Path]:
        """Write measurements.csv, drops.csv and events.csv."""
        given = {f"{key}_unit": unit for key, unit in self.case.units.model_dump().items() if unit}
        axes = "xyz"[: self.case.grid.dimension]
        cells = (
            values.astype(int).tolist() if name.startswith(_COUNTS) else values.tolist()
            for name, values in self.columns.items()
        )
        tables = {
            "measurements.csv": (list(self.columns), list(zip(*cells, strict=True))),
            "drops.csv": (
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
            "events.csv": (
                ["kind", "phase", "earliest", "latest", "drops_before", "drops_after"],
                [(e.kind, e.phase, e.earliest, e.latest, e.drops_before, e.drops_after) for e in self.events],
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
    rows, events = [], []
    for index in track(range(len(run.times))):
        time = float(run.times[index])
        state = State.of(run, index, stride)
        row = {"snapshot": float(index), "time": time}
        for name in state.names:
            share = filling(state, name)
            row[f"volume_{name}"] = volume(state, name, share)
            row[f"integral_{name}"] = (
                integral(state._lattice, state._fields[name]) * state.epsilon**state.dimension
            )
            if name in moving:
                census = Census(time, *labelled_drops(state, name, share))
                news = events_between(name, previous[name], census) if index else []
                previous[name] = census
                drops[name].append(census.drops)
                events += news
                row[f"drops_{name}"] = len(census.drops)
                row[f"height_{name}"] = max((d.height for d in census.drops if d.height > 0), default=np.nan)
                row[f"pinch_offs_{name}"] = sum(event.kind == "pinch-off" for event in news)
                row[f"mergers_{name}"] = sum(event.kind == "merger" for event in news)
            del share
        rows.append(row | _interfaces(state, moving))
        # Free this snapshot before the next is read.
        del state
    names = dict.fromkeys(["snapshot", "time", *(name for row in rows for name in row)])
    columns = {
        name: np.array([row.get(name, 0 if name.startswith("area_") else np.nan) for row in rows], float)
        for name in names
    }
    return Measurements(run.case, columns, drops, events)


def _interfaces(state: State, moving: list[str]) -> dict[str, float]:
    between = areas(state)
    row = {f"area_{first}/{second}": between[first, second] for first, second in combinations(state.names, 2)}
    for name in moving if state.solids else []:
        line = contact_line(state, name)
        row[f"wetted_area_{name}"] = sum(between[name, solid] for solid in state.solids)
        row[f"contact_line_{name}"] = line.length
        for axis, letter in enumerate("xy"[: state.dimension - 1]):
            places = line.points[:, axis] if len(line.points) else np.array([np.nan])
            row[f"edge_min_{letter}_{name}"], row[f"edge_max_{letter}_{name}"] = places.min(), places.max()
    for first, second in combinations(state.mobile if state.solids else [], 2):
        line = contact_line(state, first, second)
        row[f"contact_angle_{first}/{second}"] = line.angle
        row[f"contact_spread_{first}/{second}"] = line.spread
    for triple, angles in junction_angles(state).items():
        for name, angle in angles.items():
            row[junction_column(name, triple)] = angle
    return row


def junction_column(name: str, triple: Iterable[str]) -> str:
    """The phase that the angle lies in comes first."""
    return "junction_angle_" + "/".join([name, *(other for other in triple if other != name)])
