"""Each shape against a distance that is found another way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from shape_cases import box, capsule, cylinder, distance, drawn, film, flat, nodes, q, rough, saved, sphere

from hpcch import InputError
from hpcch.case.shapes import Roughness
from hpcch.shapes.layers import layer
from hpcch.shapes.relief import rough_heights
from hpcch.shapes.space import Space
from hpcch.shapes.surface import SurfaceDistance

quick = settings(derandomize=True, max_examples=8, deadline=None, database=None)


def unit_space(points, periodic=True):
    return Space(
        points, (1.0,) * len(points), (periodic,) * len(points), tuple(map(float, points)), 1.0, 16.0
    )


def misfit(found, cloud, within=8.0):
    """The worst error of a distance's size, against the nearest of many points on the surface."""
    # Right at the surface, the gaps between the points would count as error.
    near = (np.abs(found) < within) & (np.abs(found) > 0.3)
    assert near.any()
    return np.abs(
        np.abs(found[near]) - KDTree(cloud, leafsize=128, balanced_tree=False).query(np.argwhere(near))[0]
    ).max()


@quick
@given(st.lists(st.floats(-50, 80), min_size=3, max_size=3))
def test_a_sphere_wraps_round_periodic_walls(center):
    x = nodes((24, 20, 22))
    offsets = [(x[axis] - center[axis] + n / 2) % n - n / 2 for axis, n in enumerate((24, 20, 22))]
    expected = q(np.linalg.norm(offsets, axis=0) - 6)
    np.testing.assert_allclose(drawn([sphere(center, 6)], (24, 20, 22)), expected, atol=1e-13)


@quick
@given(st.floats(3, 28), st.floats(3, 16))
def test_an_ellipse_has_its_true_distance_on_its_axes_too(a, b):
    found = distance(drawn([{"shape": "ellipsoid", "center": [40, 28], "radii": [a, b]}], (80, 56)))
    angle = np.linspace(0, 2 * np.pi, 20_001)
    assert misfit(found, np.column_stack([40 + a * np.cos(angle), 28 + b * np.sin(angle)])) < 1e-3
    assert found[40, 28] < 0 < found[0, 0]


def test_a_spheroid_is_its_ellipse_turned_round():
    solid = drawn([{"shape": "ellipsoid", "center": [24, 16, 16], "radii": [18, 6, 6]}], (48, 32, 32))
    section = drawn([{"shape": "ellipsoid", "center": [24, 16], "radii": [18, 6]}], (48, 32))
    np.testing.assert_allclose(solid[:, 16 + 3, 16 + 4], section[:, 16 + 5], atol=1e-12)


def test_a_fully_rounded_box_is_a_capsule():
    rounded = drawn([box([4, 6, 6], [36, 18, 18], rounding=6)], (40, 24, 24))
    np.testing.assert_allclose(
        rounded, drawn([capsule([10, 12, 12], [30, 12, 12], 6)], (40, 24, 24)), atol=1e-14
    )


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
@pytest.mark.parametrize(
    "shape", [box([0, 8, 8], [32, 20, 20], rounding=3), capsule([0, 14, 14], [32, 14, 14], 6)]
)
def test_a_shape_as_long_as_the_box_has_no_seam(shape, boundary):
    u = drawn([shape], (32, 28, 28), boundary)
    assert np.ptp(u, axis=0).max() < 1e-14
    assert u.max() > 0.99 and u.min() < 0.01


def test_a_slanting_tube_wraps_like_a_shifted_one():
    inside = drawn([capsule([8, 10], [40, 26], 5)], (48, 36))
    across = drawn([capsule([38, -10], [70, 6], 5)], (48, 36))
    np.testing.assert_allclose(across, np.roll(inside, (30, -20), (0, 1)), atol=1e-7)


@pytest.mark.parametrize("form", [cylinder([0, 20], 8), capsule([0, 20], [64, 20], 8)])
def test_a_rippled_tube_follows_its_radius(form):
    found = distance(drawn([{**form, "ripple": {"amplitude": 1, "wavelength": 32}}], (64, 40)))
    x = np.linspace(-16, 80, 10_001)
    radius = 8 + np.cos(2 * np.pi * x / 32)
    cloud = np.vstack([np.column_stack([x, 20 + side * radius]) for side in (1, -1)])
    assert misfit(found, cloud, within=3) < 0.01
    assert found[:, 20].max() < 0 < found[:, 0].min()


@pytest.mark.parametrize("ripple", [{}, {"crest": 0}])
def test_a_capsules_ripple_has_a_crest_at_its_start(ripple):
    tube = capsule([20, 20], [60, 20], 8, ripple={"amplitude": 2, "wavelength": 40, **ripple})
    np.testing.assert_allclose(distance(drawn([tube], (80, 40)))[[20, 40, 60], 30], [0, 4, 0], atol=1e-3)


def test_a_rough_tube_has_the_given_rms():
    tube = cylinder([0, 20], 8, roughness={"rms": 0.2, "correlation_length": 10, "seed": 3})
    radius = 8 - distance(drawn([tube], (128, 40)))[:, 28]
    assert (radius.mean(), radius.std()) == pytest.approx((8, 0.2), rel=0.01)


@pytest.mark.parametrize("tilt", [[30, 0], [-20, 35]])
def test_a_tilted_plane_keeps_the_profiles_width(tilt):
    x, y, z = nodes((40, 40, 48))
    a, b = np.tan(np.radians(tilt))
    expected = (z - 24 - a * (x - 20) - b * (y - 20)) / np.sqrt(1 + a * a + b * b)
    away_from_walls = np.s_[12:28, 12:28]
    u = drawn([flat(24, tilt=tilt)], (40, 40, 48), "mirror")
    np.testing.assert_allclose(u[away_from_walls], q(expected)[away_from_walls], atol=2e-7)


@pytest.mark.parametrize(("amplitude", "wavelength"), [(3, 32), (8, 16)])
def test_a_steep_wave_has_its_true_distance(amplitude, wavelength):
    wave = {"shape": "oscillating", "height": 24.3, "amplitude": amplitude, "wavelength": wavelength}
    found = distance(drawn([wave], (64, 48), ["periodic", "mirror"]))
    x = np.linspace(-20, 84, 20_001)
    assert misfit(found, np.column_stack([x, 24.3 + amplitude * np.cos(2 * np.pi * x / wavelength)])) < 0.01
    assert found[:, 0].max() < 0 < found[:, -1].min()


def test_an_egg_crate_has_its_true_distance():
    wave = {"shape": "oscillating", "height": 14.4, "amplitude": 4, "wavelength": [24, 16], "crest": [0.3, 0]}
    found = distance(drawn([wave], (24, 16, 30), ["periodic", "periodic", "mirror"]))
    x, y = (part.ravel() for part in np.mgrid[-6:30:0.08, -6:22:0.08])
    z = 14.4 + 4 * np.cos(2 * np.pi * (x - 0.3) / 24) * np.cos(2 * np.pi * y / 16)
    assert misfit(found, np.column_stack([x, y, z]), within=5) < 0.02
    assert found[..., 0].max() < 0 < found[..., -1].min()


def test_a_cliff_is_a_wall_and_does_not_ring():
    heights = np.where(np.arange(64) < 32, 40.0, 10.0)
    found = SurfaceDistance(unit_space((64, 56)), heights)(range(64))
    np.testing.assert_allclose(found[24:40, 25], np.arange(24, 40) - 31.5, atol=0.01)
    np.testing.assert_allclose(found[:32, 42], 2, atol=1e-9)


def test_roughness_has_its_rms_and_correlation_length():
    heights = rough_heights(unit_space((512, 512, 8)), [0, 1], Roughness(rms=2, correlation_length=6))
    assert (heights.mean(), heights.std()) == pytest.approx((0, 2))
    for axis in (0, 1):
        assert (heights * np.roll(heights, 6, axis)).mean() / 4 == pytest.approx(np.exp(-1), abs=0.03)


def test_a_finer_grid_shows_the_same_roughness():
    def heights(points, seed):
        size = (64.0, 48.0, 8.0)
        space = Space(points, tuple(np.divide(size, points)), (True,) * 3, size, 1.0, 16.0)
        return rough_heights(space, [0, 1], Roughness(rms=2, correlation_length=6, seed=seed))

    np.testing.assert_allclose(heights((128, 96, 8), 1)[::2, ::2], heights((64, 48, 8), 1), atol=1e-12)
    assert np.abs(heights((64, 48, 8), 2) - heights((64, 48, 8), 1)).max() > 1


def test_a_rippled_film_wraps_vertically():
    ripple = {"amplitude": 2, "wavelength": 24}
    inside = drawn([film(10, 24, ripple=ripple)], (48, 40))
    np.testing.assert_allclose(
        drawn([film(30, 44, ripple=ripple)], (48, 40)), np.roll(inside, 20, 1), atol=2e-7
    )
    np.testing.assert_allclose(inside[[0, 12, 5], [26, 22, 10]], 0.5, atol=1e-12)


def test_a_hole_in_a_layer_is_empty():
    thickness = np.where(np.abs(np.arange(96) - 47.5) < 24, 14.0, 0.0)
    u = q(layer(unit_space((96, 48)), 16.0, thickness)(range(96)))
    assert u[:8].max() < 1e-6
    np.testing.assert_allclose(u, drawn([box([23.5, 16], [71.5, 30])], (96, 48)), atol=1e-5)


@pytest.mark.parametrize("shift", [0, 0.37])
@pytest.mark.parametrize("depth", [(), (28,)])
def test_boxes_that_share_a_face_make_one_box(shift, depth):
    def block(left, right):
        return box([left + shift, *[4] * len(depth), 8 + shift], [right + shift, *[24] * len(depth), 28])

    points = (56, *depth, 36)
    joined = drawn([block(8, 28), block(28, 48)], points)
    np.testing.assert_allclose(joined, drawn([block(8, 48)], points), atol=0.05)


@pytest.mark.parametrize("sliver", [0, 1e-12, 0.02])
def test_a_flush_pillar_and_pit_leave_no_sheet(sliver):
    shapes = [
        flat(24 - sliver),
        box([8, 24 + sliver], [32, 44]),
        box([52, 8], [84, 24 - 2 * sliver], subtract=True),
    ]
    found = distance(drawn(shapes, (96, 56), ["periodic", "mirror"]))
    np.testing.assert_allclose(found[20, 22:27], -12, atol=0.6)
    np.testing.assert_allclose(found[68, 24], 16, atol=0.6)
    np.testing.assert_allclose(found[42, 20:28], np.arange(20, 28) - 24 + sliver, atol=1e-9)


def test_shapes_apply_in_order():
    u = drawn([sphere([32, 32], 28), sphere([32, 32], 18, subtract=True), sphere([32, 32], 8)], (64, 64))
    radius = np.hypot(*(nodes((64, 64)) - 32))
    expected = np.minimum(np.maximum(radius - 28, 18 - radius), radius - 8)
    np.testing.assert_allclose(u, q(expected), atol=1e-12)


def test_a_function_is_a_shape_bare_or_in_a_table():
    def disc(x, y):
        return np.hypot(x - 20, y - 16) - 9

    expected = drawn([sphere([20, 16], 9)], (40, 32))
    np.testing.assert_allclose(drawn([disc], (40, 32)), expected, atol=1e-15)
    hole = {"shape": "function", "function": disc, "subtract": True}
    np.testing.assert_allclose(drawn([lambda x, y: -50, hole], (40, 32)), 1 - expected, atol=1e-15)


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (lambda x, y: x < 3, "returned bool"),
        (lambda x, y: x[0], "returned float64 values of shape"),
        (lambda x, y, z: x, "raised TypeError.*2 NumPy arrays"),
        (lambda x, y: np.where(x > 3, np.nan, x), "NaN"),
        ({"shape": "function", "function": "disc"}, "disc is known by name only"),
        ({"shape": "oscillating", "height": 9, "amplitude": 1, "wavelength": 12}, "Use 10.6667 or 16"),
        (
            {"shape": "oscillating", "height": 9, "amplitude": 1, "wavelength": 1},
            "less than two grid spacings",
        ),
        (rough(3, 5, 4), "leaves the box"),
        (cylinder([0, 9], 2, ripple={"amplitude": 3, "wavelength": 16}), "cut it"),
        (capsule([0, 0], [1e9, 1e9], 2), "box lengths"),
    ],
)
def test_a_shape_that_cannot_be_built_names_its_key(shape, words):
    with pytest.raises(InputError, match=rf"phases\.0\.shapes\.0.*{words}"):
        drawn([shape], (32, 24))


@pytest.mark.parametrize("convert", [np.array, np.asfortranarray, lambda u: u.astype(">f4")])
def test_a_field_is_used_exactly_as_given(tmp_path, convert):
    u = convert(np.random.default_rng(0).uniform(-0.05, 1.05, (8, 6, 10)))
    np.testing.assert_array_equal(drawn([saved(tmp_path, u)], (8, 6, 10)), u)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros((6, 8)), r"\(6, 8\) but grid.points is \[8, 6\]. Transpose"),
        (np.zeros((8, 6), complex), "complex"),
        (np.zeros((8, 6), object), "not a .npy array of numbers"),
        (np.full((8, 6), 255), "holds 255 .* Rescale"),
        (np.where(nodes((8, 6)).prod(axis=0) == 35, np.nan, 0), r"NaN at node \(7, 5\)"),
    ],
)
def test_a_wrong_field_is_refused(tmp_path, array, words):
    with pytest.raises(InputError, match=rf"u\.npy.*{words}"):
        drawn([saved(tmp_path, array)], (8, 6))


@pytest.mark.parametrize(
    ("kept", "words"), [(0, "empty"), (3, "not a .npy"), (40, "truncated"), (200, "truncated")]
)
def test_a_truncated_field_is_refused(tmp_path, kept, words):
    shape = saved(tmp_path, np.zeros((8, 6)))
    shape["file"].write_bytes(shape["file"].read_bytes()[:kept])
    # After the file's name, since its folder is named after this test.
    with pytest.raises(InputError, match=rf"u\.npy is {words}"):
        drawn([shape], (8, 6))
