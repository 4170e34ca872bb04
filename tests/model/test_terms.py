"""Terms that a script adds to the energy."""

import functools
import math
import re
import runpy
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from running import finish, script_command
from said import Said

import hpcch

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "gravity.py"


def gravity(weight, **keys):
    """In 2D."""

    @numba.njit
    def energy(u, x, z):
        return weight * z * u * u * (3 - 2 * u)

    return {
        "name": "gravity",
        "energy": energy,
        "derivative": lambda u, x, z: weight * z * 6 * u * (1 - u),
    } | keys


def ripple(*terms, scale=1.0, end=1.0, **time):
    """Half of a wave on the face between two phases."""
    x, z = np.meshgrid(np.arange(40) + 0.5, np.arange(40), indexing="ij")
    u = 1 / (1 + np.exp(z - 20 - 0.3 * np.cos(np.pi * x / 40)))
    return hpcch.Case(
        grid={"size": [40 * scale] * 2, "points": [40, 40], "boundary": ["mirror", "mirror"]},
        phases=[{"name": "heavy", "shapes": [{"shape": "field", "values": u}]}, {"name": "light"}],
        terms=list(terms),
        time={"end": end} | time,
        output={"picture": False},
    )


@pytest.mark.slow
def test_the_worked_example_gives_the_puddles_depth():
    said = finish([sys.executable, EXAMPLE])
    depth = float(re.fullmatch(r"The puddle is (\S+) deep.*\n", said)[1])
    assert depth == pytest.approx(2 * 14 * math.sin(math.radians(60)), rel=0.015)
    assert len(EXAMPLE.read_text("utf-8").splitlines()) < 40


@pytest.mark.slow
@pytest.mark.mpi
def test_the_worked_example_runs_on_two_ranks(tmp_path):
    source = f"""
import runpy, numpy, hpcch
simulation = hpcch.Simulation(runpy.run_path({str(EXAMPLE)!r})["case"], threads=1)
simulation.advance(500)
u = simulation.field("liquid")
if simulation.rank == 0:
    numpy.save("u.npy", u)
"""
    finish(script_command(tmp_path, source, 2), cwd=tmp_path)
    alone = hpcch.Simulation(runpy.run_path(str(EXAMPLE))["case"])
    alone.advance(500)
    assert np.abs(np.load(tmp_path / "u.npy") - alone.field("liquid")).max() < 1e-6


@pytest.mark.parametrize(("bond", "phase", "scale"), [(1, "heavy", 1), (-2, "heavy", 3), (2, "light", 1)])
def test_a_ripple_under_gravity_has_the_exact_rate(bond, phase, scale):
    """It is −k² (k² + Δρ g), and the two parts may cancel, so each is held to 1.5%."""
    k = math.pi / (40 * scale)
    simulation = hpcch.Simulation(ripple(gravity(bond * k**2, phase=phase), scale=scale))
    amplitudes = []
    for time in (0.1, 0.6):
        simulation.advance(time / k**4)
        amplitudes.append(simulation.field("heavy").sum(axis=1) @ np.cos(np.pi * (np.arange(40) + 0.5) / 40))
    exact = -1 - (bond if phase == "heavy" else -bond)
    assert math.log(amplitudes[1] / amplitudes[0]) / 0.5 == pytest.approx(exact, abs=0.015 * (1 + abs(bond)))


def test_the_energy_is_the_sum_over_the_nodes_in_3d():
    tables = {
        "grid": {"size": [40, 36, 44], "points": [20, 18, 22]},
        "phases": [
            {"name": "a", "shapes": [{"shape": "sphere", "center": [18, 16, 20], "radius": 12}]},
            {"name": "b"},
        ],
        "time": {"end": 1},
    }
    term = {
        "name": "slope",
        "energy": lambda u, x, y, z: u * (x + 2 * y - z * z),
        "derivative": lambda u, x, y, z: x + 2 * y - z * z,
    }
    plain, added = (hpcch.Simulation(hpcch.Case(**tables, terms=terms)) for terms in ([], [term]))
    expected = 8 * term["energy"](plain.field("a"), *(2.0 * np.indices((20, 18, 22)))).sum()
    assert added.diagnostics["energy"] - plain.diagnostics["energy"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("scheme", ["adaptive", "paper"])
def test_a_resume_needs_the_same_term(call, tmp_path, scheme):
    def run(folder, end, *terms):
        return hpcch.run(ripple(*terms, end=end, scheme=scheme), tmp_path / folder, resume=True, quiet=True)

    run("a", 10, gravity(1e-2))
    for terms, words in [([], "terms.0.name"), ([gravity(1.001e-2)], "gives other values")]:
        with pytest.raises(hpcch.InputError, match=words):
            run("a", 20, *terms)
    assert run("a", 20, gravity(1e-2)).finished
    said = call("run", "a/case.toml", "--out", "a", "--resume", "--set=time.end=30", code=2)
    assert "Run the script" in said and hpcch.open_run(tmp_path / "a").case.terms[0].name == "gravity"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"derivative": lambda u, x, z: z * u}, "Make it the derivative"),
        ({"derivative": lambda u, z: z}, "must take the numbers u, x, y"),
        ({"energy": lambda u, x, z: Path(u)}, "cannot compile"),
        ({"energy": lambda u, x, z: u / x}, "not finite"),
        ({"energy": 3}, "give a Python function"),
        ({"phase": "water"}, "cannot act on 'water'"),
    ],
)
def test_a_bad_term_is_refused(keys, words):
    with pytest.raises(hpcch.InputError, match=words):
        hpcch.Simulation(ripple(gravity(1e-2, **keys)))


def test_a_variable_that_changed_since_the_case_was_built_is_warned_of():
    cases = [
        ripple({"name": "pull", "energy": lambda u, x, z: g * u * u, "derivative": lambda u, x, z: 2 * g * u})  # noqa: B023
        for g in (0.001, 0.002)
    ]
    (finding,) = hpcch.Simulation(cases[0]).findings
    assert Said([finding]).warns("term_changed", variable="g", old=0.001, new=0.002)
    assert not cases[1].terms[0].changed_variables()


def test_a_partial_function_is_refused():
    with pytest.raises(hpcch.InputError, match="def or lambda"):
        ripple(gravity(0.01, energy=functools.partial(max, 1)))
