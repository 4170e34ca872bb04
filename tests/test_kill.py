"""A run killed at random moments ends exactly as an unbroken one. `make test-kill` kills it more often."""

import json
import os
import random
import re
import time

import pytest
from running import assert_identical, family, finish, kill, run_command, started, workers

import hpcch

KILLS = int(os.environ.get("HPCCH_TEST_KILLS", "4"))
SETTINGS = ["--set", "time.end=3000", "--set", "output.times=40", "--set", "output.checkpoint_seconds=0.02"]


def starts(out):
    try:
        return [start["time"] for start in json.loads((out / "run.json").read_text())["starts"]]
    except FileNotFoundError:
        return []


def half_written(out, pattern):
    return any(out.glob(pattern))


def wait_while_running(process, happened, pause):
    while process.poll() is None and not happened():
        time.sleep(pause)


def rows_size(out):
    path = out / "diagnostics.csv"
    return path.stat().st_size if path.exists() else 0


def kill_once(arguments, out, turn, size, chance):
    """Start the job, and kill it soon after its diagnostics reach a size. False if it finished first."""
    before = len(starts(out))
    with started(arguments) as process:
        wait_while_running(process, lambda: len(starts(out)) > before, pause=0.005)
        # A node that fails takes all processes, and the out-of-memory killer takes one.
        victims = family(process) if turn % 3 else chance.sample(workers(process) or [None], 1)
        if turn % 8 != 7:  # Otherwise, while it takes the folder back to its checkpoint.
            wait_while_running(process, lambda: rows_size(out) >= size, pause=0.002)
            time.sleep(chance.uniform(0, 0.02))
            if pattern := (None, "checkpoint.h5.partial", "snapshots/*.partial", None)[turn % 4]:
                wait_while_running(process, lambda: half_written(out, pattern), pause=0.0002)
        kill(filter(None, victims))
        output = process.communicate(timeout=600)
    assert process.returncode not in (2, 75) and not re.search("^Error[: ]", output[1], re.MULTILINE), output
    return process.returncode != 0


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_killed_runs_end_like_an_unbroken_one(island, tmp_path, ranks):
    # The reference writes no checkpoint on the way, so this also shows that they leave the trajectory alone.
    finish(run_command(island, tmp_path / "unbroken", *SETTINGS[:4], ranks=ranks))
    unbroken = hpcch.open_run(tmp_path / "unbroken")
    chance = random.Random(ranks)
    # Moments are drawn by progress and not by the clock, so that they cover the run on any machine.
    sizes = sorted(chance.uniform(0, 0.8) * rows_size(unbroken.folder) for _ in range(KILLS))
    kills = in_writes = runs = 0
    resumed_from = set()
    while kills < KILLS:
        out, runs = tmp_path / f"killed{runs}", runs + 1
        arguments = run_command(island, out, "--resume", *SETTINGS, ranks=ranks)
        while kills < KILLS and kill_once(arguments, out, kills, sizes[kills], chance):
            kills += 1
            in_writes += half_written(out, "**/*.partial")
            if starts(out) and len((run := hpcch.open_run(out)).times):
                assert (run.field("liquid") == unbroken.field("liquid", len(run.times) - 1)).all()
        assert "corrupt" not in finish(arguments)
        assert_identical(out, unbroken)
        resumed_from |= set(starts(out)) - {0}
        assert not list(out.glob("set-aside*")) and not half_written(out, "**/*.partial")
    print(f"{ranks} ranks: {kills} kills, {in_writes} in writes, resumed from {len(resumed_from)} states")
    assert in_writes >= KILLS // 10 and len(resumed_from) >= KILLS // 4
