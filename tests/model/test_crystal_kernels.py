"""A crystal's compiled term against plain NumPy, and against its own energy."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import assert_close, grids, shifted, wide

from hpcch.case.crystal import Crystal
from hpcch.crystal.families import diffusivity
from hpcch.kernels.tiles import Tiles
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.energy import Energy
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.weights import padded

TURNED = {"up": [1, 2, 3], "along_x": [3, 0, -1], "diffusivity": {"100": 1, "111": 3}}
CRYSTALS = [
    Crystal(energy=lambda x, y, z: 1 + 0.05 * (4 * (x**4 + y**4 + z**4) - 3) + 0.03 * z**3, **TURNED),
    Crystal(facets={"100": 1, "110": 1.04, "111": 0.95}, **TURNED),
]


@functools.cache
def tables(index, dimension):
    return CrystalTables.of(CRYSTALS[index], dimension)


def difference(slab, u, axis):
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    return sum(weight * shifted(slab, u, axis, by) for by, weight in weights.items()) / slab.spacing[axis]


@settings(max_examples=20)
@given(grids())
def test_energy_and_mobility_against_numpy(grid):
    slab, random = grid
    u, crystal, made = random.random(slab.shape), CRYSTALS[0], tables(0, slab.dimension)
    term = Anisotropy(made, Tiles(slab, np.float64), None, None)
    slopes = np.stack(
        [difference(slab, u, axis) if axis in slab.axes else 0 * u for axis in range(3)], axis=-1
    )
    size = np.linalg.norm(slopes, axis=-1)
    normals = -slopes / size[..., None]
    width = crystal.energy(*np.moveaxis(normals @ crystal.frame, -1, 0)) / made.tension
    exact = 6 * slab.cell_volume * ((width**2 - 1) * size**2 / 2).sum()
    total = Energy(Tiles(slab, np.float64), [term]).total(wide(slab, [u])[0], np.zeros(slab.shape))
    assert total == pytest.approx(exact, abs=2e-4 * slab.cell_volume * (size**2).sum())
    mobility = diffusivity(crystal, normals) / width * made.tension / made.speed
    if not slab.periodic[2]:
        mobility[..., [0, -1]], size[..., [0, -1]] = mobility[..., [1, -2]], size[..., [1, -2]]
    assert_close(slab.inner(term.mobility)[size > 0.02], mobility[size > 0.02], 0.02)


@settings(max_examples=30)
@given(
    grids(),
    st.sampled_from([0, 1]),
    st.sampled_from(["none", "diffuse", "sharp"]),
    st.sampled_from([1, 1e-4]),
)
def test_the_potential_is_the_derivative_of_the_energy(grid, crystal, form, size):
    slab, random = grid
    u, nudge, solid = random.random((3, *slab.shape)) * np.reshape([size, 1e-8 * size, 0.6], (3, 1, 1, 1))
    root = padded(slab, np.sqrt(1 - solid), 4, np.float64) if form == "sharp" else None
    tiles = Tiles(slab, np.float64)
    term = Anisotropy(
        tables(crystal, slab.dimension), tiles, None if form == "none" else wide(slab, [solid], 3)[0], root
    )
    energy, potential = Energy(tiles, [term], root), np.zeros(slab.shape)
    energy.total(wide(slab, [u])[0], potential)
    ahead, behind = (energy.total(wide(slab, [u + sign * nudge])[0]) for sign in (1, -1))
    parts = 6 * slab.cell_volume * potential * nudge * (1 - solid if form == "sharp" else 1)
    assert (ahead - behind) / 2 == pytest.approx(parts.sum(), abs=1e-6 * np.abs(parts).sum())
