"""`hpcch check`: everything that can be known about a case without running it."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.case.file_shapes import Mask
from hpcch.case.grains import GRAINS
from hpcch.case.overrides import Overrides
from hpcch.case.schema import Case
from hpcch.checks import resources
from hpcch.checks.cost import expected_steps, step_seconds
from hpcch.checks.resources import format_bytes, most_ranks
from hpcch.checks.start import checked_start
from hpcch.errors import InputError
from hpcch.ownership import require_own
from hpcch.parallel.resources import memory_limit
from hpcch.parallel.world import World, joined_world
from hpcch.readers.notes import Notes
from hpcch.shapes.start import Start
from hpcch.simulation.journal import Journal, counted, describe, format_seconds
from hpcch.simulation.simulation import shared_case
from hpcch.stepper.plan import BandSize
from hpcch.storage.snapshots import require_coarsen_fits
from hpcch.writing import replacing

_ELSEWHERE = "name another place with --picture, or use --no-picture"
_MOST_MICROGRAPHS = 6


def check_case(
    path: Path, overrides: Overrides, ranks: int | None, picture: Path | None, threads: int | None
) -> None:
    """`ranks` are those of the planned run, which may be on other machines."""
    with joined_world(threads) as world:
        journal = Journal(world.rank)
        case = shared_case(path, overrides, world)
        require_coarsen_fits(case)
        if picture is not None and picture.suffix.lower() not in (".png", ".pdf"):
            raise InputError(f"--picture {picture} must end in .png or .pdf")
        if picture is not None:
            world.on_root(lambda: require_own(picture, cure=_ELSEWHERE))
        if ranks is None:
            journal.warn(*resources.check_resources(case, world))
        planned = ranks or world.size
        resources.require_ranks_fit(case, planned)
        size = world.on_root(lambda: resources.affordable_size(case))
        each = resources.rank_bytes(case, planned, size)
        world.on_all(lambda: resources.require_memory(case, each))

        journal.say(f"{path}: {describe(case)}")
        shares = f", {format_bytes(each)} on each of {planned} ranks" if planned > 1 else ""
        journal.say(f"Memory: about {format_bytes(planned * each)} at the peak{shares}")
        snapshots = resources.snapshot_bytes(case, len(case.snapshot_times), size)
        journal.say(f"Disk: about {format_bytes(snapshots)} of snapshots, and two checkpoints")
        journal.say(f"Ranks: at most {most_ranks(case)}")
        journal.say(world.on_root(lambda: _forecast(case, world.threads, size)))
        if ranks is not None and world.broadcast(
            resources.rank_bytes(case, world.size, size) > memory_limit()[0]
        ):
            journal.say(
                "The keys are valid. The shapes were not checked or drawn, since the grid is too large for "
                "this machine: check them on a coarser grid, or under the job's launcher"
            )
            return
        start, warnings = checked_start(case, world)
        journal.warn(*warnings)
        if picture is not None:
            # A case file holds only the name of a function.
            equilibrium = case.crystal is not None and not isinstance(case.crystal.energy, str)
            _draw(picture, case, start, world, equilibrium)
            journal.say(f"Picture of the start{' and the equilibrium shape' * equilibrium}: {picture}")
            if outlines := world.on_root(lambda: _draw_outlines(picture, case)):
                journal.say(f"Picture of the outline over the micrograph: {outlines}")
        count = sum(warning.severity != "note" for warning in warnings)
        journal.say("The case is valid" + (f", with {counted(count, 'warning')}." if count else "."))


def _forecast(case: Case, threads: int, size: BandSize | None) -> str:
    steps = expected_steps(case)
    seconds = float(f"{steps * step_seconds(case, threads, size):.1e}")
    return (
        f"Cost: roughly {float(f'{steps:.1e}'):,.0f} steps, or {format_seconds(seconds)} on "
        f"{counted(threads, 'thread')} of this machine. Break-ups can triple both"
    )


def _draw_outlines(start: Path, case: Case) -> Path | None:
    """Beside the picture of the start, if the case has micrographs."""
    lists = [shapes for _, shapes in case.shapes.values()]
    lists += [patch.shapes for patch in case.dewetting.patches] if case.dewetting else []
    if not (masks := [shape for shapes in lists for shape in shapes if isinstance(shape, Mask)]):
        return None
    from hpcch.pictures.micrographs import draw_readings
    from hpcch.pictures.style import save_figure
    from hpcch.readers.images.top_picture import read_top_picture

    read = [(mask.file.name, read_top_picture(mask, case.units.length, Notes())) for mask in masks]
    if not (micrographs := [(name, picture) for name, picture in read if picture.classes]):
        return None
    path = start.with_stem(f"{start.stem.removesuffix('-start')}-outline")
    require_own(path, cure=_ELSEWHERE)
    return save_figure(draw_readings(micrographs[:_MOST_MICROGRAPHS]), path)


def _draw(path: Path, case: Case, start: Start, world: World, equilibrium: bool) -> None:
    from hpcch.pictures.scene import draw_scene
    from hpcch.pictures.shown import picture_stride
    from hpcch.pictures.style import save_figure

    stride = picture_stride(case.grid.points)
    thin = (slice(None, None, stride),) * (case.grid.dimension - 1)

    def plane(index: int) -> dict[str, NDArray[Any]]:
        fields = start.fields(range(index, index + 1))
        shown: dict[str, NDArray[Any]] = {name: u[0][thin].astype(np.float32) for name, u in fields.items()}
        if start.grains:
            film = fields[case.names[0]][0]
            labels = start.grains.nearest(range(index, index + 1), start.space.nodes(-1)).labels[0, ..., 0]
            shown[GRAINS] = ((film > 0.5) * (labels if film.ndim > 1 else labels[0]))[thin]
        return shown

    mine = [index for index in world.share(case.grid.points[0]) if index % stride == 0]
    parts = world.gather_all(world.on_all(lambda: [plane(index) for index in mine]))

    def save() -> None:
        planes = [plane for part in parts for plane in part]
        fields = {name: np.stack([plane[name] for plane in planes]) for name in planes[0]}
        spacing = [stride * step for step in case.grid.spacing]
        with replacing(path, _ELSEWHERE.capitalize()) as draft:
            save_figure(draw_scene(fields, spacing, case, 0.0, equilibrium=equilibrium), draft)

    world.on_root(save)
