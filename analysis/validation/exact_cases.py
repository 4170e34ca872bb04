"""Small cases whose measurements are known exactly, for trying the errors of `hpcch converge`.

The answers come from geometry, from linear theory or from front tracking, and never from hpcch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import front_tracking
import numpy as np

from validation.common import WALL, ball, grid, pair_tensions, two_phases

#: The exact values, by time and quantity. An event has the time None.
Answers = dict[tuple[float | None, str], float]
_SEGMENTS, _STEP_SHARE = 960, 0.01
_GROUND = {"sharp": 1.5, "diffuse": 9.5}
_LIQUID = ("height_liquid", "wetted_area_liquid", "area_liquid/vapor")


@dataclass(frozen=True)
class Problem:
    """`answers` is a function, since some take a while. The first of them is the case's headline."""

    title: str
    tables: dict[str, Any]
    answers: Callable[[], Answers]


def _tables(times: list[float], **tables: Any) -> dict[str, Any]:
    return {"time": {"end": times[-1]}, "output": {"times": times}, **tables}


def _on_flat(substrate: str, angle: float, liquid: dict[str, Any]) -> dict[str, Any]:
    solid = {"shape": "flat", "height": _GROUND[substrate]}
    return {"substrate": substrate, "contact_angle": angle, "solid": [solid], "liquid": [liquid]}


def cap(substrate: str, angle: float, radius: float, points: tuple[int, ...], end: float) -> Problem:
    """Half of a half disc, or a quarter of a half ball, comes to rest as a cap of the same volume."""
    dimension, theta = len(points), math.radians(angle)
    sine, cosine = math.sin(theta), math.cos(theta)
    if dimension == 2:
        size = radius * math.sqrt(math.pi / 2 / (theta - sine * cosine))
        wetted, free = size * sine, size * theta
    else:
        size = radius * (2 / ((1 - cosine) ** 2 * (2 + cosine))) ** (1 / 3)
        wetted, free = math.pi * (size * sine) ** 2 / 4, math.pi * size**2 * (1 - cosine) / 2
    exact = dict(zip(_LIQUID, (size * (1 - cosine), wetted, free), strict=True))
    exact |= {"contact_angle_liquid/vapor": angle, "edge_max_x_liquid": WALL + size * sine}
    exact["volume_liquid"] = math.pi * radius**dimension / (2 * dimension)
    drop = ball([*[WALL] * (dimension - 1), _GROUND[substrate]], radius)
    return Problem(
        f"{dimension}D drop at {angle}°, {substrate}",
        _tables([end], grid=grid(*points), dewetting=_on_flat(substrate, angle, drop)),
        lambda: {(end, name): value for name, value in exact.items()},
    )


def tilted_cap(angle: float) -> Problem:
    """A whole half disc on a sharp plane that rises by 20°, where the solid is a weight and not a floor."""
    radius, end, theta = 14, 4e4, math.radians(angle)
    size = radius * math.sqrt(math.pi / 2 / (theta - math.sin(theta) * math.cos(theta)))
    film = _on_flat("sharp", angle, ball([28, 18], radius))
    film["solid"] = [{"shape": "flat", "height": 18, "tilt": 20}]
    exact = {
        (end, "wetted_area_liquid"): 2 * size * math.sin(theta),
        (end, "area_liquid/vapor"): 2 * size * theta,
        (end, "contact_angle_liquid/vapor"): angle,
    }
    title = f"2D drop at {angle}° on a tilted plane, sharp"
    return Problem(title, _tables([end], grid=grid(56, 48), dewetting=film), exact.copy)


def _length(curve: np.ndarray) -> float:
    return float(np.hypot(*np.diff(curve, axis=0).T).sum())


def island(
    substrate: str,
    angle: float,
    thickness: int,
    points: tuple[int, int],
    length: float = 10,
    times: tuple[float, ...] = (2, 8),
    anisotropy: float = 0,
) -> Problem:
    """Half of a 2D island retracts. `length` is in thicknesses h, and `times` are in h⁴."""
    ground, scaled = _GROUND[substrate], [float(time * thickness**4) for time in times]
    upper = [WALL + length * thickness / 2, ground + thickness]
    film = _on_flat(substrate, angle, {"shape": "box", "lower": [0, ground], "upper": upper})
    crystal = {"crystal": {"anisotropy": anisotropy}} if anisotropy else {}

    def answers() -> Answers:
        energy = (lambda normal: 1 + anisotropy * np.cos(4 * normal)) if anisotropy else None
        start = front_tracking.rectangle(length, 1, _SEGMENTS)
        curves = front_tracking.evolve(start, times, angle, _STEP_SHARE, energy)
        sizes = {
            (time, name): thickness * value
            for time, curve in reversed(list(zip(scaled, curves, strict=True)))
            for name, value in zip(
                _LIQUID, (curve[:, 1].max(), curve[-1, 0], _length(curve) / 2), strict=True
            )
        }
        sizes[scaled[-1], "volume_liquid"] = length * thickness**2 / 2
        return sizes | {(time, "contact_angle_liquid/vapor"): angle for time in scaled if not anisotropy}

    title = f"{length} × 1 {'crystal ' * bool(anisotropy)}island at {angle}°, {substrate}"
    return Problem(title, _tables(scaled, grid=grid(*points), dewetting=film, **crystal), answers)


def false_split() -> Problem:
    """A solid that attracts thin films splits an island on the coarse grid. A sharp interface never does."""
    problem = island("sharp", 150, 4, (100, 26), 45, (4, 8, 12))
    problem.tables["dewetting"]["attract_thin_films"] = True

    def answers() -> Answers:
        # This raises Touchdown if the island splits before it has drawn together.
        front_tracking.evolve(front_tracking.rectangle(45, 1, _SEGMENTS // 4), [1000], 150)
        return {(None, "pinch_off_1_liquid"): math.inf}

    return Problem(f"{problem.title}, with `attract_thin_films`", problem.tables, answers)


def merger() -> Problem:
    """A 4 × 1 ellipse rounds off, until it touches its image in the wall above."""
    minor, room = 12, 22

    def answers() -> Answers:
        times = np.linspace(2, 6, 41)
        curves = front_tracking.evolve(front_tracking.ellipse(4, 1, _SEGMENTS // 2), times, None, _STEP_SHARE)
        touch = np.interp(room / minor, [curve[:, 1].max() for curve in curves], times, math.nan, math.nan)
        return {(None, "merger_1_inside"): touch * minor**4}

    drop = {"shape": "ellipsoid", "center": [WALL, WALL], "radii": [4 * minor, minor]}
    tables = _tables([4e4, 8e4, 12e4], grid=grid(60, room), phases=two_phases(drop))
    return Problem("Two ellipses meet", tables, answers)


def ellipse(minor: int, equation: str = "nmn") -> Problem:
    """A quarter of a free 4 × 1 ellipse rounds off."""
    times = [float(time * minor**4) for time in (2, 8)]

    def answers() -> Answers:
        start = front_tracking.ellipse(4, 1, _SEGMENTS)
        early, late = front_tracking.evolve(start, (2, 8), step_share=_STEP_SHARE)
        return {
            (time, name): minor * value
            for time, curve in zip(times[::-1], (late, early), strict=True)
            for name, value in (
                ("height_inside", curve[:, 1].max()),
                ("area_inside/outside", _length(np.vstack([curve, curve[0]])) / 4),
            )
        }

    drop = {"shape": "ellipsoid", "center": [WALL, WALL], "radii": [4 * minor, minor]}
    tables = {"grid": grid(4 * minor + 16, 2 * minor + 16), "model": {"equation": equation}}
    title = f"4 × 1 ellipse, two phases{', M-CH' * (equation == 'm')}"
    return Problem(title, _tables(times, **tables, phases=two_phases(drop)), answers)


def ripple() -> Problem:
    """Mullins' decay of a shallow ripple, in nanometres and seconds."""
    wavelength, amplitude, level, coefficient = 240, 2.0, 60, 5e4
    end = 1 / (coefficient * (2 * math.pi / wavelength) ** 4)
    wave = {"shape": "oscillating", "height": level, "amplitude": amplitude, "wavelength": wavelength}
    tables = _tables(
        [end],
        grid=grid(24, 24, spacing=5),
        phases=two_phases(wave),
        material={"mullins_coefficient": coefficient},
        units={"length": "nm", "time": "s"},
    )
    exact = level - 5 * WALL + amplitude / math.e
    return Problem("Ripple in nm and s, two phases", tables, lambda: {(end, "height_inside"): exact})


def lens() -> Problem:
    """Half of a drop between two layers takes Neumann's angles."""
    end, (lower, upper, between) = 4e4, (1.2, 0.8, 1.0)
    phases = [
        {"name": "drop", "shapes": [ball([WALL, 31.5], 16)]},
        {"name": "lower", "shapes": [{"shape": "flat", "height": 31.5}]},
        {"name": "upper"},
    ]
    pairs = pair_tensions(drop_lower=lower, drop_upper=upper, lower_upper=between)

    def inside(first: float, second: float, opposite: float) -> float:
        return math.degrees(math.acos((opposite**2 - first**2 - second**2) / (2 * first * second)))

    exact = {
        (end, "junction_angle_drop/lower/upper"): inside(lower, upper, between),
        (end, "junction_angle_lower/drop/upper"): inside(lower, between, upper),
        (end, "junction_angle_upper/drop/lower"): inside(upper, between, lower),
    }
    return Problem(
        "Lens, three phases", _tables([end], grid=grid(48, 64), phases=phases, pairs=pairs), exact.copy
    )


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "sharp-drop-60": partial(cap, "sharp", 60, 16, (36, 26), 8e4),
    "sharp-drop-135": partial(cap, "sharp", 135, 16, (28, 34), 6e4),
    "diffuse-drop-60": partial(cap, "diffuse", 60, 16, (36, 36), 8e4),
    "diffuse-drop-120": partial(cap, "diffuse", 120, 16, (28, 44), 6e4),
    "sharp-island-60": partial(island, "sharp", 60, 8, (52, 26)),
    "sharp-island-120": partial(island, "sharp", 120, 6, (40, 26)),
    "diffuse-island-90": partial(island, "diffuse", 90, 12, (72, 48), times=(0.5, 2)),
    "diffuse-island-120": partial(island, "diffuse", 120, 12, (72, 48), times=(0.5, 2)),
    "sharp-crystal": partial(island, "sharp", 120, 8, (52, 32), times=(1, 4), anisotropy=0.05),
    "ellipse": partial(ellipse, 8),
    "ellipse-m": partial(ellipse, 8, "m"),
    "ripple": ripple,
    "lens": lens,
    "sharp-drop-3d": partial(cap, "sharp", 120, 12, (20, 20, 28), 3e4),
    "diffuse-drop-3d": partial(cap, "diffuse", 120, 14, (24, 24, 40), 5e4),
    "sharp-tilted": partial(tilted_cap, 110),
    "merger": merger,
    "false-split": false_split,
}
