"""Jobs of several real ranks: their files, their resumes and their failures."""

import os
import shutil
import signal

import numpy as np
import pytest
from running import (
    ENDLESS,
    assert_identical,
    finish,
    is_stepping,
    largest_difference,
    run_command,
    script_command,
    started,
    wait_for,
    workers,
)

import hpcch

pytestmark = pytest.mark.mpi
SLOW = pytest.mark.slow
HALF = ["--set", "time.end=200", "--set", "output.times=2"]


def test_a_checkpoint_from_two_ranks_resumes_on_one_and_three(call, island, tmp_path, unbroken):
    output = finish(run_command(island, tmp_path / "two", *HALF, ranks=2))
    assert output.count("Finished") == 1 and "2 ranks" in output
    for ranks in (1, 3):
        out = shutil.copytree(tmp_path / "two", tmp_path / f"on{ranks}")
        if ranks == 1:
            assert "Resuming" in call("run", island, "--out", out, "--resume")
        else:
            assert "Resuming" in finish(run_command(island, out, "--resume", ranks=ranks))
        assert largest_difference(out, unbroken) < 1e-6


@SLOW
def test_a_script_on_four_ranks_writes_coarse_3d_snapshots_in_blocks(island, tmp_path):
    # With every fourth plane kept, the last of the four ranks holds none.
    box = {"grid.size": [12, 16, 40], "grid.points": [12, 16, 40], "time.end": 0.2, "output.times": 1}
    box["dewetting.liquid"] = [{"shape": "sphere", "center": [4, 7, 17], "radius": 5}]
    whole = hpcch.run(hpcch.load_case(island, box), tmp_path / "whole", threads=1, quiet=True)
    source = f"""
import hpcch, hpcch.readers.runs.files
hpcch.readers.runs.files.BLOCK_POINTS = 1400
ways = dict(plain={{}}, coarse={{"output.coarsen": 4}}, small={{"output.compression": "gzip"}})
for out, more in ways.items():
    assert hpcch.run(hpcch.load_case("island.toml", {box} | more), out, threads=1).finished

def stop(state):
    assert state.field("liquid").shape == (3, 16, 40) and state.planes.start == 3 * state.rank
    return state.rank == 2
assert hpcch.run(hpcch.load_case("island.toml", {box}), "stopped", callbacks=[stop]).times.tolist() == [0]
"""
    finish(script_command(tmp_path, source, ranks=4), cwd=tmp_path)
    assert largest_difference(tmp_path / "plain", whole) < 1e-6
    assert_identical(tmp_path / "small", plain := hpcch.open_run(tmp_path / "plain"))
    for name in plain.names:
        assert (hpcch.open_run(tmp_path / "coarse").field(name) == plain.field(name)[::4, ::4, ::4]).all()


@pytest.mark.parametrize(("name", "code"), [("SIGUSR1", 75), ("SIGKILL", None)])
def test_a_signal_to_one_rank_ends_the_job(island, tmp_path, name, code):
    with started(run_command(island, tmp_path / "out", *ENDLESS, ranks=2)) as process:
        wait_for(is_stepping(tmp_path / "out"), process)
        ranks = workers(process)
        ranks[-1].send_signal(getattr(signal, name))
        process.communicate(timeout=600)
    assert len(ranks) == 2 and process.returncode != 0
    if code:
        assert process.returncode == code and (tmp_path / "out" / "checkpoint.h5").exists()


@pytest.mark.parametrize(
    "failing", [pytest.param([1], marks=SLOW), [1, 2], pytest.param([0, 1, 2], marks=SLOW)], ids=str
)
def test_an_exception_on_some_ranks_is_told_once_and_ends_the_job(island, tmp_path, failing):
    source = f"""
import hpcch
def fail(state):
    if state.step and state.rank in {failing}:
        raise ValueError("out of " + "luck")
hpcch.run("island.toml", "out", threads=1, callbacks=[fail])
"""
    output = finish(script_command(tmp_path, source, ranks=3), code=1, cwd=tmp_path)
    assert output.count("out of luck") == 1


@pytest.mark.parametrize(
    ("option", "ranks", "words"),
    [
        ("--set=dewetting.liquid=[{shape='field', file='nan.npy'}]", 2, "NaN"),
        ("--bogus", 2, "--bogus"),
        pytest.param("--set=time.edn=3", 2, "edn", marks=SLOW),
        pytest.param("--set=grid.points=[700000, 480000]", 2, "memory", marks=SLOW),
        pytest.param("--set=grid.points=[4, 4]", 5, "at most 4", marks=SLOW),
    ],
)
def test_bad_input_is_told_once(island, tmp_path, unbroken, option, ranks, words):
    field = unbroken.field("liquid", 0)
    field[-1, 20] = np.nan  # In the last rank's slab alone.
    np.save(tmp_path / "nan.npy", field)
    output = finish(run_command(island, tmp_path / "out", option, ranks=ranks), code=2)
    assert output.count("Error:") == 1 and words in output and "Traceback" not in output
    assert not (tmp_path / "out").exists()


def test_a_failed_write_on_rank_0_reaches_every_rank(island, tmp_path, unbroken):
    source = """
import resource, hpcch
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
def fill_disk(state):
    if state.time > 150:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))
try:
    hpcch.run("island.toml", "out", threads=1, callbacks=[fill_disk])
except hpcch.RunError as error:
    resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    print(error)
hpcch.run("island.toml", "out", threads=1, resume=True)
"""
    streamed = os.environ | {"HPCCH_MPI_IO": "0"}
    assert finish(script_command(tmp_path, source, ranks=2), cwd=tmp_path, env=streamed).count("is full") == 2
    assert largest_difference(tmp_path / "out", unbroken) < 1e-6


def test_a_launcher_that_does_not_join_its_ranks_is_refused(island, tmp_path):
    # What a rank sees under srun with the wrong --mpi=.
    lone = os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    assert "do not match" in finish(run_command(island, tmp_path / "out"), code=2, env=lone)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("missing", ["mpi4py", "mpi4py_fft"])
def test_mpiexec_without_the_extra_is_refused(island, tmp_path, missing):
    source = f"""
import sys
sys.modules[{missing!r}] = None
from hpcch.app.cli import main
sys.argv[1:] = ["run", "island.toml", "--out", "out"]
main()
"""
    output = finish(script_command(tmp_path, source, ranks=2), code=2, cwd=tmp_path)
    assert output.count("pip install '.[mpi]'") == 1
