"""Young's angle on the sharp substrate, from a sphere fitted to the free surface at rest.

Each drop starts 8° off. The fit does not depend on hpcch.measure.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from skimage.measure import find_contours, marching_cubes

from validation.common import WALL, ball, distance_of, grid, scratch, simulate
from validation.results import Result, changes

FLOOR, START_OFF = 1.5, 8
# The fit leaves out the 3ε next to the solid, where the wall bends the profile. This is the weight there.
_CLEAR_ROOM = 0.986


def _at_rest(
    angle: float, time: float, points: Sequence[int], solid: dict[str, Any], drop: dict[str, Any]
) -> tuple[np.ndarray, float, str]:
    """The fitted centre and radius, and the changed settings."""
    dewetting = {"substrate": "sharp", "contact_angle": angle, "solid": [solid], "liquid": [drop]}
    run = simulate([time], grid=grid(*points), dewetting=dewetting)
    room = 1 - run.field("solid")
    level, free = distance_of(run.field("liquid") / np.maximum(room, 0.5)), room > _CLEAR_ROOM
    free &= np.arange(points[-1]) > FLOOR + 3
    if len(points) == 2:
        surface = np.vstack(find_contours(level, 0, mask=free))
    else:
        surface = marching_cubes(level, 0)[0]
        surface = surface[free[tuple(np.round(surface).astype(int).T)] & free[tuple(surface.astype(int).T)]]
    terms = np.column_stack([2 * surface, np.ones(len(surface))])
    *center, rest = np.linalg.lstsq(terms, (surface**2).sum(axis=1), rcond=None)[0]
    return np.array(center), math.sqrt(rest + np.dot(center, center)), changes(run)


def _start_angle(angle: float) -> float:
    return math.radians(angle + math.copysign(START_OFF, 89 - angle))


def _cap_on_plane(angle: float, radius: float, dimension: int) -> tuple[float, float]:
    """The radius and the centre's height of the starting cap that has the volume of the one at rest."""

    def volume(theta: float) -> float:
        if dimension == 2:
            return theta - math.sin(theta) * math.cos(theta)
        return (1 - math.cos(theta)) ** 2 * (2 + math.cos(theta))

    start = radius * (volume(math.radians(angle)) / volume(_start_angle(angle))) ** (1 / dimension)
    return start, -start * math.cos(_start_angle(angle))


def _on_floor(angle: float, radius: float, dimension: int, allowed: float) -> Result:
    theta = math.radians(angle)
    half_width = radius * math.sin(min(theta, math.pi / 2))
    start, lift = _cap_on_plane(angle, radius, dimension)
    height = max(start + lift, radius * (1 - math.cos(theta)))
    points = [4 * math.ceil(half_width / 4 + 3)] * (dimension - 1) + [4 * math.ceil(height / 4 + 3) + 2]
    solid, drop = {"shape": "flat", "height": FLOOR}, ball([*[WALL] * (dimension - 1), FLOOR + lift], start)
    center, fitted, changed = _at_rest(angle, (1 if angle < 90 else 3) * half_width**4, points, solid, drop)
    measured = math.degrees(math.acos((FLOOR - center[-1]) / fitted))
    what, resolution = f"{dimension}D drop: angle", f"cap radius {radius}ε"
    return Result(what, angle, measured, allowed, resolution, changed, fitted=dimension == 2 or angle >= 90)


def young(quick: bool) -> Iterator[Result]:
    caps = [(20, 120), (30, 64), (45, 40), *((angle, 24) for angle in (60, 90, 120, 135, 150))]
    for angle, radius in [(30, 48), (150, 16)] if quick else caps:
        yield _on_floor(angle, radius, 2, 0.5)


def young_3d(quick: bool) -> Iterator[Result]:
    caps = [(angle, radius) for angle in (60, 90, 125, 140) for radius in (14, 20)]
    for angle, radius in [(125, 14)] if quick else caps:
        yield _on_floor(angle, radius, 3, 1.5 if angle == 140 else 1)


def _on_tilted_plane(angle: float) -> Result:
    radius, slant, middle = 24, math.radians(20), np.array([48, 28])
    normal = np.array([-math.sin(slant), math.cos(slant)])
    start, lift = _cap_on_plane(angle, radius, 2)
    solid = {"shape": "flat", "height": middle[1], "tilt": 20}
    center, fitted, changed = _at_rest(angle, 8e5, (96, 90), solid, ball(middle + lift * normal, start))
    measured = math.degrees(math.acos((middle - center) @ normal / fitted))
    return Result("2D drop on a plane tilted by 20°: angle", angle, measured, 1, "cap radius 24ε", changed)


def _on_ball(angle: float, dimension: int) -> Result:
    """Two spheres whose centres lie d apart meet at cos θ = (R² + r² − d²)/(2 R r)."""
    import trimesh

    solid_radius, radius, corner = 30, 20, [WALL] * dimension
    solid = ball(corner, solid_radius)
    if dimension == 3:
        mesh = scratch() / "sphere.stl"
        trimesh.creation.icosphere(subdivisions=5, radius=solid_radius).export(mesh)
        solid = {"shape": "mesh", "file": mesh, "center": corner}

    def angle_at(apart: float, drop_radius: float) -> float:
        return math.acos((solid_radius**2 + drop_radius**2 - apart**2) / (2 * solid_radius * drop_radius))

    apart = brentq(lambda d: angle_at(d, radius) - _start_angle(angle), 10.1, 49.9)
    drop, points = ball([*corner[1:], WALL + apart], radius), [*[40] * (dimension - 1), 80]
    center, fitted, changed = _at_rest(angle, 5e5, points, solid, drop)
    measured = math.degrees(angle_at(float(np.linalg.norm(center - WALL)), fitted))
    what = "2D drop on a disc: angle" if dimension == 2 else "3D drop on a meshed sphere: angle"
    return Result(what, angle, measured, 1, "radii 20ε and 30ε", changed)


def curved(quick: bool) -> Iterator[Result]:
    if quick:
        yield from (_on_tilted_plane(60), _on_ball(120, 2))
        return
    yield from map(_on_tilted_plane, (45, 60, 120, 140))
    for dimension in (2, 3):
        yield from (_on_ball(angle, dimension) for angle in (60, 90, 120))
