"""The stop at rest, and the forecast of a run's steps."""

import json
import signal

import numpy as np
import pytest
from running import assert_identical, finish, run_command

import hpcch
from hpcch.case.load import dump_case
from hpcch.checks.cost import expected_steps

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
    assert settled.finished and settled.times[-1] < 5e4 and "has settled" in settled.warnings[-1]
    hpcch.run(ellipse(), tmp_path / "run", quiet=True)
    whole = hpcch.run(ellipse(stop_when_settled=False), tmp_path / "run", resume=True, quiet=True)
    assert whole.times[-1] == 2e5 and not whole.warnings
    # ε/10 at the profile's greatest slope.
    assert np.abs(whole.field("a") - settled.field("a")).max() < 0.1 / 4
    assert 0.5 < expected_steps(ellipse()) / whole.diagnostics["step"][-1] < 2


def test_it_stops_at_the_same_step_after_any_break(settled, tmp_path):
    out, case = tmp_path / "run", ellipse()
    late = settled.diagnostics["step"][-1] - 60
    with pytest.raises(SystemExit):
        hpcch.run(case, out, callbacks=[lambda at: at.step > late and signal.raise_signal(signal.SIGUSR1)])
    assert_identical(hpcch.run(case, out, resume=True, quiet=True).folder, settled)
    assert len(hpcch.run(case, out, resume=True, quiet=True).times) == len(settled.times)
    # As if killed between the last checkpoint and the last record.
    record = json.loads((out / "run.json").read_text())
    assert len(record["starts"]) == 2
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


def test_a_faint_ripple_that_grows_is_not_taken_for_rest(tmp_path):
    """The fastest ripple of a wire, which at first moves more slowly than the profile settles."""
    ripple = {"amplitude": 0.005, "wavelength": 54}
    wire = {"shape": "tube", "center": [0, -0.5, -0.5], "axis": "x", "radius": 6, "ripple": ripple}
    grid = {"size": [27, 20, 20], "points": [27, 20, 20], "boundary": ["mirror"] * 3}
    tables = dict(relaxing(wire, [27, 20, 20], end=4e4, stop_when_settled=True)) | {"grid": grid}
    run = hpcch.run(hpcch.Case(**tables), tmp_path / "run", quiet=True)
    assert np.ptp(run.field("a").sum(axis=(1, 2))) > 20
