"""What grains add to the time of a step, and to the memory of a run."""

import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from band import whole_run
from common import started_solver, table

import hpcch
from hpcch.checks.cost import forecast_size
from hpcch.checks.resources import rank_bytes

_ROUNDS, _STEPS = 5, 20


def film(side: int, count: int, mobility: float, **time: Any) -> dict[str, Any]:
    """It is a little rough, since with no grains a flat film would sleep, and cost nothing."""
    liquid = [{"shape": "rough", "height": 8.5, "rms": 0.2, "correlation_length": 10}]
    points, solid = [side, side, 25], [{"shape": "flat", "height": 0.5}]
    tables = {
        "grid": {"size": points, "points": points, "boundary": ["periodic", "periodic", "mirror"]},
        "dewetting": {"substrate": "sharp", "contact_angle": 120, "solid": solid, "liquid": liquid},
        "time": time,
    }
    seeds = np.random.default_rng(0).uniform(0, side - 1, (count, 2)).tolist()
    grains = {"seeds": seeds, "boundary_energy": 0.6, "boundary_mobility": mobility}
    return tables | ({"grains": grains} if count else {})


def steps(_: Path) -> str:
    """From t = 100 on, in turns."""
    kinds, rows = [(0, 0.0), (80, 0.0), (5, 0.01), (80, 0.01), (5, 0.2), (80, 0.2)], []
    for method in ("band", "spectral"):
        solvers = [started_solver(hpcch.Case(**film(160, *kind, end=1, solver=method)), 1) for kind in kinds]
        seconds: list[list[float]] = [[] for _ in kinds]
        for solver in solvers:
            while solver.time < 100:
                solver.advance(1e9)
        for _ in range(_ROUNDS):
            for solver, found in zip(solvers, seconds, strict=True):
                began = time.perf_counter()
                for _ in range(_STEPS):
                    solver.advance(1e9)
                found.append((time.perf_counter() - began) / _STEPS)
        for (count, mobility), solver, found in zip(kinds, solvers, seconds, strict=True):
            ratio = median(np.divide(found, seconds[0]))
            cells = f"{1e3 * median(found):.1f} ms", f"{ratio:.2f}", f"{solver.step_size:.2g}"
            rows.append([method, str(count), str(mobility), *cells])
    return table(["Solver", "Grains", "Mγ", "A step", "Over one with no grains", "Its size"], rows)


def memory(_: Path) -> str:
    """Whole commands, with ten snapshots, a checkpoint and the picture."""
    rows = []
    for method in ("band", "spectral"):
        for count in (0, 5):
            whole_run(film(48, count, 0.1, end=2, solver=method))
        peaks = []
        for count in (0, 5000):
            case = hpcch.Case(**(tables := film(1000, count, 0.1, end=0.2, solver=method)))
            peaks.append(whole_run(tables).peak)
            forecast = rank_bytes(case, 1, forecast_size(case))
            cells = f"{peaks[-1] / 1e6:.0f} MB ({forecast / 1e6:.0f})", f"{peaks[-1] / peaks[0]:.2f}"
            rows.append([method, f"{count:,}", *cells])
    return table(["Solver", "Grains", "Peak memory (forecast)", "Over that with no grains"], rows)
