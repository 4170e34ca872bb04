"""Compare hpcch with exact and independent results, and print the table of docs/validation.md.

python analysis/validate.py [--quick] [CHECK ...]
"""

import argparse
import sys

from validation import CHECKS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(CHECKS)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.checks if name not in CHECKS]:
        parser.error(f"there is no check {unknown[0]!r}; use any of {', '.join(CHECKS)}")
    print("| Check | What | Expected | Measured | Allowed | Resolution |\n|---|---|---|---|---|---|")
    failures = 0
    for name in arguments.checks or CHECKS:
        for result in CHECKS[name](arguments.quick):
            failures += not result.passed
            measured = f"{result.measured:.{5 if result.expected >= 100 else 4 if result.expected else 2}g}"
            measured += "" if result.passed else " FAILS"
            print(
                f"| `{name}` | {result.what} | {result.expected:.5g} | {measured} "
                f"| ±{result.allowed:.2g} | {result.resolution} |",
                flush=True,
            )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
