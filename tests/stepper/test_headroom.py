"""Steps that leave out a box's empty layers, against steps on the whole box."""

import json

import numpy as np
import pytest
from running import finish, script_command
from solving import advance, drops, field, solver_for

import hpcch
from hpcch.stepper.spectral import SpectralSolver


def film(walls="mirror", ground=10.5, thickness=11, **keys):
    """Its rim rises by more than a group of layers."""
    liquid = [{"shape": "box", "lower": [-9, ground], "upper": [60, ground + thickness]}]
    solid = [{"shape": "flat", "height": ground}]
    return {
        "grid": {"size": [72, 80], "points": [72, 80], "boundary": ["mirror", walls]},
        "dewetting": {"contact_angle": 130, "solid": solid, "liquid": liquid} | keys,
    }


FILMS = {
    "diffuse": film(),
    "periodic": film("periodic"),
    "floor": film(thickness=7, substrate="sharp"),
    "weighted": film(substrate="sharp", solid=[{"shape": "flat", "height": 10.5, "tilt": 2}]),
    "crystal": film(thickness=7, substrate="sharp") | {"crystal": {"anisotropy": 0.04}},
}
END = 6000


def layers(solver):
    return solver.layers


@pytest.mark.parametrize("name", FILMS)
def test_a_growing_box_gives_what_the_whole_one_does(name, monkeypatch):
    solver = solver_for(FILMS[name])
    start, first = field(solver, "liquid"), layers(advance(solver, 1))
    assert first < layers(advance(solver, END)) < solver.slab.shape[2]
    monkeypatch.setattr(SpectralSolver, "_least_layers", lambda self: self.slab.shape[2])
    whole = advance(advance(solver_for(FILMS[name]), 1), END)
    assert layers(whole) == whole.slab.shape[2]
    found, expected = field(solver, "liquid"), field(whole, "liquid")
    # A fifth of the tolerance.
    assert np.abs(found - expected).sum() < 2e-3 * np.abs(expected - start).sum()
    assert found.sum() == pytest.approx(start.sum(), rel=1e-9)


@pytest.mark.parametrize("name", ["periodic", "crystal"])
def test_a_restart_at_any_step_grows_the_box_alike(name):
    unbroken, broken, seen = solver_for(FILMS[name]), solver_for(FILMS[name]), set()
    while unbroken.time < END:
        unbroken.advance(END)
        broken.restore(broken.scalars())
        broken.advance(END)
        seen.add(layers(broken))
    assert len(seen) > 1 and (field(broken, "liquid") == field(unbroken, "liquid")).all()


@pytest.mark.parametrize(
    "tables",
    [
        pytest.param(film(interface_diffusivity=1), id="a floor that fills the pure phases"),
        pytest.param(film() | {"model": {"equation": "classic"}}, id="bulk diffusion"),
        pytest.param(film("periodic", ground=5), id="a tail that crosses the periodic wall"),
        pytest.param(drops(3) | {"model": {"mobility_floor": 1e-8}}, id="several phases"),
    ],
)
def test_the_whole_box_is_kept_where_it_matters(tables):
    solver = advance(solver_for(tables), 30)
    assert layers(solver) == solver.slab.shape[2]


def test_liquid_that_is_put_high_up_moves_even_with_no_profile():
    solver = advance(solver_for(FILMS["diffuse"]), 1)
    liquid = field(solver, "liquid")
    liquid[20:40, 55:70] = 1
    solver.replace({"liquid": liquid})
    assert 0.1 < field(advance(solver, 10), "liquid")[30, 70] < 0.5


SCRIPT = """
import json, pathlib, hpcch
here = pathlib.Path(__file__).parent
hpcch.run(hpcch.Case(**json.loads((here / "case.json").read_text())), here / "ranks", threads=1, quiet=True)
"""


@pytest.mark.mpi
def test_ranks_grow_the_box_together(tmp_path):
    """Only the last of them holds the rim."""
    tables = FILMS["floor"] | {
        "time": {"end": END},
        "output": {"times": 1, "dtype": "float64", "picture": False},
    }
    (tmp_path / "case.json").write_text(json.dumps(tables))
    finish(script_command(tmp_path, SCRIPT, 2))
    alone = hpcch.run(hpcch.Case(**tables), tmp_path / "alone", quiet=True)
    assert np.abs(hpcch.open_run(tmp_path / "ranks").field("liquid") - alone.field("liquid")).max() < 1e-6
