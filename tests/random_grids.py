"""Random grids, and plain NumPy for what kernels compute on them."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from hpcch.kernels.threads import use_threads
from hpcch.kernels.tiles import Tiles
from hpcch.model.choice import solid_terms
from hpcch.model.energy import Energy
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World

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


def well_slope(u):
    return u * (u - 1) * (2 * u - 1)


def assert_close(found, expected, share=3e-6):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def potential(slab, energy, u):
    out = np.zeros(slab.shape, REAL)
    energy.total(wide(slab, [u])[0], out)
    return out


def assert_is_derivative(slab, energy, u, weighted_gradient):
    direction = np.sign(weighted_gradient)
    up, down = (energy.total(wide(slab, [u + step * direction])[0]) for step in (1e-5, -1e-5))
    expected = 6 * slab.cell_volume * (weighted_gradient * direction).sum()
    assert (up - down) / 2e-5 == pytest.approx(expected, rel=1e-5)


def over(root):
    return np.divide(1, root, out=np.zeros(root.shape), where=root > 0)
