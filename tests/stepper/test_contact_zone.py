"""The zone round contact lines, beyond which a thin film moves as a thick one does."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_grids import (
    REAL,
    few,
    grids,
    wide,
)
from scipy.special import expit
from solving import solver_for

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
