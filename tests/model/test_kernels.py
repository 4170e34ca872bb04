"""The compiled energies and rates, against plain NumPy on random grids."""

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
    potential,
    shifted,
    well_slope,
    wetting,
    wide,
)

from hpcch.kernels.tiles import Tiles
from hpcch.model import sweeps
from hpcch.model.energy import Energy
from hpcch.model.metrics.constant import ConstantMetric
from hpcch.model.metrics.m import MMetric
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.model.metrics.nmn import NmnMetric
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World


def wetting_force(slab, u, solid, cosine, localization, junction=None):
    """All that a solid adds to the potential, from the paper's form of R."""
    well, vapor = (u * (1 - u)) ** 2, 1 - u - solid
    printed = -laplacian(slab, solid) - well_slope(u) - well_slope(vapor)
    force = printed + (30 * well - 1) * (well_slope(solid) - laplacian(slab, solid))
    force = (1 + cosine) / 2 * force * np.sqrt(well / (well + localization))
    if junction == "narrow":
        return force + 76 * (1 - cosine**2) * u * solid**2 * vapor * (vapor - u)
    return force + junction_potential(slab, u, solid, cosine) if junction else force


@few
@given(grids())
def test_potential_and_energy(grid):
    slab, random = grid
    u, energy = random.random(slab.shape), Energy(Tiles(slab, REAL), [InterfaceEnergy(1.0, slab.spacing)])
    assert_close(potential(slab, energy, u), well_slope(u) - laplacian(slab, u))
    density = (u * (1 - u)) ** 2 / 2 - u * laplacian(slab, u) / 2
    assert energy.total(wide(slab, [u])[0]) == pytest.approx(6 * slab.cell_volume * density.sum(), rel=1e-12)


@few
@given(grids(), st.booleans(), st.sets(st.sampled_from([0, 1])))
def test_wetting_potential(grid, patterned, level_axes):
    slab, random = grid
    u, solid = random.uniform(-0.1, 1.1, (2, *slab.shape))
    for axis in level_axes:
        solid[:] = solid.take([0], axis)
    cosine = random.uniform(-1, 1, slab.shape) if patterned else -0.3
    energy = wetting(slab, solid, cosine, 1e-3)
    local = well_slope(u) + wetting_force(slab, u, solid, cosine, 1e-3)
    assert_close(potential(slab, energy, u), local - laplacian(slab, u))


def junction_potential(slab, u, solid, cosine):
    """The derivative of the wide junction's energy, face by face."""
    room, vapor, root = 1 - solid, 1 - u - solid, np.sqrt(22 * (1 - cosine**2)) * solid
    total = 4 * (root * room) ** 2 * u * vapor * (vapor - u)
    for axis in slab.axes:
        for by in (-1, 1):
            its_u, its_room, its_root = (shifted(slab, each, axis, by) for each in (u, room, root))
            total += root * its_root * its_room * (u * its_room - its_u * room) / slab.spacing[axis] ** 2
    return total


@few
@given(grids(), st.booleans(), st.sets(st.sampled_from([0, 1])))
def test_the_junction_acts_only_where_three_phases_meet(grid, patterned, level_axes):
    slab, random = grid
    u, solid = random.random((2, *slab.shape))
    for axis in level_axes:
        solid[:] = solid.take([0], axis)
    cosine = random.uniform(-1, 1, slab.shape) if patterned else -0.3
    plain, cancelling = (wetting(slab, solid, cosine, 1e-3, junction) for junction in (None, "wide"))
    expected = potential(slab, plain, u) + junction_potential(slab, u, solid, cosine)
    assert_close(potential(slab, cancelling, u), expected)
    for dry_or_wet in (0 * solid, 1 - solid):
        assert (
            np.abs(potential(slab, cancelling, dry_or_wet) - potential(slab, plain, dry_or_wet)).max() < 2e-5
        )


@few
@given(grids(), st.sampled_from([None, "narrow", "wide"]))
def test_the_wetting_potential_is_the_energys_derivative(grid, junction):
    slab, random = grid
    u, solid, direction = random.uniform(0.05, 0.95, (3, *slab.shape))
    cosine = random.uniform(-1, 1, slab.shape)
    energy = wetting(slab, solid, cosine, 1e-14, junction)
    gradient = potential(slab, energy, u)
    force = wetting_force(slab, u, solid, cosine, 1e-14, junction)
    assert_close(gradient, well_slope(u) - laplacian(slab, u) + force)
    direction *= np.sign(gradient)
    up, down = (energy.total(wide(slab, [u + step * direction])[0]) for step in (1e-5, -1e-5))
    assert (up - down) / 2e-5 == pytest.approx(6 * slab.cell_volume * (gradient * direction).sum(), rel=1e-5)


def diffusion(slab, mobility, level, capped, faint=0):
    total = diagonal = 0
    for axis in slab.axes:
        for by in (-1, 1):
            other = shifted(slab, mobility, axis, by)
            face = (mobility + other) / 2
            if capped:
                cap, least = np.exp(0.7 * slab.spacing[axis]), np.minimum(mobility, other)
                face = np.minimum(face, (np.clip(cap * least / faint, 1.1, cap) if faint else cap) * least)
            total += face * (shifted(slab, level, axis, by) - level) / slab.spacing[axis] ** 2
            diagonal += face / slab.spacing[axis] ** 2
    return total, diagonal


def check_rates(slab, random, extras):
    u, solid = random.uniform(-0.1, 1.1, (2, *slab.shape))
    v, multiplier, drift, acceleration = random.normal(0, 0.1, (4, *slab.shape)).astype(REAL)
    tiles, ahead = Tiles(slab, REAL), u + 1.25 * v.astype(float)
    solid, cosine = solid.clip(0, 1), random.uniform(-1, 1, slab.shape)
    free = 0.7 * (well_slope(ahead) - laplacian(slab, ahead)) + extras * (multiplier + 0.9 * drift)
    # A metric sees only the sum of the terms. So only one takes a junction, as each pair is compiled anew.
    junction = "wide" if extras else "narrow"
    w, plain = (free + wetting_force(slab, ahead, solid, cosine, 1e-3, each) for each in (junction, None))
    slope = ahead * (1 - ahead)
    known = -2 * v + extras * (30 * slope * acceleration + 400 * (1 - 2 * u + v) * v**2)
    squared, nmn = slope**2 + 1e-2, NmnMetric(slab.spacing, 1e-2, coupled=True)
    factor = (random.random(slab.shape) ** 4 if extras else np.ones(slab.shape)).astype(REAL)
    mobility = factor * squared + (1 - factor) * np.minimum(squared, 1e-4 + 2e-3 * np.abs(slope))
    nmn.faint = 0.04 * extras
    flow, faces = diffusion(slab, mobility, w / np.sqrt(squared), capped=True, faint=nmn.faint)
    conduction = wide(slab, [factor], 3)[0] if extras else v[:0]
    state = wide(slab, [u])[0], wide(slab, [v])[0], wide(slab, [multiplier, drift])[: 2 * extras]
    weights = sweeps.Weights(mobility=1.5, history=-2.0, ratio=1.25, memory=0.9, boost=30.0, travel=400.0)
    for metric, expected, shift in [
        (nmn, flow / np.sqrt(squared), 0.7 * ((faces / squared).max() - 2 * (slab.spacing**-2.0).sum())),
        (MMetric(slab.spacing, 1e-2, False), diffusion(slab, 36 * mobility, plain, capped=False)[0], 0),
        (ConstantMetric(slab.spacing), laplacian(slab, plain), 0),
    ]:
        terms = wetting(slab, solid, cosine, 1e-3, junction if metric is nmn else None, tension=0.7).packed
        out = np.full(slab.shape, np.nan, REAL)
        fields, diagonals = sweeps.Fields(*state, acceleration if extras else v[:0]), np.zeros(slab.threads)
        metric.factor, space = conduction, (tiles.workspace, tiles.window(METRIC_SLOTS, REAL))
        sweeps.rate.for_each(slab.threads, *space, terms, metric.packed(), weights, fields, diagonals, out)
        assert_close(out, 1.5 * expected + known)
        assert metric.needed_shift(diagonals.max()) == pytest.approx(shift, abs=1e-4)


@few
@given(grids(), st.booleans())
def test_the_rate_in_each_metric(grid, extras):
    check_rates(*grid, extras)


@pytest.mark.parametrize("threads", [1, 2, 6])
@pytest.mark.parametrize("periodic", [True, False])
def test_the_rate_in_planes_that_are_cut_into_tiles(periodic, threads):
    slab = Slab(World(), (5, 70, 651), (1, 0.9, 0.8), (periodic,) * 3)
    slab.threads = threads
    assert len(np.unique(Tiles(slab, REAL).bounds[..., 2])) >= 3
    check_rates(slab, np.random.default_rng(0), True)
