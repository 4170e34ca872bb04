"""Coverage, holes and particles as seen from above, against the geometry of exact shapes."""

import csv
import math

import numpy as np
import pytest
from analytic import ball, dewetting_case, nodes, on_solid, profile, store
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.ndimage import gaussian_filter

import hpcch
from hpcch.measure import State, measure_run
from hpcch.measure.lattice import ScaledLattice
from hpcch.measure.plan import without_specks
from hpcch.measure.spots import holes, particles
from hpcch.measure.top_view import coverage
from hpcch.shapes.start import Start

FLOOR = 8.2
SOLIDS = {
    "diffuse": ("diffuse", {}),
    "flat": ("sharp", {}),
    # Any tilt makes a flat solid a weight.
    "weighted": ("sharp", {"tilt": [1e-9, 0]}),
}


def case_of(form, liquid, points, solid=None, **tables):
    substrate, keys = SOLIDS[form]
    keys = {key: value[: len(points) - 1] for key, value in keys.items()}
    solid = solid or {"shape": "flat", "height": FLOOR} | keys
    return hpcch.Case(
        grid={"size": points, "points": points, "boundary": ["mirror"] * len(points)},
        dewetting={"substrate": substrate, "contact_angle": 90, "solid": [solid], "liquid": liquid},
        time={"end": 1},
        **tables,
    )


def start_of(case):
    return Start(case).fields(range(case.grid.points[0]))


def sphere(center, radius):
    return {"shape": "sphere", "center": center, "radius": radius}


def on_a_floor(distance, periodic):
    """A flat sharp solid on the bottom wall."""
    fields = {"liquid": profile(distance), "solid": 0 * distance}
    return State(fields, 1, 1, [*periodic, False], substrate="sharp")


@pytest.mark.parametrize("form", SOLIDS)
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("angle", "radius"), [(50, 22), (100, 14), (140, 11)])
def test_a_cap_covers_its_base_or_its_equator(form, dimension, angle, radius):
    center = [-0.5] * (dimension - 1) + [FLOOR - radius * math.cos(math.radians(angle))]
    case = case_of(form, [sphere(center, radius)], [24] * (dimension - 1) + [36])
    state = State(start_of(case), 1, 1, False)
    reach = radius * math.sin(math.radians(min(angle, 90)))
    # A diffuse solid bends an equator that lies within 3ε of it.
    allowed, exact = 0.02 if form == "diffuse" else 0.01, (reach / 24, np.pi / 4 * (reach / 24) ** 2)
    assert coverage(state) == approx(exact[dimension - 2], rel=allowed)
    (particle,) = particles(state)
    assert particle.diameter == approx(2 * reach, rel=allowed / 2)
    assert particle.center == (-0.5,) * (dimension - 1) and particle.spacing == 48
    assert particle.weight == 0.5 ** (dimension - 1)


@pytest.mark.parametrize("form", SOLIDS)
def test_a_new_patch_with_upright_sides(form):
    patch = {"shape": "box", "lower": [-5, -5, FLOOR], "upper": [24.3, 18.1, FLOOR + 10]}
    state = State(start_of(case_of(form, [patch], [32, 26, 26])), 1, 1, False)
    assert coverage(state) == approx(24.8 * 18.6 / (32 * 26), rel=0.02) and holes(state) == []


@pytest.mark.parametrize("form", SOLIDS)
@pytest.mark.parametrize(("stride", "coarsen"), [(2, 1), (1, 2)])
def test_skipped_nodes_leave_the_walls_where_they_are(tmp_path, form, stride, coarsen):
    drops = [sphere([-0.5, FLOOR + 9], 14), sphere([79.5, FLOOR - 5], 20)]
    case = case_of(form, drops, [80, 40], output={"coarsen": coarsen})
    measured = measure_run(store(tmp_path, case, [start_of(case)]), stride)
    assert measured.columns["coverage_liquid"] == approx((14 + math.sqrt(375)) / 80, rel=0.01)
    assert [spot.center for *_, spot in measured.lists["particles"][0]] == [(79.5,), (-0.5,)]


@pytest.mark.parametrize("form", ["diffuse", "weighted"])
def test_a_drop_on_a_slope_is_seen_from_straight_above(form):
    """Its foot shows on the uphill side, and its equator on the other."""
    tilt, radius = math.radians(25), 20
    solid = {"shape": "flat", "height": 24, "tilt": 25}
    state = State(start_of(case_of(form, [sphere([32, 24], radius)], [64, 56], solid)), 1, 1, False)
    assert coverage(state) * 64 == approx(radius * (1 + math.cos(tilt)), rel=0.01)


@pytest.mark.parametrize("form", ["diffuse", "weighted"])
def test_a_ball_on_a_rough_solid(form):
    rough = {"shape": "rough", "height": 10, "rms": 1, "correlation_length": 8, "seed": 3}
    state = State(start_of(case_of(form, [sphere([17.2, 16.6, 18], 12)], [36, 36, 38], rough)), 1, 1, False)
    assert coverage(state) == approx(np.pi * 12**2 / 36**2, rel=0.005)


def test_a_film_that_holds_no_node_covers_the_solid():
    x, z = nodes([20, 10])
    state = on_a_floor(z + 0.2 + 0 * x, [True])
    assert coverage(state) == 1 and holes(state) == particles(state) == []
    assert coverage(on_a_floor(z + 0.8, [True])) == 0


def test_an_outline_that_is_moved_unevenly_gains_no_pieces():
    """It may still move across a periodic wall."""
    before = np.array([1, 2, 3, 2, 1, -1, -2, -3, -2, -1.0])[:, None, None]
    moved = np.array([1, 2, -1, 2, 1, -1, 1, -3, -2, 1.0])[:, None, None]
    kept = without_specks(moved, before, ScaledLattice((10, 1, 1), (1, 1, 1), (True, True, False)))
    assert kept.ravel().tolist() == [1, 2, 3, 2, 1, -1, -2, -3, -2, 1]


def test_bodies_with_no_solid_hide_each_other():
    grid = nodes([30, 30, 44])
    u = profile(np.minimum(ball(grid, [15, 15, 11], 9), ball(grid, [16, 14, 32], 6)))
    assert coverage(State({"a": u, "b": 1 - u}, 1, 1)) == approx(np.pi * 81 / 900, rel=0.005)


def test_an_overhang_narrows_a_hole_on_a_grid_of_unequal_spacings():
    x, y, z = nodes([40, 50, 20], [1, 0.8, 0.9])
    across = np.hypot((x + 18) % 40 - 20, y - 20.3)
    distance = np.hypot(np.maximum(14 - across, 0), z - 3.3) - 5
    fields = {"liquid": profile(distance), "solid": 0 * x}
    state = State(fields, [1, 0.8, 0.9], 1, [True, True, False], substrate="sharp")
    (hole,) = holes(state)
    assert (hole.diameter, *hole.center) == approx((18, 2, 20.3), abs=0.05) and particles(state) == []
    assert coverage(state) == approx(1 - hole.area / 1600)


@pytest.mark.parametrize("periodic", [True, False])
def test_an_endless_wire_is_no_particle_and_its_side_no_hole(periodic):
    _, y, z = nodes([12, 30, 14])
    state = on_a_floor(np.hypot(y - 14.3, z - 2) - 7, [periodic] * 2)
    assert coverage(state) == approx(14 / 30, rel=0.002) and holes(state) == particles(state) == []


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1))
def test_particles_anywhere_in_a_periodic_box(seed):
    rng, size = np.random.default_rng(seed), np.array([48, 40])
    centers = (
        np.array([[0, 0], [24, 0], [12, 20]]) + rng.uniform(-2, 2, (3, 2)) + rng.uniform(0, 48, 2)
    ) % size
    radii, grid = np.array([7, 6, 5]) + rng.uniform(0, 0.5, 3), nodes([*size, 14])
    distance = np.min(
        [ball(grid, [*at, 2.3], r, list(size)) for at, r in zip(centers, radii, strict=True)], axis=0
    )
    found = particles(on_a_floor(distance, [True, True]))
    assert [spot.diameter for spot in found] == approx(2 * radii, rel=0.01)
    misses = ([spot.center for spot in found] - centers + size / 2) % size - size / 2
    assert np.abs(misses).max() < 0.05
    gaps = np.linalg.norm((centers[:, None] - centers + size / 2) % size - size / 2, axis=2)
    assert [spot.spacing for spot in found] == approx(np.sort(gaps)[:, 1], abs=0.1)


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1))
def test_mirror_walls_give_the_statistics_of_the_whole_pattern(seed):
    """Random blobs, of which the walls cut many."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(30, 24)), 2.5)
    heights = 3 * noise / noise.std()
    whole = np.pad(heights, [(0, 30), (0, 24)], "symmetric")
    states = [
        State({"a": (u := profile(-each[..., None] + np.zeros(2))), "b": 1 - u}, 1, 1, periodic)
        for each, periodic in ((heights, False), (whole, True))
    ]
    assert coverage(states[0]) == approx(coverage(states[1]))
    for find in (holes, particles):
        quarter, every = map(find, states)
        repeated = [spot for spot in quarter for _ in range(round(4 * spot.weight))]
        for size in ("area", "spacing"):
            mine, theirs = (sorted(getattr(spot, size) for spot in each) for each in (repeated, every))
            assert mine == approx(theirs, abs=1e-3)


def test_the_columns_and_tables(tmp_path):
    """In units of length: a quarter of a particle in a corner, and a whole one near a wall."""
    grid = nodes([44, 30, 26])
    drops = np.minimum(ball(grid, [-0.5, -0.5, 12], 9), ball(grid, [32, 14, 11], 7))
    case = dewetting_case([44, 30, 26], boundary=["mirror"] * 3, spacing=2, units={"length": "nm"})
    measured = measure_run(store(tmp_path, case, [on_solid(drops, grid[2] - 6)]))
    expected = {
        "coverage": np.pi * (81 / 4 + 49) / (44 * 30),
        "holes": 0,
        "hole_density": 0,
        "hole_diameter": math.nan,
        "particles": 2,
        "particle_density": 1.25 / (88 * 60),
        "particle_diameter": (36 / 4 + 28) / 1.25,
        "particle_spacing": (2 * math.hypot(32.5, 14.5) / 4 + 46) / 1.25,
    }
    assert {name: measured.columns[f"{name}_liquid"][0] for name in expected} == approx(
        expected, rel=0.01, nan_ok=True
    )
    # It knows its own tables again.
    measured.save(tmp_path), measured.save(tmp_path)
    _, row = csv.DictReader((tmp_path / "particles.csv").read_text("utf-8").splitlines())
    assert (row["phase"], row["particle"], row["weight"], row["length_unit"]) == ("liquid", "2", "1.0", "nm")
    sizes = [float(row[name]) for name in ("area", "diameter", "center_x", "center_y", "spacing")]
    assert sizes == approx([np.pi * 14**2, 28, 64, 28, 46], rel=0.01)
    assert (tmp_path / "holes.csv").read_text("utf-8").count("\n") == 1
