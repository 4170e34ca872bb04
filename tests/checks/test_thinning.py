"""The warning that a film or neck has thinned to where its faces attract each other."""

import io
import json
from contextlib import redirect_stderr
from dataclasses import asdict

import numpy as np
import pytest
from running import finish, run_command
from said import Said
from validation.common import FLAT, GROUND, WALL, ball, frozen_solid_tables, grid, two_phases

import hpcch
from hpcch import measure, pictures
from hpcch.case.load import dump_case
from hpcch.checks import thinning
from hpcch.simulation.observers import Stop

STRIP = [{"shape": "box", "lower": [-10, GROUND], "upper": [150, GROUND + 10.25]}]
FILM = {"grid": grid(160, 56), "dewetting": {"contact_angle": 135, "solid": FLAT, "liquid": STRIP}}


def simulate(tables, until=0):
    simulation = hpcch.Simulation(hpcch.Case(**{"time": {"end": 1e9}} | tables), threads=1)
    simulation.advance(until)
    return simulation


def alerts(simulation):
    return Said(simulation.findings).having("thin_neck")


def first_alert(simulation, until):
    def stop_at_an_alert(tick):
        tick.stop = tick.stop or (Stop.CALLBACK if alerts(simulation) else None)

    simulation._visit([until], [stop_at_an_alert])
    (alert,) = alerts(simulation)
    return [alert.data[key] for key in ("time", "phase", "thickness", "position")]


@pytest.mark.parametrize("tables", [FILM, {"grid": FILM["grid"]} | frozen_solid_tables(135, FLAT, STRIP)])
def test_a_valley_is_found_where_and_when_it_reaches_the_limit(tables):
    simulation = simulate(tables)
    time, name, thickness, (x, z) = first_alert(simulation, 1e5)
    state = measure.State({name: simulation.field(name) for name in ("liquid", "solid")}, 1, 1, False)
    heights = measure.height_map(state)[:135] - GROUND
    assert name == "liquid" and time == simulation.time
    assert 9.4 < thickness < 10 and thickness == pytest.approx(heights.min(), abs=0.3)
    assert heights[round(x)] < heights.min() + 0.15 and abs(z - GROUND - 5) <= 1


def test_a_neck_is_warned_of_before_it_breaks():
    wave = {"amplitude": 0.8, "wavelength": 64}
    tube = {"shape": "tube", "center": [0, WALL, WALL], "axis": "x", "radius": 7, "ripple": wave}
    simulation = simulate({"grid": grid(32, 20, 20), "phases": two_phases(tube)})
    _, name, thickness, (x, y, z) = first_alert(simulation, 3e4)
    assert name == "inside" and 8 < thickness < 10 and x > 26 and y == z == 0
    assert simulation.field("inside")[:, 0, 0].min() > 0.9
    simulation.advance(3e4)
    assert simulation.field("inside")[:, 0, 0].min() < 0.1


@pytest.mark.parametrize("angle", [40, 90, 150])
def test_a_drop_that_stays_thick_is_not_warned_of(angle):
    """However sharp the wedge at its edge."""
    solid = [{"shape": "rough", "height": GROUND, "rms": 0.7, "correlation_length": 6}]
    liquid = [{"shape": "box", "lower": [-10, 5], "upper": [40, GROUND + 20]}]
    tables = {"grid": grid(96, 64), "dewetting": {"contact_angle": angle, "solid": solid, "liquid": liquid}}
    assert alerts(simulate(tables, 2e5)) == []


@pytest.mark.parametrize(("angle", "radius"), [(30, 16), (45, 14)])
def test_a_low_cap_is_no_film(angle, radius):
    tables = {"contact_angle": angle, "solid": FLAT, "liquid": [ball([WALL, GROUND], radius)]}
    simulation = simulate({"grid": grid(72, 40), "dewetting": tables}, 3e5)
    assert simulation.field("liquid")[0, GROUND + 10] < 0.5 and alerts(simulation) == []


def test_a_speck_does_not_hide_a_film_and_no_place_is_told_twice():
    liquid = [*STRIP, ball([185, GROUND], 5)]
    simulation = simulate({"grid": grid(200, 56), "dewetting": FILM["dewetting"] | {"liquid": liquid}}, 1e5)
    speck, film = (alert.data["position"][0] for alert in alerts(simulation))
    assert abs(speck - 185) <= 2 and film < 135


def test_the_last_state_is_looked_at():
    """This film on a hill is thin from the start, and nothing has moved by ε at the end."""
    hill = {"contact_angle": 120, "solid": [*FLAT, ball([WALL, -30], 55)]}
    tables = {"grid": grid(64, 56), "dewetting": hill | {"liquid": [{"shape": "coating", "thickness": 9}]}}
    assert alerts(simulate(tables | {"time": {"end": 2}}, 0.1)) == []
    assert len(alerts(simulate(tables | {"time": {"end": 0.1}}, 0.1))) == 1


def test_the_classic_equation_is_not_watched():
    """Its small drops shrink away, and should."""
    phases = two_phases(ball([WALL, WALL], 20), ball([50, WALL], 7))
    simulation = simulate({"grid": grid(64, 32), "model": {"equation": "classic"}, "phases": phases}, 5e3)
    assert simulation.field("inside")[50, 0] < 0.5 and alerts(simulation) == []


def stored_film(end):
    return hpcch.Case(**FILM, time={"end": end}, output={"times": [100, 2e4], "picture": False})


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    with redirect_stderr(io.StringIO()) as said:
        run = hpcch.run(stored_film(3e4), tmp_path_factory.mktemp("thinned") / "run", threads=1, quiet=True)
    return run, said.getvalue()


def test_the_place_and_the_time_are_in_the_cases_units():
    solid = [{"shape": "flat", "height": 3 * GROUND}]
    strip = [{"shape": "box", "lower": [-30, 3 * GROUND], "upper": [450, 3 * GROUND + 30.75]}]
    tables = FILM["dewetting"] | {"solid": solid, "liquid": strip}
    time, _, thickness, place = first_alert(simulate(FILM), 1e5)
    found = first_alert(simulate({"grid": grid(160, 56, spacing=3), "dewetting": tables}), 81e5)
    unscaled = [found[0] / 81, found[2] / 3, *np.divide(found[3], 3)]
    assert unscaled == pytest.approx([time, thickness, *place], 2e-3)


def test_it_shows_once_in_the_run_and_then_in_the_report(thinned):
    run, said = thinned
    (warning,), (data,) = run.warnings, [alert.data for alert in alerts(run)]
    assert warning.startswith(
        "Between t = {since:.4g} and {time:.4g}, a film or neck of 'liquid' has thinned to {thickness} "
        "({thickness} ε) near ({position[0]:g}, {position[1]:g}). Its diffuse faces now".format(**data)
    )
    log = (run.folder / "log.txt").read_text("utf-8")
    assert said.count(warning) == 1 and log.index(warning) < log.index("t = 2e+04")
    assert pictures.report_warnings(run, measure.measure_run(run)).count(warning) == 1


def as_in_format_7(finding):
    return {key: value for key, value in asdict(finding).items() if key not in ("code", "data")}


def test_a_resume_gives_the_same_warning(thinned, tmp_path):
    """The first stop is before the warning, and the second after it."""
    for end in (100, 2e4, 3e4):
        run = hpcch.run(stored_film(end), tmp_path, resume=True, threads=1, quiet=True)
    assert len(json.loads((tmp_path / "run.json").read_text())["starts"]) == 3
    assert repr(run.findings) == repr(thinned[0].findings)


@pytest.mark.parametrize("stored", [str, as_in_format_7], ids=["format 3", "format 7"])
def test_an_older_checkpoint_keeps_its_warning(thinned, tmp_path, monkeypatch, stored):
    monkeypatch.setattr(thinning, "asdict", stored)
    for end in (2e4, 2.1e4):
        run = hpcch.run(stored_film(end), tmp_path, resume=True, threads=1, quiet=True)
    assert run.warnings == thinned[0].warnings and alerts(run)[0].data == {"phase": "liquid"}


@pytest.mark.mpi
@pytest.mark.slow
def test_resumes_on_two_ranks_give_the_same_warning(thinned, tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(stored_film(3e4)))
    for end in (100, 2e4, 3e4):
        finish(
            run_command(
                tmp_path / "case.toml", tmp_path / "run", "--resume", f"--set=time.end={end}", ranks=2
            )
        )
    assert hpcch.open_run(tmp_path / "run").warnings == thinned[0].warnings
