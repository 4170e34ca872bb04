"""The quick form of every check in analysis/validation, and the scripts around them."""

import sys
import tomllib

import gallery
import pytest
from running import command, finish
from validation import CHECKS

import hpcch
from hpcch.app.bench import layouts
from hpcch.app.examples import example_texts


@pytest.mark.parametrize("name", [name for name in CHECKS if name != "edge"])
def test_check(name):
    results = list(CHECKS[name](True))
    assert results
    assert [result for result in results if not result.passed] == []


def test_every_example_is_valid_and_in_the_gallery():
    texts = example_texts()
    assert {name for row in gallery.FIGURES.values() for name in row} == set(texts)
    for text in texts.values():
        assert hpcch.Case(**tomllib.loads(text)).time.scheme == "adaptive"


def test_the_gallery_draws(tmp_path):
    finish([sys.executable, gallery.__file__, "--quick", "--out", tmp_path, "models"])
    assert {path.name for path in (tmp_path / "quick").glob("*.*")} == {"models.jpg", "profiles.png"}


def test_bench_fills_the_cores_with_each_layout():
    assert layouts(12, 4) == [(1, 1), (1, 2), (1, 4), (1, 8), (1, 12), (2, 6), (4, 3)]
    assert "Fastest: " in finish(command("bench", "--points=32", "--seconds=0"))
