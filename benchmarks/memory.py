"""Peak memory of whole runs, with set-up, output and the last picture, against what `check` predicts."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from common import changed, rough_case, table
from crystal import FACETS

import hpcch
from hpcch.app.bench import drop_case
from hpcch.case.load import dump_case
from hpcch.checks.resources import rank_bytes

# The command, which prints each rank's peak as it ends. Linux counts in KiB.
MEASURED = """
import atexit, os, resource, hpcch.app.cli
atexit.register(lambda: os.write(1, b"%d " % (1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)))
hpcch.app.cli.main()
"""


def peak_bytes(case: hpcch.Case, ranks: int) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "case.toml"
        path.write_text(dump_case(case), "utf-8")
        launch = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        run = [
            "run",
            path,
            "--out",
            Path(scratch) / "run",
            "--quiet",
            "--set=time.end=1e-2",
            "--set=output.times=1",
        ]
        done = subprocess.run(
            [*launch, sys.executable, "-c", MEASURED, *run], check=True, stdout=subprocess.PIPE
        )
    return max(map(int, done.stdout.split()))


def _case(solid: str, side: int) -> hpcch.Case:
    case = (drop_case if "flat" in solid else rough_case)((side,) * 3)
    substrate = "sharp" if "sharp" in solid else "diffuse"
    tables = tomllib.loads(dump_case(case)) | (FACETS if "crystal" in solid else {})
    return hpcch.Case(**changed(tables, dewetting={"substrate": substrate}, time={"solver": "spectral"}))


def measure(_: Path) -> str:
    small, large = 160, 256
    rows = []
    solids = [
        solid + kind
        for kind in ("", ", sharp", ", crystal", ", sharp, crystal")
        for solid in ("flat", "rough")
    ]
    for solid, ranks in [*((solid, 1) for solid in solids), ("flat", 2), ("flat", 4)]:
        peak_bytes(_case(solid, 32), 1)  # Compiling has a peak of its own.
        cases = [_case(solid, side) for side in (small, large)]
        peaks = [peak_bytes(case, ranks) for case in cases]
        predicted = [rank_bytes(case, ranks) for case in cases]
        added = (peaks[1] - peaks[0]) / (large**3 - small**3)
        cells = [
            f"{peak / 1e6:,.0f} MB ({guess / 1e6:,.0f})" for peak, guess in zip(peaks, predicted, strict=True)
        ]
        rows.append([solid, str(ranks), *cells, f"{added:.1f}", f"{added * ranks:.1f}"])
    header = [
        "Solid",
        "Ranks",
        "Largest rank at 160³ (predicted)",
        "At 256³",
        "Bytes per added point",
        "On all ranks",
    ]
    return table(header, rows)
