"""The paper's 3D tube, to just after its first break-up, in its full 256³ box."""

import resource
from pathlib import Path

from common import changed, example, table, timed_run

from hpcch import measure as measurements
from hpcch.pictures import draw_snapshot


def measure(out: Path) -> str:
    tables = example("tube-134")
    (tube,) = tables["dewetting"]["liquid"]
    centred = tube | {end: [tube[end][0], 0.5, tube[end][2]] for end in ("start", "end")}
    grid = {"size": [1, 1, 1], "points": [256] * 3, "boundary": ["periodic"] * 3}
    with timed_run(changed(tables, grid=grid, dewetting={"liquid": [centred]}, time={"end": 4.6e-6})) as (
        run,
        seconds,
    ):
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        draw_snapshot(run).savefig(out / "full-tube.png")
        drops = len(measurements.drops(measurements.State.of(run)))
        steps, correction = (run.diagnostics[column][-1] for column in ("step", "volume_correction"))
    row = [
        f"{run.case.time.end:g}",
        str(drops),
        f"{steps:,.0f}",
        f"{seconds / 60:.1f} min",
        f"{peak / 1e6:,.0f} MB",
    ]
    return table(
        ["End", "Drops", "Steps", "Time", "Peak memory", "Volume correction"], [[*row, f"{correction:+.1%}"]]
    )
