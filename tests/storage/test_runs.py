"""The Python interface, the run folder, and resuming, all on one process."""

import csv
import json
import resource
import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from running import assert_identical, contents, file_names
from said import Said

import hpcch
from hpcch.readers.runs import files as run_files
from hpcch.readers.runs.record import FORMAT


def run(path, out, settings=None, **options):
    return hpcch.run(hpcch.load_case(path, settings), out, threads=1, quiet=True, **options)


def stop_at(time):
    return [lambda state: state.time == time]


@pytest.fixture
def halfway(island, tmp_path):
    """A stopped run with checkpoints at t = 100 and 200."""
    run(island, tmp_path / "out", callbacks=stop_at(100))
    return run(island, tmp_path / "out", callbacks=stop_at(200), resume=True).folder


def test_folder_holds_what_callbacks_saw(island, tmp_path):
    seen = {}
    result = run(
        island,
        tmp_path / "out",
        callbacks=[lambda s: seen.update({s.time: (s.diagnostics, s.field("liquid"))})],
    )
    assert result.finished and result.times.tolist() == [0, 100, 200, 300, 400]
    for index, time in enumerate(result.times):
        assert (result.field("liquid", index) == seen[time][1]).all()
    with (result.folder / "diagnostics.csv").open() as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    assert rows == [diagnostics for diagnostics, _ in seen.values()]
    assert result.diagnostics["energy"].tolist() == [row["energy"] for row in rows]
    regular = set(range(0, int(rows[-1]["step"]), 5))
    assert {row["step"] for row in rows} == regular | {seen[time][0]["step"] for time in result.times}
    assert hpcch.load_case(result.folder / "case.toml") == result.case


def test_snapshots_are_plain_hdf5_with_the_solid_stored_once(unbroken):
    with h5py.File(unbroken.path("liquid", 2)) as file:
        assert (file.attrs["time"], file.attrs["format"]) == (200, FORMAT)
        assert (unbroken.field("liquid", 2) == file["liquid"][()].T).all()
        assert isinstance(file.get("solid", getlink=True), h5py.ExternalLink)
        assert (unbroken.field("solid") == file["solid"][()].T).all()


@pytest.mark.parametrize("block", [48, 48 * 9, 10**6])
def test_coarse_compressed_and_strided_snapshots(island, tmp_path, unbroken, monkeypatch, block):
    monkeypatch.setattr(run_files, "BLOCK_POINTS", block)
    settings = {"output.coarsen": 2, "output.compression": "gzip", "output.dtype": "float32"}
    coarse = run(island, tmp_path / "out", settings)
    assert (coarse.points, coarse.spacing) == ((35, 24), (2, 2))
    for stride in (1, 2, 3, 50):
        expected = unbroken.field("liquid")[:: 2 * stride, :: 2 * stride].astype(np.float32)
        assert np.array_equal(coarse.field("liquid", stride=stride), expected)
    with h5py.File(coarse.path("liquid")) as file:
        assert file["liquid"].compression == "gzip"


def test_a_run_can_be_read_while_it_goes(island, tmp_path):
    counts, earlier = [], []

    def read(state):
        going = hpcch.open_run(tmp_path / "out")
        assert not going.finished and going.diagnostics["time"].tolist() == earlier
        earlier.append(state.time)
        counts.append(len([going.field("liquid", index) for index in range(len(going.times))]))

    run(island, tmp_path / "out", callbacks=[read])
    assert sorted(set(counts)) == [0, 1, 2, 3, 4]


def test_a_callback_stops_the_run_and_its_state_is_saved(island, tmp_path):
    stopped = run(island, tmp_path / "out", callbacks=[lambda state: state.step >= 10])
    assert not stopped.finished and stopped.diagnostics["step"][-1] == 10
    assert stopped.times[-1] == stopped.diagnostics["time"][-1] < 100


def test_every_start_makes_progress_however_short_its_wall_time(island, tmp_path):
    short = {"time.end": 0.5, "output.times": 2}
    jobs = 1
    while not run(island, tmp_path / "out", short, wall_time=1e-3, resume=True).finished:
        jobs += 1
        assert jobs < 200
    assert jobs > 2
    assert_identical(tmp_path / "out", run(island, tmp_path / "whole", short))


def test_resume_and_extend(island, tmp_path, unbroken):
    run(island, tmp_path / "out", {"time.end": 200, "output.times": 2})
    run(island, tmp_path / "out", resume=True)
    assert_identical(tmp_path / "out", unbroken)
    before = contents(tmp_path / "out")
    for end in (400, 200):
        assert run(island, tmp_path / "out", {"time.end": end}, resume=True).finished
    assert contents(tmp_path / "out") == before


def test_nothing_is_overwritten(island, tmp_path, halfway):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("...")
    before = contents(tmp_path)
    for out, options, words in [
        (halfway, {}, "already holds a run"),
        (tmp_path / "notes", {"resume": True}, "thesis.tex"),
        (island, {}, "Not a directory"),
        (island / "below", {}, "Not a directory"),
    ]:
        with pytest.raises(hpcch.InputError, match=words):
            run(island, out, **options)
    with pytest.raises(hpcch.InputError, match="already reached"):
        run(island, halfway, {"time.end": 150}, resume=True)
    assert contents(tmp_path) == before


def test_changed_physics_is_refused_with_its_keys(island, halfway):
    changes = {"dewetting.contact_angle": 60, "dewetting.solid": [{"shape": "flat", "height": 13}]}
    with pytest.raises(hpcch.InputError) as refusal:
        run(island, halfway, changes | {"time.end": 900}, resume=True)
    assert "dewetting.contact_angle: 120.0 in the run, 60.0 now" in str(refusal.value)
    assert "dewetting.solid.0.height" in str(refusal.value) and "time.end" not in str(refusal.value)
    done = run(island, halfway, {"model.epsilon": 1.0, "time.tolerance": 0.005}, resume=True)
    assert done.finished and Said(done.findings).has("tolerance_changed")


def test_input_files_may_move_or_go_but_not_change(island, tmp_path, unbroken):
    def resume(name, time):
        liquid = {"dewetting.liquid": [{"shape": "field", "file": name}]}
        return run(island, tmp_path / "out", liquid, resume=True, callbacks=stop_at(time))

    np.save(tmp_path / "a.npy", unbroken.field("liquid", 0))
    resume("a.npy", 100)
    (tmp_path / "a.npy").rename(tmp_path / "b.npy")
    resume("b.npy", 200)
    np.save(tmp_path / "b.npy", unbroken.field("liquid", 1))
    with pytest.raises(hpcch.InputError, match=r"liquid.0.file: the content"):
        resume("b.npy", 300)
    (tmp_path / "b.npy").unlink()
    resume("b.npy", None)
    assert_identical(tmp_path / "out", unbroken)


def test_a_new_case_starts_from_a_snapshot_on_a_finer_grid(island, tmp_path, unbroken):
    liquid = [{"shape": "snapshot", "file": str(unbroken.folder), "field": "liquid"}]
    settings = {"dewetting.liquid": liquid, "grid.points": [140, 96], "time.end": 0.1, "output.times": 1}
    finer = run(island, tmp_path / "out", settings)
    # Above the solid, which clips the new liquid at y = 14.
    differ = (finer.field("liquid", 0)[::2, 30::2] > 0.5) != (unbroken.field("liquid")[:, 15:] > 0.5)
    assert differ.sum() < 0.02 * (unbroken.field("liquid") > 0.5).sum()


def flip(data, place):
    return data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "last byte lost": lambda data: data[:-1],
    "bit in a field": lambda data: flip(data, len(data) // 2),
    "bit in the header": lambda data: flip(data, data.index(b'"steps": ') + 9),
    "bit in the superblock": lambda data: flip(data, 30),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_gives_way_to_the_previous(island, halfway, unbroken, capsys, damage):
    path = halfway / "checkpoint.h5"
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    previous = (halfway / "checkpoint.previous.h5").read_bytes()
    run(island, halfway, resume=True)
    assert "truncated or corrupt" in capsys.readouterr().err
    assert "checkpoint.previous.h5 at t = 100" in (halfway / "log.txt").read_text()
    assert (halfway / "checkpoint.previous.h5").read_bytes() == previous
    assert_identical(halfway, unbroken)


def test_with_no_good_checkpoint_the_output_is_set_aside(island, halfway, unbroken, capsys):
    for path in halfway.glob("checkpoint*"):
        path.write_bytes(b"junk")
    run(island, halfway, resume=True)
    assert "starts again" in capsys.readouterr().err
    assert len(file_names(halfway / "set-aside-1" / "snapshots")) == 4
    assert_identical(halfway, unbroken)


def test_a_finished_run_without_checkpoints_is_left_alone(island, tmp_path, unbroken):
    shutil.copytree(unbroken.folder, tmp_path / "out", ignore=shutil.ignore_patterns("checkpoint*"))
    with pytest.raises(hpcch.InputError, match="checkpoint.h5 is gone"):
        run(island, tmp_path / "out", {"time.end": 800}, resume=True)
    assert_identical(tmp_path / "out", unbroken)


@contextmanager
def files_limited_to(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize(
    ("size", "name"), [(600, "run.json"), (20_000, "00003.h5"), (50_000, "checkpoint.h5")]
)
def test_a_full_disk_is_named_and_the_folder_resumes(island, halfway, unbroken, size, name):
    with (
        pytest.raises(hpcch.RunError, match=f"{name}: the disk or your quota is full"),
        files_limited_to(size),
    ):
        run(island, halfway, resume=True)
    assert not list(halfway.rglob("*.partial"))
    run(island, halfway, resume=True)
    assert_identical(halfway, unbroken)


def test_a_half_written_row_is_ignored(island, halfway, unbroken):
    rows = len(hpcch.open_run(halfway).diagnostics["time"])
    with (halfway / "diagnostics.csv").open("a") as file:
        file.write("201.5,9")
    assert len(hpcch.open_run(halfway).diagnostics["time"]) == rows
    run(island, halfway, resume=True)
    assert_identical(halfway, unbroken)


def test_a_non_finite_run_keeps_its_last_good_state(island, tmp_path):
    unstable = {"time.scheme": "paper", "time.step": 20, "time.alpha": 0, "time.beta": 0, "time.m": 1e-6}
    for _ in range(2):
        with pytest.raises(hpcch.RunError, match="non-finite"):
            run(
                island, tmp_path / "out", unstable | {"time.end": 1e5, "output.dtype": "float32"}, resume=True
            )
        left = hpcch.open_run(tmp_path / "out")
        assert not left.finished and len(left.times) == 2 and np.isfinite(left.field("liquid")).all()
        assert any("non-finite" in warning for warning in left.warnings)
    assert "non-finite" in (left.folder / "log.txt").read_text()


def test_a_failed_picture_does_not_fail_the_run(island, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hpcch.pictures.scene.draw_snapshot", lambda *_: 1 / 0)
    assert run(island, tmp_path / "out", {"output.picture": True}).finished
    assert "could not be drawn" in capsys.readouterr().err


def test_warnings_are_printed_once_logged_and_kept(island, tmp_path, capsys):
    film = {"dewetting.liquid": [{"shape": "box", "lower": [12, 14], "upper": [48, 19]}], "time.end": 1}
    warnings = run(island, tmp_path / "out", film).warnings
    printed, log = capsys.readouterr().err, (tmp_path / "out" / "log.txt").read_text()
    assert warnings and all(printed.count(text) == log.count(text) == 1 for text in warnings)


def test_reading_names_what_is_wrong(tmp_path, unbroken):
    copy = shutil.copytree(unbroken.folder, tmp_path / "copy")
    stored = hpcch.open_run(copy)
    stored.path("liquid", 1).unlink()
    stored.path("liquid", 2).write_bytes(stored.path("liquid", 2).read_bytes()[:3000])
    with h5py.File(stored.path("liquid", 3), "r+") as file:
        file.attrs["format"] = FORMAT + 1
    for arguments, words in [
        (("water",), "use one of"),
        (("liquid", 5), "no snapshot 5"),
        (("liquid", 0, 0), "stride"),
        (("liquid", 1), "missing"),
        (("liquid", 2), "truncated"),
        (("liquid", 3), "Upgrade hpcch"),
    ]:
        with pytest.raises(hpcch.InputError, match=words):
            stored.field(*arguments)
    (copy / "run.json").write_text(json.dumps({"program": "hpcch", "format": FORMAT + 1}))
    for folder, words in [(copy, f"format {FORMAT + 1}.*Upgrade hpcch"), (tmp_path, "holds no run")]:
        with pytest.raises(hpcch.InputError, match=words):
            hpcch.open_run(folder)


def test_a_newer_checkpoint_is_refused_and_not_taken_for_damage(island, halfway):
    with h5py.File(halfway / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = FORMAT + 1
    before = contents(halfway)
    with pytest.raises(hpcch.InputError, match="Upgrade hpcch"):
        run(island, halfway, resume=True)
    assert contents(halfway) == before


def test_hundreds_of_snapshots_are_all_listed(island, tmp_path):
    many = run(island, tmp_path / "out", {"time.end": 0.3, "output.times": 230})
    assert len(many.times) == (many.folder / "run.xdmf").read_text().count("<Time ") == 231
