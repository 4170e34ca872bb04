"""Several phases: junctions, a frozen solid, and drops that must keep to themselves."""

import math
from collections.abc import Iterator

from hpcch import measure
from validation.common import (
    FLAT,
    WALL,
    ball,
    frozen_solid_tables,
    grid,
    half_disc,
    pair_tensions,
    simulate,
    two_phases,
)
from validation.results import Result, changes


def _neumann(opposite: float, first: float, second: float) -> float:
    """The angle between the interfaces with the tensions `first` and `second`."""
    return math.degrees(math.acos((opposite**2 - first**2 - second**2) / (2 * first * second)))


def lens(quick: bool) -> Iterator[Result]:
    radius = 24 if quick else 30
    for base, lower, upper in [(1.2, 0.8, 1.0)] if quick else [(1.0, 1.0, 1.0), (1.2, 0.8, 1.0)]:
        run = simulate(
            [0.6 * radius**4],
            grid=grid(radius + 48, 96),
            phases=[
                {"name": "drop", "shapes": [ball([WALL, 48], radius)]},
                {"name": "lower", "shapes": [{"shape": "flat", "height": 48}]},
                {"name": "upper"},
            ],
            pairs=pair_tensions(lower_upper=base, drop_lower=lower, drop_upper=upper),
        )
        (measured,) = measure.junction_angles(measure.State.of(run)).values()
        exact = {
            "drop": _neumann(base, lower, upper),
            "lower": _neumann(upper, base, lower),
            "upper": _neumann(lower, base, upper),
        }
        for name, angle in exact.items():
            what = f"Lens, tensions {base:g}, {lower:g}, {upper:g}: angle in {name}"
            yield Result(what, angle, measured[name], 1, f"radius {radius}ε", changes(run))


def frozen_solid(quick: bool) -> Iterator[Result]:
    radius = 24
    for angle in (60,) if quick else (45, 60, 90, 120, 135):
        tables = frozen_solid_tables(angle, FLAT, [half_disc(radius, angle)])
        run = simulate([4e5 if angle < 60 else 1.5e5], grid=grid(72, 60), **tables)
        measured = measure.contact_angle(measure.State.of(run), "liquid")
        yield Result(
            "Three phases, one frozen: contact angle", angle, measured, 2, f"radius {radius}ε", changes(run)
        )


def ripening(quick: bool) -> Iterator[Result]:
    end = 2e4 if quick else 5e4
    long_drop = {"shape": "ellipsoid", "center": [50, WALL], "radii": [40, 14]}
    cases = [
        ("NMN-CH", "nmn", ball([50, WALL], 24), 1, 0.01),
        ("NMN-CH, while the large one changes shape", "nmn", long_drop, 1, 0.01),
        ("classic", "classic", ball([50, WALL], 24), 0, 0.01),
    ]
    for label, equation, large, exact, allowed in cases:
        run = simulate(
            [end],
            grid=grid(144, 40),
            model={"equation": equation},
            phases=two_phases(large, ball([120, WALL], 10)),
        )
        # Over the background, which the classic equation raises.
        start, final = (
            (field[100:] - field[-1, -1]).sum() for field in (run.field("inside", 0), run.field("inside"))
        )
        what = f"Small drop beside a large one, {label}: share of its volume left"
        yield Result(what, exact, final / start, allowed, f"radius 10ε, t = {end:g}", changes(run))
