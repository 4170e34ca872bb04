"""The guides to buried voids and to a porous metal give the figures that they promise."""

from pathlib import Path

import pytest
from pytest import approx
from test_how_to import figures, follow, rows  # noqa: F401 (a fixture)

pytestmark = pytest.mark.slow


def test_buried_voids(follow):  # noqa: F811
    follow("buried-voids")
    assert rows("voids/measurements.csv")[-1]["voids_Si"] == "2"
    last = [figures(row, "diameter", "depth", "cover") for row in rows("voids/voids.csv")[-2:]]
    assert sorted(last, key=lambda void: void[1]) == [
        approx([1.02, 1.94, 1.43], abs=0.02),
        approx([1.02, 4.00, 3.50], abs=0.02),
    ]
    closed = [float(row["latest"]) for row in rows("voids/events.csv") if row["effect"] == "void closes"]
    assert closed == approx([0.37, 2.8], rel=0.05)


def test_porous_metal(follow):  # noqa: F811
    follow("porous-metal")
    first, *_, last = rows("gold/measurements.csv")
    assert figures(first, "genus_gold", "ligament_size_gold") == approx([20, 21.5], abs=0.1)
    assert figures(last, "genus_gold", "ligament_size_gold") == approx([14, 26.7], abs=0.3)
    events = [row for row in rows("gold/events.csv") if row["phase"] == "gold"]
    assert (
        sorted(row["effect"] or row["kind"] for row in events)
        == ["hole closure"] * 3 + ["ligament breaks"] * 3
    )
    assert "Porous body: gold" in Path("gold/report.html").read_text("utf-8")
