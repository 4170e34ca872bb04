"""Solvers without a run folder, and small cases for them."""

import numpy as np
import pytest

import hpcch
from hpcch.parallel.world import World
from hpcch.shapes.start import Start
from hpcch.stepper.choice import build_solver


def solver_for(tables, threads=1):
    case = hpcch.Case(**tables | {"time": {"end": 1} | tables.get("time", {})})
    solver = build_solver(case, World(threads=threads))
    solver.start(Start(case))
    return solver


def advance(solver, until):
    while solver.time < until:
        solver.advance(until)
    return solver


def field(solver, name):
    return solver.read(name, solver.planes)


def assert_keeps_volume_and_loses_energy(solver, until):
    """Of a dewetting run, in every step. Returns the volume."""
    volume, energies = field(solver, "liquid").sum(), []
    while solver.time < until:
        solver.advance(until)
        energies.append(solver.diagnostics()["energy"])
    assert np.diff(energies).max() < 1e-9 * energies[0]
    assert field(solver, "liquid").sum() == pytest.approx(volume, rel=1e-9)
    assert abs(solver.correction_shares()["liquid"]) < 0.01
    return volume


def island(scale=1.0, **dewetting):
    rough = {"shape": "rough", "height": 12 * scale, "rms": 0.7 * scale, "correlation_length": 6 * scale}
    film = {"shape": "box", "lower": [10 * scale, 6 * scale], "upper": [46 * scale, 25 * scale]}
    return {
        "grid": {"size": [58 * scale, 45 * scale], "points": [58, 45]},
        "dewetting": {"solid": [rough], "liquid": [film]} | (dewetting or {"contact_angle": 110}),
    }


def drops(count, dimension=2, equation="nmn"):
    """So many phases: a frozen ground, touching drops with unequal coefficients, and air."""
    middle = [8] * (dimension - 2)
    phases = [
        {
            "name": f"drop{index}",
            "tension": 0.4 + 0.1 * index,
            "mobility": 1 + index,
            "shapes": [{"shape": "sphere", "center": [12 + 13 * index, *middle, 11], "radius": 9}],
        }
        for index in range(count - 2)
    ]
    ground = {"name": "ground", "tension": -0.1, "mobility": 0, "shapes": [{"shape": "flat", "height": 9}]}
    points = [70, *[16] * (dimension - 2), 32]
    return {
        "grid": {"size": points, "points": points, "boundary": [*["periodic"] * (dimension - 1), "mirror"]},
        "model": {"equation": equation},
        "phases": [*phases, ground, {"name": "air"}],
    }
