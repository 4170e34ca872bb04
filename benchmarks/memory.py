"""Peak memory of whole runs, with set-up, output and the last picture, against what `check` predicts."""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import table

from hpcch.app.bench import drop_case
from hpcch.app.preflight import rank_bytes
from hpcch.case.load import dump_case

# The command, which prints each rank's peak as it ends. Linux counts in KiB.
MEASURED = """
import atexit, os, resource, hpcch.app.cli
atexit.register(lambda: os.write(1, b"%d " % (1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)))
hpcch.app.cli.main()
"""


def peak_bytes(side: int, ranks: int) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        case = Path(scratch) / "case.toml"
        case.write_text(dump_case(drop_case((side,) * 3)), "utf-8")
        launch = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        run = [
            "run",
            case,
            "--out",
            Path(scratch) / "run",
            "--quiet",
            "--set=time.end=3e-3",
            "--set=output.times=1",
        ]
        done = subprocess.run(
            [*launch, sys.executable, "-c", MEASURED, *run], check=True, stdout=subprocess.PIPE
        )
    return max(map(int, done.stdout.split()))


def measure(_: Path) -> str:
    small, large = 160, 256
    peak_bytes(32, 1)  # Compiling has a peak of its own.
    rows = []
    for ranks in (1, 2, 4):
        peaks = [peak_bytes(side, ranks) for side in (small, large)]
        predicted = [rank_bytes(drop_case((side,) * 3), ranks) for side in (small, large)]
        added = (peaks[1] - peaks[0]) / (large**3 - small**3)
        cells = [
            f"{peak / 1e6:,.0f} MB ({guess / 1e6:,.0f})" for peak, guess in zip(peaks, predicted, strict=True)
        ]
        rows.append([str(ranks), *cells, f"{added:.1f}", f"{added * ranks:.1f}"])
    header = ["Ranks", "Largest rank at 160³ (predicted)", "At 256³", "Bytes per added point", "On all ranks"]
    return table(header, rows)
