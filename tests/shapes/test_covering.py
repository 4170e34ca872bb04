"""A coating with covers = "all", against exact shapes. The spacing and ε are 1."""

import numpy as np
import pytest
from analytic import store
from hypothesis import given, settings
from hypothesis import strategies as st
from shape_cases import box, distance, drawn, fields, film, flat, grid, nodes, phases_case, q, saved, sphere

from hpcch import Case, InputError
from hpcch.case.load import dump_case
from hpcch.checks.start import checked_start
from hpcch.parallel.world import World
from hpcch.readers.runs.record import Record
from hpcch.shapes.start import Start
from hpcch.storage.changes import require_same_physics

POINTS = (96, 84)
X, Z = nodes(POINTS)
PIT = box([80, 10], [90, 14], subtract=True)
# The substrate, its shapes, and the walls.
SOLIDS = {
    "diffuse": ("diffuse", [flat(14)], "periodic"),
    "floor": ("sharp", [flat(14)], "mirror"),
    "weight": ("sharp", [flat(14), PIT], "periodic"),
}
CAP = sphere([40, 14], 22)


def layer(thickness, **keys):
    return {"shape": "coating", "thickness": thickness, "covers": "all", **keys}


def etch(thickness):
    return layer(thickness, subtract=True)


def on(kind, liquid, solid=None, **tables):
    substrate, shapes, walls = SOLIDS[kind]
    film = {"substrate": substrate, "contact_angle": 90, "solid": solid or shapes, "liquid": liquid}
    return Case(grid=grid(POINTS, walls), time={"end": 1}, dewetting=film, **tables)


def snapshot(folder, field="liquid"):
    return {"shape": "snapshot", "file": folder, "field": field}


def assert_surface(case, exact, where):
    """Within 2ε of the exact surface, and with neither a seam nor a remnant further from it."""
    found = fields(case)
    share = found["liquid"] / np.maximum(1 - found["solid"], 1e-9)
    assert np.abs(distance(share) - exact)[where & (np.abs(exact) < 2)].max() < 0.05
    free = (found["solid"] < 0.7) & (Z > 8) & (Z < 78)
    assert (
        np.abs(share - (exact < 0))[free & (np.abs(exact) > 5) & ((X < 70) | (exact[0, 14] > 0))].max() < 0.03
    )


@pytest.mark.parametrize(("kind", "from_snapshot"), [("floor", False), *((kind, True) for kind in SOLIDS)])
def test_a_cap_on_a_floor(tmp_path, kind, from_snapshot):
    first, solid = CAP, None
    if from_snapshot:
        stored = store(tmp_path, on(kind, [CAP]), [fields(on(kind, [CAP]))]).folder
        first, solid = snapshot(stored), None if kind == "floor" else [snapshot(stored, "solid")]
    to_cap = np.hypot(X - 40, Z - 14) - 22
    off_the_crease = (np.abs(to_cap - (Z - 14)) > 4) & (X > 8) & (X < 60) & (Z > 18)
    for thickness in (5, 30):
        exact = np.minimum(to_cap, Z - 14) - thickness
        assert_surface(on(kind, [first, layer(thickness)], solid), exact, off_the_crease)
    assert_surface(on(kind, [first, etch(7)], solid), to_cap + 7, Z > 18)


@pytest.mark.parametrize(
    ("before", "after"), [("diffuse", "floor"), ("floor", "diffuse"), ("weight", "floor")]
)
def test_an_etch_spares_the_buried_face_on_another_substrate(tmp_path, before, after):
    stored = store(tmp_path, on(before, [CAP]), [fields(on(before, [CAP]))]).folder
    assert_surface(on(after, [snapshot(stored), etch(7)]), np.hypot(X - 40, Z - 14) - 15, Z > 18)


@pytest.mark.parametrize("kind", ["diffuse", "weight"])
def test_a_film_that_is_just_etched_through_leaves_no_trace(kind):
    island = box([14, 14], [60, 44])
    liquid = fields(on(kind, [{"shape": "coating", "thickness": 6}, island, etch(6.5)]))["liquid"]
    assert liquid[66:72].max() < 1e-3
    assert liquid[37].sum() == pytest.approx(30 - 6.5, abs=0.05)


def test_an_etch_does_not_reach_through_a_thin_solid():
    liquid = fields(on("diffuse", [film(40, 70), etch(14)], [film(32, 40)]))["liquid"]
    assert liquid[0].sum() == pytest.approx(16, abs=0.05) and liquid[0, 44] > 0.97


def test_layers_add_up_and_other_shapes_may_follow(tmp_path):
    first = saved(tmp_path, fields(on("floor", [CAP]))["liquid"])
    shapes = [first, layer(4), layer(6), etch(3), box([70, 0], [96, 84], subtract=True)]
    liquid = fields(on("floor", shapes))["liquid"]
    assert liquid[[2, 40, 85]].sum(axis=1) == pytest.approx([7, 29, 0], abs=0.1)


def test_two_spheres_with_a_neck():
    points, centres = (54, 18, 18), ([18, -0.5, -0.5], [36, -0.5, -0.5])
    (x, y, z), pair = nodes(points), [sphere(centre, 11) for centre in centres]
    across, along = np.hypot(y + 0.5, z + 0.5), np.abs(x - 27)
    to_sphere, neck = np.hypot(along - 9, across) - 11, (11**2 - 9**2) ** 0.5
    grown = distance(drawn([*pair, layer(3)], points, "mirror"))
    assert np.abs(grown - (to_sphere - 3))[(np.abs(to_sphere - 3) < 2) & (along > 3)].max() < 0.1
    assert np.interp(0, grown[27, 0], across[27, 0]) == pytest.approx((14**2 - 9**2) ** 0.5, abs=0.2)
    # Near the neck the nearest point of the old surface is the crease.
    depth = np.where(across < neck * (1 - along / 9), np.hypot(along, neck - across), -to_sphere)
    etched = distance(drawn([*pair, etch(3)], points, "mirror"))
    assert np.abs(etched - (3 - depth))[np.abs(depth - 3) < 1].max() < 0.4
    assert np.abs(etched - (3 - depth))[(np.abs(depth - 3) < 2) & (along > 6)].max() < 0.1


@settings(max_examples=6)
@given(st.floats(0, 80), st.floats(0, 80), st.floats(14, 20), st.floats(0.1, 10), st.booleans())
def test_a_disc_anywhere_in_a_periodic_box(x, y, radius, thickness, etched):
    found = drawn([sphere([x, y], radius), layer(thickness, subtract=etched)], (80, 80))
    exact = drawn([sphere([x, y], radius + (-thickness if etched else thickness))], (80, 80))
    assert np.abs(found - exact).max() < 0.015


def test_layers_that_just_meet_leave_no_seam():
    assert drawn([film(0, 20), film(35, 60), layer(7.7)], (8, 60), "mirror").min() > 0.999


def test_under_phases_the_layer_lies_on_the_frozen_ones_and_around_the_others(tmp_path):
    core = saved(tmp_path, q(np.hypot(X - 48, Z - 50) - 12))
    ground = {"name": "ground", "mobility": 0, "shapes": [flat(14)]}
    phases = [{"name": "core", "shapes": [core]}, {"name": "shell", "shapes": [core, layer(9)]}, ground]
    found = fields(phases_case([*phases, {"name": "air"}], POINTS))
    assert found["shell"][5].sum() == pytest.approx(9, abs=0.05)
    assert found["shell"][:, 50].sum() == pytest.approx(18, abs=0.05)
    assert np.abs(sum(found.values()) - 1).max() < 1e-3


def test_a_solid_may_grow_too():
    found = fields(on("diffuse", [{"shape": "coating", "thickness": 24}], [flat(14), layer(5)]))
    assert distance(found["solid"][0, 19]) == pytest.approx(0, abs=0.01)
    assert found["liquid"][0].sum() == pytest.approx(24, abs=0.05)


def test_grains_grow_on_into_the_layer(tmp_path):
    grains = {"boundary_energy": 0.5, "boundary_mobility": 0}
    first = on("floor", [CAP], grains=grains | {"seeds": [[20], [60]]})
    state = fields(first)
    store(tmp_path, first, [state | {"grains": (state["liquid"] > 0.5) * (1 + (X > 40))}])
    start = Start(on("floor", [snapshot(tmp_path), layer(8)], grains=grains))
    labels = start.grains.nearest(range(96), start.space.nodes(-1)).labels[:, 0, :, 0]
    assert np.array_equal(labels[:, 14:44], 1 + (X > 40)[:, 14:44])


def test_any_split_gives_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.shapes.from_files.contour.BLOCK_POINTS", 16 * POINTS[1])
    case = on("diffuse", [saved(tmp_path, fields(on("diffuse", [CAP]))["liquid"]), etch(4)])
    whole = fields(case)["liquid"]
    for planes in (range(17, 50), range(95, 96)):
        assert np.array_equal(Start(case).fields(planes)["liquid"], whole[planes])


def test_the_default_keeps_its_meaning_and_its_text(tmp_path):
    plain = {"shape": "coating", "thickness": 6}
    record = Record(case=dump_case(on("floor", [plain])))
    assert "covers" not in record.case
    require_same_physics(record, on("floor", [plain | {"covers": "solid"}]), tmp_path)
    with pytest.raises(InputError, match=r"liquid\.0\.covers"):
        require_same_physics(record, on("floor", [layer(6)]), tmp_path)
    assert (
        np.abs(fields(on("floor", [plain]))["liquid"] - fields(on("floor", [layer(6)]))["liquid"]).max()
        < 1e-3
    )
    assert "nothing_covered" in [each.code for each in checked_start(on("floor", [layer(6)]), World())[1]]


def test_a_layer_that_outgrows_the_box_is_told():
    found = [checked_start(on("floor", [CAP, layer(thickness)]), World())[1] for thickness in (20, 50)]
    assert ["layer_at_top" in [each.code for each in some] for some in found] == [False, True]


def test_what_is_refused(tmp_path):
    first, air = snapshot(tmp_path), {"name": "air"}
    drop, bath = {"name": "a", "shapes": [CAP, etch(2)]}, {"name": "bath", "shapes": [flat(20)]}
    for build, words in (
        (lambda: on("floor", [first, layer(3, covers="solid")]), 'covers = "all" next'),
        (lambda: on("floor", [CAP, first, layer(3)]), "or first"),
        (lambda: on("floor", [{"shape": "random"}, layer(3)]), "List it alone"),
        (lambda: phases_case([{"name": "a", "shapes": [layer(3)]}, air], POINTS), "needs a solid"),
        (lambda: phases_case([drop, bath], POINTS), "fills the rest"),
        (lambda: phases_case([drop, bath, air], POINTS), "cannot tell the free surface"),
        (lambda: checked_start(on("floor", [CAP, etch(1e9)]), World()), "the etch leaves none"),
    ):
        with pytest.raises(InputError, match=words):
            build()
