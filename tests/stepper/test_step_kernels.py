"""The spectral solve and the kernels that review and accept a step, against plain NumPy on random grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_grids import (
    REAL,
    assert_close,
    few,
    grids,
    laplacian,
    wetting,
    wide,
)

from hpcch.kernels.tiles import Tiles
from hpcch.model import sweeps
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.model.metrics.nmn import NmnMetric
from hpcch.model.stencil import SIXTH_ORDER, Symbol
from hpcch.parallel.transform import Transform
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper import division
from hpcch.stepper.volume import restore_volumes


def solve(slab, transform, speeds, mobilities):
    parts = [Symbol(SIXTH_ORDER, shift).by_axis(transform.phases, slab.spacing) for shift in (0.0, 1.0)]
    tables = [np.concatenate([x, np.add.outer(y, z).ravel()]).astype(REAL) for x, y, z in parts]
    transform.forward()
    division.divide.for_each(
        slab.shape[0],
        transform.spectra,
        division.Operator(*tables, 1.5, 30.0, float(transform.gain)),
        speeds,
        mobilities,
    )
    transform.backward()


def stabilizer(slab, u, beta):
    stiff = u - laplacian(slab, u)
    return beta * stiff - laplacian(slab, stiff)


@few
@given(grids())
def test_the_spectral_solve_inverts_the_stencils(grid):
    slab, random = grid
    transform, increment = Transform(slab, REAL), random.normal(size=slab.shape)
    transform.fields[0] = 30 * increment + 0.5 * stabilizer(slab, increment, 1.5)
    solve(slab, transform, np.array([0.5]), np.ones(1))
    assert_close(transform.fields[0], increment, 3e-5)


@few
@given(grids(), st.integers(2, 5))
def test_the_coupled_solve_finds_the_increments_and_the_multiplier(grid, count):
    slab, random = grid
    transform = Transform(slab, REAL, count)
    increments, multiplier = random.normal(size=(count, *slab.shape)), random.normal(size=slab.shape)
    increments -= increments.mean(axis=0)
    speeds, mobilities = random.uniform(0.5, 1, (2, count))
    push = 1.5 * multiplier - laplacian(slab, multiplier)
    for phase, increment in enumerate(increments):
        stiff = speeds[phase] * stabilizer(slab, increment, 1.5)
        transform.fields[phase] = 30 * increment + stiff + mobilities[phase] * push
    solve(slab, transform, speeds, mobilities)
    assert_close(transform.fields, np.array([*increments[:-1], multiplier]), 1e-4)


def summarized(u, changes, increments, ratio):
    out = np.zeros((increments.shape[1], max(1, len(u) - 1), kernels.OVERLAPS + max(2, len(u))))
    kernels.summarize.for_each(len(out), u, changes, increments, None, ratio, out)
    return out


@few
@given(grids(), st.integers(1, 4), st.sampled_from([0.0, 0.2]))
def test_summary_and_commit(grid, count, damping):
    slab, random = grid
    u = random.uniform(-0.1, 1.1, (count, *slab.shape))
    # Few digits, so that single precision adds them exactly.
    changes, increments = (random.normal(0, 2**12, (2, count, *slab.shape)).round() / 2**19).astype(REAL)
    free = max(1, count - 1)
    wide_u, wide_changes = wide(slab, u), wide(slab, changes)
    planes = summarized(wide_u, wide_changes, increments, 1.125)
    sums, moved = planes.sum(axis=0), 1.125 * changes.astype(float) + increments
    assert planes[..., kernels.LARGEST].max() == np.abs(increments[:free]).max()
    assert planes[..., kernels.FASTEST].max() == np.abs(changes[:free]).max()
    assert sums[:, kernels.SPEED].sum() == pytest.approx((changes[:free] ** 2).sum(), rel=1e-4)
    assert sums[:, kernels.PUSH].sum() == pytest.approx((changes * increments)[:free].sum(), abs=1e-6)
    bends = (changes**2 * (1 - 2 * (u - changes / 2)))[:free].sum(axis=(1, 2, 3))
    np.testing.assert_allclose(sums[:, kernels.BEND], bends, atol=1e-7)
    assert_close(sums[:, kernels.VOLUME], (u + moved)[:free].sum(axis=(1, 2, 3)), 1e-12)

    missing = random.uniform(-0.01, 0.01, free)
    factors, added = restore_volumes(missing, sums[:, kernels.OVERLAPS :])
    clipped = u.clip(0, 1) if count > 1 else [u[0].clip(0, 1), 1 - u[0].clip(0, 1)]
    gains = [
        sum(p * q * (c - d) for q, d in zip(clipped, factors, strict=True))
        for p, c in zip(clipped, factors, strict=True)
    ]
    assert_close(np.sum(gains, axis=(1, 2, 3)), added, 1e-9)
    assert_close(added[:free], missing, 1e-9)
    expected, room = u + moved + gains[:count], random.random(slab.shape)
    multiplier, drift = random.random((2, *slab.shape), REAL)
    multipliers, means = wide(slab, [multiplier, drift]), random.random(u.shape, REAL)
    update = kernels.Update(1.125, memory=0.8, damping=damping, blend=0.25)
    accelerations = means.copy()
    kernels.commit.for_each(
        slab.shape[0],
        wide_u,
        wide_changes,
        increments,
        None,
        accelerations,
        update,
        factors,
        room,
        multipliers,
    )
    kept = moved * (1 - damping * (1 - np.abs(expected * (1 - expected)) / 0.1).clip(0))
    if count > 1:
        drift = 0.8 * drift + increments[-1]
        assert_close(slab.inner(multipliers), np.array([multiplier + drift, drift]))
        expected[-1] = room - expected[:-1].sum(axis=0)
        for stack in (moved, kept, increments):
            stack[-1] = -stack[:-1].sum(axis=0)
        assert_close(slab.inner(wide_u).sum(axis=0), room, 1e-14)
    assert_close(slab.inner(wide_u), expected, 1e-8)
    assert_close(slab.inner(wide_changes), kept)
    if count > 1:
        moved = kept  # The last phase's change follows from the damped ones, and only NMN-CH keeps a mean.
    if count == 1 or not damping:
        inverse = u * (1 - u) / ((u * (1 - u)) ** 2 + 0.02**2)
        travel = (1 + 1 / 1.125) / 2 * moved * (moved - increments) * (1 - 2 * u) * inverse
        assert_close(accelerations, 0.75 * means + 0.25 * (increments - travel) * inverse)


@few
@given(grids(), st.data())
def test_on_the_lowest_layers_kernels_give_what_a_lower_box_does(grid, data):
    slab, random = grid
    lower = slab.lowest(layers := data.draw(st.integers(4, slab.shape[2])))
    u = random.random((1, *slab.shape))
    v, means = random.normal(0, 0.1, (2, 1, *slab.shape)).astype(REAL)
    metric, weights = NmnMetric(slab.spacing, 1e-2, False), sweeps.Weights(1.5, -2.0, 1.25, 0.0, 30.0, 400.0)
    metric.factor, outcomes = v[0, :0], []
    for box in (slab, lower):
        mine, changes, mean = (each[..., : box.shape[2]].copy() for each in (u, v, means))
        mine, changes, tiles = wide(box, mine), wide(box, changes), Tiles(box, REAL)
        tiles.step_on(lower)
        none, out = box.wide(0, 6, REAL), np.zeros((1, *lower.shape), REAL)
        terms = wetting(box, np.zeros(box.shape), 0.3, 1e-3, "narrow").packed
        space, fields = (
            (tiles.stepping, tiles.window(METRIC_SLOTS, REAL)),
            sweeps.Fields(mine[0], changes[0], none, mean[0]),
        )
        sweeps.rate.for_each(
            box.threads, *space, terms, metric.packed(), weights, fields, np.zeros(box.threads), out[0]
        )
        summary, update = summarized(mine, changes, out, 1.25), kernels.Update(1.25, 0.0, 0.0, 0.25)
        kernels.commit.for_each(
            len(summary), mine, changes, out, None, mean, update, np.array([0.1, 0]), u[0, :0], none
        )
        state = [box.inner(mine), box.inner(changes), mean]
        outcomes.append([out, summary, *(each[..., :layers] for each in state)])
        for after, before in zip(state, (u, v, means), strict=True):
            assert (after[..., layers:] == before[..., layers : box.shape[2]]).all()
    for found, expected in zip(*outcomes, strict=True):
        assert_close(found, expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_summary_shows_a_non_finite_increment(bad):
    increments = np.zeros((1, 4, 8, 32), REAL)
    increments[0, 2, 3, 17] = bad
    planes = summarized(np.ones(increments.shape), np.zeros_like(increments), increments, 1.0)
    assert not np.isfinite(planes[..., kernels.VOLUME].sum())
