"""The commands that turn a run folder into measurements, pictures and a report."""

import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import hpcch
from hpcch.ownership import require_own

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, finished or not.")]
Stride = Annotated[int, typer.Option(min=1, metavar="N", help="Measure at every N-th node, to save memory.")]
NoFamilies = Annotated[
    bool, typer.Option("--no-families", help="Draw a crystal in one colour, and not by Miller family.")
]
Unfold = Annotated[
    bool, typer.Option("--unfold", help="Join the box to its images in the side walls that the body touches.")
]
UnfoldAt = Annotated[
    str | None, typer.Option(metavar="WALLS", help="Unfold at these mirror walls instead, as in xmin,ymax.")
]
SectionAt = Annotated[
    str | None,
    typer.Option(metavar="PLANE", help="In 3D, as in y=20, or only z. Default: through what is buried."),
]


def register(app: typer.Typer) -> None:
    for command in (report, measure, figures, movie, surface):
        app.command()(command)


def report(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
    stride: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Measure at every N-th node. Default: the least that fits in memory."
        ),
    ] = None,
    unfold: Unfold = False,
    unfold_at: UnfoldAt = None,
    section: SectionAt = None,
) -> None:
    """Write one HTML page with a run's set-up, pictures, plots and warnings, or with a study's errors."""
    from hpcch.readers.runs.study_record import REPORT, StudyRecord

    # A study takes none of these, and `open_run` then names its finest run.
    if StudyRecord.read(folder) and not unfold and unfold_at is None and section is None:
        require_own(out or folder / REPORT)
        from hpcch.pictures.report import write_study_report
        from hpcch.study.study import measure_study

        return _wrote(write_study_report(measure_study(folder, stride, _progress), out, _progress))
    run = _opened(folder, unfold, unfold_at)
    from hpcch.pictures import write_report

    _wrote(write_report(run, out, stride=stride, section=section, track=_progress))


def measure(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: DIR.")] = None,
    stride: Stride = 1,
    unfold: Unfold = False,
    unfold_at: UnfoldAt = None,
) -> None:
    """Write a run's measurements, drops, events and any grains as CSV."""
    run = _opened(folder, unfold, unfold_at)
    from hpcch.measure.events import sites_text
    from hpcch.measure.exponent import exponent_text
    from hpcch.measure.series import measure_run, table_names

    require_own(*((out or run.folder) / name for name in table_names(run.case, run.unfolded_at)))
    measured = measure_run(run, stride, track=_progress)
    _wrote(*measured.save(out or run.folder))
    if sites := sites_text(measured.events, run.case.grid.dimension):
        print(sites)
    if exponents := exponent_text(measured):
        print(exponents)


def figures(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: DIR/figures.")] = None,
    snapshots: Annotated[
        list[int] | None,
        typer.Option("--snapshot", metavar="INDEX", help="From 0; may be repeated. Default: -1, the last."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="png|pdf|svg", help="May be repeated. Default: png and pdf."),
    ] = None,
    stride: Stride = 1,
    no_families: NoFamilies = False,
    unfold: Unfold = False,
    unfold_at: UnfoldAt = None,
    section: SectionAt = None,
) -> None:
    """Write pictures of snapshots and plots against time, fit for a paper."""
    run = _opened(folder, unfold, unfold_at)
    from hpcch.pictures import write_figures

    write = partial(write_figures, run, out, stride=stride, families=not no_families, track=_progress)
    _wrote(*write(snapshots=snapshots or [-1], formats=formats or ["png", "pdf"], section=section))


def movie(
    folder: Folder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .gif or .mp4. Default: DIR/movie.gif.")
    ] = None,
    fps: Annotated[float, typer.Option(help="Snapshots a second.")] = 8,
    no_families: NoFamilies = False,
    unfold: Unfold = False,
    unfold_at: UnfoldAt = None,
    section: SectionAt = None,
) -> None:
    """Write a run's snapshots as a movie."""
    run = _opened(folder, unfold, unfold_at)
    from hpcch.pictures import write_movie

    _wrote(write_movie(run, out, fps=fps, families=not no_families, section=section, track=_progress))


def surface(
    folder: Folder,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .stl or .ply; in 2D, a .csv. Default: in DIR/surfaces."),
    ] = None,
    phase: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first that moves.")] = None,
    snapshot: Annotated[int, typer.Option(metavar="INDEX", help="From 0; -1 is the last.")] = -1,
    stride: Stride = 1,
    unfold: Unfold = False,
    unfold_at: UnfoldAt = None,
) -> None:
    """Export the closed surface of a phase."""
    run = _opened(folder, unfold, unfold_at)
    from hpcch.measure import State, save_surface
    from hpcch.readers.runs.unfolding import marked

    state = State.of(run, snapshot, stride)
    suffix = "stl" if state.dimension == 3 else "csv"
    name = f"{phase or state.mobile[0]}_{snapshot % len(run.times):05d}.{suffix}"
    _wrote(save_surface(out or run.folder / "surfaces" / marked(name, run.unfolded_at), state, phase))


def _opened(folder: Path, unfold: bool, walls: str | None) -> "hpcch.Run":
    run = hpcch.open_run(folder)
    if unfold or walls is not None:
        run = run.unfolded(walls)
        print(run._unfolding)
    return run


def _progress(indices: Iterable[int]) -> Iterable[int]:
    from rich.console import Console
    from rich.progress import track

    if not sys.stderr.isatty():
        return indices
    return track(indices, "Snapshots", console=Console(stderr=True), transient=True)


def _wrote(*paths: Path) -> None:
    for path in paths:
        print(f"Wrote {path}")
