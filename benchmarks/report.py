"""Time `hpcch report` on ten 256³ snapshots, and compare its memory with that for two.

    python benchmarks/report.py [--points 256] [--keep DIR]

The snapshots are exact shapes, not a simulation: four tubes that break into drops on a wavy solid.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import expit

import hpcch
from hpcch.case.load import dump_case
from hpcch.parallel.world import World
from hpcch.readers.runs.record import DIAGNOSTICS, SNAPSHOTS, Record
from hpcch.storage.diagnostics import append_row
from hpcch.storage.snapshots import write_snapshot

SNAPSHOT_COUNT = 10


class Drops:
    """Has what `write_snapshot` reads of a solver."""

    def __init__(self, points: int, index: int) -> None:
        self.planes, self.time, self.steps = range(points), float(index), index
        self.occupied = (self.planes,) * 3
        self.extra_types: dict[str, str] = {}

    def read(self, name: str, planes: range, rows: slice) -> np.ndarray:
        size = len(self.planes)
        x, y, z = (axis.astype(np.float32) for axis in np.ix_(planes, self.planes[rows], self.planes))
        wave = 6 * np.pi / size
        room = expit(z - size / 8 - 3 * np.sin(wave * x) * np.cos(wave * y))
        if name == "solid":
            return 1 - room
        cell, radius = size / 4, size / 11
        along = (x % cell - cell / 2) / (1.6 - 0.06 * self.steps)
        distance = np.sqrt(along**2 + (y % cell - cell / 2) ** 2 + (z - size / 8 - radius / 2) ** 2) - radius
        return room * expit(-distance)


def write_run(folder: Path, points: int) -> Record:
    case = hpcch.Case(
        grid={"size": [points] * 3, "points": [points] * 3, "boundary": ["periodic", "periodic", "mirror"]},
        dewetting={
            "contact_angle": 120,
            "solid": [{"shape": "flat", "height": points / 8}],
            "liquid": [{"shape": "sphere", "center": [points / 8] * 3, "radius": points / 11}],
        },
        time={"end": SNAPSHOT_COUNT - 1},
    )
    (folder / SNAPSHOTS).mkdir(parents=True)
    for index in range(SNAPSHOT_COUNT):
        write_snapshot(folder, index, case, Drops(points, index), World())
        row = {"time": index, "step": index, "step_size": 1, "energy": 1, "volume": 1, "volume_correction": 0}
        append_row(folder / DIAGNOSTICS, row | {"u_min": 0, "u_max": 1})
    return Record(case=dump_case(case), finished=True)


def time_report(folder: Path) -> tuple[float, float, float]:
    """Wall seconds, processor seconds and peak bytes of the command."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-c", "from hpcch.app.cli import main; main()", "report", folder]
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("hpcch report failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--points", type=int, default=256, help="along each axis")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        record = write_run(folder, options.points)
        for count in (2, SNAPSHOT_COUNT):
            record.times = [float(index) for index in range(count)]
            record.save(folder)
            wall, processor, peak = time_report(folder)
            print(
                f"{count} snapshots of {options.points}³: {wall:.1f} s (processor: {processor:.1f} s), "
                f"peak {peak / 1e6:.0f} MB, {peak / options.points**3:.0f} bytes a point"
            )


if __name__ == "__main__":
    main()
