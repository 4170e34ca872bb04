"""Fitting B to made-up top views. Each comes from a separate run, or from an exact shape."""

import json
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from made_up_micrographs import Style, save, seen_from_above
from matplotlib.figure import Figure
from test_fit import TRUE_B, half_stripe

import hpcch
from hpcch.fit.outline_fit import fit_outline
from hpcch.fit.outline_match import SampleOutline
from hpcch.fit.outlines import Silhouette
from hpcch.fit.series import joined


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return half_stripe(tmp_path_factory.mktemp("fitted") / "run", 16000).folder


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    """Of the whole stripe after 1300, 2500 and 5200 minutes. The last is beyond the other run's end."""
    folder, random = tmp_path_factory.mktemp("sample"), np.random.default_rng(0)
    truth = half_stripe(folder / "run", 5200, times=[1300, 2500], coefficient=TRUE_B)
    films = [seen_from_above(truth, index, (-117, 0), (240, 64), 1, 2) for index in (1, 2, 3)]
    return [save(film, Style(), random, folder / f"top{index}") for index, film in enumerate(films)]


@pytest.fixture
def fit(call, fitted, tmp_path):
    def fit(paths, durations, *options, code=0):
        times = [word for each in durations for word in ("--duration", each)]
        arguments = [*paths, *times, "--outline", "--set", "pixel_size=1", "--out", tmp_path, *options]
        # Drawing takes longer than fitting.
        with mock.patch("hpcch.app.fit.draw_outlines", return_value=Figure((1, 1))):
            call("fit", fitted, *arguments, code=code)
        return json.loads((tmp_path / "fit.json").read_text("utf-8"))

    return fit


def test_one_micrograph_gives_b(fit, pictures):
    found = fit(pictures[1:2], [2500])
    assert found["mullins_coefficient"] == pytest.approx(TRUE_B, rel=0.05)
    assert found["at_least"] < TRUE_B < found["at_most"]
    assert found["crop_pixels"] == [[0, 240], [0, 64]] and 60 < found["threshold"] < 150
    assert abs(found["rotation"]) == pytest.approx(2, abs=0.3)


def test_a_forgotten_option_is_named(call, fitted, pictures):
    assert "add --outline" in call("fit", fitted, pictures[0], "--duration", 1300, code=2)


def test_several_give_one_b_unless_their_durations_are_swapped(fit, pictures, tmp_path):
    found = fit(pictures[:2], [1300, 2500])
    assert found["mullins_coefficient"] == pytest.approx(TRUE_B, rel=0.05)
    assert [each["duration"] for each in found["images"]] == [1300, 2500]
    assert {path.name for path in tmp_path.glob("*.png")} == {"fit.png", "fit-1.png", "fit-2.png"}
    swapped = fit(pictures[:2], [2500, 1300], code=1)
    assert (swapped["status"], swapped["mullins_coefficient"]) == ("no_fit", None)


def test_a_sample_beyond_the_run_gives_no_b(fit, pictures):
    assert fit(pictures[2:], [5200], code=1)["mullins_coefficient"] is None


def test_the_negative_is_refused_with_a_hint(fit, pictures):
    found = fit(pictures[:1], [1300], "--set", "1.invert=true", code=1)
    assert (found["status"], found["suggested_options"]) == ("no_fit", ["--set", "invert=false"])


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ([], "size=[640]"),
        (["--duration", 2, "--duration", 3], "once for each"),
        (["--set", "3.size=[9]"], "1 to 2"),
        (["--set", "crop=[[0, 9]]"], "crop_pixels"),
        (["--set", "pixel_size=1e-9"], "size and units"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(call, fitted, pictures, tmp_path, options, cure):
    arguments = [*pictures[:2], "--outline", "--duration", 1, "--out", tmp_path / "out", *options]
    assert cure in call("fit", fitted, *arguments, code=2)
    assert not (tmp_path / "out").exists()


def discs(x, y, age, middle=(24, 20)):
    """The distance from three holes, which grow as the fourth root of the age."""
    holes = (10, 10, 3), (*middle, 2), (36, 9, 2.5)
    return np.min([np.hypot(x - a, y - b) - radius for a, b, radius in holes], axis=0) - age**0.25


class GrowingHoles(Silhouette):
    def __init__(self):
        self.ages, self.last, self.thickness, self.bare = np.arange(5.0) ** 4, 4, 6.0, self
        self.spacing, self.walls, self.periodic = np.ones(2), np.full(2, -0.5), (False, False)
        self.case = SimpleNamespace(
            epsilon=1, frozen=[], time=hpcch.Case.model_fields["time"].annotation(end=1)
        )
        self.snapshot = lambda index: discs(*np.indices((46, 30)), self.ages[index])


def fit_holes(age, turn=0.0, extra=lambda x, y: False, **other):
    x, y = 0.4 * np.indices((112, 70))
    places = (x + 1j * y) * np.exp(1j * np.radians(turn)) + 0.7 + 0.3j
    film = (discs(places.real, places.imag, age, **other) > 0) ^ extra(x, y)
    return fit_outline(GrowingHoles(), SampleOutline(film, np.full(2, 0.4), 0.1), turns=(0,))


@settings(max_examples=3, phases=[Phase.generate])
@given(st.floats(20, 150), st.floats(0, 2))
def test_exact_holes_give_their_age_and_turn(age, turn):
    found = fit_holes(age, turn, lambda x, y: np.hypot(x - 8, y - 23) < 0.7)  # With a speck of dust.
    assert found.is_like_the_run and found.ages[0] < age < found.ages[1]
    assert found.age**0.25 == pytest.approx(age**0.25, abs=0.05)  # An eighth of a pixel.
    assert found.rotation == pytest.approx(turn, abs=0.3)


@pytest.mark.parametrize(
    "other",
    [{"middle": (26, 20)}, {"middle": (200, 20)}, {"extra": lambda x, y: np.hypot(x - 8, y - 22) < 4.5}],
    ids=["moved", "missing", "extra"],
)
def test_another_sample_is_refused(other):
    assert not fit_holes(20, **other).is_like_the_run


def record(value, share, status="fits"):
    fits = status == "fits"
    return {
        "status": status,
        "mullins_coefficient": value if fits else None,
        "material_coefficient": value,
        "coefficients": {"liquid/vapor": value},
        "uncertainty": value * share,
        "uncertainty_shares": {"scan": share},
        "at_least": value * (1 - share),
        "at_most": value * (1 + share) if fits else None,
    }


def test_the_surer_image_counts_more_and_a_bound_can_contradict():
    found, reason = joined([record(100, 0.1), record(120, 0.2), record(50, 0.1, "at_end")])
    assert reason is None and found["mullins_coefficient"] == pytest.approx(100 * 1.2**0.2)
    assert found["uncertainty"] == pytest.approx(0.12 * found["mullins_coefficient"])
    assert joined([record(100, 0.1), record(200, 0.1, "at_end")])[1].code == "fits_disagree"
    assert joined([record(100, 0.1, "at_end")] * 2)[0]["status"] == "at_end"
