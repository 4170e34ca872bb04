"""The random porous body, against the theory of Gaussian fields."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hpcch
from hpcch.logistic import profile
from hpcch.measure import State, areas
from hpcch.measure.cavities import handles_of
from hpcch.shapes.porous import network
from hpcch.shapes.space import Space


def space_of(size, points, wall="periodic"):
    phases = [{"name": "a", "shapes": [{"shape": "flat", "height": 2}]}, {"name": "b"}]
    grid = {"size": size, "points": points, "boundary": [wall] * len(size)}
    return Space.of(hpcch.Case(grid=grid, phases=phases, time={"end": 1}))


def distances(space, wavelength=16, fraction=0.5, seed=0, notes=None):
    body = network(space, wavelength, fraction, seed, "shape", [] if notes is None else notes)
    return body(range(space.points[0]))


@pytest.mark.parametrize("wall", ["periodic", "mirror"])
def test_it_has_the_area_and_the_genus_of_a_gaussian_field(wall):
    state = State(
        {"a": profile(distances(space_of([64] * 3, [64] * 3, wall), 12), 1)}, 1, 1, wall != "mirror"
    )
    area = areas(state)["a", "vapor"] / 64**3
    assert area == approx(4 / math.sqrt(3) / 12, rel=0.04)
    assert handles_of(state, "a").per_box / 64**3 == approx(math.pi / 32 * area**3, rel=0.1)


@settings(max_examples=8)
@given(st.floats(0.05, 0.95), st.integers(0, 2**62), st.sampled_from([[96, 80], [40, 36, 32]]))
def test_it_fills_its_fraction_with_the_same_bits_on_any_split(fraction, seed, points):
    body = network(space_of(points, points), 16, fraction, seed, "shape", [])
    whole = body(range(points[0]))
    assert np.mean(whole < 0) == approx(fraction, abs=0.01)
    assert np.array_equal(body(range(7, 12)), whole[7:12])


def test_a_finer_grid_shows_the_same_body_with_a_true_slope():
    coarse, fine = (distances(space_of([60, 48], [60 * n, 48 * n], "mirror")) for n in (1, 3))
    assert fine[1::3, 1::3] == approx(coarse, abs=1e-9)
    assert np.median(np.hypot(*np.gradient(fine, 1 / 3))[np.abs(fine) < 0.3]) == approx(1, abs=0.03)
    assert np.abs(distances(space_of([60, 48], [60, 48], "mirror"), seed=1) - coarse).mean() > 1


def test_a_wavelength_must_suit_the_grid():
    space = space_of([48] * 3, [48] * 3)
    for wavelength, cure in ((7, "at least 8"), (33, "at most 32")):
        with pytest.raises(hpcch.InputError, match=f"shape.wavelength.*{cure}"):
            distances(space, wavelength)
    distances(space, 24, notes=(notes := []))
    assert not notes
    distances(space, 24, 0.7, notes=notes)
    assert [(each.code, round(each.data["size"])) for each in notes] == [("thin_ligaments", 14)]
