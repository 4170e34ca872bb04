"""The time that a job has left."""

import math
import time

import pytest

from hpcch.errors import InputError
from hpcch.simulation.clock import parse_duration, slurm_seconds_left


def test_durations():
    for text, seconds in {
        90: 90,
        "90": 90,
        "1.5h": 5400,
        "2m": 120,
        "2:05": 125,
        "1-02:00:30": 93630,
    }.items():
        assert parse_duration(text) == seconds
    for text in (0, -1, math.nan, "", "soon", "-5", "0:00", "3 weeks"):
        with pytest.raises(InputError, match="wall time"):
            parse_duration(text)


def test_slurm_time_left(tmp_path):
    squeue = tmp_path / "squeue"
    squeue.write_text("#!/bin/sh\necho '8 0:10'; echo '7 1:00:05'; echo '9 UNLIMITED'\n")
    squeue.chmod(0o755)
    for job, seconds in {"7": 3605, "9": math.inf, "10": math.inf}.items():
        assert slurm_seconds_left({"SLURM_JOB_ID": job, "PATH": str(tmp_path)}) == seconds
    end = int(time.time()) + 3000
    most = end - time.time()
    left = slurm_seconds_left({"SLURM_JOB_ID": "7", "SLURM_JOB_END_TIME": str(end)})
    assert end - time.time() <= left <= most
    assert slurm_seconds_left({}) == math.inf
