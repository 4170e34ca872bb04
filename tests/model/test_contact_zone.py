"""Away from contact lines a film does not feel a sharp solid: the zone and the walls against plain NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from solving import solver_for
from test_kernels import REAL, assert_close, few, grids, laplacian, potential, shifted, well_slope, wide
from test_sharp_kernels import assert_is_derivative, over

from hpcch.kernels.tiles import Tiles
from hpcch.model.energy import Energy
from hpcch.model.flat_film import free_pulls
from hpcch.model.free_wall import FreeWall, layers_near
from hpcch.model.terms.floor_wall import FloorWall
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.weighted_wall import WeightedWall
from hpcch.model.weights import padded
from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World
from hpcch.stepper.grounds.contact_surfaces import floor_zone, weighted_zone
from hpcch.stepper.grounds.contact_zone import RISE_TIME


@few
@given(grids(), st.floats(-0.9, 0.9))
def test_the_zone_fades_with_the_distance_from_dry_solid(grid, cosine):
    slab, random = grid
    dry, width = random.random(slab.shape[:2]) < 0.01, 4 + 5 / math.sqrt(1 - cosine**2)
    u, shares = np.where(dry, 0.0, 1.0)[..., None] * np.ones(slab.shape), np.zeros((*dry.shape, 1), REAL)
    floor_zone(slab, 0, 1.0, cosine, abs(cosine)).update(u, shares, None)
    gaps = np.abs(np.indices(dry.shape)[..., None] - np.argwhere(dry).T[:, None, None])
    for gap, count, wraps in zip(gaps, dry.shape, slab.periodic, strict=False):
        gap[:] = np.minimum(gap, count - gap) if wraps else gap
    # A path goes along the diagonal of the cells, and then along an axis.
    spacing, diagonal = np.nan_to_num(slab.spacing[:2], posinf=0), gaps.min(axis=0)
    lengths = diagonal * math.hypot(*spacing) + np.tensordot(spacing, gaps - diagonal, 1)
    expected = ((width - lengths.min(axis=-1, initial=np.inf)) / 4).clip(0, 1)
    assert np.abs(shares[..., 0] - expected).max() < 1e-4


def test_a_dry_face_behind_a_plate_does_not_count():
    slab, heights = Slab(World(), (40, 40), (1.0, 1.0), (True, False)), np.abs(np.arange(40) - 20.2) - 4
    solid, shares = np.broadcast_to(expit(-heights / 0.7), slab.shape), np.zeros(slab.shape, REAL)
    u = np.broadcast_to(np.arange(40) > 20, slab.shape).astype(float)
    weighted_zone(slab, wide(slab, [solid], 3)[0], 1.0, -0.8, 0.8).update(u, shares, None)
    assert (shares[..., 10:19] == 1).all() and not shares[..., 22:].any()


def test_the_zone_comes_slowly_to_a_thin_film_and_at_once_to_a_thick_one():
    slab = Slab(World(), (60, 16), (1.0, 1.0), (False, False))
    thickness = np.r_[np.full(29, 1.0), -1.0, np.full(30, 6.0)]
    u, shares = expit(thickness[:, None, None] - np.arange(16) - 0.5), np.zeros((60, 1, 1), REAL)
    floor_zone(slab, 0, 1.0, 0.0, 0.0).update(u, shares, RISE_TIME / 100)
    assert shares[29] == pytest.approx(0.01) and (np.diff(shares[21:30].ravel()) > 0).all()
    assert (shares[30:35] == 1).all()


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


def ripple_rate(solid, thickness, **tables):
    """The decay rate of a small ripple on a film with no edge, over Mullins' exact one."""
    wavenumber, keys = 2 * math.pi / 40, tables.pop("keys", {})
    room = expit((np.arange(30) - 7.5) / 0.7) if "tilt" in solid else np.arange(30) > 7.5
    top = 7.5 + thickness + 0.05 * np.cos(wavenumber * np.arange(40))[:, None]
    film = {"substrate": "sharp", "contact_angle": 140, "solid": [solid]} | keys
    grid = {"size": [40, 30], "points": [40, 30], "boundary": ["periodic", "mirror"]}
    solver = solver_for(
        {"grid": grid, "dewetting": film | {"liquid": [{"shape": "coating", "thickness": 6}]}} | tables
    )
    solver.replace({"liquid": room * expit(top - np.arange(30))})
    amplitudes = []
    for until in (400, 1600):
        while solver.time < until:
            solver.advance(until)
        amplitudes.append(abs(np.fft.rfft(solver.read("liquid", solver.planes).sum(axis=1))[1]))
    return math.log(amplitudes[0] / amplitudes[1]) / 1200 / wavenumber**4


FLOOR, WEIGHTED = {"shape": "flat", "height": 7.5}, {"shape": "flat", "height": 7.5, "tilt": 1e-9}


@pytest.mark.parametrize("solid", [FLOOR, WEIGHTED], ids=["floor", "weighted"])
@pytest.mark.parametrize("thickness", [2.2, 3.5])
def test_a_ripple_on_a_thin_film_decays_as_on_a_thick_one(solid, thickness):
    assert ripple_rate(solid, thickness) == pytest.approx(1, abs=0.15)
    assert ripple_rate(solid, thickness, keys={"attract_thin_films": True}) != pytest.approx(1, abs=0.3)
