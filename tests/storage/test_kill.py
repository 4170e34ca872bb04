"""A run killed at random moments ends exactly as an unbroken one. `make test-kill` kills it more often."""

import json
import os
import random
import re
import signal
import time
from contextlib import suppress

import psutil
import pytest
from band_cases import EVERY_KIND
from running import assert_identical, family, finish, kill, run_command, started, workers

import hpcch
from hpcch.readers.runs.files import open_hdf5

KILLS = int(os.environ.get("HPCCH_TEST_KILLS", "4"))
SETTINGS = ["--set", "time.end=3000", "--set", "output.times=40", "--set", "output.checkpoint_seconds=0.02"]
# The write in which each kill lands, in turn.
WRITES = (None, "checkpoint.h5.partial", "snapshots/*.partial", None)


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


def checkpoint_time(out):
    with suppress(FileNotFoundError), open_hdf5(out / "checkpoint.h5") as file:
        return file.attrs["time"]
    return 0


def send(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def is_still(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)
    return True


def stop_in_write(process, ranks, out, pattern):
    """Hold the ranks still in a write, which on a busy machine could otherwise end before the kill."""
    while process.poll() is None:
        wait_while_running(process, lambda: half_written(out, pattern), pause=0.0002)
        send(ranks, signal.SIGSTOP)
        wait_while_running(process, lambda: all(map(is_still, ranks)), pause=0.0002)
        if half_written(out, pattern):
            return
        send(ranks, signal.SIGCONT)


def kill_once(arguments, out, turn, size, chance):
    """Start the job, and kill it soon after its diagnostics reach a size. False if it finished first."""
    before = len(starts(out))
    with started(arguments) as process:
        wait_while_running(process, lambda: len(starts(out)) > before, pause=0.005)
        ranks = workers(process)
        # A node that fails takes all processes, and the out-of-memory killer takes one.
        victims = family(process) if turn % 3 else chance.sample(ranks or [None], 1)
        if turn % 8 != 7:  # Otherwise, while it takes the folder back to its checkpoint.
            wait_while_running(process, lambda: rows_size(out) >= size, pause=0.002)
            time.sleep(chance.uniform(0, 0.02))
            if pattern := WRITES[turn % 4]:
                # After its own checkpoint, no partial file is an earlier job's, and the next start is new.
                wait_while_running(process, lambda: checkpoint_time(out) > starts(out)[-1], pause=0.002)
                stop_in_write(process, ranks, out, pattern)
        kill(filter(None, victims))
        send(ranks, signal.SIGCONT)
        output = process.communicate(timeout=600)
    # A job that fails by itself is no kill. Only a rank that outlives another may end in an exception.
    failures = "^Error[: ]" if len(ranks) > len(victims) else "^(Error[: ]|Unexpected failure)"
    assert process.returncode not in (2, 75) and not re.search(failures, output[1], re.MULTILINE), output
    return process.returncode != 0


SHARP = ["--set", "dewetting.substrate=sharp"]
SOLIDS = {
    "diffuse": [],
    "floor": [
        *SHARP,
        "--set",
        'dewetting.solid=[{shape="flat", height=12}]',
        "--set=crystal.anisotropy=0.05",
    ],
    "weighted": [*SHARP, "--set", 'dewetting.solid=[{shape="flat", height=12, tilt=2}]'],
}
SOLIDS |= {f"{name} band": [*SOLIDS[name], "--set", "time.solver=band"] for name in ("floor", "weighted")}
GRAINS = ["--set", "grains.seeds=[[15], [27], [41]]", "--set", "grains.boundary_mobility=0.02"]
SOLIDS["grains band"] = [*SOLIDS["floor"][:4], *GRAINS]
MPI = pytest.mark.mpi


@pytest.mark.parametrize(
    ("ranks", "solid"),
    [
        (1, "diffuse"),
        pytest.param(1, "floor", marks=pytest.mark.long),
        *[pytest.param(2, "diffuse", marks=MPI)] * (KILLS > 4),
        pytest.param(2, "weighted", marks=[MPI, pytest.mark.slow]),
        *[pytest.param(1, "floor band", marks=pytest.mark.slow)] * (KILLS > 4),
        pytest.param(2, "weighted band", marks=[MPI, EVERY_KIND]),
        pytest.param(2, "grains band", marks=[MPI, EVERY_KIND]),
    ],
)
def test_killed_runs_end_like_an_unbroken_one(island, tmp_path, ranks, solid):
    # The reference writes no checkpoint on the way, so this also shows that they leave the trajectory alone.
    finish(run_command(island, tmp_path / "unbroken", *SETTINGS[:4], *SOLIDS[solid], ranks=ranks))
    unbroken = hpcch.open_run(tmp_path / "unbroken")
    chance = random.Random(ranks)
    # Moments are drawn by progress and not by the clock, so that they cover the run on any machine.
    sizes = sorted(chance.uniform(0, 0.8) * rows_size(unbroken.folder) for _ in range(KILLS))
    kills = runs = 0
    in_writes, resumed_from = dict.fromkeys(filter(None, WRITES), 0), set()
    while kills < KILLS:
        assert runs < kills + 10, f"the runs keep finishing before kill {kills}, in {WRITES[kills % 4]}"
        out, runs = tmp_path / f"killed{runs}", runs + 1
        arguments = run_command(island, out, "--resume", *SETTINGS, *SOLIDS[solid], ranks=ranks)
        while kills < KILLS and kill_once(arguments, out, kills, sizes[kills], chance):
            if pattern := WRITES[kills % 4]:
                in_writes[pattern] += half_written(out, pattern)
            kills += 1
            if starts(out) and len((run := hpcch.open_run(out)).times):
                assert (run.field("liquid") == unbroken.field("liquid", len(run.times) - 1)).all()
        assert "corrupt" not in finish(arguments)
        assert_identical(out, unbroken)
        resumed_from |= {(runs, start) for start in starts(out) if start > 0}
        assert not list(out.glob("set-aside*")) and not half_written(out, "**/*.partial")
    print(f"{ranks} ranks: {kills} kills, in writes {in_writes}, resumed from {len(resumed_from)} states")
    # One kill in four aims at each write, and a rank that is spared may still finish it.
    assert min(in_writes.values()) >= max(1, KILLS // 8)
    assert len(resumed_from) >= max(2, KILLS // 2)
