"""The stop at rest, and the forecast of a run's steps."""

import json
import shutil
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import assert_identical, file_names, finish, run_command

import hpcch
from hpcch.case.load import dump_case
from hpcch.checks.cost import expected_steps
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World
from hpcch.simulation.disturbance import disturb
from hpcch.simulation.settling import Trial

OUTPUT = {"times": 2, "picture": False, "dtype": "float64"}


def relaxing(shape, points, **time):
    phases = [{"name": "a", "shapes": [shape]}, {"name": "b"}]
    return hpcch.Case(grid={"size": points, "points": points}, phases=phases, time=time, output=OUTPUT)


def ellipse(**time):
    shape = {"shape": "ellipsoid", "center": [28, 24], "radii": [16, 10]}
    return relaxing(shape, [56, 48], **{"end": 2e5, "stop_when_settled": True} | time)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    return hpcch.run(ellipse(), tmp_path_factory.mktemp("settled") / "run", quiet=True)


def test_going_on_changes_no_more_than_was_promised(settled, tmp_path):
    assert settled.finished and settled.times[-1] < 5e4 and settled.findings[-1].code == "settled"
    shutil.copytree(settled.folder, tmp_path / "run")
    whole = hpcch.run(ellipse(stop_when_settled=False), tmp_path / "run", resume=True, quiet=True)
    assert whole.times[-1] == 2e5 and not whole.warnings
    # ε/10 at the profile's greatest slope.
    assert np.abs(whole.field("a") - settled.field("a")).max() < 0.1 / 4
    assert 0.5 < expected_steps(ellipse()) / whole.diagnostics["step"][-1] < 2


def test_it_stops_at_the_same_step_after_any_break(settled, tmp_path, monkeypatch):
    out, case = tmp_path / "run", ellipse()
    late = settled.diagnostics["step"][-1] - 60
    with pytest.raises(SystemExit):
        hpcch.run(case, out, callbacks=[lambda at: at.step > late and signal.raise_signal(signal.SIGUSR1)])
    # The next job is stopped in the trial, which the one after it must take up where it was.
    advance, taken = Trial.advance, []

    def counted(trial, solver):
        taken.append(solver.steps)
        if len(taken) == 600:
            signal.raise_signal(signal.SIGUSR1)
        return advance(trial, solver)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Trial, "advance", counted)
        hpcch.run(case, out, resume=True, quiet=True)
    assert "checkpoint.trial.h5" in file_names(out) and not hpcch.open_run(out).finished
    monkeypatch.setattr(Trial, "advance", lambda *state: taken.append(state[1].steps) or advance(*state))
    assert_identical(hpcch.run(case, out, resume=True, quiet=True).folder, settled)
    assert set(np.diff(taken)) == {1} and file_names(out) == file_names(settled.folder)
    assert len(hpcch.run(case, out, resume=True, quiet=True).times) == len(settled.times)
    # As if killed between the last checkpoint and the last record.
    record = json.loads((out / "run.json").read_text())
    assert len(record["starts"]) == 3
    (out / "run.json").write_text(json.dumps(record | {"finished": False}))
    assert_identical(hpcch.run(case, out, resume=True, quiet=True).folder, settled)


@pytest.mark.mpi
def test_ranks_stop_together(settled, tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(ellipse()))
    assert finish(run_command(tmp_path / "case.toml", tmp_path / "run", ranks=2)).count("has settled") == 1
    assert hpcch.open_run(tmp_path / "run").times[-1] == pytest.approx(settled.times[-1], rel=0.2)


def test_a_slow_motion_is_not_taken_for_rest(tmp_path):
    """This ripple decays in 1e5, and by t = 1000 has moved by ε/100."""
    ripple = {"shape": "function", "function": lambda x, y: abs(y - 24) - 12 - np.cos(2 * np.pi * x / 112)}
    run = hpcch.run(
        relaxing(ripple, [112, 48], end=1e5, stop_when_settled=True), tmp_path / "run", quiet=True
    )
    assert run.times[-1] > 7e4


def wire(length, amplitude, **time):
    """Half a wave on a wire of radius 6. Ripples longer than 2π × 6 grow."""
    ripple = {"amplitude": amplitude, "wavelength": 2 * length}
    shape = {"shape": "tube", "center": [0, -0.5, -0.5], "axis": "x", "radius": 6, "ripple": ripple}
    points = [length, 15, 15]
    grid = {"size": points, "points": points, "boundary": ["mirror"] * 3}
    return hpcch.Case(**dict(relaxing(shape, points, **{"stop_when_settled": True} | time)) | {"grid": grid})


def test_a_ripple_too_faint_for_the_speeds_is_not_taken_for_rest(tmp_path):
    tried = hpcch.run(wire(22, 1e-4, end=3e4), tmp_path / "tried", quiet=True)
    assert "but a disturbance of it grows" in tried.warnings[-1] and tried.times[-1] == 3e4
    assert np.ptp(tried.field("a").sum(axis=(1, 2))) > 5 * np.ptp(tried.field("a", 1).sum(axis=(1, 2)))
    # The trial leaves no trace.
    plain = hpcch.run(wire(22, 1e-4, end=3e4, stop_when_settled=False), tmp_path / "plain", quiet=True)
    assert_identical(tried.folder, plain)


def ridge(length):
    """On a solid at 90°, a ridge is half a wire."""
    ripple = {"amplitude": 0.005, "wavelength": 2 * length}
    liquid = {"shape": "tube", "center": [0, -0.5, 0.5], "axis": "x", "radius": 6, "ripple": ripple}
    film = {"substrate": "sharp", "contact_angle": 90, "solid": [{"shape": "flat", "height": 0.5}]}
    return hpcch.Case(
        grid={"size": [length, 16, 17], "points": [length, 16, 17], "boundary": ["mirror"] * 3},
        dewetting=film | {"liquid": [liquid]},
        time={"end": 1.2e5, "stop_when_settled": True},
        output=OUTPUT,
    )


def test_a_ridge_settles_only_if_it_is_too_short_to_break(tmp_path):
    short = hpcch.run(ridge(15), tmp_path / "short", quiet=True)
    assert short.finished and short.times[-1] < 1e4
    long = hpcch.run(ridge(20), tmp_path / "long", quiet=True, callbacks=[lambda at: at.time > 3000])
    assert not long.finished and "but a disturbance of it grows" in long.warnings[-1]


@given(st.integers(2, 4), st.booleans())
def test_a_disturbance_is_small_and_keeps_the_sum_of_the_phases(count, periodic):
    names = list("abcd"[:count])
    shares = np.random.default_rng(count).dirichlet([0.3] * count, (40, 30))
    arrays = {name: shares[..., index].copy() for index, name in enumerate(names)}
    slab = Slab(World(), [40, 30], [1, 1], [periodic] * 2)
    solver = SimpleNamespace(slab=slab, arrays=SimpleNamespace(by_name=lambda *_: arrays), disturbed=list)
    disturb(SimpleNamespace(names=names, frozen=[]), solver)
    assert sum(arrays.values()) == pytest.approx(1, abs=1e-14)
    # A shift by ε changes u by at most 1/4.
    assert 0.1 / 4 < np.abs(arrays["a"] - shares[..., 0]).max() < 1 / 4
