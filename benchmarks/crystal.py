"""What a faceted crystal costs, beside the isotropic run of the same case."""

from pathlib import Path
from statistics import median
from typing import Any

from common import table, timed_run, warm_up

FACETS = {"crystal": {"facets": {"100": 1.0, "110": 1.04, "111": 0.95}}}
_ROUNDS = 3


def _film(substrate: str, ground: float, thickness: float) -> dict[str, Any]:
    """A quarter of a square island."""
    film = {"shape": "box", "lower": [-9, -9, ground], "upper": [60, 60, ground + thickness]}
    solid = [{"shape": "flat", "height": ground}]
    points = [72, 72, round(ground + 48.5)]
    return {
        "grid": {"size": points, "points": points, "boundary": ["mirror"] * 3},
        "dewetting": {"substrate": substrate, "contact_angle": 120, "solid": solid, "liquid": [film]},
        "time": {"solver": "spectral", "end": 1e4},
    }


CASES = {
    "Island, sharp substrate": _film("sharp", 1.5, 10),
    "Island, diffuse substrate": _film("diffuse", 11.5, 14),
    "Free particle of radius 20ε": {
        "grid": {"size": [64] * 3, "points": [64] * 3},
        "phases": [
            {"name": "a", "shapes": [{"shape": "sphere", "center": [32] * 3, "radius": 20}]},
            {"name": "b"},
        ],
        "time": {"solver": "spectral", "end": 1e4},
    },
}


def _steps_and_seconds(tables: dict[str, Any]) -> tuple[int, float]:
    with timed_run(tables) as (run, seconds):
        return int(run.diagnostics["step"][-1]), seconds


def measure(_: Path) -> str:
    rows = []
    for name, plain in CASES.items():
        pair = plain, plain | FACETS
        for tables in pair:
            warm_up(tables)
        rounds = [[_steps_and_seconds(tables) for tables in pair] for _ in range(_ROUNDS)]
        ratio = median(faceted[1] / isotropic[1] for isotropic, faceted in rounds)
        (steps, seconds), (more_steps, _) = rounds[0]
        cells = (
            f"{steps:,}",
            f"{seconds:.1f} s",
            f"{more_steps:,}",
            f"{ratio * steps / more_steps:.2f}",
            f"{ratio:.2f}",
        )
        rows.append([name, *cells])
    header = [
        "Case",
        "Isotropic steps",
        "Isotropic time",
        "Crystal's steps",
        "Ratio for a step",
        "Ratio for the run",
    ]
    return table(header, rows)
