"""What each damper of the adaptive scheme earns: runs with all of them, and with one switched off."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from common import changed, started_solver, table
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import hpcch
from hpcch.model.metrics import m, nmn
from hpcch.stepper import tuning

sys.path.append(str(Path(__file__).parents[1] / "analysis"))
from validation import CHECKS  # noqa: E402
from validation.common import FLAT, GROUND, WALL, ball, frozen_solid_tables, grid, scratch, two_phases  # noqa: E402

Tables = dict[str, Any]
_LOOKS, _ENERGY_STEPS, _REFERENCE_TOLERANCE = 8, 5, 1e-3
# A run that needs so many times the usual steps is given up.
_PATIENCE = 4


def _case(end: float, points: tuple[int, int], tables: Tables, **model: Any) -> Tables:
    return {"grid": grid(*points), "time": {"end": end}, "model": model} | tables


def _box(*upper: float) -> Tables:
    return {"shape": "box", "lower": [-9, -9], "upper": list(upper)}


def _faceted_island(**keys: Any) -> Tables:
    solid, liquid = [{"shape": "flat", "height": 1.5}], [_box(56, 13.5)]
    film = {"substrate": "sharp", "contact_angle": 120, "solid": solid, "liquid": liquid}
    return _case(1e5, (72, 48), {"dewetting": film, "crystal": {"facets": {"100": 1.0, "110": 1.04}} | keys})


def _bubbles() -> Tables:
    """One vanishes when the steps are already long."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(128, 128)), 6, mode="wrap")
    file = scratch() / "start.npy"
    np.save(file, expit(-8 * noise / noise.std()))
    phases = two_phases({"shape": "field", "file": file})
    return {"grid": grid(128, 128, walls="periodic"), "time": {"end": 1.5e6}, "phases": phases}


def cases() -> dict[str, Tables]:
    """Small copies of the examples and of the validation's cases. Most go on until they are near rest."""
    cap, cross = [ball([WALL, GROUND + 6], 12)], {"phases": two_phases(_box(38, 16), _box(16, 38))}
    lower = {"name": "lower", "tension": 0.7, "shapes": [{"shape": "flat", "height": 24}]}
    lens = {
        "phases": [
            {"name": "drop", "tension": 0.4, "shapes": [ball([WALL, 24], 14)]},
            lower,
            {"name": "upper"},
        ]
    }
    drop = {"dewetting": {"contact_angle": 120, "solid": FLAT, "liquid": cap}}
    frozen, fine = frozen_solid_tables(120, FLAT, cap), {"grid": grid(56, 88, spacing=0.5)}
    return {
        "Cross, M-CH": _case(5e4, (48, 48), cross, equation="m"),
        "Cross, M-CH, spacing ε/2": _case(1e7, (48, 48), cross, equation="m", epsilon=2),
        "Lens, M-CH": _case(5e4, (48, 48), lens, equation="m"),
        "Lens": _case(5e4, (48, 48), lens),
        "Drop on a frozen phase": _case(1e5, (28, 44), frozen),
        "Drop on a frozen phase, spacing ε/2": _case(5e3, (28, 44), frozen | fine, epsilon=1),
        "Film on a frozen phase": _case(
            1e5, (72, 56), frozen_solid_tables(130, FLAT, [_box(60, GROUND + 12)])
        ),
        "Drop on a diffuse substrate": _case(3e5, (28, 44), drop),
        "Bubbles": _bubbles(),
        "Faceted island": _faceted_island(),
        "Faceted island, turned, with uneven diffusivity": _faceted_island(
            diffusivity={"110": 4}, up=[1, 0, 3], along_x=[3, 0, -1]
        ),
    }


class Damper(NamedTuple):
    #: The module of its constants, and the values that switch it off.
    home: Any
    off: dict[str, float]
    touches: Callable[[hpcch.Case], object]
    #: Validation checks whose quick forms it touches.
    checks: tuple[str, ...]


def _rings(case: hpcch.Case) -> bool:
    return case.model.equation == "m"


def _coupled(case: hpcch.Case) -> bool:
    return not case.dewetting and len(case.names) > 2


def _slow_multiplier(case: hpcch.Case) -> bool:
    return _coupled(case) and case.insulated and not _rings(case)


DAMPERS = {
    "Damping of the pure phases": Damper(tuning, {"RING_DAMPING": 0.0}, _rings, ("profile",)),
    "Longest step": Damper(m, {"_LONGEST": math.inf, "_LONGEST_COUPLED": math.inf}, _rings, ("profile",)),
    "Shortfall of λ": Damper(
        tuning,
        dict.fromkeys(["SHORTFALL", "RINGING_SHORTFALL", "INSULATED_SHORTFALL"], 0.0),
        _coupled,
        ("lens", "frozen", "ripple"),
    ),
    "Ramp of λ": Damper(
        tuning, {"RAMP_STEPS": 1e-9, "RINGING_RAMP_STEPS": 1e-9}, _coupled, ("lens", "frozen", "ripple")
    ),
    "Allowance for the lag of λ": Damper(tuning, {"MULTIPLIER_LAG": 1.0}, _slow_multiplier, ("frozen",)),
    "Lower cap on faint faces": Damper(nmn, {"_FAINT": 0.0}, _slow_multiplier, ("frozen",)),
    "Worst of the last steps": Damper(
        tuning, {"SWING_STEPS": 0}, lambda case: case.insulated or case.crystal, ("frozen", "crystal-ripple")
    ),
    "Damping of a crystal": Damper(
        tuning,
        {"CRYSTAL_DAMPING": 0.0, "DAMPING_PER_CONTRAST": 0.0},
        lambda case: case.crystal,
        ("crystal-ripple",),
    ),
    "Limit on the delay's growth": Damper(
        tuning, {"DELAY_GROWTH": math.inf}, lambda case: True, ("ellipse", "ripple", "frozen")
    ),
    "Slow fall of the stabiliser": Damper(
        tuning, {"BETA_DECAY": 0.0}, lambda case: not _rings(case), ("ellipse", "ripple", "frozen")
    ),
}


class Outcome(NamedTuple):
    steps: int
    rejected: int
    #: The greatest rise of the energy above an earlier value, over its first value.
    rise: float
    #: The first moving phase at the start, and at each look that the run reached.
    fields: list[np.ndarray]


def run(tables: Tables, most_steps: float = math.inf) -> Outcome:
    case = hpcch.Case(**tables)
    solver, name = started_solver(case, 1), next(name for name in case.names if name not in case.frozen)
    fields, energies = [solver.read(name, solver.planes)], [solver.diagnostics()["energy"]]
    with suppress(hpcch.RunError):
        for until in case.time.end * np.geomspace(1e-2, 1, _LOOKS):
            while solver.time < until and solver.steps < most_steps:
                solver.advance(until)
                if solver.steps % _ENERGY_STEPS == 0:
                    energies.append(solver.diagnostics()["energy"])
            if solver.time == until:
                fields.append(solver.read(name, solver.planes))
    rise = float((energies - np.minimum.accumulate(energies)).max() / abs(energies[0]))
    return Outcome(solver.steps, solver.rejected, rise, fields)


def cells(outcome: Outcome, reference: Outcome) -> list[str]:
    """The error is the greatest distance from the reference, over the reference's greatest change."""
    error = "fails"
    if len(outcome.fields) > _LOOKS >= len(reference.fields):
        error = "no reference"
    elif len(outcome.fields) > _LOOKS:
        exact = np.array(reference.fields).reshape(_LOOKS + 1, -1)
        distance = np.abs(np.reshape(outcome.fields, exact.shape) - exact).sum(axis=1).max()
        error = f"{distance / np.abs(exact - exact[0]).sum(axis=1).max():.2%}"
    return [f"{outcome.steps:,}", f"{outcome.rejected:,}", f"{outcome.rise:.1g}", error]


def _case_rows(name: str, tables: Tables) -> Iterator[list[str]]:
    usual = run(tables)
    reference = run(changed(tables, time={"tolerance": _REFERENCE_TOLERANCE}), 2 * _PATIENCE * usual.steps)
    yield [name, "none", *cells(usual, reference)]
    for label, damper in DAMPERS.items():
        if damper.touches(hpcch.Case(**tables)):
            with patch.multiple(damper.home, **damper.off):
                outcome = run(tables, _PATIENCE * usual.steps)
            yield ["", label, *cells(outcome, reference)]


def _worst_share(check: str) -> str:
    """Of what the check allows."""
    try:
        return f"{max(abs(each.measured - each.expected) / each.allowed for each in CHECKS[check](True)):.2f}"
    except hpcch.RunError:
        return "fails"


def _check_rows() -> Iterator[list[str]]:
    for check in dict.fromkeys(check for damper in DAMPERS.values() for check in damper.checks):
        yield [f"`{check}`", "none", _worst_share(check)]
        for label, damper in DAMPERS.items():
            if check in damper.checks:
                with patch.multiple(damper.home, **damper.off):
                    share = _worst_share(check)
                yield ["", label, share]


def measure(_: Path) -> str:
    rows = [row for name, tables in cases().items() for row in _case_rows(name, tables)]
    runs = table(["Case", "Switched off", "Steps", "Rejected", "Rise of the energy", "Error"], rows)
    return f"{runs}\n{table(['Check', 'Switched off', 'Error over the allowed error'], list(_check_rows()))}"
