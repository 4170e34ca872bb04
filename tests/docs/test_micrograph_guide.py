"""The guide from a micrograph to a fitted B works to the letter."""

import json
from pathlib import Path

import pytest
from test_how_to import follow  # noqa: F401


@pytest.mark.slow
def test_micrograph(follow):  # noqa: F811
    printed = "".join(follow("micrograph"))
    assert "Warning" not in printed and "film covers 88" in printed
    assert Path("film-outline.png").exists() and Path("film/fit-2.png").exists()
    fit = json.loads(Path("film/fit.json").read_text("utf-8"))
    assert [fit["mullins_coefficient"], fit["uncertainty"]] == pytest.approx([753, 76], rel=0.05)
    assert fit["at_least"] < 800 < fit["at_most"]
