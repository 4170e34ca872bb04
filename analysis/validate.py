"""Compare hpcch with exact and independent results, and make the table and figures of docs/validation.md.

python analysis/validate.py [--quick] [--solver band] [--out runs/validation] [CHECK ...]

Each check's results are kept in the output folder, and the table and figures there show all that it holds.
"""

import argparse
import sys
from pathlib import Path

from validation import CHECKS, common, plots, results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(CHECKS)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases")
    parser.add_argument("--solver", choices=("band", "spectral"), help="use it wherever it applies")
    parser.add_argument("--out", type=Path, default=Path("runs/validation"), help="where the results go")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.checks if name not in CHECKS]:
        parser.error(f"there is no check {unknown[0]!r}; use any of {', '.join(CHECKS)}")
    common.PREFERRED.update({"solver": arguments.solver} if arguments.solver else {})
    out = arguments.out / "quick" if arguments.quick else arguments.out
    out.mkdir(parents=True, exist_ok=True)
    print(results.HEADER)
    new_misses = 0
    for name in arguments.checks or CHECKS:
        found = []
        for result in CHECKS[name](arguments.quick):
            found.append(result)
            new_misses += not (result.passed or result.known_miss)
            print(result.row(name), flush=True)
        results.save(out / f"{name}.json", found)
    summarise(out)
    print(f"New misses: {new_misses}. The table and the figures are in {out}")
    return 1 if new_misses else 0


def summarise(out: Path) -> None:
    checks = {name: results.load(path) for name in CHECKS if (path := out / f"{name}.json").exists()}
    rows = [result.row(name) for name, found in checks.items() for result in found]
    (out / "table.md").write_text("\n".join([results.HEADER, *rows, ""]), "utf-8")
    plots.draw_errors(checks).savefig(out / "validation-errors.png", dpi=90)
    plots.draw_curves(checks).savefig(out / "validation-curves.png", dpi=90)


if __name__ == "__main__":
    sys.exit(main())
