"""An instrument's file has its true size, also if it was stopped early, and is blamed only for its faults."""

import struct

import numpy as np
import pytest
from scan_files import (
    HILL,
    SIZED,
    UPRIGHT,
    assert_hill,
    igor,
    nanofocus,
    nanonis,
    nanoscope,
    nanosurf,
    read,
    saved,
    write_jpk,
)

from hpcch import InputError
from hpcch.readers.scans.instruments.vendor_scan import _surface_topography

library = pytest.mark.surface_topography


@pytest.mark.parametrize(
    ("rows", "planned", "aspect", "plan", "height"),
    [
        (12, 16, "1.33333", [], 120),
        (12, 16, "1:1", ["Aspect Ratio: 1:1"], 120),
        (12, 16, "1:1", ["Slow Axis Size: 160 nm"], 120),
        (8, 8, "2:1", ["Aspect Ratio: 2:1"], 80),
        (6, 8, "2:1", ["Aspect Ratio: 2:1"], 60),
        (6, 8, "2.66667:1", ["Aspect Ratio: 2:1", "Slow Axis Size: 80 nm"], 60),
        # A square frame of few lines has long pixels.
        (8, 8, "1:1", ["Aspect Ratio: 1:1"], 160),
        (6, 8, "1.33333", ["Aspect Ratio: 1:1"], 120),
    ],
)
@library
def test_a_bruker_frame_that_is_not_square(tmp_path, rows, planned, aspect, plan, height):
    path = saved(tmp_path / "scan.spm", nanoscope(HILL[:rows], planned, aspect, *plan))
    assert_hill(path, HILL[:rows], (160, height))


@library
def test_a_bruker_header_that_contradicts_itself_asks_for_the_size(tmp_path):
    path = saved(tmp_path / "scan.017", nanoscope(HILL, 12, "2:1", "Aspect Ratio: 4:1"))
    with pytest.raises(InputError, match="160 x 80 nm or 160 x 40 nm. Give size"):
        read(path)
    np.testing.assert_allclose(read(path, size=[160, 80])[1], [160, 80])


@pytest.mark.parametrize("name", ["scan.jpk", "scan.tif"])
@library
def test_a_jpk_image_with_fewer_lines_than_its_grid(tmp_path, name):
    assert_hill(write_jpk(tmp_path / name, HILL, 16))


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("channel", [None, "Z", "Z (backward)"])
def test_a_nanonis_scan_in_any_direction(tmp_path, direction, channel):
    assert not assert_hill(saved(tmp_path / "scan.sxm", nanonis(HILL, direction)), channel=channel)


@pytest.mark.parametrize("order", "<>")
def test_an_old_nanonis_scan(tmp_path, order):
    tags = {"NANONIS_VERSION": "1", "SCAN_PIXELS": "12 16", "SCANIT_TYPE": "FLOAT LSBFIRST"}
    assert_hill(saved(tmp_path / "scan.sxm", nanonis(HILL, order=order, **tags)))


@pytest.mark.parametrize(("direction", "side"), [("up", "top"), ("down", "bottom")])
def test_a_nanonis_scan_that_was_stopped_within_a_line(tmp_path, direction, side):
    unscanned = np.full((20, 16), np.nan)
    unscanned[0, :5] = 1
    frame = np.r_[HILL, unscanned] if direction == "down" else np.r_[unscanned[::-1], HILL]
    path = saved(tmp_path / "scan.sxm", nanonis(frame, direction))
    assert assert_hill(path).warns("stopped_scan", lines=20, at_top=side == "top")
    assert_hill(path, frame, (160, 320), crop=[[0, 160], [0, 320]])


@library
def test_lines_that_a_probe_never_reached_are_left_out(tmp_path):
    frame = np.r_[np.zeros((4, 16)), HILL]
    for name, content in [
        ("scan.spm", nanoscope(frame, 16, "1:1")),
        ("scan.nid", nanosurf(frame)),
        ("scan.ibw", igor(frame[::-1].T)),
    ]:
        assert assert_hill(saved(tmp_path / name, content), atol=0.07).warns("stopped_scan", lines=4)


@library
def test_an_igor_matrix_that_is_not_square(tmp_path):
    assert_hill(saved(tmp_path / "scan.ibw", igor(UPRIGHT)))
    assert_hill(saved(tmp_path / "scan.ibw", igor(HILL.T, step=-1e-8)))


@library
def test_layers_without_names_are_not_guessed(tmp_path):
    path = saved(tmp_path / "scan.ibw", igor(np.dstack([UPRIGHT > 20, UPRIGHT])))
    with pytest.raises(InputError, match="Set channel to one of 0"):
        read(path)
    assert_hill(path, channel=1)


@library
def test_wykos_text_lists_columns(tmp_path):
    header = "Wyko ASCII Data File Format 0\t1\t1\nX Size\t16\nY Size\t12\n"
    header += "Pixel_size\t7\t4\t1e-5\nRAW_DATA\t3\t768"
    np.savetxt(tmp_path / "scan.asc", UPRIGHT, header=header, comments="")
    assert_hill(tmp_path / "scan.asc")
    np.savetxt(tmp_path / "scan.asc", UPRIGHT, header=f"Sample 3\n{header}", comments="")
    with pytest.raises(InputError, match="Wyko's text.*as it was exported"):
        read(tmp_path / "scan.asc", **SIZED)


# The bits of the second one's least height make it pass for a MATLAB file.
@pytest.mark.parametrize("least", [2700, 3300])
@library
def test_a_nanofocus_scan_is_known_by_its_suffix_and_read_in_silence(tmp_path, capfd, least):
    picture = HILL - HILL.min() + least
    assert_hill(saved(tmp_path / "scan.nms", nanofocus(picture)), picture, (5000, 3750), atol=1e-3)
    assert capfd.readouterr() == ("", "")


@library
def test_what_a_reader_prints_is_dropped(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(
        "hpcch.readers.scans.instruments.vendor_scan.require_few_pixels", lambda *_: print("chatter")
    )
    assert_hill(saved(tmp_path / "scan.spm", nanoscope(HILL, 12, "1.33333")))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("end", ["\n", "\n\n"])
@pytest.mark.parametrize("name", ["scan.nid", "scan.spm", "scan"])
@library
def test_small_counts_after_a_header_are_not_text_whatever_the_suffix(tmp_path, name, end):
    picture = np.tile(HILL + 5, (3, 3))
    assert_hill(saved(tmp_path / name, nanosurf(picture, end)), picture, (480, 360), atol=0.07)


@library
def test_the_surface_data_format_under_its_older_mark(tmp_path):
    header = b"bBCR-1.0" + bytes(34) + struct.pack("<2H4d3B", 16, 12, 1e-8, 1e-8, 1e-9, -1, 0, 7, 0)
    assert_hill(saved(tmp_path / "scan.sdf", header + HILL.astype("<f8").tobytes()))


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("scan.Z_mtrx", b"ONTMATRX0101" + bytes(100), "Omicron Matrix"),
        ("scan.dat", b"[Paramco32]\r\n" + bytes(100), "Createc"),
        ("scan.sm4", bytes(range(256)), "RHK"),
        ("scan.001", b"?*File list\r\n" + b"1 2 3\r\n" * 20, "Nanoscope text"),
        (
            "scan.txt",
            nanoscope(HILL, 12, "1:1").partition(b"\0")[0] + b"-1.5e+001\r\n" * 400,
            "Nanoscope text",
        ),
        pytest.param("scan.xlsx", b"PK\x05\x06" + bytes(18), "spreadsheet", marks=library),
        # As long as a square of 16-bit numbers, which is all that marks a terrain tile.
        pytest.param("scan.raw", bytes(range(256)) * 2, "no reader knows", marks=library),
        pytest.param(
            "scan.bcr",
            b"fileformat = bcrstm\nxunit = nm\nyunit = um\n".ljust(2048) + bytes(8),
            "variant of BCR",
            marks=library,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_without_a_reader_is_named_and_gets_an_export(tmp_path, name, content, named):
    with pytest.raises(InputError, match=f"does not read .*{named}.*Save the") as error:
        read(saved(tmp_path / name, content), **SIZED)
    assert "damaged" not in str(error.value) and "truncated" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("scan.sxm", nanonis(HILL)),
        pytest.param("scan.spm", nanoscope(HILL, 12, "1:1"), marks=library),
        pytest.param("scan.nms", nanofocus(HILL), marks=library),
        pytest.param("scan.nid", nanosurf(HILL), marks=library),
    ],
    ids=["nanonis", "bruker", "nanofocus", "nanosurf"],
)
def test_a_truncated_file_is_called_so(tmp_path, name, content):
    with pytest.raises(InputError, match="is truncated"):
        read(saved(tmp_path / name, content[:-40]))


@library
def test_the_librarys_own_files_warn_of_their_y(tmp_path):
    topography = _surface_topography(tmp_path).Topography(HILL.T, (160, 120), unit="nm")
    for path, write in [
        (tmp_path / "scan.x3p", topography.to_x3p),
        (tmp_path / "scan.nc", topography.to_netcdf),
    ]:
        write(str(path))
        assert assert_hill(path).warns("y_down")
        assert not assert_hill(path, flip_y=False)
