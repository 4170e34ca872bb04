"""Grains in a run. analysis/validation/grains.py compares grooves, holes and growth with exact results."""

import json

import numpy as np
import pytest
from band_cases import EVERY_KIND, ROUGH, with_time
from grain_cases import on_solid, polycrystal, with_grains
from running import finish, script_command

import hpcch


def ended(tables):
    with hpcch.Simulation(hpcch.Case(**tables), threads=1) as simulation:
        simulation.advance(simulation.case.time.end)
    return simulation


def disc(x, radius, height=0.5):
    return {"shape": "sphere", "center": [x, height], "radius": radius}


def test_boundaries_with_no_energy_leave_the_film_alone():
    island = on_solid([48, 26], [{"shape": "box", "lower": [-9, 0], "upper": [34, 8.5]}], angle=120)
    plain, grainy = (
        ended(with_time(island, 2000)),
        ended(with_grains(island, 2000, [[5], [20], [30]], 0, 0.1)),
    )
    assert np.array_equal(grainy.field("liquid"), plain.field("liquid"))
    assert np.array_equal(grainy.field("grains") > 0, plain.field("liquid") > 0.5)


@pytest.mark.parametrize("mobility", [0, 0.01])
def test_a_lone_grain_spreads_over_a_boundary_of_its_map(mobility):
    drop = on_solid([56, 28], [disc(-0.5, 16)], angle=45)
    plain, grainy = (
        ended(with_time(drop, 2e4, solver="band")),
        ended(with_grains(drop, 2e4, [[10], [24]], 1, mobility)),
    )
    assert plain.field("liquid")[22, 1] > 0.5 and set(np.unique(grainy.field("grains"))) == {0, 1}
    assert np.abs(grainy.field("liquid") - plain.field("liquid")).max() < 1e-3


def test_two_grains_that_meet_form_a_boundary_where_they_meet():
    """The map's own boundary lies beside the left drop, and must not linger there."""
    drops = on_solid([53, 28], [disc(-0.5, 18), disc(52.5, 18)], angle=40)
    simulation = ended(with_grains(drops, 2e5, [[10], [29]], energy=0.6))
    labels, heights = simulation.field("grains")[:, 2], simulation.field("liquid").sum(axis=1)
    assert (labels[:25] == 1).all() and (labels[28:] == 2).all() and abs(heights.argmin() - 26) <= 1
    # At rest, each is an arc with the slope β at the boundary.
    assert heights.max() - heights.min() == pytest.approx(26.5 * np.tan(np.arcsin(0.3) / 2), rel=0.06)


def test_material_that_a_script_adds_takes_the_grain_that_it_touches():
    case = hpcch.Case(**with_grains(on_solid([90, 26], [disc(-0.5, 12)]), 1, [[5], [25]]))
    x, z = np.meshgrid(np.arange(90), np.arange(26), indexing="ij")
    distance = np.minimum(np.hypot(np.maximum(x - 30, 0), z) - 12, np.hypot(x - 75, z) - 9)
    with hpcch.Simulation(case, threads=1) as simulation:
        simulation.set_field("liquid", (z > 0) / (1 + np.exp(distance)))
        simulation.advance(1)
        labels = simulation.field("grains")
        assert np.array_equal(labels > 0, simulation.field("liquid") > 0.5)
    assert set(np.unique(labels[:55])) == {0, 1} and set(np.unique(labels[55:])) == {0, 3}


def test_an_anneal_moves_boundaries_with_their_own_activation_energy(tmp_path):
    """A buried disc loses the area 2π ∫ Mγ dt. The box holds a quarter of it."""
    np.save(tmp_path / "disc.npy", 1 + (np.hypot(*np.meshgrid(np.arange(56), np.arange(40) + 1)) < 26))
    tables = with_time(on_solid([40, 56], [{"shape": "flat", "height": 44}]), 400)
    tables["anneal"] = {"activation_energy_ev": 1.5, "reference_kelvin": 900, "times": [0], "kelvin": [950]}
    tables["grains"] = {"file": tmp_path / "disc.npy", "boundary_mobility": 0.1, "activation_energy_ev": 2}
    with hpcch.Simulation(hpcch.Case(**tables), threads=1) as simulation:
        before = (simulation.field("grains") == 2).sum()
        simulation.advance(400)
        lost = before - (simulation.field("grains") == 2).sum()
    speed_up = 900 / 950 * np.exp(2 * 11604.5 * (1 / 900 - 1 / 950))
    assert lost == pytest.approx(np.pi / 2 * 0.1 * speed_up * 400, rel=0.05)


def test_both_solvers_give_the_same_film_and_keep_its_volume():
    band, spectral = (ended(polycrystal(300, solver=solver)) for solver in ("band", "spectral"))
    start = ended(polycrystal(1e-6))
    change = np.abs(spectral.field("liquid") - start.field("liquid")).sum()
    assert np.abs(band.field("liquid") - spectral.field("liquid")).sum() < 0.03 * change
    moved = (band.field("grains") != start.field("grains")).sum()
    assert (band.field("grains") != spectral.field("grains")).sum() < 0.1 * moved
    for each in (band, spectral):
        assert each.field("liquid").sum() == pytest.approx(start.field("liquid").sum(), rel=1e-9)
        assert each.diagnostics["energy"] < start.diagnostics["energy"]


SCRIPT = """
import json, pathlib, hpcch
from hpcch.simulation import balance
balance._STEPS_PER_CUT = 0
here = pathlib.Path(__file__).parent
hpcch.run(hpcch.Case(**json.loads((here / "case.json").read_text())), here / "parts", threads=1, resume=True)
"""


@pytest.mark.mpi
@pytest.mark.parametrize(
    "tables",
    [
        pytest.param(polycrystal(60), id="moving"),
        pytest.param(polycrystal(60, mobility=0), id="fixed band", marks=EVERY_KIND),
        pytest.param(polycrystal(60, ROUGH), id="rough band", marks=EVERY_KIND),
        pytest.param(
            polycrystal(20) | {"crystal": {"anisotropy": 0.04}}, id="crystal band", marks=EVERY_KIND
        ),
    ],
)
def test_threads_ranks_and_resumes_change_no_bit(tmp_path, monkeypatch, tables):
    case = hpcch.Case(**tables)
    whole = hpcch.run(case, tmp_path / "whole", threads=1, quiet=True)
    monkeypatch.setattr("hpcch.parallel.slab._NODES_PER_THREAD", 100)
    hpcch.run(case, tmp_path / "parts", threads=2, quiet=True, callbacks=[lambda sample: sample.step == 75])
    (tmp_path / "case.json").write_text(json.dumps(tables))
    finish(script_command(tmp_path, SCRIPT, ranks=3))
    parts = hpcch.open_run(tmp_path / "parts")
    assert len(parts.times) == len(whole.times) + 1
    for name in ("liquid", "grains"):
        assert np.array_equal(parts.field(name), whole.field(name))
    assert parts.diagnostics["energy"][-1] == whole.diagnostics["energy"][-1]
