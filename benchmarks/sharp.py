"""Time to the same accuracy on the sharp and on the diffuse substrate."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from common import table
from scipy.fft import next_fast_len
from scipy.ndimage import map_coordinates

import hpcch
from hpcch import measure as measuring

# A square island, in its thickness h and in h⁴.
SIDE, RIM, ANGLE, END = 8, 2.4, 120, 2
CONVERGED = 18
SHARP, DIFFUSE = {"substrate": "sharp"}, {"substrate": "diffuse"}
CANCELLED = DIFFUSE | {"cancel_line_tension": True}
RUNS = [
    (keys, thickness)
    for keys, *ladder in ((SHARP, 6, 8, 12), (DIFFUSE, 12, 16, 20), (CANCELLED, 12, 16))
    for thickness in ladder
]


def _quarter(keys: dict[str, Any], thickness: int) -> hpcch.Case:
    ground, half = -0.5 if keys == SHARP else 7.5, SIDE * thickness / 2
    points = [next_fast_len(round(n), True) for n in (half + 6, half + 6, ground + RIM * thickness + 8)]
    film = {"shape": "box", "lower": [-9, -9, ground], "upper": [half - 0.5, half - 0.5, ground + thickness]}
    return hpcch.Case(
        grid={"size": points, "points": points, "boundary": ["mirror"] * 3},
        dewetting={"contact_angle": ANGLE, "solid": [{"shape": "flat", "height": ground}], "liquid": [film]}
        | keys,
        time={"solver": "spectral", "end": END * thickness**4},
    )


def _solve(keys: dict[str, Any], thickness: int) -> tuple[np.ndarray, float, hpcch.Simulation]:
    """The last thickness over h, at the same places for every h, and the seconds with set-up."""
    case = _quarter(keys, thickness)
    began = time.perf_counter()
    with hpcch.Simulation(case, threads=2) as simulation:
        simulation.advance(case.time.end)
    seconds = time.perf_counter() - began
    state = measuring.State({name: simulation.field(name) for name in case.names}, 1, 1, False)
    places = (np.mgrid[:120, :120] + 0.5) * SIDE * thickness / 240 - 0.5
    found = map_coordinates(measuring.thickness_map(state), places, mode="reflect", order=3)
    return found / thickness, seconds, simulation


def measure(_: Path) -> str:
    for keys in (SHARP, DIFFUSE, CANCELLED):  # Compiling is start-up, and is timed apart.
        hpcch.Simulation(_quarter(keys, 12)).advance(0.01)
    converged, rows, first = _solve(SHARP, CONVERGED)[0], [], None
    for keys, thickness in RUNS:
        # The short runs feel the machine's drift most.
        repeats = [_solve(keys, thickness) for _ in range(5 if thickness < 10 else 1)]
        found, seconds, simulation = sorted(repeats, key=lambda run: run[1])[len(repeats) // 2]
        first = first or seconds
        rows.append(
            [
                keys["substrate"].capitalize() + ", `cancel_line_tension`" * (keys == CANCELLED),
                f"{thickness}ε",
                " × ".join(map(str, simulation.case.grid.points)),
                f"{simulation.steps:,}",
                f"{np.abs(found - converged).sum() / np.abs(converged - 1).sum():.2%}",
                f"{seconds:.1f} s",
                f"{seconds / first:.3g}",
            ]
        )
    return table(["Substrate", "Thickness", "Points", "Steps", "Error", "Time", "Against the first"], rows)
