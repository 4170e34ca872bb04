"""A run's figures as files for a paper."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from matplotlib.figure import Figure

from hpcch.measure import measure_run
from hpcch.measure.files import require_suffix
from hpcch.measure.series import Tracker
from hpcch.pictures import films, porous, style
from hpcch.pictures.plots import draw_grain_sizes, draw_plots, draw_thickness
from hpcch.pictures.scene import draw_snapshot
from hpcch.readers.runs.run import Run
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
    track: Tracker = iter,
) -> list[Path]:
    """Write figures at 300 dpi, by default into figures/ in the run's folder, and return their paths.

    They are a picture, a thickness map and a histogram of any grains for each index in `snapshots`, and the
    plots against time, each in all `formats` ("png", "pdf" or "svg"). `stride` and `track` are those of
    `measure_run`, and `families` is that of `draw_snapshot`.
    """
    folder = run.folder / "figures" if folder is None else Path(folder)
    suffixes = [require_suffix(f"figure.{each.lstrip('.')}", style.FORMATS, "a figure") for each in formats]
    for index in snapshots:
        run.path(run.names[0], index)

    def figures() -> Iterator[tuple[str, Figure]]:
        indices = dict.fromkeys(index % len(run.times) for index in snapshots)
        for index in indices:
            yield f"thickness_{index:05d}", draw_thickness(run, index, stride)
            yield f"snapshot_{index:05d}", draw_snapshot(run, index, _PRINT_DOTS_PER_INCH, families=families)
        yield from draw_plots(run, measured := measure_run(run, stride, track=track))
        for index in indices if measured.grains else ():
            yield f"grain_sizes_{index:05d}", draw_grain_sizes(measured, index)
        yield from films.figures(run, measured, list(indices))
        yield from porous.figures(run, measured, list(indices))

    paths = []
    # All stay drafts until the last is drawn, so that a refusal leaves the folder as it was.
    with ExitStack() as drafts:
        for name, figure in figures():
            figure.set_dpi(_PRINT_DOTS_PER_INCH)
            for suffix in suffixes:
                paths.append(folder / f"{name}.{suffix}")
                style.save_figure(figure, drafts.enter_context(replacing(paths[-1])))
    return paths
