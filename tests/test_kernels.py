"""Each compiled kernel, and the transforms, against plain NumPy on random grids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcch.model.energy import IsotropicEnergy, WettingEnergy
from hpcch.model.metric import ConstantMetric, MMetric, NmnMetric
from hpcch.model.stencil import SIXTH_ORDER, Symbol
from hpcch.parallel.slab import Slab
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import World
from hpcch.stepper import adaptive_kernels as kernels
from hpcch.stepper.paper_kernels import partition_residual
from hpcch.stepper.volume import restore_volumes

REAL = np.float32
EMPTY = np.zeros((0, 0, 0), REAL)
few = settings(max_examples=25)


@st.composite
def grids(draw):
    axes = draw(
        st.lists(st.tuples(st.integers(4, 37), st.floats(0.5, 1.2), st.booleans()), min_size=2, max_size=3)
    )
    slab = Slab(World(), *zip(*axes, strict=True))
    slab.threads = draw(st.integers(1, 5))  # The number of runs of planes, some of which may be empty.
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


def padded(slab, array):
    out = slab.padded(array.dtype)
    slab.pad(array, array, 0.0, out)
    return out


def well_slope(u):
    return u * (u - 1) * (2 * u - 1)


def assert_close(found, expected, share=3e-6):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def potential(slab, energy, u, tension=1.0, multiplier=EMPTY):
    out = slab.padded(REAL)
    energy.potential(padded(slab, u), tension, multiplier, 1, out)
    return slab.inner(out)


@few
@given(grids())
def test_potential_and_energy(grid):
    slab, random = grid
    u, multiplier = random.random(slab.shape), random.random(slab.shape, REAL)
    energy = IsotropicEnergy(slab, REAL)
    expected = 0.7 * (well_slope(u) - laplacian(slab, u)) + multiplier
    assert_close(potential(slab, energy, u, 0.7, padded(slab, multiplier)), expected)
    density = (u * (1 - u)) ** 2 / 2 - u * laplacian(slab, u) / 2
    assert energy.total(padded(slab, u)) == pytest.approx(6 * slab.cell_volume * density.sum(), rel=1e-12)


@few
@given(grids(), st.booleans())
def test_wetting_potential(grid, patterned):
    slab, random = grid
    u, solid = random.uniform(-0.1, 1.1, (2, *slab.shape))
    cosine = random.uniform(-1, 1, slab.shape) if patterned else -0.3
    energy = WettingEnergy(slab, REAL, padded(slab, solid), cosine, 1e-3)
    well = (u * (1 - u)) ** 2
    printed = -laplacian(slab, solid) - well_slope(u) - well_slope(1 - u - solid)
    force = printed + (30 * well - 1) * (well_slope(solid) - laplacian(slab, solid))
    local = well_slope(u) + (1 + cosine) / 2 * force * np.sqrt(well / (well + 1e-3))
    assert_close(potential(slab, energy, u), local - laplacian(slab, u))
    assert_close(energy.local_potential(u), local)


@few
@given(grids(), st.booleans())
def test_the_wetting_potential_is_the_energys_derivative(grid, junction):
    slab, random = grid
    u, solid, direction = random.uniform(0.05, 0.95, (3, *slab.shape))
    energy = WettingEnergy(
        slab, REAL, padded(slab, solid), random.uniform(-1, 1, slab.shape), 1e-14, junction
    )
    gradient = potential(slab, energy, u)
    assert_close(gradient, energy.local_potential(u) - laplacian(slab, u))
    direction *= np.sign(gradient)
    up, down = (energy.total(padded(slab, u + step * direction)) for step in (1e-5, -1e-5))
    assert (up - down) / 2e-5 == pytest.approx(6 * slab.cell_volume * (gradient * direction).sum(), rel=1e-5)


def diffusion(slab, mobility, level, capped):
    total = diagonal = 0
    for axis in slab.axes:
        for by in (-1, 1):
            other = shifted(slab, mobility, axis, by)
            face = (mobility + other) / 2
            if capped:
                face = np.minimum(face, np.exp(0.7 * slab.spacing[axis]) * np.minimum(mobility, other))
            total += face * (shifted(slab, level, axis, by) - level) / slab.spacing[axis] ** 2
            diagonal += face / mobility / slab.spacing[axis] ** 2
    return total, diagonal


@few
@given(grids())
def test_metrics(grid):
    slab, random = grid
    u = random.uniform(-0.1, 1.1, slab.shape)
    w, history = random.random((2, *slab.shape), REAL)
    well, nmn = (u * (1 - u)) ** 2, NmnMetric(slab, REAL, 1e-4, coupled=True)
    root = np.sqrt(well + 1e-4)
    flow, diagonal = diffusion(slab, well + 1e-4, w / root, capped=True)
    for metric, expected in [
        (nmn, flow / root),
        (MMetric(slab, REAL, 1e-4), diffusion(slab, 36 * (well + 1e-4), w, capped=False)[0]),
        (ConstantMetric(slab, REAL), laplacian(slab, w.astype(float))),
    ]:
        out = np.empty_like(w)
        metric.rate(padded(slab, u), padded(slab, w), 1.5, history, -2.0, out)
        assert_close(out, 1.5 * expected - 2 * history)
    assert nmn.needed_shift() == pytest.approx(
        0.7 * (diagonal.max() - 2 * (slab.spacing**-2.0).sum()), abs=1e-4
    )


def symbols(slab, transform):
    parts = [Symbol(SIXTH_ORDER, shift).by_axis(transform.phases, slab.spacing) for shift in (0.0, 1.0)]
    return [np.concatenate([x, np.add.outer(y, z).ravel()]).astype(REAL) for x, y, z in parts]


def stabilizer(slab, u, beta):
    stiff = u - laplacian(slab, u)
    return beta * stiff - laplacian(slab, stiff)


@few
@given(grids())
def test_the_spectral_solve_inverts_the_stencils(grid):
    slab, random = grid
    transform, increment = Transform(slab, REAL), random.normal(size=slab.shape)
    transform.fields[0] = 30 * increment + 0.5 * stabilizer(slab, increment, 1.5)
    transform.forward()
    kernels.solve_single(transform.spectra, *symbols(slab, transform), 1.5, 30.0, 0.5, transform.gain)
    transform.backward()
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
    transform.forward()
    scratch = np.zeros((slab.threads, count + 2, multiplier[0].size), REAL)
    tables = symbols(slab, transform)
    kernels.solve_coupled(transform.spectra, *tables, 1.5, 30.0, speeds, mobilities, transform.gain, scratch)
    transform.backward()
    assert_close(transform.fields, np.array([*increments[:-1], multiplier]), 1e-4)


def surveyed(u, changes, increments, ratio):
    out = np.zeros((u.shape[1], max(1, len(u) - 1), kernels.OVERLAPS + max(2, len(u))))
    kernels.survey(u, changes, increments, ratio, out)
    return out


@few
@given(grids(), st.integers(1, 4))
def test_survey_and_commit(grid, count):
    slab, random = grid
    u = random.uniform(-0.1, 1.1, (count, *slab.shape))
    changes, increments = random.normal(0, 0.01, (2, count, *slab.shape)).astype(REAL)
    free = max(1, count - 1)
    planes = surveyed(u, changes, increments, 1.1)
    sums, moved = planes.sum(axis=0), 1.1 * changes.astype(float) + increments
    assert planes[..., kernels.LARGEST].max() == np.abs(increments[:free]).max()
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
    expected, ahead = u + moved + gains[:count], np.zeros((count, *slab.padded_shape))
    if count == 1:
        kernels.commit_single(u[0], changes[0], increments[0], 1.1, factors[0], 0.9, slab.periodic, ahead[0])
    else:
        room, (multiplier, drift) = random.random(slab.shape), random.random((2, *slab.shape), REAL)
        expected[-1], moved[-1] = room - expected[:-1].sum(axis=0), -moved[:-1].sum(axis=0)
        predicted = multiplier + (1 + 0.7) * (0.8 * drift + increments[-1])
        scratch, multiplier_ahead = np.zeros((slab.threads, 2, room[0].size)), slab.padded(REAL)
        kernels.commit_coupled(
            u, changes, increments, 1.1, factors, 0.9, room, 0.8, 0.7, multiplier, drift, slab.periodic,
            scratch, ahead, multiplier_ahead,
        )  # fmt: skip
        assert_close(slab.inner(multiplier_ahead), predicted)
        residual = np.empty_like(room)
        partition_residual(u, room + 1, residual)
        assert_close(residual, np.ones_like(room), 1e-14)
    assert_close(u, expected, 1e-8)
    assert_close(changes, moved)
    assert_close(ahead[-1, 3:-3], padded(slab, (expected + 0.9 * moved)[-1])[3:-3], 1e-8)


@few
@given(grids(), st.integers(1, 3))
def test_damping(grid, count):
    slab, random = grid
    u, changes = random.uniform(-0.1, 1.1, (count, *slab.shape)), random.random((count, *slab.shape), REAL)
    expected = changes * (1 - 0.2 * (1 - np.abs(u * (1 - u)) / 0.1).clip(0))
    if count > 1:
        expected[-1] = changes.sum(axis=0) - expected[:-1].sum(axis=0)
    kernels.damp_pure_phases(u, changes, 0.2)
    assert_close(changes, expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_survey_shows_a_non_finite_increment(bad):
    increments = np.zeros((1, 4, 8, 32), REAL)
    increments[0, 2, 3, 17] = bad
    planes = surveyed(np.ones(increments.shape), np.zeros_like(increments), increments, 1.0)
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
