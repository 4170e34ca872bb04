"""Four ranks on two hosts, over TCP. Run by `make test-two-hosts`, which makes the hosts from namespaces."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from running import (
    ENDLESS,
    assert_identical,
    finish,
    is_stepping,
    kill,
    largest_difference,
    launcher,
    run_command,
    started,
    wait_for,
    workers,
)

import hpcch
from hpcch.readers.runs.files import open_hdf5

pytestmark = pytest.mark.mpi

HOSTS = ("host-a", "host-b")
POINTS = 38 * 32 * 30
DROP = """
[grid]
size = [38, 32, 30]
points = [38, 32, 30]

[dewetting]
contact_angle = 120
solid = [{ shape = "flat", height = 10 }]
liquid = [{ shape = "box", lower = [7, 8, 10], upper = [29, 25, 20] }]

[time]
end = 100

[output]
times = 4
dtype = "float64"
diagnostics_every = 1
picture = false
"""
WHERE_RANKS_ARE = """
import json, os, socket
from hpcch.parallel.world import joined_world

with joined_world() as world:
    place = {
        "host": socket.gethostname(),
        "neighbours": world.gather_node(world.rank),
        "network": os.readlink("/proc/self/ns/net"),
        "ipc": os.readlink("/proc/self/ns/ipc"),
        "shared memory": os.stat("/dev/shm").st_dev,
    }
    places = world.gather_all(place)
    if world.rank == 0:
        print(json.dumps(places))
"""
ONLY_TRANSFORMS = """
from hpcch.parallel.slab import Slab
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import joined_world

with joined_world() as world:
    transform = Transform(Slab(world, [64] * 3, [1.0] * 3, [True] * 3), "float32")
    for _ in range(20):
        transform.forward()
        transform.backward()
    transform.close()
"""


def spread(command, hosts=HOSTS):
    """The command on two ranks a host, with rank 0 on the first."""
    assert "HOSTS_FOLDER" in os.environ, "run this with `make test-two-hosts`"
    return [*launcher(4), "-hosts", ",".join(hosts), "-ppn", "2", *command]


def bytes_sent():
    # What a host sends, the bridge's end of its link receives.
    return np.array([int(Path(f"/sys/class/net/{host}/statistics/rx_bytes").read_text()) for host in HOSTS])


def ranks_on(host, job):
    holder = Path(os.environ["HOSTS_FOLDER"], host).read_text().strip()
    names = os.readlink(f"/proc/{holder}/ns/uts")
    return [rank for rank in workers(job) if os.readlink(f"/proc/{rank.pid}/ns/uts") == names]


def starts(out):
    return json.loads((out / "run.json").read_text())["starts"]


def checkpoint_time(out):
    with suppress(FileNotFoundError), open_hdf5(out / "checkpoint.h5") as file:
        return file.attrs["time"]
    return 0


@pytest.fixture(scope="module")
def drop(tmp_path_factory):
    path = tmp_path_factory.mktemp("drop") / "drop.toml"
    path.write_text(DROP)
    return path


@pytest.fixture(scope="module")
def four_ranks(drop):
    """The unbroken run on both hosts, and the bytes that each sent during it."""
    before = bytes_sent()
    assert "4 ranks" in finish(spread(run_command(drop, drop.parent / "four")))
    return hpcch.open_run(drop.parent / "four"), bytes_sent() - before


def test_the_hosts_have_their_own_names_networks_and_shared_memory():
    places = json.loads(finish(spread([sys.executable, "-c", WHERE_RANKS_ARE])))
    assert [place["host"] for place in places] == ["host-a", "host-a", "host-b", "host-b"]
    assert [place["neighbours"] for place in places] == [[0, 1], [0, 1], [2, 3], [2, 3]]
    for part in ("network", "ipc", "shared memory"):
        assert places[0][part] == places[1][part] != places[2][part] == places[3][part]


def test_transposes_cross_the_links_and_the_rest_stays_on_its_host():
    before = bytes_sent()
    finish(spread([sys.executable, "-c", ONLY_TRANSFORMS]))
    # A host holds half of the 4-byte values, and at each turn owes half of those to the other.
    sent, transposes = bytes_sent() - before, 20 * 2 * 4 * 64**3 // 4
    print(f"The transposes need {transposes} bytes from each host, and these sent {sent}")
    assert transposes <= sent.min() and sent.max() < 1.25 * transposes


def test_a_run_sends_at_least_its_transposes(four_ranks):
    run, sent = four_ranks
    steps = starts(run.folder)[0]["steps"]
    transposes = steps * 2 * 4 * POINTS // 4
    print(f"{steps} steps: the transposes need {transposes} bytes from each host, and these sent {sent}")
    assert steps > 20 and sent.min() >= transposes


def test_two_hosts_agree_with_one_rank(drop, four_ranks, tmp_path):
    finish(run_command(drop, tmp_path / "one"))
    difference = largest_difference(four_ranks[0].folder, hpcch.open_run(tmp_path / "one"))
    print(f"Two hosts differ from one rank by {difference:.1e}")
    assert difference < 1e-6


@pytest.mark.parametrize("resuming", [HOSTS, HOSTS[::-1]], ids=["rank 0 stays", "rank 0 moves"])
@pytest.mark.parametrize("victim", HOSTS)
def test_a_run_resumes_after_one_host_loses_its_ranks(drop, four_ranks, tmp_path, victim, resuming):
    out = tmp_path / "out"
    command = run_command(drop, out, "--resume")
    with started(spread([*command, "--set", "output.checkpoint_seconds=0.02"])) as job:
        wait_for(lambda: checkpoint_time(out) > 0.1, job)
        ranks = {host: ranks_on(host, job) for host in HOSTS}
        assert [len(ranks[host]) for host in HOSTS] == [2, 2]
        kill(ranks[victim])
        output = job.communicate(timeout=60)
    assert job.returncode not in (0, 2, 75), output
    survivors = psutil.wait_procs([*ranks["host-a"], *ranks["host-b"]], timeout=10)[1]
    kill(survivors)
    assert not survivors
    assert json.loads((out / "run.lock").read_text())["host"] == "host-a"

    assert "Resuming" in finish(spread(command, resuming))
    first, second = starts(out)
    assert (first["host"], second["host"]) == ("host-a", resuming[0])
    assert 0.1 < second["time"] < 100
    assert_identical(out, four_ranks[0])
    assert not (out / "run.lock").exists()


def test_a_live_job_keeps_its_folder_from_the_other_host(drop, tmp_path):
    command = run_command(drop, tmp_path / "out", "--resume", *ENDLESS)
    with started([*launcher(2), "-hosts", "host-a", *command]) as job:
        wait_for(is_stepping(tmp_path / "out"), job)
        assert "on host-a) is writing it" in finish([*launcher(2), "-hosts", "host-b", *command], code=2)
