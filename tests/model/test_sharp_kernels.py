"""The sharp substrate's terms, weight and kernels, against plain NumPy on random grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_grids import (
    REAL,
    assert_close,
    assert_is_derivative,
    few,
    grids,
    laplacian,
    over,
    potential,
    shifted,
    well_slope,
    wide,
)

from hpcch.kernels.tiles import Tiles
from hpcch.model import sweeps
from hpcch.model.energy import Energy
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.model.metrics.nmn import NmnMetric
from hpcch.model.terms.floor_wall import FloorWall
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.weighted_interface import WeightedInterface
from hpcch.model.terms.weighted_wall import WeightedWall
from hpcch.model.weights import padded
from hpcch.stepper import adaptive_kernels as kernels


@few
@given(grids(), st.booleans(), st.booleans())
def test_the_floors_wall(grid, patterned, on_top):
    slab, random = grid
    u, spacing, layer = random.random(slab.shape), slab.spacing[2], on_top * (slab.shape[2] - 1)
    cosine = random.uniform(-1, 1, slab.shape[:2]) if patterned else -0.6
    wall = FloorWall(slab, layer, cosine, REAL)
    energy = Energy(Tiles(slab, REAL), [InterfaceEnergy(1.0, slab.spacing), wall])
    near, shift = u[..., layer], cosine * spacing / 2
    slope, rest = near * (1 - near), wall.transparent - cosine * (1 - shift + 0.6 * shift**2)
    pull = cosine * (1 + shift * (1 - 2 * near) + 0.6 * shift**2 * (1 - 5 * slope))
    pull += rest * near * (30 * near**2 - 35 * near + 9) / 4 + 0.4 * rest**2 * slope * (1 - 2 * near)
    expected = well_slope(u) - laplacian(slab, u)
    expected[..., layer] -= slope * pull / spacing
    assert_close(potential(slab, energy, u), expected)
    assert_is_derivative(slab, energy, u, expected)
    wetted = np.broadcast_to(cosine, slab.shape[:2]).sum() * slab.cell_volume / spacing
    assert energy.total(wide(slab, [0 * u + 1])[0]) == pytest.approx(-wetted, abs=1e-4)


def weighted(slab, random):
    """A random weight with holes, its energy, and the potential in plain NumPy."""
    solid, cosine = random.uniform(0.01, 0.9, slab.shape), random.uniform(-1, 1, slab.shape)
    root = (np.sqrt(1 - solid) * (random.random(slab.shape) > 0.1)).astype(REAL)
    wide_root = padded(slab, root, 4, REAL)
    wall = WeightedWall(slab, wide(slab, [solid], 3)[0], cosine, REAL)
    energy = Energy(Tiles(slab, REAL), [WeightedInterface(wide_root, slab.spacing), wall], wide_root)
    level, exact = np.log(1 / solid - 1), root.astype(float)
    slopes = [(shifted(slab, level, a, 1) - shifted(slab, level, a, -1)) / slab.spacing[a] for a in slab.axes]
    area = solid * np.linalg.norm(slopes, axis=0) / 2

    def plain(u):
        bend = (laplacian(slab, exact * u) - u * laplacian(slab, exact)) * over(exact)
        slope = u * (1 - u)
        return well_slope(u) - bend - area * cosine * slope * (1 - 2 * slope * (1 - 2 * u))

    return root, wide_root, energy, plain


@few
@given(grids())
def test_the_weighted_energy(grid):
    slab, random = grid
    root, _, energy, plain = weighted(slab, random)
    u = random.random(slab.shape)
    assert_close(potential(slab, energy, u), plain(u))
    assert_is_derivative(slab, energy, u, root**2 * plain(u))


@few
@given(grids())
def test_the_weighted_rate(grid):
    slab, random = grid
    root, wide_root, energy, plain = weighted(slab, random)
    u, factor = random.uniform(-0.1, 1.1, slab.shape), random.random(slab.shape, REAL)
    v = random.normal(0, 0.1, slab.shape).astype(REAL)
    ahead = u + 1.25 * v.astype(float)
    squared = (ahead * (1 - ahead)) ** 2 + 1e-2
    mobility, level = squared * (squared + 0.02 * factor) / (squared + 0.02), plain(ahead) / np.sqrt(squared)
    flow = 0
    for axis in slab.axes:
        for by in (-1, 1):
            other, its_root, its_level = (shifted(slab, each, axis, by) for each in (mobility, root, level))
            cap = np.exp(0.7 * slab.spacing[axis]) * np.minimum(mobility, other)
            face = root * its_root * np.minimum((mobility + other) / 2, cap)
            flow += face * (its_level - level) / slab.spacing[axis] ** 2
    metric, tiles = NmnMetric(slab.spacing, 1e-2, False), Tiles(slab, REAL)
    metric.root, metric.factor, metric.tail = wide_root, wide(slab, [factor], 3)[0], 0.02
    fields = sweeps.Fields(wide(slab, [u])[0], wide(slab, [v])[0], slab.wide(0, 6, REAL), v[:0])
    space, out = (tiles.workspace, tiles.window(METRIC_SLOTS, REAL)), np.full(slab.shape, np.nan, REAL)
    weights, diagonals = sweeps.Weights(1.5, -2.0, 1.25, 0.0, 0.0, 0.0), np.zeros(slab.threads)
    sweeps.rate.for_each(
        slab.threads, *space, energy.packed, metric.packed(), weights, fields, diagonals, out
    )
    assert_close(out, 1.5 * flow * over(root) / np.sqrt(squared) - 2 * root * v)


@few
@given(grids())
def test_the_weighted_summary_and_commit(grid):
    slab, random = grid
    root = weighted(slab, random)[0]
    u, (v, solved) = random.random((1, *slab.shape)), random.normal(0, 0.01, (2, 1, *slab.shape)).astype(REAL)
    state, summary = (wide(slab, u), wide(slab, v), solved, root), np.zeros((slab.shape[0], 1, 9))
    kernels.summarize.for_each(len(summary), *state, 1.125, summary)
    moved, weight, sums = u + 1.125 * v + solved * over(root), root.astype(float) ** 2, summary.sum((0, 1))
    assert sums[kernels.VOLUME] == pytest.approx((weight * moved).sum(), rel=1e-8)
    assert sums[kernels.OVERLAPS + 1] == pytest.approx((weight * u * (1 - u)).sum(), rel=1e-12)
    assert sums[kernels.SPEED] == pytest.approx((weight * v**2).sum(), rel=1e-4)
    rest = (
        kernels.Update(1.125, 0.0, 0.0, 0.25),
        np.array([0.01, 0]),
        np.ones((0, 0, 0)),
        slab.wide(0, 6, REAL),
    )
    kernels.commit.for_each(len(summary), *state, np.zeros_like(v), *rest)
    assert_close(slab.inner(state[0]), moved + 0.01 * u * (1 - u), 1e-7)
