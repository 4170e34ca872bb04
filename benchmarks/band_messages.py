"""The bytes that a rank of the band solver sends in a time step, as the slab and its face grow."""

import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from common import changed, table
from film import quarter

import hpcch
from hpcch.parallel.world import World
from hpcch.shapes.start import Start
from hpcch.stepper.choice import build_solver

GRIDS, STEPS = ((96, 96, 41), (384, 96, 41), (96, 384, 41), (96, 96, 161)), 16


class CountingComm:
    """It passes every call on, and counts the bytes of the arrays that are sent."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.sent = comm, Counter()

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any, **keywords: Any) -> Any:
            if name != "Irecv" and arguments:
                self.sent["sums" if "gather" in name else "halos"] += getattr(arguments[0], "nbytes", 0)
            return getattr(self._comm, name)(*arguments, **keywords)

        return call


def count(points: tuple[int, ...]) -> None:
    """On each rank. The film is rippled all over, so none of it sleeps."""
    from mpi4py import MPI

    film = {"shape": "rough", "height": 8.5, "rms": 0.3, "correlation_length": 12}
    tables = changed(quarter(96), grid={"size": points, "points": points}, dewetting={"liquid": [film]})
    case, comm = hpcch.Case(**tables), CountingComm(MPI.COMM_WORLD)
    solver = build_solver(case, World(comm))
    solver.start(Start(case))
    while solver.time < 100:
        solver.advance(100)
    comm.sent.clear()
    for _ in range(STEPS):
        solver.advance(1e9)
    if comm.Get_rank() == 0:
        print(*(f"{comm.sent[kind] / STEPS / 1e3:.0f} kB" for kind in ("halos", "sums")), sep="|")


def measure(_: Path) -> str:
    rows = []
    for points in GRIDS:
        command = ["mpiexec", "-n", "2", sys.executable, __file__, *map(str, points)]
        rows.append(
            [" × ".join(map(str, points)), *subprocess.check_output(command, text=True).strip().split("|")]
        )
    return table(["Grid points", "Halos that one of two ranks sends in a step", "Its sums"], rows)


if __name__ == "__main__":
    count(tuple(map(int, sys.argv[1:])))
