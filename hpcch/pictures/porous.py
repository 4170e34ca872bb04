"""The report's sections on a porous body and on voids, and the distribution of a surface's curvatures."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from hpcch.measure import Measurements, State
from hpcch.measure import porous_columns as columns
from hpcch.measure.curvature import curvatures
from hpcch.measure.events import place_text
from hpcch.measure.lattice import Floats
from hpcch.measure.porous_runs import column, effects, hollow, networks, unsuited, voids_at
from hpcch.measure.quantities import LENGTH, VOLUME, Measurement
from hpcch.measure.state import least_stride
from hpcch.pictures import page, style
from hpcch.pictures.page import element
from hpcch.readers.runs.run import Run

_MOST_ROWS, _BINS = 20, 60
# The share of the area that a histogram may leave out at each end. Necks about to break lie far out.
_TAIL = 0.005
_TITLES = {
    columns.genus_per_volume: "Genus per volume of the box",
    columns.specific_area: "Area per volume of the phase",
}


def left_out(measured: Measurements) -> set[Measurement]:
    """Those that do not suit this run, and so get no plot against time."""
    return unsuited(measured)


def sections(run: Run, measured: Measurements) -> Iterator[str]:
    for name in networks(measured):
        yield from _network(run, measured, name)
    for name in hollow(measured):
        yield from _voids(measured, name)


def figures(run: Run, measured: Measurements, indices: list[int]) -> Iterator[tuple[str, Figure]]:
    names = networks(measured)
    for number, name in enumerate(names, 1):
        for index in indices:
            if figure := draw_curvatures(run, measured, name, index):
                # A phase's name need not be fit for a file.
                yield f"curvatures{f'_{number}' * (len(names) > 1)}_{index:05d}", figure


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "-"


def _table(rows: Sequence[Sequence[str]], header: Sequence[str]) -> Iterator[str]:
    yield page.table(rows[:_MOST_ROWS], header)
    if len(rows) > _MOST_ROWS:
        yield page.note(f"{len(rows) - _MOST_ROWS} more; `hpcch measure` lists them all.")


def _network(run: Run, measured: Measurements, name: str) -> Iterator[str]:
    case, times = measured.case, measured.columns["time"]
    if not len(separated := np.flatnonzero(np.isfinite(column(measured, columns.genus, name)))):
        return
    ends = np.unique(separated[[0, -1]])
    series = {
        style.labelled(each.title or _TITLES[each], style.unit_of(each.dimension, case)): values[ends]
        for each in columns.OF_NETWORKS
        if len(values := column(measured, each, name))
    }
    if case.grid.dimension == 3:
        handles, areas = (
            column(measured, each, name)[ends] for each in (columns.genus_per_volume, columns.area_per_volume)
        )
        series["Scaled genus: genus per volume over the cube of the area per volume"] = handles / np.where(
            areas > 0, areas**3, np.nan
        )
    yield element("h2", f"Porous body: {name}")
    rows = [(title, *map(_number, values)) for title, values in series.items()]
    yield page.table(rows, ("", *(style.time_label(case, time) for time in times[ends])))
    size = "4V/A, the diameter of a cylinder" if case.grid.dimension == 3 else "the width of a strip"
    yield page.note(
        f"The ligament size is {size} with the same ratio of volume to surface. A curvature is positive "
        f"where {name} is convex. A handle that a wall cuts counts once in the genus."
    )
    if broken := _times_of(measured, name, "ligament breaks"):
        yield element("p", f"Ligaments that broke: {len(broken)}. The first broke {broken[0]}.")
    if figure := draw_curvatures(run, measured, name, int(ends[-1])):
        yield page.picture(figure, "distribution of the curvatures")


def _times_of(measured: Measurements, name: str, effect: str) -> list[str]:
    return [
        f"at {style.time_label(measured.case, float(f'{event.time:.3g}'))}, near {place_text(event.place)}"
        for event, own in zip(measured.events, effects(measured), strict=True)
        if (event.phase, own) == (name, effect)
    ]


def _voids(measured: Measurements, name: str) -> Iterator[str]:
    case, times = measured.case, measured.columns["time"]
    index = int(np.flatnonzero(column(measured, columns.void_count, name) > 0)[-1])
    found, length = voids_at(measured, index, name), style.unit_of(LENGTH, case)
    yield element("h2", f"Voids in {name}, {style.time_label(case, times[index])}")
    if index < len(times) - 1:
        yield element("p", "This is the last snapshot that has any.")
    rows = [
        (
            str(number),
            *map(_number, (void.volume, void.diameter)),
            ", ".join(f"{x:.4g}" if np.isfinite(x) else "endless" for x in void.center),
            *map(_number, (void.depth, void.cover)),
            "cut by a mirror wall" if np.any(void.mirrored) else "",
        )
        for number, void in enumerate(found, 1)
    ]
    lengths = (style.labelled(title, length) for title in ("Diameter", "Centre", "Depth", "Cover"))
    yield from _table(rows, ("Void", style.labelled("Volume", style.unit_of(VOLUME, case)), *lengths, ""))
    yield page.note(
        "The depth is that of the centre below the outer surface, and the cover that of the top. The volume "
        "and the centre are those of the part inside the box. The diameter is that of a round void as large "
        "as the whole."
    )
    if closed := _times_of(measured, name, "void closes"):
        yield from _table([(f"A void closed {each}.",) for each in closed], ())


def _edges(values: Floats, areas: Floats, least: float) -> Floats:
    """Of a histogram's bins. They reach at least so far to either side of zero."""
    order = np.argsort(values)
    shares = np.cumsum(areas[order], dtype=float) / areas.sum(dtype=float)
    low, high = np.interp([_TAIL, 1 - _TAIL], shares, values[order])
    return np.linspace(min(1.1 * low, -least), max(1.1 * high, least), _BINS + 1)


def draw_curvatures(run: Run, measured: Measurements, name: str, index: int) -> Figure | None:
    """Histograms by area, and in 3D the interfacial shape distribution. None if there is no surface."""
    case = run.case
    if not np.isfinite(column(measured, columns.mean_curvature, name)[index]):
        return None
    mean, gaussian, areas = curvatures(State.of(run, index, least_stride(run)), name)
    if not areas.sum():
        return None
    shares, solid = 100 * areas / areas.sum(), case.grid.dimension == 3
    figure = style.new_figure(10 if solid else 4.8, 3.4)
    panels = figure.subplots(1, 3 if solid else 1, squeeze=False)[0]
    figure.suptitle(f"{name}, {style.time_label(case, run.times[index])}", fontsize=10, parse_math=False)
    least = 1 / max(case.grid.size)
    shown = (columns.mean_curvature, mean, least), (columns.gaussian_curvature, gaussian, least**2)
    for axes, (measurement, values, reach) in zip(panels, shown, strict=False):
        axes.hist(values, _edges(values, areas, reach).tolist(), weights=shares, color=style.COLOURS[0])
        axes.axvline(0, color=style.INK, linewidth=0.6)
        axes.set_xlabel(style.title_of(measurement, case), labelpad=17)  # Clear of a power of ten.
        axes.set_ylabel("Share of the area (%)")
    if solid:
        spread = np.sqrt(np.maximum(mean**2 - gaussian, 0))
        lower, higher = mean - spread, mean + spread
        far = np.abs(_edges(np.r_[lower, higher], np.r_[areas, areas], least)).max()
        axes, edges, unit = panels[2], np.linspace(-far, far, _BINS + 1), style.length_unit(case, -1)
        *_, image = axes.hist2d(lower, higher, [edges, edges], weights=shares, cmap="Blues", rasterized=True)
        for xs, ys in (((-far, far), (-far, far)), ((-far, 0, 0), (0, 0, far))):
            axes.plot(xs, ys, color=style.INK, linewidth=0.6)
        for x, y, words in ((0.04, 0.93, "saddles"), (0.54, 0.93, "convex"), (0.04, 0.43, "concave")):
            axes.text(x, y, words, transform=axes.transAxes, fontsize=8)
        axes.set(xlabel=style.labelled("κ₁", unit), ylabel=style.labelled("κ₂", unit), aspect=1)
        figure.colorbar(image, label="Share of the area (%)")
    for axes in panels:
        axes.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    return figure
