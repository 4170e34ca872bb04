"""How the time and the memory of `measure_run` grow with the grid.

    python benchmarks/measuring.py

The snapshots are exact shapes on a sharp substrate: a film with holes, and then particles. They keep their
size, so ten times the grid holds ten times as many.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import median_seconds, table
from scipy.special import expit

import hpcch
from hpcch.case.load import dump_case
from hpcch.measure import measure_run
from hpcch.parallel.world import World
from hpcch.readers.runs.record import SNAPSHOTS, Record
from hpcch.shapes.floor import solver_lattice
from hpcch.storage.snapshots import write_snapshot

_PERIOD, _LAYERS, _FLOOR = 32, 32, 3.5
# The periods along the horizontal axes of a grid, and of one with ten times the points.
_PAIRS = [((200,), (2000,)), ((2, 2), (8, 5)), ((4, 5), (20, 10))]


class Pattern:
    """Has what `write_snapshot` reads of a solver."""

    def __init__(self, case: hpcch.Case, index: int) -> None:
        points = case.grid.points
        self.points, self.planes, self.time, self.steps = points, range(points[0]), float(index), index
        self.occupied = tuple(map(range, solver_lattice(case).points))
        self.extra_types: dict[str, str] = {}

    def read(self, name: str, planes: range, *rows: slice) -> np.ndarray:
        *across, z = np.meshgrid(planes, *map(range, self.points[1:]), indexing="ij", sparse=True)
        squares = sum((x % _PERIOD - _PERIOD / 2 + 0.3) ** 2 for x in across)
        if self.steps:
            distance = np.sqrt(squares + (z - _FLOOR - 5) ** 2) - 10
        else:
            # A flat film, with a rounded edge round each hole.
            distance = np.hypot(np.maximum(12 - np.sqrt(squares), 0), z - _FLOOR - 2.5) - 5
        room = np.broadcast_to(z > _FLOOR, distance.shape).astype(np.float32)
        return (1 - room if name == "solid" else room * expit(-distance))[:, *rows]


def _stored(folder: Path, periods: tuple[int, ...]) -> hpcch.Run:
    points = [*(_PERIOD * count for count in periods), _LAYERS]
    case = hpcch.Case(
        grid={"size": points, "points": points, "boundary": ["periodic"] * len(periods) + ["mirror"]},
        dewetting={
            "substrate": "sharp",
            "contact_angle": 120,
            "solid": [{"shape": "flat", "height": _FLOOR}],
            "liquid": [{"shape": "flat", "height": _FLOOR + 7.5}],
        },
        time={"end": 1},
    )
    (folder / SNAPSHOTS).mkdir(parents=True)
    for index in range(2):
        write_snapshot(folder, index, case, Pattern(case, index), World())
    Record(case=dump_case(case), times=[0.0, 1.0], finished=True).save(folder)
    return hpcch.open_run(folder)


def _cost(periods: tuple[int, ...], repeats: int) -> tuple[str, float, int]:
    """The grid, the seconds, and the peak of the bytes that measuring allocates."""
    with tempfile.TemporaryDirectory() as scratch:
        run = _stored(Path(scratch), periods)
        seconds = median_seconds(partial(measure_run, run), repeats)
        tracemalloc.start()
        columns = measure_run(run).columns
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert columns["holes_liquid"][0] == columns["particles_liquid"][1] == np.prod(periods)
    return " × ".join(map(str, run.points)), seconds, peak


def measure(_: Path, repeats: int = 3) -> str:
    rows = []
    for pair in _PAIRS:
        (small, seconds, peak), (large, longer, higher) = (_cost(periods, repeats) for periods in pair)
        times = f"{seconds:.2f} s and {longer:.2f} s", f"{longer / seconds:.1f}"
        rows.append(
            [small, large, *times, f"{peak / 1e6:.0f} MB and {higher / 1e6:.0f} MB", f"{higher / peak:.1f}"]
        )
    return table(["Grid", "Ten times the grid", "Time", "Ratio", "Peak memory", "Ratio"], rows)


if __name__ == "__main__":
    print(measure(Path()))
