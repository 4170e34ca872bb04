"""The cache of compiled kernels, when it is shared, locked, damaged or cannot be written."""

import fcntl
import os
import subprocess
import sys

import pytest
from running import finish

PROGRAM = """
import numpy as np
from hpcch.kernels.compiling import Kernel
@Kernel
def halve(part, values):
    values[part] *= 0.5
halve.for_each(2, out := np.full(2, -16.0))
print("sum", out.sum(), "loaded", sum(halve.compiled.stats.cache_hits.values()))
"""
NEVER_WAITS = """
import time
def sleep(seconds):
    raise AssertionError("waited")
time.sleep = sleep
"""
NO_LOCKS = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "no locks")
fcntl.flock = flock
"""
COMPILED, LOADED = "sum -16.0 loaded 0", "sum -16.0 loaded 1"


@pytest.fixture
def start(tmp_path):
    def start(count=1, prelude="", cache=tmp_path):
        command = [sys.executable, "-c", prelude + PROGRAM]
        environment = os.environ | {"HPCCH_CACHE_DIR": str(cache)}
        if count == 1:
            return finish(command, env=environment).strip()
        jobs = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)]
        return sorted(job.communicate(timeout=600)[0].decode().strip() for job in jobs)

    return start


def test_one_of_many_processes_compiles_and_damage_is_mended(start, tmp_path):
    assert start(3) == [COMPILED, LOADED, LOADED]
    (compiled,) = tmp_path.rglob("*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert [start(), start(), start()] == [COMPILED, COMPILED, LOADED]


def test_neither_a_held_lock_nor_that_of_a_killed_job_delays_anything(start, tmp_path):
    start()
    (lock,) = tmp_path.rglob("lock")
    for file_system in ("", NO_LOCKS):
        for path in tmp_path.rglob("*.nb?"):
            path.unlink()
        assert start(1, file_system + NEVER_WAITS) == COMPILED
        with lock.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            assert start(1, file_system + NEVER_WAITS) == LOADED


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_a_good_entry(start):
    assert set(start(3, NO_LOCKS)) <= {COMPILED, LOADED}
    assert start() == LOADED


def test_nothing_needs_to_be_writable(start, tmp_path):
    (tmp_path / "file").touch()
    assert start(cache=tmp_path / "file" / "cache") == COMPILED
