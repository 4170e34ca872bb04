"""Meshes against the exact distances of spheres and boxes."""

import re

import numpy as np
import pytest
import trimesh
from file_shapes import ball, distance, load, offsets
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcch import InputError

BOX = (32, 28, 24)
SPHERE = trimesh.creation.icosphere(4, 8)


def block(low, high):
    return trimesh.creation.box(bounds=[low, high])


def shape_of(folder, mesh, name="body.stl", **keys):
    mesh.export(folder / name)
    return {"shape": "mesh", "file": folder / name, **keys}


def assert_close(found, exact, tolerance):
    near = np.abs(exact) < 4
    assert np.abs(found - exact)[near].max() < tolerance
    assert np.all((found * exact > 0) | (np.abs(exact) < tolerance))


@pytest.mark.parametrize("name", ["a.stl", "a.STL", "a.obj", "a.ply"])
def test_a_sphere_in_each_format_whole_and_truncated(tmp_path, name):
    shape = shape_of(tmp_path, SPHERE, name, center=[15.2, 14.4, 12.1])
    assert_close(distance(shape, BOX), ball(BOX, shape["center"], 8), 0.08)
    content = shape["file"].read_bytes()
    shape["file"].write_bytes(content[: len(content) * 3 // 5])
    with pytest.raises(InputError, match="truncated"):
        load(shape, BOX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_stl_from_windows(tmp_path, encoding):
    text = trimesh.exchange.stl.export_stl_ascii(block([4, 4, 4], [20, 20, 16])).replace("\n", "\r\n")
    shape = {"shape": "mesh", "file": tmp_path / "a.stl"}
    shape["file"].write_bytes(text.encode(encoding))
    assert (distance(shape, BOX) < -0.01).sum() == 15 * 15 * 11
    shape["file"].write_bytes(text[:-300].encode(encoding))
    with pytest.raises(InputError, match="truncated"):
        load(shape, BOX)


@given(center=st.tuples(*[st.floats(-40, 70)] * 3), split=st.integers(1, 39))
@settings(max_examples=8)
def test_it_wraps_and_is_the_same_on_any_split(tmp_path_factory, center, split):
    shape, points = shape_of(tmp_path_factory.getbasetemp(), SPHERE, center=center), (40, 28, 30)
    whole = distance(shape, BOX, points)
    assert_close(whole, ball(BOX, center, 8, points), 0.08)
    np.testing.assert_array_equal(load(shape, BOX, points)[0](range(split, 40)), whole[split:])


def test_slabs_join_and_the_far_field_is_right(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.shapes.from_files.contour.BLOCK_POINTS", 1)
    size, center = (70, 24, 24), (66.3, 12, 12)
    found, exact = distance(shape_of(tmp_path, SPHERE, center=center), size), ball(size, center, 8)
    assert_close(found, exact, 0.08)
    assert np.abs(found - exact)[exact < 16].max() < 0.5


def test_units_scale_and_rotation(tmp_path):
    mesh = block([0, 0, 0], [0.010, 0.004, 0.006])
    shape = shape_of(tmp_path, mesh, unit="um", scale=2, rotate=[0, 0, 30], center=[16, 14, 12])
    x, y, z = offsets(BOX, shape["center"])
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    beyond = np.abs([cos * x + sin * y, cos * y - sin * x, z]) - np.reshape([10, 4, 6], (3, 1, 1, 1))
    exact = np.linalg.norm(np.maximum(beyond, 0), axis=0) + np.minimum(beyond.max(0), 0)
    found = distance(shape, BOX, unit="nm")
    assert_close(found, exact, 0.9)  # Edges are rounded within a spacing.
    assert np.median(np.abs(found - exact)[np.abs(exact) < 2]) < 1e-5


@pytest.mark.parametrize("wall", ["periodic", "mirror"])
def test_a_plate_that_fills_the_box_has_no_seam(tmp_path, wall):
    halves = block([0, 0, 6.5], [16, 28, 17.25]) + block([16, 0, 6.5], [32 - 1e-5, 28, 17.25])
    found = distance(shape_of(tmp_path, halves), BOX, boundary=[wall, wall, "mirror"])
    z = np.arange(24)
    np.testing.assert_allclose(found, np.broadcast_to(np.maximum(6.5 - z, z - 17.25), BOX), atol=1e-6)


def test_buried_faces_leave_no_seam(tmp_path):
    one, other = (SPHERE.copy().apply_translation([x, 14, 12]) for x in (12, 20))
    other.invert()
    found = distance(shape_of(tmp_path, one + other), BOX)
    assert found[16, 14, 12] == pytest.approx(-np.sqrt(48), abs=0.3)
    assert found[20, 14, 12] < -7.5


def test_faces_in_any_direction_and_cavities(tmp_path):
    faces = SPHERE.faces.copy()
    faces[::3] = faces[::3, ::-1]
    hollow = trimesh.Trimesh(SPHERE.vertices * 1.25, faces) + trimesh.Trimesh(
        SPHERE.vertices * 0.7, faces[:, ::-1]
    )
    radius = ball(BOX, (16, 14, 12), 0)
    for _ in range(2):
        found = distance(shape_of(tmp_path, hollow, center=[16, 14, 12]), BOX)
        assert_close(found, np.maximum(radius - 10, 5.6 - radius), 0.1)
        hollow.invert()


def test_a_hole_is_capped_with_a_warning(tmp_path):
    holed = trimesh.Trimesh(SPHERE.vertices, SPHERE.faces[SPHERE.triangles_center[:, 2] < 7.8])
    loaded, notes = load(shape_of(tmp_path, holed, offset=[16, 14, 12]), BOX)
    depth = 8 - SPHERE.triangles[SPHERE.triangles_center[:, 2] >= 7.8, :, 2].min()
    assert_close(loaded(range(32)), ball(BOX, (16, 14, 12), 8), depth + 0.08)
    assert notes.warns("open_mesh", holes=1)


@pytest.mark.parametrize(
    ("mesh", "keys", "cause"),
    [
        (
            trimesh.Trimesh(SPHERE.vertices, SPHERE.faces[SPHERE.triangles_center[:, 2] > 4]),
            {},
            "not watertight",
        ),
        (SPHERE, {"scale": 1000}, "far more than the box.*scale and unit"),
        (SPHERE, {"scale": 0.001}, "less than a grid spacing.*scale and unit"),
        (SPHERE, {"offset": [0, 0, 90]}, "outside the box"),
        (SPHERE, {"center": [1, 2]}, "center has 2"),
        (SPHERE, {"unit": "mm"}, r"\[units\] length"),
        (trimesh.Trimesh(SPHERE.vertices * [1, 1, np.nan], SPHERE.faces, process=False), {}, "NaN"),
    ],
)
def test_the_message_names_the_cause(tmp_path, mesh, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(shape_of(tmp_path, mesh, **keys), BOX, boundary=["periodic", "periodic", "mirror"])


@pytest.mark.parametrize(
    ("corner", "gap", "relative"),
    [("{}", " ", (True, True)), ("{}/-1/-1", "\t", (True, True)), ("{}//1", " \\\n", (True, False))],
)
def test_negative_obj_indices_count_back_from_their_line(tmp_path, corner, gap, relative):
    bodies = block([2, 4, 4], [10, 20, 16]), SPHERE.copy().apply_translation([22, 14, 12])
    text, before = "", 0
    for body, backwards in zip(bodies, relative, strict=True):
        text += "o body\nvt 0 0\nvn 0 0 1\n" + "".join(f"v {x} {y} {z}\n" for x, y, z in body.vertices)
        for face in body.faces + (-len(body.vertices) if backwards else before + 1):
            text += "f " + gap.join(map(corner.format, face)) + "\n"
        before += len(body.vertices)
    shape = {"shape": "mesh", "file": tmp_path / "a.obj"}
    shape["file"].write_text(text)
    expected = distance(shape_of(tmp_path, bodies[0] + bodies[1]), BOX)
    np.testing.assert_allclose(distance(shape, BOX), expected, atol=1e-3)
    shape["file"].write_text("f -1 -2 -3\n" + text)
    with pytest.raises(InputError, match="'f -1 -2 -3' counts back past the first vertex"):
        load(shape, BOX)


GROUND = block([2, 2, 2], [30, 26, 8])


def standing(mesh, height):
    return GROUND + mesh.apply_translation([16.5, 14.5, height])


@pytest.mark.parametrize(
    ("mesh", "thickness"),
    [
        (GROUND + block([16.2, 4, 7], [16.8, 24, 20]), "0.6"),
        (GROUND + block([4, 13.9, 8], [28, 14.1, 20]), "0.2"),
        (standing(trimesh.creation.cylinder(0.2, 14), 14), "0.[34]"),
        (standing(trimesh.creation.cylinder(0.525, 14), 14), "1"),
        (standing(trimesh.creation.cylinder(0.7, 14), 14), "1.4"),
        (standing(trimesh.creation.icosphere(2, 0.8), 14.5), "1.[2-6]"),
        (
            (SPHERE + trimesh.Trimesh(SPHERE.vertices * 7.5 / 8, SPHERE.faces[:, ::-1])).apply_translation(
                [16, 14, 12]
            ),
            "0.5",
        ),
    ],
)
def test_a_part_that_fits_between_the_nodes_gets_a_warning(tmp_path, mesh, thickness):
    shape = shape_of(tmp_path, mesh)
    warning = load(shape, BOX)[1].only("thin_part")
    assert warning.severity == "warning" and re.match(thickness, f"{warning.data['spacings']:.2g}")
    assert not load(shape, BOX, [6 * side for side in BOX])[1].warnings


@pytest.mark.parametrize(
    "mesh",
    [
        SPHERE.copy().apply_translation([16, 14, 12]),
        standing(trimesh.creation.cone(4, 12), 8),
        standing(trimesh.creation.cylinder(5, 10, sections=3), 12),
        GROUND + block([16.2, 4, 7], [17.2, 24, 20]),
        standing(trimesh.creation.cylinder(0.75, 14), 14),
        standing(trimesh.creation.icosphere(2, 0.95), 14.5),
        GROUND + block([16.2, 4, 3], [16.8, 24, 7]),  # Buried.
        GROUND + block([16.2, 4, 7], [16.8, 24, 8.9]),  # A lip.
        GROUND + block([4, 4, 8], [20, 20, 8.3]),  # A skin on the ground.
        GROUND + block([4, 4, 30], [20, 20, 30.3]),  # Beyond the mirror wall.
    ],
)
def test_edges_tips_and_hidden_parts_get_no_warning(tmp_path, mesh):
    assert not load(shape_of(tmp_path, mesh), BOX, boundary=["mirror"] * 3)[1].warnings
