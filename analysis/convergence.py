"""Rerun a case at a finer ε and at a finer tolerance, and report how far each measurement moved.

    python analysis/convergence.py case.toml --out convergence

Makes the runs base, finer_epsilon and finer_tolerance, and writes convergence.csv. Started again, it goes on
where it stopped. It also runs under mpiexec.
"""

import argparse
import csv
import json
import math
import sys
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

import hpcch
from hpcch.measure import measure_run, surrounding_phase

LEAST_TOLERANCE = 1e-6
EDGES = ("edge_min_x", "edge_max_x", "edge_min_y", "edge_max_y")

HEADER = ["measurement", "base", "finer_epsilon", "epsilon_change", "finer_tolerance", "tolerance_change"]


def refinements(case: hpcch.Case, refine: float, tighten: float) -> dict[str, dict[str, Any]]:
    """The keys to replace in each run. One change at a time shows which setting limits the accuracy."""
    every = case.output.coarsen
    points = [
        every * next_fast_len(math.ceil(refine * count / every), real=True) for count in case.grid.points
    ]
    ratio = max(old / new for old, new in zip(case.grid.points, points, strict=True))
    finer_epsilon: dict[str, Any] = {"grid.points": points, "model.epsilon": case.epsilon * ratio}
    if case.time.scheme == "paper":
        step = case.time.step or case.epsilon**4
        finer_epsilon["time.step"] = step * ratio**4
        finer_tolerance = {"time.step": step / tighten}
    else:
        finer_tolerance = {"time.tolerance": max(LEAST_TOLERANCE, case.time.tolerance / tighten)}
    return {"base": {}, "finer_epsilon": finer_epsilon, "finer_tolerance": finer_tolerance}


def columns(case: hpcch.Case, phases: int, *measurements: str) -> set[str]:
    """The names that these measurements of so many phases can have. A phase's own name may be anything."""
    subjects = permutations({*case.names, "vapor"}, phases)
    return {f"{measurement}_{'/'.join(subject)}" for subject in subjects for measurement in measurements}


def outcomes(run: hpcch.Run) -> dict[str, float]:
    """The last snapshot's measurements, the energy, and the time of each phase's first event of each kind."""
    measured = measure_run(run)
    # These follow from the columns that are kept.
    skipped = {"snapshot", "time", *columns(run.case, 1, "integral", "pinch_offs", "mergers")}
    skipped |= columns(run.case, 2, "contact_spread")
    found = {name: float(values[-1]) for name, values in measured.columns.items() if name not in skipped}
    # A mirror wall moves with the spacing, and with it the volumes that only fill the box.
    for name in (*run.case.frozen, surrounding_phase(run.case)):
        del found[f"volume_{name}"]
    found["energy"] = float(run.diagnostics["energy"][-1])
    for event in measured.events:
        found.setdefault(f"first_{event.kind.replace('-', '_')}_{event.phase}", event.time)
    return found


def tabulate(runs: dict[str, hpcch.Run], out: Path) -> None:
    results = {label: outcomes(run) for label, run in runs.items()}
    case, rows = runs["base"].case, []
    print(f"{'measurement':<40}{'base':>12}{'finer ε':>12}{'change':>10}{'finer tol.':>12}{'change':>10}")
    for name in dict.fromkeys(name for found in results.values() for name in found):
        base, *finer = (found.get(name, math.nan) for found in results.values())
        if np.isnan([base, *finer]).all():
            continue
        rows.append([name, base, *(cell for value in finer for cell in (value, value - base))])
        print(
            f"{name:<40}{base:>12.5g}"
            + "".join(f"{value:>12.5g}{change(case, name, base, value):>10}" for value in finer)
        )
    with (out / "convergence.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([HEADER, *rows])
    print(f"Wrote {file.name}")


def change(case: hpcch.Case, name: str, base: float, value: float) -> str:
    if math.isnan(value - base):
        return "-"
    if name in columns(case, 2, "contact_angle") | columns(case, 3, "junction_angle"):
        return f"{value - base:+.2f}°"
    # Counts and positions have no natural scale.
    if name in columns(case, 1, "drops", *EDGES) or not base:
        return f"{value - base:+.3g}"
    return f"{value / base - 1:+.2%}"


def study(options: argparse.Namespace) -> None:
    if not (1 < options.refine <= 8 and 1 < options.tighten < math.inf):
        raise hpcch.InputError("--refine must lie above 1 and at most at 8, and --tighten above 1")
    table = options.out / "convergence.csv"
    if table.exists() and table.read_bytes().partition(b"\n")[0] != ",".join(HEADER).encode():
        raise hpcch.InputError(f"{table} is in the way, and is not this script's. Move it, or change --out")
    case = hpcch.load_case(options.case, options.set)
    text = case.model_dump_json()
    for shape in ("field", "random"):
        if f'"shape":"{shape}"' in text:
            raise hpcch.InputError(
                f'a "{shape}" shape has one value per node, so it cannot be refined. Describe the start by '
                "geometric shapes, or start from a snapshot"
            )
    cases = {
        label: hpcch.load_case(
            options.case, [*options.set, *(f"{key}={new}" for key, new in changes.items())]
        )
        for label, changes in refinements(case, options.refine, options.tighten).items()
    }
    runs = {
        label: hpcch.run(case, options.out / label, resume=True, threads=options.threads)
        for label, case in cases.items()
    }
    if not all(run.finished for run in runs.values()):
        raise SystemExit(75)
    require_same_inputs(list(runs.values()))
    if is_first_rank():
        tabulate(runs, options.out)


def require_same_inputs(runs: list[hpcch.Run]) -> None:
    """A run that they start from may have gained a snapshot between two of them."""
    first, *others = (json.loads((run.folder / "run.json").read_bytes())["inputs"] for run in runs)
    for key, digest in first.items():
        if any(other.get(key, digest) != digest for other in others):
            raise hpcch.InputError(f"the runs did not all start from the same {key}. Use a new --out")


def is_first_rank() -> bool:
    """Under a launcher `hpcch.run` has started MPI by now. One process should not have to load it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.Get_rank() == 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("--out", type=Path, default=Path("convergence"), help="default: convergence")
    parser.add_argument("--refine", type=float, default=1.5, help="divide ε and the spacing by this (1.5)")
    parser.add_argument("--tighten", type=float, default=4, help="divide the tolerance by this (4)")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    parser.add_argument("--threads", type=int)
    try:
        study(parser.parse_args(arguments))
    except hpcch.HpcchError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        print(f"error: {error}. Choose another place (--out)", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
