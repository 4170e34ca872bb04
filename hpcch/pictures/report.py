"""report.html: one self-contained page on a run, finished or not, or on a study of its errors."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcch import __version__
from hpcch.case.load import dump_case
from hpcch.case.schema import Case, scheme_of
from hpcch.checks.convergence import study_doubts
from hpcch.checks.results import angle_columns, describe_angle, doubts, requested_angles
from hpcch.measure import Measurements, measure_run
from hpcch.measure.columns import area_share, boundary_area, contact_angle, grain_count, grain_size
from hpcch.measure.events import SITES, place_text, sites_text
from hpcch.measure.quantities import AREA, LENGTH, VOLUME, Quantity
from hpcch.measure.series import Tracker, series_of
from hpcch.measure.state import drop_phases, least_stride
from hpcch.pictures import films, page, porous, style
from hpcch.pictures.estimates import draw_estimates, summary_rows
from hpcch.pictures.page import element
from hpcch.pictures.plots import draw_grain_sizes, draw_plots, obeys_young
from hpcch.pictures.scene import common_section, draw_snapshot
from hpcch.pictures.sections import named_plane
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.study_record import ESTIMATES, REPORT
from hpcch.readers.runs.unfolding import marked
from hpcch.study.estimates import FINE
from hpcch.study.study import Study
from hpcch.writing import Target, replacing

_MOST_FRAMES = 60
_MOST_ROWS = 20
_UNCHECKED = "None. Before you publish a figure, find its error with `hpcch converge`."
_EQUATIONS = {"nmn": "NMN-CH", "m": "M-CH", "classic": "classic Cahn-Hilliard"}


def write_report(
    run: Run,
    path: Target | None = None,
    *,
    stride: int | None = None,
    section: str | None = None,
    track: Tracker = iter,
) -> Path:
    """Write one HTML page on a run, by default to report.html in its folder, and return the path.

    It measures at every `stride`-th node: by default, the least stride that fits in memory. `track` wraps
    the snapshots' indices, and may add a progress bar. `section` is that of `draw_snapshot`.
    """
    named_plane(section, run.case)
    path = run.folder / marked(REPORT, run.unfolded_at) if path is None else path
    stride = least_stride(run) if stride is None else stride
    return _write(path, run.folder, _on_a_run(run, stride, section, track))


def write_study_report(study: Study, path: Target | None = None, track: Tracker = iter) -> Path:
    return _write(path, study.folder, _on_a_study(study, track))


def _write(path: Target | None, folder: Path, body: Iterator[str]) -> Path:
    """The body is worked out only once the path is known to be writable."""
    with replacing(path := folder / REPORT if path is None else Path(path)) as draft:
        # A folder's name need not be valid Unicode.
        draft.write_text(page.document(folder.resolve().name, body), encoding="utf-8", errors="replace")
    return path


def _on_a_run(run: Run, stride: int, section: str | None, track: Tracker) -> Iterator[str]:
    measured, state = measure_run(run, stride, track=track), "Finished" if run.finished else "Unfinished"
    yield page.note(f"{state}; snapshots: {len(run.times)}. Report by hpcch {__version__}.")
    if run.unfolded_at:
        yield element(
            "p", f"{run._unfolding} The set-up, and places in the run's warnings, are those of its own box."
        )
    yield from _warnings(report_warnings(run, measured, stride), _UNCHECKED)
    yield from _run_sections(run, measured, track, section)


def _on_a_study(study: Study, track: Tracker) -> Iterator[str]:
    """The estimates and their errors, and then the report on the finest run."""
    fine = study.runs[FINE].run
    inherited = [f"The fine run: {text}" for text in report_warnings(fine, study.measured, study.stride)]
    yield page.note(f"A case on three grids, extrapolated to ε = 0. Report by hpcch {__version__}.")
    yield from _warnings([*map(str, study_doubts(study)), *inherited], "None.")
    yield element("h2", "Estimates and errors")
    header, *rows = summary_rows(study)
    yield page.table(rows, header)
    grids = ", ".join(each.run.folder.name for each in study.runs[:3])
    yield page.note(
        f"The runs are {grids}. An error covers ε, the grid and the steps, and not the model or its inputs. "
        f"{ESTIMATES} has every quantity at every time."
    )
    yield page.plots(page.picture(figure, f"{name} with its error") for name, figure in draw_estimates(study))
    yield element("h1", f"The fine run, {fine.folder.name}")
    yield page.note("From here on the figures are this one run's, with no error.")
    yield from _run_sections(fine, study.measured, track)


def _run_sections(
    run: Run, measured: Measurements, track: Tracker, section: str | None = None
) -> Iterator[str]:
    if len(run.times):
        yield from _evolution(run, section, track)
    named = ((name.replace("_", " "), figure) for name, figure in draw_plots(run, measured))
    if plots := [page.picture(figure, f"{name} against time") for name, figure in named]:
        yield from (element("h2", "Plots"), page.plots(plots))
    if len(run.times):
        yield from _last_snapshot(run, measured)
        yield from films.sections(run, measured)
        yield from porous.sections(run, measured)
    if measured.grains:
        yield from _grains(measured)
    yield from _events(measured)
    yield from _set_up(run._folded or run)


def report_warnings(run: Run, measured: Measurements, stride: int = 1) -> list[str]:
    """The warnings that head a run's report: `run.warnings`, and the doubts that its results raise.

    `measured` is what `measure_run(run, stride)` returned. The wording may change between releases.
    """
    return [str(doubt) for doubt in doubts(run, measured, stride)]


def _warnings(warnings: list[str], otherwise: str) -> Iterator[str]:
    yield element("h2", "Warnings")
    if warnings:
        yield '<ul id="warnings">' + "".join(element("li", text) for text in warnings) + "</ul>"
    else:
        yield element("p", otherwise)


def _evolution(run: Run, section: str | None, track: Tracker) -> Iterator[str]:
    count = len(run.times)
    shown = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()
    yield element("h2", "Evolution")
    frames, section = [], common_section(run, shown, section)
    for index in track(shown):
        label = style.time_label(run.case, run.times[index])
        frames.append(
            page.picture(draw_snapshot(run, index, section=section), label, hidden=index < count - 1)
        )
    yield page.slider(frames)
    if len(shown) < count:
        yield page.note(f"{len(shown)} of the {count} snapshots are shown; `hpcch movie` shows all.")


def _number(value: float, unit: str = "") -> str:
    return f"{value:.5g} {unit}".strip() if np.isfinite(value) else "not measured"


def _degrees(value: float) -> str:
    return f"{value:.1f}°" if np.isfinite(value) else "not measured"


def _requested(case: Case, angle: Quantity) -> str:
    return ", ".join(map(_degrees, requested_angles(case, angle)))


def _last_snapshot(run: Run, measured: Measurements) -> Iterator[str]:
    case, last = run.case, {name: float(values[-1]) for name, values in measured.columns.items()}
    dimension = case.grid.dimension
    length, area, volume = (style.unit_of(each, case) for each in (LENGTH, AREA, VOLUME))
    yield element("h2", f"Last snapshot, {style.time_label(case, last['time'])}")
    if angles := list(angle_columns(measured))[:_MOST_ROWS]:
        rows = [(describe_angle(each), _degrees(last[each.name]), _requested(case, each)) for each in angles]
        if obeys_young(case):
            yield page.table(rows, ("Angle", "Measured", "Requested"))
        else:
            yield page.table((row[:2] for row in rows), ("Angle", "Measured"))
            yield page.note(
                "A crystal meets the solid at the angles of its equilibrium shape, not at Young's."
            )
    if shares := [(*each.subject, _number(last[each.name])) for each in series_of(measured, area_share)]:
        yield page.table(shares, ("Family", "Share of the free surface"))
    sizes = {"Volume": volume, "Centre": length, "Height": length}
    header = ["Drop", *(style.labelled(quantity, unit) for quantity, unit in sizes.items()), ""]
    for name in drop_phases(case):
        drops = measured.drops[name][-1]
        count, enclosed = _number(last[f"drops_{name}"]), _number(last[f"volume_{name}"], volume)
        facts = [f"drops: {count}", f"volume: {enclosed}"]
        if case.frozen:
            wetted = _number(last[f"wetted_area_{name}"], area)
            facts.append(f"wetted {'area' if dimension == 3 else 'length'}: {wetted}")
        if case.frozen and dimension == 3:
            facts.append(f"contact line: {_number(last[f'contact_line_{name}'], length)}")
        yield f"<p>{element('b', name)} {element('span', '(' + '; '.join(facts) + ')')}</p>"
        cells = [
            (
                str(number),
                _number(drop.volume),
                ", ".join(f"{x:.4g}" if np.isfinite(x) else "endless" for x in drop.center),
                _number(drop.height),
                "cut by a mirror wall" if np.any(drop.mirrored) else "",
            )
            for number, drop in enumerate(drops[:_MOST_ROWS], 1)
        ]
        if cells:
            yield page.table(cells, header)
        yield from _rows_left_out(len(drops))
    yield page.note(
        "These volumes are enclosed by the sharp interfaces. The volume in the plot is the integral of u, "
        "which the equations conserve; on small drops the two differ by a few per cent."
    )


def _grains(measured: Measurements) -> Iterator[str]:
    case = measured.case
    yield element("h2", "Grains")
    rows = [
        (style.title_of(each.measurement, case), *map(_number, values[[0, -1]]))
        for each, values in series_of(measured, grain_count, grain_size, boundary_area).items()
    ]
    yield page.table(
        rows, ("", *(style.time_label(case, time) for time in measured.columns["time"][[0, -1]]))
    )
    yield page.plots([page.picture(draw_grain_sizes(measured), "histogram of the grains' sizes")])
    if cut := sum(np.any(grain.mirrored) for grain in measured.grains[-1]):
        yield page.note(f"Mirror walls cut {cut} of the last grains, which are measured inside the box only.")


def _events(measured: Measurements) -> Iterator[str]:
    shown, sited = drop_phases(measured.case), bool(measured.case.grains)
    events = [event for event in measured.events if event.phase in shown or event.site]
    if events:
        yield element("h2", "Events")
        if sites := sites_text(events, measured.case.grid.dimension):
            yield element("p", sites)
        rows = [
            (e.kind, e.phase, f"{e.earliest:.6g} and {e.latest:.6g}", f"{e.drops_before} → {e.drops_after}")
            + (place_text(e.place),)
            + (SITES[e.site] if e.site else "",) * sited
            for e in events[:_MOST_ROWS]
        ]
        between = style.labelled("Between", style.time_unit(measured.case))
        place = style.labelled("Place", style.length_unit(measured.case))
        yield page.table(rows, ("Event", "Phase", between, "Drops", place) + ("Site",) * sited)
        yield from _rows_left_out(len(events))


def _rows_left_out(count: int) -> Iterator[str]:
    if count > _MOST_ROWS:
        yield page.note(f"{count - _MOST_ROWS} more; `hpcch measure` lists them all.")


def _set_up(run: Run) -> Iterator[str]:
    case, unit = run.case, style.length_unit(run.case)
    model = "liquid on a fixed solid" if case.dewetting else f"{len(case.names)} phases"
    scheme = case.time.scheme + f", tolerance {case.time.tolerance:g}" * scheme_of(case).controls_steps
    rows = [
        ("Model", f"{_EQUATIONS[case.model.equation]}, {model}"),
        ("Box", " × ".join(f"{size:g}" for size in case.grid.size) + f" {unit}"),
        ("Points", " × ".join(map(str, case.grid.points))),
        ("Walls", ", ".join("periodic" if periodic else "mirror" for periodic in case.grid.periodic)),
        ("Interface width ε", _number(case.epsilon, unit)),
        ("End", style.time_label(case, case.time.end)),
        ("Time scheme", scheme),
    ]
    if case.dewetting:
        rows.append(("Substrate", case.dewetting.substrate))
        rows.append(("Contact angle", _requested(case, Quantity(contact_angle, ("liquid", "vapor")))))
    else:
        rows += [
            (f"Phase {name}", f"tension {tension:g}, " + (f"mobility {mobility:g}" if mobility else "frozen"))
            for name, tension, mobility in zip(case.names, case.tensions, case.mobilities, strict=True)
        ]
    if case.crystal:
        rows.append(("Crystal", case.crystal.summary))
    if grains := case.grains:
        moving = f"mobility {grains.boundary_mobility:g}" if grains.boundary_mobility else "fixed"
        rows.append(("Grain boundaries", f"energy {grains.boundary_energy:.4g} of the surface's, {moving}"))
    yield element("h2", "Set-up")
    yield page.table(rows)
    yield f"<details><summary>The whole case</summary>{element('pre', dump_case(case))}</details>"
