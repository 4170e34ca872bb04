"""Warnings about a start: each fault is named with its cure, and sound starts get none."""

import pickle
import re
from unittest.mock import ANY

import numpy as np
import pytest
from pytest import approx
from said import Said
from shape_cases import (
    box,
    capsule,
    cylinder,
    dewetting_case,
    film,
    flat,
    nodes,
    phases_case,
    q,
    rough,
    saved,
    sphere,
)

from hpcch import Case, InputError, load_case, run
from hpcch.app.examples import example_texts
from hpcch.checks.angles import angle_warnings
from hpcch.checks.extremes import find_extremes
from hpcch.checks.start import start_warnings
from hpcch.checks.underside import underside_gap, underside_warnings
from hpcch.shapes.start import Start

GROUND, PATCH = [flat(16)], [sphere([60, 16], 9)]
PLANE, SPACE = (128, 72), (48, 32, 48)


def warnings(case, ranks=1):
    edges = np.linspace(0, case.grid.points[0], ranks + 1).astype(int)
    parts = [find_extremes(Start(case), range(*edges[rank : rank + 2])) for rank in range(ranks)]
    findings = start_warnings(Start(case), pickle.loads(pickle.dumps(parts)))
    assert all(finding.cure and finding.kind != "other" for finding in findings)
    return Said(findings)


@pytest.mark.parametrize("degrees", [25, 45, 90, 150, 180])
def test_a_drops_wedge_is_no_thin_film(degrees):
    cosine = np.cos(np.radians(degrees))
    radius = 24 / (1 - cosine)
    assert warnings(dewetting_case(GROUND, [sphere([128, 16 - radius * cosine], radius)], (256, 64))) == []


@pytest.mark.parametrize(
    ("solid", "liquid", "points"),
    [
        (GROUND, [film(16, 28)], PLANE),
        (GROUND, [box([8, 8, 16], [40, 24, 28])], SPACE),
        ([rough(16, 1.5, 6)], [{"shape": "coating", "thickness": 12}], PLANE),
        ([rough(16, 1.5, 6)], [cylinder([0, 16.4, 21], 6)], SPACE),
        ([flat(16), box([0, 16], [20, 30])], [sphere([64, 16], 20)], PLANE),
        *((GROUND, [capsule([12, 16.4, z], [36, 16.4, z], 6)], SPACE) for z in (16, 19, 22)),
    ],
)
def test_a_sound_start_gets_no_warning(solid, liquid, points):
    assert warnings(dewetting_case(solid, liquid, points)) == []


@pytest.mark.parametrize(
    ("solid", "liquid", "points", "code", "data"),
    [
        (GROUND, [film(16, 22)], PLANE, "thin_phase", {"phase": "liquid", "thickness": 6}),
        (GROUND, [box([20, 16], [100, 22])], PLANE, "thin_phase", {"phase": "liquid"}),
        (GROUND, [sphere([40, 16], 20), box([40, 16], [100, 22])], PLANE, "thin_phase", {"phase": "liquid"}),
        (GROUND, [cylinder([0, 16, 19], 4)], SPACE, "thin_phase", {"phase": "liquid"}),
        (
            GROUND,
            [sphere([40, 30.5], 16), sphere([76, 30.5], 16)],
            PLANE,
            "thin_gap",
            {"position": [58, ANY]},
        ),
        (GROUND, [box([2, 16], [126, 30])], PLANE, "near_image", {"axis": "x"}),
        (GROUND, [sphere([64, 40], 26)], PLANE, "near_underside", {}),
        (GROUND, [sphere([64, 40], 10)], PLANE, "no_contact", {}),
        ([flat(4)], [sphere([64, 4], 20)], PLANE, "thin_solid", {"phase": "solid"}),
        ([rough(16, 0.1, 1)], [film(8, 30)], PLANE, "fine_relief", {"length": 1}),
        ([flat(20, tilt=5)], [sphere([64, 20], 20)], PLANE, "cliff", {"axis": "x"}),
        (GROUND, [sphere([640 + 64, 16], 20)], PLANE, "shape_outside", {"axis": "x"}),
        (GROUND, [sphere([64, 16], 20)], (127, 72), "slow_points", {"axis": "x", "suggested": 128}),
        (GROUND, [lambda x, y: np.hypot(x, y - 16) - 20], PLANE, "jump_at_wall", {"axis": "x"}),
    ],
)
def test_a_fault_gets_one_warning_on_any_split(solid, liquid, points, code, data):
    case = dewetting_case(solid, liquid, points)
    found = warnings(case)
    assert len(found) == 1 and found.warns(code, **data), found
    assert repr(warnings(case, ranks=3)) == repr(found)


@pytest.mark.parametrize(
    ("liquid", "points", "words"),
    [
        (film(16, 22), PLANE, r"'liquid' is too thin.* 6 \(6.0 ε\) near \(0, 19\).*points = \[256, 144\]"),
        (sphere([64, 40], 26), PLANE, r'underside.*\["periodic", "mirror"\]'),
        (sphere([64, 16], 20), (127, 72), "127 along x.* 120 or 128"),
    ],
)
def test_the_words_name_the_fault_and_its_cure(liquid, points, words):
    (warning,) = warnings(dewetting_case(GROUND, [liquid], points))
    assert re.search(words, str(warning)), warning


def test_the_suggested_resolution_cures_a_thin_film_in_any_unit():
    def case(points):
        return dewetting_case([flat(16e-9)], [film(16e-9, 21e-9)], points, size=(32e-9, 48e-9))

    (warning,) = warnings(case((32, 48)))
    assert warnings(case([int(n) for n in re.search(r"\[(\d+), (\d+)\]", warning.cure).groups()])) == []


def test_a_thin_film_is_found_on_a_slope():
    case = dewetting_case([flat(36, tilt=40)], [{"shape": "coating", "thickness": 7}], (48, 80), "mirror")
    assert warnings(case).only("thin_phase").data["thickness"] == approx(7, abs=0.2)


def test_a_mirror_wall_removes_the_underside_and_doubles_a_film():
    assert warnings(dewetting_case([flat(5)], [sphere([64, 30], 30)], PLANE, "mirror")) == []


def test_a_small_epsilon_and_an_idle_patch_are_named():
    patches = [{"contact_angle": 60, "shapes": [box([0, 40], [64, 50])]}]
    case = dewetting_case(GROUND, [film(16, 30)], PLANE, patches=patches, model={"epsilon": 0.8})
    found = warnings(case)
    assert (
        found.codes == ["patch_off_surface", "epsilon_below_spacing"] and "patches.0" in found[0].data["key"]
    )


def test_a_mask_given_as_a_field_is_too_sharp(tmp_path):
    mask = np.hypot(*(nodes(PLANE) - 32)) < 20
    (warning,) = warnings(
        phases_case([{"name": "a", "shapes": [saved(tmp_path, mask)]}, {"name": "b"}], PLANE)
    )
    assert warning.code == "steep_field"


def test_mixtures_have_no_films(tmp_path):
    gentle = saved(tmp_path, 0.5 + 0.05 * np.cos(nodes(PLANE)[0] * np.pi / 4))
    for shape in ({"shape": "random"}, gentle):
        assert warnings(phases_case([{"name": "a", "shapes": [shape]}, {"name": "b"}], PLANE)) == []


@pytest.mark.parametrize("liquid", [sphere([64, 4], 5), sphere([64, 400], 20)])
def test_no_liquid_at_all_is_refused(liquid):
    with pytest.raises(InputError, match="dewetting.liquid: there is no 'liquid'"):
        warnings(dewetting_case(GROUND, [liquid], PLANE))


def test_any_state_can_be_checked_for_the_underside():
    x, z = nodes(PLANE)
    solid = q(np.minimum(np.maximum(z - 16, -0.5 - z), 71.5 - z))
    gap = underside_gap(q(np.hypot(x - 64, z - 40) - 25.5), solid, 1.0)
    assert gap == 6
    periodic, mirror = (dewetting_case(GROUND, [film(16, 30)], PLANE, walls) for walls in (None, "mirror"))
    assert Said(underside_warnings(periodic, gap, "liquid")).warns("near_underside", gap=6, suggested=4)
    assert list(underside_warnings(mirror, gap, "liquid")) == []


@pytest.mark.parametrize("liquid", [film(18, 40), box([20, 18], [100, 40])])
def test_a_level_bottom_on_a_rough_solid_leaves_voids(liquid):
    assert warnings(dewetting_case([rough(18, 1.5, 8)], [liquid], PLANE)).warns("voids")


def test_a_scan_with_roughness_finer_than_epsilon_is_named(tmp_path):
    def scan_warnings(heights):
        scan = {**saved(tmp_path, heights), "shape": "height_map", "height": 16, "size": [48, 48]}
        return warnings(dewetting_case([scan], [film(8, 32)], (48, 48, 48)))

    assert scan_warnings(np.random.default_rng(0).normal(0, 0.5, (48, 48))).warns("rough_height_map")
    assert scan_warnings(2 * np.cos(nodes((48, 48))[0] * np.pi / 12)) == []


@pytest.mark.parametrize(
    ("tables", "code", "angle"),
    [
        ({"dewetting": {"contact_angle": 150}}, None, None),
        ({"dewetting": {"contact_angle": 165}}, "angle_too_high", 165),
        ({"dewetting": {"patches": [{"contact_angle": 180, "shapes": PATCH}]}}, "angle_too_high", 180),
        ({"dewetting": {"contact_angle": 10}}, None, None),
        ({"dewetting": {"contact_angle": 5}}, "angle_too_low", 5),
        ({"dewetting": {"patches": [{"contact_angle": 0, "shapes": PATCH}]}}, "angle_too_low", 0),
        ({"model": {"mobility_floor": 1e-8}}, None, None),
        ({"model": {"mobility_floor": 1e-8, "equation": "m"}}, "low_mobility_floor", None),
        ({"model": {"mobility_floor": 1e-8}, "time": {"scheme": "paper"}}, "low_mobility_floor", None),
    ],
)
def test_settings_that_the_model_cannot_hold(tables, code, angle):
    sound = dewetting_case(GROUND, [sphere([60, 16], 20)], PLANE).model_dump(exclude_unset=True)
    found = warnings(Case(**sound | {name: sound.get(name, {}) | keys for name, keys in tables.items()}))
    assert [(warning.code, warning.data.get("angle")) for warning in found] == [(code, angle)] * bool(code)


def drop_on_frozen(degrees):
    cosine = np.cos(np.radians(degrees))
    phases = [
        {"name": "drop", "shapes": [sphere([60, 16], 20)], "tension": (1 - cosine) / 2},
        {"name": "ground", "shapes": GROUND, "mobility": 0},
        {"name": "air", "tension": (1 + cosine) / 2},
    ]
    return phases_case(phases, PLANE, output={"times": 1, "picture": False})


@pytest.mark.parametrize(
    ("degrees", "code"),
    [(0, "low"), (7, "low"), (10, None), (155, None), (160, "high"), (180, "high")],
)
def test_an_angle_that_a_frozen_phase_cannot_hold(degrees, code):
    found = warnings(drop_on_frozen(degrees))
    assert found.codes == [f"angle_too_{code}"] * bool(code)
    assert all(each.data["angle"] == approx(degrees) and "'drop' in 'air'" in each.message for each in found)


@pytest.mark.parametrize("degrees", [0, 12, 20, 120])
def test_a_lens_near_total_wetting(degrees):
    # Two faces at half the angle each balance the tension of 1 between the layers.
    tension = 0.5 / np.cos(np.radians(degrees / 2)) - 0.5
    lens = {"name": "lens", "shapes": [sphere([60, 36], 20)], "tension": tension}
    found = warnings(phases_case([lens, {"name": "bath", "shapes": [film(0, 36)]}, {"name": "air"}], PLANE))
    data = {"phase": "lens", "angle": approx(degrees), "between": ["bath", "air"]}
    assert [(warning.code, warning.data) for warning in found] == [("thin_lens", data)] * (degrees < 20)


def test_a_run_warns_of_its_angle(tmp_path, capfd):
    run(drop_on_frozen(170), tmp_path / "out", threads=1, quiet=True)
    assert "cannot hold a contact angle of 170°" in capfd.readouterr().err


def test_the_examples_have_angles_that_are_held(tmp_path):
    for name, text in example_texts().items():
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        assert list(angle_warnings(load_case(tmp_path / "case.toml"))) == [], name
