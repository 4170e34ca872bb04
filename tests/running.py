"""Starting real jobs, and comparing the folders that they leave."""

import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import hpcch

# 2, 3, 4 and 16 ranks do not all divide 70 planes, and the sides differ, so swapped axes show.
ISLAND = """
[grid]
size = [70, 48]
points = [70, 48]

[dewetting]
contact_angle = 120
solid = [{ shape = "flat", height = 14 }]
liquid = [{ shape = "box", lower = [12, 14], upper = [48, 27] }]

[time]
end = 400

[output]
times = 4
dtype = "float64"
diagnostics_every = 5
picture = false
"""
# Settings under which the island would run for hours.
ENDLESS = ["--set", "time.end=1e12"]


def write_island(folder):
    path = folder / "island.toml"
    path.write_text(ISLAND)
    return path


def launcher(ranks):
    if ranks == 1:
        return []
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if found is None:
        pytest.fail("mpiexec is missing. `make test` installs it")
    return [found, "-n", str(ranks)]


def command(*arguments, ranks=1):
    return [*launcher(ranks), sys.executable, "-m", "hpcch", *map(str, arguments)]


def run_command(case, out, *options, ranks=1):
    return command("run", case, "--out", out, "--threads", 1, *options, ranks=ranks)


def script_command(folder, source, ranks=1):
    # As the command does, it spares itself the last collection of Numba's objects.
    (folder / "script.py").write_text(
        "import atexit, gc; atexit.register(gc.freeze); del atexit, gc\n" + source
    )
    return [*launcher(ranks), sys.executable, str(folder / "script.py")]


def family(process):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        return [parent, *parent.children(recursive=True)]
    return []


def workers(process):
    """The Python processes of a job: the process itself, or the ranks under a launcher."""
    found = []
    for member in family(process):
        with suppress(psutil.NoSuchProcess):
            if member.cmdline()[:1] == [sys.executable]:
                found.append(member)
    return found


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@contextmanager
def started(arguments, **options):
    """A job in the background, of which nothing outlives the block."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(arguments, text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill(family(process))


def finish(arguments, code=0, **options):
    """Run a job to its end, and return all that it printed. The time limit only catches a hang."""
    with started(arguments, stderr=subprocess.STDOUT, **options) as process:
        output = process.communicate(timeout=600)[0]
    assert process.returncode == code, output
    return output


def wait_for(happened, process, pause=0.01):
    end = time.monotonic() + 600
    while not happened():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < end
        time.sleep(pause)


def is_stepping(out):
    rows = out / "diagnostics.csv"
    return lambda: rows.exists() and rows.read_text().count("\n") > 3


def assert_identical(folder, expected):
    run = hpcch.open_run(folder)
    assert run.finished
    assert run.times.tolist() == expected.times.tolist()
    for name in [*run.names, *["grains"] * bool(run.case.grains)]:
        for index in range(len(run.times)):
            assert run.field(name, index).tobytes() == expected.field(name, index).tobytes()
    for name in ("diagnostics.csv", "flips.csv", "run.xdmf"):
        assert (run.folder / name).read_text() == (expected.folder / name).read_text()
    assert file_names(run.folder / "snapshots") == file_names(expected.folder / "snapshots")


def largest_difference(folder, expected):
    run = hpcch.open_run(folder)
    assert run.finished
    assert run.times.tolist() == expected.times.tolist()
    differences = [
        run.field(name, index) - expected.field(name, index)
        for name in expected.names
        for index in range(len(run.times))
    ]
    return np.abs(differences).max()  # Python's own max would pass over a NaN.


def file_names(folder):
    return sorted(path.name for path in folder.iterdir())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
