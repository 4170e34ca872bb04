"""An anneal's table, and the laboratory's clock in every output."""

import math
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import assert_identical, finish, largest_difference, run_command
from said import Said
from scipy.integrate import quad
from scipy.special import exp1

import hpcch
from hpcch.case.anneal import Ageing
from hpcch.case.load import dump_case, parse_case
from hpcch.checks.cost import expected_steps
from hpcch.measure import measure_run

KELVIN_PER_EV = 11604.518
# Heating from room temperature, a hold, a jump to a hotter hold, and cooling.
FURNACE = {
    "activation_energy_ev": 1.5,
    "reference_celsius": 600,
    "times": [0, 10, 20, 20, 30, 40],
    "celsius": [25, 600, 600, 650, 650, 25],
}


def ellipse(end, times=4, coefficient=30, **tables):
    shape = {"shape": "ellipsoid", "center": [28, 24], "radii": [18, 9]}
    usual = {
        "grid": {"size": [56, 48], "points": [56, 48]},
        "phases": [{"name": "a", "shapes": [shape]}, {"name": "b"}],
        "time": {"end": end},
        "material": {"mullins_coefficient": coefficient},
        "output": {"times": times, "picture": False, "dtype": "float64", "diagnostics_every": 5},
    }
    return hpcch.Case(**usual | tables)


def run(case, out, **options):
    return hpcch.run(case, out, threads=1, quiet=True, **options)


def speed(celsius, reference=600, energy=1.5):
    kelvin, base = celsius + 273.15, reference + 273.15
    return base / kelvin * math.exp(energy * KELVIN_PER_EV * (1 / base - 1 / kelvin))


def furnace_age(time):
    def rate(at):
        return speed(np.interp(at, FURNACE["times"], FURNACE["celsius"]))

    return quad(rate, 0, time, points=[at for at in (10, 20, 30) if at < time] or None, epsabs=0)[0]


@pytest.fixture(scope="module")
def annealed(tmp_path_factory):
    return run(ellipse(40, 20, anneal=FURNACE), tmp_path_factory.mktemp("annealed") / "run")


def test_two_stages_match_the_constant_anneal_of_the_same_integral(tmp_path):
    stages = FURNACE | {"times": [0, 20, 20, 30], "celsius": [600, 600, 650, 650]}
    staged = run(ellipse(30, 6, anneal=stages), tmp_path / "staged")
    mean = 30 * (20 + 10 * speed(650)) / 30
    constant = run(ellipse(30, 1, mean), tmp_path / "constant")
    change = np.abs(constant.field("a") - constant.field("a", 0)).max()
    assert change > 0.5 and staged.times.tolist() == [0, 5, 10, 15, 20, 25, 30]
    assert np.abs(staged.field("a") - constant.field("a")).max() < staged.case.time.tolerance * change / 10
    # The comparison can tell: the second stage's heat matters far more than that.
    cool = run(ellipse(30, 1), tmp_path / "cool")
    assert np.abs(cool.field("a") - constant.field("a")).max() > 0.1 * change


def test_a_ripple_decays_as_mullins_says_through_ramps_and_holds():
    film = {"shape": "film", "bottom": -50, "top": 20, "ripple": {"amplitude": 1.0, "wavelength": 64}}
    case = ellipse(
        40,
        coefficient=250,
        anneal=FURNACE,
        grid={"size": [64, 40], "points": [64, 40], "boundary": ["periodic", "mirror"]},
        phases=[{"name": "a", "shapes": [film]}, {"name": "b"}],
    )
    with hpcch.Simulation(case, threads=1) as simulation:
        first = abs(np.fft.rfft(simulation.field("a").sum(axis=1))[1])
        for time in (3, 15, 26, 40):
            simulation.advance(time)
            assert simulation.time == simulation.diagnostics["time"] == time
            decay = math.log(first / abs(np.fft.rfft(simulation.field("a").sum(axis=1))[1]))
            assert decay == pytest.approx(250 * (math.pi / 32) ** 4 * furnace_age(time), rel=0.04, abs=1e-3)


def test_every_output_is_in_the_laboratorys_time(annealed):
    rows = annealed.diagnostics
    assert annealed.finished and annealed.times.tolist() == pytest.approx(range(0, 41, 2))
    assert set(annealed.times) <= set(rows["time"]) and (np.diff(rows["time"]) > 0).all()
    assert rows["step_size"][1:].min() > 0 and rows["step_size"].max() <= 2 + 1e-9
    assert (annealed.field("a", 1) == annealed.field("a", 0)).all()
    assert f"as much as {furnace_age(40):.4g} at the reference, 600 °C (873.15 K)" in annealed.warnings[0]
    assert 0.5 < expected_steps(annealed.case) / rows["step"][-1] < 2
    assert expected_steps(annealed.case) == pytest.approx(expected_steps(ellipse(furnace_age(40), 20)))


def test_events_and_warnings_come_at_the_laboratorys_time(tmp_path):
    # Two drops that nearly touch, and merge as soon as they are warm.
    drops = [{"shape": "sphere", "center": [x, 24], "radius": 9} for x in (18, 37.5)]
    late = FURNACE | {"times": [0, 1000, 1000], "celsius": [-150, -150, 600]}
    phases = [{"name": "a", "shapes": drops}, {"name": "b"}]
    result = run(ellipse(1010, [500, 1000, 1005], anneal=late, phases=phases), tmp_path / "run")
    (event,) = (event for event in measure_run(result).events if event.phase == "a")
    assert event.kind == "merger" and 1000 <= event.earliest < event.latest < 1001


@pytest.mark.parametrize("moment", [1, pytest.param(9, marks=pytest.mark.slow), 25])
def test_a_resume_is_exact_in_any_stage(annealed, tmp_path, moment):
    def stop(at):
        return at.time > moment and signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(SystemExit):
        run(annealed.case, tmp_path / "run", callbacks=[stop])
    assert not hpcch.open_run(tmp_path / "run").finished
    assert_identical(run(annealed.case, tmp_path / "run", resume=True).folder, annealed)


def test_a_resume_refuses_another_anneal(annealed):
    with pytest.raises(hpcch.InputError, match="anneal.activation_energy_ev: 1.5 in the run, 1.4 now"):
        run(ellipse(50, anneal=FURNACE | {"activation_energy_ev": 1.4}), annealed.folder, resume=True)


@pytest.mark.slow
@pytest.mark.mpi
def test_ranks_keep_the_same_clock(annealed, tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(annealed.case), "utf-8")
    finish(run_command(tmp_path / "case.toml", tmp_path / "run", ranks=2))
    assert largest_difference(tmp_path / "run", annealed) < 1e-5


def test_a_cold_spell_is_not_rest_but_an_old_shape_is(tmp_path):
    paused = FURNACE | {"times": [0, 5, 5, 900, 900], "celsius": [600, 600, 20, 20, 600]}
    case = ellipse(8000, [*range(6, 900, 400)], anneal=paused, time={"end": 8000, "stop_when_settled": True})
    result = run(case, tmp_path / "run")
    assert result.finished and 1000 < result.times[-1] < 8000
    assert f"has settled at t = {result.times[-1]:.6g}" in result.warnings[-1]


def test_a_ramp_has_its_closed_form():
    ramp = {"activation_energy_ev": 3, "reference_kelvin": 1000, "times": [0, 7], "kelvin": [77, 1200]}
    barrier = 3 * 1.602176634e-19 / 1.380649e-23
    exact = 7 / 1123 * 1000 * math.exp(barrier / 1000) * (exp1(barrier / 1200) - exp1(barrier / 77))
    assert Ageing.of(ellipse(7, anneal=ramp)).age(7) == pytest.approx(exact, rel=1e-10)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0.1, 3, 50]), st.floats(4, 1200)), min_size=1, max_size=6),
    st.floats(0.01, 4),
    st.floats(0, 200),
)
def test_the_map_rises_and_has_an_inverse(rows, energy, time):
    times = np.cumsum([0, *(span for span, _ in rows[1:])]).tolist()
    table = {"activation_energy_ev": energy, "reference_kelvin": 900, "times": times}
    case = ellipse(1, anneal=table | {"kelvin": [kelvin for _, kelvin in rows]})
    assert parse_case(dump_case(case)).anneal == case.anneal
    ageing = Ageing.of(case)
    age = ageing.age(time)
    assert 0 <= age <= ageing.age(time + 0.05) * (1 + 1e-12)
    assert ageing.age(ageing.time(age)) == pytest.approx(age, rel=1e-8, abs=1e-12)


def test_the_materials_constants_give_the_reference():
    constants = {"surface_diffusivity": 1e-10, "surface_energy": 1.5, "atomic_volume": 1.7e-29}
    constants |= {"surface_density": 1.4e19, "temperature": 873.15}
    tables = {"material": constants, "units": {"length": "nm", "time": "s"}}
    case = ellipse(40, anneal=FURNACE | {"reference_celsius": None}, **tables)
    assert Ageing.of(case).age(40) == pytest.approx(furnace_age(40), rel=1e-6)
    with pytest.raises(hpcch.InputError, match="material.temperature is already"):
        ellipse(40, anneal=FURNACE, **tables)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"celsius": None, "temperatures": [900] * 6}, "celsius, kelvin"),
        ({"kelvin": [900] * 6}, "either as celsius or as kelvin"),
        ({"celsius": [600, 650]}, "times has 6 entries but celsius has 2"),
        ({"celsius": [-300] * 6}, r"-300 °C .* Check its unit"),
        ({"times": [0, 10, 10, 0, 10, 10]}, "not the length of each stage"),
        ({"times": [5, 10, 20, 20, 30, 40]}, "the first must be 0"),
        ({"activation_energy_ev": 145}, "Divide kJ/mol"),
        ({"activation_energy_ev": 2.4e-19}, "J by"),
        ({"reference_celsius": None}, "needs reference_celsius or reference_kelvin"),
        ({"reference_celsius": None, "reference_kelvin": 25}, "Check the units of both"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(hpcch.InputError, match=message):
        ellipse(40, anneal=FURNACE | change)


def test_a_table_that_does_nothing_is_warned_of_and_takes_no_step():
    cold = FURNACE | {"celsius": None, "kelvin": [25, 300, 300, 350, 350, 25]}
    with hpcch.Simulation(ellipse(40, anneal=cold), threads=1) as simulation:
        before = simulation.field("a")
        simulation.advance(1e3)
        assert simulation.time == 1e3 and (simulation.field("a") == before).all()
        assert Said(simulation.findings).warns("anneal_too_cold")


def test_a_case_without_one_is_stored_without_one():
    assert "anneal" not in dump_case(ellipse(40))
