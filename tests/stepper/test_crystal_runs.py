"""What a run with a crystal conserves, and where it comes to rest."""

import math

import numpy as np
import pytest
from crystal_cases import FACETS, SOLIDS, TURNED, island
from solving import advance, assert_keeps_volume_and_loses_energy, field, solver_for

import hpcch
from hpcch.measure import State, contact_line

# A crystal on a weighted solid has kernels of its own, which are the slowest to compile.
each_solid = pytest.mark.parametrize(
    "solid", [pytest.param(name, marks=[pytest.mark.slow] * (name == "weight")) for name in SOLIDS]
)


def test_an_angle_is_that_of_a_short_facet_at_the_foot(tmp_path):
    liquid = [{"shape": "box", "lower": [36, 9.5], "upper": [92, 33.5]}]
    tables = island({"facets": {"100": 1, "110": 1.05}} | TURNED, contact_angle=110, liquid=liquid)
    grid = {"size": [128, 60], "points": [128, 60], "boundary": ["periodic", "mirror"]}
    case = hpcch.Case(**tables | {"grid": grid, "time": {"end": 3e5}, "output": {"picture": False}})
    run, turn = hpcch.run(case, tmp_path / "run", quiet=True), math.degrees(math.atan(1 / 3))
    for index in range(5, len(run.times)):
        assert contact_line(State.of(run, index)).angles == pytest.approx([90 + turn, 135 - turn], abs=4)


@each_solid
@pytest.mark.parametrize("crystal", [FACETS | TURNED | {"diffusivity": {"110": 4}}, {"anisotropy": 0.12}])
def test_the_volume_is_constant_and_the_energy_falls(solid, crystal):
    solver = solver_for(island(crystal, solid))
    assert_keeps_volume_and_loses_energy(solver, 1e4)


@each_solid
def test_a_crystal_with_no_anisotropy_is_isotropic(solid):
    # A crystal takes other steps, so the two agree only as far as the time's error allows.
    exact = {"time": {"tolerance": 1e-4}}
    plain, crystal = (advance(solver_for(island(k, solid) | exact), 30) for k in (None, {"anisotropy": 0}))
    assert np.abs(field(plain, "liquid") - field(crystal, "liquid")).max() < 1e-5


def test_energies_are_in_units_of_the_tension():
    """Twice the energy, at the same σ_SV − σ_SL over it, runs twice as fast."""
    once = advance(solver_for(island(FACETS, contact_angle=math.degrees(math.acos(-0.4)))), 300)
    twice = solver_for(
        island({"facets": {"100": 2.0, "110": 2.08}}, contact_angle=math.degrees(math.acos(-0.8)))
    )
    assert np.abs(field(advance(twice, 150), "liquid") - field(once, "liquid")).max() < 1e-5
    assert twice.diagnostics()["energy"] == pytest.approx(2 * once.diagnostics()["energy"], rel=1e-6)


def test_a_function_takes_the_outward_normal():
    """The energy 1 + z/5 only shifts Wulff's circle up, so a drop at 90° rests at cos θ = −1/5."""
    drop = [{"shape": "sphere", "center": [35.5, 9.5], "radius": 20}]
    tables = island({"energy": lambda x, y, z: 1 + z / 5}, contact_angle=90, liquid=drop)
    theta = math.acos(-0.2)
    height = 1.2 * math.sqrt(200 * math.pi / (theta - math.sin(2 * theta) / 2))
    assert field(advance(solver_for(tables), 2e5), "liquid").sum(axis=1).max() == pytest.approx(
        height, rel=0.01
    )


def test_a_resume_is_exact_and_needs_the_same_function(tmp_path):
    def case(strength, end):
        crystal = {"energy": lambda x, y, z: 1 + strength * (x**4 + z**4)} | TURNED
        output = {"times": [50], "dtype": "float64", "picture": False}
        return hpcch.Case(**island(crystal) | {"time": {"end": end}, "output": output})

    whole = hpcch.run(case(0.1, 100), tmp_path / "whole", quiet=True)
    hpcch.run(case(0.1, 50), tmp_path / "halves", quiet=True)
    with pytest.raises(hpcch.InputError, match="crystal.energy: .* gives other values"):
        hpcch.run(case(0.11, 100), tmp_path / "halves", resume=True, quiet=True)
    halves = hpcch.run(case(0.1, 100), tmp_path / "halves", resume=True, quiet=True)
    assert (halves.field("liquid") == whole.field("liquid")).all()
