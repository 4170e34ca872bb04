"""What the checks share. Unless a check says otherwise, lengths are in ε and the spacing is ε."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hpcch

#: A mirror wall's place, at a spacing of one.
WALL = -0.5
GROUND = 12
FLAT = [{"shape": "flat", "height": GROUND}]
#: Keys of [time] that a run gets if it can take them.
PREFERRED: dict[str, Any] = {}
_SCRATCH = tempfile.TemporaryDirectory(prefix="hpcch-validation-")


def scratch() -> Path:
    """A new folder, which lasts until the program ends."""
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


def grid(*points: int, spacing: float = 1.0, walls: str | Sequence[str] = "mirror") -> dict[str, Any]:
    boundary = [walls] * len(points) if isinstance(walls, str) else walls
    return {"size": [spacing * count for count in points], "points": points, "boundary": boundary}


def simulate(
    times: Sequence[float], time: dict[str, Any] | None = None, callbacks: Sequence[Any] = (), **tables: Any
) -> hpcch.Run:
    """Run a case at default settings, with snapshots at 0 and at `times`."""
    time = {"end": times[-1], **(time or {})}
    tables |= {"output": {"times": list(times), "dtype": "float64", "picture": False}}
    try:
        case = hpcch.Case(time=time | PREFERRED, **tables)
    except hpcch.InputError:
        case = hpcch.Case(time=time, **tables)
    return hpcch.run(case, scratch() / "run", callbacks=callbacks, quiet=True)


def two_phases(*shapes: Any) -> list[dict[str, Any]]:
    return [{"name": "inside", "shapes": list(shapes)}, {"name": "outside"}]


def pair_tensions(**tensions: float) -> list[dict[str, Any]]:
    """[[pairs]] from keywords such as drop_lower=1.0."""
    return [{"phases": names.split("_"), "tension": value} for names, value in tensions.items()]


def ball(center: Sequence[float], radius: float) -> dict[str, Any]:
    return {"shape": "sphere", "center": list(center), "radius": radius}


def half_disc(radius: float, angle: float) -> dict[str, Any]:
    """A 2D drop on FLAT that has to move to reach Young's angle: a half disc, or for 90° a cap of 120°."""
    return ball([WALL, GROUND + 0.4 * radius], 0.8 * radius) if angle == 90 else ball([WALL, GROUND], radius)


def frozen_solid_tables(angle: float, solid: list[Any], liquid: list[Any]) -> dict[str, Any]:
    """Three phases with the physics of [dewetting]."""
    phases = [
        {"name": "liquid", "shapes": liquid},
        {"name": "solid", "mobility": 0, "shapes": solid},
        {"name": "vapor"},
    ]
    wetted = 1 - math.cos(math.radians(angle))
    return {"phases": phases, "pairs": pair_tensions(liquid_vapor=1, solid_vapor=1, solid_liquid=wetted)}


def ripple_amplitudes(run: hpcch.Run, name: str) -> np.ndarray:
    """In each snapshot, the size of the half cosine along x in the area of a phase's cross-section."""
    count = run.points[0]
    mode = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return np.array([mode @ run.field(name, i).reshape(count, -1).sum(axis=1) for i in range(len(run.times))])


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
