"""The liquid-only model: Young's angle, and the motion of films."""

import math
from collections.abc import Iterator

import numpy as np

from hpcch import measure
from validation.common import WALL, Result, ball, grid, scratch, sharp_curves, simulate, slope

GROUND = 12
FLAT = [{"shape": "flat", "height": GROUND}]
CANCELLED = ", line tension cancelled"


def young(quick: bool) -> Iterator[Result]:
    radius = 24 if quick else 40
    for angle in (60, 120) if quick else (45, 60, 75, 90, 105, 120, 135):
        run = simulate(
            [(1.0 if angle < 60 else 0.4) * radius**4],
            grid=grid(2 * radius + 16, 3 * radius // 2 + 24),
            dewetting={"contact_angle": angle, "solid": FLAT, "liquid": [ball([WALL, GROUND], radius)]},
        )
        measured = measure.contact_angle(measure.State.of(run))
        yield Result("2D drop, started at 90°: angle", angle, measured, 1, f"radius {radius}ε")


def young_3d(quick: bool) -> Iterator[Result]:
    """Large drops reach Young's angle. Small ones do so once the model's line tension is cancelled."""
    small = [(angle, 22, cancel) for cancel in (True, False) for angle in (60, 120)]
    for angle, radius, cancel in [(120, 16, True)] if quick else [(60, 48, False), *small]:
        width, height = (1.0, 1.2) if angle > 90 else (1.3, 1.0)
        points = [8 * math.ceil((share * radius + room) / 8) for share, room in ((width, 8), (height, 18))]
        drop = ball([WALL, WALL, GROUND], radius)
        run = simulate(
            [(0.3 if radius < 30 else 0.12) * radius**4],
            grid=grid(points[0], *points),
            dewetting={
                "contact_angle": angle,
                "cancel_line_tension": cancel,
                "solid": FLAT,
                "liquid": [drop],
            },
        )
        state, expected, what = measure.State.of(run), float(angle), "3D drop, started at 90°: angle"
        if radius < 30 and not cancel:
            base = measure.contact_line(state).length * 2 / math.pi
            expected = round(
                math.degrees(math.acos(math.cos(math.radians(angle)) - _line_tension(angle) / base)), 1
            )
            what = f"Small 3D drop at {angle}°: the angle that the line tension gives"
        yield Result(what, expected, measure.contact_angle(state), 2, f"radius {radius}ε{CANCELLED * cancel}")


def _line_tension(angle: float) -> float:
    """In units of σ_LV ε: for each corner, a 2D cap's energy less that of the sharp cap of its volume."""
    radius, theta = 40, math.radians(angle)
    run = simulate(
        [5000],
        grid=grid(56, 96),
        model={"mobility_floor": 1e-8},
        dewetting={
            "contact_angle": angle,
            "solid": FLAT,
            "liquid": [ball([WALL, GROUND - radius * math.cos(theta)], radius)],
        },
    )
    # Half a cap of radius r has the area r² g/2 and the energy r g.
    shape = theta - math.sin(theta) * math.cos(theta)
    return run.diagnostics["energy"][-1] - math.sqrt(2 * run.diagnostics["volume"][-1] * shape)


def island(quick: bool) -> Iterator[Result]:
    thickness = 12
    film = {"shape": "box", "lower": [-10, GROUND], "upper": [WALL + 5 * thickness, GROUND + thickness]}
    for angle in (120,) if quick else (60, 90, 120):
        curves = sharp_curves(f"island_{angle}")
        run = simulate(
            [time * thickness**4 for time in curves],
            grid=grid(80, 72),
            dewetting={"contact_angle": angle, "solid": FLAT, "liquid": [film]},
        )
        for index, (time, curve) in enumerate(curves.items(), 1):
            top = np.nanmax(measure.height_map(measure.State.of(run, index)))
            exact = curve[:, 1].max()
            what = f"10 × 1 island at {angle}°, t = {time:g}: greatest height"
            yield Result(what, exact, (top - GROUND) / thickness, 0.03 * exact, f"thickness {thickness}ε")


def curved(quick: bool) -> Iterator[Result]:
    import trimesh

    for angle in (60,) if quick else (60, 120):
        run = simulate(
            [1e5],
            grid=grid(112, 96),
            dewetting={
                "contact_angle": angle,
                "solid": [{"shape": "flat", "height": 36, "tilt": 20}],
                "liquid": [ball([56, 36], 22)],
            },
        )
        measured = measure.contact_angle(measure.State.of(run))
        yield Result("2D drop on a plane tilted by 20°: angle", angle, measured, 2, "radius 22ε")
    if quick:
        return
    mesh = scratch() / "sphere.stl"
    trimesh.creation.icosphere(subdivisions=4, radius=36).export(mesh)
    for angle in (60, 120):
        run = simulate(
            [5e4],
            grid=grid(48, 48, 72),
            dewetting={
                "contact_angle": angle,
                "cancel_line_tension": True,
                "solid": [{"shape": "mesh", "file": mesh, "center": [WALL, WALL, WALL]}],
                "liquid": [ball([WALL, WALL, 40], 21)],
            },
        )
        measured = measure.contact_angle(measure.State.of(run))
        yield Result("3D drop on a meshed sphere: angle", angle, measured, 2, f"radii 21ε and 36ε{CANCELLED}")


def wettability_step(quick: bool) -> Iterator[Result]:
    step, radius = 48, 14 if quick else 20
    wetter = {"contact_angle": 70, "shapes": [{"shape": "box", "lower": [step, -5], "upper": [200, 70]}]}
    run = simulate(
        [12 * radius**4],
        grid=grid(128, 54),
        dewetting={
            "contact_angle": 110,
            "solid": FLAT,
            "liquid": [ball([step, GROUND], radius)],
            "patches": [wetter],
        },
    )
    state, resolution = measure.State.of(run), f"radius {radius}ε"
    on_wetter_side = float(measure.edge_positions(state)[0] > step)
    yield Result(
        "Drop on a step from 110° to 70°: wholly on the wetter side", 1, on_wetter_side, 0, resolution
    )
    yield Result("Drop on a step from 110° to 70°: angle", 70, measure.contact_angle(state), 2, resolution)


def edge(quick: bool) -> Iterator[Result]:
    """The law is a late-time one, so there is no small form of this check."""
    if quick:
        return
    thickness, start, length = 10, 16, 540
    film = {"shape": "box", "lower": [start, GROUND], "upper": [length + 10, GROUND + thickness]}
    scaled_times = np.geomspace(400, 1200, 5)
    run = simulate(
        list(scaled_times * thickness**4),
        grid=grid(length, 96),
        model={"mobility_floor": 1e-8},
        dewetting={"contact_angle": 135, "solid": FLAT, "liquid": [film]},
    )
    moved = [measure.edge_positions(measure.State.of(run, index))[0] - start for index in range(1, 6)]
    what = "Edge of a long film of thickness h at 135°, t = 400 to 1200 h⁴: exponent"
    yield Result(what, 0.4, slope(scaled_times, moved), 0.05, f"thickness {thickness}ε, floor 1e-8")
