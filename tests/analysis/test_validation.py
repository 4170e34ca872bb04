"""The quick form of every check in analysis/validation, and the scripts around them."""

import math
import sys
from pathlib import Path

import gallery
import pytest
import validate
from running import finish
from solving import island
from validation import CHECKS
from validation.common import simulate
from validation.results import HEADER, Result, changes

from hpcch.app.examples import example_texts

SLOW = ("ridge-options", "sharp-curved", "sharp-ridge", "wulff")
SLOW += ("crystal-split", "sharp-edge", "sharp-whole", "uneven-hole", "crystal-turning")
LONG = ("profile", "ridge", "valley", "winterbottom", "crystal-island")
# They have no small form. tests/stepper/test_break_up.py has an island that splits, on each form of solid.
TOO_LONG = ("edge", "sharp-split", "sharp-square", "tilted-edge", "tilted-split", "moving-groove")
TOO_LONG += ("gaussian-start", "coarsening", "fine-coarsening")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW) + [pytest.mark.long] * (name in LONG))
        for name in CHECKS
        if name not in TOO_LONG
    ],
)
def test_check(name):
    results = list(CHECKS[name](True))
    assert results
    assert [result for result in results if not result.passed] == []


@pytest.mark.long
def test_the_command_keeps_and_draws_its_results(tmp_path):
    said = finish([sys.executable, validate.__file__, "--quick", "--out", tmp_path, "ellipse"])
    table = (tmp_path / "quick" / "table.md").read_text("utf-8")
    assert table.count("| `ellipse` |") == 2 and table in said
    assert len(list((tmp_path / "quick").glob("*.png"))) == 2


def test_a_miss_shows_in_its_row():
    hit, miss, lost = (Result("Angle", 60, angle, 1, "", "") for angle in (60.9, 61.1, math.nan))
    assert ["a miss" in result.row("young") for result in (hit, miss, lost)] == [False, True, True]


def test_a_row_names_the_settings_that_it_changed():
    plain = island()
    assert changes(simulate([1], **plain)) == ""
    plain["dewetting"]["cancel_line_tension"] = True
    run = simulate([1], {"tolerance": 0.002}, model={"mobility_floor": 1e-4, "epsilon": 1.25}, **plain)
    expected = "`mobility_floor = 0.0001`, `tolerance = 0.002`, `cancel_line_tension = true`, spacing 0.8ε"
    assert changes(run) == expected


def test_the_page_has_every_check():
    page = (Path(__file__).parents[2] / "docs" / "validation.md").read_text("utf-8")
    assert HEADER in page and [name for name in CHECKS if f"\n| `{name}` |" not in page] == []


def test_every_example_is_in_the_gallery():
    assert {name for row in gallery.FIGURES.values() for name in row} == {*example_texts(), "scan", "mesh"}


@pytest.mark.long
def test_the_gallery_draws(tmp_path):
    finish([sys.executable, gallery.__file__, "--quick", "--out", tmp_path, "models"])
    assert {path.name for path in (tmp_path / "quick").glob("*.*")} == {"models.jpg", "profiles.png"}
