"""What a TIFF file's numbers stand for, and which of its axes are slices."""

import logging
import math

import numpy as np
import pytest
import tifffile
from file_shapes import distance, load
from PIL import Image

from hpcch import InputError
from hpcch.case.file_shapes import HeightMap, Mask, Voxels
from hpcch.readers.arrays import read_grey_picture
from hpcch.readers.images.tiff import read_tiff_drawing, read_tiff_scan, read_tiff_voxels
from hpcch.readers.notes import Notes

Z, Y, X = np.mgrid[:24, :28, :32]
BALL = (X - 12) ** 2 + (Y - 12) ** 2 + (Z - 12) ** 2 < 64
COUNTS = np.array([[1, 2, 4], [8, 16, 100]], "u1")
STACK = np.arange(9 * 5 * 6, dtype="u2").reshape(9, 5, 6)
SIGNED = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.tif"


def imagej(**entries):
    text = "".join(f"{key}={value}\n" for key, value in {"ImageJ": "1.54f", **entries}.items())
    return {"description": text, "metadata": None}


def gdal(no_data=None, **roles):
    items = "".join(f'<Item name="{k.upper()}" sample="0" role="{k}">{v}</Item>' for k, v in roles.items())
    tags = {42112: f"<GDALMetadata>{items}</GDALMetadata>", 42113: no_data}
    return {"extratags": [(code, "s", 0, str(v)) for code, v in tags.items() if v], "metadata": None}


def as_stored(values):
    return values.T[..., ::-1, :]


def heights(path, **keys):
    raster = read_tiff_scan(HeightMap(shape="height_map", file=path, base=0, **keys), Notes())
    return as_stored(raster.values), raster.unit


def voxels(path, dimension=3, **keys):
    raster = read_tiff_voxels(Voxels(shape="voxels", file=path, **keys), dimension, Notes())
    return as_stored(raster.convert(raster.values))


def drawing(path, **keys):
    found = read_tiff_drawing(Mask(shape="mask", file=path, base=0, thickness=1, **keys), Notes())
    return [as_stored(part) for part in found]


def body(path, **keys):
    shape = {"shape": "voxels", "file": path, "voxel_size": 1, **keys}
    return distance(shape, (32, 28, 24), boundary=["mirror"] * 3) < 0


@pytest.mark.parametrize(
    ("stored", "options", "keys"),
    [
        (
            np.where(BALL, 33968, 31968).astype("u2"),
            imagej(images=24, slices=24, **SIGNED),
            {"threshold": 200},
        ),
        (BALL.astype("u1") * 255, {"imagej": True}, {}),
    ],
    ids=["signed", "slices as channels"],
)
def test_a_ball_as_imagej_holds_it(path, stored, options, keys):
    tifffile.imwrite(path, stored, compression="zlib", **options)
    assert (as_stored(body(path, **keys)) != BALL).sum() < 0.03 * BALL.sum()


# The values at a count of 4.
@pytest.mark.parametrize(
    ("function", "numbers", "value"),
    [
        (0, (1, -2), -7),
        (1, (1, 2, 3), 57),
        (2, (1, 2, 3, 4), 313),
        (3, (1, 2, 3, 4, 5), 1593),
        (4, (2, 0.25), 2 * math.e),
        (5, (3, 1.5), 24),
        (6, (2, 3), 2 * math.log(12)),
        (7, (20, 3, 2, 2), 4),
        (8, (1, 2, 3, 6), 54 / math.e**0.5),
        (9, (1, 2, -3), 1 + 2 * math.log(7)),
        (10, (1, 0.5, 8, 6), 18),
        (11, (2, 0.5, 3), 3 + 2 / math.e**2),
        (12, (1, 6, 10, 3), 1 + 5 / math.e**2),
        (13, (2, 0.5, 3), 5 - 2 / math.e**2),
        (20, (), 4),
        (21, (), math.log10(255 / 4)),
    ],
)
def test_imagej_functions(path, function, numbers, value):
    entries = {f"c{n}": number for n, number in enumerate(numbers)}
    tifffile.imwrite(path, COUNTS, **imagej(cf=function, vunit="\\u00B5m", **entries))
    found, unit = heights(path)
    assert found[0, 2] == pytest.approx(value) and unit == "µm"
    assert voxels(path, 2)[0, 2] == pytest.approx(value)
    assert (heights(path, values="stored")[0] == COUNTS).all()


def test_signed_numbers_are_shifted_once_and_can_be_clipped(path):
    signed = COUNTS.astype("i2") - 8
    for stored in (signed, (signed.astype(int) + 32768).astype("u2")):
        tifffile.imwrite(path, stored, **imagej(**SIGNED))
        assert (heights(path, scale=0.5)[0] == signed).all() and (drawing(path)[0] == signed).all()
    tifffile.imwrite(path, stored, **imagej(**SIGNED, zeroclip="true"))
    assert (heights(path)[0] == signed.clip(0)).all()


@pytest.mark.parametrize(("kind", "mark"), [("i2", -9999), ("f4", -3.40282e38)])
def test_gdal_scale_offset_and_missing_pixels(path, kind, mark):
    stored = COUNTS.astype(kind)
    stored[0, 0] = mark if kind == "i2" else np.finfo("f4").min
    tifffile.imwrite(path, stored, **gdal(mark, scale=0.5, offset=-3, unittype="nm"))
    expected = np.where(COUNTS == 1, np.nan, COUNTS / 2 - 3)
    np.testing.assert_array_equal(heights(path)[0], expected)
    np.testing.assert_array_equal(voxels(path, 2), expected)
    assert heights(path)[1] == "nm" and (drawing(path)[1] == (COUNTS != 1)).all()
    assert np.isnan(heights(path, missing=16)[0][1, 1])


def test_a_scale_is_not_applied_twice(path):
    tifffile.imwrite(path, COUNTS, **imagej(cf=0, c0=0, c1=0.002, vunit="micron"))
    found, unit = heights(path, scale=2)
    assert found == pytest.approx(COUNTS) and unit == "nm"
    with pytest.raises(InputError, match='replace or multiply it. Give values = "stored"'):
        heights(path, scale=3)
    assert heights(path, scale=3, values="converted")[0] == pytest.approx(0.002 * COUNTS)


INVERSE = np.tile(np.arange(255, -1, -1, dtype="u2") * 257, (3, 1))


@pytest.mark.parametrize(
    ("options", "converted"),
    [
        ({"photometric": "miniswhite"}, 255 - COUNTS),
        ({"colormap": INVERSE}, 255 - COUNTS),
        (imagej(cf=0, c0=1, c1=2), 1 + 2 * COUNTS),
    ],
    ids=["white is zero", "palette", "no unit"],
)
def test_where_programs_differ_the_case_decides(path, options, converted):
    tifffile.imwrite(path, COUNTS, **options)
    for read in (lambda **keys: heights(path, **keys)[0], lambda **keys: voxels(path, 2, **keys)):
        with pytest.raises(InputError, match='values = "stored".*values = "converted"'):
            read()
        assert (read(values="stored") == COUNTS).all() and (read(values="converted") == converted).all()


def test_values_is_not_ignored_for_other_formats(tmp_path):
    with pytest.raises(InputError, match="values is only for .tif"):
        load({"shape": "voxels", "file": tmp_path / "a.png", "values": "stored"}, (8, 8))


def test_shades_that_leave_no_doubt(path):
    colours = INVERSE * np.uint16([[1], [0], [1]])
    for stored, options, keys in [
        (COUNTS, {"photometric": "miniswhite", **imagej()}, {}),
        (COUNTS, {"colormap": colours, **imagej()}, {}),
        (COUNTS, {"colormap": INVERSE[:, ::-1]}, {}),
        (COUNTS > 4, {}, {}),
        (COUNTS, {"colormap": colours}, {"label": 4}),
    ]:
        tifffile.imwrite(path, stored, **options)
        assert (voxels(path, 2, **keys) == stored).all()
    with pytest.raises(InputError, match="colour picture"):
        heights(path, values="converted")


@pytest.mark.parametrize(("kind", "white"), [("u1", 255), ("u2", 65535), ("u4", 2**32 - 1), ("f8", 0)])
def test_a_mask_is_light_where_it_is_shown_light(path, kind, white):
    tifffile.imwrite(path, COUNTS.astype(kind), photometric="miniswhite")
    assert (drawing(path)[0] == white - COUNTS.astype(float)).all()


@pytest.mark.parametrize(
    ("stored", "options", "read", "said"),
    [
        (COUNTS, imagej(cf=17, c0=1, c1=1, vunit="nm"), heights, "cf=17.*32 bits"),
        (COUNTS, imagej(cf=1, c0=1, c1=1, vunit="nm"), heights, "incomplete"),
        (COUNTS, imagej(cf=0, c0=9, c1=-1, vunit="nm"), drawing, "light parts have the low values"),
        (STACK, {}, drawing, "several pictures"),
        (
            np.dstack([COUNTS, 0 * COUNTS]),
            {"planarconfig": "contig", "extrasamples": [0]},
            heights,
            "channels",
        ),
        (STACK[:3], {"photometric": "rgb", "planarconfig": "separate", "metadata": None}, voxels, "colour"),
        (np.stack([STACK] * 2), {"imagej": True, "metadata": {"axes": "TZYX"}}, voxels, "several stacks"),
    ],
)
def test_refusals(path, stored, options, read, said):
    tifffile.imwrite(path, stored, **options)
    with pytest.raises(InputError, match=said):
        read(path)


def test_a_stack_needs_one_calibration_for_all_slices(path):
    for gain in (1, 2):
        tifffile.imwrite(path, COUNTS, append=True, **gdal(scale=gain))
    with pytest.raises(InputError, match="for each slice"):
        voxels(path)
    tifffile.imwrite(path, STACK, extratags=[(*tag, True) for tag in gdal(scale=2)["extratags"]])
    assert (voxels(path) == 2 * STACK).all()


def test_a_threshold_outside_the_values_and_voxels_with_none_are_reported(path):
    shape = {"shape": "voxels", "file": path}
    tifffile.imwrite(path, STACK + 32768, **imagej(images=9, **SIGNED))
    assert load(shape | {"threshold": -5}, (6, 5, 9))[1].warns("all_inside")
    with pytest.raises(InputError, match="run from 0 to 269"):
        load(shape | {"threshold": 32800}, (6, 5, 9))
    tifffile.imwrite(path, np.where(STACK < 30, 999, STACK > 120).astype("u2"), **gdal(999))
    assert load(shape, (6, 5, 9))[1].warns("unknown_voxels", count=30)
    assert (distance(shape, (6, 5, 9), boundary=["mirror"] * 3)[2, 2, [0, 2, 7]] < 0).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (STACK, {"ome": True, "metadata": {"axes": "CYX"}}),
        (STACK, {"ome": True, "metadata": {"axes": "TYX"}}),
        (STACK, imagej(images=9, frames=9)),
        (STACK, {"metadata": {"axes": "CYX"}}),
        (STACK[None, :, None], {"imagej": True, "metadata": {"axes": "TZCYX"}}),
        (STACK.T, {"metadata": {"axes": "XYZ"}}),
        (STACK, {"planarconfig": "separate", "metadata": None}),
        (np.moveaxis(STACK, 0, -1), {"planarconfig": "contig", "metadata": None}),
    ],
)
def test_slices_under_other_labels(path, stored, options):
    tifffile.imwrite(path, stored, photometric="minisblack", **options)
    np.testing.assert_array_equal(voxels(path), STACK)


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (3, {"imagej": True, "metadata": {"axes": "CYX"}}),
        (3, {"photometric": "rgb", "planarconfig": "separate"}),
        (9, imagej(images=9, channels=9, mode="composite")),
        (9, {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": list("abcdefghi")}}}),
    ],
)
def test_what_may_be_true_channels_is_asked_about(path, count, options):
    tifffile.imwrite(path, STACK[:count], **options)
    with pytest.raises(InputError, match=f'channel = 0 to {count - 1}, or give channel = "slices"'):
        voxels(path)
    np.testing.assert_array_equal(voxels(path, channel="slices"), STACK[:count])
    np.testing.assert_array_equal(voxels(path, 2, channel=1), STACK[1])


def test_one_channel_of_a_stack(path):
    tifffile.imwrite(path, np.stack([0 * STACK, STACK], 1), imagej=True, metadata={"axes": "ZCYX"})
    np.testing.assert_array_equal(voxels(path, channel=1), STACK)
    for wanted in (None, 2, "slices"):
        with pytest.raises(InputError, match="channel = 0 to 1$"):
            voxels(path, channel=wanted)


def test_a_damaged_file_prints_and_logs_nothing(path, capfd, caplog):
    pages = [Image.fromarray(page.astype("u1")) for page in STACK]
    pages[0].save(path, save_all=True, append_images=pages[1:], compression="tiff_lzw")
    path.write_bytes(path.read_bytes()[:-400])
    caplog.set_level(logging.WARNING)
    for read in (voxels, heights, drawing):
        with pytest.raises(InputError, match="truncated"):
            read(path)
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_a_deep_png_is_not_cut_to_eight_bits(tmp_path):
    png = pytest.importorskip("imagecodecs").png_encode(np.dstack([STACK[0], 0 * STACK[0] + 65535]))
    (tmp_path / "scan.png").write_bytes(png)
    with pytest.raises(InputError, match="16 bits"):
        read_grey_picture(tmp_path / "scan.png")


def test_heights_come_in_the_files_unit(path):
    tifffile.imwrite(path, STACK[0], **imagej(cf=0, c0=0, c1=0.002, vunit="um"))
    shape = {"shape": "height_map", "file": path, "height": 500, "size": [600]}
    surface = load(shape, [600, 500, 1000], [6, 5, 10], ["mirror"] * 3, "nm")[0]
    assert as_stored(surface) == pytest.approx(500 + 2 * (STACK[0] - 14.5))
