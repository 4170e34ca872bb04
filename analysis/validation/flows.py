"""The speed of interfaces, and the classic equation's benchmark."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates
from skimage.measure import find_contours

import hpcch
from hpcch import measure
from validation.common import (
    WALL,
    distance_of,
    grid,
    ripple_amplitudes,
    scratch,
    sharp_curves,
    simulate,
    two_phases,
)
from validation.results import Curves, Result, changes

# The free energies that the MEMPHIS code publishes at t = 5 and 10.
PFHUB = {"periodic": (316.42, 297.76), "mirror": (317.02, 304.08)}
PFHUB_EPSILON = 1.25**0.5


def _growth_rate(run: hpcch.Run, name: str) -> float:
    """Of the half cosine along x, between the last two snapshots."""
    early, late = ripple_amplitudes(run, name)[-2:]
    return float(np.log(late / early) / (run.times[-1] - run.times[-2]))


def ripple(quick: bool) -> Iterator[Result]:
    third = {
        "name": "top",
        "tension": 0.6,
        "shapes": [{"shape": "box", "lower": [-5, 44], "upper": [90, 70]}],
    }
    # M-CH is less accurate, so it needs a longer wave, and that needs a finer grid.
    coarse, fine = (40, 1.0), (64, 0.8)
    cases = [
        ("two phases", "nmn", coarse, (0.5, 0.5), (2, 2), []),
        ("three unequal phases", "nmn", coarse, (0.3, 0.9), (1, 3), [third]),
        ("two unequal phases", "nmn", coarse, (0.3, 0.9), (1, 3), []),
        ("two phases", "m", coarse, (0.5, 0.5), (2, 2), []),
        ("two phases", "m", fine, (0.5, 0.5), (2, 2), []),
        ("three unequal phases", "m", fine, (0.3, 0.9), (1, 3), [third]),
    ]
    for label, equation, (half_wave, spacing), tensions, mobilities, others in cases[: 2 if quick else None]:
        wavenumber = np.pi / half_wave
        wave = {"shape": "oscillating", "height": 20, "amplitude": 0.5, "wavelength": 2 * half_wave}
        exact = sum(tensions) / sum(1 / mobility for mobility in mobilities) * wavenumber**4
        phases = [
            {"name": "below", "tension": tensions[0], "mobility": mobilities[0], "shapes": [wave]},
            {"name": "above", "tension": tensions[1], "mobility": mobilities[1]},
        ]
        run = simulate(
            [0.2 / exact, 1.2 / exact],
            grid=grid(round(half_wave / spacing), round(64 / spacing), spacing=spacing),
            model={"equation": equation, "epsilon": 1},
            phases=phases + others,
        )
        what = f"Ripple, {label}: decay rate over ν_ij σ_ij k⁴"
        yield Result(
            what,
            1,
            -_growth_rate(run, "below") / exact,
            0.02,
            f"kε = {wavenumber:.3f}",
            changes(run),
            equation == "m" and spacing == 1,
        )


def ellipse(quick: bool) -> Iterator[Result]:
    curves = sharp_curves("ellipse")
    for minor in (6, 12) if quick else (6, 12, 24):
        run = simulate(
            [time * minor**4 for time in curves],
            grid=grid(4 * minor + 12, 2 * minor + 12),
            phases=two_phases({"shape": "ellipsoid", "center": [WALL, WALL], "radii": [4 * minor, minor]}),
        )
        gaps = [
            map_coordinates(
                distance_of(run.field("inside", index)),
                (np.abs(curve) * minor + WALL).T,
                order=1,
                mode="nearest",
            )
            for index, curve in enumerate(curves.values(), 1)
        ]
        error = float(np.abs(gaps).max()) / minor
        what = "4 × 1 ellipse: greatest distance from the sharp solution"
        lines = [
            line for i in range(1, len(run.times)) for line in find_contours(run.field("inside", i), 0.5)
        ]
        quarters = [curve[(curve >= 0).all(axis=1)] for curve in curves.values()]
        outlines = Curves(
            ("x / minor semi-axis", "y / minor semi-axis"),
            [quarter[np.argsort(np.arctan2(*quarter.T))] for quarter in quarters],
            [(line - WALL) / minor for line in lines],
        )
        # The model is of second order in ε, and the reference is good to 0.002.
        allowed = 2 / minor**2 + 0.002
        yield Result(what, 0, error, allowed, f"minor semi-axis {minor}ε", changes(run), curves=outlines)


def cylinder(quick: bool) -> Iterator[Result]:
    radius, half_wave = 10, 44
    wavenumber = np.pi / half_wave
    wave = {"amplitude": 0.1, "wavelength": 2 * half_wave}
    tube = {"shape": "tube", "center": [0, WALL, WALL], "axis": "x", "radius": radius, "ripple": wave}
    run = simulate([2e3, 1e4 if quick else 4e4], grid=grid(half_wave, 24, 24), phases=two_phases(tube))
    # The radius of the ½ level, once the profile has settled.
    settled = np.sqrt(4 * measure.volumes(measure.State.of(run, 1))["inside"] / (np.pi * half_wave))
    exact = wavenumber**2 * (settled**-2 - wavenumber**2)
    what = "Cylinder: Rayleigh-Plateau growth rate over k²(R⁻² − k²)"
    yield Result(what, 1, _growth_rate(run, "inside") / exact, 0.05, f"radius {radius}ε", changes(run))


def pfhub_concentration(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    waves = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (waves + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))


def pfhub_tables(walls: str) -> dict[str, Any]:
    """PFHub's benchmark 1, with c = 0.3 + 0.4 u."""
    nodes = np.arange(200) - (WALL if walls == "mirror" else 0)
    start = scratch() / "start.npy"
    np.save(start, (pfhub_concentration(nodes[:, None], nodes) - 0.3) / 0.4)
    return {
        "grid": grid(200, 200, walls=walls),
        "model": {"equation": "classic", "epsilon": PFHUB_EPSILON},
        "phases": [phase | {"mobility": 20} for phase in two_phases({"shape": "field", "file": start})],
    }


def pfhub_energy(energy: float) -> float:
    """PFHub's free energy from hpcch's."""
    return 0.32 * energy / (6 * PFHUB_EPSILON)


def pfhub(quick: bool) -> Iterator[Result]:
    for part, (walls, published) in zip("ab", PFHUB.items(), strict=True):
        run = simulate([5, 10], **pfhub_tables(walls))
        diagnostics = run.diagnostics
        for time, exact in zip((5, 10), published, strict=True):
            energy = pfhub_energy(diagnostics["energy"][diagnostics["time"] == time][0])
            yield Result(
                f"PFHub 1{part}, t = {time}: free energy",
                exact,
                energy,
                0.005 * exact,
                "200 × 200",
                changes(run),
            )
