"""A run killed at random moments ends exactly as an unbroken one. `make test-kill` kills it more often."""

import json
import os
import random
import time

import pytest
from running import assert_identical, family, finish, kill, run_command, started, workers

import hpcch

KILLS = int(os.environ.get("HPCCH_TEST_KILLS", "4"))
SETTINGS = ["--set", "time.end=3000", "--set", "output.times=40", "--set", "output.checkpoint_seconds=0.02"]


def starts(out):
    try:
        return len(json.loads((out / "run.json").read_text())["starts"])
    except FileNotFoundError:
        return 0


def half_written(out, pattern):
    return any(out.glob(pattern))


def wait_while_running(process, happened, pause=0.01):
    while process.poll() is None and not happened():
        time.sleep(pause)


def kill_once(arguments, out, turn, chance):
    """Start the job and kill it. Returns False if it finished first."""
    before = starts(out)
    with started(arguments) as process:
        wait_while_running(
            process, (out / "run.lock").exists if turn % 8 == 7 else lambda: starts(out) > before
        )
        # A node that fails takes all processes, and the out-of-memory killer takes one.
        victims = family(process) if turn % 3 else chance.sample(workers(process) or [None], 1)
        time.sleep(chance.uniform(0, 0.12))
        if pattern := (None, "checkpoint.h5.partial", "snapshots/*.partial", None)[turn % 4]:
            wait_while_running(process, lambda: half_written(out, pattern), pause=0.0002)
        kill(filter(None, victims))
        output = process.communicate(timeout=600)
    assert process.returncode not in (2, 75), output
    assert "Error" not in output[1], output
    return process.returncode != 0


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_killed_runs_end_like_an_unbroken_one(island, tmp_path, ranks):
    # The reference writes no checkpoint on the way, so this also shows that they leave the trajectory alone.
    finish(run_command(island, tmp_path / "unbroken", *SETTINGS[:4], ranks=ranks))
    unbroken = hpcch.open_run(tmp_path / "unbroken")
    chance = random.Random(ranks)
    kills = in_writes = runs = 0
    while kills < KILLS:
        out, runs = tmp_path / f"killed{runs}", runs + 1
        arguments = run_command(island, out, "--resume", *SETTINGS, ranks=ranks)
        while kills < KILLS and kill_once(arguments, out, kills, chance):
            kills += 1
            in_writes += half_written(out, "**/*.partial")
            if starts(out) and len((run := hpcch.open_run(out)).times):
                assert (run.field("liquid") == unbroken.field("liquid", len(run.times) - 1)).all()
        assert "corrupt" not in finish(arguments)
        assert_identical(out, unbroken)
        assert not list(out.glob("set-aside*")) and not half_written(out, "**/*.partial")
    print(f"{ranks} ranks: {kills} kills in {runs} runs, {in_writes} in the middle of a write")
    assert in_writes >= KILLS // 10
