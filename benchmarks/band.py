"""The band solver against the spectral one and against an earlier release, in whole runs of the command.

Every time includes start-up, checks, ten snapshots, a checkpoint and the final picture, but no compiling.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from common import changed, table
from crystal import FACETS
from film import MARGIN, THICKNESS, quarter, rough_quarter
from memory import MEASURED

import hpcch
from hpcch.app.examples import example_text
from hpcch.checks.cost import expected_steps, forecast_size, step_seconds
from hpcch.checks.resources import rank_bytes

#: The last commit at which every step worked on the whole width of the box, and a film's thinning was costly.
EARLIER = "fc4bd10"
ROUNDS = 3
LAYOUTS = {"1 thread": (1, 1), "2 threads": (1, 2), "2 ranks": (2, 1)}


class Timing(NamedTuple):
    seconds: float
    peak: int
    steps: int
    disk: int
    first: np.ndarray
    last: np.ndarray


def whole_run(tables: dict[str, Any], ranks: int = 1, threads: int = 2, source: Path | None = None) -> Timing:
    """`source` holds another release of the package."""
    environment = (
        os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | ({"PYTHONPATH": str(source)} if source else {})
    )
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "case.toml").write_text(tomli_w.dumps(tables), "utf-8")
        command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-c", MEASURED]
        command += ["run", "case.toml", "--out", "run", "--quiet", f"--threads={threads}"]
        began = time.perf_counter()
        done = subprocess.run(command, check=True, capture_output=True, cwd=scratch, env=environment)
        seconds, run = time.perf_counter() - began, hpcch.open_run(Path(scratch) / "run")
        disk = sum(path.stat().st_size for path in run.folder.rglob("*.h5"))
        peak, steps = max(map(int, done.stdout.split())), int(run.diagnostics["step"][-1])
        return Timing(seconds, peak, steps, disk, run.field("liquid", 0), run.field("liquid"))


def compile_for(tables: dict[str, Any], source: Path | None = None) -> None:
    """A small film has the same kernels, and in this time passes through all of them."""
    small = quarter(48) if tables["dewetting"]["solid"][0]["shape"] == "flat" else rough_quarter(48)
    time_ = tables["time"] | {"end": 3000}
    whole_run(tables | {key: small[key] for key in ("grid", "dewetting")} | {"time": time_}, source=source)


def spectral(tables: dict[str, Any]) -> dict[str, Any]:
    return changed(tables, time={"solver": "spectral"})


def difference(timing: Timing, reference: Timing) -> str:
    """Over the reference's change since the start."""
    return (
        f"{np.abs(timing.last - reference.last).sum() / np.abs(reference.last - reference.first).sum():.2%}"
    )


def earlier_release() -> Path | None:
    """None unless this is a clone with its history. Its place is fixed, so that its kernels stay cached."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "-C", root, "archive", EARLIER, "hpcch"], capture_output=True)
    folder = root / "runs" / f"release-{EARLIER}"
    if not archive.returncode and not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return None if archive.returncode else folder


def two_at_once(tables: dict[str, Any]) -> Timing:
    """The time for each of two runs that share nothing, which is the best that two cores can give."""
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: whole_run(tables, threads=1), range(2))
    return first._replace(seconds=(first.seconds + second.seconds) / 4)


def patch(width: int, _: Path) -> str:
    """So many thicknesses wide. The band's layouts take turns, with a slower reference between rounds."""
    rows = []
    earlier = earlier_release()
    for tables in (quarter(48), spectral(quarter(48))):
        compile_for(tables)
    if earlier:
        compile_for(quarter(48), earlier)
    tables, rounds, slower = quarter(THICKNESS * width // 2 + MARGIN), [], {}
    for turn in range(ROUNDS):
        rounds.append({name: whole_run(tables, *layout) for name, layout in LAYOUTS.items()})
        rounds[-1]["2 runs at once"] = two_at_once(tables)
        if turn == 0:
            slower["Spectral"] = whole_run(spectral(tables))
        elif turn == 1 and earlier:
            slower[EARLIER] = whole_run(tables, source=earlier)
    usual = median(each["2 threads"].seconds for each in rounds)
    for name in rounds[0]:
        timing, seconds = rounds[0][name], median(each[name].seconds for each in rounds)
        gain = median(each["1 thread"].seconds / each[name].seconds for each in rounds)
        cells = f"{seconds:.1f} s", f"{gain:.2f}", "", difference(timing, slower["Spectral"])
        rows.append([f"{width} h", f"Band, {name}", f"{timing.steps:,}", *cells])
    for name, timing in slower.items():
        cells = f"{timing.seconds:.1f} s", "", f"{timing.seconds / usual:.1f}", ""
        rows.append([f"{width} h", f"{name}, 2 threads", f"{timing.steps:,}", *cells])
    header = [
        "Patch",
        "Solver",
        "Steps",
        "Whole run",
        "Speed over 1 thread's",
        "Time over the band's on 2 threads",
    ]
    return table([*header, "Difference from the spectral solver"], rows)


def sizes(_: Path) -> str:
    """The patch 60 h wide, the same in 27 times the box, and one of ten times the area."""
    box = {"size": [576, 576, 121], "points": [576, 576, 121]}
    cases = {
        "60 h": quarter(192),
        "60 h, 27 times the box": changed(quarter(192), grid=box),
        "190 h": quarter(582),
    }
    compile_for(quarter(48))
    rounds = [
        {name: whole_run(tables)._replace(first=0, last=0) for name, tables in cases.items()}
        for _ in range(2)
    ]
    rows = []
    for name, tables in cases.items():
        timing, usual = rounds[0][name], rounds[0]["60 h"]
        ratio = median(each[name].seconds / each["60 h"].seconds for each in rounds)
        time_ = f"{median(each[name].seconds for each in rounds):.1f} s", f"{ratio:.2f}"
        case = hpcch.Case(**tables)
        size = forecast_size(case)
        forecast = f"{expected_steps(case) * step_seconds(case, 2, size):.0f} s"
        memory = (
            f"{timing.peak / 1e6:.0f} MB ({rank_bytes(case, 1, size) / 1e6:.0f})",
            f"{timing.peak / usual.peak:.2f}",
            f"{timing.disk / 1e6:.0f} MB",
        )
        rows.append([name, " × ".join(map(str, tables["grid"]["points"])), *time_, forecast, *memory])
    return table(
        [
            "Patch",
            "Grid points",
            "Whole run",
            "Ratio",
            "Forecast",
            "Peak memory (forecast)",
            "Ratio",
            "Files",
        ],
        rows,
    )


def wide(_: Path) -> str:
    """The example of a patch 200 h wide."""
    compile_for(quarter(48))
    timing = whole_run(tomllib.loads(example_text("wide-patch")))
    sizes = (f"{size / 1e6:.0f} MB" for size in (timing.peak, timing.disk))
    return table(
        ["Steps", "Whole run", "Peak memory", "Files"],
        [[f"{timing.steps:,}", f"{timing.seconds:.0f} s", *sizes]],
    )


def kinds(age: int, _: Path) -> str:
    """A rough solid and a crystal, to so many h⁴."""
    rows, cases = [], {"Rough solid": rough_quarter(192, age), "Crystal": quarter(192, age=age) | FACETS}
    for name, tables in cases.items():
        for each in (tables, spectral(tables)):
            compile_for(each)
        band, reference = whole_run(tables), whole_run(spectral(tables))
        times = (
            f"{band.seconds:.1f} s",
            f"{reference.seconds:.1f} s",
            f"{reference.seconds / band.seconds:.1f}",
        )
        rows.append([name, f"{band.steps:,}", f"{reference.steps:,}", *times, difference(band, reference)])
    return table(
        ["Case", "Steps: band", "Spectral", "Whole run: band", "Spectral", "Ratio", "Difference"], rows
    )
