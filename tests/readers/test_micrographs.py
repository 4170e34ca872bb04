"""Micrographs as masks. Each is made up from a known film."""

import numpy as np
import pytest
import tifffile
from file_shapes import load
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from made_up_micrographs import Style, blobs, grey_levels, save, with_banner
from PIL import Image
from said import Said

from hpcch import InputError
from hpcch.case.file_shapes import Mask
from hpcch.readers.images.top_picture import read_top_picture
from hpcch.readers.notes import Notes

FILM = blobs((96, 128), 0.7, 9, np.random.default_rng(1))
BARE = grey_levels(FILM, Style(), np.random.default_rng(2))
SEM = with_banner(BARE, Style()).round().astype("u1")


def read(path, unit="nm", **keys):
    notes = Notes()
    picture = read_top_picture(Mask(shape="mask", file=path, base=0, thickness=1, **keys), unit, notes)
    return picture, Said(notes)


def saved(folder, grey, name="sem.png", **options):
    Image.fromarray(grey).save(folder / name, **options)
    return folder / name


def wrong_share(picture, film=FILM):
    return np.mean(picture.film != film[::-1].T)


@settings(max_examples=6, phases=[Phase.generate])
@given(st.integers(0, 1000), st.floats(0.05, 0.95))
def test_the_film_is_found_in_any_style(tmp_path_factory, seed, coverage):
    random = np.random.default_rng(seed)
    film, style = blobs((128, 160), coverage, 13, random), Style.random(random)
    picture, _ = read(save(film, style, random, tmp_path_factory.mktemp("style") / "sem"))
    assert picture.film.mean() == pytest.approx(film.mean(), abs=0.02)
    assert wrong_share(picture, film) < 0.03


@pytest.mark.parametrize(
    ("turns", "grey", "name"), [(0, 90, "a.jpg"), (1, 0, "a.png"), (2, 255, "a.jpg"), (3, 90, "a.jpg")]
)
def test_a_banner_is_cropped_on_any_side(tmp_path, turns, grey, name):
    whole = with_banner(BARE, Style(banner=grey)).astype("u1")
    picture, notes = read(saved(tmp_path, np.rot90(whole, turns), name))
    crop = [[[0, 128], [0, 96]], [[0, 96], [0, 128]], [[0, 128], [28, 124]], [[28, 124], [0, 128]]][turns]
    assert notes.has("banner", crop_pixels=crop) and not notes.warnings
    assert wrong_share(picture, np.rot90(FILM, turns)) < 0.015


@pytest.mark.parametrize("substrate", [60, -30])
def test_a_straight_edge_is_no_banner(tmp_path, substrate):
    film, style = np.indices((120, 90))[0] % 70 > 25, Style(substrate=substrate, banner=None)
    picture, _ = read(save(film, style, np.random.default_rng(0), tmp_path / "sem"))
    assert wrong_share(picture, film) < 0.01


@pytest.mark.parametrize(("film", "substrate", "rim"), [(50, 130, 0), (50, 130, 250), (90, 50, 160)])
def test_bright_rims_belong_to_the_film(tmp_path, film, substrate, rim):
    style = Style(film=film, substrate=substrate, grains=4, rim=rim, noise=5)
    picture, _ = read(save(FILM, style, np.random.default_rng(0), tmp_path / "sem"), invert=film < substrate)
    assert picture.film.mean() == pytest.approx(FILM.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("film", "style"),
    [(FILM | True, Style(rim=0)), (FILM & False, Style()), (FILM, Style(film=100, substrate=100, grains=2))],
)
def test_a_picture_without_two_classes_is_doubted(tmp_path, film, style):
    assert read(save(film, style, np.random.default_rng(0), tmp_path / "sem"))[1].warns("no_two_classes")


def test_a_scale_bar_over_the_image_is_pointed_out(tmp_path):
    grey = BARE.clip(0, 240).astype("u1")
    grey[80:83, 10:50] = 255
    assert read(saved(tmp_path, grey))[1].warns("scale_bar", row=80)
    assert not read(tmp_path / "sem.png", crop_pixels=[[0, 128], [0, 78]])[1].warnings


def test_the_stated_threshold_and_crop_can_be_given_back(tmp_path):
    picture, notes = read(saved(tmp_path, SEM))
    stated = notes.only("threshold").data | notes.only("banner").data
    assert np.mean(read(tmp_path / "sem.png", **stated)[0].film != picture.film) < 0.02
    assert read(tmp_path / "sem.png", threshold=stated["threshold"] + 40)[0].film.mean() < picture.film.mean()
    part = read(tmp_path / "sem.png", crop_pixels=[[20, 120], [10, 90]])[0]
    assert wrong_share(part, FILM[10:90, 20:120]) < 0.015


def test_a_given_threshold_cuts_a_ramp_where_it_says(tmp_path):
    ramp = np.tile(np.arange(200, dtype="u1"), (40, 1))
    assert read(saved(tmp_path, ramp), threshold=149.5, shading="keep")[0].film.mean() == 0.25


@pytest.mark.parametrize(
    ("keys", "cure"),
    [({"threshold": 3000}, "own scale up to 255"), ({"crop_pixels": [[0, 129], [0, 9]]}, r"\[0, 128\]")],
)
def test_keys_that_miss_the_picture_are_refused(tmp_path, keys, cure):
    with pytest.raises(InputError, match=cure):
        read(saved(tmp_path, SEM), **keys)


@pytest.mark.parametrize("form", ["plain", "smoothed", "jpeg"])
def test_a_drawing_is_cut_midway_and_never_cropped(tmp_path, form):
    drawing = Image.fromarray(np.pad(FILM, ((0, 30), (0, 0))).astype("u1") * 255)
    path = tmp_path / ("a.jpg" if form == "jpeg" else "a.png")
    (drawing.resize((200, 200), Image.LANCZOS) if form == "smoothed" else drawing).save(path)
    picture, notes = read(path)
    assert picture.classes is None and notes.codes == ["threshold"] * (form != "plain")
    assert wrong_share(picture, np.asarray(Image.open(path)) > 127.5) == 0


FEI = "[Scan]\r\nPixelWidth=2.5e-9\r\nPixelHeight=2.5e-9\r\n[Image]\r\nResolutionX=128\r\nResolutionY=96\r\n"
TESCAN = "[MAIN]\r\nImageStripSize=28\r\nPixelSizeX=2.5000e-9\r\nPixelSizeY=2.5000e-9\r\n"
HITACHI = "[SemImageFile]\r\nDataSize=128x96\r\nPixelSize=2.5\r\n"
JEOL = "$CM_FULL_SIZE 128 96\r\n$$SM_MICRON_BAR 40\r\n$$SM_MICRON_MARKER 0.1µm\r\n"


def tagged(folder, code, data, grey=SEM):
    tifffile.imwrite(folder / "sem.tif", grey, extratags=[(code, "B", len(data), data, True)])
    return folder / "sem.tif"


@pytest.mark.parametrize(
    ("code", "data"),
    [
        (34682, FEI.encode()),
        (34118, b"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2500 pm\r\n"),
        (34118, "0\r\nAP_WIDTH\r\nWidth = 0.32 µm\r\n".encode("latin-1")),
        (34118, b"0\r\n0\r\n0\r\n3.125e-010\r\n"),
        (50431, b"\xff\x4f\x00" + TESCAN.encode()),
        (40092, HITACHI.encode("utf-16-le")),
    ],
)
def test_the_scale_comes_from_a_microscopes_tags(tmp_path, code, data):
    picture, notes = read(tagged(tmp_path, code, data), "um")
    assert picture.pitch == pytest.approx([0.0025] * 2) and notes.has("scale_read")
    assert picture.film.shape == (128, 96)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("sem.txt", HITACHI.encode("utf-16")),
        ("sem.txt", HITACHI.replace("2.5", "2,5").encode()),
        ("sem.txt", JEOL.encode("cp1252")),
        ("sem-png.hdr", TESCAN.encode()),
    ],
)
def test_the_scale_comes_from_a_file_beside_it(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert read(saved(tmp_path, SEM))[0].pitch == pytest.approx([2.5] * 2)


def test_a_scale_that_is_not_used_is_pointed_out(tmp_path):
    path = tagged(tmp_path, 34682, FEI.encode())
    picture, notes = read(path, size=[256])
    assert picture.pitch == pytest.approx([2, 2]) and notes.warns("scale_overruled")
    assert read(path, None)[1].warns("scale_unused")
    picture, notes = read(tagged(tmp_path, 34682, FEI.encode(), SEM[:, :100]))
    assert picture.pitch is None and notes.warns("scale_unused")


@pytest.mark.parametrize("size", [[256], [256, 192], [256, 248]])
def test_size_may_include_the_banner(tmp_path, size):
    assert read(saved(tmp_path, SEM), size=size)[0].pitch == pytest.approx([2, 2])


@pytest.mark.parametrize(("columns", "warnings"), [(64, []), (40, ["picture_size"])])
def test_a_calibrated_micrograph_lies_in_the_box_at_its_own_scale(tmp_path, columns, warnings):
    mask = {"shape": "mask", "file": tagged(tmp_path, 34682, FEI.encode()), "base": 10, "thickness": 40}
    distance, notes = load(mask, (5 * columns, 240, 60), (columns, 48, 12), ["mirror"] * 3, "nm")
    assert np.mean((distance(range(columns))[..., 6] < 0) != FILM[::-2, : 2 * columns : 2].T) < 0.02
    assert notes.warnings == warnings


def test_check_draws_the_outline_over_the_micrograph(call, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.app.check._draw", lambda *_: None)  # The start is slow to draw.
    style = Style(form="png16")
    save(FILM, style, np.random.default_rng(0), tmp_path / "sem")
    (tmp_path / "film.toml").write_text(
        "grid = { size = [32, 24, 16], points = [32, 24, 16] }\ntime = { end = 1 }\nphases = [{ name = 'A', "
        "shapes = [{ shape = 'mask', file = 'sem.png', base = 4, thickness = 8 }] }, { name = 'B' }]"
    )
    said = call("check", "film.toml")
    assert "threshold = " in said and "crop_pixels = [[0, 128], [0, 96]]" in said
    colours = np.asarray(Image.open("film-outline.png"))
    assert np.all(colours == (255, 153, 0), axis=-1).sum() > 1000
