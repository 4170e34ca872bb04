"""A study's estimates as plots with error bars, and as a table."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcch.case.schema import Case
from hpcch.measure.events import SITES, place_text
from hpcch.measure.quantities import LINE
from hpcch.pictures import films, style
from hpcch.study.estimates import Estimate, Status
from hpcch.study.study import Study, error_place, rounded

_MOST_PLOTS, _MOST_EVENTS = 16, 6
# The grids, from the coarsest.
_SHADES = ("#BBBBBB", "#888888", "#444444")
_BLUE, _DOUBT = style.COLOURS[0], style.COLOURS[5]


def _is_of_interest(estimate: Estimate, case: Case) -> bool:
    """The others follow from these, or only fill the box. estimates.csv has them all."""
    quantity = estimate.measured
    assert quantity is not None
    corners = quantity.measurement.dimension is LINE and LINE.counts(case)
    on_solid = set(quantity.subject) & set(case.frozen)
    return not (quantity.measurement.minor or corners or on_solid or quantity.is_idle(case))


def _of_interest(study: Study) -> list[Estimate]:
    unsuited = films.left_out(study.measured)
    suited = (each for each in study.suited if each.measured and each.measured.measurement not in unsuited)
    return [each for each in suited if _is_of_interest(each, study.case)]


def _label(estimate: Estimate, case: Case) -> str:
    measured = estimate.measured
    unit = style.unit_of(measured.measurement.dimension, case) if measured else style.time_unit(case)
    return style.labelled(estimate.quantity, unit)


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
    """With the site among the grains, if all runs that have the event agree on it."""
    site, *others = {event.site for event in estimate.events if event} or {None}
    among = f", {SITES[site]}" if site and not others else ""
    return f" at {place_text(estimate.place)}{among}" if estimate.place else ""


def summary_rows(study: Study) -> list[list[str]]:
    """A header, the last time's measurements, and the events."""
    case = study.case
    rows = [[f"At {style.time_label(case, study.last[0].time)}", "Estimate", "Coarse", "Middle", "Fine"]]
    last = [each for each in _of_interest(study) if each.time == study.last[0].time]
    for each in last + study.events[: 2 * _MOST_EVENTS]:
        found = (f"{value:.5g}" if math.isfinite(value) else "-" for value in each.found[:3])
        rows.append([_label(each, case) + _where(each), _stated(each), *found])
    return rows


def draw_estimates(study: Study) -> Iterator[tuple[str, Figure]]:
    """Each quantity against time, and each event's time against ε."""
    series: dict[str, list[Estimate]] = {}
    for estimate in _of_interest(study):
        series.setdefault(estimate.quantity, []).append(estimate)
    for event in study.events[:_MOST_EVENTS]:
        figure = style.new_figure(4.8, 3.4)
        _event(figure.add_subplot(), study, event)
        yield event.quantity, style.finished(figure, 3)
    for name, estimates in list(series.items())[:_MOST_PLOTS]:
        found = np.array([each.found for each in estimates])
        if np.nanmin(found) == np.nanmax(found):
            continue
        figure = style.new_figure(4.8, 4.4)
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _series(above, below, study, estimates)
        yield name, style.finished(figure, 3)


def _series(axes: Axes, below: Axes, study: Study, estimates: Sequence[Estimate]) -> None:
    """An error is often thinner than a line, so the lower plot shows the same less the estimate."""
    case = study.case
    times, values, errors = np.array([(each.time, each.value, each.error) for each in estimates]).T
    found = np.array([each.found for each in estimates]).T
    for history, own, shade in zip(study.runs, found, _SHADES, strict=False):
        label = f"ε = {history.run.case.epsilon:.3g} {style.length_unit(case)}".strip()
        axes.plot(times, own, ".-", color=shade, linewidth=1, markersize=3, label=label)
        below.plot(times, own - values, ".-", color=shade, linewidth=1, markersize=3)
    size = 4 if len(times) <= 60 else 1.5
    missing = times[np.isnan(values)]
    for each, centres in ((axes, values), (below, 0 * values)):
        each.errorbar(times, centres, errors, fmt="o", color=_BLUE, ms=size, capsize=size, label="estimate")
        if len(missing):
            at_the_foot = partial(each.plot, transform=each.get_xaxis_transform(), clip_on=False)
            at_the_foot(missing, 0 * missing, "x", color=_DOUBT, label="no estimate")
    axes.set_ylabel(_label(estimates[0], case), fontsize=9)
    axes.ticklabel_format(axis="y", useOffset=False)
    below.set_ylabel("Run − estimate", fontsize=9)
    below.set_xlabel(style.labelled("Time", style.time_unit(case)))
    if case.output.spacing == "log" and (times > 0).sum() > 1:
        style.logarithmic_time(below, times[times > 0][0])
    else:
        below.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)


def _event(axes: Axes, study: Study, event: Estimate) -> None:
    label, bar = "runs", partial(axes.errorbar, fmt="o", capsize=4)
    upright = partial(axes.text, transform=axes.get_xaxis_transform(), rotation=90, ha="center", va="top")
    for history, own in zip(study.runs[:3], event.events, strict=False):
        if own:
            bar(history.run.case.epsilon, own.time, own.latest - own.time, color=_SHADES[2], label=label)
            label = "_"
        else:
            upright(history.run.case.epsilon, 0.97, "not by the end", color=_DOUBT)
    if event.status is Status.CONVERGED:
        bar(0, event.value, event.error, color=_BLUE, label="estimate")
    else:
        axes.plot([], [], "x", color=_DOUBT, label=f"no estimate: {event.status.value}")
        axes.set_ylim(0, study.case.time.end)
    widest = study.runs[0].run.case.epsilon
    axes.set(xlim=(-0.08 * widest, 1.08 * widest), xlabel=style.labelled("ε", style.length_unit(study.case)))
    axes.set_ylabel(style.labelled(f"Time of {event.quantity}", style.time_unit(study.case)), fontsize=9)
    axes.set_title(_where(event).strip().capitalize(), fontsize=9, loc="right")
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
