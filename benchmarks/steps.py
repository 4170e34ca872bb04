"""The cost of a step: against its transforms, the grid's size, threads and ranks, walls and models."""

import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

from common import (
    changed,
    example,
    papers_model,
    rough_case,
    started_solver,
    step_and_round_trip,
    table,
    timed_run,
    warm_up,
)

from hpcch.app.bench import drop_case

GRIDS = [(128, 128, 128), (256, 256, 256), (320, 256, 256)]


def transforms(_: Path) -> str:
    rows, first = [], None
    for points, solid in [*((points, "flat") for points in GRIDS), (GRIDS[0], "rough")]:
        case = drop_case(points) if solid == "flat" else rough_case(points)
        step, bare, ratio = step_and_round_trip(started_solver(case, 2))
        per_point = step / math.prod(points)
        first = first or per_point
        times = [f"{1e3 * step:.1f} ms", f"{1e3 * bare:.1f} ms", f"{ratio:.2f}"]
        scaling = [f"{1e9 * per_point:.1f} ns", f"{per_point / first:.2f}"]
        rows.append([" × ".join(map(str, points)), solid, *times, *scaling])
    return table(
        ["Points", "Solid", "Step", "Its transforms", "Ratio", "Step per point", "Against the first"], rows
    )


def cores(_: Path) -> str:
    """Many short rounds of `hpcch bench`, since the machine's speed drifts."""
    command = [sys.executable, "-m", "hpcch", "bench", "--points=160", "--seconds=2"]
    rounds = defaultdict(list)
    for _round in range(9):
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        if "failed" in printed:
            raise RuntimeError(printed)
        for *layout, step, gain in re.findall(
            r"ranks +(\d+) +threads +(\d+) +([\d.]+) ms a step +([\d.]+)", printed
        ):
            rounds[tuple(layout)].append((float(step), float(gain)))
        # The most that this machine's two cores give: two runs that share nothing.
        pair = [
            subprocess.Popen([*command, "--threads=1"], stdout=subprocess.PIPE, text=True) for _ in range(2)
        ]
        both = [float(re.findall(r"([\d.]+) ms a step", each.communicate()[0])[0]) for each in pair]
        step = 1 / sum(1 / each for each in both)
        rounds["Two separate runs", "1"].append((step, rounds["1", "1"][-1][0] / step))
    if not rounds:
        raise RuntimeError(f"no timing could be read from:\n{printed}")
    rows = []
    for layout, timings in rounds.items():
        steps, gains = zip(*timings, strict=True)
        spread = f"{min(gains):.2f} to {max(gains):.2f}"
        rows.append([*layout, f"{median(steps):.0f} ms", f"{median(gains):.2f}", spread])
    return table(["Ranks", "Threads", "Step", "Against one thread", "Range"], rows)


def variants(_: Path) -> str:
    whole = changed(example("island"), time={"end": 3000})
    corner = {"shape": "box", "lower": [-9, -9, 14], "upper": [35.5, 17.5, 26]}
    quarter = changed(
        whole,
        grid={"size": [50, 32, 64], "points": [50, 32, 64], "boundary": ["mirror", "mirror", "periodic"]},
        dewetting={"liquid": [corner]},
    )
    phases = [
        {"name": "liquid", "tension": 0.75, "shapes": whole["dewetting"]["liquid"]},
        {"name": "solid", "mobility": 0, "shapes": whole["dewetting"]["solid"]},
        {"name": "vapor", "tension": 0.25},
    ]
    cases = {
        "The island, liquid only": whole,
        "With `interface_diffusivity = 1`": papers_model(whole),
        "With `cancel_line_tension = true`": changed(whole, dewetting={"cancel_line_tension": True}),
        "A quarter of it, with mirror walls": quarter,
        "Three phases, the solid frozen": {"grid": whole["grid"], "time": whole["time"], "phases": phases},
        'With `precision = "double"`': changed(whole, time={"precision": "double"}),
    }
    for tables in cases.values():
        warm_up(tables)
    times, steps = defaultdict(list), {}
    # In turns, and each against the first of its own round, since the machine's speed drifts.
    for _round in range(5):
        for name, tables in cases.items():
            with timed_run(tables) as (run, seconds):
                times[name].append(seconds)
                steps[name] = run.diagnostics["step"][-1]
    rows, firsts = [], next(iter(times.values()))
    for name, own in times.items():
        ratio = median(seconds / first for seconds, first in zip(own, firsts, strict=True))
        rows.append([name, f"{steps[name]:,.0f}", f"{median(own):.2f} s", f"{ratio:.2f}"])
    return table(["To t = 3,000 ε⁴", "Steps", "Time", "Against the first"], rows)


def start_up(out: Path) -> str:
    case = out / "start.toml"
    case.write_text(
        subprocess.run(
            [sys.executable, "-m", "hpcch", "example", "lens"], capture_output=True
        ).stdout.decode()
    )
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"HPCCH_CACHE_DIR": scratch}
        for name in ("First start, which compiles", "Second start"):
            command = [sys.executable, "-m", "hpcch", "run", case, "--out", Path(scratch) / name, "--quiet"]
            began = time.perf_counter()
            subprocess.run(
                [*command, "--set=time.end=1e-3", "--set=output.times=1", "--set=output.picture=false"],
                check=True,
                env=environment,
            )
            rows.append([name, f"{time.perf_counter() - began:.1f} s"])
    return table(["The `lens` example, one step", "Whole process"], rows)


# Steps with and without gravity, in turns. Rank 0 prints the median of their ratio.
WITH_GRAVITY = """
import statistics, time, hpcch
from hpcch.app.bench import drop_case
from hpcch.parallel.world import joined_world
from hpcch.shapes.start import Start
from hpcch.stepper.choice import build_solver

gravity = {
    "name": "gravity",
    "energy": lambda u, x, y, z: 1e-3 * z * u * u * (3 - 2 * u),
    "derivative": lambda u, x, y, z: 1e-3 * z * 6 * u * (1 - u),
}
def seconds(solver):
    began = time.perf_counter()
    solver.advance(1e9)
    return time.perf_counter() - began

with joined_world(1) as world:
    cases = [hpcch.Case(**dict(drop_case((128,) * 3)) | {"terms": terms}) for terms in ([gravity], [])]
    solvers = [build_solver(case, world) for case in cases]
    for case, solver in zip(cases, solvers):
        solver.start(Start(case))
    ratio = statistics.median(seconds(solvers[0]) / seconds(solvers[1]) for _ in range(60))
    if world.rank == 0:
        print(ratio)
"""


def added_term(_: Path) -> str:
    rows = []
    for ranks in (1, 2):
        command = [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, "-c", WITH_GRAVITY]
        rows.append([str(ranks), f"{float(subprocess.check_output(command)):.2f}"])
    return table(["Ranks", "A step with gravity, over a plain one"], rows)
