"""Fitting a scan to the box."""

import numpy as np
import pytest
from file_shapes import case_with, load

from hpcch import InputError
from hpcch.shapes.start import Start

X, Y = np.meshgrid(np.arange(64.0), np.arange(48.0), indexing="ij")
WAVE = 3 * np.sin(2 * np.pi * X / 32) * np.cos(2 * np.pi * Y / 48)
MIRRORS = ["mirror"] * 3


@pytest.fixture
def fit(tmp_path):
    def fit(values, box=(64, 48, 40), points=None, boundary=None, **keys):
        np.save(tmp_path / "scan.npy", values)
        role = {} if "base" in keys else {"height": 20}
        shape = {"shape": "height_map", "file": tmp_path / "scan.npy", "size": [64, 48], **role, **keys}
        loaded, notes = load(shape, box, points, boundary)
        return (loaded if "base" in keys else loaded - 20), notes

    return fit


@pytest.mark.parametrize("points", [(64, 48, 40), (150, 100, 40), (40, 30, 40)])
@pytest.mark.parametrize("edges", ["keep", "blend"])
def test_a_resolved_wave_is_kept(fit, points, edges):
    x, y = np.meshgrid(*(np.arange(n) / n for n in points[:2]), indexing="ij")
    expected = 3 * np.sin(4 * np.pi * x) * np.cos(2 * np.pi * y)
    error = np.abs(fit(WAVE, points=points, edges=edges)[0] - expected)
    # Blending does not know that the scan goes on, and may bend its last pixel.
    assert error.max() < (0.02 if edges == "keep" else 0.6)
    assert error[10:-10, 10:-10].max() < 0.02


def test_detail_finer_than_the_grid_is_not_aliased(fit):
    # Taking every fourth pixel would turn this into one long wave of the full amplitude.
    heights, _ = fit(np.sin(2 * np.pi * X * 15 / 64), points=(16, 12, 10), edges="keep")
    assert np.abs(heights).max() < 0.01


def test_blending_closes_the_step_and_leaves_the_middle(fit):
    scan = WAVE + X / 8 + Y / 12
    heights, notes = fit(scan)
    assert np.abs(heights[0] - heights[-1]).max() < 0.3 * 8
    assert np.abs(heights[:, 0] - heights[:, -1]).max() < 0.3 * 4
    assert np.ptp((heights - scan)[4:-4, 4:-4]) < 1e-9
    assert abs(heights.mean()) < 1e-12
    assert all(notes.has("edges_blended", axis=axis) for axis in "xy") and notes.warns("tilted_scan")


def test_mirroring_shows_the_scan_and_its_reflection(fit):
    heights, notes = fit(
        X / 8 + WAVE, box=(128, 48, 40), boundary=["periodic", "mirror", "mirror"], edges="mirror"
    )
    np.testing.assert_allclose(heights, heights[::-1])
    assert np.ptp(heights[:64] - X / 8 - WAVE) < 1e-9
    assert notes.has("edges_mirrored", axis="x") and not notes.has("scan_repeated")


def test_a_box_of_another_size(fit):
    scan = np.random.default_rng(0).normal(size=X.shape)
    small, notes = fit(scan, box=(32, 48, 40), boundary=MIRRORS)
    assert np.ptp(small - scan[:32]) < 1e-9 and "used the first 32" in notes.only("scan_cut").message
    large, notes = fit(scan, box=(80, 48, 40), boundary=MIRRORS)
    assert np.ptp(large - np.r_[scan, scan[:-17:-1]]) < 1e-9
    assert notes.warns("scan_repeated", axis="x")
    cropped, _ = fit(scan, box=(20, 10, 40), boundary=MIRRORS, crop=[[10, 30], [30, 40]])
    assert np.ptp(cropped - scan[10:30, 30:40]) < 1e-9
    for box in (0.064, 64000):
        with pytest.raises(InputError, match="units.length"):
            fit(scan, box=(box, 48, 40), points=(8, 8, 8))
    with pytest.raises(InputError, match="crop"):
        fit(scan, crop=[[10, 70]])


@pytest.mark.parametrize(
    ("level", "trend"),
    [("plane", X / 9 - Y / 7), ("parabola", (X - 9) * (Y - X) / 300), ("rows", np.sin(Y) * (1 + X / 30))],
)
def test_levelling_removes_its_trend(fit, level, trend):
    with_trend, without = (fit(scan, boundary=MIRRORS, level=level)[0] for scan in (WAVE + trend, WAVE))
    np.testing.assert_allclose(with_trend, without, atol=1e-9)
    assert without.std() > 0.9 * WAVE.std()


def test_missing_pixels_are_filled_with_a_warning(fit):
    scan = WAVE.copy()
    scan[14:18, 20:24], scan[40, 7] = np.nan, -9999
    heights, notes = fit(scan, boundary=MIRRORS, missing=-9999)
    assert np.abs(heights - WAVE).max() < 0.1
    assert notes.warns("filled_pixels", count=17)
    with pytest.raises(InputError, match="missing ="):
        fit(scan)


@pytest.mark.parametrize(
    "spikes",
    [([19, 19, 25, 32], [12, 17, 9, 15]), ([18, 18, 19, 19, 24, 25, 26], [14, 15, 14, 15, 22, 22, 22])],
)
@pytest.mark.parametrize("height", [30, -18])
def test_spikes_beside_a_gap_stay_out_of_it(fit, spikes, height):
    scan = WAVE.copy()
    scan[20:32, 10:22] = np.nan
    clean, _ = fit(scan, boundary=MIRRORS)
    scan[spikes] += height
    change = fit(scan, boundary=MIRRORS)[0] - clean
    change -= change[0, 0]
    assert np.abs(change[20:32, 10:22]).max() < 0.3
    np.testing.assert_allclose(change[spikes], height)


def test_a_narrow_ridge_runs_on_through_a_missing_line(fit):
    scan = np.zeros_like(WAVE)
    scan[30] = 3
    scan[:, 20] = np.nan
    ridge = fit(scan, boundary=MIRRORS)[0][30]
    assert ridge[10] - ridge[20] < 1.3


def test_a_2d_case_takes_one_line(fit):
    for crop, row in ((None, 24), ([[0, 64], [5, 6]], 5)):
        np.testing.assert_allclose(fit(WAVE, (64, 40), crop=crop, edges="keep")[0], WAVE[:, row], atol=1e-9)
    np.testing.assert_allclose(fit(WAVE[:, 0], (64, 40), size=[64], edges="keep")[0], WAVE[:, 0], atol=1e-9)


def test_a_thickness_map_keeps_its_zero(fit):
    film, notes = fit(WAVE + 1, base=7, edges="keep")
    np.testing.assert_allclose(film, np.maximum(WAVE + 1, 0), atol=1e-9)
    assert notes.warns("negative_thickness")


def test_a_thickness_map_lies_on_its_base(tmp_path):
    np.save(tmp_path / "scan.npy", np.full(WAVE.shape, 12.0))
    shape = {"shape": "height_map", "file": tmp_path / "scan.npy", "size": [64, 48], "base": 7}
    film = Start(case_with(shape, (64, 48, 40))).fields(range(1))["body"]
    np.testing.assert_allclose(film[..., [7, 19]], 0.5, atol=1e-9)


def test_the_solid_has_the_scans_surface(tmp_path):
    np.savetxt(
        tmp_path / "scan.txt", WAVE.T[::-1] * 1e-9, header="Width: 64 nm\nHeight: 48 nm\nValue units: m"
    )
    shape = {"shape": "height_map", "file": tmp_path / "scan.txt", "height": 20}
    solid = Start(case_with(shape, (64, 48, 40), boundary=MIRRORS, unit="nm")).fields(range(8, 12))["body"]
    np.testing.assert_allclose(solid.sum(2) - 0.5, 20 + WAVE[8:12], atol=0.4)
