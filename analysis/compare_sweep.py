"""Compare the runs of a sweep, such as break-up time and drop spacing against contact angle.

    python analysis/compare_sweep.py sweep/* --out comparison

Writes sweep.csv, sweep.png and sweep.pdf. The key that varies is found from the runs' cases.
"""

import argparse
import csv
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import hpcch
from hpcch.measure import Drop, measure_run, surrounding_phase
from hpcch.pictures import report_warnings

NAN = float("nan")
UNIT_SYMBOLS = {"um": "µm", "angstrom": "Å", "us": "µs"}
# A spreadsheet would run a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def flatten(value: Any, key: str = "") -> dict[str, Any]:
    """A case's values by their dotted keys, as `--set` takes them."""
    if not isinstance(value, dict | list):
        return {key: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for name, item in items for k, v in flatten(item, f"{key}.{name}".lstrip(".")).items()}


def swept_key(cases: list[dict[str, Any]], asked: str | None) -> str:
    keys = dict.fromkeys(key for case in cases for key in case)
    varied = [key for key in keys if len({repr(case.get(key)) for case in cases}) > 1]
    if "dewetting.interface_diffusivity" in varied:
        # The floor's default follows from that key.
        varied = [key for key in varied if key != "model.mobility_floor"]
    if asked in keys:
        return str(asked)
    if asked is None and len(varied) == 1:
        return varied[0]
    problem = f"the cases have no value {asked!r}" if asked else "cannot tell which key was swept"
    raise hpcch.InputError(
        f"{problem}. Choose one with --key; those that vary are: {', '.join(varied) or 'none'}"
    )


def summarize(run: hpcch.Run, phase: str | None) -> dict[str, float]:
    """The first break-up, and the drops in the last snapshot."""
    case, measured = run.case, measure_run(run)
    phase = phase or next(name for name in measured.drops if name != surrounding_phase(case))
    if phase not in measured.drops or not len(run.times):
        raise hpcch.InputError(f"{run.folder} has no snapshot of a moving phase {phase!r}; see --phase")
    first = next((e for e in measured.events if e.phase == phase and e.kind == "pinch-off"), None)
    drops = measured.drops[phase][-1]
    angles = measured.columns.get(f"contact_angle_{phase}/{surrounding_phase(case)}", [NAN])
    return {
        "last_time": float(run.times[-1]),
        "breakup_time": first.time if first else NAN,
        "breakup_earliest": first.earliest if first else NAN,
        "breakup_latest": first.latest if first else NAN,
        "drops": len(drops),
        "drop_spacing": nearest_neighbour_distance(np.array([whole_center(d, case) for d in drops]), case),
        "drop_volume": float(np.mean([d.volume * 2 ** sum(map(any, d.mirrored[:-1])) for d in drops]))
        if drops
        else NAN,
        "contact_angle": float(angles[-1]),
        "warnings": len(report_warnings(run, measured)),
    }


def whole_center(drop: Drop, case: hpcch.Case) -> list[float]:
    """A drop that a mirror wall cuts is centred on that wall."""
    axes = zip(drop.center, drop.mirrored, case.grid.size, case.grid.spacing, strict=True)
    return [upper * size - step / 2 if lower != upper else x for x, (lower, upper), size, step in axes]


def nearest_neighbour_distance(centers: np.ndarray, case: hpcch.Case) -> float:
    """The mean over the drops, horizontally and across periodic walls; NaN while a film remains."""
    if len(centers) < 2 or np.isnan(centers[:, :-1]).any():
        return NAN
    size, periodic = np.array(case.grid.size[:-1]), np.array(case.grid.periodic[:-1])
    gaps = np.abs(centers[:, None, :-1] - centers[:, :-1])
    distances = np.linalg.norm(np.where(periodic, np.minimum(gaps, size - gaps), gaps), axis=-1)
    np.fill_diagonal(distances, np.inf)
    return float(distances.min(axis=1).mean())


def labelled(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({UNIT_SYMBOLS.get(unit, unit)})" if unit else quantity


def plot(key: str, values: list[Any], rows: list[dict[str, float]], case: hpcch.Case, folder: Path) -> None:
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    places = values if all(isinstance(value, int | float) for value in values) else range(len(values))
    figure = Figure(figsize=(8, 6), dpi=150, layout="constrained")
    panels = {
        "breakup_time": labelled("First pinch-off", case.units.time),
        "drop_spacing": labelled("Drop spacing", case.units.length),
        "drops": "Number of drops",
        "contact_angle": "Measured contact angle (degrees)",
    }
    for axes, (name, label) in zip(figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True):
        bars = (column["breakup_latest"] - column["breakup_earliest"]) / 2 if name == "breakup_time" else None
        axes.errorbar(places, column[name], bars, marker="o", capsize=3, color="#0072B2")
        axes.set(xlabel=key, ylabel=label)
        axes.tick_params(labelbottom=True)
        if np.isnan(column[name]).all():
            axes.set_yticks([])
            axes.text(0.5, 0.5, "none in these runs", ha="center", transform=axes.transAxes)
        if name == "drops":
            axes.locator_params(axis="y", integer=True, min_n_ticks=1)
        if places is not values:
            axes.set_xticks(places, [Path(str(value)).name for value in values], parse_math=False)
    # Journals refuse matplotlib's default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix in ("png", "pdf"):
            figure.savefig(folder / f"sweep.{suffix}")


def write_table(path: Path, rows: list[list[Any]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [
                f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
                for cell in row
            ]
            for row in rows
        )


def require_own(out: Path) -> None:
    """The table is known by its header, and the plots by that table and their maker."""
    paths = [out / f"sweep.{suffix}" for suffix in ("csv", "png", "pdf")]
    table, *plots = (path.read_bytes() if path.exists() else b"" for path in paths)
    known = table.startswith(b"run,") and b",last_time,breakup_time," in table.partition(b"\n")[0]
    for path, content in zip(paths, (table, *plots), strict=True):
        if content and not (known and (content is table or b"Matplotlib" in content)):
            raise hpcch.InputError(
                f"{path} is in the way, and is not this script's. Move it, or change --out"
            )


def compare(folders: list[Path], out: Path, key: str | None, phase: str | None) -> None:
    require_own(out)
    # A shell pattern also matches the logs beside the runs.
    runs = [hpcch.open_run(folder) for folder in folders if not folder.is_file()]
    if len(runs) < 2:
        raise hpcch.InputError("name at least two run folders")
    if any(run.case.units != runs[0].case.units for run in runs):
        raise hpcch.InputError("the runs differ in [units], so their figures cannot share a plot")
    cases = [flatten(run.case.model_dump(mode="json")) for run in runs]
    key = swept_key(cases, key)
    pairs = [(case.get(key), run) for case, run in zip(cases, runs, strict=True)]
    pairs.sort(key=lambda pair: (0, pair[0]) if isinstance(pair[0], int | float) else (1, str(pair[0])))
    rows = [summarize(run, phase) for _, run in pairs]
    cells = [[run.folder.name, value, *row.values()] for (value, run), row in zip(pairs, rows, strict=True)]
    out.mkdir(parents=True, exist_ok=True)
    write_table(out / "sweep.csv", [["run", key, *rows[0]], *cells])
    plot(key, [value for value, _ in pairs], rows, runs[0].case, out)
    for (_, run), row in zip(pairs, rows, strict=True):
        if row["warnings"]:
            print(f"{run.folder} has warnings; `hpcch report` shows them")
    print(f"Wrote {out / 'sweep.csv'}, and sweep.png and sweep.pdf beside it")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders")
    parser.add_argument("--out", type=Path, default=Path("comparison"), help="default: comparison")
    parser.add_argument("--key", help="the case key on the x axis, such as dewetting.contact_angle")
    parser.add_argument("--phase", help="default: the first that forms drops")
    options = parser.parse_args(arguments)
    try:
        compare(options.runs, options.out, options.key, options.phase)
    except hpcch.HpcchError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        print(f"error: {error}. Choose another place (--out)", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
