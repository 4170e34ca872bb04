"""`hpcch sweep`. Most tests do the workers' tasks in this process, and draw no plots, to save seconds."""

import csv
import json
import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from running import ENDLESS, assert_identical, command, contents, is_stepping, started, wait_for

import hpcch
from hpcch.app import workers
from hpcch.ownership import may_replace
from hpcch.parallel import launch
from hpcch.pictures import style, sweep
from hpcch.study.sweep_finding import found_runs
from hpcch.study.sweep_table import FAILED, FINISHED, SweptRun
from hpcch.study.sweep_values import folder_name, split_values

ANGLE = "dewetting.contact_angle"
STORED = Path(__file__).parents[1] / "data" / "stored_sweep_1"
SHORT = ["--set", "time.end=2", "--set", "output.times=1"]


@pytest.fixture
def run_sweep(call, island, monkeypatch):
    def in_turn(tasks, _jobs, _memory, signals, _too_late):
        return ((index, workers.attempt(task, signals)) for index, task in enumerate(tasks))

    def blank(*_):
        return style.new_figure(0.1, 0.1)

    monkeypatch.setattr(workers, "spread", in_turn)
    monkeypatch.setattr("hpcch.pictures.scene.draw_snapshot", blank)
    for name in ("draw_against_key", "draw_against_time", "draw_sheet"):
        monkeypatch.setattr(sweep, name, blank)
    return partial(call, "sweep", island, "--out", "out", "--threads", 1)


def rows(path="out/sweep.csv"):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_row_is_the_last_of_the_runs_own_measurements(run_sweep, call, unbroken):
    run_sweep("--vary", f"{ANGLE}=120")
    assert_identical(Path(f"out/{ANGLE}=120"), unbroken)
    call("measure", unbroken.folder, "--out", "alone")
    (row,) = rows()
    assert row.items() >= (rows("alone/measurements.csv")[-1] | {ANGLE: "120", "status": "finished"}).items()


def test_a_failed_run_ends_no_other_and_values_can_be_added(run_sweep, call, monkeypatch):
    def on_a_full_disk(case, *arguments):
        if case.dewetting.contact_angle == 60:
            raise hpcch.RunError("=the disk is full")
        return execute(case, *arguments)

    from hpcch.app.sweep import execute

    with monkeypatch.context() as patch:
        patch.setattr("hpcch.app.sweep.execute", on_a_full_disk)
        assert "the disk is full" in run_sweep("--vary", f"{ANGLE}=60,90", *SHORT, code=1)
    expected = [("failed", "'=the disk is full", "nan"), ("finished", "", "2.0")]
    assert [(row["status"], row["error"], row["time"]) for row in rows()] == expected
    assert [each.error for each in found_runs([Path("out")], None)] == ["=the disk is full", ""]
    record = Path(f"out/{ANGLE}=90/run.json").read_bytes()
    run_sweep("--vary", f"{ANGLE}=9e1,60", *SHORT)
    assert [(row["run"], row["status"]) for row in rows()] == [(f"{ANGLE}={n}", "finished") for n in (90, 60)]
    assert Path(f"out/{ANGLE}=90/run.json").read_bytes() == record

    before = contents(Path("out"))
    for values in ("60,90", "100"):
        changed = run_sweep("--vary", f"{ANGLE}={values}", *SHORT, "--set", "model.epsilon=1.2", code=2)
        assert "model.epsilon: 1.0 in the run, 1.2 now" in changed
    assert "holds a sweep over" in run_sweep("--vary", "time.tolerance=0.01", *SHORT, code=2)
    assert contents(Path("out")) == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"--vary {ANGLE}=60,200,90", f"at {ANGLE}=200"),
        ("--vary dewetting.liquid.0.upper=[48,27],[13,14.5]", "there is no 'liquid'"),
        ("--vary output.coarsen=1,2 --vary grid.points=[70,48],[71,48]", "coarsen=2, grid.points=[71,48]"),
        ("--vary dewetting.contact_angel=60,90", "contact_angle"),
        (f"--vary {ANGLE}=60,60.0", "give the same case"),
        (f"--vary {ANGLE}=60,,90", "commas between"),
        ("--vary grid.points=[70,48", "not closed"),
        (f"--vary {ANGLE}=60 --vary {ANGLE}=90", "twice"),
        (f"--vary {ANGLE}=60 --set {ANGLE}=90", "both --set and --vary"),
        (f"--vary {ANGLE}=60 90", "no spaces"),
        (f"--vary {ANGLE}=60 --phase gold", "no moving phase"),
        (f"--vary {ANGLE}=60 --wall-time soon", "not a duration"),
        ("--vary units.length=nm,um", "differ in [units]"),
        (" ".join(f"--vary {key}={'1,' * 10}1" for key in "abc"), "1,331 runs"),
        ("", "--vary KEY=A,B,C"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run_sweep, options, words):
    assert words in run_sweep(*options.split(), code=2)
    assert not Path("out").exists()


def test_it_refuses_a_launcher_and_a_strangers_file(run_sweep, monkeypatch):
    Path("out").mkdir()
    Path("out/sweep.csv").write_text("run,mine\n")
    assert "in the way" in run_sweep("--vary", f"{ANGLE}=60", code=2)
    monkeypatch.setattr(
        launch, "find_launch", partial(launch.find_launch, {"PMI_SIZE": "2", "PMI_RANK": "0"})
    )
    assert "leave out mpiexec" in run_sweep("--vary", f"{ANGLE}=60", code=2)
    assert os.listdir("out") == ["sweep.csv"]


@pytest.mark.slow
def test_workers_save_and_stop_when_only_the_parent_is_killed(run_sweep, island):
    options, folder = ["--vary", f"{ANGLE}=90", *ENDLESS], Path(f"out/{ANGLE}=90")
    with started(command("sweep", island, "--out", "out", "--threads", 1, *options)) as process:
        wait_for(is_stepping(folder), process)
        process.kill()
        process.wait()
        kept = (folder / "diagnostics.csv").read_text().rpartition("\n")[0]
        assert "same command goes on" in run_sweep(*options, "--wall-time", 0.001, code=75)
        process.communicate(timeout=600)  # This returns once no orphan holds its pipes open.
    assert (folder / "diagnostics.csv").read_text().startswith(kept)
    log = (folder / "log.txt").read_text()
    assert log.index("Stopped by a signal") < log.index("Resuming") < log.index("wall-time")


def test_a_stored_sweep_and_the_folders_of_a_job_array_are_collected(run_sweep, call):
    shutil.copytree(STORED, "out")
    assert json.loads(Path("out/sweep.json").read_text())["format"] == 1 and may_replace(
        Path("out/sweep.csv")
    )
    call("sweep", "out")
    columns = ("run", "grid.size", "status", "drops")
    assert [[row[name] for name in columns] for row in rows()] == [
        [row[name] for name in columns] for row in rows(STORED / "sweep.csv")
    ]
    for row in rows():
        shutil.copytree(Path("out", row["run"]), f"array/grid.size={row['grid.size']}")
    Path("array/slurm-1.out").write_text("")
    call("sweep", "--out", "array")
    assert [row["grid.size"] for row in rows("array/sweep.csv")] == ["[20.0, 24.0]", "[21.0, 24.0]"]
    table = Path("out/sweep.csv")
    table.write_text(table.read_text().replace(",error", ",mine,error", 1))
    assert "in the way" in call("sweep", "out", code=2)


def test_the_plots_of_the_earlier_script_are_replaced_and_a_users_are_not(tmp_path):
    style.new_figure(0.1, 0.1).savefig(tmp_path / "sweep.png")
    header = (STORED / "sweep.csv").read_text().partition(",status")[0]
    (tmp_path / "sweep.csv").write_text(f"{header}\n")
    assert may_replace(tmp_path / "sweep.csv") and may_replace(tmp_path / "sweep.png")
    shutil.copy(STORED / "sweep.csv", tmp_path)
    assert not may_replace(tmp_path / "sweep.png")


def test_only_finished_runs_are_plotted_against_the_key(unbroken):
    def outcome(angle, name, status):
        summary = dict.fromkeys(
            ("breakup_time", "breakup_earliest", "breakup_latest", "drop_spacing"), np.nan
        )
        columns = {"time": np.array([0, 1.0]), "drops_liquid": np.array([1, angle / 30])}
        settings = {"file": name, ANGLE: str(angle)}
        return SweptRun(Path(), settings, "", status, unbroken.case, summary | {"last_time": 1}, columns)

    runs = [outcome(n, name, FAILED if n == 60 else FINISHED) for name in ("$a^$", "b") for n in (90, 60, 30)]
    (axes,) = sweep.draw_against_key(runs).axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[30, 1], [90, 3]]] * 2
    assert [line.get_linestyle() for line in sweep.draw_against_time(runs).axes[0].lines] == [
        "-",
        "--",
        "-",
    ] * 2
    sheet = np.asarray(
        style.as_image(sweep.draw_sheet(runs, [None] * 5 + [Image.new("RGB", (750, 40), "blue")]))
    )
    assert sheet[-20, -20].tolist() == [0, 0, 255] and sheet[-20, 20].tolist() == [255] * 3


VALUES = ["1e-3", "[1, 2]", '{ a = [1, 2], b = "x,]" }', '"a,b"', "'c,['", "o'brien.npy", "[[1,2],[3,4]]"]


@given(st.lists(st.sampled_from(VALUES), min_size=1))
def test_values_may_hold_commas(values):
    assert split_values(",".join(values)) == values


@given(
    st.lists(
        st.text("aA./\\ :*\né", max_size=3) | st.text("ab", max_size=2).map(lambda end: "a" * 300 + end),
        unique=True,
        max_size=4,
    )
)
def test_any_value_gets_a_safe_folder_of_its_own(values):
    names = [folder_name({"a.file": value}) for value in values]
    assert len({name.casefold() for name in names}) == len(values)
    for name in names:
        assert name.isascii() and len(name) < 120 and not set(name) & set('/\\:*?"<>| \n') and name[-1] != "."
