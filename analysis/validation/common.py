"""What the checks share. Unless a check says otherwise, lengths are in ε and the spacing is ε."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import hpcch

#: A mirror wall's place, at a spacing of one.
WALL = -0.5
_SCRATCH = tempfile.TemporaryDirectory(prefix="hpcch-validation-")


@dataclass(frozen=True)
class Result:
    what: str
    expected: float
    measured: float
    allowed: float
    resolution: str

    @property
    def passed(self) -> bool:
        return abs(self.measured - self.expected) <= self.allowed


def scratch() -> Path:
    """A new folder, which lasts until the program ends."""
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


def grid(*points: int, spacing: float = 1.0, walls: str | Sequence[str] = "mirror") -> dict[str, Any]:
    boundary = [walls] * len(points) if isinstance(walls, str) else walls
    return {"size": [spacing * count for count in points], "points": points, "boundary": boundary}


def simulate(times: Sequence[float], time: dict[str, Any] | None = None, **tables: Any) -> hpcch.Run:
    """Run a case at default settings, with snapshots at 0 and at `times`."""
    case = hpcch.Case(
        time={"end": times[-1], **(time or {})},
        output={"times": list(times), "dtype": "float64", "picture": False},
        **tables,
    )
    return hpcch.run(case, scratch() / "run", quiet=True)


def two_phases(*shapes: Any) -> list[dict[str, Any]]:
    return [{"name": "inside", "shapes": list(shapes)}, {"name": "outside"}]


def pair_tensions(**tensions: float) -> list[dict[str, Any]]:
    """[[pairs]] from keywords such as drop_lower=1.0."""
    return [{"phases": names.split("_"), "tension": value} for names, value in tensions.items()]


def ball(center: Sequence[float], radius: float) -> dict[str, Any]:
    return {"shape": "sphere", "center": list(center), "radius": radius}


def distance_of(u: np.ndarray) -> np.ndarray:
    """The signed distance, in ε, at which the profile has the value u. It is reliable near the interface."""
    u = np.clip(u, 1e-6, 1 - 1e-6)
    return np.log((1 - u) / u)


def sharp_curves(name: str) -> dict[float, np.ndarray]:
    """For each time, the (x, y) points of a front-tracking solution with B = 1."""
    table = np.loadtxt(Path(__file__).parent / "sharp" / f"{name}.csv", delimiter=",", skiprows=1)
    return {float(time): table[table[:, 0] == time, 1:] for time in np.unique(table[:, 0])}


def slope(x: Sequence[float], y: Sequence[float]) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])
