"""`hpcch.run` in the workers of `multiprocessing`, and beside them."""

import pytest
from running import assert_identical, finish, largest_difference, script_command

import hpcch

# Large enough for two threads.
CASE = """
import multiprocessing, sys
import hpcch

def run(out, **options):
    drop = {"shape": "sphere", "center": [20, 20, 16], "radius": 14}
    case = hpcch.Case(
        grid={"size": [42, 40, 38], "points": [42, 40, 38]},
        dewetting={"contact_angle": 70, "solid": [{"shape": "flat", "height": 12}], "liquid": [drop]},
        time={"end": 2},
        output={"times": 1, "dtype": "float64", "picture": False},
    )
    return hpcch.run(case, out, threads=2, quiet=True, **options)

def in_worker(method, *arguments, task=run):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply_async(task, arguments).get(500)
"""


def play(folder, lines, ranks=1):
    source = CASE + "\nif __name__ == '__main__':\n" + "".join(f"    {line}\n" for line in lines)
    return finish(script_command(folder, source, ranks), cwd=folder)


def test_workers_get_the_result_of_their_parent(tmp_path):
    # Only a fork inherits anything, so only there does it matter whether the parent has run.
    methods = ("fork", "spawn", "forkserver")
    after = [f"assert in_worker({method!r}, {method!r}).finished" for method in methods]
    play(tmp_path, ["assert in_worker('fork', 'before').finished", "run('parent')", *after])
    for name in ("before", *methods):
        assert_identical(tmp_path / name, hpcch.open_run(tmp_path / "parent"))


def test_a_fork_after_the_users_own_threads(tmp_path):
    lines = [
        "import numba, numpy",
        "numba.njit(parallel=True)(lambda x: x + 1)(numpy.ones(99))",
        "in_worker('fork', 'worker')",
        "run('parent')",
    ]
    play(tmp_path, lines)
    assert_identical(tmp_path / "worker", hpcch.open_run(tmp_path / "parent"))


def test_the_log_names_the_threads_that_a_cap_leaves(tmp_path):
    output = play(tmp_path, ["import os", "os.environ['OMP_THREAD_LIMIT'] = '1'", "run('out')"])
    assert "1 rank x 1 thread\n" in (tmp_path / "out" / "log.txt").read_text()
    assert "only 1 of 2 threads" in output


def test_kernels_that_do_not_run_store_nothing(tmp_path):
    lines = [
        "import types, numba",
        "numba.cfunc = lambda *_, **__: lambda _: types.SimpleNamespace(ctypes=lambda *_: None)",
        "try: run('out')",
        "except hpcch.RunError as error: print(error)",
    ]
    assert "threads=1" in play(tmp_path, lines)
    assert not list(tmp_path.rglob("*.h5"))


def test_a_callback_can_use_a_pool_and_an_error_comes_back_from_one(tmp_path):
    lines = [
        "import time",
        "def callback(state):",
        "    with multiprocessing.get_context('fork').Pool(1) as pool:",
        "        pool.apply_async(time.sleep, [1000])",
        "        time.sleep(0.2)",
        "assert run('out', callbacks=[callback]).finished",
        "try: in_worker('fork', 'out')",
        "except hpcch.InputError as error: print('refused:', error)",
    ]
    assert "refused:" in play(tmp_path, lines)


@pytest.mark.mpi
def test_the_worker_of_a_rank_runs_alone(tmp_path):
    work = "for method in ('fork', 'spawn'): in_worker(method, f'worker-{method}-{os.getpid()}')"
    play(tmp_path, ["import os", "run('ranks')", work], ranks=2)
    first, *others = tmp_path.glob("worker*")
    assert len(others) == 3
    for other in others:
        assert_identical(other, hpcch.open_run(first))
    assert largest_difference(first, hpcch.open_run(tmp_path / "ranks")) < 1e-6
