"""A run's figures as files for a paper."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from hpcch.measure import measure_run
from hpcch.measure.files import require_suffix
from hpcch.measure.series import Tracker
from hpcch.pictures import films, porous, style
from hpcch.pictures.plots import draw_grain_sizes, draw_plots, draw_thickness
from hpcch.pictures.scene import common_section, draw_section, draw_snapshot
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.unfolding import marked
from hpcch.writing import Target, replacing

_PRINT_DOTS_PER_INCH = 300


def write_figures(
    run: Run,
    folder: Target | None = None,
    *,
    snapshots: Sequence[int] = (-1,),
    formats: Sequence[str] = ("png", "pdf"),
    stride: int = 1,
    families: bool = True,
    section: str | None = None,
    track: Tracker = iter,
) -> list[Path]:
    """Write figures at 300 dpi, by default into figures/ in the run's folder, and return their paths.

    They are a picture, a thickness map and a histogram of any grains for each index in `snapshots`, and the
    plots against time, each in all `formats` ("png", "pdf" or "svg"). `stride` and `track` are those of
    `measure_run`, and `families` and `section` those of `draw_snapshot`. A `section` is also drawn by itself.
    """
    folder = run.folder / "figures" if folder is None else Path(folder)
    suffixes = [require_suffix(f"figure.{each.lstrip('.')}", style.FORMATS, "a figure") for each in formats]
    for index in snapshots:
        run.path(run.names[0], index)
    indices = list(dict.fromkeys(index % len(run.times) for index in snapshots))
    plane = common_section(run, indices, section)

    def pictures() -> Iterator[tuple[str, Figure]]:
        draw = partial(draw_snapshot, dpi=_PRINT_DOTS_PER_INCH, families=families, section=plane)
        for index in indices:
            yield f"snapshot_{index:05d}", draw(run, index)
            if section and plane:
                yield f"section_{index:05d}", draw_section(run, index, plane, families)

    def plots() -> Iterator[tuple[str, Figure]]:
        for index in indices:
            yield f"thickness_{index:05d}", draw_thickness(run, index, stride)
        yield from draw_plots(run, measured := measure_run(run, stride, track=track))
        for index in indices if measured.grains else ():
            yield f"grain_sizes_{index:05d}", draw_grain_sizes(measured, index)
        yield from films.figures(run, measured, indices)
        yield from porous.figures(run, measured, indices)

    def figures() -> Iterator[tuple[str, Figure]]:
        for name, figure in plots():
            if run.unfolded_at:
                figure.supxlabel(
                    f"Unfolded at {' and '.join(run.unfolded_at)}", x=0.99, ha="right", fontsize=8
                )
            yield name, figure
        yield from pictures()

    paths = []
    # All stay drafts until the last is drawn, so that a refusal leaves the folder as it was.
    with ExitStack() as drafts:
        for name, figure in figures():
            figure.set_dpi(_PRINT_DOTS_PER_INCH)
            for suffix in suffixes:
                paths.append(folder / marked(f"{name}.{suffix}", run.unfolded_at))
                style.save_figure(figure, drafts.enter_context(replacing(paths[-1])))
    return paths
