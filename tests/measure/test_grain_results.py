"""The numbers, sizes and boundaries of grains, against exact shapes."""

import csv

import numpy as np
import pytest
from analytic import ball, dewetting_case, nodes, on_solid, profile, store
from exact_grains import FLOOR, LABELS, cells, film_case, film_fields
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hpcch
from hpcch import measure, ownership


def on_floor(distance, labels, periodic=False, floor=FLOOR):
    fields = film_fields(distance, labels, floor)
    labels, walls = fields.pop("grains"), [periodic] * (distance.ndim - 1) + [False]
    return measure.State(fields, 1, 1, walls, substrate=floor, grains=labels)


def free(distance, labels, periodic=True, spacing=1.0):
    labels = np.where(distance < 0, labels, 0)
    return measure.State({"metal": profile(distance)}, spacing, 1, periodic, grains=labels)


def area(state):
    return sum(grain.boundary_area for grain in measure.grains(state)) / 2


@pytest.mark.parametrize("thickness", [1.3, 2.75, 5.4])
@pytest.mark.parametrize("angle", [0, 4, 9, 18, 30, 45])
def test_an_upright_boundary_at_any_angle_in_a_film_of_any_thickness(angle, thickness):
    x, y, z = nodes([60, 48, 14])
    turn, floor = np.radians(angle), FLOOR + angle / 50
    labels = 1 + ((x - 30.2) * np.cos(turn) + (y - 24) * np.sin(turn) > 0)
    state = on_floor(z - floor - thickness - 0.5, labels, floor=floor)
    assert area(state) == approx(48 / np.cos(turn) * (thickness + 0.5), rel=0.02)


@pytest.mark.parametrize("tilt", [15, 30, 45, 60])
def test_a_tilted_boundary_in_a_thin_film(tilt):
    x, y, z = nodes([60, 48, 14])
    normal = np.array([0.95, np.sqrt(1 - 0.95**2), np.tan(np.radians(tilt))])
    labels = 1 + ((x - 30.2) * normal[0] + (y - 24) * normal[1] + (z - 4) * normal[2] > 0)
    state = on_floor(z - FLOOR - 5.3, labels)
    assert area(state) == approx(48 / 0.95 * 5.3 / np.cos(np.radians(tilt)), rel=0.03)


@pytest.mark.parametrize("radius", [6, 20])
def test_a_round_grain_across_periodic_walls(radius):
    *lateral, z = nodes([56, 48, 12])
    state = on_floor(z - FLOOR - 4.6, np.where(ball(lateral, [2.3, 46.1], radius, [56, 48]) < 0, 9, 4), True)
    rest, disc = measure.grains(state)
    assert (rest.label, disc.label, rest.neighbours, disc.neighbours) == (4, 9, 1, 1)
    assert disc.boundary_area == rest.boundary_area == approx(2 * np.pi * radius * 4.6, rel=0.03)
    assert disc.size == approx(2 * radius, rel=0.01)
    assert disc.volume == approx(np.pi * radius**2 * 4.6, rel=0.02)
    assert disc.center == approx((2.3, 46.1, FLOOR + 2.3), abs=0.15) and np.isnan(rest.center[:2]).all()


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([2, 3]), st.sampled_from([0, 15, 30, 45]))
def test_the_neck_between_two_spheres_in_any_direction(seed, dimension, groove):
    random, radius, beta = np.random.default_rng(seed), 14, np.radians(groove)
    way, middle = random.normal(size=dimension), random.uniform(27, 28, dimension)
    way /= np.linalg.norm(way)
    grid, half = nodes([56] * dimension), radius * np.sin(beta)
    distance = np.minimum(*(ball(grid, middle + side * half * way, radius) for side in (1, -1)))
    beyond = sum((x - at) * along for x, at, along in zip(grid, middle, way, strict=True)) > 0
    state, neck = free(distance, LABELS[beyond.astype(int)]), radius * np.cos(beta)
    assert area(state) == approx(np.pi * neck**2 if dimension == 3 else 2 * neck, rel=0.03)
    found = measure.grains(state)
    assert sum(grain.volume for grain in found) == approx(measure.volumes(state)["metal"])
    for grain in found:
        assert grain.volume == approx(np.pi * grain.size**dimension / (2 * dimension))


def test_grains_that_do_not_touch_have_no_boundary():
    x, y = grid = nodes([64, 32])
    distance = np.minimum(ball(grid, [19.2, 16], 12), ball(grid, [45.4, 16], 12))
    found = measure.grains(free(distance, 1 + (x > 32.3)))
    assert [(grain.neighbours, grain.boundary_area) for grain in found] == [(0, 0)] * 2
    assert [grain.size for grain in found] == approx([24, 24], rel=0.003)


def test_a_honeycomb_with_its_caps():
    """Each boundary is a plane under an arc of its cap."""
    points, width = [78, 90, 16], 26
    seeds = [(3.3 + width * (i + j / 2), 1.2 + 22.5 * j) for i in range(3) for j in range(4)]
    *lateral, z = nodes(points)
    nearest, _ = cells([78, 90, 1], seeds)
    reach = np.min([ball(lateral, seed, 0, points[:2]) for seed in seeds], axis=0)
    found = measure.grains(on_floor(np.hypot(reach, z - FLOOR - 9 + 26) - 26, nearest + 1, True))
    along = np.linspace(-1, 1, 201) * width / 2 / 3**0.5
    height = np.mean(np.sqrt(26**2 - (width / 2) ** 2 - along**2) - 26 + 9)
    assert [grain.neighbours for grain in found] == [6] * 12
    assert np.mean([grain.boundary_area for grain in found]) == approx(6 * width / 3**0.5 * height, rel=0.03)
    assert [grain.size for grain in found] == approx([np.sqrt(4 * 26 * 22.5 / np.pi)] * 12, rel=0.015)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([1, 2, 3]))
def test_a_shift_of_a_periodic_box_and_new_labels_change_nothing(seed, axes):
    random = np.random.default_rng(seed)
    points = [36, 14] if axes == 1 else [36, 27, 14]
    nearest, _ = cells(points, random.uniform(0, points[:axes], (8, axes)))
    distance, shift = nodes(points)[-1] - random.uniform(6, 10), 3 * random.integers(1, 12)
    state = on_floor(distance, nearest + 1, True)
    found = measure.grains(state)
    moved = {
        each.label: each
        for each in measure.grains(on_floor(distance, np.roll(LABELS[nearest], shift, 0), True))
    }
    assert len(found) == len(moved) == len(np.unique(nearest[(distance < 0) & (nodes(points)[-1] > FLOOR)]))
    assert sum(grain.volume for grain in found) == approx(measure.volumes(state)["liquid"])
    for grain in found:
        twin = moved[LABELS[grain.label - 1]]
        assert (twin.volume, twin.size) == approx((grain.volume, grain.size))
        assert twin.boundary_area == approx(grain.boundary_area, rel=0.03)
        assert np.isnan(grain.center[0]) or (twin.center[0] - grain.center[0]) % 36 == approx(shift, abs=1e-3)


def test_a_lone_grain():
    (grain,) = measure.grains(on_floor(nodes([20, 12, 12])[-1] - 7.5, 5))
    assert (grain.label, grain.neighbours, grain.boundary_area) == (5, 0, 0)
    assert grain.volume == approx(20 * 12 * 6) and grain.mirrored == (
        (True, True),
        (True, True),
        (False, False),
    )


def test_stacked_grains_have_the_size_of_a_sphere():
    z = nodes([20, 20, 16])[-1]
    lower, upper = measure.grains(on_floor(z - FLOOR - 9, 1 + (z > 5.5)))
    assert (lower.size, upper.size) == approx(np.cbrt(6 / np.pi * 400 * np.array([4, 5])))
    assert lower.boundary_area == approx(400)


@pytest.mark.parametrize("labels", [None, np.ones((8, 8)), np.ones((8, 7), int), -np.ones((8, 8), int)])
def test_missing_or_bad_labels(labels):
    with pytest.raises(hpcch.InputError, match="grains"):
        measure.grains(measure.State({"metal": np.ones((8, 8))}, 1, 1, grains=labels))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("coarsen", "stride"), [(1, 1), (2, 1), (1, 2)])
def test_the_tables_of_a_run(tmp_path, coarsen, stride):
    """The middle one of three grains vanishes. Later a hole splits the first, and at last all has gone."""
    x, z = nodes([96, 16])
    top = z - FLOOR - 6.3
    states = [
        film_fields(top, LABELS[np.digitize(x, [39.5, 59.5])]),
        film_fields(np.maximum(top, 5 - np.abs(x - 19.5)), LABELS[2 * (x > 49.5)]),
        film_fields(z + 9, 1),
    ]
    case = film_case([96, 16], False, output={"coarsen": coarsen}, units={"length": "nm"})
    measured = measure.measure_run(store(tmp_path, case, states), stride)
    assert measured.columns["grains_liquid"].tolist() == [3, 2, 0]
    assert measured.columns["grain_size_liquid"] == approx([32, 43, np.nan], abs=0.1, nan_ok=True)
    assert measured.columns["boundary_area_liquid"] == approx([12.6, 6.3, 0], rel=0.01)
    paths = measured.save(tmp_path)
    assert all(map(ownership.may_replace, paths)) and paths[-1].name == "grains.csv"
    assert rows(paths[0])[0]["grains_liquid"] == "3"
    first = [row for row in rows(paths[-1]) if row["snapshot"] == "0"]
    cut = [(int(row["grain"]), int(row["neighbours"]), row["mirrored"]) for row in first]
    assert cut == [(7, 2, ""), (40_000, 1, "x"), (2**31 - 1, 1, "x")]
    assert [float(row["center_x"]) for row in first] == approx([49.5, 77.5, 19.5], abs=0.51)


def test_a_run_with_no_grains_has_no_trace_of_them(tmp_path):
    grid = nodes([48, 28])
    run = store(tmp_path, dewetting_case([48, 28]), [on_solid(ball(grid, [24, 7], 12), grid[1] - 7)])
    paths = measure.measure_run(run).save(tmp_path)
    assert len(paths) == 6 and not any(
        word in path.read_text() for path in paths for word in ("grain", "site")
    )


def test_saved_surfaces_have_the_labels(tmp_path):
    for points, name in (([24, 12], "film.csv"), ([24, 8, 12], "film.ply")):
        x, *_, z = nodes(points)
        path = measure.save_surface(tmp_path / name, on_floor(z - 6.7, LABELS[1 * (x > 9.5)]))
        if len(points) == 2:
            along, labels = np.array([(float(row["x"]), int(row["grain"])) for row in rows(path)]).T
        else:
            header, body = path.read_bytes().split(b"end_header\n")
            count = int(header.split(b"element vertex ")[1].split()[0])
            vertices = np.frombuffer(body, [("place", "<f4", 3), ("grain", "<i4")], count)
            along, labels = vertices["place"][:, 0], vertices["grain"]
        assert (labels == LABELS[1 * (along > 9.5)]).all() and ownership.may_replace(path)
