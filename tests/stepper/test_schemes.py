"""What both time schemes must keep, and how they compare."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from baseline import PrintedScheme
from running import finish, run_command
from said import Said
from scipy.ndimage import gaussian_filter
from scipy.special import expit
from solving import advance, drops, field, island, solver_for

import hpcch
from hpcch.case.load import dump_case
from hpcch.checks.resources import solver_bytes
from hpcch.parallel.world import World
from hpcch.stepper.choice import build_solver


def given_fields(folder, fields):
    for name, values in fields.items():
        np.save(folder / f"{name}.npy", values)
    return [{"name": name, "shapes": [{"shape": "field", "file": folder / f"{name}.npy"}]} for name in fields]


def listed(folder, equation, variant):
    """A case that a listing has run, its number of steps, and its last fields."""
    listing = np.load(Path(__file__).parents[1] / "data" / "listing" / f"listing_{equation}_{variant}.npz")
    phases = given_fields(folder, dict(zip("abc", listing["initial"], strict=True)))
    epsilon, step, steps = float(listing["epsilon"]), float(listing["dt"]), int(listing["steps"])
    tensions = zip(("ab", "ac", "bc"), listing["tensions_12_13_23"].tolist(), strict=True)
    mobilities = zip(phases, listing["mobilities"].tolist(), strict=True)
    tables = {
        "grid": {"size": [1, 1], "points": [64, 64]},
        "model": {"equation": equation, "epsilon": epsilon, "mobility_floor": epsilon**2},
        "phases": [phase | {"mobility": nu} for phase, nu in mobilities],
        "pairs": [{"phases": list(pair), "tension": tension} for pair, tension in tensions],
        "time": {"scheme": "paper", "step": step, "end": step * steps},
        "output": {"times": 1, "dtype": "float64", "picture": False},
    }
    return tables, steps, listing["final"]


each_listing = pytest.mark.parametrize(("equation", "allowed"), [("nmn", 1e-9), ("m", 1e-3)])


@pytest.mark.parametrize("variant", "ab")
@each_listing
def test_the_paper_scheme_reproduces_the_listings(tmp_path, equation, allowed, variant):
    tables, steps, final = listed(tmp_path, equation, variant)
    solver = advance(solver_for(tables), tables["time"]["end"])
    assert solver.steps == steps
    assert np.abs([field(solver, name) for name in "abc"] - final).max() < allowed


@pytest.mark.mpi
@each_listing
def test_three_ranks_reproduce_the_listings(tmp_path, equation, allowed):
    tables, steps, final = listed(tmp_path, equation, "b")
    (tmp_path / "case.toml").write_text(dump_case(hpcch.Case(**tables)))
    finish(run_command(tmp_path / "case.toml", tmp_path / "out", ranks=3))
    run = hpcch.open_run(tmp_path / "out")
    assert run.diagnostics["step"][-1] == steps
    assert np.abs([run.field(name) for name in "abc"] - final).max() < allowed


def flat_island():
    return island(contact_angle=110, solid=[{"shape": "flat", "height": 12}])


def mobile_drops():
    tables = drops(3)
    tables["phases"][1] |= {"tension": 0.7, "mobility": 3}
    return tables | {"grid": {"size": [70, 32], "points": [70, 32]}}


@pytest.mark.parametrize(
    ("tables", "name", "allowed"), [(flat_island(), "liquid", 1e-3), (mobile_drops(), "drop0", 1e-9)]
)
def test_the_benchmarks_baseline_is_the_paper_scheme(tables, name, allowed):
    """They differ in the solid's Laplacian alone."""
    tables = tables | {"time": {"end": 20, "scheme": "paper", "step": 1}}
    printed = PrintedScheme(hpcch.Case(**tables))
    for _ in range(20):
        printed.step()
    assert np.abs(printed.fields[0] - field(advance(solver_for(tables), 20), name)).max() < allowed


def conducting(tables):
    """With every frozen face as the paper has it."""
    share = {"interface_diffusivity": 1}
    if "dewetting" in tables:
        return tables | {"dewetting": tables["dewetting"] | share}
    return tables | {"phases": [p | share if p.get("mobility") == 0 else p for p in tables["phases"]]}


@pytest.mark.parametrize("equation", ["nmn", "m", "classic"])
@pytest.mark.parametrize(("tables", "name"), [(flat_island(), "liquid"), (drops(4), "drop0")])
def test_the_paper_scheme_tends_to_the_adaptive_one(tables, name, equation, monkeypatch):
    # The paper's scheme has no volume correction.
    monkeypatch.setattr("hpcch.stepper.volume._LARGEST", 0.0)
    # Its spectral NMN-CH needs a high floor, and its M-CH has none.
    tables = conducting(tables) | {
        "model": {"equation": equation, "mobility_floor": 1e-3 if equation == "nmn" else 1e-8}
    }
    solver = solver_for(tables | {"time": {"tolerance": 1e-3}})
    start, adaptive = field(solver, name), field(advance(solver, 30), name)
    coarse, fine = (
        np.abs(
            field(advance(solver_for(tables | {"time": {"scheme": "paper", "step": step}}), 30), name)
            - adaptive
        ).sum()
        for step in (0.5, 0.02)
    )
    assert fine < min(coarse / 2, 0.1 * np.abs(adaptive - start).sum())


@pytest.mark.parametrize("equation", ["nmn", "m", "classic"])
@pytest.mark.parametrize(("count", "dimension"), [(3, 2), (6, 2), (4, 3)])
def test_phases_keep_their_volumes_and_lose_energy(count, dimension, equation):
    tables = drops(count, dimension, equation)
    solver, names = solver_for(tables), [phase["name"] for phase in tables["phases"]]
    start, energies = np.array([field(solver, name) for name in names]), []
    for time in (1, 10, 30, 100):
        fields = np.array([field(advance(solver, time), name) for name in names])
        assert (fields[-2] == start[-2]).all()
        np.testing.assert_allclose(
            fields.reshape(count, -1).sum(axis=1), start.reshape(count, -1).sum(axis=1), 1e-9
        )
        energies.append(solver.diagnostics()["energy"])
    assert (np.diff(energies) < 0).all()
    # The correction would keep the volumes of any run, so it has to be small as well.
    assert max(map(abs, solver.correction_shares().values())) < 0.01


@pytest.mark.parametrize(("count", "equation"), [(3, "nmn"), (6, "nmn"), (4, "m"), (4, "classic")])
def test_it_does_not_matter_which_phase_comes_last(count, equation):
    """The last is what the others leave. It obeys its own equation only if λ keeps the partition."""
    tables = drops(count, equation=equation) | {"time": {"tolerance": 1e-3}}
    usual = solver_for(tables)
    start = {phase["name"]: field(usual, phase["name"]) for phase in tables["phases"]}
    first, *others = tables["phases"]
    others = [phase | {"shapes": [{"shape": "field", "values": start[phase["name"]]}]} for phase in others]
    turned = solver_for(tables | {"phases": [*others, first | {"shapes": []}]})
    for name in ("drop0", "air"):
        expected, found = (field(advance(solver, 30), name) for solver in (usual, turned))
        assert np.abs(found - expected).sum() < 0.01 * np.abs(expected - start[name]).sum()


@pytest.mark.parametrize("equation", ["nmn", "m"])
def test_the_liquid_keeps_its_volume_and_loses_energy(equation):
    solver = solver_for(island() | {"model": {"equation": equation}})
    rows = [advance(solver, time).diagnostics() for time in np.linspace(0, 3000, 31)]
    np.testing.assert_allclose([row["volume"] for row in rows], rows[0]["volume"], rtol=1e-9)
    assert (np.diff([row["energy"] for row in rows]) < 0).all()
    assert np.abs([row["volume_correction"] for row in rows]).max() < 0.01
    # No spurious film on the dry, rough solid.
    assert np.abs(field(solver, "liquid")[:2]).max() < (1e-3 if equation == "nmn" else 0.03)


def test_late_events_leave_no_swing_behind(tmp_path):
    """A small bubble vanishes at about t = 8e5, when the steps are already long."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(128, 128)), 6, mode="wrap")
    start = expit(-8 * noise / noise.std())
    phases = given_fields(tmp_path, {"a": start, "b": 1 - start})
    solver = solver_for({"grid": {"size": [128, 128], "points": [128, 128]}, "phases": phases})
    rows = [advance(solver, time).diagnostics() for time in np.linspace(7e5, 1.2e6, 26)]
    falls = -np.diff([row["energy"] for row in rows])
    assert 0 < 5 * falls[-1] < falls.max() and falls.min() > 0
    assert np.abs([row["volume_correction_a"] for row in rows]).max() < 0.005


def test_the_default_tolerance_bounds_the_error_of_an_island():
    default, converged = solver_for(island()), solver_for(island() | {"time": {"tolerance": 5e-4}})
    start = field(default, "liquid")
    for time in (100, 1000, 5000):
        found, exact = (field(advance(solver, time), "liquid") for solver in (default, converged))
        assert np.abs(found - exact).sum() < 0.01 * np.abs(exact - start).sum()
    assert converged.steps > 3 * default.steps


def test_close_output_times_cost_at_most_a_step_each():
    unbroken, stopped = advance(solver_for(island()), 5000), solver_for(island())
    for time in np.linspace(0, 5000, 301):
        advance(stopped, time)
    assert stopped.steps <= unbroken.steps + 300


def test_m_ch_loses_energy_at_long_steps_too():
    arms = [{"shape": "box", "lower": [-5, -5], "upper": upper} for upper in ([66, 18], [18, 66])]
    grid = {"size": [80, 80], "points": [80, 80], "boundary": ["mirror", "mirror"]}
    phases = [{"name": "cross", "shapes": arms}, {"name": "air"}]
    solver = solver_for({"grid": grid, "model": {"equation": "m"}, "phases": phases})
    energies = [advance(solver, time).diagnostics()["energy"] for time in np.linspace(0, 2e5, 21)]
    assert (np.diff(energies) < 0).all()


@pytest.mark.parametrize("tensions", [(0, 0, 1), (1, 0, 0)])
def test_total_wetting_by_either_phase(tensions):
    tables = drops(3)
    for phase, tension in zip(tables["phases"], tensions, strict=True):
        phase["tension"] = tension
    solver = solver_for(tables)
    before = (field(solver, "drop0")[:, 11] > 0.5).sum()
    after = (field(advance(solver, 2000), "drop0")[:, 11] > 0.5).sum()
    assert after > 1.2 * before if tensions[0] == 0 else after < 0.8 * before


@pytest.mark.parametrize("scale", [1e-9, 1e3])
def test_units_change_nothing(scale):
    plain, scaled = advance(solver_for(island()), 1000), advance(solver_for(island(scale)), 1000 * scale**4)
    assert scaled.steps == plain.steps
    assert np.abs(field(scaled, "liquid") - field(plain, "liquid")).max() < 1e-7
    assert scaled.diagnostics()["energy"] == pytest.approx(
        scale * plain.diagnostics()["energy"], rel=1e-8, abs=0
    )


def test_tensions_set_the_angle_and_the_mobility_sets_the_clock():
    tensions = {"liquid_vapor": 4, "solid_vapor": 3, "solid_liquid": 5}
    expected = field(advance(solver_for(island(contact_angle=120)), 200), "liquid")
    for tables, time in [
        (island(tensions=tensions), 200),
        (island(tensions=tensions, mobility=0.5), 100),
        (island(contact_angle=120) | {"material": {"mullins_coefficient": 1e-3}}, 2e5),
    ]:
        assert np.abs(field(advance(solver_for(tables), time), "liquid") - expected).max() < 1e-7


@pytest.mark.parametrize("scheme", ["adaptive", "paper"])
@pytest.mark.parametrize("tables", [island(), drops(4)])
def test_a_restart_and_diagnostics_leave_every_bit_as_it_was(tables, scheme):
    tables = tables | {"time": {"end": 1, "scheme": scheme}}
    unbroken, first = advance(solver_for(tables), 60), solver_for(tables)
    for _ in range(40):
        first.advance(60)
        first.diagnostics()
    second = build_solver(hpcch.Case(**tables), World())
    for key, array in second.arrays.by_key().items():
        array[:] = first.arrays.by_key()[key]
    second.restore(first.scalars())
    advance(second, 60)
    assert second.scalars() == unbroken.scalars()
    assert all(
        (array == unbroken.arrays.by_key()[key]).all() for key, array in second.arrays.by_key().items()
    )


@pytest.mark.parametrize(
    ("threads", "precision"), [(2, "mixed"), pytest.param(1, "double", marks=pytest.mark.slow)]
)
def test_threads_and_double_precision_change_only_rounding(threads, precision):
    tables = island() | {"grid": {"size": [290, 180], "points": [290, 180]}}
    expected = field(advance(solver_for(tables), 20), "liquid")
    solver = solver_for(tables | {"time": {"precision": precision}}, threads)
    assert len(solver._tiles.bounds) == threads
    assert (solver._linear.values.dtype == np.float64) == (precision == "double")
    assert np.abs(field(advance(solver, 20), "liquid") - expected).max() < 1e-7


@pytest.mark.parametrize("scheme", ["adaptive", "paper"])
def test_a_state_that_turns_non_finite_is_refused(scheme):
    solver = advance(solver_for(island() | {"time": {"scheme": scheme}}), 5)
    before = field(solver, "liquid")
    solver.arrays.by_key()["change.liquid" if scheme == "adaptive" else "potential.liquid"][3, 4] = np.nan
    with pytest.raises(hpcch.RunError, match="non-finite after t = 5"):
        solver.advance(10)
    assert solver.time == 5
    assert (field(solver, "liquid") == before).all()


def test_sharp_and_random_starts_relax(tmp_path):
    labels = np.random.default_rng(0).integers(0, 3, (4, 4)).repeat(12, 0).repeat(12, 1)
    blocks = given_fields(tmp_path, {name: 1.0 * (labels == index) for index, name in enumerate("abc")})
    noise = [{"name": name, "shapes": [{"shape": "random", "high": 0.6}]} for name in "ab"] + [{"name": "c"}]
    for phases in (blocks, noise):
        solver = solver_for({"grid": {"size": [48, 48], "points": [48, 48]}, "phases": phases})
        start, end = solver.diagnostics(), advance(solver, 200).diagnostics()
        assert end["energy"] < 0.7 * start["energy"]
        assert -0.05 < end["u_min"] < end["u_max"] < 1.05


def test_a_long_step_of_the_paper_scheme_is_warned_of():
    def paper_findings(step):
        case = hpcch.Case(**island(2.0), time={"end": 1, "scheme": "paper", "step": step})
        return Said(hpcch.Simulation(case).findings).having("long_step")

    assert not paper_findings(16)
    (warning,) = paper_findings(160)
    assert warning.data["suggested"] == pytest.approx(16)


@pytest.mark.parametrize("count", [3, 5])
def test_the_memory_is_predicted_and_a_step_allocates_no_field(count):
    tables = drops(count, 3) | {"grid": {"size": [72, 64, 48], "points": [72, 64, 48]}}
    advance(solver_for(tables), 0.01).diagnostics()  # Compiling allocates too.
    tracemalloc.start()
    solver = solver_for(tables)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.reset_peak()
    advance(solver, 0.01).diagnostics()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    points = 72 * 64 * 48
    assert held == pytest.approx(solver_bytes(hpcch.Case(**tables, time={"end": 1}), 1), rel=0.05)
    assert peak - held < points
