"""Handles and voids of bodies whose topology is known, at every kind of wall."""

from itertools import product

import numpy as np
import pytest
from analytic import ball, nodes, profile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import euler_number

from hpcch.measure import State, drops
from hpcch.measure.cavities import genus, voids
from hpcch.measure.topology import handles

N = 24
X, Y, Z = GRID = nodes([N] * 3)
WALL, MIDDLE = -0.5, (N - 1) / 2
P, M = True, False


def torus(center, periodic=False):
    x, y, z = (at - mid for at, mid in zip(GRID, center, strict=True))
    x, y, z = ((each + N / 2) % N - N / 2 if periodic else each for each in (x, y, z))
    return np.hypot(np.hypot(x, y) - 7, z) < 2.6


def rod(first, second, center, radius=3):
    return np.hypot(first - center[0], second - center[1]) < radius


def counts(region, periodic):
    state = State({"a": region, "b": ~region}, 1, 1, periodic)
    return genus(state), len(voids(state))


@pytest.mark.parametrize("center", list(product((WALL, MIDDLE), repeat=3)), ids=str)
@pytest.mark.parametrize("periodic", [P, M])
def test_a_ring_and_a_cavity_count_once_however_walls_cut_them(center, periodic):
    ring, cavity = torus(center, periodic), ball(GRID, center, 6, [N] * 3 * periodic) < 0
    assert counts(ring, periodic) == (1, 0)
    assert counts(cavity, periodic) == (0, 0)
    assert counts(~cavity, periodic) == (0, 1)
    assert counts(~ring, periodic) == (1, 1)
    assert counts(~cavity & (ball(GRID, center, 10, [N] * 3 * periodic) < 0), periodic) == (0, 1)
    share = 1 if periodic else 0.5 ** center.count(WALL)
    assert handles(ring, [periodic] * 3).per_box == handles(~ring, [periodic] * 3).per_box == share


FILM, SLAB = (Z > 8) & (Z < 14), Z < 18
WAVES = sum(np.cos(2 * np.pi * (each + 0.5) / N) for each in GRID)
ENDLESS = {
    "nothing": (Z < 0, 0, 0),
    "everything": (Z >= 0, 0, 0),
    "film": (FILM, 0, 0),
    "slab": (SLAB, 0, 0),
    "film with two holes": (FILM & ~rod(X, Y, (6, 6)) & ~rod(X, Y, (16, 15)), 2, 0),
    "slab with a pit": (SLAB & ~(rod(X, Y, (9, 9)) & (Z > 5)), 0, 0),
    "wire": (rod(Y, Z, (9, 9)), 0, 0),
    "tube": (rod(Y, Z, (9, 9), 6) & ~rod(Y, Z, (9, 9)), 1, 1),
    "channel": (~rod(Y, Z, (9, 9)), 1, 0),
    "two channels": (~rod(Y, Z, (6, 6)) & ~rod(X, Z, (9, 16)), 2, 0),
    "buried pipe": (SLAB & ~rod(Y, Z, (9, 9)), 1, 1),
    "buried plate": (SLAB & ~FILM, 0, 1),
    "ladder": (rod(Y, Z, (5, 9)) | rod(Y, Z, (18, 9)) | rod(X, Z, (9, 9)) & (Y > 5) & (Y < 18), None, 0),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_an_endless_body_has_the_same_counts_between_any_walls(name):
    region, handle_count, void_count = ENDLESS[name]
    for periodic in product((P, M), repeat=3):
        # A ladder's rung closes a loop with each of its two mirror images, or one with the next rung.
        expected = 2 - periodic[0] if handle_count is None else handle_count
        assert counts(region, periodic) == (expected, void_count), periodic


@pytest.mark.parametrize("periodic", list(product((P, M), repeat=2)), ids=str)
def test_a_hole_on_a_wall_or_in_a_corner(periodic):
    for center in ((WALL, 9), (9, WALL), (WALL, WALL)):
        holes = ball([X, Y], center, 4, [N if wraps else 9 * N for wraps in periodic]) < 0
        assert counts(FILM & ~holes, [*periodic, M]) == (1, 0)


def test_minimal_surfaces_have_their_textbook_genus():
    x, y, z = (2 * np.pi * each / N for each in GRID)
    gyroid = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    assert handles(WAVES > 0, [P] * 3) == (3, 2)
    assert handles(WAVES[: N // 2, : N // 2, : N // 2] > 0, [M] * 3) == (3, 2 / 8)
    assert handles(gyroid > 0.01, [P] * 3) == (5, 4)
    # Two networks that do not touch.
    assert handles(np.abs(gyroid) > 0.7, [P] * 3) == (10, 8)


def test_a_slanting_channel_is_endless_along_one_direction():
    channel = np.hypot((X - Y + N / 2) % N - N / 2, Z - 9) < 4
    assert counts(~channel, P) == (1, 0) and counts(channel, P) == (0, 0)


def test_in_2d_a_loop_runs_round_each_void():
    grid = nodes([40, 30])
    slab = grid[1] < 22
    for periodic, x in product((P, M), (WALL, 20)):
        holes = np.minimum(ball(grid, (x, 8), 4, [40] * periodic), ball(grid, (30, 15), 3)) < 0
        assert counts(slab & ~holes, [periodic, M]) == (2, 2)
        assert counts(slab & (ball(grid, (x, 22), 5) > 0), [periodic, M]) == (0, 0)


def test_nodes_that_meet_at_an_edge_join_the_gaps_and_not_the_drops():
    region = np.zeros((8, 8, 8), bool)
    region[1:3, 1:3, 2:5] = region[3:5, 3:5, 2:5] = True
    assert len(drops(State({"a": profile(3 - 6.0 * region)}, 1, 1))) == 2
    for shift in range(8):
        assert counts(~np.roll(region, shift, (0, 1, 2)), P) == (0, 1)


def random_region(seed, share, shape=(9, 8, 7)):
    return np.random.default_rng(seed).random(shape) < share


SEEDS, SHARES, WALLS = st.integers(0, 9999), st.floats(0.2, 0.95), st.tuples(*[st.booleans()] * 3)


@settings(max_examples=25)
@given(SEEDS, SHARES, WALLS)
def test_a_body_clear_of_the_walls_has_the_betti_numbers_of_scikit_image(seed, share, periodic):
    region = np.pad(random_region(seed, share), 1)
    cavities = ndimage.label(~region, np.ones((3, 3, 3)))[1] - 1
    loops = ndimage.label(region)[1] + cavities - euler_number(region, connectivity=1)
    moved = np.roll(region, [seed * wraps for wraps in periodic], (0, 1, 2))
    assert counts(moved, periodic) == (loops, cavities)
    assert handles(moved, periodic).per_box == loops


@settings(max_examples=25)
@given(SEEDS, SHARES, WALLS)
def test_the_genus_is_that_of_the_endless_body(seed, share, periodic):
    region = random_region(seed, share)
    found = handles(region, periodic)
    assert 0 <= found.per_box <= found.genus
    moved = np.flip(np.roll(region, [seed * wraps for wraps in periodic], (0, 1, 2)), seed % 3)
    assert handles(moved.transpose(2, 0, 1), np.roll(periodic, 1).tolist()) == found
    doubled = np.concatenate([region, region if periodic[0] else region[::-1]])
    assert handles(doubled, [P, *periodic[1:]]).per_box == 2 * found.per_box
