"""An edge's retraction, rim, valley and exponent, on exact shapes."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import ball, dewetting_case
from exact_edges import (
    FLOOR,
    LENGTH,
    START,
    THICKNESS,
    edge_distance,
    rim_and_valley,
    stored_edge,
    stored_film,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hpcch.measure import Event, Measurements, measure_run
from hpcch.measure.exponent import ages_of, exponent_text, power_law

MOVED = [0, 20.4]
COLUMNS = "retraction_liquid", "rim_height_liquid", "valley_height_liquid"
# The points, the walls, and the distance from the wall that the edge leaves behind.
LAYOUTS = {
    "2D": ([LENGTH], "mirror", lambda x: x),
    "2D, facing right": ([LENGTH], "mirror", lambda x: LENGTH - 1 - x),
    "a strip across a periodic wall": (
        [2 * LENGTH],
        "periodic",
        lambda x: LENGTH - abs((x + 70) % 240 - LENGTH),
    ),
    "a trench": ([2 * LENGTH], "mirror", lambda x: abs(x - 125)),
    "3D": ([LENGTH, 4], "mirror", lambda x, y: x),
    "3D, along x": ([4, LENGTH], "mirror", lambda x, y: LENGTH - 1 - y),
}


def edge_columns(run, stride=1):
    columns = measure_run(run, stride).columns
    return np.transpose([columns[name] for name in COLUMNS])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edge_that_faces_any_way(tmp_path, layout):
    points, walls, along = LAYOUTS[layout]

    def films(*grid):
        return [edge_distance(along(*grid[:-1]), grid[-1], moved) for moved in MOVED]

    found = edge_columns(stored_film(tmp_path, [*points, 26], films, walls=walls))
    assert found == approx(np.array([(moved, *rim_and_valley(moved)) for moved in MOVED]), abs=0.05)


def test_every_second_node(tmp_path):
    assert edge_columns(stored_edge(tmp_path, MOVED), 2)[1] == approx([20.4, *rim_and_valley(20.4)], abs=0.1)


def test_a_wavy_edge_has_its_means(tmp_path):
    def films(x, y, z):
        wave = 2 * np.cos(np.pi * (y + 0.5) / 24)
        return [edge_distance(x - wave * (1 + moved / 20), z, moved) for moved in MOVED]

    found = edge_columns(stored_film(tmp_path, [LENGTH, 24, 22], films))
    assert found[1] == approx([20.4, *rim_and_valley(20.4)], abs=0.1)


def test_a_shed_rim_is_left_behind_and_a_drop_has_no_valley(tmp_path):
    def films(x, z):
        shed = np.minimum(ball([x, z], [15, FLOOR], 8), edge_distance(x, z, 30))
        return [edge_distance(x, z, 0), shed, ball([x, z], [LENGTH - 0.5, FLOOR], 16), 9 + 0 * x]

    expected = [(30, *rim_and_valley(30)), (LENGTH - 16.5 - START, 16, np.nan), [np.nan] * 3]
    found = edge_columns(stored_film(tmp_path, [LENGTH, 26], films))
    assert found[1:] == approx(np.array(expected), abs=0.05, nan_ok=True)


@pytest.mark.parametrize(
    "film",
    [
        lambda x, y, z: np.hypot(x - 30, z - 8) - 8,
        lambda x, y, z: np.hypot(x - 30, z + 70) - 77,
        lambda x, y, z: z - FLOOR - THICKNESS,
        lambda x, y, z: np.maximum(z - FLOOR - THICKNESS, np.maximum(x - 50, y - 9)),
        lambda x, y, z: np.maximum(z - FLOOR - THICKNESS, 6 - np.hypot(x, y)),
    ],
    ids=["wire", "low ridge", "whole film", "patch", "hole"],
)
def test_other_shapes_have_no_edge(tmp_path, film):
    measured = measure_run(stored_film(tmp_path, [60, 12, 20], lambda *grid: [film(*grid)]))
    assert set(COLUMNS).isdisjoint(measured.columns) and exponent_text(measured) == ""
    assert power_law(measured) is None


def history(times, moved, valleys=None, events=(), **tables):
    valleys = np.linspace(5, 1, len(times)) if valleys is None else valleys
    columns = {"time": times, "retraction_liquid": moved, "valley_height_liquid": valleys}
    arrays = {name: np.array(values, float) for name, values in columns.items()}
    return Measurements(dewetting_case([8, 8], **tables), arrays, {}, list(events))


TIMES = np.r_[0, 2.0 ** np.arange(10)]


@settings(max_examples=20)
@given(st.floats(0.1, 1), st.floats(10, 100))
def test_a_power_law_is_found_over_the_last_decade(exponent, prefactor):
    law = power_law(history(TIMES, prefactor * TIMES**exponent), "liquid")
    assert (law.exponent, law.prefactor) == approx((exponent, prefactor))
    assert TIMES[law.rows].tolist() == [32, 64, 128, 256, 512]


def test_the_fit_ends_where_the_film_breaks_or_its_valley_fills():
    measured = history(
        TIMES, np.where(TIMES < 100, 20 * TIMES**0.4, 500), units={"length": "nm", "time": "s"}
    )
    broken = replace(measured, events=[Event("pinch-off", "liquid", 100, 101, 1, 2)])
    assert "exponent 0.400 of time, fitted to 5 snapshots from t = 4 to 64 s." in exponent_text(broken)
    for late in (3.0, np.nan):
        filled = history(TIMES, measured.columns["retraction_liquid"], np.where(TIMES < 100, 2, late))
        assert power_law(filled, "liquid") == power_law(broken, "liquid")


def test_under_an_anneal_the_law_is_one_of_the_films_age():
    anneal = {"times": [0, 1000], "celsius": [500, 600], "reference_celsius": 500, "activation_energy_ev": 1}
    measured = history(TIMES, TIMES, anneal=anneal, units={"length": "nm", "time": "s"})
    measured.columns["retraction_liquid"] = 90 * ages_of(measured) ** 0.4
    assert "exponent 0.400 of the film's age" in exponent_text(measured)
    assert np.ptp(ages_of(measured)[1:] / TIMES[1:]) > 0.1


@pytest.mark.parametrize(
    ("times", "moved"),
    [([0, 1, 2, 4], [0, 9, 12, 15]), ([0, 10, 11, 12], [0, 20, 21, 22]), ([0, 1, 2, 4], [0, -20, -30, -40])],
)
def test_too_little_to_fit_is_said(times, moved):
    assert "has no fitted exponent" in exponent_text(history(times, moved))
