"""Where a run of the band solver spends its time, and a node's cost against the machine's limits."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from common import median_seconds, table, warm_up
from film import quarter

import hpcch
from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import WIDTH, like, load, store
from hpcch.parallel.arrays import aligned_zeros
from hpcch.stepper.band import polynomial_kernels, step_kernels
from hpcch.stepper.band.solver import BandSolver

#: For each part of a run, what is timed as that. None of them calls another.
PARTS = {
    "Right-hand side": [(step_kernels.rate, "for_each")],
    "Polynomial": [(polynomial_kernels.solve, "for_each")],
    "Commit": [(step_kernels.commit, "for_each")],
    "Survey of the band": ["hpcch.stepper.band.membership.Band.survey"],
    "Survey of the contact zone": ["hpcch.stepper.adaptive.AdaptiveSolver._survey_ground"],
    "Checks of the start": ["hpcch.simulation.simulation.checked_start"],
    "Watches": [
        "hpcch.checks.thinning.ThinningWatch.after_step",
        "hpcch.checks.ceiling.CeilingWatch.after_step",
        "hpcch.simulation.event_watch.EventWatch.__call__",
        "hpcch.simulation.settling.Settling.__call__",
    ],
    "Diagnostics": ["hpcch.stepper.solver.Solver.diagnostics"],
    "Snapshots and checkpoints": ["hpcch.storage.recorder.Recorder.__call__"],
    "Final picture": ["hpcch.app.runner._Job._picture"],
}
# Counted in the kernels' source, for a film on a flat solid. An instruction works on eight single or four
# double numbers, and a multiplication with an addition is one. The bytes are those that leave the windows.
INSTRUCTIONS_PER_GROUP = {"Right-hand side": 280, "Polynomial": 220, "Commit": 38}
BYTES_PER_NODE = {"Right-hand side": 24, "Polynomial": 16, "Commit": 36}


@Kernel
def _multiply_and_add(_part: int, values: np.ndarray, rounds: int) -> None:
    """Ten chains, so that none waits for its own last result."""
    a = load(values, 0, WIDTH)
    b, c, d, e, f, g, h, i, j = a + 1, a + 2, a + 3, a + 4, a + 5, a + 6, a + 7, a + 8, a + 9
    k = like(values, values[WIDTH])
    for _ in range(rounds):
        a, b, c, d, e = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k
        f, g, h, i, j = f * k + k, g * k + k, h * k + k, i * k + k, j * k + k
    store(values, 0, WIDTH, a + b + c + d + e + f + g + h + i + j)


def limits() -> tuple[float, float]:
    """One core's vector instructions a second, and its bytes a second from and to memory."""
    values, rounds, large = (
        np.full(2 * WIDTH, 0.5, np.float32),
        10**7,
        aligned_zeros((2**26,), np.float32, True),
    )
    arithmetic = 10 * rounds / median_seconds(lambda: _multiply_and_add.for_each(1, values, rounds), 5)
    return arithmetic, 2 * large.nbytes / median_seconds(lambda: np.add(large, 1, out=large), 5)


def timed_parts(tables: dict[str, Any], threads: int) -> tuple[Counter[str], int]:
    """The seconds of each part and of the "Whole run", and the awake nodes of all steps."""
    seconds: Counter[str] = Counter()
    nodes = []

    def timing(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = original(*arguments)
            seconds[name] += time.perf_counter() - began
            return result

        return call

    def counting(solver: BandSolver, ratio: float, summarize: Any = BandSolver._summarize) -> np.ndarray:
        nodes.append(
            WIDTH * sum(map(len, solver._band.by_plane(solver._band.packed.rates)))
            if len(nodes) % 8 == 0
            else nodes[-1]
        )
        return summarize(solver, ratio)

    with ExitStack() as patched, tempfile.TemporaryDirectory() as folder:
        patched.enter_context(patch.object(BandSolver, "_summarize", counting))
        for name, targets in PARTS.items():
            for target in targets:
                probe = patch(target) if isinstance(target, str) else patch.object(*target)
                probe.new = timing(name, probe.get_original()[0])
                patched.enter_context(probe)
        timing("Whole run", lambda: hpcch.run(hpcch.Case(**tables), folder, threads=threads, quiet=True))()
    return seconds, sum(nodes)


def measure(_: Path) -> str:
    warm_up(quarter(48, age=1e6))
    (arithmetic, memory), ((one, nodes), (two, _)) = limits(), (timed_parts(quarter(192), n) for n in (1, 2))
    for seconds in (one, two):
        seconds["All else"] = 2 * seconds["Whole run"] - seconds.total()
    rows = []
    for name in (*PARTS, "All else", "Whole run"):
        bounds = ["", ""]
        if name in BYTES_PER_NODE:
            least = INSTRUCTIONS_PER_GROUP[name] / WIDTH / arithmetic, BYTES_PER_NODE[name] / memory
            bounds = [f"{1e9 * each:.1f} ns" for each in least]
        shares = (f"{seconds[name] / seconds['Whole run']:.1%}" for seconds in (one, two))
        rows.append([name, *shares, f"{1e9 * one[name] / nodes:.1f} ns", *bounds])
    header = [
        "Part",
        "Share on 1 thread",
        "On 2 threads",
        "An awake node, on 1 thread",
        "Arithmetic limit",
        "Memory limit",
    ]
    return (
        f"One core does {arithmetic / 1e9:.1f} multiply-adds of eight numbers a ns, and moves "
        f"{memory / 1e9:.0f} GB/s. The runs took {one['Whole run']:.1f} s and {two['Whole run']:.1f} s.\n\n"
        + table(header, rows)
    )
