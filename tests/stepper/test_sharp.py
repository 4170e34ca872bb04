"""What a run on the sharp substrate conserves."""

import math

import numpy as np
import pytest
from sharp_cases import FLAT, SOLIDS, tables
from solving import advance, assert_keeps_volume_and_loses_energy, field, solver_for

import hpcch
from hpcch import measure


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
@pytest.mark.parametrize("angle", [30, 140])
def test_the_volume_is_constant_and_the_energy_falls(solid, angle):
    solver = solver_for(tables(solid, contact_angle=angle))
    volume = assert_keeps_volume_and_loses_energy(solver, 2e4)
    assert solver.diagnostics()["volume"] == pytest.approx(volume, rel=1e-9)
    # A wall that rings takes several times as many.
    assert solver.steps < 17 * math.sqrt(solver.time)


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
def test_neither_units_nor_threads_matter(solid, monkeypatch):
    monkeypatch.setattr("hpcch.parallel.slab._NODES_PER_THREAD", 1)  # So small a grid would get one.
    plain = field(advance(solver_for(tables(solid)), 100), "liquid")
    tiny = advance(solver_for(tables(solid, scale=1e-9), threads=2), 100e-36)
    assert tiny.slab.threads == 2 and np.abs(field(tiny, "liquid") - plain).max() < 1e-6


@pytest.mark.parametrize("solid", [FLAT, FLAT | {"tilt": 1e-9}], ids=["floor", "weighted"])
def test_a_patch_has_its_own_angle(solid):
    patch = {"contact_angle": 70, "shapes": [{"shape": "box", "lower": [4, 0], "upper": [60, 30]}]}
    drop = {"shape": "sphere", "center": [32, 9.5], "radius": 13}
    solver = advance(solver_for(tables(solid, drop, patches=[patch])), 3e4)
    state = measure.State({name: field(solver, name) for name in ("liquid", "solid")}, 1, 1, (True, False))
    assert measure.contact_angle(state) == pytest.approx(70, abs=0.5)


def test_an_added_term_sees_the_heights_above_a_floor():
    term = {"name": "height", "energy": lambda u, x, z: 1e-3 * z * u, "derivative": lambda u, x, z: 1e-3 * z}
    plain, heavy = (solver_for(tables(SOLIDS["between faces"]) | {"terms": t}) for t in ([], [term]))
    added = heavy.diagnostics()["energy"] - plain.diagnostics()["energy"]
    assert added == pytest.approx(1e-3 * (field(plain, "liquid") * np.arange(50)).sum(), rel=0.002)


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
def test_a_field_can_be_replaced(solid):
    with hpcch.Simulation(hpcch.Case(**tables(solid), time={"end": 1})) as simulation:
        simulation.advance(100)
        fade = 1 / (1 + np.exp(np.arange(64) - 40))[:, None]
        half = simulation.field("liquid") * fade
        simulation.set_field("liquid", half)
        assert np.abs(simulation.field("liquid") - half).max() < 0.01
        simulation.advance(200)
        assert simulation.diagnostics["volume"] == pytest.approx(half.sum(), rel=1e-3)


def test_a_floor_cannot_be_replaced():
    simulation = hpcch.Simulation(hpcch.Case(**tables(), time={"end": 1}))
    with pytest.raises(hpcch.InputError, match="cannot be replaced"):
        simulation.set_field("solid", np.zeros((64, 50)))
