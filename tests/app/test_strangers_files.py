"""No command replaces a file that hpcch did not make, and a refusal leaves the folder as it was."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from analytic import ball, dewetting_case, nodes, on_solid, store
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from running import contents

from hpcch import measure
from hpcch.ownership import may_replace

ROOT = Path(__file__).parents[2]
STUDY = (
    "converge island.toml --threads 1 --refine 0.5,0.6,0.7 --set time.end=2 --set output.times=1 --out out"
)
# Each command, and files that it writes into out/.
TABLES = ("measurements", "drops", "events", "holes", "particles", "voids")
COMMANDS = {
    "check island.toml --picture out/start.png": ["start.png"],
    "check island.toml --picture out/start.pdf": ["start.pdf"],
    "report flat --out out/report.html": ["report.html"],
    "measure flat --out out": [f"{name}.csv" for name in TABLES],
    "figures flat --out out --format svg": ["thickness_00002.svg", "snapshot_00002.svg"],
    "movie flat --out out/movie.gif": ["movie.gif"],
    "movie flat --out out/movie.mp4": ["movie.mp4"],
    "surface flat --out out/drop.csv": ["drop.csv"],
    "surface solid --out out/drop.stl": ["drop.stl"],
    "surface solid --out out/drop.ply": ["drop.ply"],
    "fit flat scan.npy --duration 100 --set size=[48] --out out": ["fit.json", "fit.png"],
    STUDY: ["estimates.csv", "report.html", "study.json", "run.lock"],
}


def everything(folder):
    return contents(folder), sorted(folder.rglob("*"))


def stranger(path):
    """A real file of its kind, from the same libraries as hpcch's."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix in (".png", ".pdf", ".svg"):
        Figure((1, 1)).savefig(path)
    elif path.suffix == ".gif":
        Image.new("P", (4, 4)).save(path, duration=100)
    else:
        texts = {
            ".html": "<!DOCTYPE html><p>On hpcch</p>",
            ".json": '{"status": "mine"}',
            ".csv": "time,x\n0,1\n",
        }
        path.write_text(texts.get(path.suffix, "mine"))


def drops(folder, points, radii, angle=90):
    grid, middle = nodes(points), [count / 2 for count in points[:-1]]
    states = [on_solid(ball(grid, [*middle, 10], radius), grid[-1] - 10) for radius in radii]
    return store(folder, dewetting_case(points, angle), states)


@pytest.fixture
def inputs(call, island, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.pictures.report._run_sections", lambda *_: [])
    monkeypatch.setattr("hpcch.pictures.report.draw_estimates", lambda _: [])
    monkeypatch.setattr("hpcch.pictures.figures.draw_plots", lambda *_: [])
    flat = drops(tmp_path / "flat", [48, 32], [10, 12, 14])
    drops(tmp_path / "solid", [24, 24, 24], [8])
    np.save("scan.npy", measure.height_map(measure.State.of(flat, 1))[:, None].repeat(8, 1))


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: f"{line.split()[0]}-{COMMANDS[line][0]}")
def test_every_command(call, inputs, tmp_path, line):
    out = tmp_path / "out"
    stranger(out / "notes.txt")
    for name in COMMANDS[line]:
        stranger(out / name)
        before = everything(tmp_path)
        said = call(*line.split(), code=2)
        assert name in said and said.count("Error") == 1 and everything(tmp_path) == before
        (out / name).unlink()
    call(*line.split())
    assert all(map(may_replace, filter(Path.is_file, set(out.iterdir()) - {out / "notes.txt"})))
    assert (out / "notes.txt").read_text() == "mine" and (out / COMMANDS[line][0]).exists()


@pytest.mark.parametrize(
    "name", ["case.toml", "final.png", "run.json", "run.json.partial", "run.lock", "log.txt"]
)
def test_a_new_run(call, island, tmp_path, name):
    stranger(tmp_path / "out" / name)
    before = everything(tmp_path)
    assert name in call("run", island, "--out", "out", "--resume", code=2) and everything(tmp_path) == before


def test_a_resumed_run_keeps_the_files_that_are_not_its_own(call, island, unbroken, tmp_path):
    stranger(shutil.copytree(unbroken.folder, tmp_path / "out") / "final.png")
    mine = (tmp_path / "out" / "final.png").read_bytes()
    for path in (
        others := [tmp_path / "out" / "snapshots" / name for name in ("20240101.h5", "a.h5.partial")]
    ):
        stranger(path)
    said = call("run", island, "--out", "out", "--resume", "--set=time.end=401", "--set=output.picture=true")
    assert "is not hpcch's, so it is kept" in said and (tmp_path / "out" / "final.png").read_bytes() == mine
    assert all(path.read_text() == "mine" for path in others)


@pytest.mark.parametrize("name", ["snapshots/00050.h5", "checkpoint.trial.h5", "run.xdmf", "flips.csv"])
def test_a_resume_is_refused_before_it_changes_anything(call, island, unbroken, tmp_path, name):
    stranger(shutil.copytree(unbroken.folder, tmp_path / "out") / name)
    before = everything(tmp_path)
    assert name in call("run", island, "--out", "out", "--resume", "--set=time.end=401", code=2)
    assert everything(tmp_path) == before


def test_a_resume_keeps_the_edits_of_its_case_file(call, unbroken, tmp_path):
    path = shutil.copytree(unbroken.folder, tmp_path / "out") / "case.toml"
    path.write_text(
        edited := "# Why I chose this angle\n" + path.read_text().replace("end = 400", "end = 401")
    )
    assert "moved case.toml" in call("run", path, "--out", "out", "--resume")
    assert (tmp_path / "out" / "set-aside-1" / "case.toml").read_text() == edited
    assert "moved" not in call("run", path, "--out", "out", "--resume", "--set=time.end=402")


def test_the_script_for_convergence(island, tmp_path):
    main = runpy.run_path(str(ROOT / "analysis" / "convergence.py"))["main"]
    stranger(tmp_path / "out" / "convergence.csv")
    before = everything(tmp_path)
    assert main([str(island), "--out", str(tmp_path / "out")]) == 2 and everything(tmp_path) == before


def test_the_comparison_of_a_sweep(tmp_path):
    main = runpy.run_path(str(ROOT / "analysis" / "compare_sweep.py"))["main"]
    folders = [str(drops(tmp_path / str(angle), [48, 32], [12], angle).folder) for angle in (80, 90)]
    stranger(tmp_path / "out" / "sweep.pdf")
    before = everything(tmp_path)
    assert main([*folders, "--out", str(tmp_path / "out")]) == 2 and everything(tmp_path) == before


@pytest.mark.parametrize(
    "line",
    ["figures flat --snapshot 9", "measure flat --stride 99", "run gone.toml", "report flat --stride 99"],
)
def test_a_refusal_makes_no_folder(call, inputs, tmp_path, line):
    before = everything(tmp_path)
    call(*line.split(), "--out", "new/deeper/last", code=2)
    assert everything(tmp_path) == before


def test_a_table_to_which_a_user_has_added_a_column_is_the_users(call, inputs, tmp_path):
    call("measure", "flat")
    call("measure", "flat")
    for name in TABLES:
        path = tmp_path / "flat" / f"{name}.csv"
        path.write_text(path.read_text().replace("\n", ",remark\n"))
        assert not may_replace(path)


def test_the_unmarked_pictures_of_earlier_releases_are_known(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "data" / "stored_run_6", tmp_path / "old")
    (old / "figures").mkdir()
    figures = [old / "figures" / f"{name}.pdf" for name in ("thickness_00001", "snapshot_00001", "energy")]
    for path in (paths := [old / "final.png", tmp_path / "a-start.png", *figures]):
        Figure((1, 1), dpi=150).savefig(path)
    assert all(map(may_replace, paths))
    stranger(old / "movie.gif")
    assert may_replace(old / "movie.gif")
    for name in ("final.png", "energy.png", "fit.png", "old/mine.png"):
        Figure((1, 1), dpi=150).savefig(tmp_path / name)
        assert not may_replace(tmp_path / name)


@given(st.binary(min_size=1), st.sampled_from(["report.html", "events.csv", "fit.json", "a.stl", "a.png"]))
def test_no_file_of_any_content_passes(tmp_path_factory, content, name):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content)
    assert not may_replace(path)
