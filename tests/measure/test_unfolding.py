"""An unfolded run is the same case run whole."""

import csv
import tempfile
from dataclasses import astuple
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import trimesh
from analytic import ball, dewetting_case, nodes, on_solid, profile, store
from exact_grains import FLOOR, cells, film_case, film_fields
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shape_cases import flat, phases_case
from staging import Stage, free_case

import hpcch
from hpcch import InputError, measure
from hpcch.measure.series import series_of
from hpcch.readers.runs.record import FLIPS
from hpcch.storage.diagnostics import append_row

PHASES = [{"name": "a", "shapes": [flat(2)]}, {"name": "b"}]


def two_phases(folder, *fields, boundary="mirror", times=None, **tables):
    case = phases_case(PHASES, list(fields[0].shape), boundary, **tables)
    return store(folder, case, [{"a": u, "b": 1 - u} for u in fields], times)


def part(fields, walls):
    """The half, quarter or eighth whose walls of these names are the middle of the box."""
    index = [slice(None)] * 3
    for wall in walls:
        axis = "xyz".index(wall[0])
        middle = next(iter(fields.values())).shape[axis] // 2
        index[axis] = slice(middle, None) if wall.endswith("min") else slice(middle)
    return {name: field[tuple(index[: field.ndim])] for name, field in fields.items()}


@settings(max_examples=20)
@given(st.data())
def test_any_part_is_read_as_from_the_whole_box(data):
    points = data.draw(st.lists(st.integers(4, 9), min_size=2, max_size=3))
    ends = [data.draw(st.sampled_from(["min", "max"] + [None] * (axis > 0))) for axis in range(len(points))]
    u = np.zeros(points, np.float32)
    u[1:3, 2:] = np.random.default_rng(0).random(u[1:3, 2:].shape)
    padding = [(n * (end == "min"), n * (end == "max")) for n, end in zip(points, ends, strict=True)]
    whole = np.pad(u, padding, "symmetric")
    box = [range(data.draw(st.integers(0, n - 2)), n - data.draw(st.integers(0, 1))) for n in whole.shape]
    strides = [data.draw(st.integers(1, 4)) for _ in points]
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcch.readers.runs.unfolding._BLOCK_POINTS", 20)
        run = two_phases(Path(folder), u).unfolded([a + e for a, e in zip("xyz", ends, strict=False) if e])
        assert run.points == run.case.grid.points == run.case.grid.size == whole.shape
        assert np.array_equal(run.field("a"), whole)
        expected = whole[np.ix_(*(span[::each] for span, each in zip(box, strides, strict=True)))]
        assert np.array_equal(run._read("a", 0, strides, box), expected)
        extent = run._unfolding.extent(run.path("a"), "a", 0)
        assert extent == [range(at.min(), at.max() + 1) for at in whole.nonzero()]


def caps(points):
    """One in the middle, two on a mirror plane, and four off both."""
    x, y, z = nodes(points)
    folded = np.abs(x - (points[0] - 1) / 2), np.abs(y - (points[1] - 1) / 2), z
    places = (([0, 0, 2], 8), ([20, 0, 3], 6), ([17, 16, 2], 6.5))
    fields = film_fields(np.min([ball(folded, *each) for each in places], axis=0), 1)
    return {name: fields[name] for name in ("liquid", "solid")}


def sharp_run(folder, fields, **tables):
    return store(
        folder, film_case(list(fields["liquid"].shape), False, **{"grains": None} | tables), [fields]
    )


@pytest.mark.parametrize(("walls", "stride"), [(("xmin", "ymax"), 1), (("xmax", "ymin"), 2)])
def test_a_quarter_has_the_counts_sizes_and_surface_of_the_whole(tmp_path, walls, stride):
    fields = caps([58, 52, 14])
    whole, quarter = sharp_run(tmp_path / "whole", fields), sharp_run(tmp_path / "part", part(fields, walls))
    run = quarter.unfolded()
    assert run.unfolded_at == walls and quarter.points == (29, 26, 14)
    assert run.diagnostics["energy"] == 4 * quarter.diagnostics["energy"] and run.diagnostics["volume"] == 4
    found, expected = (measure.measure_run(each, stride) for each in (run, whole))
    assert found.columns["drops_liquid"] == 7 and found.drops == expected.drops
    np.testing.assert_equal(found.columns, expected.columns)
    ours, theirs = (
        measure.save_surface(each.folder / "a.stl", measure.State.of(each, stride=stride))
        for each in (run, whole)
    )
    mesh = trimesh.load(ours)
    assert ours.read_bytes() == theirs.read_bytes() and mesh.is_watertight and mesh.body_count == 7


@settings(max_examples=5)
@given(st.sampled_from([[], [36]]), st.sampled_from(["xmin", "xmax"]), st.floats(11, 14), st.floats(-2, 3))
def test_each_measurement_doubles_or_stays_as_it_says(others, wall, radius, lift):
    points = [44, *others, 24]
    grid = nodes(points)
    cap = ball(grid, [21.5, *(n / 2 for n in others), 5 + lift], radius)
    fields = part(on_solid(cap, grid[-1] - 5), [wall])
    tables = {"boundary": ["mirror"] * len(points), "crystal": {"facets": {"100": 1, "110": 1}}}
    with tempfile.TemporaryDirectory() as folder:
        run = store(Path(folder), dewetting_case([22, *points[1:]], **tables), [fields])
        half, whole = (series_of(measure.measure_run(each)) for each in (run, run.unfolded("x")))
    assert list(half) == list(whole)
    for quantity, value in half.items():
        if factor := {"doubles": 2, "stays": 1, "anew": None}[quantity.measurement.unfolded]:
            assert whole[quantity] == approx(factor * value, rel=2e-3, abs=0.05, nan_ok=True), quantity.name


@pytest.mark.parametrize(("every", "error"), [(2, 0.002), (3, 0.01)])
@pytest.mark.parametrize("wall", ["xmin", "xmax"])
def test_a_coarsened_run_is_mirrored_at_its_true_wall(tmp_path, wall, every, error):
    """Turning the stored nodes over would move the mirror, and change this area by 4% or more."""
    (u,) = part({"a": profile(ball(nodes([60, 48]), [29.5, 24], 15))}, [wall]).values()
    run = two_phases(tmp_path, u, output={"coarsen": every}).unfolded()
    (drop,) = measure.drops(measure.State.of(run))
    assert drop.volume == approx(np.pi * 15**2, rel=error) and drop.center == approx((29.5, 24), abs=0.1)


@pytest.mark.parametrize("corner", list(product(("xmin", "xmax"), ("ymin", "ymax"))))
@pytest.mark.parametrize("radius", [4, 14])
def test_a_film_is_unfolded_round_its_hole(tmp_path, corner, radius):
    x, y, z = nodes([32, 32, 8])
    film = profile(np.maximum(z - 4, radius - np.hypot(x - 15.5, y - 15.5)))
    assert two_phases(tmp_path, part({"a": film}, corner)["a"]).unfolded().unfolded_at == corner


def test_the_walls_are_those_that_the_body_touches_first(tmp_path):
    x, y = grid = nodes([40, 20])
    left, middle, right = (profile(ball(grid, [at, 0], 8)) for at in (0, 20, 39))
    trench = profile(y - 10 + 5 * np.exp(-(((x - 39.5) / 4) ** 2)))
    runs = [[left, right], [middle, right], [trench], [profile(y - 10)], [middle]]
    *runs, whole = (two_phases(tmp_path / str(k), *fields) for k, fields in enumerate(runs))
    assert [run.unfolded().unfolded_at for run in runs] == [("xmin",), ("xmax",), ("xmax",), ("xmin",)]
    assert whole.unfolded("y, xmax").unfolded_at == ("xmax", "ymin")
    with pytest.raises(InputError, match="whole already"):
        whole.unfolded()


def test_what_cannot_be_unfolded_is_refused(tmp_path, monkeypatch):
    u = profile(ball(nodes([16, 16]), [0, 0], 8))
    run = two_phases(tmp_path / "a", u, boundary=["mirror", "periodic"])
    twinned = {"facets": {"100": 1, "111": 1}, "along_x": [3, 0, 1], "up": [-1, 0, 3]}
    refusals = [
        (run, "ymin", "no mirror wall of this run"),
        (run, "", "no mirror wall of this run"),
        (run, 3, "no mirror wall of this run"),
        (run, "xmin,xmax", "only one wall"),
        (run.unfolded(), "x", "unfolded already"),
        (two_phases(tmp_path / "b", u, boundary="periodic"), None, "periodic"),
        (two_phases(tmp_path / "c", u, crystal=twinned), None, "twin"),
        (sharp_run(tmp_path / "d", caps([8, 8, 14])), "zmin", "flat sharp"),
    ]
    for each, walls, words in refusals:
        with pytest.raises(InputError, match=words):
            each.unfolded(walls)
    monkeypatch.setattr("hpcch.measure.state.memory_limit", lambda: (16 * 16 * 60, "this machine"))
    measure.State.of(run)
    with pytest.raises(InputError, match="--stride 2"):
        measure.State.of(run.unfolded())


def test_a_grain_is_one_with_its_image_only_across_a_wall_that_it_touches(tmp_path):
    points = [24, 24, 10]
    z, square = nodes(points)[2], 1 + cells(points, [[4, 4], [16, 4], [4, 16], [16, 16]], False)[0]
    # The fourth grain then takes the place of the second, and so reaches a wall.
    states = [film_fields(z - FLOOR - 5, labels) for labels in (square, np.where(square == 2, 4, square))]
    run = store(tmp_path / "a", film_case(points, False), states)
    whole = measure.measure_run(run.unfolded("xmin,ymin"))
    first, last = ({grain.label: grain for grain in grains} for grains in whole.grains)
    assert list(first) == [1, 2, 3, 4, 12, 14, 23, 24, 34] and list(last) == [1, 3, 4, 14, 23]
    assert first[1].center[:2] == approx((23.5, 23.5)) and first[1].volume == approx(22 * 22 * 5, rel=0.01)
    assert [first[label].neighbours for label in (1, 12, 34)] == [4, 3, 2]
    assert whole.columns["boundary_area_liquid"][0] == approx(4 * 48 * 5, rel=0.02)
    huge = store(tmp_path / "b", film_case(points, False), [film_fields(z - FLOOR - 5, 2**30 + square)])
    with pytest.raises(InputError, match="labels"):
        huge.unfolded().field("grains")


def staged(folder, points, middle, distance):
    """A run whose events the real watch has found. The shape is symmetric about x = y = `middle`."""
    case, times = free_case(points, [False] * 3), np.linspace(0, 1, 6)

    def mirrored(time, x, y, z):
        return distance(time, np.abs(x - middle), np.abs(y - middle), z)

    flips = Stage(case, mirrored).flips(times)
    two_phases(folder, *(profile(3 * mirrored(time, *nodes(points))) for time in (0, 1)), times=[0, 1])
    append_row(folder / FLIPS, *(flip.row(case) for flip in flips))
    return hpcch.open_run(folder)


@pytest.mark.parametrize(
    ("necks", "gains"),
    [([(13, 13)], [0, 1, 1, 1]), ([(0, 18)], [0, 1]), ([(18, 0), (13, 13)], [0] + [1] * 5)],
)
@pytest.mark.parametrize("kind", ["pinch-off", "merger"])
def test_a_ring_has_the_events_of_the_whole(tmp_path, necks, gains, kind):
    def ring(time, x, y, z):
        depth = 4.6 * (time if kind == "pinch-off" else 1 - time)
        dents = sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / 12) for a, b in necks)
        return np.hypot(np.hypot(x, y) - 18.3, z - 4.2) - 3 + depth * dents

    runs = (
        staged(tmp_path / "a", [24, 24, 10], -0.5, ring).unfolded(),
        staged(tmp_path / "b", [48, 48, 10], 23.5, ring),
    )
    found, expected = ([e for e in measure.measure_run(run).events if e.phase == "a"] for run in runs)
    assert [event.kind for event in found] == [kind] * len(gains)
    assert sorted(abs(event.drops_after - event.drops_before) for event in found) == gains
    assert sorted(astuple(event)[:6] for event in found) == sorted(astuple(event)[:6] for event in expected)
    gaps = np.linalg.norm(np.array([e.place for e in found])[:, None] - [e.place for e in expected], axis=2)
    assert gaps.min(axis=0).max() < 1.5


def test_unfolded_results_lie_beside_the_plain_ones(tmp_path, call):
    run = two_phases(tmp_path / "run", profile(ball(nodes([24, 32]), [-0.5, 16], 10)))
    for options in ([], ["--unfold"], ["--unfold-at", "x"]):
        said = call("measure", run.folder, *options) + call("surface", run.folder, *options)
        assert ("mirrored at x = 23.5" in said) == bool(options)
    for name, share in (("drops.csv", 0.5), ("drops_unfolded_xmin.csv", 1)):
        with (run.folder / name).open() as file:
            assert float(next(csv.DictReader(file))["volume"]) == approx(share * np.pi * 100, rel=0.005)
    names = sorted(path.name for path in (run.folder / "surfaces").iterdir())
    assert names == ["a_00000.csv", "a_00000_unfolded_xmin.csv"]
    assert "xmin, xmax" in call("measure", run.folder, "--unfold-at", "left", code=2)
