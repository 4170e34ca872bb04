"""The cache of compiled kernels, when it is shared, damaged or cannot be written."""

import os
import subprocess
import sys

from running import finish

PROGRAM = """
import numpy as np
from hpcch.stepper.paper_kernels import partition_residual
out = np.zeros((2, 2, 2))
partition_residual(np.ones((3, 2, 2, 2)), out + 1, out)
print("sum", out.sum(), "loaded", sum(partition_residual.stats.cache_hits.values()))
"""
START = [sys.executable, "-c", PROGRAM]


def test_one_of_many_processes_compiles_and_damage_is_survived(tmp_path):
    environment = os.environ | {"HPCCH_CACHE_DIR": str(tmp_path)}
    processes = [
        subprocess.Popen(START, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)
    ]
    outputs = sorted(process.communicate(timeout=600)[0].strip() for process in processes)
    assert outputs == ["sum -16.0 loaded 0", "sum -16.0 loaded 1", "sum -16.0 loaded 1"]
    (compiled,) = tmp_path.rglob("*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert finish(START, env=environment).strip() == "sum -16.0 loaded 0"


def test_nothing_needs_to_be_writable(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"HPCCH_CACHE_DIR": str(tmp_path / "file" / "cache")}
    assert finish(START, env=environment).strip() == "sum -16.0 loaded 0"
