"""sweep.csv: a row for each run, with its values, its first break-up and its last measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.schema import Case
from hpcch.measure.columns import contact_angle
from hpcch.measure.files import write_table
from hpcch.measure.lattice import Floats
from hpcch.measure.pieces import Drop
from hpcch.measure.quantities import COUNT, Quantity, quantities
from hpcch.measure.series import Measurements
from hpcch.measure.state import surrounding_phase
from hpcch.study.sweep_values import values_of

FINISHED, UNFINISHED, FAILED = "finished", "unfinished", "failed"
NOT_STARTED, NOT_MEASURED = "not started", "not measured"
_SUMMARY = (
    *("last_time", "breakup_time", "breakup_earliest", "breakup_latest"),
    *("drops", "drop_spacing", "drop_volume", "contact_angle", "warnings"),
)


@dataclass
class SweptRun:
    """What became of one run. One with no snapshot has neither a summary nor columns."""

    folder: Path
    #: Each key's value, as text.
    settings: dict[str, str]
    error: str = ""
    status: str = NOT_STARTED
    case: Case | None = None
    summary: dict[str, float] = field(default_factory=dict)
    #: Those of measurements.csv.
    columns: Mapping[str, Floats] = field(default_factory=dict)
    #: The names of the measurements that do not suit it.
    unsuited: set[str] = field(default_factory=set)

    @property
    def cells(self) -> dict[str, float | str]:
        """The settings, with numbers as numbers."""
        values = values_of({key: text for key, text in self.settings.items() if text})
        plain = {key: value for key, value in values.items() if type(value) in (int, float, str)}
        return self.settings | plain


def summary_of(measured: Measurements, phase: str, warnings: int) -> dict[str, float]:
    """The phase's first break-up, and its drops in the last snapshot."""
    case, drops = measured.case, measured.drops[phase][-1]
    first = next((each for each in measured.events if each.phase == phase and each.kind == "pinch-off"), None)
    breakup = (first.time, first.earliest, first.latest) if first else (math.nan,) * 3
    spacing = _nearest_neighbour_distance(np.array([_whole_center(drop, case) for drop in drops]), case)
    volumes = [drop.volume * 2 ** sum(map(any, drop.mirrored[:-1])) for drop in drops] or [math.nan]
    angles = measured.columns.get(Quantity(contact_angle, (phase, surrounding_phase(case))).name, [math.nan])
    time, volume = float(measured.columns["time"][-1]), float(np.mean(volumes))
    values = (time, *breakup, len(drops), spacing, volume, float(angles[-1]), warnings)
    return dict(zip(_SUMMARY, values, strict=True))


def _whole_center(drop: Drop, case: Case) -> list[float]:
    """A drop that a mirror wall cuts is centred on that wall."""
    axes = zip(drop.center, drop.mirrored, case.grid.size, case.grid.spacing, strict=True)
    return [upper * size - step / 2 if lower != upper else x for x, (lower, upper), size, step in axes]


def _nearest_neighbour_distance(centers: Floats, case: Case) -> float:
    """The mean over the drops, horizontally and across periodic walls; NaN while a film remains."""
    from scipy.spatial import KDTree

    if len(centers) < 2 or np.isnan(places := centers[:, :-1]).any():
        return math.nan
    size, periodic = np.array(case.grid.size[:-1]), np.array(case.grid.periodic[:-1])
    # Twice, since the remainder of a tiny negative number is the size itself.
    places = np.where(periodic, places % size % size, places)
    return float(np.asarray(KDTree(places, boxsize=size * periodic).query(places, 2)[0])[:, 1].mean())


def write_sweep_table(path: Path, outcomes: Sequence[SweptRun]) -> Path:
    cases = [each.case for each in outcomes if each.case]
    names = dict.fromkeys(["snapshot", "time", *(name for each in outcomes for name in each.columns)])
    known = {name: quantity for case in cases for name, quantity in quantities(case).items()}
    whole = {"snapshot", *(name for name in known if known[name].measurement.dimension is COUNT)}
    rows: list[list[Any]] = [["run", *outcomes[0].settings, *_SUMMARY, "status", *names, "error"]]
    for each in outcomes:
        last = {name: float(each.columns.get(name, [math.nan])[-1]) for name in names}
        cells = [
            int(value) if name in whole and value.is_integer() else value for name, value in last.items()
        ]
        summary = [each.summary.get(name, math.nan) for name in _SUMMARY]
        rows.append([each.folder.name, *each.cells.values(), *summary, each.status, *cells, each.error])
    return write_table(path, rows, cases[0].units if cases else ())
