"""Starting from a real run's snapshot."""

import shutil

import numpy as np
import pytest
from substrates import ball, load

import hpcch
from hpcch.geometry.start import Start

SIZE = (64, 48)
DISC = {"shape": "sphere", "center": [60, 22], "radius": 13}


def case_of(points=SIZE, end=1.0, **tables):
    grid = {"size": SIZE, "points": points}
    return hpcch.Case(grid=grid, time={"end": end}, output={"times": 1, "picture": False}, **tables)


def run(folder, **tables):
    return hpcch.run(case_of(**tables), folder / "out", threads=1, quiet=True)


def snapshot(stored, field, **keys):
    return {"shape": "snapshot", "file": stored.folder, "field": field, **keys}


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    return run(tmp_path_factory.mktemp("disc"), phases=[{"name": "drop", "shapes": [DISC]}, {"name": "air"}])


def test_the_same_grid_gives_the_stored_field(disc):
    for keys, index in (({}, -1), ({"index": 0}, 0), ({"file": disc.path("drop", 0)}, 0)):
        values = load(snapshot(disc, "drop", **keys), SIZE)[0].values(range(64))
        np.testing.assert_array_equal(values, disc.field("drop", index))


@pytest.mark.parametrize(
    ("points", "epsilon"), [((128, 96), 0.5), ((160, 100), 1), ((32, 24), 2), (SIZE, 1.5)]
)
def test_the_profile_has_the_new_width(disc, points, epsilon):
    loaded, _ = load(snapshot(disc, "drop", index=0), SIZE, points, epsilon=epsilon)
    exact = 1 / (1 + np.exp(ball(SIZE, DISC["center"], 13, points) / epsilon))
    assert np.abs(loaded.values(range(5, points[0])) - exact[5:]).max() < 0.01


def test_a_file_that_was_copied_away(disc, tmp_path):
    shape = snapshot(disc, "drop", file=shutil.copy(disc.path("drop", 0), tmp_path / "copy.h5"))
    assert np.abs(load(shape, SIZE)[0].values(range(64)) - disc.field("drop", 0)).max() < 0.01
    shape["file"].write_bytes(shape["file"].read_bytes()[:5000])
    with pytest.raises(hpcch.InputError, match="truncated"):
        load(shape, SIZE)


def test_three_phases_still_sum_to_one(tmp_path):
    film = {"shape": "film", "bottom": 4, "top": 22}
    phases = [{"name": "lens", "shapes": [DISC]}, {"name": "bath", "shapes": [film]}, {"name": "air"}]
    stored = run(tmp_path, phases=phases)
    again = [{"name": name, "shapes": [snapshot(stored, name)]} for name in stored.names]
    fine = Start(case_of((128, 96), phases=again)).fields(range(128))
    assert np.abs(sum(fine.values()) - 1).max() < 1e-12
    for name in stored.names:
        assert fine[name].sum() / 4 == pytest.approx(stored.field(name).sum(), rel=0.02)


def test_a_drop_on_a_solid_runs_on_from_a_coarser_run(tmp_path):
    solid = [{"shape": "flat", "height": 16}]
    stored = run(tmp_path, end=200, dewetting={"contact_angle": 70, "solid": solid, "liquid": [DISC]})
    shapes = {name: [snapshot(stored, name)] for name in stored.names}
    fine = run(tmp_path / "fine", points=(128, 96), dewetting={"contact_angle": 70, **shapes})
    assert fine.field("liquid").sum() / 4 == pytest.approx(stored.field("liquid").sum(), rel=0.02)
    z = np.arange(16, 48) / 2
    assert np.abs(fine.field("solid")[:, 16:48] - 1 / (1 + np.exp((z - 16) / 0.5))).max() < 0.01


@pytest.mark.parametrize(
    ("keys", "size", "cause"),
    [
        ({"field": "dorp"}, SIZE, "no field 'dorp'"),
        ({"index": 7}, SIZE, "index = 7"),
        ({}, (64, 64), "grid.size"),
        ({}, (64, 48, 8), "grid.size"),
    ],
)
def test_the_message_names_the_cause(disc, keys, size, cause):
    with pytest.raises(hpcch.InputError, match=cause):
        load(snapshot(disc, "drop") | keys, size)
