"""Of all that an instrument's file holds, the heights are read."""

import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from file_shapes import load
from test_scan_formats import HEIGHTS, IMAGE, write_gsf

from hpcch import InputError
from hpcch.readers.scans.instruments import vendor_scan

METRES, OTHER = IMAGE * 1e-9, IMAGE[::-1] * 1e-9


def read(path, **keys):
    shape = {"shape": "height_map", "file": path, "height": 2000, **keys}
    surface, notes = load(shape, [6000, 5000, 4000], [6, 5, 4], ["mirror"] * 3, "nm")
    return surface, notes


def gwy_object(kind, entries):
    body = b""
    for name, value in entries.items():
        if isinstance(value, np.ndarray):
            packed = b"D" + struct.pack("<I", value.size) + value.astype("<f8").tobytes()
        elif isinstance(value, str):
            packed = b"s" + value.encode() + b"\0"
        elif isinstance(value, bytes):
            packed = b"o" + value
        else:
            packed = (
                b"i" + struct.pack("<i", value) if isinstance(value, int) else b"d" + struct.pack("<d", value)
            )
        body += name.encode() + b"\0" + packed
    return kind.encode() + b"\0" + struct.pack("<I", len(body)) + body


def gwy_field(image, unit, lateral_unit):
    units = {"si_unit_xy": lateral_unit, "si_unit_z": unit}
    units = {
        key: gwy_object("GwySIUnit", {"unitstr": name}) for key, name in units.items() if name is not None
    }
    return gwy_object(
        "GwyDataField", {"xres": 6, "yres": 5, "xreal": 6e-6, "yreal": 5e-6, **units, "data": image}
    )


def gwy(folder, *channels, lateral_unit="m", mask=None):
    entries = {} if mask is None else {"/0/mask": gwy_field(mask, "", lateral_unit)}
    for index, (title, unit, image) in enumerate(channels):
        entries |= {f"/{index}/data": gwy_field(image, unit, lateral_unit), f"/{index}/data/title": title}
    (folder / "scan.gwy").write_bytes(b"GWYP" + gwy_object("GwyContainer", entries))
    return folder / "scan.gwy"


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Amplitude Error", "m"),
        ("Height error", "m"),
        ("DeflectionRetrace", "m"),
        ("Amplitude1Trace", "m"),
        ("Current", "A"),
        ("Input 2", "A"),
        ("Z", "V"),
        ("Phase", ""),
    ],
)
@pytest.mark.surface_topography
def test_a_signal_is_not_taken_for_heights(tmp_path, title, unit):
    found, notes = read(gwy(tmp_path, (title, unit, OTHER), ("Sample 3", "m", METRES)))
    np.testing.assert_allclose(found, HEIGHTS, atol=1e-6)
    assert notes.has("channel_read", name="Sample 3", count=2) and not notes.warnings
    alone = gwy(tmp_path, (title, unit, METRES))
    with pytest.raises(InputError, match=f"no channel of heights, only 0 .'{title}'.*set channel"):
        read(alone, unit="m")
    np.testing.assert_allclose(read(alone, channel=title, unit="m")[0], HEIGHTS, atol=1e-6)


@pytest.mark.parametrize("title", ["ZSensor", "Topography", "Height (amplitude modulation)"])
@pytest.mark.surface_topography
def test_a_name_of_heights_wins_and_the_note_offers_the_rest(tmp_path, title):
    path = gwy(tmp_path, ("Input 1", "m", OTHER), (title, "nm", IMAGE))
    found, notes = read(path)
    np.testing.assert_allclose(found, HEIGHTS, atol=1e-6)
    assert notes.only("channel_read").cure == "Set channel to take 0 ('Input 1') instead"
    np.testing.assert_allclose(read(path, channel=0)[0], HEIGHTS[:, ::-1], atol=1e-6)
    with pytest.raises(InputError, match="no channel = 2; use one of 0"):
        read(path, channel=2)


@pytest.mark.surface_topography
def test_an_asylum_file_with_its_phase_first():
    shape = {
        "shape": "height_map",
        "file": Path(__file__).parents[1] / "data/phase_then_height.ibw",
        "height": 140,
    }
    grid = [160, 120, 400], [16, 12, 40], ["mirror"] * 3, "nm"
    assert load(shape, *grid)[0].std() == pytest.approx(10.19, abs=0.01)
    with pytest.raises(InputError, match="'deg', which is not a known length"):
        load({**shape, "channel": "PhaseRetrace"}, *grid)


def test_a_gsf_file_of_an_error_signal(tmp_path):
    write_gsf(tmp_path / "scan.gsf", "Amplitude Error")
    with pytest.raises(InputError, match="no channel of heights"):
        read(tmp_path / "scan.gsf")
    np.testing.assert_allclose(read(tmp_path / "scan.gsf", channel=0)[0], HEIGHTS, atol=1e-4)


@pytest.mark.parametrize("mask", [IMAGE > 30, IMAGE < 30])
@pytest.mark.surface_topography
def test_the_heights_under_a_mask_are_kept(tmp_path, mask):
    found, notes = read(gwy(tmp_path, ("Height", "m", METRES), mask=mask))
    np.testing.assert_allclose(found, HEIGHTS, atol=1e-6)
    assert notes.has("masked_pixels", count=mask.sum()) and not notes.warnings


@pytest.mark.surface_topography
def test_a_mask_over_one_value_names_the_key_that_fills_it(tmp_path):
    mask = IMAGE > 40
    path = gwy(tmp_path, ("Height", "m", np.where(mask, 1e-6 / 3, METRES)), mask=mask)
    found, notes = read(path)
    assert np.ptp(found) > 333 and notes.warns("masked_dead_pixels")
    # As the user would copy it from the cure.
    found, notes = read(path, missing=float(notes.only("masked_dead_pixels").cure.split()[-1]))
    assert np.ptp(found) < np.ptp(IMAGE) and not {"masked_pixels", "masked_dead_pixels"} & {*notes.codes}


@pytest.mark.parametrize(("unit", "lateral_unit"), [("", ""), (None, None), ("", "m"), ("nm", "")])
@pytest.mark.surface_topography
def test_a_gwy_file_without_units_takes_them_from_the_case(tmp_path, unit, lateral_unit):
    path = gwy(tmp_path, ("Untitled", unit, IMAGE), lateral_unit=lateral_unit)
    keys = ({} if unit else {"scale": 1}) | ({} if lateral_unit else {"size": [6000, 5000]})
    np.testing.assert_allclose(read(path, **keys)[0], HEIGHTS, atol=1e-6)
    for needed in keys:
        with pytest.raises(InputError, match=f"does not say.*{needed}"):
            read(path, **{key: value for key, value in keys.items() if key != needed})


@pytest.mark.surface_topography
def test_fields_without_units_are_numbered_and_ranked_last(tmp_path):
    path = gwy(tmp_path, ("Untitled", "", OTHER), ("Sample 3", "m", METRES))
    for keys in ({}, {"channel": 0}):
        np.testing.assert_allclose(read(path, **keys)[0], HEIGHTS, atol=1e-6)
    np.testing.assert_allclose(read(path, channel=1, unit="m")[0], HEIGHTS[:, ::-1], atol=1e-6)


@pytest.mark.surface_topography
def test_a_gwy_file_is_read_through_the_librarys_public_names_alone(tmp_path, monkeypatch):
    def read_gwy(shape, reader, notes, read_gwy=vendor_scan.read_gwy):
        return read_gwy(shape, SimpleNamespace(channels=reader.channels), notes)

    monkeypatch.setattr(vendor_scan, "read_gwy", read_gwy)
    found, notes = read(gwy(tmp_path, ("Height", "m", METRES), ("Bias", "V", OTHER), mask=IMAGE > 30))
    np.testing.assert_allclose(found, HEIGHTS, atol=1e-6)
    assert notes.has("channel_read", name="Height", count=1) and notes.has("masked_pixels")


def ome(folder, *images):
    with tifffile.TiffWriter(folder / "scan.ome.tif", ome=True) as tiff:
        for name, image, pixel, unit in images:
            sizes = {
                f"PhysicalSize{axis}{key}": value
                for axis in "XY"
                for key, value in (("", pixel), ("Unit", unit))
            }
            tiff.write(image, metadata={"Name": name, **sizes})
    return folder / "scan.ome.tif"


@pytest.mark.parametrize("other", [IMAGE[:3, :2], -IMAGE])
def test_each_ome_image_has_its_own_calibration(tmp_path, other):
    scan = ("scan", IMAGE, 1000, "nm")
    for images, keys in [
        ([scan, ("overview", other, 2, "µm")], {}),
        ([("overview", other, 2, "µm"), scan], {"channel": "scan"}),
        ([("Phase", other, 2, "µm"), scan], {}),
    ]:
        found, notes = read(ome(tmp_path, *images), unit="nm", **keys)
        np.testing.assert_allclose(found, HEIGHTS, atol=1e-6)
        assert notes.has("channel_read", name="scan", count=2)


@pytest.mark.parametrize("keys", [{}, {"channel": 1}, {"channel": "Height"}])
def test_channels_within_one_tiff_image_get_one_message(tmp_path, keys):
    tifffile.imwrite(tmp_path / "a.tif", np.float32([OTHER, IMAGE]), imagej=True, metadata={"axes": "CYX"})
    with pytest.raises(InputError, match="several channels within one image; save"):
        read(tmp_path / "a.tif", unit="nm", **keys)


def test_a_lone_tiff_image_of_a_signal_is_a_warning(tmp_path):
    notes = read(ome(tmp_path, ("Phase", IMAGE, 1, "µm")), unit="nm")[1]
    assert notes.warns("doubtful_channel", name="Phase")
