"""hpcch.Simulation: stepping, reading and changing a case from a script."""

import os
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import finish, script_command
from solving import drops, island

import hpcch


def build(tables, end=400, **time):
    output = {"times": 4, "dtype": "float64", "picture": False}
    return hpcch.Case(**tables, time={"end": end} | time, output=output)


def two_phases():
    drop = {"shape": "ellipsoid", "center": [24, 20], "radii": [15, 9]}
    return {
        "grid": {"size": [56, 40], "points": [56, 40]},
        "phases": [{"name": "a", "shapes": [drop]}, {"name": "b"}],
    }


CASES = {
    "film": build(island()),
    "two": build(two_phases()),
    "four": build(drops(4), 100),
    "paper": build(island(), 20, scheme="paper"),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def from_fields(case, simulation):
    """The case, starting from the simulation's present fields."""
    tables = case.model_dump(exclude_unset=True)
    shapes = {name: [{"shape": "field", "values": simulation.field(name)}] for name in case.names}
    if case.dewetting:
        tables["dewetting"] |= shapes
    for phase in tables.get("phases", [])[:-1]:
        phase["shapes"] = shapes[phase["name"]]
    return hpcch.Case(**tables)


@each_case
def test_it_matches_a_run_and_writes_nothing(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = case.names[0]
    with hpcch.Simulation(case, threads=1) as simulation:
        assert simulation.time == simulation.diagnostics["time"] == 0
        simulation.advance(case.time.end / 2)
        simulation.set_field(name, simulation.field(name))
        simulation.advance(case.time.end)
    assert not list(tmp_path.iterdir())
    run = hpcch.run(case, "run", threads=1, quiet=True)
    assert all(np.array_equal(simulation.field(name), run.field(name)) for name in case.names)
    assert simulation.diagnostics == {key: column[-1] for key, column in run.diagnostics.items()}
    assert simulation.findings == run.findings


@each_case
def test_after_a_change_it_goes_on_as_a_new_start_would(case):
    name, end = case.names[0], case.time.end
    changed = hpcch.Simulation(case, threads=1)
    changed.advance(end)
    u = changed.field(name)
    changed.set_field(name, u * (1 - np.exp(-(((np.arange(len(u)) - 10) / 6) ** 2)))[:, None])
    fresh = hpcch.Simulation(hpcch.Case(**dict(from_fields(case, changed)) | {"output": {"times": 1}}))
    volume = changed.field(name).sum()
    assert volume < 0.98 * u.sum() and changed.diagnostics["energy"] == pytest.approx(
        fresh.diagnostics["energy"]
    )
    if len(case.phases) > 2:
        assert np.abs(sum(map(changed.field, case.names)) - 1).max() < 1e-12
    changed.advance(2 * end)
    fresh.advance(end)
    assert np.abs(changed.field(name) - fresh.field(name)).max() < 1e-6
    if case.time.scheme == "adaptive":
        assert changed.field(name).sum() == pytest.approx(volume, rel=1e-9)


def test_the_solid_and_the_second_of_two_phases_can_be_set():
    film, two = hpcch.Simulation(CASES["film"]), hpcch.Simulation(CASES["two"])
    film.set_field("solid", np.roll(film.field("solid"), -2, axis=1))
    fresh = hpcch.Simulation(from_fields(film.case, film))
    film.advance(50), fresh.advance(50)
    assert np.array_equal(film.field("liquid"), fresh.field("liquid"))
    moved = np.roll(two.field("b"), 5, axis=0)
    two.set_field("b", moved)
    assert np.allclose(two.field("a"), 1 - moved, atol=1e-15)


@settings(max_examples=10)
@given(st.lists(st.floats(0, 400), max_size=4))
def test_any_pauses_keep_the_volume_and_nearly_the_result(pauses):
    paused, straight = (hpcch.Simulation(CASES["two"], threads=1) for _ in range(2))
    for time in [*sorted(pauses), 400]:
        paused.advance(time)
        assert paused.time == time
    straight.advance(400)
    assert paused.diagnostics["volume_a"] == pytest.approx(straight.diagnostics["volume_a"], rel=1e-12)
    assert np.abs(paused.field("a") - straight.field("a")).max() < 0.01


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda s, u: s.advance(0.5), "cannot go back"),
        (lambda s, u: s.advance(np.nan), "finite time"),
        (lambda s, u: s.advance(np.inf), "finite time"),
        (lambda s, u: s.advance("10"), "finite time"),
        (lambda s, u: s.field("water"), "no field 'water'"),
        (lambda s, u: s.set_field("drop0", u.T), "Transpose"),
        (lambda s, u: s.set_field("drop0", 0.5), "have the shape"),
        (lambda s, u: s.set_field("drop0", 255 * u), "runs from 0"),
        (lambda s, u: s.set_field("drop0", u * np.nan), "hold nan"),
        (lambda s, u: s.set_field("drop0", u + 0j), "real numbers"),
        (lambda s, u: s.set_field("air", u), "Replace those instead"),
        (lambda s, u: s.close() or s.advance(2), "is closed"),
    ],
)
def test_misuse_is_named_and_changes_nothing(misuse, words):
    simulation = hpcch.Simulation(CASES["four"])
    simulation.advance(1)
    u = simulation.field("drop0")
    with pytest.raises(hpcch.InputError, match=words):
        misuse(simulation, u)
    assert simulation.time == 1 and np.array_equal(simulation.field("drop0"), u)


def test_a_doubtful_field_is_warned_of(capsys):
    simulation = hpcch.Simulation(CASES["film"])
    before = len(simulation.findings)
    simulation.set_field("liquid", np.roll(simulation.field("liquid"), -6, axis=1) > 0.5)
    sharp, overlap = simulation.findings[before:]
    assert (sharp.kind, sharp.severity, overlap.kind) == ("resolution", "warning", "geometry")
    assert sharp.code == "steep_field" and f"Warning: {overlap}" in capsys.readouterr().err


def test_it_goes_on_after_ctrl_c():
    simulation = hpcch.Simulation(CASES["two"], threads=1)
    simulation.advance(400)
    volume = simulation.diagnostics["volume_a"]
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        simulation.advance(1e14)
    assert 400 < simulation.time == simulation.diagnostics["time"]
    simulation.advance(1.1 * simulation.time)
    assert simulation.diagnostics["volume_a"] == pytest.approx(volume, rel=1e-12)


def test_notebook_summaries(tmp_path):
    case = build(island() | {"model": {"epsilon": 0.8}}, 1)
    run, simulation = hpcch.run(case, tmp_path / "<b>", quiet=True), hpcch.Simulation(case)
    assert "&lt;b&gt;" in run._repr_html_() and "finished" in run._repr_html_()
    assert f"{simulation.diagnostics['energy']:.6g}" in simulation._repr_html_()
    assert all(
        "58 × 45" in html and "below the grid" in html
        for html in (run._repr_html_(), simulation._repr_html_())
    )


SCRIPT = """
import sys, numpy as np, hpcch
from solving import island
with hpcch.Simulation(hpcch.Case(**island(), time={"end": 200}), threads=1) as simulation:
    simulation.advance(100)
    simulation.set_field("liquid", 0.98 * simulation.field("liquid", local=True))
    simulation.set_field("liquid", simulation.field("liquid")[::-1] * (1 - simulation.field("solid")))
    simulation.advance(200)
    u = simulation.field("liquid")
    if simulation.rank == 0:
        np.savez("result.npz", u=u, energy=simulation.diagnostics["energy"])
    try:
        simulation.set_field("liquid", u * (np.nan if simulation.planes.stop == len(u) else 1))
    except hpcch.InputError:
        print("refused")
"""


@pytest.mark.mpi
def test_three_ranks_match_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(SCRIPT, {})
    assert capsys.readouterr().out.count("refused") == 1
    results = [dict(np.load("result.npz"))]
    source = f"import sys; sys.path.append({os.path.dirname(os.path.dirname(__file__))!r})" + SCRIPT
    assert finish(script_command(tmp_path, source, 3)).count("refused") == 3
    results.append(dict(np.load("result.npz")))
    assert np.abs(results[0]["u"] - results[1]["u"]).max() < 1e-6
    assert results[0]["energy"] == pytest.approx(results[1]["energy"], rel=1e-7)


def test_an_array_starts_a_run_and_is_held_to_on_resume(tmp_path):
    start = hpcch.Simulation(CASES["two"])
    run = hpcch.run(from_fields(start.case, start), tmp_path, quiet=True)
    assert np.array_equal(run.field("a", 0), start.field("a"))
    assert hpcch.run(from_fields(start.case, start), tmp_path, resume=True).finished
    with pytest.raises(hpcch.InputError, match="holds only an array's digest"):
        hpcch.Simulation(run.case)
    start.advance(1)
    with pytest.raises(hpcch.InputError, match="values: 'array of shape"):
        hpcch.run(from_fields(start.case, start), tmp_path, resume=True)


def test_a_new_field_starts_with_no_volume_correction():
    with hpcch.Simulation(build(two_phases())) as simulation:
        simulation.advance(100)
        assert simulation.diagnostics["volume_correction_a"] != 0
        simulation.set_field("a", 0.9 * simulation.field("a"))
        assert simulation.diagnostics["volume_correction_a"] == 0
        with pytest.raises(hpcch.InputError, match="there is no field"):
            simulation.set_field(simulation.field("a"), "a")
