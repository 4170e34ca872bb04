"""Time to an accurate answer, against the paper's scheme."""

from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from baseline import PrintedScheme
from common import changed, example, median_seconds, papers_model, table, timed_run, warm_up
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import hpcch

DEFAULT, CONVERGED = 0.01, 4e-4
TOLERANCES, ALLOWED = (0.1, 0.04, DEFAULT, 0.004), 0.01
ROUNDS, BASELINE_STEPS = 3, 5

TUBE = {
    "grid": {"size": [144, 48, 48], "points": [144, 48, 48]},
    "dewetting": {
        "contact_angle": 120,
        "solid": [{"shape": "flat", "height": 12}],
        "liquid": [{"shape": "tube", "start": [14, 24, 16], "end": [130, 24, 16], "radius": 7}],
    },
    "time": {"end": 40000},
}


def cases() -> dict[str, dict[str, Any]]:
    return {
        "3D island": papers_model(example("island")),
        "3D tube": papers_model(TUBE),
        "2D lens": example("lens"),
    }


def _solve(tables: dict[str, Any], tolerance: float) -> tuple[np.ndarray, np.ndarray, float, int]:
    with timed_run(changed(tables, time={"tolerance": tolerance})) as (run, seconds):
        mobile = [name for name in run.names if name not in run.case.frozen]
        first, last = (np.array([run.field(name, index) for name in mobile], float) for index in (0, -1))
        return first, last, seconds, int(run.diagnostics["step"][-1])


def measure(out: Path) -> str:
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    rows = []
    for colour, (name, tables) in zip(("#0072B2", "#D55E00", "#009E73"), cases().items(), strict=True):
        case = hpcch.Case(**tables)
        warm_up(tables)
        start, converged, _, _ = _solve(tables, CONVERGED)
        printed = PrintedScheme(case)
        paper_steps, runs = [], {tolerance: [] for tolerance in TOLERANCES}
        # In turns, so that all feel the same drift of the machine's speed.
        for _round in range(ROUNDS):
            for tolerance in TOLERANCES:
                runs[tolerance].append(_solve(tables, tolerance))
                paper_steps.append(median_seconds(printed.step, BASELINE_STEPS))
        paper_step = median(paper_steps)
        baseline = paper_step * case.time.end / case.epsilon**4
        curve = []
        for tolerance, repeats in runs.items():
            _, last, seconds, steps = sorted(repeats, key=lambda run: run[2])[ROUNDS // 2]
            error = np.abs(last - converged).sum() / np.abs(converged - start).sum()
            curve.append((seconds, 100 * error))
            if tolerance == DEFAULT:
                axes.plot(seconds, 100 * error, "o", color=colour, markersize=10)
            if tolerance == DEFAULT or (tolerance > DEFAULT and error <= ALLOWED):
                size = " × ".join(map(str, case.grid.points))
                ours = [f"{tolerance:g}", f"{steps:,}", f"{seconds:.2f} s", f"{error:.2%}"]
                theirs = [f"{1e3 * paper_step:.1f} ms", f"{baseline:,.0f} s", f"**{baseline / seconds:.0f}**"]
                rows.append([name, size, f"{case.time.end:,.0f}", *ours, *theirs])
        axes.plot(*zip(*curve, strict=True), ".-", color=colour, label=name)
        axes.axvline(baseline, color=colour, linestyle="--")
    axes.set(xlabel="Wall time (s)", ylabel="Error (% of the change)")
    for axis, marks in ((axes.xaxis, (1,)), (axes.yaxis, (1, 2, 5))):
        axis.set_major_locator(LogLocator(subs=marks))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set_title("Large dots: default tolerance. Dashed: time of the paper's scheme", fontsize=10)
    axes.legend(loc="center")
    figure.savefig(out / "speed.png", dpi=110)
    header = [
        "Case",
        "Points",
        "End (ε⁴)",
        "Tolerance",
        "Steps",
        "Time",
        "Error",
        "Baseline step",
        "Baseline time",
        "Ratio",
    ]
    return table(header, rows)
