"""Each compiled kernel, and the transforms, against plain NumPy on random grids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcch.kernels.threads import use_threads
from hpcch.kernels.tiles import Tiles
from hpcch.model import sweeps
from hpcch.model.choice import solid_terms
from hpcch.model.energy import Energy
from hpcch.model.metrics.constant import ConstantMetric
from hpcch.model.metrics.m import MMetric
from hpcch.model.metrics.metric import METRIC_SLOTS
from hpcch.model.metrics.nmn import NmnMetric
from hpcch.model.stencil import SIXTH_ORDER, Symbol
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper import spectral
from hpcch.stepper.volume import restore_volumes

REAL = np.float32
few = settings(max_examples=25)


@st.composite
def grids(draw):
    axes = draw(
        st.lists(st.tuples(st.integers(4, 37), st.floats(0.5, 1.2), st.booleans()), min_size=2, max_size=3)
    )
    slab = Slab(World(), *zip(*axes, strict=True))
    slab.threads = draw(st.integers(1, 5))  # The number of runs of tiles, some of which may be empty.
    use_threads(slab.threads)
    return slab, np.random.default_rng(draw(st.integers(0, 99)))


def shifted(slab, array, axis, by):
    widths = [(3, 3) if other == axis else (0, 0) for other in range(3)]
    wide = np.pad(array, widths, "wrap" if slab.periodic[axis] else "symmetric")
    return wide.take(np.arange(array.shape[axis]) + 3 + by, axis)


def laplacian(slab, u):
    weights = dict(zip(range(-3, 4), np.array([2, -27, 270, -490, 270, -27, 2]) / 180, strict=True))
    return sum(
        weight * shifted(slab, u, axis, by) / slab.spacing[axis] ** 2
        for axis in slab.axes
        for by, weight in weights.items()
    )


def wide(slab, stack, ghosts=6):
    out = slab.wide(len(stack), ghosts, stack[0].dtype)
    slab.inner(out)[:] = stack
    slab.exchange(out)
    return out


def wetting(slab, solid, cosine, localization, junction=None, tension=1.0):
    tiles = Tiles(slab, REAL)
    terms = solid_terms(tiles, wide(slab, [solid], 3)[0], cosine, localization, junction)
    return Energy(tiles, [InterfaceEnergy(tension, slab.spacing), *terms])


def wetting_force(slab, u, solid, cosine, localization, junction=None):
    """All that a solid adds to the potential, from the paper's form of R."""
    well, vapor = (u * (1 - u)) ** 2, 1 - u - solid
    printed = -laplacian(slab, solid) - well_slope(u) - well_slope(vapor)
    force = printed + (30 * well - 1) * (well_slope(solid) - laplacian(slab, solid))
    force = (1 + cosine) / 2 * force * np.sqrt(well / (well + localization))
    if junction == "narrow":
        return force + 76 * (1 - cosine**2) * u * solid**2 * vapor * (vapor - u)
    return force + junction_potential(slab, u, solid, cosine) if junction else force


def well_slope(u):
    return u * (u - 1) * (2 * u - 1)


def assert_close(found, expected, share=3e-6):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def potential(slab, energy, u):
    out = np.zeros(slab.shape, REAL)
    energy.total(wide(slab, [u])[0], out)
    return out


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
    junction = "wide" if extras else "narrow"
    terms = wetting(slab, solid, cosine, 1e-3, junction, tension=0.7).packed
    w = 0.7 * (well_slope(ahead) - laplacian(slab, ahead)) + extras * (multiplier + 0.9 * drift)
    w += wetting_force(slab, ahead, solid, cosine, 1e-3, junction)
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
        (MMetric(slab.spacing, 1e-2, False), diffusion(slab, 36 * mobility, w, capped=False)[0], 0),
        (ConstantMetric(slab.spacing), laplacian(slab, w), 0),
    ]:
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


def solve(slab, transform, speeds, mobilities):
    parts = [Symbol(SIXTH_ORDER, shift).by_axis(transform.phases, slab.spacing) for shift in (0.0, 1.0)]
    tables = [np.concatenate([x, np.add.outer(y, z).ravel()]).astype(REAL) for x, y, z in parts]
    transform.forward()
    spectral.divide.for_each(
        slab.shape[0],
        transform.spectra,
        spectral.Operator(*tables, 1.5, 30.0, float(transform.gain)),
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


@pytest.mark.parametrize("periodic", [True, False])
def test_spectral_derivatives_of_smooth_fields(periodic):
    calculus = SpectralCalculus(Slab(World(), (24, 15), (0.5, 0.8), (periodic, True)))
    x, z = (np.arange(24)[:, None, None] + 0.5) * 0.5, np.arange(15) * 0.8
    k = 2 * np.pi / 12
    first, second = np.cos(k * x) + np.sin(k * z), np.cos(2 * k * x) + 0 * z
    product = 2 * k**2 * np.sin(k * x) * np.sin(2 * k * x) + 0 * z
    assert_close(calculus.gradient_product(first, second), product, 1e-12)
    assert_close(calculus.diffusion(first, second), product - 4 * k**2 * first * second, 1e-12)
