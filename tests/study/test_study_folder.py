"""A study never mixes runs from different inputs, and a refused command leaves its folder as it was."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from running import contents

import hpcch
from hpcch.study.study import measure_study

DATA = Path(__file__).parents[1] / "data"
CASE = """
grid = { size = [24, 20], points = [24, 20], boundary = ["mirror", "mirror"] }
time = { end = 10 }
output = { times = 1, picture = false }

[[phases]]
name = "a"
shapes = [%s]

[[phases]]
name = "b"
"""
ELLIPSE = '{ shape = "ellipsoid", center = [-0.5, -0.5], radii = [16, 9] }'
SNAPSHOT = '{ shape = "snapshot", file = "source", field = "a" }'
VOXELS = '{ shape = "voxels", file = "disc.npy", voxel_size = 1 }'


@pytest.fixture
def converge(call, monkeypatch):
    """The command, but for the report's pictures, which take most of its time."""
    monkeypatch.setattr("hpcch.pictures.report._run_sections", lambda *_: [])
    monkeypatch.setattr("hpcch.pictures.report.draw_estimates", lambda _: [])

    def converge(*options, code=0):
        before = contents(Path("study"))
        said = call(
            *["converge", "case.toml", "--out", "study", "--threads", "1", "--refine", "1,1.25,1.5"],
            *options,
            code=code,
        )
        assert code != 2 or contents(Path("study")) == before
        return said

    return converge


def run_source(call, end):
    Path("source.toml").write_text(CASE % ELLIPSE)
    call("run", "source.toml", "--out", "source", "--resume", "--threads", 1, "--set", f"time.end={end}")


def save_disc(radius):
    np.save("disc.npy", (np.hypot(*np.ogrid[:24, :20]) < radius).astype(float))


def edit(path, **keys):
    path.write_text(json.dumps(json.loads(path.read_text()) | keys, indent=1))


def test_a_source_run_that_has_gone_on(call, converge):
    run_source(call, 100)
    Path("case.toml").write_text(CASE % SNAPSHOT)
    converge()
    assert list(json.loads(Path("study/study.json").read_text())["inputs"]) == ["phases.0.shapes.0"]
    run_source(call, 130)
    assert "the input of phases.0.shapes.0 is no longer" in converge("--refine=1,1.5,2", code=2)
    # The cure that the message names.
    converge("--refine=1,1.5,1.75", "--set=phases.a.shapes.0.index=1")
    # A single run has its own fields, and goes on.
    call("run", "case.toml", "--out", "study/24x20-tol0.01", "--resume", "--set=time.end=11")

    # As earlier releases left a study, with no digests. Its runs' first snapshots tell.
    for path in Path("study").glob("*/run.json"):
        edit(path, inputs={}, first_format=6)
    edit(Path("study/study.json"), inputs={}, format=1)
    assert "the input of phases.0.shapes is no longer" in converge("--refine=1,1.5,2", code=2)
    shutil.rmtree("source")
    run_source(call, 100)
    converge("--refine=1,1.5,2")


def test_a_file_that_changes_between_two_runs(call, converge, monkeypatch):
    from hpcch.app.runner import execute

    save_disc(12)
    Path("case.toml").write_text(CASE % VOXELS)
    with monkeypatch.context() as patch:
        patch.setattr("hpcch.app.converge.execute", lambda *job: (execute(*job), save_disc(13))[0])
        said = call("converge", "case.toml", "--out", "study", "--refine=1,1.25,1.5", code=2)
    assert "phases.0.shapes.0.file" in said and len(list(Path("study").glob("*/run.json"))) == 1
    save_disc(12)
    converge()
    edit(Path("study/30x25-tol0.0064/run.json"), inputs={"phases.0.shapes.0.file": "another"})
    assert "did not all start from the same" in call("report", "study", code=2)


def test_what_one_run_would_refuse_is_refused_before_any(call, converge):
    Path("case.toml").write_text(CASE % ELLIPSE)
    converge()
    for path in Path("study/36x30-tol0.004444").glob("checkpoint*"):
        path.unlink()
    assert "checkpoint.h5 is gone" in converge("--set=time.end=30", code=2)
    assert "gone.npy" in converge(
        "--refine=2,3,4", '--set=phases.a.shapes=[{shape="voxels",file="gone.npy",voxel_size=1}]', code=2
    )
    assert "there is no 'a'" in converge("--refine=2,3,4", "--set=phases.a.shapes.0.center=[-90,-90]", code=2)
    assert "Wrote" in call("report", "study")

    # An unfinished run that is beyond the new end.
    coarse = ["run", "study/24x20-tol0.01/case.toml", "--out", "study/24x20-tol0.01", "--resume"]
    call(*coarse, "--set=time.end=1e9", "--wall-time=0.001", code=75)
    assert "Raise time.end" in converge(code=2)


def test_a_study_of_which_only_some_runs_were_extended_is_unfinished(tmp_path):
    folder = shutil.copytree(DATA / "stored_study_1", tmp_path / "old")
    case = json.loads((folder / "study.json").read_text())["case"]
    edit(folder / "study.json", case=case.replace("end = 20", "end = 60"))
    with pytest.raises(hpcch.InputError, match="unfinished"):
        measure_study(folder)


def test_lost_diagnostics_give_no_energy(tmp_path):
    folder = shutil.copytree(DATA / "stored_study_2", tmp_path / "old")
    header, *rows = (path := folder / "28x35-tol0.005102" / "diagnostics.csv").read_text().splitlines(True)
    for kept, expected in (([header, rows[-1]], [True, False]), ([], [True, True])):
        path.write_text("".join(kept))
        energies = [each for each in measure_study(folder).estimates if each.quantity == "energy"]
        assert [each.status == "not measured on every grid" for each in energies] == expected


def test_another_cases_results_are_not_replaced_in_silence(converge):
    Path("case.toml").write_text(CASE % ELLIPSE)
    assert "another case" not in converge()
    first = Path("study/estimates.csv").read_text("utf-8")
    assert "another case" in converge("--set", "grid.size=[26, 22]", "--set", "grid.points=[26, 22]")
    assert "Run 1 of" not in converge() and Path("study/estimates.csv").read_text("utf-8") == first
