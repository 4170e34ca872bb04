"""The band solver against the spectral one and against exact rates, and where each is taken."""

import numpy as np
import pytest
from band_cases import (
    CRYSTAL,
    EVERY_KIND,
    ROUGH,
    free_drop,
    grid,
    patch,
    rippled,
    strip,
    thickness,
    with_time,
)
from solving import advance, drops, field, solver_for

import hpcch
from hpcch.case.schema import solver_of

SLOW = pytest.mark.slow
WEIGHT = {
    "name": "weight",
    "energy": lambda u, x, y, z: 3e-3 * z * u * u * (3 - 2 * u),
    "derivative": lambda u, x, y, z: 3e-3 * z * 6 * u * (1 - u),
}
CASES = {
    "floor": patch(),
    "free": free_drop(),
    "rough": patch(ROUGH),
    "periodic": patch({"shape": "flat", "height": 9.8}, 14, 10, ("periodic",) * 3),
    "fine": patch(length=12, width=8)
    | {"grid": grid(22, 18, 22) | {"points": [44, 36, 44]}, "model": {"epsilon": 1}},
    "crystal": patch(length=18, width=14) | {"crystal": CRYSTAL},
    "free crystal": free_drop() | {"crystal": CRYSTAL},
    "rough crystal": patch(ROUGH, 18, 14) | {"crystal": CRYSTAL},
    "term": patch() | {"terms": [WEIGHT]},
}


MARKS = {"floor": (), "free": (), "rough": (), "fine": SLOW, "crystal": SLOW}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, EVERY_KIND)) for name in CASES])
def test_it_gives_what_the_spectral_solver_does(name):
    band, spectral = (solver_for(with_time(CASES[name], solver=each)) for each in ("band", "spectral"))
    start, rows = field(spectral, "liquid"), []
    assert (field(band, "liquid") == start).all()
    for time in np.linspace(0, 1500, 6):
        rows.append([advance(each, time).diagnostics()["energy"] for each in (band, spectral)])
        assert field(band, "liquid").sum() == pytest.approx(start.sum(), rel=1e-9)
    expected, (energies, reference) = field(spectral, "liquid"), np.transpose(rows)
    assert np.abs(field(band, "liquid") - expected).sum() < 0.005 * np.abs(expected - start).sum()
    assert np.abs(energies - reference).max() < 0.005 * (reference[0] - reference[-1])
    assert (np.diff(energies) < 0).all() and band.steps < spectral.steps


@pytest.mark.parametrize(
    "crystal", [{}, pytest.param({"crystal": CRYSTAL | {"up": [0, 0, 1]}}, marks=EVERY_KIND)]
)
def test_sleeping_film_wakes_in_time(crystal):
    sleeping, awake = (solver_for(with_time(strip() | crystal)) for _ in range(2))
    awake._may_sleep, volume, shares = False, field(awake, "liquid").sum(), []
    for time in (100, 3e3, 3e4):
        expected = field(advance(awake, time), "liquid")
        assert np.abs(field(advance(sleeping, time), "liquid") - expected).max() < 2e-4
        assert field(sleeping, "liquid").sum() == pytest.approx(volume, rel=1e-9)
        assert sleeping.diagnostics() == pytest.approx(awake.diagnostics(), rel=0.02, abs=1e-5)
        shares.append(sleeping.changes.moving.sum() / awake.changes.moving.sum())
    assert shares[0] < 0.4 and shares == sorted(shares)


def test_a_flat_film_costs_nothing_and_stays_as_it_is():
    solver = advance(solver_for(with_time(rippled(strip(60), lambda x: 6.5 + 0 * x))), 1e3)
    before = field(solver, "liquid")
    assert not solver.changes.moving.any()
    assert (field(advance(solver, 1e7), "liquid") == before).all()


@pytest.mark.parametrize("amplitude", [1e-2, 1e-5])
def test_a_faint_ripple_decays_at_its_rate(amplitude):
    tables, wave = strip(66), np.pi / 40
    ripple = np.cos(wave * (np.arange(80) + 0.5))
    solver = solver_for(with_time(rippled(tables, lambda x: 8.5 + amplitude * np.cos(wave * (x + 0.5)))))
    first, last = (ripple @ thickness(field(advance(solver, age / wave**4), "liquid")) for age in (0.1, 1.1))
    assert np.log(first / last) == pytest.approx(1, abs=0.03)


def test_a_faint_ripple_decays_far_from_an_edge_too():
    wave, tables = np.pi / 30, strip(500)
    ripple = np.cos(wave * (np.arange(60) + 0.5))
    film = rippled(tables, lambda x: np.minimum(8.5 + 2e-3 * np.cos(wave * (x + 0.5)) * (x < 135), 500 - x))
    solver = solver_for(with_time(film))
    first, last = (ripple @ thickness(field(advance(solver, t / wave**4), "liquid"))[:60] for t in (0.1, 0.6))
    assert np.log(first / last) == pytest.approx(0.5, rel=0.05)
    assert not solver.changes.moving[300].any()


def test_a_faint_ripple_on_a_wire_grows_at_its_rate():
    radius, wave = 12, np.pi / 54
    wire = {
        "shape": "function",
        "function": lambda x, y, z: np.hypot(y + 0.5, z + 0.5) - radius - 1e-4 * np.cos(wave * (x + 0.5)),
    }
    solver = solver_for(
        with_time({"grid": grid(54, 24, 24), "phases": [{"name": "a", "shapes": [wire]}, {"name": "b"}]})
    )
    rate, ripple = wave**2 * (radius**-2 - wave**2), np.cos(wave * (np.arange(54) + 0.5))
    first, last = (ripple @ thickness(field(advance(solver, age / rate), "a")) for age in (0.2, 1.2))
    assert np.log(last / first) == pytest.approx(1, abs=0.05)


def test_a_start_that_jumps_from_zero_to_one():
    cube = np.zeros((40, 32, 32))
    cube[8:24, 8:24, 16:] = 1
    phases = [{"name": "liquid", "shapes": [{"shape": "field", "values": cube}]}, {"name": "air"}]
    tables = free_drop() | {"grid": grid(40, 32, 32, walls=("periodic",) * 3), "phases": phases}
    band, spectral = (
        field(advance(solver_for(with_time(tables, solver=s)), 30), "liquid") for s in ("band", "spectral")
    )
    assert np.abs(band - spectral).max() < 0.02


def test_threads_and_empty_space_change_nothing(monkeypatch):
    monkeypatch.setattr("hpcch.parallel.slab._NODES_PER_THREAD", 1)
    monkeypatch.setattr("hpcch.stepper.band.sharing._WORK_PER_THREAD", 1)
    tables = with_time(patch() | {"grid": grid(44, 40, 33)})
    one, three = (field(advance(solver_for(tables, threads), 200), "liquid") for threads in (1, 3))
    assert (one == three).all()
    wide = advance(solver_for(tables | {"grid": grid(120, 90, 70)}), 200)
    assert np.abs(field(wide, "liquid")[:44, :40, :33] - one).max() < 1e-6
    assert max(map(len, wide.occupied)) < 70


OBSTACLES = {
    'dewetting.substrate = "sharp"': patch() | {"dewetting": patch()["dewetting"] | {"substrate": "diffuse"}},
    'model.equation = "nmn"': patch() | {"model": {"equation": "m"}},
    "a single moving field": drops(3, 3),
    "mobility_floor of at most": free_drop() | {"model": {"mobility_floor": 1e-3}},
    "spacing of at least ε/3": patch() | {"model": {"epsilon": 3.5}},
    'time.scheme = "adaptive"': free_drop() | {"time": {"scheme": "paper"}},
}


@pytest.mark.parametrize("words", OBSTACLES)
def test_where_it_does_not_apply_auto_is_spectral_and_band_is_refused(words):
    tables, time = OBSTACLES[words], {"end": 1} | OBSTACLES[words].get("time", {})
    assert solver_of(hpcch.Case(**tables | {"time": time})) == "spectral"
    with pytest.raises(hpcch.InputError, match=f'time.solver = "band" needs .*{words}.*solver = "auto"'):
        hpcch.Case(**tables | {"time": time | {"solver": "band"}})


@EVERY_KIND
def test_the_tails_stay_quiet_at_rest_on_a_tilted_solid():
    """With nothing moving, they could swing up by themselves, and would cut the steps to a hundredth."""
    solid = {"shape": "flat", "height": 20.919, "tilt": [0, 20]}
    ridge = {"shape": "tube", "axis": "x", "center": [0, 26.58, 30.316], "radius": 20}
    ridge["ripple"] = {"amplitude": 0.2, "wavelength": 200}
    film = {"substrate": "sharp", "contact_angle": 120, "solid": [solid], "liquid": [ridge]}
    solver = solver_for(with_time({"grid": grid(100, 60, 64), "dewetting": film}))
    while solver.time < 3e5:
        solver.advance(3e5)
        assert solver.steps < 3000


def test_auto_takes_it_in_3d_unless_the_phases_are_not_pure():
    mixture = {
        "grid": grid(8, 8, 8),
        "phases": [{"name": "a", "shapes": [{"shape": "random"}]}, {"name": "b"}],
    }
    plane = {
        "grid": grid(30, 30),
        "phases": [{"name": "a", "shapes": [{"shape": "flat", "height": 9}]}, {"name": "b"}],
    }
    bulk = WEIGHT | {"energy": lambda u, x, y, z: 3e-3 * z * u, "derivative": lambda u, x, y, z: 3e-3 * z}
    others = mixture, plane, patch() | {"terms": [bulk]}
    taken = [solver_of(hpcch.Case(**with_time(each))) for each in (*CASES.values(), *others)]
    assert taken == ["band"] * len(CASES) + ["spectral"] * 3


def test_a_long_run_takes_far_fewer_steps_and_its_tails_stay_quiet():
    band, spectral = (
        advance(solver_for(with_time(patch(ROUGH), solver=s)), 2e4) for s in ("band", "spectral")
    )
    assert band.steps < 0.5 * spectral.steps
    # Tails that drifted would spread the band over the box.
    assert not field(band, "liquid")[-1, -1].any()
