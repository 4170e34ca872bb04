"""Every script in jobs/ through real sbatch. Run by `make test-slurm`, which starts a SLURM for it."""

import csv
import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from running import finish, largest_difference

import hpcch

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.fixture
def sbatch(island, tmp_path):
    # Never queue test jobs on a real cluster.
    assert "ClusterName=hpcch\n" in Path(os.environ["SLURM_CONF"]).read_text()

    def sbatch(resources, script, *arguments):
        command = ["sbatch", "--parsable", "--output=%j.log", *resources.split(), JOBS / script]
        environment = os.environ | {"HPCCH_VENV": sys.prefix}
        job = finish([*command, island.name, "my runs", *arguments], cwd=tmp_path, env=environment).strip()
        end = time.monotonic() + 900
        while finish(["squeue", "--noheader", f"--jobs={job}"]):
            assert time.monotonic() < end
            time.sleep(1)
        log = "".join(path.read_text() for path in tmp_path.glob("*.log"))
        print(log)
        lines = finish(["scontrol", "--oneliner", "show", "job", job]).splitlines()
        assert lines and all("JobState=COMPLETED" in line for line in lines), log
        return log

    return sbatch


def layouts(folder):
    starts = json.loads((folder / "run.json").read_text())["starts"]
    return [(start["ranks"], start["threads"]) for start in starts]


@pytest.mark.parametrize(
    ("script", "resources", "layout"),
    [
        ("mpi.sh", "--ntasks=2", (2, 1)),
        ("hybrid.sh", "--nodes=1 --ntasks-per-node=2 --cpus-per-task=2", (2, 2)),
    ],
)
def test_single_runs(sbatch, tmp_path, unbroken, script, resources, layout):
    sbatch(resources, script)
    assert layouts(tmp_path / "my runs") == [layout]
    assert largest_difference(tmp_path / "my runs", unbroken) < 1e-6


def test_sweep(sbatch, tmp_path):
    sbatch("--array=0-2 --cpus-per-task=1", "sweep.sh", "dewetting.contact_angle", "60", "90", "120")
    for angle in (60, 90, 120):
        run = hpcch.open_run(tmp_path / "my runs" / f"dewetting.contact_angle={angle}")
        assert run.finished and run.case.dewetting.contact_angle == angle


def test_scaling(sbatch, tmp_path):
    sbatch("--ntasks=3", "scaling.sh", "--set", "time.end=20")
    with (tmp_path / "my runs" / "scaling.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["ranks"] for row in rows] == ["1", "2", "3"]
    assert all(float(row["seconds_per_step"]) > 0 for row in rows)


def test_requeueing_crosses_a_time_limit(sbatch, island, tmp_path):
    # Fixed steps, and as many as take this machine about one and a half of SLURM's shortest limit.
    island.write_text(island.read_text().replace("end = 400", 'end = 400\nscheme = "paper"\nstep = 0.5'))
    sparse = ["--set", "output.diagnostics_every=500"]
    finish(
        [
            "srun",
            "--ntasks=2",
            "hpcch",
            "run",
            island,
            "--out",
            tmp_path / "probe",
            "--set",
            "time.end=2000",
            *sparse,
        ]
    )
    probe = json.loads((tmp_path / "probe" / "run.json").read_text())["starts"][0]
    end = 1000 * round(2 * 90 / probe["run_seconds"])
    log = sbatch("--ntasks=2 --time=1 --signal=USR1@0", "requeue.sh", "--set", f"time.end={end}", *sparse)
    run = hpcch.open_run(tmp_path / "my runs")
    assert "Stopped by the wall-time limit" in log and len(layouts(run.folder)) > 1
    assert run.finished and run.times.tolist() == np.linspace(0, end, 5).tolist()
    assert run.diagnostics["step"].tolist() == list(range(0, 2 * end + 1, 500))
