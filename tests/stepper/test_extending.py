"""A new scheme or field runs, is stored and resumes, with no edit to the package."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from running import assert_identical, finish, largest_difference, script_command
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import hpcch
from hpcch.case.load import dump_case
from hpcch.case.schemes import SCHEMES
from hpcch.checks.resources import snapshot_bytes, solver_bytes
from hpcch.stepper.extras import EXTRAS
from hpcch.stepper.solver import SOLVERS

HERE = Path(__file__).parent
GRID = {"size": [40, 32], "points": [40, 32], "boundary": ["periodic", "mirror"]}
OUTPUT = {"times": 2, "dtype": "float64", "picture": False, "diagnostics_every": 5}


@pytest.fixture
def plug_in():
    """Import a toy for one test only."""
    registries = [(each, each.copy()) for each in (SCHEMES, SOLVERS, EXTRAS)]
    yield importlib.import_module
    for registry, before in registries:
        registry.clear()
        (registry.update if isinstance(registry, dict) else registry.extend)(before)
    for toy in ("toy_scheme", "toy_field"):
        sys.modules.pop(toy, None)


def ellipse(**time):
    drop = {"shape": "ellipsoid", "center": [20, 16], "radii": [13, 8]}
    phases = [{"name": "a", "shapes": [drop]}, {"name": "b"}]
    model = {"equation": "classic"}
    return hpcch.Case(grid=GRID, model=model, phases=phases, time={"end": 2} | time, output=OUTPUT)


def drop(liquid=({"shape": "sphere", "center": [20, 3.5], "radius": 11},)):
    film = {"substrate": "sharp", "contact_angle": 90, "solid": [{"shape": "flat", "height": 3.5}]}
    return hpcch.Case(grid=GRID, dewetting=film | {"liquid": liquid}, time={"end": 200}, output=OUTPUT)


def stopped_and_resumed(case, folder):
    stopped = hpcch.run(case, folder, threads=1, wall_time=1e-6)
    assert not stopped.finished
    return hpcch.run(case, folder, threads=1, resume=True)


@pytest.mark.parametrize("toy", ["toy_scheme", "toy_field"])
def test_the_toys_are_short(toy):
    assert len((HERE / f"{toy}.py").read_text("utf-8").splitlines()) < 60


def test_a_new_scheme(plug_in, tmp_path):
    with pytest.raises(hpcch.InputError, match="time.scheme: unknown choice 'toy'"):
        ellipse(scheme="toy")
    plug_in("toy_scheme")
    case = ellipse(scheme="toy", step=0.004)
    whole = hpcch.run(case, tmp_path / "whole", threads=1)
    assert_identical(stopped_and_resumed(case, tmp_path / "resumed").folder, whole)
    # Its Laplacian is of second order only.
    reference = hpcch.run(ellipse(tolerance=1e-3), tmp_path / "reference", threads=1)
    change = np.abs(reference.field("a") - reference.field("a", 0)).max()
    assert largest_difference(whole.folder, reference) < 0.05 * change


def test_a_scheme_is_refused_what_it_does_not_support(plug_in):
    plug_in("toy_scheme")
    time = {"time": {"end": 1, "scheme": "toy"}}
    with pytest.raises(hpcch.InputError, match="the toy scheme needs a diffuse solid"):
        hpcch.Case(**dict(drop()) | time)
    with pytest.raises(hpcch.InputError, match='alpha belongs to scheme = "paper"'):
        ellipse(scheme="toy", alpha=1)


def test_new_fields(plug_in, tmp_path):
    case = drop()
    forecasts = solver_bytes(case, 1), snapshot_bytes(case, 3)
    diffusivity = plug_in("toy_field").DIFFUSIVITY
    # The solver has the 28 layers above the solid, and four ghost planes at each end.
    assert solver_bytes(case, 1) - forecasts[0] == pytest.approx(4 * 28 * (48 + 40))
    assert snapshot_bytes(case, 3) - forecasts[1] == 3 * (8 + 4) * 40 * 32
    whole = hpcch.run(case, tmp_path / "whole", threads=1)
    resumed = stopped_and_resumed(case, tmp_path / "resumed")
    assert_identical(resumed.folder, whole)
    assert np.array_equal(resumed.field("dye"), whole.field("dye"))

    # A stored run tells of its own fields.
    EXTRAS.clear()
    run, x = hpcch.open_run(whole.folder), np.arange(40)
    assert run.names == ["liquid", "solid"] and run.field("count").dtype == np.int32
    assert (run.field("count") == run.diagnostics["step"][-1] * (np.arange(32) > 3)).all()
    exact = 0.01 * np.sin(2 * np.pi * x / 40) * np.exp(-diffusivity * 200 * (2 * np.pi / 40) ** 2)
    assert run.field("dye")[:, 20] == pytest.approx(exact, abs=1e-5)
    # The drop began in the middle, and has moved to where the dye is low.
    assert np.average(x, weights=run.field("liquid").sum(axis=1)) > 20.02

    reader = vtkXdmfReader()
    reader.SetFileName(str(run.folder / "run.xdmf"))
    reader.UpdateTimeStep(200.0)
    for name in ("dye", "count"):
        shown = vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray(name))
        assert np.array_equal(shown, run.field(name).ravel("F"))

    # They are no phases of a run that starts from this one.
    finer = dict(drop(liquid=[{"shape": "snapshot", "file": run.folder, "field": "liquid"}]))
    finer |= {"grid": GRID | {"points": [60, 48]}, "model": {"epsilon": 1}}
    with hpcch.Simulation(hpcch.Case(**finer), threads=1) as later:
        assert later.diagnostics["volume"] == pytest.approx(run.diagnostics["volume"][-1], rel=1e-3)


@pytest.mark.mpi
def test_the_toys_on_three_ranks(plug_in, tmp_path):
    plug_in("toy_scheme")
    (tmp_path / "scheme.toml").write_text(dump_case(ellipse(scheme="toy", step=0.004, end=0.1)))
    (tmp_path / "field.toml").write_text(dump_case(drop()))
    script = f"""
import sys; sys.path.append({str(HERE)!r})
import hpcch, toy_scheme
hpcch.run("scheme.toml", "scheme", threads=1)
import toy_field
hpcch.run("field.toml", "field", threads=1)
with hpcch.Simulation("field.toml", threads=1) as simulation:
    simulation.advance(1)
    assert (simulation.field("count")[:, -1] == simulation.steps).all()
"""
    finish(script_command(tmp_path, script, ranks=3), cwd=tmp_path)
    alone = hpcch.run(tmp_path / "scheme.toml", tmp_path / "scheme alone", threads=1)
    assert largest_difference(tmp_path / "scheme", alone) < 1e-12
    plug_in("toy_field")
    alone = hpcch.run(tmp_path / "field.toml", tmp_path / "field alone", threads=1)
    assert largest_difference(tmp_path / "field", alone) < 1e-6
    assert hpcch.open_run(tmp_path / "field").field("dye") == pytest.approx(alone.field("dye"), abs=1e-8)
