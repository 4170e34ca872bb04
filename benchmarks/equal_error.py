"""Both schemes against one converged answer, each at the spacing and the step that it needs.

The model is the paper's at one ε. The island is small, so that the paper's scheme can be run to the end.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import changed, papers_model, table, timed_run, warm_up
from scipy.signal import resample

ALLOWED, END, SIZE = 0.01, 2000, np.array([60, 40, 40])
# Each trial is a spacing in ε, and the keys of [time].
CONVERGED = (0.5, {"tolerance": 1e-3})
TRIALS = {
    "hpcch": [(spacing, {"tolerance": tolerance}) for spacing in (1, 0.8) for tolerance in (0.04, 0.01)],
    "The paper's": [
        (spacing, {"scheme": "paper", "step": step})
        for spacing, step in ((0.8, 1), (1, 1), (1, 0.5), (1, 0.25))
    ],
}


class Outcome(NamedTuple):
    first: np.ndarray
    last: np.ndarray
    steps: int
    seconds: float


def _island(spacing: float, time: dict[str, Any]) -> dict[str, Any]:
    liquid = [{"shape": "box", "lower": [12, 11, 10], "upper": [48, 29, 20]}]
    tables = {
        "grid": {"size": SIZE.tolist(), "points": np.rint(SIZE / spacing).astype(int).tolist()},
        "model": {"epsilon": 1},
        "dewetting": {"contact_angle": 120, "solid": [{"shape": "flat", "height": 10}], "liquid": liquid},
    }
    return changed(papers_model(tables), time={"end": END} | time)


def _on_finest_grid(field: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(SIZE):
        field = resample(field.astype(float), round(size / CONVERGED[0]), axis=axis)
    return field


def _solve(spacing: float, time: dict[str, Any]) -> Outcome:
    tables = _island(spacing, time)
    warm_up(tables)
    with timed_run(tables) as (run, seconds):
        first, last = (_on_finest_grid(run.field("liquid", index)) for index in (0, -1))
        return Outcome(first, last, int(run.diagnostics["step"][-1]), seconds)


def measure(_: Path) -> str:
    converged, rows, fastest = _solve(*CONVERGED), [], {}
    change = np.abs(converged.last - converged.first).sum()
    for scheme, trials in TRIALS.items():
        for spacing, time in trials:
            outcome = _solve(spacing, time)
            error = np.abs(outcome.last - converged.last).sum() / change
            if error <= ALLOWED:
                fastest[scheme] = min(outcome.seconds, fastest.get(scheme, np.inf))
            setting = f"Step {time['step']} ε⁴" if "step" in time else f"Tolerance {time['tolerance']}"
            rows.append(
                [
                    scheme,
                    f"{spacing}ε",
                    setting,
                    f"{outcome.steps:,}",
                    f"{error:.2%}",
                    f"{outcome.seconds:.1f} s",
                ]
            )
    text = table(["Scheme", "Spacing", "Setting", "Steps", "Error", "Time"], rows)
    # The last trial is the paper's finest. Its error falls in proportion to the step at best.
    theirs = fastest.get("The paper's", outcome.seconds * error / ALLOWED)
    how = "measured" if "The paper's" in fastest else "extrapolated"
    ratio = theirs / fastest["hpcch"]
    return f"{text}\nTo {ALLOWED:.0%} the paper's takes {theirs:.0f} s ({how}): {ratio:.0f} times hpcch's.\n"
