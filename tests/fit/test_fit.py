"""Fitting B to made-up scans. Each comes from a separate run, or from Mullins' theory."""

import json
import math
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import gaussian_filter, grey_dilation, map_coordinates, rotate, zoom

import hpcch
from hpcch.app.fit_command import fit
from hpcch.checks.fit import uncertainty, verdict
from hpcch.fit.scan_faults import examine
from hpcch.fit.scan_fit import SampleScan, fit_scan
from hpcch.fit.tip import Tip
from hpcch.fit.top_surface import TopSurface
from hpcch.measure import State, height_map
from hpcch.readers.scans.sample_scan import correcting_settings, read_sample_scan

# The runs have 2 nm between nodes and B = 16 nm⁴/min. The samples have this B.
TRUE_B, PITCH, NOISE = 59.0, 1.7, 0.5
PITCHES = np.array([PITCH, PITCH])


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
    return fit_file(result, folder / "scan.txt", duration, *keys, code=code, **options)


def fit_file(result, path, duration, *keys, code=0, draw=False, **options):
    """Drawing takes longer than fitting."""
    blank = mock.patch("hpcch.app.fit.draw_difference", return_value=Figure((1, 1)))
    with pytest.raises(typer.Exit) as stop, nullcontext() if draw else blank:
        fit(result.folder, path, str(duration), list(keys), out=path.parent, **options)
    found = json.loads((path.parent / "fit.json").read_text("utf-8"))
    assert stop.value.exit_code == code, found
    return found


def fit_array(result, values, duration, folder, *keys, **options):
    np.save(folder / "scan.npy", values)
    return fit_file(result, folder / "scan.npy", duration, *keys, **options)


def following_the_hint(result, found, folder, duration, *keys):
    words = found["suggested_options"]
    added = [word for word in words if "=" in word]
    turn = float(words[-1]) if "--rotate" in words else 0
    return fit_file(result, folder / "scan.npy", duration, *keys, *added, rotate=turn)


def under_a_ball(values, radius, pitch):
    """A 1D array is a profile."""
    reach = int(radius / pitch)
    squares = ((pitch * (np.indices([2 * reach + 1] * values.ndim) - reach)) ** 2).sum(axis=0)
    ball = np.sqrt(np.maximum(radius**2 - squares, 0)) - radius
    return grey_dilation(values, footprint=squares < radius**2, structure=ball)


def judged(result, values):
    found = fit_scan(TopSurface(result, result.times), SampleScan(values, PITCHES))
    return verdict(result, found)[0], found


def assert_recovers(found, coefficient=TRUE_B):
    assert found["status"] == "fits"
    assert found["mullins_coefficient"] == pytest.approx(coefficient, rel=0.05)
    assert abs(found["mullins_coefficient"] - coefficient) < found["uncertainty"] < 0.12 * coefficient


def test_b_from_a_scan_with_noise_a_shift_and_a_tilt(fitted, sample, tmp_path, capsys):
    found = command(fitted, scan(sample, 2), "150000 s", tmp_path, draw=True)
    assert_recovers(found)
    assert found["tip_radius"] is None and not found["suggested_options"] and not found["rotation_at_bound"]
    assert found["material_coefficient"] == pytest.approx(found["mullins_coefficient"])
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
    # The interface has the tension 2.5 and the mobility 1.6, so the run's B is 4 times the material's.
    phases = [{"name": "a", "shapes": [film], "tension": 2, "mobility": 8}, {"name": "b"}]
    result = run(tmp_path / "run", [64, 40], film, 2e4, 6, 4, grid=grid, dewetting=None, phases=phases)
    x, k = PITCH * np.indices((300, 16))[0], 2 * math.pi / 128
    values = 3 * math.exp(-TRUE_B * k**4 * 2300) * np.cos(k * (x - 47)) + 0.01 * x
    found = command(result, values + np.random.default_rng(0).normal(0, 0.1, x.shape), 2300, tmp_path)
    assert_recovers(found)
    assert found["material_coefficient"] == pytest.approx(TRUE_B / 4, rel=0.05)
    assert found["warnings"][-1].endswith(f"set that key to {found['material_coefficient']:.4g}")


def rippled(folder, phases, end, **tables):
    grid = {"size": [48, 48], "points": [48, 48], "boundary": ["mirror", "mirror"]}
    tables |= {"grid": grid, "phases": phases, "time": {"end": end}, "output": {"picture": False}}
    return hpcch.run(hpcch.Case(**tables), folder, threads=1, quiet=True)


def test_b_of_a_pair_is_its_mobility_times_its_tension(tmp_path):
    film = {"shape": "film", "bottom": -5, "top": 24, "ripple": {"amplitude": 10, "wavelength": 48}}
    phases = [{"name": "film", "shapes": [film]}, {"name": "air"}]
    result = rippled(
        tmp_path / "run", phases, 3000, pairs=[{"phases": ["film", "air"], "tension": 2, "mobility": 1}]
    )
    found = fit_array(
        result, height_map(State.of(result, 5))[:, None].repeat(8, 1), 1500, tmp_path, "size=[48]"
    )
    assert found["mullins_coefficient"] == pytest.approx(2, rel=0.01) and found["interface"] == "film/air"


@pytest.mark.slow
def test_of_several_phases_b_belongs_to_those_on_top(tmp_path):
    def block(name, left, right, bottom, top, **keys):
        return {
            "name": name,
            "shapes": [{"shape": "box", "lower": [left, bottom], "upper": [right, top]}],
        } | keys

    phases = [
        block("buried", -9, 60, -9, 12, tension=0.7),
        block("narrow", -9, 14, 12, 36, tension=0.6, mobility=6),
        block("wide", 14, 60, 12, 26, tension=1, mobility=3),
        {"name": "air"},
    ]
    result = rippled(tmp_path / "run", phases, 1000)
    values = TopSurface(result, result.times).snapshot(5).repeat(8, 1)
    found = fit_array(result, values, 250, tmp_path, "size=[48]")
    assert found["coefficients"] == pytest.approx(
        {"wide/air": 2 * 1.5 * 1.2, "narrow/air": 2 * 1.1 * 1.5}, rel=0.01
    )
    assert found["mullins_coefficient"] == pytest.approx(3.6, rel=0.01)
    assert any("B is that of wide/air" in warning for warning in found["warnings"])


def test_a_tip_traces_a_slope_and_an_edge():
    spacing, x = np.array([2.0, 2.0]), 2.0 * np.indices((41, 41))[0]
    traced = Tip(10, 20).traced(0.5 * x, spacing, [False, False])
    assert traced[20, 20] == pytest.approx(20 + 10 * (math.hypot(1, 0.5) - 1), abs=0.05)
    step = np.where(np.arange(41)[:, None] < 20, 50.0, 0)
    # An edge draws the tip itself, here across a periodic wall: 6 from its axis the ball has risen by 2.
    assert Tip(10, 20).traced(step, spacing, [True, True])[-3, 0] == pytest.approx(48, abs=1)


@pytest.mark.parametrize("radius", [8, pytest.param(30, marks=pytest.mark.slow)])
def test_a_blunt_tip_is_allowed_for(fitted, sample, tmp_path, radius):
    state = State.of(sample, 2)
    profile = np.fmax(height_map(state), height_map(state, "solid"))
    fine = map_coordinates(profile, [np.arange(-500, 500) * PITCH / 8], order=1, mode="reflect")
    values = under_a_ball(fine, radius, PITCH / 4)[220:780:4, None] + np.random.default_rng(0).normal(
        0, 0.2, (140, 6)
    )
    found = command(fitted, values, 2500, tmp_path)
    assert_recovers(found)
    assert found["tip_radius"] == pytest.approx(radius, rel=0.25) and "blunt tip" in found["warnings"][-1]


@pytest.mark.parametrize(
    "spoil, width, cause",
    [
        (lambda values: -10 * values, 238, "inverted heights, and has heights that are 10 times"),
        pytest.param(lambda values: 1.6 * values, 238, "heights that are 1.", marks=pytest.mark.slow),
        pytest.param(lambda values: values, 500, "lateral size that is 2.", marks=pytest.mark.slow),
        pytest.param(np.transpose, 6 * PITCH, "or transposed", marks=pytest.mark.slow),
    ],
)
def test_the_hint_names_the_cause_and_its_cure_works(fitted, sample, tmp_path, spoil, width, cause):
    keys = f"size=[{width}]", "unit=nm"
    found = fit_array(fitted, spoil(scan(sample, 2)), 2500, tmp_path, *keys, code=1)
    assert found["status"] == "no_fit" and cause in found["warnings"][-1]
    assert_recovers(following_the_hint(fitted, found, tmp_path, 2500, *keys))


@pytest.mark.parametrize("keys", [[], ["flip_y=true", "scale=3"], ["crop=[[4, 30], [2, 12]]"]])
@pytest.mark.parametrize("gain", [-0.8, 1000])
def test_correcting_settings_do_as_they_are_asked(fitted, tmp_path, keys, gain):
    path, keys = tmp_path / "scan.npy", ["size=[40]", "unit=nm", *keys]
    np.save(path, np.random.default_rng(0).random((20, 10)))
    values, pitch, _ = read_sample_scan(path, keys, fitted.case)
    added = correcting_settings(path, keys, fitted.case, True, (2, 3), gain)
    corrected, new_pitch, _ = read_sample_scan(path, keys + added, fitted.case)
    assert corrected == pytest.approx(gain * values[:, ::-1]) and new_pitch == pytest.approx(pitch * (2, 3))


@pytest.fixture(scope="module")
def letter(tmp_path_factory):
    """An L, which no turn makes like its mirror image, and its heights after B t = 4000 × 30."""
    arms = [
        {"shape": "box", "lower": [25, 25, 0], "upper": upper} for upper in ([165, 70, 24], [70, 118, 24])
    ]
    film = {
        "substrate": "sharp",
        "contact_angle": 100,
        "solid": [{"shape": "flat", "height": 1.5}],
        "liquid": arms,
    }
    grid = {"size": [192, 144, 72], "points": [64, 48, 24], "boundary": ["periodic", "periodic", "mirror"]}
    result = run(tmp_path_factory.mktemp("letter") / "run", [], None, 30, 10, 1e4, grid=grid, dewetting=film)
    return result, np.nan_to_num(height_map(State.of(result, 4)), nan=1.5)


@pytest.mark.slow
def test_a_blunt_tip_on_an_island(letter, tmp_path):
    result, heights = letter
    values = under_a_ball(zoom(heights, 3, order=1, grid_mode=True, mode="nearest"), 10, 1)[::3, ::3]
    found = fit_array(result, values, 30, tmp_path, "size=[192]", "unit=nm", draw=True)
    assert_recovers(found, 4000)
    assert found["tip_radius"] == pytest.approx(10, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil, code, cause",
    [
        (np.fliplr, 1, "The scan is mirrored in y"),
        (np.transpose, 1, "The scan is transposed, and has a lateral size that is 1.33 times"),
        (lambda values: rotate(values, 12, reshape=False, order=1, cval=1.5), 0, "its bound of 10°"),
    ],
)
def test_an_island_that_lies_the_wrong_way(letter, tmp_path, spoil, code, cause):
    result, heights = letter
    found = fit_array(result, spoil(heights), 30, tmp_path, "size=[192]", "unit=nm", code=code)
    assert any(cause in warning for warning in found["warnings"])
    cured = following_the_hint(result, found, tmp_path, 30, "size=[192]", "unit=nm")
    assert_recovers(cured, 4000)
    assert not cured["rotation_at_bound"] and not cured["suggested_options"]


@pytest.mark.slow
def test_a_sample_beyond_the_runs_end_is_not_put_down_to_the_scan(fitted, sample):
    found, remedy = examine(TopSurface(fitted, fitted.times[:4]), SampleScan(scan(sample, 2), PITCHES))
    assert found.at_end and remedy is None and found.match.surface.tip is None


@pytest.mark.slow
def test_another_contact_angle_is_not_put_down_to_the_scan(fitted, tmp_path):
    other = half_stripe(tmp_path / "run", 2500, times=1, coefficient=TRUE_B, angle=80)
    found, remedy = examine(TopSurface(fitted, fitted.times), SampleScan(scan(other, 1), PITCHES))
    assert verdict(fitted, found)[0] == "no_fit" and remedy is None


def test_something_else_does_not_fit(fitted, tmp_path, capsys):
    x = PITCH * np.indices((140, 6))[0]
    bumps = gaussian_filter(np.random.default_rng(0).normal(0, 40, x.shape), 4)
    found = command(fitted, bumps, 2500, tmp_path, code=1, draw=True)
    assert found["tip_radius"] is None and not found["suggested_options"]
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
    surface, state = TopSurface(fitted, fitted.times), State.of(sample, 1)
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


@pytest.mark.parametrize(("text", "hinted"), [("1,5\n2,5\n", True), ("1 2 3\n4 5 6\n7 8\n", False)])
def test_set_is_explained_only_where_a_key_is_the_cure(fitted, tmp_path, text, hinted):
    (tmp_path / "scan.txt").write_text(text)
    with pytest.raises(hpcch.InputError) as error:
        read_sample_scan(tmp_path / "scan.txt", [], fitted.case)
    assert ("--set" in str(error.value)) == hinted
