"""The power of time with which an edge retracts."""

import math
from dataclasses import dataclass

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.measure.film_columns import retraction, valley
from hpcch.measure.lattice import Floats
from hpcch.measure.quantities import Quantity
from hpcch.measure.series import Measurements, series_of

# In ε. A contact line is off by up to ε, which would tilt the slope of a shorter retraction.
_SHORTEST = 10.0
# The slope drifts, so the fit is to the last decade. It needs so many snapshots, over such a ratio of times.
_DECADE, _FEWEST, _NARROWEST = 10.0, 3, 2.0
# Of the film's thickness. A valley that rises by more is being filled from the film's other end.
_REFILLED = 0.02


@dataclass(frozen=True)
class PowerLaw:
    """retraction = prefactor × age^exponent, where age is the time unless there is an anneal.

    Attributes:
        exponent: 2/5 for a long film at late times.
        prefactor: In the case's units.
        rows: The indices of the snapshots to which it was fitted.
    """

    exponent: float
    prefactor: float
    rows: list[int]


def ages_of(measured: Measurements) -> Floats:
    return np.array([Ageing.of(measured.case).age(time) for time in measured.columns["time"].tolist()])


def edge_phases(measured: Measurements) -> list[str]:
    return [quantity.subject[0] for quantity in series_of(measured, retraction)]


def power_law(measured: Measurements, phase: str | None = None) -> PowerLaw | None:
    """That of the edge of a phase (by default the first with one); None with no edge or too few snapshots.

    It is fitted while the film is whole, and long enough to have a valley that deepens.
    """
    phase = next((name for name in edge_phases(measured) if phase in (None, name)), None)
    if phase is None:
        return None
    times, ages = measured.columns["time"], ages_of(measured)
    moved, valleys = (measured.columns[Quantity(each, (phase,)).name] for each in (retraction, valley))
    breaks = [e.earliest for e in measured.events if e.phase == phase and e.kind in ("pinch-off", "hole")]
    deepens = valleys <= np.fmin.accumulate(valleys) + _REFILLED * valleys[0]
    sound = np.logical_and.accumulate(deepens & (times <= min(breaks, default=math.inf)))
    rows = np.flatnonzero(sound & (ages > 0) & (moved >= _SHORTEST * measured.case.epsilon))
    if len(rows) < _FEWEST or ages[rows[-1]] < _NARROWEST * ages[rows[0]] * (1 - 1e-9):
        return None
    # From the last snapshot that makes the range a whole decade.
    first = np.searchsorted(ages[rows], ages[rows[-1]] / _DECADE * (1 + 1e-9)) - 1
    rows = rows[np.clip(first, 0, len(rows) - _FEWEST) :]
    exponent, offset = np.polyfit(np.log(ages[rows]), np.log(moved[rows]), 1)
    return PowerLaw(float(exponent), math.exp(offset), rows.tolist())


def exponent_text(measured: Measurements) -> str:
    """A line for each film with a straight edge. It is empty if there is none."""
    return "\n".join(exponent_line(measured, phase) for phase in edge_phases(measured))


def exponent_line(measured: Measurements, phase: str) -> str:
    case = measured.case
    if (law := power_law(measured, phase)) is None:
        return (
            f"The edge of {phase} has no fitted exponent. That needs {_FEWEST} snapshots, over a factor of "
            f"{_NARROWEST:g} in time, after the edge has retracted by {_SHORTEST:g}ε and before the film "
            "breaks or its valley fills. Run for longer, save more snapshots, or make the film longer."
        )
    first, last = measured.columns["time"][[law.rows[0], law.rows[-1]]]
    unit = f" {case.units.time}" if case.units.time else ""
    clock = "the film's age" if case.anneal else "time"
    return (
        f"The edge of {phase} retracts with the exponent {law.exponent:.3f} of {clock}, fitted to "
        f"{len(law.rows)} snapshots from t = {first:.6g} to {last:.6g}{unit}."
    )
