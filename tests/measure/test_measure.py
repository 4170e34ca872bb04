"""Measurements on arrays, against the geometry of exact shapes."""

import numpy as np
import pytest
import trimesh
from analytic import ball, nodes, on_solid, profile
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial import KDTree

from hpcch import InputError, measure
from hpcch.measure import State

R = 20


def cap(dimension, angle, radius=R, tilt=0.0, blend="clipped", shift=0.0, spacing=1.0):
    """A cap on a plane, rolled along x by a share of the box; its state and its exact sizes."""
    theta, tilt = np.radians([angle, tilt])
    sine, cosine = np.sin(theta), np.cos(theta)
    reach, height = radius * (sine if angle < 90 else 1), radius * (1 - cosine)
    size = np.array(
        [2 * reach + 14 + 2 * height * np.sin(tilt)] * (dimension - 1)
        + [height + 16 + 2 * reach * np.sin(tilt)]
    )
    grid = nodes((size / spacing).astype(int), spacing)
    normal = np.array([np.sin(tilt), *[0] * (dimension - 2), np.cos(tilt)])
    foot = np.array([*(size[:-1] / 2 + 0.23), 7.37 + reach * np.sin(tilt)])
    plane = sum((x - f) * n for x, f, n in zip(grid, foot, normal, strict=True))
    fields = on_solid(ball(grid, foot - normal * radius * cosine, radius), plane, blend)
    fields = {name: np.roll(u, round(shift * len(u)), axis=0) for name, u in fields.items()}
    if dimension == 2:
        exact = radius**2 * (theta - sine * cosine), 2 * radius * theta, 2 * radius * sine, 2
    else:
        volume = np.pi * height**2 * (3 * radius - height) / 3
        exact = volume, 2 * np.pi * radius * height, np.pi * (radius * sine) ** 2, 2 * np.pi * radius * sine
    return State(fields, spacing, 1, [not tilt] * (dimension - 1) + [False]), exact


def sizes(state):
    return (
        measure.volumes(state)["liquid"],
        measure.areas(state)["liquid", "vapor"],
        measure.wetted_area(state),
        measure.contact_line(state).length,
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("blend", ["clipped", "product"])
@pytest.mark.parametrize(("angle", "radius"), [(30, 40), (45, R), (90, R), (120, R), (150, R)])
def test_caps_across_a_periodic_wall(dimension, blend, angle, radius):
    state, exact = cap(dimension, angle, radius, blend=blend, shift=0.4)
    assert measure.contact_angle(state) == approx(angle, abs=0.3)
    assert sizes(state) == approx(exact, rel=0.01)
    (drop,) = measure.drops(state)
    assert drop.volume == approx(exact[0], rel=0.01)
    assert drop.height == approx(radius * (1 - np.cos(np.radians(angle))), abs=0.15)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("angle", [60, 135])
def test_caps_on_a_tilted_solid(dimension, angle):
    state, exact = cap(dimension, angle, tilt=20)
    assert measure.contact_angle(state) == approx(angle, abs=0.3)
    assert sizes(state) == approx(exact, rel=0.01)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("angle", [45, 120])
def test_drop_on_a_solid_sphere(dimension, angle):
    apart = np.sqrt(R**2 + 25**2 - 2 * R * 25 * np.cos(np.radians(angle)))
    grid, middle = nodes([60] * (dimension - 1) + [76]), [30.2] * (dimension - 1)
    state = State(on_solid(ball(grid, [*middle, 8 + apart], R), ball(grid, [*middle, 8], 25)), 1, 1, False)
    assert measure.contact_angle(state) == approx(angle, abs=0.3)


def distance_to(curve, grid):
    return KDTree(np.column_stack(curve)).query(np.stack(grid, axis=-1))[0]


def test_each_corner_on_a_wavy_solid_has_its_own_angle():
    x, y = grid = nodes([80, 56])
    along = np.linspace(0, 80, 16001)
    ground = 14 + 3 * np.sin(2 * np.pi * along / 50)
    solid = distance_to((along, ground), grid) * np.sign(y - np.interp(x, along, ground))
    state = State(on_solid(ball(grid, [38, 18], R), solid), 1, 1, False)
    corners = np.flatnonzero(np.diff(np.hypot(along - 38, ground - 18) < R))
    slopes = np.gradient(ground, along)[corners]
    cosines = (-(along[corners] - 38) * slopes + ground[corners] - 18) / (R * np.hypot(1, slopes))
    line = measure.contact_line(state)
    assert line.angles == approx(np.degrees(np.arccos(cosines)), abs=0.5)
    assert measure.edge_positions(state) == approx(along[corners], abs=0.1)


def test_angle_of_a_rim_that_is_no_circle():
    # An ellipse cut above its centre: the curvature more than halves over the fitted stretch.
    x, y = grid = nodes([140, 44])
    turn = np.linspace(0, np.pi, 40_000)
    outline = distance_to((70 + 60 * np.cos(turn), 26 * np.sin(turn)), grid)
    state = State(on_solid(outline * np.sign(np.hypot((x - 70) / 60, y / 26) - 1), y - 13), 1, 1, False)
    assert measure.contact_angle(state) == approx(np.degrees(np.arctan(26 / 60 * np.sqrt(3))), abs=2.5)


def test_small_drops_have_angles_and_flat_ones_have_none():
    assert measure.contact_angle(cap(3, 120, radius=10)[0]) == approx(120, abs=0.3)
    assert np.isnan(measure.contact_angle(cap(3, 30, radius=20)[0]))


@pytest.mark.parametrize("spacing", [0.5, 1.4, 2, 3, 4])
@pytest.mark.parametrize("angle", [45, 60, 90, 150])
def test_other_spacings_give_the_angle_or_nan(spacing, angle):
    found = measure.contact_angle(cap(2, angle, spacing=spacing)[0])
    assert found == approx(angle, abs=1) or (spacing > 1 and angle < 90 or spacing > 2) and np.isnan(found)


def lens(dimension, upper, lower, base=R):
    """Two caps on one circle, at these angles to the flat interface between water and air."""
    grid = nodes([72] * (dimension - 1) + [60])
    angles, level = np.radians([upper, lower]), 30.3
    radii = base / np.sin(angles)
    centers = level + np.array([-1, 1]) * radii * np.cos(angles)
    top, bottom = (
        ball(grid, [5.4] * (dimension - 1) + [z], r, [72] * (dimension - 1))
        for z, r in zip(centers, radii, strict=True)
    )
    oil = profile(np.maximum(top, bottom))
    water = (1 - oil) * profile(grid[-1] - level)
    heights = radii * (1 - np.cos(angles))
    if dimension == 2:
        volume, caps, flat = (
            sum(radii**2 * (angles - np.sin(2 * angles) / 2)),
            2 * radii * angles,
            72 - 2 * base,
        )
    else:
        volume = sum(np.pi * heights**2 * (3 * radii - heights) / 3)
        caps, flat = 2 * np.pi * radii * heights, 72**2 - np.pi * base**2
    state = State(
        {"oil": oil, "water": water, "air": 1 - oil - water}, 1, 1, [True] * (dimension - 1) + [False]
    )
    return state, (volume, *caps, flat)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("upper", "lower"), [(60, 60), (40, 75), (45, 30)])
def test_lenses_across_a_periodic_wall(dimension, upper, lower):
    state, exact = lens(dimension, upper, lower)
    angles = measure.junction_angles(state)["oil", "water", "air"]
    assert angles == approx({"oil": upper + lower, "water": 180 - lower, "air": 180 - upper}, abs=0.3)
    areas = measure.areas(state)
    found = measure.volumes(state)["oil"], areas["oil", "air"], areas["oil", "water"], areas["air", "water"]
    assert found == approx(exact, rel=0.01)
    assert len(measure.drops(state, "oil")) == 1


@settings(max_examples=12)
@given(
    center=st.tuples(*[st.floats(0, 1, exclude_max=True)] * 3),
    scale=st.sampled_from([1e-9, 1.0, 1e3]),
    dimension=st.sampled_from([2, 3]),
    offset=st.sampled_from([0, 1e-3, 0.03]),
)
def test_a_sphere_anywhere_in_a_periodic_box_at_any_scale(center, scale, dimension, offset):
    points, spacing = [56, 64, 60][:dimension], np.array([1, 0.8, 0.9][:dimension])
    size = points * spacing
    center = size * center[:dimension]
    # Pure phases sit a little off 0 and 1.
    u = offset + (1 - 2 * offset) * profile(ball(nodes(points, spacing), center, R, list(size)))
    state = State({"drop": u}, scale * spacing, scale)
    (drop,) = measure.drops(state)
    volume, area = (
        (np.pi * R**2, 2 * np.pi * R) if dimension == 2 else (4 / 3 * np.pi * R**3, 4 * np.pi * R**2)
    )
    assert drop.volume == approx(volume * scale**dimension, rel=0.002, abs=0)
    assert measure.areas(state)["drop", "vapor"] == approx(area * scale ** (dimension - 1), rel=0.002, abs=0)
    assert (np.array(drop.center) / scale - center + size / 2) % size - size / 2 == approx(0, abs=0.02)
    assert drop.height / scale == approx(2 * R, abs=0.1)
    assert not any(drop.spans)


def test_a_quarter_drop_between_mirror_walls():
    grid = nodes([32, 32, 48])
    state = State(on_solid(ball(grid, [-0.5, -0.5, 18], R), grid[2] - 8), 1, 1, False)
    assert measure.contact_angle(state) == approx(120, abs=0.3)
    assert 4 * np.array(sizes(state)) == approx(cap(3, 120)[1], rel=0.01)
    assert measure.drops(state)[0].mirrored == ((True, False), (True, False), (False, False))


def test_drops_come_largest_first_and_an_endless_tube_has_no_centre_along_itself():
    _, y, z = grid = nodes([48, 64, 32])
    u = profile(np.minimum(np.hypot(y - 14, z - 16) - 9, ball(grid, [2, 46, 15], 8, [48])))
    tube, drop = measure.drops(State({"liquid": u}, 1, 1))
    assert tube.spans == (True, False, False) and np.isnan(tube.center[0])
    assert (tube.volume, drop.volume) == approx((48 * np.pi * 81, 4 / 3 * np.pi * 512), rel=0.01)
    assert (*tube.center[1:], *drop.center) == approx((14, 16, 2, 46, 15), abs=0.02)


def test_maps_of_a_wavy_film():
    x, y, z = nodes([40, 24, 40])
    top = 25 + 2 * np.sin(2 * np.pi * x / 40) + np.cos(2 * np.pi * y / 24)
    state = State(on_solid(z - top, z - 9.3), 2, 2, [True, True, False])
    assert measure.height_map(state) == approx(2 * top[..., 0], abs=0.01)
    assert measure.height_map(state, "solid") == approx(18.6, abs=0.01)
    assert measure.thickness_map(state) == approx(2 * (top[..., 0] - 9.3), abs=0.05)
    assert measure.contact_line(state).length == 0 and np.isnan(measure.contact_angle(state))
    assert np.isnan(measure.height_map(cap(2, 90)[0])[0])


@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    count=st.integers(2, 4),
    dimension=st.sampled_from([2, 3]),
    frozen=st.integers(0, 2),
)
def test_noise_is_measured_without_failing(seed, count, dimension, frozen):
    shares = np.random.default_rng(seed).dirichlet([0.5] * (count + frozen), [7, 6, 5][:dimension])
    names = list("abcdef")[: count + frozen]
    state = State(dict(zip(names, np.moveaxis(shares, -1, 0), strict=True)), 1, 1, solids=names[count:])
    assert sum(measure.volumes(state).values()) == approx(shares[..., 0].size, rel=0.15)
    areas, drops = list(measure.areas(state).values()), measure.drops(state)
    assert np.min(areas) >= 0 and np.max(areas) > 0
    assert drops or shares[..., 0].max() <= 0.5
    assert all(drop.volume > 0 for drop in drops)
    assert np.isnan(measure.contact_angle(state))


@pytest.mark.parametrize("suffix", ["stl", "PLY"])
@pytest.mark.parametrize("phase", ["liquid", "solid"])
def test_surfaces_are_closed_and_enclose_the_volume(tmp_path, suffix, phase):
    state, _ = cap(3, 120, shift=0.5, blend="product")
    mesh = trimesh.load(measure.save_surface(tmp_path / f"surface.{suffix}", state, phase))
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert mesh.volume == approx(measure.volumes(state)[phase], rel=0.01)


def test_outline_in_2d(tmp_path):
    state = State({"drop": profile(ball(nodes([60, 50]), [31, 24], R))}, 2, 2)
    _, x, y = np.loadtxt(measure.save_surface(tmp_path / "outline.csv", state), delimiter=",", skiprows=1).T
    assert np.hypot(x - 62, y - 48) == approx(2 * R, abs=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: State({"a": np.zeros((4, 4)), "b": np.zeros((4, 5))}, 1, 1), "same shape"),
        (lambda: State({"a": np.zeros((4, 4))}, [1, 1, 1], 1), "spacing needs"),
        (lambda: State({"a": np.zeros((4, 4))}, 1, 0), "above zero"),
        (lambda: State({"a": np.full((4, 4), np.nan)}, 1, 1), "NaN"),
        (lambda: measure.drops(cap(2, 90)[0], "water"), "no phase 'water'"),
        (lambda: measure.contact_angle(cap(2, 90)[0], "solid"), "is a solid"),
        (lambda: measure.save_surface("drop.stl", cap(2, 90)[0]), r"\.csv"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("slopes", [(0,), (1,), (2,), (1, -1)])
def test_a_piece_that_spans_the_box_vertically_is_as_tall_as_the_box(slopes):
    """A band that climbs through so many boxes as it crosses one; or with no slope, a plate with a hole."""
    *across, z = np.indices((40,) * len(slopes) + (36,)) * 0.5
    climb = sum(slope * x * 18 / 20 for slope, x in zip(slopes, across, strict=True))
    distance = np.abs((z - climb) % 18 - 9) - 6 if any(slopes) else 4 - np.hypot(across[0] - 9, z - 8)
    u = 1 / (1 + np.exp(distance / 0.5))
    (drop,) = measure.drops(State({"a": u, "b": 1 - u}, 0.5, 0.5))
    assert drop.spans[-1] and np.isnan(drop.center[-1])
    assert drop.height == approx(18)


def test_the_height_of_a_drop_on_a_solid_across_the_top_wall():
    x, z = grid = nodes((64, 64), 1.0)
    fields = on_solid(ball(grid, np.array([31.7, 26.0]), 14), np.hypot(x - 31.7, z - 12.3) - 10, "clipped")
    for shift in (0, 34):
        rolled = {name: np.roll(u, shift, axis=1) for name, u in fields.items()}
        assert measure.drops(State(rolled, 1, 1))[0].height == approx(40 - 22.3, abs=0.05)
