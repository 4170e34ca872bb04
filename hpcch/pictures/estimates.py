"""A study's estimates as plots with error bars, and as a table."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcch.case.schema import Case
from hpcch.measure.events import place_text
from hpcch.measure.state import surrounding_phase
from hpcch.pictures import style
from hpcch.study.estimates import Estimate, Status, is_angle, is_count, is_share, length_power
from hpcch.study.study import Study, error_place, rounded

_MOST_PLOTS, _MOST_EVENTS = 16, 6
# The grids, from the coarsest.
_SHADES = ("#BBBBBB", "#888888", "#444444")
_BLUE, _DOUBT = style.COLOURS[0], style.COLOURS[5]


def _is_of_interest(name: str, case: Case) -> bool:
    """The others follow from these, or only fill the box. estimates.csv has them all."""
    idle = {*case.frozen, surrounding_phase(case)}
    if name.startswith(("integral_", "pinch_offs_", "mergers_", "contact_spread_")):
        return False
    if name.startswith("contact_line_") and is_count(name, case):
        return False
    if name.startswith("area_") and not is_share(name):
        phases = set(name.removeprefix("area_").split("/"))
        return not phases <= idle and not phases & set(case.frozen)
    kinds = ["volume", "drops", "height", "wetted_area", "contact_line"]
    kinds += [f"edge_{end}_{axis}" for end in ("min", "max") for axis in "xy"]
    return not any(name == f"{kind}_{phase}" for kind in kinds for phase in idle)


def _unit(name: str, case: Case) -> str:
    if name == "energy":
        unit = style.length_unit(case, case.grid.dimension - 1)
        return unit and f"tension × {unit}"
    return "degrees" if is_angle(name) else style.length_unit(case, length_power(name, case) or 0)


def _stated(estimate: Estimate) -> str:
    if estimate.status is not Status.CONVERGED:
        return f"none: {estimate.status.value}"
    value, error = rounded(estimate)
    if not error:
        return f"{value:g}"
    place, size = error_place(error), math.floor(math.log10(max(abs(value), error)))
    if -4 <= size < 6:
        return f"{value:.{max(0, -place)}f} ± {error:.{max(0, -place)}f}"
    return f"({value / 10.0**size:.{size - place}f} ± {error / 10.0**size:.{size - place}f})e{size}"


def _where(estimate: Estimate) -> str:
    return f" at {place_text(estimate.place)}" if estimate.place else ""


def summary_rows(study: Study) -> list[list[str]]:
    """A header, the last time's measurements, and the events."""
    case = study.case
    units = [
        (each, _unit(each.quantity, case)) for each in study.last if _is_of_interest(each.quantity, case)
    ]
    units += [(each, style.time_unit(case)) for each in study.events[: 2 * _MOST_EVENTS]]
    header = [f"At {style.time_label(case, study.last[0].time)}", "Estimate", "Coarse", "Middle", "Fine"]
    return [header] + [
        [
            style.labelled(each.quantity, unit) + _where(each),
            _stated(each),
            *(f"{value:.5g}" if math.isfinite(value) else "-" for value in each.found[:3]),
        ]
        for each, unit in units
    ]


def draw_estimates(study: Study) -> Iterator[tuple[str, Figure]]:
    """Each quantity against time, and each event's time against ε."""
    series: dict[str, list[Estimate]] = {}
    for estimate in study.estimates:
        if _is_of_interest(estimate.quantity, study.case):
            series.setdefault(estimate.quantity, []).append(estimate)
    for event in study.events[:_MOST_EVENTS]:
        figure = style.new_figure(4.8, 3.4)
        _event(figure.add_subplot(), study, event)
        yield event.quantity, _finished(figure)
    for name, estimates in list(series.items())[:_MOST_PLOTS]:
        found = np.array([each.found for each in estimates])
        if np.nanmin(found) == np.nanmax(found):
            continue
        figure = style.new_figure(4.8, 4.4)
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _series(above, below, study, estimates)
        yield name, _finished(figure)


def _finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.grid(color="#E6E6E6", linewidth=0.6)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def _series(axes: Axes, below: Axes, study: Study, estimates: Sequence[Estimate]) -> None:
    """An error is often thinner than a line, so the lower plot shows the same less the estimate."""
    case, name = study.case, estimates[0].quantity
    times, values, errors = np.array([(each.time, each.value, each.error) for each in estimates]).T
    found = np.array([each.found for each in estimates]).T
    for history, own, shade in zip(study.runs, found, _SHADES, strict=False):
        label = f"ε = {history.run.case.epsilon:.3g} {style.length_unit(case)}".strip()
        axes.plot(times, own, ".-", color=shade, linewidth=1, markersize=3, label=label)
        below.plot(times, own - values, ".-", color=shade, linewidth=1, markersize=3)
    size = 4 if len(times) <= 60 else 1.5
    axes.errorbar(
        times, values, errors, fmt="o", color=_BLUE, markersize=size, capsize=size, label="estimate"
    )
    below.errorbar(times, 0 * values, errors, fmt="o", color=_BLUE, markersize=size, capsize=size)
    if (missing := np.isnan(values)).any():
        for each in (axes, below):
            marks: dict[str, Any] = {
                "color": _DOUBT,
                "transform": each.get_xaxis_transform(),
                "clip_on": False,
            }
            each.plot(times[missing], np.zeros(missing.sum()), "x", label="no estimate", **marks)
    axes.set_ylabel(style.labelled(name, _unit(name, case)), fontsize=9)
    axes.ticklabel_format(axis="y", useOffset=False)
    below.set_ylabel("Less the estimate", fontsize=9)
    below.set_xlabel(style.labelled("Time", style.time_unit(case)))
    if case.output.spacing == "log" and (times > 0).sum() > 1:
        below.set_xscale("symlog", linthresh=times[times > 0][0], linscale=0.5)
    else:
        below.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)


def _event(axes: Axes, study: Study, event: Estimate) -> None:
    label = "runs"
    for history in study.runs[:3]:
        epsilon = history.run.case.epsilon
        if span := history.events.get(event.quantity):
            half = span.latest - span.middle
            axes.errorbar(epsilon, span.middle, half, fmt="o", color=_SHADES[2], capsize=4, label=label)
            label = "_"
        else:
            place: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "rotation": 90,
                "ha": "center",
                "va": "top",
            }
            axes.text(epsilon, 0.97, "not by the end", color=_DOUBT, **place)
    if event.status is Status.CONVERGED:
        axes.errorbar(0, event.value, event.error, fmt="o", color=_BLUE, capsize=4, label="estimate")
    else:
        axes.plot([], [], "x", color=_DOUBT, label=f"no estimate: {event.status.value}")
        axes.set_ylim(0, study.case.time.end)
    widest = study.runs[0].run.case.epsilon
    axes.set(xlim=(-0.08 * widest, 1.08 * widest), xlabel=style.labelled("ε", style.length_unit(study.case)))
    axes.set_ylabel(style.labelled(f"Time of {event.quantity}", style.time_unit(study.case)), fontsize=9)
    axes.set_title(_where(event).strip().capitalize(), fontsize=9, loc="right")
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
