"""Plots of a run against time, and the map of a film's height."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcch.case.schema import Case
from hpcch.checks.results import angle_columns, requested_angles
from hpcch.measure import Measurements, State, thickness_map
from hpcch.measure.columns import contact_angle, contact_spread
from hpcch.measure.lattice import Floats
from hpcch.measure.quantities import Quantity
from hpcch.measure.state import axis_strides, surrounding_phase
from hpcch.pictures import style
from hpcch.readers.runs.run import Run

_MARKERS = "osD^v<>P"
_MOST_CURVES = 12
_MOST_ROWS = 4000


def draw_plots(run: Run, measured: Measurements) -> Iterator[tuple[str, Figure]]:
    """Each plot that the run has data for, with a name fit for a file."""
    plots = {
        "energy": _energy,
        "volume": _volume,
        "step_size": _step_size,
        "drops": _drops,
        "areas": _areas,
        "area_shares": _area_shares,
        "angles": _angles,
    }
    for name, plot in plots.items():
        figure = style.new_figure(4.8, 3.4)
        axes = figure.add_subplot()
        plot(axes, run, measured)
        if not axes.lines:
            continue
        axes.set_xlabel(style.labelled("Time", style.time_unit(run.case)))
        if run.case.output.spacing == "log" and len(run.times) > 2:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(run.times[1])), linscale=0.5)
            axes.set_xlim(left=0)
        else:
            axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
        axes.grid(color="#E6E6E6", linewidth=0.6)
        if count := len(axes.get_legend_handles_labels()[1]):
            # The names of families are short, and may be many.
            columns = min(count, 4 if plot is _area_shares else 2)
            figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
        yield name, figure


def _diagnostic(run: Run, column: str) -> tuple[Floats, Floats]:
    """A column of the diagnostics against time, thinned so that a long run gives a small file."""
    columns = run.diagnostics
    rows = np.unique(np.linspace(0, len(columns["time"]) - 1, _MOST_ROWS).round().astype(int))
    return columns["time"][rows], columns[column][rows]


def _drop_colours(case: Case) -> dict[str, str]:
    return {name: colour for name, colour in style.phase_colours(case).items() if name not in case.frozen}


def _energy(axes: Axes, run: Run, _: Measurements) -> None:
    if "energy" in run.diagnostics:
        axes.plot(*_diagnostic(run, "energy"), color=style.COLOURS[0])
        unit = style.length_unit(run.case, run.case.grid.dimension - 1)
        axes.set_ylabel(style.labelled("Energy", unit and f"tension × {unit}"))


def _volume(axes: Axes, run: Run, _: Measurements) -> None:
    for name, colour in _drop_colours(run.case).items() if "energy" in run.diagnostics else ():
        suffix = "" if run.case.dewetting else f"_{name}"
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


def _plot_column(axes: Axes, measured: Measurements, column: str, colour: str, label: str) -> None:
    """Markers as well as colours tell the curves apart, also in grey."""
    times = measured.columns["time"]
    marker = _MARKERS[len(axes.get_legend_handles_labels()[1]) % len(_MARKERS)]
    size = 4 if len(times) <= 60 else 1.5
    axes.plot(times, measured.columns[column], marker=marker, markersize=size, color=colour, label=label)


def _drops(axes: Axes, run: Run, measured: Measurements) -> None:
    for name, colour in _drop_colours(run.case).items() if len(run.times) else ():
        _plot_column(axes, measured, f"drops_{name}", colour, name)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylabel="Number of drops", ylim=(0, axes.get_ylim()[1] + 0.5))


def _areas(axes: Axes, run: Run, measured: Measurements) -> None:
    # The dry part of the solid is large, and only mirrors the wetted part.
    idle = {*run.case.frozen, surrounding_phase(run.case)}
    columns = [
        name
        for name, values in measured.columns.items()
        if name.startswith("area_") and "/" in name
        if (values > 0).any() and not set(name[5:].split("/")) <= idle
    ]
    for name, colour in zip(columns[:_MOST_CURVES], style.COLOURS, strict=False):
        _plot_column(axes, measured, name, colour, name[5:])
    power = run.case.grid.dimension - 1
    quantity = "Interface area" if power == 2 else "Interface length"
    axes.set(
        ylabel=style.labelled(quantity, style.length_unit(run.case, power)),
        ylim=(0, 1.05 * axes.get_ylim()[1]),
    )


def _area_shares(axes: Axes, run: Run, measured: Measurements) -> None:
    crystal = run.case.crystal
    for family, colour in style.family_colours(crystal).items() if crystal and len(run.times) else ():
        _plot_column(axes, measured, f"area_share_{family}", colour, style.family_label(family))
    axes.set(ylabel="Share of the free surface", ylim=(-0.02, 1.02))


def obeys_young(case: Case) -> bool:
    """Whether the surface meets a solid at Young's angle. It does not if its energy depends on the normal."""
    crystal = case.crystal
    return not (crystal and (crystal.anisotropy or crystal.facets or crystal.energy))


def _angles(axes: Axes, run: Run, measured: Measurements) -> None:
    shown = list(angle_columns(measured).items())[:_MOST_CURVES]
    for (quantity, angles), colour in zip(shown, style.COLOURS, strict=False):
        inside, *others = quantity.subject
        _plot_column(axes, measured, quantity.name, colour, f"in {inside}, at {'/'.join(others)}")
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


def draw_thickness(run: Run, index: int = -1, phase: str | None = None, stride: int = 1) -> Figure:
    """A phase's vertical thickness: a map in 3D, a profile in 2D."""
    case, state = run.case, State.of(run, index, stride)
    phase = state._mobile_phase(phase)
    thickness, unit = thickness_map(state, phase), style.length_unit(case)
    label = style.labelled(f"Thickness of {phase}", unit)
    x, y = (
        step * np.arange(0, points, each)
        for step, points, each in zip(run.spacing[:2], run.points, axis_strides(run, stride), strict=False)
    )
    flat = thickness.ndim == 1
    figure = style.new_figure(6, 3.4 if flat else float(np.clip(4.2 * y[-1] / x[-1], 1, 5)) + 1)
    axes = figure.add_subplot(
        xlabel=style.labelled("x", unit), title=style.time_label(case, run.times[index])
    )
    if flat:
        axes.plot(x, thickness, color=style.COLOURS[0])
        axes.set_ylabel(label)
    else:
        extent = (-x[1] / 2, x[-1] + x[1] / 2, -y[1] / 2, y[-1] + y[1] / 2)
        image = axes.imshow(thickness.T, origin="lower", extent=extent, vmin=0, cmap="viridis")
        axes.set_ylabel(style.labelled("y", unit))
        figure.colorbar(image, label=label)
    return figure
