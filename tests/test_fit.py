"""Fitting B to made-up scans. Each comes from a separate run, or from Mullins' theory."""

import json
import math

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates

import hpcch
from hpcch.app.fit import fit
from hpcch.checks.fit import uncertainty, verdict
from hpcch.measure import State, height_map
from hpcch.measure.scan_fit import fit_scan
from hpcch.measure.top_surface import TopSurface

# The runs have 2 nm between nodes and B = 16 nm⁴/min. The samples have this B.
TRUE_B, PITCH, NOISE = 59.0, 1.7, 0.5


def run(folder, points, liquid, end, times=8, coefficient=16, angle=120, **tables):
    usual = {
        "grid": {"size": [2 * n for n in points], "points": points, "boundary": ["mirror"] * len(points)},
        "dewetting": {
            "substrate": "sharp",
            "contact_angle": angle,
            "solid": [{"shape": "flat", "height": 7}],
            "liquid": [liquid],
        },
        "units": {"length": "nm", "time": "min"},
        "material": {"mullins_coefficient": coefficient},
        "time": {"end": end},
        "output": {"times": times, "picture": False},
    }
    return hpcch.run(hpcch.Case(**usual | tables), folder, threads=1, quiet=True)


def half_stripe(folder, end, **options):
    return run(folder, [64, 32], {"shape": "box", "lower": [-50, 7], "upper": [104, 21]}, end, **options)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return half_stripe(tmp_path_factory.mktemp("fitted") / "run", 16000)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """Its snapshots are at 0.3, 0.58 and 1.2 of the other's length."""
    return half_stripe(
        tmp_path_factory.mktemp("sample") / "run", 5200, times=[1300, 2500], coefficient=TRUE_B
    )


def scan(truth, index, corner=(-113.3, 0), pixels=(140, 6), tilt=(0.03, -0.02), turn=0, seed=0):
    state = State.of(truth, index)
    heights = np.fmax(height_map(state), height_map(state, "solid"))
    x, y = PITCH * np.indices(pixels)
    places = (x + 1j * y) * np.exp(1j * math.radians(turn)) + complex(*corner)
    values = map_coordinates(
        heights, [places.real / 2, places.imag / 2][: heights.ndim], order=1, mode="reflect"
    )
    return values + tilt[0] * x + tilt[1] * y - 40 + np.random.default_rng(seed).normal(0, NOISE, pixels)


def command(result, values, duration, folder, *keys, code=0, **options):
    """The scan is saved as Gwyddion saves it, in other units than the case's."""
    width, height = (PITCH * count / 1000 for count in values.shape)
    header = f"Channel: Height\nWidth: {width} µm\nHeight: {height} µm\nValue units: m"
    np.savetxt(folder / "scan.txt", values.T[::-1] * 1e-9, header=header, delimiter="\t", encoding="utf-8")
    with pytest.raises(typer.Exit) as stop:
        fit(result.folder, folder / "scan.txt", str(duration), list(keys), out=folder, **options)
    found = json.loads((folder / "fit.json").read_text("utf-8"))
    assert stop.value.exit_code == code, found
    return found


def judged(result, values):
    found = fit_scan(result, result.times, values, np.array([PITCH, PITCH]))
    return verdict(result, found)[0], found


def assert_recovers(found, coefficient=TRUE_B):
    assert found["status"] == "fits"
    assert found["mullins_coefficient"] == pytest.approx(coefficient, rel=0.05)
    assert abs(found["mullins_coefficient"] - coefficient) < found["uncertainty"] < 0.12 * coefficient


def test_b_from_a_scan_with_noise_a_shift_and_a_tilt(fitted, sample, tmp_path, capsys):
    found = command(fitted, scan(sample, 2), "150000 s", tmp_path)
    assert_recovers(found)
    assert found["duration"] == 2500 and found["run_time"] == pytest.approx(2500 * TRUE_B / 16, rel=0.05)
    assert found["shift"] == pytest.approx([-113.3], abs=0.3)
    assert found["tilt"] == pytest.approx([0.03, -0.02], abs=0.01)
    assert found["offset"] == pytest.approx(-40, abs=0.2) and found["noise"] == pytest.approx(NOISE, rel=0.2)
    assert "nm⁴/min" in capsys.readouterr().out and Image.open(tmp_path / "fit.png").width > 1000


@settings(max_examples=4)
@given(st.floats(-60, 50), st.integers(90, 260), st.floats(-0.2, 0.2), st.integers(1, 2), st.integers(0, 99))
def test_any_window_with_gaps_and_spikes(fitted, sample, corner, width, tilt, index, seed):
    values = scan(sample, index, (corner, 0), (width, 8), (tilt, 0.1), seed=seed)
    chance = np.random.default_rng(seed + 1).random(values.shape)
    values[chance < 0.15], values[:, 3] = np.nan, np.nan
    values[chance > 0.99] += 100
    status, found = judged(fitted, values)
    error = abs(found.age * 16 / sample.times[index] / TRUE_B - 1)
    assert status == "fits" and error < min(0.05, uncertainty(found))


def test_a_lone_sample_in_a_wide_scan_is_not_expected_to_repeat(fitted, sample):
    values = np.pad(scan(sample, 1, tilt=(0, 0)), ((300, 150), (0, 0)), constant_values=7 - 40)
    status, found = judged(fitted, values)
    assert status == "fits" and found.age == pytest.approx(1300 * TRUE_B / 16, rel=0.05)
    assert np.isnan(found.overlay.model[:280]).all()


def test_a_ripple_that_decayed_as_mullins_says(tmp_path):
    film = {"shape": "film", "bottom": -50, "top": 40, "ripple": {"amplitude": 3, "wavelength": 128}}
    grid = {"size": [128, 80], "points": [64, 40], "boundary": ["periodic", "mirror"]}
    phases = [{"name": "a", "shapes": [film]}, {"name": "b"}]
    result = run(tmp_path / "run", [64, 40], film, 2e4, 6, grid=grid, dewetting=None, phases=phases)
    x, k = PITCH * np.indices((300, 16))[0], 2 * math.pi / 128
    values = 3 * math.exp(-TRUE_B * k**4 * 2300) * np.cos(k * (x - 47)) + 0.01 * x
    assert_recovers(
        command(result, values + np.random.default_rng(0).normal(0, 0.1, x.shape), 2300, tmp_path)
    )


def test_something_else_does_not_fit(fitted, tmp_path, capsys):
    x = PITCH * np.indices((140, 6))[0]
    bumps = gaussian_filter(np.random.default_rng(0).normal(0, 40, x.shape), 4)
    found = command(fitted, bumps, 2500, tmp_path, code=1)
    assert (found["status"], found["mullins_coefficient"], found["at_least"]) == ("no_fit", None, None)
    assert "No moment of the run fits" in capsys.readouterr().out


@pytest.mark.slow
def test_nor_do_a_drop_a_trench_a_thicker_film_or_a_blank(fitted, sample):
    x = PITCH * np.indices((140, 6))[0]
    for other in (np.sqrt(np.maximum(50**2 - (x - 100) ** 2, 0)), -scan(sample, 2), 1.5 * scan(sample, 2)):
        assert judged(fitted, other)[0] == "no_fit"
    for blank in (0 * x, np.random.default_rng(0).normal(0, 1, x.shape)):
        assert judged(fitted, blank)[0] in ("no_fit", "undetermined")


def test_the_runs_end_and_start_give_only_bounds(fitted, sample, tmp_path, capsys):
    found = command(fitted, scan(sample, 3), 5200, tmp_path, code=1)
    assert (found["status"], found["mullins_coefficient"]) == ("at_end", None)
    assert TRUE_B / 2 < found["at_least"] < TRUE_B and "--resume" in capsys.readouterr().out
    status, start = judged(fitted, scan(sample, 0))
    assert status == "at_start" and start.ages[1] >= fitted.times[1]


@pytest.mark.slow
def test_few_snapshots_widen_the_uncertainty(sample, tmp_path):
    sparse = half_stripe(tmp_path / "run", 16000, times=[6000])
    found = command(sparse, scan(sample, 2), 2500, tmp_path)
    assert abs(found["mullins_coefficient"] - TRUE_B) < found["uncertainty"]
    assert any("snapshots are far apart" in warning for warning in found["warnings"])


@pytest.mark.slow
def test_an_anneal_gives_b_at_its_reference(sample, tmp_path):
    # At 1000 K this energy makes B four times that at 900 K. Then the film is quenched.
    energy = math.log(4 * 1000 / 900) / (1 / 900 - 1 / 1000) / 11604.518
    table = {"times": [0, 500, 500, 1000, 1000], "kelvin": [900, 900, 1000, 1000, 100]}
    table |= {"activation_energy_ev": energy, "reference_kelvin": 900}
    result = half_stripe(tmp_path / "run", 1200, times=24, coefficient=100, anneal=table)
    found = command(result, scan(sample, 2), 1200, tmp_path)
    assert_recovers(found)
    assert found["reference_kelvin"] == 900
    assert found["run_time"] == pytest.approx(500 + (2500 * TRUE_B / 100 - 500) / 4, rel=0.02)


def test_a_blend_moves_an_overhanging_edge(fitted, sample):
    surface, state = TopSurface(fitted, range(9)), State.of(sample, 1)
    truth = np.fmax(height_map(state), height_map(state, "solid"))
    errors = [np.abs(surface.at(2 + share)[:, 0] - truth).sum() for share in np.linspace(0, 1, 17)]
    faded = [
        (1 - share) * surface.snapshot(2) + share * surface.snapshot(3) for share in np.linspace(0, 1, 17)
    ]
    assert min(errors) < min(np.abs(heights[:, 0] - truth).sum() for heights in faded) / 3


@pytest.mark.slow
def test_a_quarter_fits_a_whole_patch_that_is_turned(tmp_path):
    patch = {"shape": "box", "lower": [-50, -50, 7], "upper": [60, 44, 21]}
    result = run(tmp_path / "run", [40, 32, 28], patch, 3000, 6)
    truth = run(tmp_path / "truth", [40, 32, 28], patch, 470, 1, TRUE_B)
    values = scan(truth, 1, (55, -75), (90, 72), turn=92)
    found = command(result, values, 470, tmp_path, rotate=90)
    assert_recovers(found)
    assert found["rotation"] == pytest.approx(92, abs=0.3)
    assert found["shift"] == pytest.approx([55, -75], abs=0.5)
    assert found["tilt"] == pytest.approx([0.03, -0.02], abs=0.002)
    assert judged(result, values)[0] == "no_fit"


@pytest.mark.parametrize(
    "duration, keys, message",
    [
        ("0", [], "not a time above zero"),
        ("1,5", [], "decimal point"),
        ("30 minutes", [], "one of d, h, min"),
        ("30", ["unti=nm"], "Did you mean 'unit'"),
        ("30", ["unit=furlong"], "not a known unit"),
        ("30", ["size=[0.2]"], "Check the scan's size and units"),
        ("30", ["crop=[[0, 900]]"], "must lie within"),
        ("30", ["crop=[[0, 5]]"], "a fit needs 24"),
    ],
)
def test_bad_input_writes_nothing(fitted, sample, tmp_path, duration, keys, message):
    with pytest.raises(hpcch.InputError, match=message):
        command(fitted, scan(sample, 1), duration, tmp_path, *keys)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.txt"]


def test_a_bare_matrix_asks_for_its_size(fitted, sample, tmp_path):
    np.save(tmp_path / "scan.npy", scan(sample, 1))
    with pytest.raises(hpcch.InputError, match="how large the scan is.*--set"):
        fit(fitted.folder, tmp_path / "scan.npy", "1300", out=tmp_path)
