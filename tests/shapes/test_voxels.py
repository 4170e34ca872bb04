"""Voxel data and masks against the exact distances of what they picture."""

import numpy as np
import pytest
import tifffile
from file_shapes import ball, case_with, distance, load, offsets
from PIL import Image

from hpcch import Case, InputError
from hpcch.shapes.start import Start

BOX, CENTER = (40, 36, 32), (2.3, 20.1, 14.6)
BALL = ball(BOX, CENTER, 11) < 0


def npy(folder, values, **keys):
    np.save(folder / "body.npy", values)
    return {"shape": "voxels", "file": folder / "body.npy", **keys}


@pytest.mark.parametrize("voxel", [0.5, 1, 2])
def test_a_ball_has_no_staircase(tmp_path, voxel):
    mask = ball(BOX, CENTER, 11, [round(side / voxel) for side in BOX]) < 0
    found, exact = distance(npy(tmp_path, mask, voxel_size=voxel), BOX), ball(BOX, CENTER, 11)
    error = (found - exact)[np.abs(exact) < 3]
    # The voxels' own faces lie 0.29 voxels from the sphere, in the root mean square.
    assert error.std() < 0.08 * voxel and abs(error.mean()) < 0.04 * voxel


def test_blocks_and_splits_change_nothing(tmp_path, monkeypatch):
    shape = npy(tmp_path, BALL)
    whole = distance(shape, BOX)
    for module in ("contour", "resample", "voxels"):
        monkeypatch.setattr(f"hpcch.shapes.from_files.{module}.BLOCK_POINTS", 3000)
    blocked = distance(shape, BOX)
    np.testing.assert_allclose(blocked.clip(-5, 5), whole.clip(-5, 5), atol=1e-9)
    np.testing.assert_array_equal(load(shape, BOX)[0](range(13, 30)), blocked[13:30])


@pytest.mark.parametrize("wall", ["periodic", "mirror"])
@pytest.mark.parametrize("voxel", [0.5, 1, 4])
def test_a_ground_goes_on_through_the_walls(tmp_path, wall, voxel):
    mask = np.zeros([round(side / voxel) for side in BOX], "u1")
    mask[..., : round(16 / voxel)] = 255
    found = distance(npy(tmp_path, mask, voxel_size=voxel), BOX, boundary=[wall, wall, "mirror"])
    assert np.abs(found - (np.arange(32) - 16 + voxel / 2)).max() < 0.03


@pytest.mark.parametrize("form", ["imagej", "ome", "lzw", "pages"])
def test_tiff_stacks_whole_and_truncated(tmp_path, form):
    path, stack = tmp_path / "body.tif", BALL.T[:, ::-1].astype("u1") * 255
    keys = {} if form in ("imagej", "ome") else {"voxel_size": [1, 1, 2]}
    if form == "imagej":
        metadata = {"unit": "um", "spacing": 0.002, "axes": "ZYX"}
        tifffile.imwrite(path, stack, imagej=True, resolution=(1000, 1000), metadata=metadata)
    elif form == "ome":
        sizes = {"PhysicalSizeX": 0.001, "PhysicalSizeY": 0.001, "PhysicalSizeZ": 0.002}
        tifffile.imwrite(path, stack, ome=True, metadata={"axes": "ZYX", **sizes})
    elif form == "lzw":
        pages = [Image.fromarray(page) for page in stack]
        pages[0].save(path, save_all=True, append_images=pages[1:], compression="tiff_lzw")
    else:
        for page in stack:
            tifffile.imwrite(path, page, append=True)
    shape, size = {"shape": "voxels", "file": path, **keys}, (40, 36, 64)
    expected = distance(npy(tmp_path, BALL, voxel_size=[1, 1, 2]), size, (20, 18, 32))
    np.testing.assert_allclose(distance(shape, size, (20, 18, 32), unit="nm"), expected, atol=1e-6)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        load(shape, size, unit="nm")


def test_threshold_label_invert_and_placement_in_2d(tmp_path):
    grey = np.rint(ball((30, 30), (14.5, 14.5), 0) * 10).astype(int)
    exact = ball((48, 40), (40, 5), 10)
    for values, keys in ((grey, {"threshold": 100, "invert": True}), (grey // 100, {"label": 0})):
        found = distance(npy(tmp_path, values, voxel_size=1, center=[40, 5], **keys), (48, 40))
        assert np.abs(found - exact)[np.abs(exact) < 4].max() < 0.2


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (BALL * np.nan, "NaN"),
        (BALL[0], "3 axes"),
        (BALL[1:], "voxel_size"),
        (BALL * 0, "no voxel"),
        (ball(BOX, CENTER, 11), "not a mask.*Give threshold"),
        (BALL.astype(complex), "real numbers"),
    ],
)
def test_the_message_names_the_cause(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        load(npy(tmp_path, values), BOX)


def test_a_thick_coating_follows_a_sampled_solid(tmp_path):
    size, center = (96, 96), (48, 48)
    solid = npy(tmp_path, ball(size, center, 10, (384, 384)) < 0, voxel_size=0.25)
    dewetting = {"contact_angle": 90, "solid": [solid], "liquid": [{"shape": "coating", "thickness": 24}]}
    fields = Start(Case(grid={"size": size, "points": size}, dewetting=dewetting, time={"end": 1})).fields(
        range(96)
    )
    expected = 1 / (1 + np.exp(ball(size, center, 34)))
    assert np.abs(fields["liquid"] + fields["solid"] - expected).max() < 0.03


def png(folder, image, **keys):
    Image.fromarray(image).save(folder / "mask.png")
    return {"shape": "mask", "file": folder / "mask.png", "base": 8, "thickness": 12, **keys}


@pytest.mark.parametrize("form", ["white", "black", "transparent"])
def test_a_mask_is_a_film_seen_from_above(tmp_path, form):
    # The disc is at the picture's upper left.
    disc = (ball((160, 144), (48, 39), 36) < 0).T.astype("u1") * 255
    image = {"white": disc, "black": 255 - disc, "transparent": np.dstack([0 * disc] * 3 + [disc])}[form]
    found = distance(png(tmp_path, image, invert=form == "black"), BOX)
    x, y, z = offsets(BOX, (12, 26, 14))
    beyond = np.array([np.hypot(x, y) - 9, np.abs(z) - 6])
    exact = np.linalg.norm(np.maximum(beyond, 0), axis=0) + np.minimum(beyond.max(0), 0)
    assert np.abs(found - exact)[exact < 4].max() < 0.12


def test_a_mask_of_a_few_pixels_keeps_its_squares(tmp_path):
    image = np.zeros((4, 4), "u1")
    image[1, 2] = 255
    film = Start(case_with(png(tmp_path, image), (48, 48, 32))).fields(range(48))["body"][..., 14]
    assert (film > 0.45).sum() == pytest.approx(13 * 13, abs=13)
    with pytest.raises(InputError, match="no pattern"):
        load(png(tmp_path, image * 0), BOX)


def test_the_first_of_two_ome_stacks_keeps_its_calibration(tmp_path):
    with tifffile.TiffWriter(tmp_path / "body.tif", ome=True) as tiff:
        for side in (0.001, 0.003):
            sizes = {f"PhysicalSize{axis}": side for axis in "XYZ"}
            tiff.write(BALL.T.astype("u1"), metadata={"axes": "ZYX", **sizes})
    notes = load({"shape": "voxels", "file": tmp_path / "body.tif"}, BOX, unit="nm")[1]
    assert notes.has("voxels", size=pytest.approx([1, 1, 1])) and notes.has("first_image", count=2)


@pytest.mark.parametrize(
    ("metadata", "keys", "size", "assumed"),
    [
        ({}, {}, [0.5, 0.5, 1], [("assumed_slice_spacing", "note")]),
        (
            {"unit": "nm", "yunit": "nm", "zunit": "um"},
            {},
            [0.5, 0.5, 1],
            [("assumed_slice_spacing", "note")],
        ),
        (
            {"unit": "nm", "yunit": "um", "zunit": "um"},
            {},
            [0.5, 0.5, 1],
            [("assumed_slice_spacing", "note")],
        ),
        ({"spacing": 2}, {}, [0.5, 0.5, 2], []),
        ({}, {"voxel_size": 0.25}, [0.25] * 3, []),
        ({"axes": "TYX"}, {}, [2] * 3, [("taken_for_slices", "note"), ("voxel_of_grid", "warning")]),
        ({"unit": "pixel"}, {}, [2] * 3, [("voxel_of_grid", "note")]),
    ],
)
def test_imagej_omits_a_slice_spacing_of_one(tmp_path, metadata, keys, size, assumed):
    metadata = {"unit": "micron", "axes": "ZYX", **metadata}
    dots = [0.002 if metadata.get(key) == "nm" else 2 for key in ("unit", "yunit")]
    tifffile.imwrite(
        tmp_path / "body.tif", BALL.T.astype("u1"), imagej=True, resolution=dots, metadata=metadata
    )
    shape = {"shape": "voxels", "file": tmp_path / "body.tif", **keys}
    notes = load(shape, (80, 72, 64), BOX, unit="um")[1]
    assert notes.has("voxels", size=pytest.approx(size))
    assert [(note.code, note.severity) for note in notes if note.code not in ("voxels", "placed")] == assumed
