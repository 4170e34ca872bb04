"""The liquid-only model at rest: Young's angle, and the contact line's own tension."""

import math
from collections.abc import Iterator

from hpcch import measure
from validation.common import FLAT, GROUND, WALL, ball, grid, half_disc, scratch, simulate
from validation.results import Result, changes


def young(quick: bool) -> Iterator[Result]:
    cases = [(60, 24), (120, 24)] if quick else [(angle, 40) for angle in range(45, 151, 15)] + [(135, 24)]
    for angle, radius in cases:
        run = simulate(
            [(1.0 if angle < 60 else 0.4) * radius**4],
            grid=grid(2 * radius + 16, 3 * radius // 2 + 24),
            dewetting={"contact_angle": angle, "solid": FLAT, "liquid": [half_disc(radius, angle)]},
        )
        measured = measure.contact_angle(measure.State.of(run))
        yield Result("2D drop: angle", angle, measured, 1, f"radius {radius}ε", changes(run))


def young_3d(quick: bool) -> Iterator[Result]:
    small = [(angle, 22, cancel) for cancel in (False, True) for angle in (60, 120)]
    for angle, radius, cancel in [(120, 16, True)] if quick else [(60, 48, False), (120, 64, False), *small]:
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
        measured, flattened = measure.contact_angle(measure.State.of(run)), not cancel and radius != 48
        yield Result("3D drop: angle", angle, measured, 2, f"radius {radius}ε", changes(run), flattened)


def line_tension(quick: bool) -> Iterator[Result]:
    """For each corner, a 2D cap's energy less that of the sharp cap of its volume.

    A line tension of 0.3 σ_LV ε would move the angle of a 3D drop of radius 17ε by about 1°.
    """
    radius = 40
    cases = [(90, False), *((angle, True) for angle in (45, 90, 135))]
    for angle, cancel in cases[-1:] if quick else cases:
        theta = math.radians(angle)
        run = simulate(
            [5000],
            grid=grid(56, 96),
            dewetting={
                "contact_angle": angle,
                "cancel_line_tension": cancel,
                "solid": FLAT,
                "liquid": [ball([WALL, GROUND - radius * math.cos(theta)], radius)],
            },
        )
        # Half a cap of radius r has the area r² g/2 and the energy r g.
        shape = theta - math.sin(theta) * math.cos(theta)
        excess = run.diagnostics["energy"][-1] - math.sqrt(2 * run.diagnostics["volume"][-1] * shape)
        what = f"Line tension at {angle}°, in σ_LV ε"
        yield Result(what, 0, excess, 0.3, f"radius {radius}ε", changes(run), not cancel, fitted=cancel)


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
        yield Result(
            "2D drop on a plane tilted by 20°: angle", angle, measured, 2, "radius 22ε", changes(run)
        )
    if quick:
        return
    mesh = scratch() / "sphere.stl"
    trimesh.creation.icosphere(subdivisions=4, radius=36).export(mesh)
    for angle, cancel in [(60, False), (120, False), (60, True), (120, True)]:
        run = simulate(
            [5e4],
            grid=grid(48, 48, 72),
            dewetting={
                "contact_angle": angle,
                "cancel_line_tension": cancel,
                "solid": [{"shape": "mesh", "file": mesh, "center": [WALL, WALL, WALL]}],
                "liquid": [ball([WALL, WALL, 40], 21)],
            },
        )
        measured, flattened = measure.contact_angle(measure.State.of(run)), not cancel
        what = "3D drop on a meshed sphere: angle"
        yield Result(what, angle, measured, 2, "radii 21ε and 36ε", changes(run), flattened)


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
    state, setting = measure.State.of(run), (f"radius {radius}ε", changes(run))
    on_wetter_side = float(measure.edge_positions(state)[0] > step)
    yield Result("Drop on a step from 110° to 70°: wholly on the wetter side", 1, on_wetter_side, 0, *setting)
    yield Result("Drop on a step from 110° to 70°: angle", 70, measure.contact_angle(state), 2, *setting)
