"""How fast a ridge on a solid breaks up, against the linearised sharp problem."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from validation.common import WALL, frozen_solid_tables, grid, ripple_amplitudes, simulate
from validation.results import Curves, Result, changes
from validation.ridge_theory import fastest_mode, growth_rate

GROUND = 10
# The ripple starts at this share of the radius, and is measured between these shares of its growth time.
AMPLITUDE = 0.01
TIMES = np.linspace(0.15, 0.45, 4)


def ridge_rate(
    angle: float,
    radius: float,
    allowed: float,
    *,
    tilt: float = 0,
    phases: bool = False,
    equation: str = "nmn",
    known_miss: bool = False,
    **keys: Any,
) -> Result:
    """The fastest ripple, in a mirror box half a wavelength long. `keys` go to [dewetting]."""
    length = 2 * round(math.pi * radius / fastest_mode(angle)[0] / 2)
    exact = growth_rate(angle, math.pi * radius / length, keys.get("interface_diffusivity", 0)) / radius**4
    theta, slant = math.radians(angle), math.radians(tilt)
    half_width, sunk = radius * math.sin(min(theta, math.pi / 2)), radius * math.cos(theta)
    # A tilted solid has no mirror plane along the ridge.
    width = _rounded_up((half_width + 10) * (2 if tilt else 1))
    middle = width / 2 if tilt else WALL
    ground = GROUND + width / 2 * math.tan(slant)
    solid = [{"shape": "flat", "height": ground} | ({"tilt": [0, tilt]} if tilt else {})]
    liquid = {
        "shape": "tube",
        "axis": "x",
        "center": [0, middle + sunk * math.sin(slant), ground - sunk * math.cos(slant)],
        "radius": radius,
        "ripple": {"amplitude": AMPLITUDE * radius, "wavelength": 2 * length},
    }
    tables = {"dewetting": {"contact_angle": angle, "solid": solid, "liquid": [liquid], **keys}}
    run = simulate(
        (TIMES / exact).tolist(),
        grid=grid(length, width, _rounded_up(ground + radius - sunk + 10)),
        model={"equation": equation},
        **frozen_solid_tables(angle, solid, [liquid]) if phases else tables,
    )
    amplitudes = ripple_amplitudes(run, "liquid")[1:]
    growth = np.log(amplitudes / amplitudes[0])
    setting = f" on a solid tilted by {tilt:g}°" * bool(tilt) + ", three phases" * phases
    return Result(
        f"Ridge at {angle:g}°{setting}: growth rate over the exact one",
        1,
        growth[-1] / (TIMES[-1] - TIMES[0]),
        allowed,
        f"radius {radius:g}ε",
        changes(run),
        known_miss,
        Curves(
            ("t × exact rate", "ln amplitude"),
            [np.column_stack([TIMES, TIMES - TIMES[0]])],
            [np.column_stack([TIMES, growth])],
        ),
        # Those by which the factor that insulates a wetted face was set.
        fitted=60 <= angle <= 120
        and not (tilt or phases or equation == "m")
        and keys in ({}, {"cancel_line_tension": True}),
    )


def _rounded_up(length: float) -> int:
    return 4 * math.ceil(length / 4)


def ridge(quick: bool) -> Iterator[Result]:
    for angle, radius in [(60, 20), (90, 12)] if quick else [(60, 20), (90, 20), (120, 20)]:
        yield ridge_rate(angle, radius, 0.08)
    radius = 12 if quick else 20
    yield ridge_rate(90, radius, 0.12, tilt=20)
    yield ridge_rate(90, radius, 0.08, phases=True)
    if not quick:
        yield ridge_rate(45, 20, 0.08, known_miss=True)
        yield ridge_rate(135, 20, 0.08)
        yield ridge_rate(90, 20, 0.08, equation="m")
        yield ridge_rate(90, 14, 0.08, equation="m", known_miss=True)


def ridge_options(quick: bool) -> Iterator[Result]:
    """The exact rate of a row with `interface_diffusivity` allows for that conduction."""
    radius = 12 if quick else 20
    for angle in (90,) if quick else (60, 90, 120):
        yield ridge_rate(angle, radius, 0.15, cancel_line_tension=True)
    if quick:
        return
    yield ridge_rate(90, radius, 0.15, cancel_line_tension="narrow", known_miss=True)
    for share in (0.1, 0.5, 1):
        yield ridge_rate(90, radius, 0.08, interface_diffusivity=share, known_miss=share == 1)


def sharp_ridge(quick: bool) -> Iterator[Result]:
    for angle, radius in [(60, 16)] if quick else [(45, 20), (60, 20), (90, 20), (120, 20), (135, 20)]:
        yield ridge_rate(angle, radius, 0.03, substrate="sharp")
    for angle, radius in [(90, 14)] if quick else [(60, 20), (90, 20), (120, 20)]:
        yield ridge_rate(angle, radius, 0.03, tilt=20, substrate="sharp")
    if not quick:
        yield ridge_rate(90, 20, 0.08, equation="m", substrate="sharp")
