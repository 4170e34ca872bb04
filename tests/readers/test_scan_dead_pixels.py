"""Pixels that are stuck at one value do not enter the filling of a gap, and the user hears of them."""

import numpy as np
import pytest
from file_shapes import load
from scan_files import read

X, Y = np.mgrid[:32, :32]
SAMPLE = 80 + np.sin(X / 3) + np.cos(Y / 4)
# A round sample, with nothing measured round it.
GAP = np.hypot(X - 14, Y - 15.5) > 15
KEYS = {"size": [320, 320], "unit": "nm"}


def filled(folder, scan, **keys):
    np.save(folder / "scan.npy", scan)
    shape = {"shape": "height_map", "file": folder / "scan.npy", "height": 200, **KEYS, **keys}
    heights, notes = load(shape, [320, 320, 400], [32, 32, 8], ["mirror"] * 3, "nm")
    return heights - heights[14, 15] + scan[14, 15], notes


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (np.s_[-1], 0),
        (np.s_[:, :4], 255),
        (np.s_[23:30, 22:29], 120.5),
        (np.s_[::5, -2], -32),
        (np.s_[-2:, -2:], 0),
    ],
)
def test_stuck_pixels_beside_a_gap(tmp_path, place, value):
    scan = np.where(GAP, np.nan, SAMPLE)
    scan[place] = value
    heights, notes = filled(tmp_path, scan)
    assert np.abs(heights[np.isnan(scan)] - 80).max() < 2
    np.testing.assert_allclose(heights[place], value, atol=1e-9)
    assert notes.warns("dead_pixels", suggested=value)
    heights, notes = filled(tmp_path, scan, missing=value)
    assert np.abs(heights - 80).max() < 2 and not notes.has("dead_pixels")


def test_dead_and_saturated_at_once_on_a_slope(tmp_path):
    scan = np.where(GAP, np.nan, SAMPLE + 3 * X - 100)
    scan[-1], scan[5:9, :4] = 0, 200
    heights, notes = filled(tmp_path, scan)
    assert heights[30, 10:22].min() > 50 and heights[np.isnan(scan)].max() < 70
    assert notes.warns("dead_pixels", suggested=0) and notes.warns("dead_pixels", suggested=200)


def test_specks_and_a_noisy_thread_within_a_gap(tmp_path):
    scan = np.where(GAP, np.nan, SAMPLE)
    scan[-1], scan[1, 1], scan[0, 30] = np.sin(np.arange(32)), 150, 170
    assert np.abs(filled(tmp_path, scan)[0][np.isnan(scan)] - 80).max() < 2


def test_a_dead_line_beyond_the_gap_round_a_level_sample(tmp_path):
    scan = np.where(GAP, np.nan, 80.0)
    scan[-1] = 0
    np.testing.assert_allclose(filled(tmp_path, scan)[0][:-1], 80)


def test_lines_that_were_never_scanned_are_a_warning_unless_cropped(tmp_path):
    np.save(tmp_path / "scan.npy", np.where(Y < 10, SAMPLE - 80, 0))
    assert read(tmp_path / "scan.npy", **KEYS)[2].warns("dead_pixels", suggested=0)
    assert not read(tmp_path / "scan.npy", crop=[[0, 320], [0, 100]], **KEYS)[2]


@pytest.mark.parametrize(
    "scan",
    [
        20.0 * (np.hypot(X - 14, Y - 15) < 8),
        20.0 * (Y // 8),
        np.maximum(12 - np.hypot(X - 14, Y - 15), 0),
        np.minimum(SAMPLE, 81),
        np.rint(np.random.default_rng(0).normal(0, 2, X.shape)),
    ],
    ids=["pillar", "terraces", "cone", "polished", "counts"],
)
def test_level_parts_of_a_real_shape_are_not_dead(tmp_path, scan):
    np.save(tmp_path / "scan.npy", scan)
    assert not read(tmp_path / "scan.npy", **KEYS)[2]


def test_a_films_holes_are_not_dead(tmp_path):
    film = np.where(np.hypot(X - 14, Y - 15) < 5, 0, SAMPLE)
    assert filled(tmp_path, film)[1].warns("dead_pixels")
    assert not filled(tmp_path, film, height=None, base=50)[1].has("dead_pixels")


def test_a_saturated_stretch_beside_a_gap_in_a_profile(tmp_path):
    profile = SAMPLE[:, 0].copy()
    profile[10:16], profile[16:22] = np.nan, 150
    np.save(tmp_path / "scan.npy", profile)
    shape = {"shape": "height_map", "file": tmp_path / "scan.npy", "height": 200, "size": [320], "unit": "nm"}
    heights, notes = load(shape, [320, 400], [32, 8], ["mirror"] * 2, "nm")
    assert np.abs(heights[10:16] - heights[9]).max() < 2 and notes.warns("dead_pixels", suggested=150)
