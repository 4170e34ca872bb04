"""The paper's 3D tube, to just after its first break-up, in its full 256³ box."""

import resource
from pathlib import Path

from common import changed, example, papers_model, table, timed_run

from hpcch import measure as measurements
from hpcch.pictures import draw_snapshot


def measure(out: Path) -> str:
    tube = {"shape": "tube", "start": [0.08, 0.5, 0.052], "end": [0.92, 0.5, 0.052], "radius": 0.025}
    tables = changed(
        papers_model(example("tube-134")),
        grid={"size": [1, 1, 1], "points": [256] * 3, "boundary": ["periodic"] * 3},
        model={"mobility_floor": 1e-8},
        dewetting={"liquid": [tube]},
        time={"end": 4.6e-6},
    )
    with timed_run(tables) as (run, seconds):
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
