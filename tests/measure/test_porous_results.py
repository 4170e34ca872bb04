"""Voids, ligaments and curvatures of exact shapes. docs/porous.md quotes these bounds."""

import csv
import math

import numpy as np
import pytest
from analytic import ball, nodes, on_solid, profile, store
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hpcch
from hpcch.measure import State, measure_run
from hpcch.measure.cavities import genus, voids
from hpcch.measure.curvature import curvatures, mean_curvatures


def state_of(distance, spacing=1.0, epsilon=1.0, periodic=True):
    return State({"a": profile(distance / epsilon)}, spacing, epsilon, periodic)


def free_case(points, boundary, **tables):
    phases = [{"name": "Si", "shapes": [{"shape": "flat", "height": 2}]}, {"name": "gas"}]
    grid = {"size": points, "points": points, "boundary": boundary}
    return hpcch.Case(grid=grid, phases=phases, time={"end": 100}, **tables)


def two_phases(distance):
    return {"Si": profile(distance), "gas": profile(-distance)}


def rounded(liquid, solid):
    return on_solid(liquid, solid, "product")


def sharp(liquid, solid, width=0.7):
    """The stored fields of a weighted sharp substrate, from two distances."""
    return {"liquid": profile(liquid) * profile(-solid / width), "solid": profile(solid / width)}


@settings(max_examples=8)
@given(st.floats(5, 14), st.tuples(*[st.floats(0, 40)] * 3), st.sampled_from([1, -1]))
def test_the_curvatures_of_a_ball_and_of_a_cavity(radius, center, sign):
    state = state_of(sign * ball(nodes([40] * 3), center, radius, [40] * 3))
    mean, gaussian = mean_curvatures(state, "a")
    assert (mean, gaussian) == approx((sign / radius, radius**-2), rel=0.02)
    assert mean_curvatures(state, "vapor") == (-mean, gaussian)
    pieces = curvatures(state)
    assert pieces.mean == approx(sign / radius, rel=0.03) and pieces.gaussian == approx(radius**-2, rel=0.05)


@pytest.mark.parametrize("spacing", [(3, 3, 3), (1.5, 3, 2), (6, 6, 6)], ids=str)
def test_curvatures_have_the_cases_units_on_any_grid(spacing):
    grid = nodes([round(48 / each) for each in spacing], spacing)
    state = state_of(ball(grid, -np.array(spacing) / 2, 30), spacing, 3, False)
    assert mean_curvatures(state, "a") == approx((1 / 30, 1 / 900), rel=0.03)
    assert curvatures(state).area.sum() == approx(math.pi * 900 / 2, rel=0.01)


def test_nodes_too_far_apart_give_no_curvature():
    assert np.isnan(mean_curvatures(state_of(ball(nodes([12] * 3, 4), [24] * 3, 16), 4), "a")).all()


def test_the_saddles_of_a_torus():
    x, y, z = (each + 0.5 for each in nodes([32, 32, 14]))
    pieces = curvatures(state_of(np.hypot(np.hypot(x, y) - 18, z) - 7, periodic=False))
    assert np.average(pieces.mean, weights=pieces.area) == approx(1 / 14, rel=0.01)
    assert (pieces.gaussian.min(), pieces.gaussian.max()) == approx((-1 / 77, 1 / 175), rel=0.02)
    # Each of its two halves has the total curvature ±4π.
    for half in (pieces.gaussian.clip(0), -pieces.gaussian.clip(max=0)):
        assert 8 * half @ pieces.area == approx(4 * math.pi, rel=0.01)


def test_a_gyroid_obeys_gauss_and_bonnet():
    x, y, z = (2 * np.pi * each / 40 for each in nodes([40] * 3))
    pieces = curvatures(state_of(4 * (np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x))))
    assert pieces.gaussian @ pieces.area == approx(-16 * math.pi, rel=0.02)
    assert np.average(pieces.mean, weights=pieces.area) == approx(0, abs=1e-4)


@pytest.mark.parametrize("angle", [60, 90, 140])
@pytest.mark.parametrize("fields", [on_solid, rounded, sharp])
def test_a_cap_has_the_curvature_of_its_free_surface(angle, fields):
    grid = nodes([26, 26, 50])
    cap = ball(grid, [-0.5, -0.5, 7.3 - 20 * math.cos(math.radians(angle))], 20)
    state = State(fields(cap, grid[2] - 7.3), 1, 1, False)
    assert mean_curvatures(state, "liquid") == approx((1 / 20, 1 / 400), rel=0.04)
    assert (genus(state), voids(state)) == (0, [])


@pytest.mark.parametrize("angle", [15, 90, 160])
@pytest.mark.parametrize("fields", [rounded, sharp])
def test_a_wedge_on_a_tilted_solid_makes_no_handles_or_voids(angle, fields):
    grid, normal = nodes([44, 44, 52]), np.array([0.35, 0.2, 1]) / math.hypot(0.35, 0.2, 1)
    radius, foot = 15 / math.sin(math.radians(min(angle, 90))), np.array([21.7, 22.2, 17.4])
    solid = sum(n * (at - mid) for n, at, mid in zip(normal, grid, foot, strict=True))
    cap = ball(grid, foot - normal * radius * math.cos(math.radians(angle)), radius)
    state = State(fields(cap, solid), 1, 1, False)
    assert (genus(state), voids(state)) == (0, [])
    # The same shape as a bubble under a thick layer.
    state = State(fields(-cap, solid), 1, 1, False)
    assert (genus(state), len(voids(state))) == (0, 1)


@pytest.mark.parametrize("fields", [on_solid, sharp])
def test_a_cavity_that_the_solid_closes_is_a_void_and_one_in_the_solid_is_none(fields):
    grid = nodes([30, 30, 56])
    solid = np.maximum(grid[2] - 22.3, -ball(grid, [29.5, 29.5, 9], 6))
    film = np.maximum(grid[2] - 46, -ball(grid, [-0.5, -0.5, 22.3], 14))
    (void,) = voids(State(fields(film, solid), 1, 1, False))
    assert void.volume == approx(math.pi * 14**3 / 6, rel=0.01) and void.cover == approx(9.7, abs=0.1)


def test_a_solid_grain_in_a_phase_is_no_void():
    grid = nodes([30] * 3)
    assert not voids(State(on_solid(ball(grid, [15] * 3, 13), ball(grid, [15] * 3, 6)), 1, 1))


@settings(max_examples=6)
@given(st.tuples(*[st.integers(0, 63)] * 3))
def test_a_void_has_its_size_and_depth_across_any_periodic_wall(shift):
    grid = nodes([24, 24, 48])
    distance = np.maximum(np.abs(grid[2] - 22.2) - 17, -ball(grid, [12.3, 11.6, 20.4], 8))
    (void,) = voids(state_of(np.roll(distance, shift, (0, 1, 2))))
    assert void.volume == approx(4 / 3 * math.pi * 8**3, rel=0.01) and void.diameter == approx(16, rel=0.005)
    assert void.center == approx(np.add([12.3, 11.6, 20.4], shift) % [24, 24, 48], abs=0.02)
    assert (void.depth, void.cover) == approx((18.8, 10.8), abs=0.05)


def test_a_void_with_no_surface_above_has_no_depth():
    (void,) = voids(state_of(-ball(nodes([32, 32]), [16, 16], 8)))
    assert void.diameter == approx(16, rel=0.005) and np.isnan([void.depth, void.cover]).all()


def test_the_table_of_a_quarter_box(tmp_path):
    grid = nodes([20, 20, 80])
    cavities = np.minimum(ball(grid, [-0.5, -0.5, 50], 10), ball(grid, [-0.5, -0.5, 27], 8))
    pipe = np.hypot(grid[1] - 19.5, grid[2] - 12) - 6
    states = [two_phases(np.maximum(grid[2] - 70, -each)) for each in (cavities, np.minimum(cavities, pipe))]
    measured = measure_run(store(tmp_path, free_case([20, 20, 80], ["mirror"] * 3), states))
    assert measured.columns["voids_Si"].tolist() == [2, 3] and measured.columns["genus_Si"].tolist() == [0, 1]
    measured.save(tmp_path)
    (path,) = (path for path in measured.save(tmp_path) if path.name == "voids.csv")
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[2:]
    assert [(row["void"], row["spans"], row["mirrored"]) for row in rows] == [
        *(("1", "x", "xy"), ("2", "", "xy"), ("3", "", "xy"))
    ]
    found = np.array([[float(row[key]) for key in ("volume", "diameter", "depth", "cover")] for row in rows])
    exact = [[360, math.nan, 58, 52], [1000 / 3, 20, 20, 10], [512 / 3, 16, 43, 35]]
    assert found == approx(np.multiply(exact, [math.pi, 1, 1, 1]), rel=0.01, nan_ok=True)
    assert measured.columns["void_volume_Si"][1] == approx(found[:, 0].sum())


def test_the_columns_of_a_wire_and_of_a_strip_and_a_disc(tmp_path):
    _, y, z = nodes([8, 32, 32])
    wire = two_phases(np.hypot(y - 15.2, z - 16.6) - 9)
    columns = measure_run(store(tmp_path / "3", free_case([8, 32, 32], ["periodic"] * 3), [wire])).columns
    exact = {"ligament_size": 18, "specific_area": 2 / 9, "area_per_volume": 18 * math.pi / 1024}
    for name, value in (exact | {"mean_curvature": 1 / 18, "gaussian_curvature": 0}).items():
        assert columns[f"{name}_Si"][0] == approx(value, rel=0.01, abs=1e-6), name

    grid = nodes([32, 32])
    states = [two_phases(np.abs(grid[1] - 16.2) - 7), two_phases(ball(grid, [16, 16], 9))]
    columns = measure_run(store(tmp_path / "2", free_case([32, 32], ["periodic"] * 2), states)).columns
    assert columns["ligament_size_Si"][0] == approx(14, rel=0.01) and "gaussian_curvature_Si" not in columns
    assert columns["mean_curvature_Si"] == approx([0, 1 / 9], rel=0.01, abs=1e-6)
