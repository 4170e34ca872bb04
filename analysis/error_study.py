"""Try the errors of `hpcch converge` on cases with exact answers, and make the table of docs/errors.md.

python analysis/error_study.py [--out runs/error-study] [CASE ...]

An estimate passes if the exact value lies within its error, and that error is at most five times the true one
or under 0.5%. Started again, the study goes on where it stopped.
"""

import argparse
import csv
import json
import math
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import tomli_w
from validation.exact_cases import PROBLEMS, Problem

MOST_TIMES_TRUE, SMALL_SHARE = 5, 0.005
HEADER = "| Case | Quantity | Exact | Fine run | Estimate | Result | Others that pass |\n" + "|---" * 7 + "|"


@dataclass(frozen=True)
class Trial:
    quantity: str
    time: float | None
    exact: float
    fine: float
    value: float
    error: float

    @property
    def result(self) -> str:
        if math.isnan(self.value):
            return "passes" if math.isinf(self.exact) else "no estimate"
        true = abs(self.value - self.exact)
        if true > self.error:
            return "outside"
        tight = self.error <= MOST_TIMES_TRUE * true or self.error < SMALL_SHARE * abs(self.exact)
        return "passes" if tight else "too wide"

    def cells(self) -> list[str]:
        estimate = "none" if math.isnan(self.value) else f"{self.value:g} ± {self.error:g}"
        result = self.result if self.result == "passes" else f"**{self.result}**"
        exact = "never" if math.isinf(self.exact) else f"{self.exact:.5g}"
        return [f"`{self.quantity}`", exact, f"{self.fine:.5g}", estimate, result]


def trials(problem: Problem, folder: Path, threads: int) -> Iterator[Trial]:
    folder.mkdir(parents=True, exist_ok=True)
    case, answers = folder / "case.toml", folder / "exact.json"
    case.write_text(tomli_w.dumps(problem.tables), "utf-8")
    command = [sys.executable, "-m", "hpcch", "converge", case, "--out", folder, "--threads", str(threads)]
    with (folder / "log.txt").open("w") as log:
        subprocess.run(command, check=True, stdout=log, stderr=log)
    if not answers.exists():
        answers.write_text(json.dumps([[*key, value] for key, value in problem.answers().items()]))
    with (folder / "estimates.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for time, name, exact in json.loads(answers.read_text()):
        (row,) = (row for row in rows if row["quantity"] == name and time in (None, float(row["time"])))
        yield Trial(name, time, exact, *(float(row[key]) for key in ("fine", "value", "error")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(PROBLEMS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/error-study"), help="where the results go")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in PROBLEMS]:
        parser.error(f"there is no case {unknown[0]!r}; use any of {', '.join(PROBLEMS)}")
    print(HEADER)
    results = []
    for name in arguments.cases or PROBLEMS:
        problem = PROBLEMS[name]()
        first, *others = found = list(trials(problem, arguments.out / name, arguments.threads))
        results += [trial.result for trial in found]
        passed = f"{sum(trial.result == 'passes' for trial in others)} of {len(others)}" if others else ""
        print("|", " | ".join([problem.title, *first.cells(), passed]), "|", flush=True)
        for trial in (trial for trial in others if trial.result != "passes"):
            print("|", " | ".join([f"… at t = {trial.time:g}", *trial.cells(), ""]), "|", flush=True)
    print("\n" + ", ".join(f"{kind}: {results.count(kind)}" for kind in sorted(set(results))))


if __name__ == "__main__":
    main()
