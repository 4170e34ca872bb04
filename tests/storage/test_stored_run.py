"""A folder of each format must open and resume for ever, with the physics that it began with.

`PYTHONPATH=tests python tests/storage/test_stored_run.py` writes the folders of a new format, and no others.
data/format_2_results.npz holds what the last release of format 2 gave at the end: for each stored folder when
it was resumed, and for each of its cases when it was run from the start. data/format_5_results.npz has
the same for the sharp substrate's folders of format 5, when they were resumed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from running import command, finish
from said import Said

import hpcch
from hpcch.case.load import dump_case
from hpcch.ownership import may_replace
from hpcch.readers.runs.record import FORMAT
from hpcch.study.study import measure_study

DATA = Path(__file__).parents[1] / "data"
END = 400
# A pinned contact line magnifies rounding: by t = 400 one release differs by 4e-4 between two processors.
ENDS = {"stored_run_2_cancelled": 60}
GROUND = [{"shape": "flat", "height": 10}]
BALL = [{"shape": "sphere", "center": [17, 10], "radius": 11}]


def stored(version, form=""):
    return DATA / ("stored_run" if version == 1 else f"stored_run_{version}_{form}".rstrip("_"))


each_format = pytest.mark.parametrize("version", range(1, FORMAT + 1))


def case(end, tolerance=0.01, **tables):
    grid = {"size": [36, 32], "points": [36, 32]}
    time = {"end": end, "tolerance": tolerance}
    return hpcch.Case(grid=grid, time=time, output={"times": [20], "picture": False}, **tables)


def drop(end, **keys):
    return case(end, dewetting={"contact_angle": 110, "solid": GROUND, "liquid": BALL} | keys)


def cancelled(end, **keys):
    return drop(end, **{"cancel_line_tension": True} | keys)


def phases(end, **keys):
    solid = {"name": "solid", "mobility": 0, "shapes": GROUND} | keys
    return case(end, phases=[{"name": "liquid", "tension": 0.7, "shapes": BALL}, solid, {"name": "vapor"}])


# The folders from before frozen faces were insulated, each with its case as the user wrote it.
CONDUCTING = {
    "stored_run": drop,
    "stored_run_2": drop,
    "stored_run_2_cancelled": cancelled,
    "stored_run_2_phases": phases,
}


def insulated_phases(end):
    """They move so little that the default tolerance would leave an error of 2% of that."""
    return case(end, 1e-4, phases=phases(end).phases)


def annealed(end):
    table = {"activation_energy_ev": 1, "reference_kelvin": 900, "times": [0, 30], "kelvin": [880, 930]}
    return hpcch.Case(**dict(drop(end)) | {"anneal": table})


def on_floor(end):
    return drop(end, substrate="sharp")


def on_weighted(end):
    return drop(end, substrate="sharp", solid=[{"shape": "sphere", "center": [17, 2], "radius": 9}])


def wire(end, **time):
    """In 3D, where "auto" has taken the band solver since format 9."""
    grid = {"size": [24, 4, 26], "points": [24, 4, 26], "boundary": ["mirror"] * 3}
    film = {"substrate": "sharp", "contact_angle": 110, "solid": [{"shape": "flat", "height": 0.5}]}
    film["liquid"] = [{"shape": "box", "lower": [-9, -9, 0], "upper": [12, 19, 10]}]
    return hpcch.Case(**dict(drop(end)) | {"grid": grid, "dewetting": film, "time": {"end": end} | time})


def with_grains(end):
    grains = {"seeds": [[12], [20]], "boundary_energy": 0.8, "boundary_mobility": 0.05}
    return hpcch.Case(**dict(on_floor(end)) | {"grains": grains})


# The sharp substrate's checkpoints hold other fields than its snapshots do.
# Those of several phases have a mean acceleration from format 5 on.
FORMS = {
    "floor": on_floor,
    "weighted": on_weighted,
    "phases": insulated_phases,
    "anneal": annealed,
    "3d": wire,
    "grains": with_grains,
}


def distance_from_format_2(run, key):
    return np.abs(run.field("liquid") - np.load(DATA / "format_2_results.npz")[key]).max()


@each_format
def test_it_opens(version):
    assert json.loads((stored(version) / "run.json").read_text())["format"] == version
    run = hpcch.open_run(stored(version))
    assert run.finished and run.times.tolist() == [0, 20] and run.names == ["liquid", "solid"]
    x, y = np.meshgrid(np.arange(36), np.arange(32), indexing="ij")
    disc = 1 / (1 + np.exp(np.hypot(x - 17, y - 10) - 11))
    assert np.abs(run.field("liquid", 0) - disc)[:, 18:26].max() < 0.02
    assert run.diagnostics["volume"][-1] == pytest.approx(run.field("liquid").sum(), rel=1e-6)
    assert run.case.interface_diffusivities == [1 if version < 3 else 0]


@pytest.mark.parametrize(
    ("version", "form"),
    [(version, "") for version in range(1, FORMAT + 1)]
    + [
        (version, form)
        for version in range(4, FORMAT + 1)
        for form in FORMS
        if version >= {"anneal": 5, "3d": 8, "grains": 10}.get(form, 4)
    ],
)
def test_it_resumes(tmp_path, version, form):
    folder = shutil.copytree(stored(version, form), tmp_path / "old")
    resumed = hpcch.run(FORMS.get(form, drop)(40), folder, resume=True, threads=1)
    fresh = hpcch.run(resumed.case, tmp_path / "new", threads=1)
    assert "Resuming" in (resumed.folder / "log.txt").read_text()
    assert json.loads((resumed.folder / "run.json").read_text())["format"] == FORMAT
    assert resumed.times.tolist() == [0, 20, 40]
    assert Said(resumed.findings).has("earlier_physics") == (
        version < (6 if form in ("floor", "weighted") else 3)
    )
    # Later versions may take other steps, so only to within the time scheme's error.
    change = np.abs(fresh.field("liquid") - fresh.field("liquid", 0)).sum()
    assert np.abs(resumed.field("liquid") - fresh.field("liquid")).sum() < 0.02 * change


@pytest.mark.parametrize(("version", "began", "other"), [(8, "spectral", "band"), (9, "band", "spectral")])
def test_a_run_keeps_the_solver_that_it_began_with(tmp_path, version, began, other):
    folder = shutil.copytree(stored(version, "3d"), tmp_path / "old")
    with pytest.raises(hpcch.InputError, match=f"time.solver: '{began}' in the run, '{other}' now"):
        hpcch.run(wire(40, solver=other), folder, resume=True)
    for end in (40, 60):
        resumed = hpcch.run(wire(end), folder, resume=True, threads=1)
        assert json.loads((folder / "run.json").read_text())["solver"] == began
    assert resumed.times[-1] == 60 and hpcch.run(wire(70, solver=began), folder, resume=True).finished


def test_a_finding_is_stored_with_its_code_from_format_8_on():
    old, new = (hpcch.open_run(stored(version, "floor")).findings for version in (7, 8))
    assert old == new and not any(finding.code for finding in old)
    (note,) = (finding for finding in new if finding.code == "height_off_faces")
    assert note.data["suggested"] == 9.5


@pytest.mark.parametrize("name", CONDUCTING)
def test_an_old_run_keeps_its_physics_and_says_so(tmp_path, name, capsys):
    original, folder = CONDUCTING[name], shutil.copytree(DATA / name, tmp_path / "old")
    end = ENDS.get(name, END)
    resumed = hpcch.run(original(end), folder, resume=True, threads=1)
    assert distance_from_format_2(resumed, f"{name}.resumed") < 1e-6
    assert "keeps the physics that it began with: interface_diffusivity = 1" in capsys.readouterr().err
    assert distance_from_format_2(hpcch.run(original(end), tmp_path / "new"), f"{name}.resumed") > 1e-2

    # The folder now has the new format, and the user's file still fits it.
    again = hpcch.run(original(END + 10), folder, resume=True, threads=1)
    assert again.times[-1] == END + 10 and again.case.interface_diffusivities == [1]
    assert Said(again.findings).codes.count("earlier_physics") == 1


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_an_old_run_resumes_from_its_own_case_file(call, tmp_path, ranks):
    folder = shutil.copytree(DATA / "stored_run_2_cancelled", tmp_path / "old")
    arguments = "run", folder / "case.toml", "--out", folder, "--threads=1", "--resume", "--set=time.end=60"
    said = call(*arguments) if ranks == 1 else finish(command(*arguments, ranks=ranks))
    assert said.count('interface_diffusivity = 1 and cancel_line_tension = "narrow"') == 1
    assert said.count("can pin a moving contact line") == 1
    assert distance_from_format_2(hpcch.open_run(folder), "stored_run_2_cancelled.resumed") < 1e-6


def test_an_old_run_that_starts_again_keeps_its_physics(tmp_path):
    folder = shutil.copytree(stored(2), tmp_path / "old")
    (folder / "checkpoint.h5").write_bytes(b"lost")
    assert distance_from_format_2(hpcch.run(drop(END), folder, resume=True), "stored_run_2.fresh") < 1e-6
    assert hpcch.run(drop(END + 10), folder, resume=True).finished


def test_a_resume_cannot_change_the_conduction(tmp_path):
    old, new = (shutil.copytree(stored(version), tmp_path / str(version)) for version in (2, 3))
    with pytest.raises(hpcch.InputError, match="interface_diffusivity: 1.0 in the run, 0.0 now"):
        hpcch.run(drop(40, interface_diffusivity=0), old, resume=True)
    with pytest.raises(hpcch.InputError, match="interface_diffusivity: 0.0 in the run, 1.0 now"):
        hpcch.run(drop(40, interface_diffusivity=1), new, resume=True)
    assert hpcch.run(drop(40, interface_diffusivity=0), new, resume=True).finished


@pytest.mark.parametrize("name", list(CONDUCTING)[1:])
def test_a_new_run_can_have_the_old_physics(tmp_path, name):
    keys = {"cancel_line_tension": "narrow"} if CONDUCTING[name] is cancelled else {}
    run = hpcch.run(CONDUCTING[name](ENDS.get(name, END), interface_diffusivity=1, **keys), tmp_path / "new")
    assert distance_from_format_2(run, f"{name}.fresh") < 1e-6


@pytest.mark.parametrize("form", ["floor", "weighted"])
def test_an_old_sharp_solid_goes_on_attracting_thin_films(tmp_path, form):
    old, new = (shutil.copytree(stored(version, form), tmp_path / str(version)) for version in (5, 6))
    for folder, given, words in (
        (old, False, "True in the run, False"),
        (new, True, "False in the run, True"),
    ):
        film = FORMS[form](40).dewetting.model_copy(update={"attract_thin_films": given})
        with pytest.raises(hpcch.InputError, match=f"attract_thin_films: {words} now"):
            hpcch.run(case(40, dewetting=film), folder, resume=True)
    resumed = hpcch.run(FORMS[form](END), old, resume=True, threads=1)
    assert np.abs(resumed.field("liquid") - np.load(DATA / "format_5_results.npz")[form]).max() < 1e-6
    assert Said(resumed.findings).has("earlier_physics", kept=["attract_thin_films = true"])
    assert hpcch.run(FORMS[form](END + 10), old, resume=True, threads=1).case.dewetting.attract_thin_films


def test_a_stored_study_keeps_its_physics_in_all_its_runs(call, tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(on_floor(20)))
    record = json.loads(
        (shutil.copytree(stored(5, "floor"), tmp_path / "old" / "run") / "run.json").read_text()
    )
    assert "attract_thin_films" not in record["case"]
    call("converge", tmp_path / "case.toml", "--out", tmp_path / "old", "--refine=1,1.25,1.5")
    assert all(each.run.case.dewetting.attract_thin_films for each in measure_study(tmp_path / "old").runs)


def test_a_run_that_was_stopped_in_a_trial_goes_on_with_it(tmp_path):
    folder = shutil.copytree(stored(7, "trial"), tmp_path / "old")
    paused = hpcch.open_run(folder)
    assert not paused.finished and (folder / "checkpoint.trial.h5").exists()
    resumed = hpcch.run(paused.case, folder, resume=True, threads=1)
    assert resumed.finished and "has settled" in resumed.warnings[-1] and resumed.times[-1] < 1e4


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_study_opens_and_fits_its_case(call, tmp_path, version):
    folder = shutil.copytree(DATA / f"stored_study_{version}", tmp_path / "old")
    assert may_replace(folder / "estimates.csv") and may_replace(folder / "study.json")
    with pytest.raises(hpcch.InputError, match="holds a study.*finest"):
        hpcch.open_run(folder)
    study = measure_study(folder)
    assert all(each.run.finished for each in study.runs)
    (height,) = (each for each in study.last if each.quantity == "height_liquid")
    assert height.value == pytest.approx(11, abs=0.1)
    longer = ["--refine=1,1.2,1.4", "--set=time.end=40", "--cost-only"]
    (tmp_path / "case.toml").write_text(json.loads((folder / "study.json").read_text())["case"])
    assert "Cost" in call("converge", tmp_path / "case.toml", "--out", folder, *longer)


def store(original, folder):
    hpcch.run(original, folder, threads=1)
    (folder / "log.txt").unlink()
    record = json.loads((folder / "run.json").read_text())
    record["starts"][0]["host"] = "localhost"
    (folder / "run.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    for form, original in {"": drop, **FORMS}.items():
        if not stored(FORMAT, form).exists():
            store(original(20), stored(FORMAT, form))
