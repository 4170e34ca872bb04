"""The band's lists, sweeps and polynomial against plain NumPy, on random grids."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_grids import assert_close, few, laplacian, shifted, well_slope
from scipy.special import expit
from solving import solver_for

from hpcch.case.solvers import BAND_FLOOR
from hpcch.kernels.lanes import WIDTH
from hpcch.stepper import tuning
from hpcch.stepper.band.sharing import slab_cuts


@st.composite
def bands(draw, dimensions=(2, 3)):
    """A solver for a ball that may cross any wall, with its band found. Some columns need two mask words."""
    dimension = draw(st.sampled_from(dimensions))
    heights = st.one_of(st.integers(4, 45), st.integers(250, 270))
    points = [draw(st.integers(4, 40)) for _ in range(dimension - 1)] + [draw(heights)]
    spacing = np.array([draw(st.floats(0.6, 1)) for _ in points])
    periodic = [draw(st.booleans()) for _ in points]
    random, size = np.random.default_rng(draw(st.integers(0, 99))), spacing * points
    centre = (size - random.uniform(0, 25, dimension)) % size
    offsets = [np.arange(n) * step - middle for n, step, middle in zip(points, spacing, centre, strict=True)]
    offsets = [
        (x + n / 2) % n - n / 2 if wraps else x for x, n, wraps in zip(offsets, size, periodic, strict=True)
    ]
    u = expit(6 - np.linalg.norm(np.meshgrid(*offsets, indexing="ij"), axis=0))
    tables = {
        "grid": {"size": size, "points": points, "boundary": [["mirror", "periodic"][p] for p in periodic]},
        "model": {"epsilon": 1},
        "phases": [{"name": "a", "shapes": [{"shape": "field", "values": u}]}, {"name": "b"}],
        "time": {"solver": "band"},
    }
    small = {"_STRIP_ROWS": draw(st.integers(5, 40)), "_WORK_PER_THREAD": 1}
    with (
        patch("hpcch.parallel.slab._NODES_PER_THREAD", 1),
        patch.multiple("hpcch.stepper.band.sharing", **small),
    ):
        solver = solver_for(tables, threads=draw(st.integers(1, 3)))
        before = solver._u[0].copy()
        solver._follow_interface()
    return solver, before, random


def unpacked(solver, packed):
    (planes, rows, layers), band = solver.slab.shape, solver._band
    whole, (table, counts) = np.zeros((planes, rows, layers + WIDTH)), band.space.awake
    for x in range(planes):
        for z, y, count, _, _, slot in table[x + band.ghosts, : counts[x + band.ghosts]]:
            if 0 <= y < rows:
                whole[x, y : y + count, z : z + WIDTH] = packed[slot : slot + count]
    return whole[..., :layers]


def in_band(solver):
    return unpacked(solver, np.ones_like(solver._band.packed.rates)) > 0


def neighbours(slab, array):
    return [(shifted(slab, array, axis, way), slab.spacing[axis]) for axis in slab.axes for way in (-1, 1)]


def seven_point(slab, array):
    return sum((each - array) / spacing**2 for each, spacing in neighbours(slab, array))


def highest(slab):
    return 4 * (slab.spacing**-2).sum() + tuning.HIGHEST_WELL


@few
@given(bands())
def test_the_band_is_the_profile_and_one_node_more_in_whole_groups(drawn):
    solver, before, _ = drawn
    core = np.abs(before * (1 - before)) > tuning.BAND_SLOPE * tuning.FIRST_SLOPE_SHARE
    wanted = np.any([core, *(each for each, _ in neighbours(solver.slab, core))], axis=0)
    starts = np.arange(0, wanted.shape[2], WIDTH)
    expected = np.logical_or.reduceat(wanted, starts, axis=2).repeat(WIDTH, axis=2)[..., : wanted.shape[2]]
    assert (in_band(solver) == expected).all()
    assert (solver._u[0] == np.where(expected, before, before.round())).all()
    assert solver._owed == pytest.approx((before - solver._u[0]).sum(), abs=1e-10)


@few
@given(bands())
def test_the_rate_and_the_increment(drawn):
    solver, _, random = drawn
    slab, band, inside = solver.slab, solver._band, in_band(solver)
    solver.advance(1)
    band.packed.accelerations[:] = random.normal(0, 1e-3, band.packed.accelerations.shape)
    v, mean = (unpacked(solver, each) for each in band.packed[:2])
    step, ratio = 30.0, 20.0  # So that the extrapolation shows.
    solver._find_increment(step, ratio)

    weights, u = solver._weights(0, step, ratio), solver._u[0] + ratio * v
    mobility = (u * (1 - u)) ** 2 + BAND_FLOOR
    level, open_ = (well_slope(u) - laplacian(slab, u)) / np.sqrt(mobility), mobility * inside
    flow = 0
    for (other, spacing), (theirs, _) in zip(neighbours(slab, open_), neighbours(slab, level), strict=True):
        face = np.minimum((open_ + other) / 2, np.exp(0.7 * spacing) * np.minimum(open_, other))
        flow += face * (theirs - level) / spacing**2
    rate = (
        weights.mobility * flow / np.sqrt(mobility) + weights.history * v + weights.boost * u * (1 - u) * mean
    )
    rate = inside * (rate + weights.travel * (1 - 2 * u + (1 + 2 * ratio) * v) * v**2)
    assert_close(found := unpacked(solver, band.packed.rates), rate, 1e-4)

    slope = np.abs(u * (1 - u)) + tuning.BAND_SLOPE
    well = (seven_point(slab, slope) / slope).clip(tuning.DEEPEST_WELL, tuning.HIGHEST_WELL)
    well = 1 + (well - 1) * slope**2 / (slope**2 + tuning.WELL_SLOPE**2)
    assert_close(unpacked(solver, band.packed.wells), inside * well, 1e-4)

    q = solver._fit.polynomial
    increment = q.coefficients[0] * found
    for coefficient, root in zip(q.coefficients[1:], q.roots, strict=True):
        scaled = 4 * (well * increment - seven_point(slab, increment)) / highest(slab) - 2 * increment
        increment = inside * (coefficient * found + scaled - root * increment)
    assert_close(unpacked(solver, band.packed.increments), increment, 1e-3)


@few
@given(bands(), st.floats(-4, 4), st.floats(0.8, 4))
def test_the_polynomial_is_positive_and_hardly_above_the_inverse(drawn, exponent, beta):
    solver, _, random = drawn
    spacing, fit = solver.slab.spacing, solver._fit
    fit.fit(10**exponent, beta, 1.0)
    phases = np.c_[random.uniform(0, np.pi, (3, 500)), [0] * 3, [np.pi] * 3]
    plain = ((2 - 2 * np.cos(phases)) / spacing[:, None] ** 2).sum(axis=0)
    # In a pure phase the well is 1.
    value, scaled = fit.polynomial.coefficients[0], 4 * (1 + plain) / highest(solver.slab) - 2
    for coefficient, root in zip(fit.polynomial.coefficients[1:], fit.polynomial.roots, strict=True):
        value = coefficient + (scaled - root) * value
    share = value * (10**exponent + (beta + plain) * sum(solver._stiffness.by_axis(phases, spacing)))
    assert share.min() > 0.3 and share.max() < 1.02 * tuning.MOST_OVERSHOOT


@few
@given(bands())
def test_the_totals_are_those_of_the_whole_box(drawn):
    solver = drawn[0]
    for _ in range(10):
        solver.advance(1e3)
        row, u = solver.diagnostics(), solver._u[0]
    assert row["energy"] == pytest.approx(solver._energies[0].total(solver._wide_u[0]), rel=1e-12)
    assert row["volume_a"] == pytest.approx(u.sum() * solver.slab.cell_volume, rel=1e-12)
    assert row["u_min"] == min(u.min(), 1 - u.max())


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=60), st.integers(1, 8), st.booleans())
def test_slabs_share_the_work(work, ranks, capped):
    work, ranks = np.array(work), min(ranks, len(work))
    most = 2 * -(-len(work) // ranks) if capped else len(work)
    cuts = slab_cuts(work, ranks, most)
    assert (cuts[0], cuts[-1]) == (0, len(work)) and 1 <= np.diff(cuts).min() <= np.diff(cuts).max() <= most
    assert capped or np.add.reduceat(work, cuts[:-1]).max() <= work.sum() / ranks + 1.001 * work.max()
