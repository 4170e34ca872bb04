"""The scripts in jobs/, and interactive shells, on the real SLURM that `make test-slurm` starts."""

import csv
import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from running import finish, largest_difference
from terminal import interactive_shell

import hpcch
from hpcch.app.examples import example_text

JOBS = Path(__file__).parents[2] / "jobs"
RUN = "hpcch run island.toml --out out --threads 1"
# Each way to an interactive shell. The default plugin here is pmi2.
SHELLS = {
    "pty": "srun --pty --ntasks=4 --mpi=none bash --norc",
    "pty with pmi2": "srun --pty --ntasks=4 --mpi=pmi2 bash --norc",
    "salloc": "salloc --ntasks=4 bash --norc",
    "interactive step": "salloc --ntasks=4",
}


@pytest.fixture(autouse=True)
def configuration():
    path = Path(os.environ["SLURM_CONF"])
    # Never queue test jobs on a real cluster.
    assert "ClusterName=hpcch\n" in path.read_text()
    return path


@pytest.fixture
def sbatch(island, tmp_path):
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
    ("script", "resources", "words"),
    [
        ("mpi.sh", "--ntasks=2", "2 ranks x 1 thread"),
        ("hybrid.sh", "--nodes=1 --ntasks-per-node=2 --cpus-per-task=2", "1 of 2 threads, since the grid"),
    ],
)
def test_single_runs(sbatch, tmp_path, unbroken, script, resources, words):
    sbatch(resources, script)
    assert layouts(tmp_path / "my runs") == [(2, 1)]
    assert words in (tmp_path / "my runs" / "log.txt").read_text()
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


def test_the_large_patch_resumes_as_if_unbroken(sbatch, island, tmp_path):
    """Its first 1%, in which the rim outgrows the layers that it began with."""
    island.write_text(example_text("large-patch"))
    short = ["--set=time.end=2048", "--set=output.times=1", "--set=output.picture=false", "--threads=1"]
    sbatch("--ntasks=2", "requeue.sh", "--wall-time=20s", *short)
    finish(["srun", "--ntasks=2", "hpcch", "run", island, "--out", tmp_path / "unbroken", *short])
    assert len(layouts(tmp_path / "my runs")) > 1
    assert largest_difference(tmp_path / "my runs", hpcch.open_run(tmp_path / "unbroken")) == 0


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


@pytest.fixture(params=SHELLS)
def shell(request, configuration, island, tmp_path):
    # Only salloc reads these two settings, so the daemons need not see them.
    settings = tmp_path / "slurm.conf"
    settings.write_text(
        f"{configuration.read_text()}LaunchParameters=use_interactive_step\n"
        'InteractiveStepOptions="--interactive --preserve-env --pty bash --norc"\n'
    )
    (tmp_path / "wrapper.sh").write_text('timeout 600 "$@"\nexit $?\n')
    environment = os.environ | ({"SLURM_CONF": str(settings)} if request.param == "interactive step" else {})
    with interactive_shell(SHELLS[request.param].split(), cwd=tmp_path, env=environment) as enter:
        enter('test -n "$SLURM_PTY_PORT"', code=int(request.param == "salloc"))
        yield enter


def assert_runs_on(ranks, line, shell, folder, unbroken):
    shell(f"rm -rf out && {line}")
    assert layouts(folder / "out") == [(ranks, 1)], line
    assert largest_difference(folder / "out", unbroken) < 1e-6


def test_what_is_typed_in_a_shell_runs_alone(shell, tmp_path, unbroken):
    script = """python -c 'import hpcch; hpcch.run("island.toml", "out", threads=1)'"""
    for line in (RUN, f"{{ sh wrapper.sh {script} & wait $!; }}"):
        assert_runs_on(1, line, shell, tmp_path, unbroken)


def test_launchers_in_a_shell_join_their_ranks(shell, tmp_path, unbroken):
    for launcher in (
        "SLURM_OVERLAP=1 mpiexec -n 2",
        "mpiexec -launcher fork -n 2",
        "srun --overlap -n 2",
        "srun --overlap -n 2 sh wrapper.sh",
        "srun --overlap -n 2 --pty",
        "srun --overlap -n 2 --pty sh wrapper.sh",
    ):
        assert_runs_on(2, f"{launcher} {RUN}", shell, tmp_path, unbroken)


def test_every_task_of_a_step_that_cannot_join_is_refused(shell, tmp_path):
    (tmp_path / "note.sh").write_text('"$@"\necho $? >code$SLURM_PROCID\n')
    for options in ("", "--pty"):
        output = shell(f"rm -f code?; srun --overlap -n 2 --mpi=none {options} sh note.sh {RUN}")
        assert output.count("the launcher started 2 processes") == 1, output
        assert [(tmp_path / f"code{task}").read_text() for task in (0, 1)] == ["2\n", "2\n"]
        assert not (tmp_path / "out").exists()


def test_jobs_queued_from_a_shell_have_their_own_ranks(island, tmp_path):
    batch = f"{RUN} && srun hpcch run island.toml --out step --threads 1"
    with interactive_shell(["srun", "--pty", "--ntasks=2", "bash", "--norc"], cwd=tmp_path) as enter:
        enter(f"sbatch --wait --ntasks=2 --wrap '{batch}'")
    assert layouts(tmp_path / "out") == [(1, 1)]
    assert layouts(tmp_path / "step") == [(2, 1)]
