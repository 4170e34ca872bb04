"""Run by `make test-16-ranks`."""

import pytest
from running import finish, largest_difference, run_command

pytestmark = pytest.mark.mpi


def test_sixteen_ranks_agree_with_one(island, tmp_path, unbroken):
    assert "16 ranks" in finish(run_command(island, tmp_path / "out", ranks=16))
    difference = largest_difference(tmp_path / "out", unbroken)
    print(f"16 ranks differ from one by {difference:.1e}")
    assert difference < 1e-6
