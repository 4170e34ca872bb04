"""Under any OpenMP settings, kernels and transforms both get the threads that a run names."""

import json
import os
import sys
from pathlib import Path

import psutil
import pytest
from running import finish

from hpcch.checks.threads import fit_threads
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World

needs_cores = pytest.mark.skipif(
    sys.platform != "linux" or World().fair_cores() < 2, reason="needs Linux and two cores"
)
OWN_TEAM = "import numba; numba.set_num_threads(2)"
# As a NumPy does whose BLAS uses OpenMP.
OPENMP_BEFORE_NUMBA = "import ctypes; ctypes.CDLL('libgomp.so.1'); import numba"


def probe(first, variables):
    """The runs of `thread_probe`, with two threads and then the default."""
    plain = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    script = f"{first}\nimport thread_probe; thread_probe.report([2, None])"
    environment = plain | {"OPENBLAS_NUM_THREADS": "1", "NUMBA_THREADING_LAYER": "omp"} | variables
    result = json.loads(
        finish([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[1])
    )
    assert result["changed"] == []
    return result["runs"]


@needs_cores
@pytest.mark.parametrize(
    ("first", "variables", "default"),
    [
        ("import ducc0, numba", {"OMP_NUM_THREADS": "1", "OMP_PROC_BIND": "true"}, 1),
        ("", {"OMP_NUM_THREADS": "", "GOMP_CPU_AFFINITY": "0", "OMP_DYNAMIC": "true"}, None),
        (OWN_TEAM, {"OMP_NUM_THREADS": " 2,1", "OMP_PROC_BIND": "master", "OMP_PLACES": "threads"}, 2),
        (OPENMP_BEFORE_NUMBA, {"OMP_PLACES": "threads", "NUMBA_THREADING_LAYER": "workqueue"}, None),
    ],
    ids=["one and bound", "empty", "a list, and all on one core", "bound before the import"],
)
def test_the_threads_that_are_named_do_the_work(first, variables, default):
    # The probe's grid has work for ten.
    for run, expected in zip(
        probe(first, variables), (2, default or min(World().fair_cores(), 10)), strict=True
    ):
        named, for_transforms, for_kernels = run["threads"]
        assert named == for_kernels == expected
        # In a pool of more than two, the parts go to whichever threads are free.
        assert (for_transforms > 1) == (expected > 1)
        assert run["cores"] == len(psutil.Process().cpu_affinity()) and not run["findings"]


@needs_cores
def test_a_real_cap_is_named():
    for run in probe("", {"OMP_THREAD_LIMIT": "1"}):
        assert run["threads"] == [1, 1, 1]
        assert "OMP_THREAD_LIMIT=1" in run["findings"][0]


def test_a_small_grid_names_the_one_thread_that_it_uses():
    world = World(threads=4)
    (note,) = fit_threads(world, (32, 32, 32))
    assert world.threads == Slab(world, (32, 32, 32), [1.0] * 3, [True] * 3).threads == 1
    assert "1 of 4 threads, since the grid is too small" in str(note)
