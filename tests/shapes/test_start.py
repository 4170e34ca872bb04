"""How phases share the box at time zero, on any split, in any unit and between any walls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shape_cases import (
    box,
    capsule,
    cylinder,
    dewetting_case,
    distance,
    fields,
    film,
    flat,
    nodes,
    phases_case,
    q,
    rough,
    saved,
    sphere,
)

from hpcch import InputError
from hpcch.shapes.start import Start

quick = settings(derandomize=True, max_examples=12, deadline=None, database=None)
ROUGHNESS = {"rms": 0.5, "correlation_length": 5, "seed": 2}
# A solid and a liquid for a box of (40, 16, 36).
SCENES = [
    ([rough(12, 1.5, 5, seed=4)], [capsule([5, 3, 15], [30, 9, 16], 6, roughness=ROUGHNESS)]),
    (
        [flat(12), box([4, 2, 12], [14, 9, 20]), box([22, 4, 4], [34, 12, 12], subtract=True)],
        [{"shape": "coating", "thickness": 6}],
    ),
    (
        [{"shape": "oscillating", "height": 12, "amplitude": 2, "wavelength": [20, 16]}],
        [
            film(8, 22, roughness=ROUGHNESS),
            sphere([0, 8, 22], 7),
            cylinder([20, 0, 22], 5, "y", subtract=True),
        ],
    ),
    ([flat(12, tilt=[10, 5])], [{"shape": "ellipsoid", "center": [20, 8, 14], "radii": [14, 6, 9]}]),
]


def scaled(value, factor, key=None):
    if isinstance(value, dict):
        return {key: scaled(item, factor, key) for key, item in value.items()}
    if isinstance(value, list):
        return [scaled(item, factor, key) for item in value]
    return value if key in ("shape", "seed", "subtract", "axis", "tilt") else value * factor


@pytest.mark.parametrize("scene", SCENES)
def test_any_split_gives_the_same_bits(scene):
    case = dewetting_case(*scene, (40, 16, 36))
    whole = fields(case)
    assert whole["liquid"].min() >= 0 and (whole["liquid"] + whole["solid"]).max() <= 1 + 1e-15
    for planes in (range(0, 1), range(1, 14), range(29, 40)):
        for name, part in Start(case).fields(planes).items():
            np.testing.assert_array_equal(part, whole[name][planes])


@pytest.mark.parametrize("scene", SCENES)
def test_the_unit_of_length_changes_nothing(scene):
    plain = fields(dewetting_case(*scene, (40, 16, 36)))
    for factor in (1e-9, 1e3):
        case = dewetting_case(*scaled(list(scene), factor), (40, 16, 36), size=scaled([40, 16, 36], factor))
        for name, values in fields(case).items():
            np.testing.assert_allclose(values, plain[name], rtol=0, atol=1e-11)


# Far from a curved surface, two nearest points can be so alike that the search picks either.
@pytest.mark.parametrize(("amplitude", "tolerance"), [(0, 1e-12), (1, 1e-6)])
def test_a_quarter_box_is_a_quarter_of_the_whole(amplitude, tolerance):
    def scene(x, y):
        wave = {"shape": "oscillating", "height": 10, "amplitude": amplitude, "wavelength": [20, 16]}
        wave["crest"] = [x, y]
        pillar = box([x - 4, y - 4, 6], [x + 4, y + 4, 15])
        return [wave, pillar], [box([x - 12, y - 9, 5], [x + 12, y + 9, 22]), sphere([x, y, 22], 6)]

    whole = fields(dewetting_case(*scene(19.5, 15.5), (40, 32, 32), ["periodic", "periodic", "mirror"]))
    for name, quarter in fields(dewetting_case(*scene(-0.5, -0.5), (20, 16, 32), "mirror")).items():
        np.testing.assert_allclose(quarter, whole[name][20:, 16:], rtol=0, atol=tolerance)


@pytest.mark.parametrize("ground", [flat(16), lambda x, z: z - 16])
def test_a_ground_has_an_underside_at_the_periodic_wall_only(ground):
    z = np.arange(48.0)
    periodic, mirror = (
        fields(dewetting_case([ground], [sphere([24, 16], 9)], (48, 48), walls))["solid"][0]
        for walls in ("periodic", "mirror")
    )
    np.testing.assert_allclose(periodic, q(np.minimum(np.maximum(z - 16, -0.5 - z), 47.5 - z)), atol=1e-15)
    np.testing.assert_allclose(mirror, q(z - 16), atol=1e-15)


@pytest.mark.parametrize("liquid", [sphere([48, 16], 15), sphere([48, 6], 24), film(0, 30)])
def test_liquid_sunk_in_a_ground_does_not_come_out_below(liquid):
    u = fields(dewetting_case([flat(16)], [liquid], (96, 64)))["liquid"]
    assert max(u[:, :2].max(), u[:, -8:].max()) < 1e-6 and u[48, 23] > 0.99


@pytest.mark.parametrize("bottom", [16, 15.5, 12, 0])
def test_liquid_on_a_solid_leaves_no_gap_and_has_its_volume(bottom):
    start = fields(dewetting_case([flat(16)], [box([40, bottom], [160, 28])], (200, 48), "mirror"))
    liquid, solid = start["liquid"], start["solid"]
    np.testing.assert_allclose(liquid[100, :19], 1 - solid[100, :19], atol=1e-4)
    assert liquid[100].sum() == pytest.approx(12, rel=1e-3)
    assert liquid.sum() == pytest.approx(120 * 12, rel=0.01)


@pytest.mark.parametrize("degrees", [45, 90, 135])
def test_a_cap_has_its_volume_at_any_angle(degrees):
    angle, radius = np.radians(degrees), 40
    case = dewetting_case(
        [flat(20)], [sphere([64, 20 - radius * np.cos(angle)], radius)], (128, 112), "mirror"
    )
    # The profile adds π²ε²/6 to the area for each radian that the surface turns.
    expected = radius**2 * (angle - np.sin(2 * angle) / 2) + angle * np.pi**2 / 3
    assert fields(case)["liquid"].sum() == pytest.approx(expected, abs=1)


def test_a_coating_is_even_and_spares_the_underside():
    coating = [{"shape": "coating", "thickness": 20}]
    radius = np.hypot(*(nodes((96, 96)) - 48))
    shell = fields(dewetting_case([sphere([48, 48], 14)], coating, (96, 96)))["liquid"]
    np.testing.assert_allclose(shell, q(radius - 34) - q(radius - 14), atol=1e-3)
    slope = fields(dewetting_case([flat(36, tilt=30)], coating, (96, 112), ["mirror", "periodic"]))["liquid"]
    assert slope[48].sum() == pytest.approx(20 / np.cos(np.radians(30)), rel=1e-4)


def test_a_field_is_coated_only_if_it_gives_a_distance(tmp_path):
    z, coating = nodes((8, 48))[1], [{"shape": "coating", "thickness": 12}]
    liquid = fields(dewetting_case([saved(tmp_path, q(z - 16))], coating, (8, 48), "mirror"))["liquid"]
    assert liquid[0].sum() == pytest.approx(12, rel=1e-3)
    with pytest.raises(InputError, match="gives no distance"):
        fields(dewetting_case([saved(tmp_path, z < 16)], coating, (8, 48), "mirror"))


def test_a_solid_does_not_clip_a_field(tmp_path):
    u = q(np.hypot(*(nodes((32, 32)) - 16)) - 9)
    np.testing.assert_array_equal(
        fields(dewetting_case([flat(16)], [saved(tmp_path, u)], (32, 32)))["liquid"], u
    )


@quick
@given(st.lists(st.tuples(st.floats(0, 40), st.floats(0, 32), st.floats(2, 15)), min_size=2, max_size=5))
def test_phases_partition_the_box_and_frozen_ones_come_first(discs):
    phases = [{"name": f"p{i}", "shapes": [sphere(disc[:2], disc[2])]} for i, disc in enumerate(discs)]
    phases[-1]["mobility"] = 0
    start = fields(phases_case([{"name": "rest"}, *phases], (40, 32)))
    np.testing.assert_allclose(sum(start.values()), 1, rtol=0, atol=1e-15)
    assert min(u.min() for u in start.values()) >= 0
    alone = fields(phases_case([{"name": "rest"}, {**phases[-1], "mobility": 1}], (40, 32)))
    np.testing.assert_array_equal(start[phases[-1]["name"]], alone[phases[-1]["name"]])


def tiles(gap):
    corners = {"a": ([0, 0], [48, 16]), "b": ([0, 16], [24, 32]), "c": ([24 + gap, 16], [48, 32])}
    return [{"name": name, "shapes": [box(*corner)]} for name, corner in corners.items()]


def test_shapes_that_tile_the_box_need_no_filler():
    start = fields(phases_case(tiles(0), (48, 32)))
    np.testing.assert_allclose(sum(start.values()), 1, rtol=0, atol=1e-15)
    # The profile of a square corner holds up to 2 ε² more than the corner, and b has four.
    assert [u.sum() for u in start.values()] == pytest.approx([768, 384, 384], abs=8)
    with pytest.raises(InputError, match="must sum to one"):
        fields(phases_case(tiles(4), (48, 32)))


def test_fields_must_sum_to_one(tmp_path):
    u = np.random.default_rng(0).random((8, 8)).astype(np.float32)

    def case(second):
        shapes = saved(tmp_path, u), saved(tmp_path, second, "v.npy")
        return phases_case(
            [{"name": name, "shapes": [s]} for name, s in zip("ab", shapes, strict=True)], (8, 8)
        )

    np.testing.assert_array_equal(fields(case(1 - u))["b"], 1 - u)
    with pytest.raises(InputError, match="sum to 0.99"):
        fields(case(0.99 - u))


def test_random_phases_are_independent_shares_on_any_split():
    noise = {"shape": "random", "low": 0.2, "high": 0.6, "seed": 5}
    case = phases_case(
        [{"name": "a", "shapes": [noise]}, {"name": "b", "shapes": [noise]}, {"name": "c"}], (200, 160)
    )
    start = fields(case)
    first, second = start["a"], start["b"] / (1 - start["a"])
    for share in (first, second):
        assert (share.min(), share.mean(), share.max()) == pytest.approx((0.2, 0.4, 0.6), abs=0.003)
        assert share.std() == pytest.approx(0.4 / 12**0.5, rel=0.01)
    for other in (second, np.roll(first, 1, 0), np.roll(first, 1, 1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.02
    np.testing.assert_array_equal(Start(case).fields(range(67, 90))["b"], start["b"][67:90])


def test_patches_blend_the_cosine_and_later_ones_cover_earlier():
    scene = [flat(12)], [sphere([24, 12], 9)], (160, 32)
    patches = [
        {"contact_angle": 60, "shapes": [box([20, 0], [140, 32])]},
        {"contact_angle": 90, "shapes": [box([60, 0], [100, 32])]},
    ]
    cosine = Start(dewetting_case(*scene, patches=patches)).contact_cosine(range(160))
    np.testing.assert_allclose(cosine[:40, 12], q(20 - np.arange(40)) - 0.5, atol=1e-8)
    np.testing.assert_allclose(cosine[80], 0, atol=1e-8)
    assert Start(dewetting_case(*scene)).contact_cosine(range(160)) is None


def test_an_epsilon_in_another_unit_is_refused():
    with pytest.raises(InputError, match="model.epsilon = 1000 is so large"):
        Start(dewetting_case([flat(12)], [sphere([24, 12], 9)], (48, 32), model={"epsilon": 1000}))


def test_unequal_spacings_sample_the_same_shapes():
    solid = [{"shape": "oscillating", "height": 14, "amplitude": 3, "wavelength": 32}, box([0, 14], [12, 24])]
    scene = solid, [sphere([40, 16], 14)]
    coarse = fields(dewetting_case(*scene, (64, 48)))
    for name, fine in fields(dewetting_case(*scene, (64, 144), size=(64, 48))).items():
        # The underside lies half a spacing below the first node, so it differs.
        np.testing.assert_allclose(fine[20:56, 30:114:3], coarse[name][20:56, 10:38], atol=0.02)


@pytest.mark.parametrize(
    ("spikes", "height"), [(([5, 5, 11, 18], [8, 14, 5, 11]), 15), (([8, 15], [18, 18]), -9)]
)
def test_spikes_beside_a_gap_leave_its_surface_in_place(tmp_path, spikes, height):
    """The surface is u = 1/2. A column's sum of u also holds the tail of each needle's profile."""
    scan = np.zeros((24, 24))
    scan[6:18, 6:18] = np.nan
    scan[spikes] = height
    np.save(tmp_path / "scan.npy", scan)
    shape = {"shape": "height_map", "file": tmp_path / "scan.npy", "height": 14, "size": [24, 24], "scale": 1}
    solid = fields(dewetting_case([shape], [film(30, 44)], (24, 24, 56), "mirror"))["solid"]
    level = 14 - height * len(spikes[0]) / scan.size
    np.testing.assert_allclose(distance(solid[9:15, 9:15, 14]), 14 - level, atol=0.01)
