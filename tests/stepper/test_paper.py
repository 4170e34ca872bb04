"""The kernels of the paper's scheme against its formulas in NumPy, and their threads."""

import os
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from running import finish
from solving import advance, drops, island, solver_for

import hpcch
from hpcch.checks.resources import solver_bytes
from hpcch.kernels.compiling import Threaded
from hpcch.kernels.threads import use_threads
from hpcch.model.energy import Energy
from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.world import World
from hpcch.stepper import paper_kernels as kernels
from hpcch.stepper.paper import solve_multiplier

U, SOLID, OTHER, SHARE = FIELDS = np.random.default_rng(0).uniform(-0.1, 1.1, (4, 7, 5, 11))
ROOT = np.abs(U * (1 - U))


def well(u):
    return u**2 * (1 - u) ** 2 / 2


def well_derivative(u):
    return u - 3 * u**2 + 2 * u**3


def penalization():
    """From the paper's form of R, with OTHER for Δu_S."""
    solid_potential = well_derivative(SOLID) - OTHER
    papers = -(OTHER + well_derivative(U) + well_derivative(1 - U - SOLID))
    localized = (papers + (60 * well(U) - 1) * solid_potential) * ROOT / np.sqrt(2 * well(U) + 0.01)
    return (U, SOLID, solid_potential, SHARE, 0.01), SHARE * localized


FORMULAS = {
    "well_derivative": ((U,), well_derivative(U)),
    "mobility_m": ((U, 36.0, 0.01), 72 * well(U) + 0.01),
    "mobility_n": ((U**2 + 0.01, OTHER), [(U**2 + 0.01) ** 0.5, (U**2 + 0.01) ** -0.5 * OTHER]),
    "penalization": penalization(),
    "partition_residual": ((FIELDS[:3], SHARE), SHARE - U - SOLID - OTHER),
}


@pytest.mark.parametrize("name", [name for name, item in vars(kernels).items() if isinstance(item, Threaded)])
def test_a_kernel_is_its_formula_on_one_thread_and_on_two(name):
    kernel, (arguments, expected) = getattr(kernels, name), FORMULAS[name]
    use_threads(2)
    threaded = kernel(*arguments)
    use_threads(1)
    np.testing.assert_allclose(threaded, expected, rtol=0, atol=1e-13)
    np.testing.assert_array_equal(kernel(*arguments), threaded)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_kernel_is_a_parallel_loop(name):
    compiled = getattr(kernels, name).parallel
    assert compiled.targetoptions["parallel"] and compiled.targetoptions["nopython"]
    assert "prange" in compiled.py_func.__code__.co_names


@pytest.mark.parametrize("beta", [0, 2])
def test_the_multiplier_makes_up_the_residual(beta):
    calculus = SpectralCalculus(Slab(World(), U.shape, (0.5, 0.8, 1.0), (True, True, False)))
    dt_s = 0.3 * (calculus.squared_wavenumber + beta)
    responses = [nu / (1 + nu * dt_s * (calculus.squared_wavenumber + 2)) for nu in (1, 3)]
    multiplier, push = solve_multiplier(calculus, U, responses, dt_s)
    gained = calculus.backward(-sum(responses) * dt_s * calculus.forward(multiplier))
    # With β = 0, λ cannot change the mean.
    np.testing.assert_allclose(gained, U - (0 if beta else U.mean()), atol=1e-12)
    np.testing.assert_allclose(calculus.backward(sum(responses) * push), U, atol=1e-12)


def test_the_explicit_potential_has_all_of_the_models_terms():
    patch = {"contact_angle": 60, "shapes": [{"shape": "box", "lower": [0, 0], "upper": [25, 45]}]}
    weight = {
        "name": "weight",
        "energy": lambda u, x, y: 1e-3 * u * y,
        "derivative": lambda u, x, y: 1e-3 * y,
    }
    tables = island(contact_angle=110, patches=[patch], cancel_line_tension=True)
    solver = solver_for(tables | {"terms": [weight], "time": {"scheme": "paper"}})
    u, (_, *terms) = solver._u[0], solver._energies[0].terms
    assert len(terms) == 3
    Energy(solver._tiles, terms).total(solver._wide_u[0], added := np.empty_like(u))
    np.testing.assert_allclose(
        solver._explicit_potential(0, 1.0), well_derivative(u) - 2 * u + added, atol=1e-13
    )


THREADS = """
import multiprocessing
import numba
from numba.np.ufunc import parallel
from solving import advance, field, island, solver_for
from hpcch.stepper.paper_kernels import penalization

def run(threads):
    # On a grid whose lines the transforms' threads share evenly, even those give the same bits.
    tables = island() | {"grid": {"size": [256, 256], "points": [256, 256]}, "time": {"scheme": "paper"}}
    return field(advance(solver_for(tables, threads), 3), "liquid")

alone = run(1)
assert not parallel._is_initialized and not penalization.parallel.signatures
assert (run(2) == alone).all()
assert penalization.parallel.signatures and numba.get_num_threads() == 2
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert (pool.apply_async(run, [2]).get(500) == alone).all()
print("loaded", sum(sum(f.stats.cache_hits.values()) for f in (penalization.serial, penalization.parallel)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_threads_start_only_as_asked_and_never_after_a_fork():
    options = {"cwd": Path(__file__).parents[1], "env": os.environ | {"NUMBA_NUM_THREADS": "3"}}
    finish([sys.executable, "-c", THREADS], **options)
    assert "loaded 2" in finish([sys.executable, "-c", THREADS], **options)
    assert not list(Path(hpcch.__file__).parent.rglob("*.nb[ic]"))


@pytest.mark.parametrize(
    ("tables", "points"), [(island(), [400, 300]), (drops(3, 3), [70, 40, 40]), (drops(6), [400, 300])]
)
def test_the_memory_of_a_step_is_predicted(tables, points):
    tables = tables | {
        "grid": {"size": points, "points": points},
        "time": {"end": 1, "scheme": "paper"},
    }
    advance(solver_for(tables), 0.01)  # Compiling allocates too.
    tracemalloc.start()
    solver = solver_for(tables)
    tracemalloc.reset_peak()
    advance(solver, 0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.8 < peak / solver_bytes(hpcch.Case(**tables), 1) <= 1
