"""A film as seen from above, and its edge: the report's sections and the figures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcch.measure import Measurements
from hpcch.measure import film_columns as columns
from hpcch.measure.exponent import ages_of, edge_phases, exponent_line, power_law
from hpcch.measure.porous_runs import column
from hpcch.measure.quantities import Measurement
from hpcch.measure.spots import Spot
from hpcch.pictures import page, style
from hpcch.pictures.histogram import draw_histogram
from hpcch.readers.runs.run import Run


class _Kind(NamedTuple):
    name: str
    #: The attributes of a spot that get a histogram.
    sizes: tuple[str, ...]
    #: Those that say something of a single spot, and those that need several.
    of_one: tuple[Measurement, ...]
    of_several: tuple[Measurement, ...]


_HOLES = _Kind("hole", ("diameter",), (columns.hole_diameter,), (columns.hole_count, columns.hole_density))
_PARTICLES = _Kind(
    "particle",
    ("diameter", "spacing"),
    (columns.particle_diameter,),
    (columns.particle_count, columns.particle_spacing, columns.particle_density),
)
_UNTITLED = {columns.hole_density: "Hole density", columns.particle_count: "Number of particles"}


def _spots(measured: Measurements, kind: _Kind, phase: str) -> list[list[Spot]]:
    """For each snapshot, those that are worth showing."""
    rows = measured.lists.get(f"{kind.name}s", [])
    found = [[spot for name, _, spot in each if name == phase] for each in rows]
    # In 2D the ground beside a drop counts as a hole, and the film behind an edge as a particle.
    trivial = (kind is _HOLES and any(found[:1])) or phase in edge_phases(measured)
    return [[] for _ in found] if trivial and measured.case.grid.dimension == 2 else found


def _suited(measured: Measurements, phase: str) -> Iterator[Measurement]:
    yield columns.coverage
    for kind in (_HOLES, _PARTICLES):
        most = max(map(len, _spots(measured, kind, phase)), default=0)
        yield from kind.of_several * (most > 1) + kind.of_one * (most > 0)


def left_out(measured: Measurements) -> set[Measurement]:
    """Those that do not suit this run, and so get no plot against time."""
    every = {
        columns.coverage,
        *(each for kind in (_HOLES, _PARTICLES) for each in kind.of_one + kind.of_several),
    }
    return every.difference(*(_suited(measured, phase) for phase in columns.film_phases(measured.case)))


def sections(run: Run, measured: Measurements) -> Iterator[str]:
    phases = columns.film_phases(run.case)
    for phase in phases:
        whose = f": {phase}" * (len(phases) > 1)
        yield page.element("h2", f"Seen from above{whose}")
        yield from _from_above(measured, phase)
        if phase in edge_phases(measured):
            yield page.element("h2", f"Edge{whose}")
            yield page.element("p", exponent_line(measured, phase))
            plots = _edge_plots(measured, phase)
            yield page.plots(
                page.picture(each, f"{name.replace('_', ' ')} against time") for name, each in plots
            )


def _from_above(measured: Measurements, phase: str) -> Iterator[str]:
    case, times = measured.case, measured.columns["time"]
    shown, pictures, cut = {0, len(times) - 1}, [], False
    for kind in (_HOLES, _PARTICLES):
        found = _spots(measured, kind, phase)
        counts = [len(each) for each in found]
        # Holes join up in the end, and are then shown when they were most.
        index = len(counts) - 1 if counts[-1] >= min(2, max(counts)) else int(np.argmax(counts))
        shown.add(index)
        for name, figure in _histograms(measured, kind, phase, index):
            pictures.append(page.picture(figure, f"histogram of {name.replace('_', ' ')}"))
        cut |= any(spot.weight < 1 for at in (0, index, -1) for spot in found[at])
    rows = []
    for each in _suited(measured, phase):
        title = style.labelled(each.title or _UNTITLED[each], style.unit_of(each.dimension, case))
        values = column(measured, each, phase)[sorted(shown)]
        rows.append([title, *(f"{value:.5g}" if np.isfinite(value) else "-" for value in values)])
    yield page.table(rows, ("", *(style.time_label(case, time) for time in times[sorted(shown)])))
    if pictures:
        yield page.plots(pictures)
    if cut:
        yield page.note(
            "A hole or particle that a mirror wall cuts has the size that it has with its image. In "
            "densities, means and histograms it counts as a half, or in a corner as a quarter."
        )


def figures(run: Run, measured: Measurements, indices: list[int]) -> Iterator[tuple[str, Figure]]:
    phases = columns.film_phases(run.case)
    for number, phase in enumerate(phases, 1):
        # A phase's name need not be fit for a file.
        whose = f"_phase{number}" * (len(phases) > 1)
        for kind, index in ((kind, index) for kind in (_HOLES, _PARTICLES) for index in indices):
            for name, figure in _histograms(measured, kind, phase, index):
                yield f"{name}{whose}_{index:05d}", figure
        if phase in edge_phases(measured):
            yield from ((name + whose, figure) for name, figure in _edge_plots(measured, phase))


def _histograms(measured: Measurements, kind: _Kind, phase: str, index: int) -> Iterator[tuple[str, Figure]]:
    found = _spots(measured, kind, phase)
    # One patch at the start is no distribution to compare with.
    first, spots = (found[at] * (len(found[at]) > 1) for at in (0, index))
    for size in kind.sizes if spots else ():
        samples = ([(getattr(spot, size), spot.weight) for spot in each] for each in (first, spots))
        label, things = f"{kind.name} {size}".capitalize(), f"{kind.name}s"
        yield f"{kind.name}_{size}s", draw_histogram(measured, index, *samples, label=label, things=things)


def _edge_plots(measured: Measurements, phase: str) -> Iterator[tuple[str, Figure]]:
    case, ages, moved = measured.case, ages_of(measured), column(measured, columns.retraction, phase)
    clock = style.labelled("Age of the film" if case.anneal else "Time", style.time_unit(case))
    size = 4 if len(ages) <= 60 else 1.5
    figure = style.new_figure(4.8, 3.4)
    axes = figure.add_subplot(xlabel=clock, ylabel=style.labelled("Retraction", style.length_unit(case)))
    # An edge that has spread has no logarithm.
    if (shown := (ages > 0) & (moved > 0)).sum() > 1:
        axes.loglog(ages[shown], moved[shown], "o", color=style.COLOURS[0], label=phase, markersize=size)
    else:
        axes.plot(ages, moved, "o-", color=style.COLOURS[0], label=phase, markersize=size)
    if law := power_law(measured, phase):
        ends, label = ages[[law.rows[0], law.rows[-1]]], f"fit, with exponent {law.exponent:.3f}"
        axes.plot(ends, law.prefactor * ends**law.exponent, color=style.COLOURS[5], label=label)
    yield "retraction", style.finished(figure, 2)

    figure = style.new_figure(4.8, 3.4)
    axes = figure.add_subplot(xlabel=clock, ylabel=style.labelled("Height", style.length_unit(case)))
    for each, form, colour in zip((columns.rim, columns.valley), ("o-", "s-"), style.COLOURS, strict=False):
        label = each.name.removesuffix("_height")
        axes.plot(ages, column(measured, each, phase), form, color=colour, label=label, markersize=size)
    axes.set_ylim(bottom=0)
    axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    yield "rim_and_valley", style.finished(figure, 2)
