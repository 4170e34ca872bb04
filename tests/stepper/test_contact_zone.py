"""The zone round contact lines, beyond which a thin film moves as a thick one does."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import (
    REAL,
    few,
    grids,
    shifted,
    wide,
)
from scipy.special import expit, logit
from sharp_cases import SOLIDS
from sharp_cases import tables as sharp_tables
from solving import solver_for

from hpcch.parallel.slab import Slab
from hpcch.parallel.world import World
from hpcch.stepper.grounds import column_groups
from hpcch.stepper.grounds.column_groups import ColumnGroups
from hpcch.stepper.grounds.contact_surfaces import floor_zone, weighted_zone
from hpcch.stepper.grounds.contact_zone import RISE_TIME


def update(zone, u, shares, elapsed=None):
    zone.update(u, shares, elapsed, ColumnGroups(np.ones(u.shape[:2], bool), 1))


@few
@given(grids(), st.floats(-0.9, 0.9))
def test_the_zone_fades_with_the_distance_from_dry_solid(grid, cosine):
    slab, random = grid
    dry, width = random.random(slab.shape[:2]) < 0.01, 4 + 5 / math.sqrt(1 - cosine**2)
    u, shares = np.where(dry, 0.0, 1.0)[..., None] * np.ones(slab.shape), np.zeros((*dry.shape, 1), REAL)
    update(floor_zone(slab, 0, 1.0, cosine, abs(cosine)), u, shares)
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
    update(weighted_zone(slab, wide(slab, [solid], 3)[0], 1.0, -0.8, 0.8, 40), u, shares)
    assert (shares[..., 10:19] == 1).all() and not shares[..., 22:].any()


def test_the_zone_comes_slowly_to_a_thin_film_and_at_once_to_a_thick_one():
    slab = Slab(World(), (60, 16), (1.0, 1.0), (False, False))
    thickness = np.r_[np.full(29, 1.0), -1.0, np.full(30, 6.0)]
    u, shares = expit(thickness[:, None, None] - np.arange(16) - 0.5), np.zeros((60, 1, 1), REAL)
    update(floor_zone(slab, 0, 1.0, 0.0, 0.0), u, shares, RISE_TIME / 100)
    assert shares[29] == pytest.approx(0.01) and (np.diff(shares[21:30].ravel()) > 0).all()
    assert (shares[30:35] == 1).all()


def balls(slab, random):
    """The height above two of them."""
    nodes, spacing = np.indices(slab.shape).T, np.nan_to_num(slab.spacing, posinf=0)
    gaps = np.abs(nodes - random.random((2, 1, 1, 1, 3)) * slab.shape)
    gaps = np.where(slab.periodic, np.minimum(gaps, slab.shape - gaps), gaps)
    return np.linalg.norm(gaps * spacing, axis=-1).min(axis=0).T - random.uniform(2, 9)


@settings(max_examples=15)
@given(grids())
def test_the_zone_on_a_curved_solid(grid):
    slab, random = grid
    heights, cosine = balls(slab, random), random.uniform(-0.5, 0.5, slab.shape)
    solid, dry = expit(-heights / 0.7), random.random(slab.shape) < 0.003
    shares = np.zeros(slab.shape, REAL)
    update(weighted_zone(slab, wide(slab, [solid], 3)[0], 1.0, cosine, 0.5, slab.shape[2]), 1.0 - dry, shares)

    spacing, widths = np.nan_to_num(slab.spacing, posinf=0), 4 + 7 / np.sqrt(1 - cosine**2)
    sites = np.abs(heights) <= 0.9 * spacing.max()
    steps = sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero)

    def beside(places, step):
        return tuple(
            (place + by) % count
            if wraps
            else np.minimum((place + by) % (2 * count), ~(place + by) % (2 * count))
            for place, by, count, wraps in zip(places, step, slab.shape, slab.periodic, strict=True)
        )

    left, places = 1.0 * (sites & dry), np.nonzero(sites)
    for _round, step in product(range(26), steps):
        rest = left[beside(places, step)] - np.linalg.norm(step * spacing) / widths[places]
        left[places] = np.maximum(left[places], rest)
    near = (heights < 7 - 1e-4) & (solid <= 1 - 4e-4)
    slopes = [(shifted(slab, heights, a, 1) - shifted(slab, heights, a, -1))[near] for a in range(3)]
    gradient = slopes / (2 * slab.spacing[:, None])
    steepness = np.maximum(np.linalg.norm(gradient, axis=0), 1e-9)
    drop = (heights[near] / np.maximum(steepness, 0.5)).clip(-7, 7) * gradient / steepness
    feet = np.round(np.nonzero(near) - drop / slab.spacing[:, None] + 1e-4).astype(int)
    expected = np.ones(near.sum())
    for step in steps[::-1]:
        foot = beside(feet, step)
        expected = np.where(sites[foot], np.minimum(left * widths / 4, 1)[foot], expected)
    assert np.abs(shares[near] - expected).max(initial=0) < 1e-5 and not shares[~near].any()


@few
@given(grids(), st.booleans())
def test_a_zone_that_is_mended_has_the_bits_of_a_new_one(grid, flat):
    slab, random = grid
    heights = np.arange(slab.shape[2]) * slab.spacing[2] if flat else balls(slab, random)

    def new_zone():
        if flat:
            return floor_zone(slab, 0, 1.0, 0.3, 0.3)
        return weighted_zone(slab, wide(slab, [expit(-heights / 0.7)], 3)[0], 1.0, 0.3, 0.3, slab.shape[2])

    zone, u = new_zone(), np.zeros(slab.shape)
    shares = np.zeros((*slab.shape[:2], 1) if flat else slab.shape, REAL)
    # Columns that are dry, nearly so, thin and thick. Few are dry, or the zone would be everywhere.
    kinds, odds = [-2, -0.6, -0.3, 1, 6], [0.003, 0.004, 0.003, 0.3, 0.69]
    for share in (0.995, 0.5, 0.02, 0, 0.3, 0, 1, 0.1):
        changed, expected = random.random(slab.shape[:2]) < share, shares.copy()
        thickness = random.choice(kinds, changed.shape, p=odds) + random.uniform(0, 0.3, changed.shape)
        u[changed] = expit(thickness[..., None] - heights - flat * 0.2)[changed]
        before = shares.copy()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(column_groups, "_GROUPS_PER_THREAD", 1)
            groups = ColumnGroups(changed, slab.threads)
        zone.update(u, shares, RISE_TIME, groups)
        update(new_zone(), u, expected, RISE_TIME)
        assert (shares == expected).all()
        marked = np.repeat(groups.marks != 0, 8, axis=1)[:, : slab.shape[1]]
        assert marked[(shares != before).any(axis=2)].all()


@pytest.mark.parametrize("name", ["on a face", "rough"])
def test_the_most_that_is_added_to_the_mobility_follows_the_changed_columns(name):
    case = sharp_tables(SOLIDS[name], {"shape": "box", "lower": [-9, -9, 0], "upper": [99, 99, 16]})
    case["grid"] = {"size": [12, 21, 30], "points": [12, 21, 30], "boundary": ["mirror"] * 3}
    solver, changed = solver_for(case), np.zeros((12, 21), bool)
    ground, u = solver._ground, solver.slab.inner(solver.arrays["u"])[0]
    make_up, thick, found = solver.slab.inner(solver.arrays["survey"])[-1], u.copy(), []
    for thinner in (0, 4, 0):
        u[5:, 17:], changed[5:, 17:] = expit(logit(thick.clip(1e-9, 1 - 1e-9)) - thinner)[5:, 17:], True
        solver.slab.exchange(solver.arrays["u"])
        ground.survey(1.0, changed)
        assert ground.most_added == make_up.max()
        found.append(ground.most_added)
        if name != "rough":
            on_wall = expit(logit(u[..., :1]) + 0.5)
            assert np.abs(make_up - (1 / (on_wall**2 * (3 - 2 * on_wall)) - 1)).max() < 1e-6
    assert found[1] > 5 * found[0] and found[2] == found[0]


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
