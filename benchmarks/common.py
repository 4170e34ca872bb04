"""What the benchmarks share."""

import json
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import hpcch
from hpcch.app.bench import drop_case
from hpcch.app.examples import example_text
from hpcch.case.load import dump_case
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import World
from hpcch.shapes.start import Start
from hpcch.stepper.choice import build_solver


def example(name: str) -> dict[str, Any]:
    return tomllib.loads(example_text(name))


def changed(tables: dict[str, Any], **changes: dict[str, Any]) -> dict[str, Any]:
    return tables | {table: tables.get(table, {}) | values for table, values in changes.items()}


def papers_model(tables: dict[str, Any]) -> dict[str, Any]:
    """With a wetted face that conducts, as it does in the paper's scheme."""
    return changed(tables, dewetting={"interface_diffusivity": 1})


def rough_case(points: tuple[int, ...]) -> hpcch.Case:
    """`hpcch bench`'s drop, on a solid that must be stored whole."""
    rough = {"shape": "rough", "height": points[-1] / 4, "rms": 1, "correlation_length": 12}
    return hpcch.Case(**changed(tomllib.loads(dump_case(drop_case(points))), dewetting={"solid": [rough]}))


@contextmanager
def timed_run(tables: dict[str, Any], threads: int | None = None) -> Iterator[tuple[hpcch.Run, float]]:
    """A finished run, and its seconds from the first step to the last, diagnostics and output included."""
    case = hpcch.Case(**changed(tables, output={"times": 1, "picture": False}))
    with tempfile.TemporaryDirectory() as folder:
        run = hpcch.run(case, Path(folder) / "run", threads=threads, quiet=True)
        yield run, json.loads((run.folder / "run.json").read_text())["starts"][-1]["run_seconds"]


def warm_up(tables: dict[str, Any]) -> None:
    """Compile or load the kernels, which is start-up and is timed apart."""
    with timed_run(changed(tables, time={"end": 1e-6 * tables["time"]["end"]})):
        pass


def median_seconds(task: Callable[[], object], repeats: int) -> float:
    task()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return median(times)


def started_solver(case: hpcch.Case, threads: int) -> Any:
    solver = build_solver(case, World(threads=threads))
    solver.start(Start(case))
    return solver


def step_and_round_trip(solver: Any) -> tuple[float, float, float]:
    """Their seconds, and their ratio. They are timed in turns, so that both feel the machine's drift.

    The round trip is that of the whole grid, even where a step works on fewer layers.
    """
    transform, steps, bare = Transform(solver.slab, np.float32), [], []
    for _round in range(10):
        steps.append(median_seconds(lambda: solver.advance(1e9), 3))
        bare.append(median_seconds(lambda: (transform.forward(), transform.backward()), 3))
    return median(steps), median(bare), median(each / alone for each, alone in zip(steps, bare, strict=True))


def table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])
