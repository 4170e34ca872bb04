"""Plots of a run against time, the histogram of its grains, and the map of a film's height."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcch.case.schema import Case
from hpcch.checks.results import angle_columns, requested_angles
from hpcch.measure import Measurements, State, thickness_map
from hpcch.measure.columns import area, area_share, contact_angle, contact_spread
from hpcch.measure.lattice import Floats
from hpcch.measure.quantities import COUNT, ENERGY, FUNCTIONS, LENGTH, SHARE, Measurement, Quantity
from hpcch.measure.series import series_of
from hpcch.measure.state import axis_strides, drop_phases
from hpcch.pictures import films, porous, style
from hpcch.pictures.histogram import draw_histogram
from hpcch.readers.runs.run import Run

_MARKERS = "osD^v<>P"
_MOST_CURVES = 12
_MOST_ROWS = 4000
_FILE_NAMES = {area: "areas", area_share: "area_shares"}


def draw_plots(run: Run, measured: Measurements) -> Iterator[tuple[str, Figure]]:
    """Each plot that the run has data for, with a name fit for a file."""
    plots: dict[str, Callable[..., None]] = {"energy": _energy, "volume": _volume, "step_size": _step_size}
    unsuited = films.left_out(measured) | porous.left_out(measured)
    shown = [each for each in FUNCTIONS if each.title and each not in unsuited]
    plots |= {_FILE_NAMES.get(each, each.name): partial(_curves, each) for each in shown}
    plots["angles"] = _angles
    for name, plot in plots.items():
        figure = style.new_figure(4.8, 3.4)
        axes = figure.add_subplot()
        plot(axes, run, measured)
        if not axes.lines:
            continue
        axes.set_xlabel(style.labelled("Time", style.time_unit(run.case)))
        if run.case.output.spacing == "log" and len(run.times) > 2:
            style.logarithmic_time(axes, run.times[1])
        else:
            axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
        # The names of families are short, and may be many.
        yield name, style.finished(figure, 4 if name == _FILE_NAMES[area_share] else 2)


def _diagnostic(run: Run, column: str) -> tuple[Floats, Floats]:
    """A column of the diagnostics against time, thinned so that a long run gives a small file."""
    columns = run.diagnostics
    rows = np.unique(np.linspace(0, len(columns["time"]) - 1, _MOST_ROWS).round().astype(int))
    return columns["time"][rows], columns[column][rows]


def _energy(axes: Axes, run: Run, _: Measurements) -> None:
    if "energy" in run.diagnostics:
        axes.plot(*_diagnostic(run, "energy"), color=style.COLOURS[0])
        axes.set_ylabel(style.labelled("Energy", style.unit_of(ENERGY, run.case)))


def _volume(axes: Axes, run: Run, _: Measurements) -> None:
    for name in drop_phases(run.case) if "energy" in run.diagnostics else ():
        colour, suffix = style.phase_colours(run.case)[name], "" if run.case.dewetting else f"_{name}"
        times, volumes = _diagnostic(run, f"volume{suffix}")
        if volumes[0] > 0:
            axes.plot(times, 100 * (volumes / volumes[0] - 1), color=colour, label=name)
        times, corrections = _diagnostic(run, f"volume_correction{suffix}")
        axes.plot(times, 100 * corrections, "--", color=colour, label=f"{name}: correction")
    # Keep rounding errors from filling the plot.
    low, high = axes.get_ylim()
    axes.set(ylabel="Change of volume (%)", ylim=(min(low, -0.01), max(high, 0.01)))


def _step_size(axes: Axes, run: Run, _: Measurements) -> None:
    if "step_size" in run.diagnostics:
        times, sizes = _diagnostic(run, "step_size")
        if (sizes > 0).any():
            axes.semilogy(times[sizes > 0], sizes[sizes > 0], color=style.COLOURS[0])
            axes.set_ylabel(style.labelled("Step size", style.time_unit(run.case)))


def _plot_column(axes: Axes, measured: Measurements, values: Floats, colour: str, label: str) -> None:
    """Markers as well as colours tell the curves apart, also in grey."""
    times = measured.columns["time"]
    marker = _MARKERS[len(axes.get_legend_handles_labels()[1]) % len(_MARKERS)]
    size = 4 if len(times) <= 60 else 1.5
    axes.plot(times, values, marker=marker, markersize=size, color=colour, label=label)


def _curves(measurement: Measurement, axes: Axes, run: Run, measured: Measurements) -> None:
    """A phase or a family keeps its colour. Phases that never meet have no curve."""
    case, dimension, spare = run.case, measurement.dimension, list(style.COLOURS[:_MOST_CURVES])
    phases, families = style.phase_colours(case), style.family_colours(case.crystal) if case.crystal else {}
    for quantity, values in series_of(measured, measurement).items():
        # A mean size has no curve if there was something to measure in one snapshot only.
        lone = dimension is LENGTH and np.isfinite(values).sum() < min(2, len(values))
        if lone or quantity.is_idle(case):
            continue
        if (subject := "/".join(quantity.subject)) in families:
            _plot_column(axes, measured, values, families[subject], style.family_label(subject))
        elif subject in phases or (spare and np.nan_to_num(values).any()):
            _plot_column(axes, measured, values, phases.get(subject) or spare.pop(0), subject)
    axes.set_ylabel(style.title_of(measurement, case))
    if dimension is COUNT:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylim(0, axes.get_ylim()[1] + 0.5)
    elif dimension.lowest == 0:
        axes.set_ylim((-0.02, 1.02) if dimension is SHARE else (0, 1.05 * axes.get_ylim()[1]))


def obeys_young(case: Case) -> bool:
    """Whether the surface meets a solid at Young's angle. It does not if its energy depends on the normal."""
    crystal = case.crystal
    return not (crystal and (crystal.anisotropy or crystal.facets or crystal.energy))


def _angles(axes: Axes, run: Run, measured: Measurements) -> None:
    shown = list(angle_columns(measured).items())[:_MOST_CURVES]
    for (quantity, angles), colour in zip(shown, style.COLOURS, strict=False):
        inside, *others = quantity.subject
        _plot_column(axes, measured, angles, colour, f"in {inside}, at {'/'.join(others)}")
        if quantity.measurement is contact_angle:
            spread = measured.columns[Quantity(contact_spread, quantity.subject).name]
            band = angles - spread, angles + spread
            axes.fill_between(measured.columns["time"], *band, color=colour, alpha=0.15, linewidth=0)
        for angle in requested_angles(run.case, quantity) if obeys_young(run.case) else ():
            axes.axhline(angle, color=colour, linestyle="--", linewidth=1)
    if axes.lines:
        if obeys_young(run.case):
            axes.plot([], [], "--", color=style.INK, linewidth=1, label="requested")
        low, high = axes.get_ylim()
        axes.set(ylabel="Angle (degrees)", ylim=(low - 2, high + 2))


def draw_grain_sizes(measured: Measurements, index: int = -1) -> Figure:
    """A snapshot's histogram, and the start's for comparison."""
    sizes = [[(grain.size, 1.0) for grain in measured.grains[at]] for at in (0, index)]
    return draw_histogram(measured, index, *sizes, label="Grain size", things="grains")


def draw_thickness(run: Run, index: int, stride: int) -> Figure:
    """The first moving phase's vertical thickness: a map in 3D, a profile in 2D."""
    case, state, strides = run.case, State.of(run, index, stride), axis_strides(run, stride)
    thickness, unit = thickness_map(state), style.length_unit(case)
    label = style.labelled(f"Thickness of {state.mobile[0]}", unit)
    x, y = (run.spacing[axis] * np.arange(0, run.points[axis], strides[axis]) for axis in (0, 1))
    flat = thickness.ndim == 1
    figure = style.new_figure(6, 3.4 if flat else float(np.clip(4.2 * y[-1] / x[-1], 1, 5)) + 1)
    axes = figure.add_subplot()
    axes.set(xlabel=style.labelled("x", unit), title=style.time_label(case, run.times[index]))
    if flat:
        axes.plot(x, thickness, color=style.COLOURS[0])
        axes.set_ylabel(label)
    else:
        extent = (-x[1] / 2, x[-1] + x[1] / 2, -y[1] / 2, y[-1] + y[1] / 2)
        image = axes.imshow(thickness.T, origin="lower", extent=extent, vmin=0, cmap="viridis")
        axes.set_ylabel(style.labelled("y", unit))
        figure.colorbar(image, label=label)
    return figure
