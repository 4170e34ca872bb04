"""`hpcch bench`."""

import pytest

from hpcch.app.bench import layouts


def test_each_layout_fills_the_cores():
    assert layouts(12, 4) == [(1, 1), (1, 2), (1, 4), (1, 8), (1, 12), (2, 6), (4, 3)]


@pytest.mark.slow
def test_every_layout_runs(call):
    said = call("bench", "--points=32", "--seconds=0")
    assert "Fastest: " in said and "failed" not in said


def test_it_times_the_solver_that_is_named(call):
    assert "ms a step" in call("bench", "--points=32", "--seconds=0", "--threads=1", "--solver=band")
    assert "time.solver" in call("bench", "--points=32", "--threads=1", "--solver=quick", code=2)
