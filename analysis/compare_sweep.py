"""Compare the runs of a sweep, such as break-up time and drop spacing against contact angle.

    python analysis/compare_sweep.py sweep/* --out comparison

This is `hpcch sweep sweep/* --out comparison`. It writes sweep.csv, sweep.png and sweep.pdf, among others.
"""

import argparse
import subprocess
import sys
from pathlib import Path


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders")
    parser.add_argument("--out", type=Path, default=Path("comparison"), help="default: comparison")
    parser.add_argument("--key", help="the case key on the x axis, such as dewetting.contact_angle")
    parser.add_argument("--phase", help="default: the first that forms drops")
    options = vars(parser.parse_args(arguments))
    runs = options.pop("runs")
    flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    return subprocess.run([sys.executable, "-m", "hpcch", "sweep", *flags, "--", *runs]).returncode


if __name__ == "__main__":
    sys.exit(main())
