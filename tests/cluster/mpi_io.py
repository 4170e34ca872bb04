"""Run by `make test-parallel-h5py`, which builds the h5py that these tests need."""

import json
import os

import pytest
from running import assert_identical, finish, run_command

import hpcch

pytestmark = pytest.mark.mpi


def test_mpi_io_writes_what_streaming_does(island, tmp_path):
    finish(run_command(island, tmp_path / "streamed", ranks=3), env=os.environ | {"HPCCH_MPI_IO": "0"})
    finish(run_command(island, tmp_path / "out", "--set", "time.end=200", "--set", "output.times=2", ranks=3))
    assert "Resuming" in finish(run_command(island, tmp_path / "out", "--resume", ranks=3))
    for name, used in (("streamed", [False]), ("out", [True, True])):
        starts = json.loads((tmp_path / name / "run.json").read_text())["starts"]
        assert [start["mpi_io"] for start in starts] == used
    assert_identical(tmp_path / "out", hpcch.open_run(tmp_path / "streamed"))
