"""A crystal's energy and diffusivity, as functions of the normal."""

import numpy as np
import pytest
from crystal_cases import RUTILE, TETRAGONAL, TURNED
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcch.case.crystal import Crystal
from hpcch.crystal.energy import surface_energy
from hpcch.crystal.families import diffusivity
from hpcch.crystal.sphere import spread_normals, stiffnesses


def test_a_tetragonal_energy_and_diffusivity_have_one_fourfold_axis():
    crystal = Crystal(**RUTILE, **TETRAGONAL, diffusivity={"101": 5}, rounding=6)
    energy, normals = surface_energy(crystal, 3), spread_normals(200)
    faces = np.array([[1, 1, 0], [0, 1, 0], [0.644, 0, 1], [0, -0.644, -1]])
    faces /= np.linalg.norm(faces, axis=1, keepdims=True)
    assert energy(faces) == pytest.approx([0.9, 1, 1.05, 1.05], abs=2e-3)
    assert diffusivity(crystal, faces) == pytest.approx([1, 1, 5, 5], rel=2e-3)
    about_z, about_x = normals[:, [1, 0, 2]] * (-1, 1, 1), normals[:, [0, 2, 1]] * (1, -1, 1)
    for function in (energy, lambda normals: diffusivity(crystal, normals)):
        assert function(about_z) == pytest.approx(function(normals), rel=1e-3)
        assert np.abs(function(about_x) / function(normals) - 1).max() > 0.1


@settings(max_examples=6)
@given(st.floats(0.95, 1.08), st.floats(0.95, 1.05), st.floats(1, 4))
def test_facets_keep_their_energies_in_a_convex_energy(second, third, rounding):
    crystal = Crystal(facets={"100": 1, "110": second, "111": third}, rounding=rounding, **TURNED)
    energy = surface_energy(crystal, 3)
    for name, wanted in crystal.facets.items():
        assert energy(crystal.normals(name)) == pytest.approx(wanted, rel=1e-3)
    assert stiffnesses(energy, spread_normals(2000), 3, 0.01).min() > -0.02


def test_a_hull_has_the_same_wulff_shape():
    energy = surface_energy(Crystal(anisotropy=0.15), 2)
    # The corner lies where the plane x cos θ + z sin θ = γ(θ) is nearest along x.
    angles = np.linspace(0, 1, 1000)
    corner = ((1 + 0.15 * np.cos(4 * angles)) / np.cos(angles)).min()
    assert energy(np.array([[1, 0, 0], [0.5**0.5, 0, 0.5**0.5]])) == pytest.approx([corner, 0.85], rel=0.007)
    assert stiffnesses(energy, spread_normals(720, 2), 2, 0.01).min() > -0.02


def test_each_family_has_its_own_diffusivity():
    crystal = Crystal(
        facets={"100": 1, "110": 1.04, "111": 0.95}, diffusivity={"111": 5, "010": 0.5}, **TURNED
    )
    for name, wanted in (("100", 0.5), ("110", 1), ("111", 5)):
        assert diffusivity(crystal, crystal.normals(name)) == pytest.approx(wanted, rel=1e-3)
