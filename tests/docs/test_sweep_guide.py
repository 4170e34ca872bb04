"""The guide to a sweep works when it is followed to the letter."""

from pathlib import Path

import pytest
from test_how_to import follow, rows  # noqa: F401

pytestmark = pytest.mark.slow


def test_sweep(follow):  # noqa: F811
    assert "Warning" not in "".join(follow("sweep"))
    table = rows("angles/sweep.csv")
    assert [(row["dewetting.contact_angle"], row["status"]) for row in table] == [
        (angle, "finished") for angle in ("60", "90", "120")
    ]
    assert [float(row["edge_min_x_liquid"]) for row in table] == pytest.approx([39.4, 50.1, 58.4], abs=0.3)
    assert [float(row["height_liquid"]) for row in table] == pytest.approx([16.8, 19.6, 22.0], abs=0.2)
    assert all(
        Path("angles", name).stat().st_size for name in ("sweep.png", "sweep_time.png", "sweep_final.png")
    )
