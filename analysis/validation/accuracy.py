"""Orders of convergence, and symmetry."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import expit

from validation.common import FLAT, GROUND, WALL, ball, grid, simulate, slope, two_phases
from validation.results import Curves, Result, changes


def time_order(quick: bool) -> Iterator[Result]:
    film = {"shape": "box", "lower": [-10, GROUND], "upper": [36, GROUND + 12], "rounding": 3}
    layers = [
        {"name": "liquid", "tension": 0.4, "shapes": [ball([WALL, 24], 14)]},
        {"name": "lower", "tension": 0.7, "shapes": [{"shape": "flat", "height": 24}]},
        {"name": "upper"},
    ]
    liquid_only = {"dewetting": {"contact_angle": 120, "solid": FLAT, "liquid": [film]}}
    # One field takes twice the step at a given tolerance, so a quarter of it gives the steps of three phases.
    cases = [
        ("three phases", {"phases": layers}, 8e-3, False),
        ("liquid-only model", liquid_only, 2e-3, False),
        ("liquid-only model", liquid_only, 8e-3, True),
    ]
    for label, tables, loosest, known_miss in cases[: 2 if quick else None]:
        *runs, converged = (
            simulate([300 if quick else 1000], {"tolerance": loosest / ratio}, grid=grid(48, 48), **tables)
            for ratio in (1, 4, 16, 400)
        )
        errors = [np.abs(run.field("liquid") - converged.field("liquid")).sum() for run in runs]
        steps = [run.diagnostics["step"][-1] for run in runs]
        yield Result(
            f"Order in time, {label}",
            2,
            -slope(steps, errors),
            0.2,
            f"{steps[0]:.0f} to {steps[-1]:.0f} steps",
            f"{changes(runs[0])} to {loosest / 16:.2g}",
            known_miss,
            _power_law("log₁₀ steps", steps, errors, 2),
        )


def _power_law(label: str, sizes: Sequence[float], errors: Sequence[float], order: int) -> Curves:
    x, y = np.log10(sizes), np.log10(errors)
    line = y[-1] - order * (x - x[-1])
    return Curves((label, "log₁₀ error"), [np.column_stack([x, line])], [np.column_stack([x, y])])


def profile_order(quick: bool) -> Iterator[Result]:
    """It is quick as it is."""
    radii = (8, 16, 32)
    for label, equation, order in (("M-CH", "m", 1), ("NMN-CH", "nmn", 2)):
        errors, settings = zip(*(_profile_error(equation, radius) for radius in radii), strict=True)
        yield Result(
            f"Profile round a disc, {label}: order of the error in ε",
            order,
            -slope(radii, errors),
            0.2,
            f"radius {radii[0]}ε to {radii[-1]}ε",
            f"{settings[0]}; the mobility floor falls as ε²",
            curves=_power_law("log₁₀ radius / ε", radii, errors, order),
        )


def _profile_error(equation: str, radius: int) -> tuple[float, str]:
    """The largest departure from q(distance to the ½ level), and the run's changed settings."""
    spacing, count = 0.5, 5 * radius
    run = simulate(
        [0.05 * radius**4],
        grid=grid(count, count, spacing=spacing),
        # As in the paper, the floor is (ε/L)² for a fixed length L, here eight radii.
        model={"equation": equation, "epsilon": 1, "mobility_floor": (8 * radius) ** -2.0},
        phases=two_phases(ball([WALL * spacing] * 2, radius)),
    )
    nodes = (np.arange(count) - WALL) * spacing
    distances, u = np.hypot(nodes[:, None], nodes), run.field("inside")
    level = brentq(CubicSpline(distances[0], u[0] - 0.5), radius / 2, 2 * radius)
    return float(np.abs(u - expit(level - distances)).max()), changes(run)


def quarter_box(quick: bool) -> Iterator[Result]:
    half = (24, 20) if quick else (40, 32)
    fields = []
    for repeat, walls in ((1, "mirror"), (2, ["periodic", "periodic", "mirror"])):
        middle = [WALL + (repeat - 1) * count for count in half]
        reach = [count - 10 for count in half]
        film = {
            "shape": "box",
            "lower": [*np.subtract(middle, reach).tolist(), GROUND],
            "upper": [*np.add(middle, reach).tolist(), GROUND + 12],
        }
        run = simulate(
            [200 if quick else 5000],
            grid=grid(repeat * half[0], repeat * half[1], 48, walls=walls),
            dewetting={"contact_angle": 120, "solid": FLAT, "liquid": [film]},
        )
        fields.append(run.field("liquid")[-half[0] :, -half[1] :])
    difference = float(np.abs(fields[0] - fields[1]).max())
    yield Result(
        "Quarter box against the whole: greatest difference in u",
        0,
        difference,
        1e-3,
        "thickness 12ε",
        changes(run),
    )
