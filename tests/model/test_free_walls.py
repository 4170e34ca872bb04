"""Away from contact lines a film does not feel a sharp solid: the walls against plain NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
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
from hpcch.model.energy import Energy
from hpcch.model.flat_film import free_pulls
from hpcch.model.free_wall import FreeWall, layers_near
from hpcch.model.terms.floor_wall import FloorWall
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.weighted_wall import WeightedWall
from hpcch.model.weights import padded


@few
@given(grids(), st.booleans())
def test_the_floor_outside_the_zone(grid, on_top):
    slab, random = grid
    u, contact = random.random(slab.shape), random.random((*slab.shape[:2], 1), REAL)
    layer, spacing = on_top * (slab.shape[2] - 1), slab.spacing[2]

    def energy(*zone):
        wall = FloorWall(slab, layer, -0.6, REAL, *zone)
        return Energy(Tiles(slab, REAL), [InterfaceEnergy(1.0, slab.spacing), wall])

    blended, slope, free = (
        energy(wide(slab, [contact], 3)[0]),
        u * (1 - u),
        well_slope(u) - laplacian(slab, u),
    )
    for depth, pull in enumerate(free_pulls(float(spacing), 1.0)):
        free[..., abs(layer - depth)] -= (slope * np.polyval(pull, 2 * u - 1))[
            ..., abs(layer - depth)
        ] / spacing
    lateral = [(shifted(slab, u, a, 1) - shifted(slab, u, a, -1)) / (2 * slab.spacing[a]) for a in (0, 1)]
    lean = np.minimum(np.square(lateral).sum(axis=0) * (slope / (slope**2 + 1e-4)) ** 2, 0.75)
    drop = spacing * (1 - np.sqrt(1 - lean))
    flat, sloping = (math.exp(spacing) * f for f in (1, 1 - drop + drop**2 / 2 - drop**3 / 6))
    loss = (flat - 1) / (1 + u * (flat - 1)) - (sloping - 1) / (1 + u * (sloping - 1))
    free[..., layer] += (slope * loss)[..., layer] / spacing**2
    assert_close(potential(slab, blended, u), contact * potential(slab, energy(), u) + (1 - contact) * free)
    wetted = np.prod(slab.shape[:2]) * slab.cell_volume / spacing
    assert blended.total(wide(slab, [0 * u + 1])[0]) == pytest.approx(0.6 * wetted, rel=1e-5)
    level = np.broadcast_to(u[:1, :1], u.shape)
    assert_is_derivative(slab, blended, level, potential(slab, blended, level))


@settings(max_examples=10)
@given(grids())
def test_a_weighted_solid_outside_the_zone(grid):
    slab, random = grid
    solid, u = random.uniform(0.3, 0.5, slab.shape), random.uniform(0.45, 0.55, slab.shape)
    tiles, root, slope = Tiles(slab, REAL), np.sqrt(1 - solid).astype(REAL), u * (1 - u)
    wide_solid, contact = wide(slab, [solid], 3)[0], wide(slab, [random.random(slab.shape, REAL)], 1)[0]
    (free, make_up), layers = slab.wide(2, 1, REAL), layers_near(wide_solid)
    FreeWall(tiles, padded(slab, root, 4, REAL), 0.7, None, contact, (make_up, layers)).fill(
        wide(slab, [u])[0], free
    )
    exact, share = root.astype(float), slab.inner(contact)
    bend = (laplacian(slab, exact * u) - u * laplacian(slab, exact)) * over(exact)
    level, pull = solid / 0.7, laplacian(slab, u) - bend
    change = (pull - level * slope) * slope / (slope**2 + 9e-6)
    assert_close(slab.inner(free), level + change.clip(-2 * level, 2 * level))
    thinness = np.minimum((solid / (1 - solid)) ** 0.7 * (1 - u) / u, 1)
    assert_close(slab.inner(make_up), 1.5 * thinness * (1 - share), 0.02)
    young, blended = (
        Energy(tiles, [WeightedWall(slab, wide_solid, -0.6, REAL, zone)])
        for zone in (None, (contact, free, layers))
    )
    expected = share * potential(slab, young, u) - (1 - share) * slab.inner(free) * slope
    assert_close(potential(slab, blended, u), expected)
    assert_is_derivative(slab, blended, u, expected)
