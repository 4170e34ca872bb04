"""Starting from a real run's snapshot."""

import gc
import shutil
from pathlib import Path

import numpy as np
import pytest
from file_shapes import ball, load
from shape_cases import flat, rough, sphere

import hpcch
from hpcch.shapes.start import Start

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
        values = load(snapshot(disc, "drop", **keys), SIZE)[0](range(64))
        np.testing.assert_array_equal(values, disc.field("drop", index))


@pytest.mark.parametrize(
    ("points", "epsilon"), [((128, 96), 0.5), ((160, 100), 1), ((32, 24), 2), (SIZE, 1.5)]
)
def test_the_profile_has_the_new_width(disc, points, epsilon):
    loaded, _ = load(snapshot(disc, "drop", index=0), SIZE, points, epsilon=epsilon)
    exact = 1 / (1 + np.exp(ball(SIZE, DISC["center"], 13, points) / epsilon))
    assert np.abs(loaded(range(5, points[0])) - exact[5:]).max() < 0.01


def test_a_file_that_was_copied_away(disc, tmp_path):
    shape = snapshot(disc, "drop", file=shutil.copy(disc.path("drop", 0), tmp_path / "copy.h5"))
    assert np.abs(load(shape, SIZE)[0](range(64)) - disc.field("drop", 0)).max() < 0.01
    shape["file"].write_bytes(shape["file"].read_bytes()[:5000])
    with pytest.raises(hpcch.InputError, match="truncated"):
        load(shape, SIZE)


@pytest.mark.parametrize("name", ["stored_run", "stored_run_2", "stored_run_2_phases", "stored_run_3"])
def test_a_run_in_an_older_format(name):
    stored = hpcch.open_run(Path(__file__).parents[1] / "data" / name)
    grid, epsilon = stored.case.grid, stored.case.epsilon
    for field in stored.names:
        loaded, _ = load(snapshot(stored, field), grid.size, stored.points, grid.boundary, epsilon=epsilon)
        np.testing.assert_array_equal(loaded(range(stored.points[0])), stored.field(field))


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


def on_solid(angle, solid, drop):
    return {"dewetting": {"contact_angle": angle, "solid": [solid], "liquid": [drop]}}


def among(drop, second):
    return {"phases": [{"name": "liquid", "shapes": [drop]}, second, {"name": "air"}]}


CAP = sphere([40, 14], 18)
# The size, the walls (p for periodic, m for mirror), the end and the tables of a first run.
FIRST_RUNS = {
    "3d": ((48, 48, 48), "ppm", 200, on_solid(90, flat(14), sphere([24, 24, 14], 14))),
    "low": ((80, 48), "pm", 1e4, on_solid(60, flat(14), CAP)),
    "high": ((80, 56), "pm", 1e4, on_solid(130, flat(14), CAP)),
    "rough": ((80, 48), "pm", 2e3, on_solid(90, rough(14, 1.5, 6), CAP)),
    "wall": ((40, 48), "mm", 500, on_solid(90, flat(14), sphere([-0.5, 14], 18))),
    "m-ch": ((80, 48), "pm", 2e3, on_solid(90, flat(14), CAP) | {"model": {"equation": "m"}}),
    "frozen": ((80, 48), "pm", 2e3, among(CAP, {"name": "solid", "mobility": 0, "shapes": [flat(14)]})),
    "lens": ((80, 64), "pm", 2e3, among(sphere([40, 32], 16), {"name": "bath", "shapes": [flat(32)]})),
    "wide": ((80, 64), "pm", 500, on_solid(90, flat(20), sphere([40, 20], 24)) | {"model": {"epsilon": 3}}),
}


def case_like(kind, refine=1, **changes):
    size, walls, end, tables = FIRST_RUNS[kind]
    boundary = [{"p": "periodic", "m": "mirror"}[wall] for wall in walls]
    grid = {"size": size, "points": [round(refine * side) for side in size], "boundary": boundary}
    return hpcch.Case(grid=grid, time={"end": end}, output={"times": 1, "picture": False}, **tables | changes)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    runs = {}

    def first(kind):
        if kind not in runs:
            runs[kind] = hpcch.run(case_like(kind), tmp_path_factory.mktemp(kind), threads=1, quiet=True)
        return runs[kind]

    return first


def restart(first, kind, refine, epsilon, **keys):
    stored, tables = first(kind), FIRST_RUNS[kind][3]
    shapes = {name: [snapshot(stored, name, **keys)] for name in stored.names}
    if "phases" in tables:
        changes = {"phases": [phase | {"shapes": shapes[phase["name"]]} for phase in tables["phases"]]}
    else:
        changes = {"dewetting": tables["dewetting"] | shapes}
    return case_like(kind, refine, model={"epsilon": epsilon}, **changes)


def start_of(case):
    return Start(case).fields(range(case.grid.points[0]))


def gain(first, kind, refine, epsilon, name="liquid"):
    """The share by which a restart changes the integral of u."""
    field = start_of(restart(first, kind, refine, epsilon))[name]
    return field.sum() / refine**field.ndim / first(kind).field(name).sum(dtype=float) - 1


@pytest.mark.parametrize("kind", ["low", "high", "rough", "wall", "m-ch", "frozen", "lens"])
@pytest.mark.parametrize(("refine", "epsilon"), [(1, 1.001), (1, 0.999), (2, 1), (1.25, 1), (0.75, 1)])
def test_nearly_the_same_width_keeps_the_integral(first, kind, refine, epsilon):
    for name in {"liquid", "bath"} & set(first(kind).names):
        assert abs(gain(first, kind, refine, epsilon, name)) < 5e-4


def test_a_3d_drop_gains_only_its_term_in_epsilon(first):
    term = np.pi**2 / (14**2 + np.pi**2)
    assert gain(first, "3d", 1, 1.01) == pytest.approx(term * (1.01**2 - 1), abs=2e-4)


@pytest.mark.parametrize(
    ("kind", "degrees"), [("low", 60), ("high", 130), ("wall", 90), ("m-ch", 90), ("frozen", 90)]
)
@pytest.mark.parametrize(("refine", "epsilon"), [(4, 0.25), (2, 0.5), (1, 1.25)])
def test_a_cap_gains_only_its_term_in_epsilon(first, kind, degrees, refine, epsilon):
    angle, sides = np.radians(degrees), 1 if kind == "wall" else 2
    term = np.pi**2 / 6 * sides * (angle + 1 / np.tan(angle)) / first(kind).field("liquid").sum()
    assert gain(first, kind, refine, epsilon) == pytest.approx(term * (epsilon**2 - 1), abs=2e-3)


@pytest.mark.parametrize(
    ("kind", "refine", "epsilon"), [("wide", 1, 1), ("frozen", 0.5, 2), ("rough", 2, 0.5)]
)
def test_a_restart_has_the_volume_of_a_fresh_start(first, kind, refine, epsilon):
    fresh = start_of(case_like(kind, refine, model={"epsilon": epsilon}))["liquid"]
    again = start_of(restart(first, kind, refine, epsilon))["liquid"]
    assert again.sum() == pytest.approx(fresh.sum(), rel=5e-3)


@pytest.mark.parametrize("kind", ["low", "high", "rough", "frozen", "lens"])
def test_the_free_surface_stays_in_place(first, kind):
    stored, fine = first(kind), start_of(restart(first, kind, 2, 0.5))
    before, after = stored.field("liquid"), fine["liquid"][::2, ::2]
    clear = stored.field("bath" if kind == "lens" else "solid") < 0.03
    near = clear & (np.abs(before - 0.5) < 0.2)
    moved = 0.5 * np.log(after[near] / (1 - after[near])) - np.log(before[near] / (1 - before[near]))
    assert np.abs(moved).max() < 0.3
    assert min(field.min() for field in fine.values()) > -1e-12


@pytest.mark.parametrize(("kind", "epsilon"), [("lens", 0.5), ("wall", 1)])
def test_each_rank_finds_the_same_fields(first, kind, epsilon):
    case = restart(first, kind, 2, epsilon)
    whole = start_of(case)
    for planes in (range(7), range(7, 50), range(50, case.grid.points[0])):
        gc.collect()  # Ranks share no distances.
        for name, part in Start(case).fields(planes).items():
            np.testing.assert_array_equal(part, whole[name][planes])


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
