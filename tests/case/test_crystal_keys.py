"""[crystal]: its keys, families and lattices."""

import numpy as np
import pytest
from crystal_cases import FACETS, FLAT, RUTILE, TETRAGONAL, TURNED, found, particle

import hpcch
from hpcch.case.crystal import Crystal
from hpcch.case.load import dump_case, parse_case
from hpcch.simulation.journal import describe


@pytest.mark.parametrize(
    ("crystal", "words"),
    [
        ({}, "give anisotropy, facets or diffusivity"),
        (FACETS | {"anisotropy": 0.05}, "keep one of them"),
        (FACETS | {"up": [0, 0, 0]}, "crystal.up: a direction cannot be zero"),
        (FACETS | {"up": [1, 1, 1]}, r"the default, are 54.74° apart.*such as \[1, 0, -1\]"),
        (FACETS | {"up": [1, 0, 0], "along_x": [-2, 0, 0]}, "180° apart"),
        (FACETS | {"up": [1, 0]}, "3 or more"),
        ({"facets": {"0001": 1}}, 'enclose no body.*"10-10"'),
        ({"facets": {"10-10": 1, "11-20": 1}}, 'enclose no body.*"0001"'),
        ({"facets": {"1010": 1, "0001": 1}}, "Make the third -1"),
        ({"facets": {"0001": 1}, "lattice": "cubic"}, 'need lattice = "hexagonal"'),
        ({"facets": {"000": 1}}, "has no normal"),
        ({"facets": {"top": 1}}, "no Miller family"),
        ({"facets": {"100": 1, "002": 1.1}}, "one family twice"),
        ({"facets": {"100": -1}}, "'100' needs a number above 0"),
        ({"facets": ["100"]}, "give 1 to 12 families"),
        ({"anisotropy": 0.05, "lattice": "hexagonal"}, "anisotropy is cubic"),
        (FACETS | {"lattice": "tetragonal"}, "needs c_over_a"),
        (TETRAGONAL | {"facets": {"110": 1}}, 'enclose no body.*"001"'),
        (TETRAGONAL | {"facets": {"10-11": 1}}, 'need lattice = "hexagonal"'),
        (TETRAGONAL | {"anisotropy": 0.05}, 'anisotropy is cubic.*"001"'),
        ({"facets": {"100": 1, "001": 1.1}}, "one family twice.*cubic lattice: the key lattice"),
        (FACETS | {"c_over_a": 2, "up": [0, 1, 0]}, "120° apart.*hexagonal lattice with c/a = 2: the key"),
        ({"diffusivity": {"111": 1e-9}}, "the limit is 100\\."),
        ({"facets": {"0001": 1, "10-10": 4}}, "the limit is 2.5"),
        ({"energy": lambda x, y, z: z}, "above 0 for every normal"),
        ({"energy": lambda normal: 1}, "three NumPy arrays"),
        ({"energy": "mine"}, "known by name only"),
    ],
)
def test_a_bad_crystal_is_refused_with_its_cure(crystal, words):
    with pytest.raises(hpcch.InputError, match=words):
        found(particle(crystal))


@pytest.mark.parametrize(
    "tables",
    [
        {"model": {"equation": "classic"}},
        {"time": {"end": 1, "scheme": "paper"}},
        {"phases": [*particle({})["phases"], {"name": "c", "mobility": 0, "shapes": [FLAT]}]},
    ],
)
def test_a_model_that_cannot_take_a_crystal(tables):
    with pytest.raises(hpcch.InputError, match=r"cannot take a \[crystal\]. Use"):
        hpcch.Case(**particle(FACETS, **tables))


@pytest.mark.parametrize(
    ("names", "count"),
    [(["100", "{001}", "0 -2 0", "1,0,0"], 6), (["110"], 12), (["111"], 8), (["311"], 24), (["1 2 13"], 48)]
    + [(["0001"], 2), (["10-10", "101\u03050", "(01−10)", "1 -1 0 0"], 6), (["10-11"], 12), (["21-31"], 24)],
)
def test_a_family_however_it_is_written(names, count):
    crystals = [Crystal(diffusivity={name: 2}) for name in names]
    assert [len(crystal.normals(name)) for crystal, name in zip(crystals, names, strict=True)] == [
        count
    ] * len(names)
    assert all(crystals[0].same(names[0], name) for name in names)


def test_hexagonal_angles():
    crystal = Crystal(facets={"10-11": 1}, c_over_a=1.602, up=[1, 0, -1, 0], along_x=[0, 0, 0, 1])
    # In ZnO the pyramid's faces lie 61.6° from the base.
    assert np.degrees(np.arccos(np.abs(crystal.normals("10-11")[:, 0]))) == pytest.approx(61.6, abs=0.05)
    assert crystal.normals("10-10")[:, 2].max() == pytest.approx(1) and np.linalg.det(crystal.frame) > 0


def test_the_manuals_way_to_level_a_hexagonal_plane():
    crystal = Crystal(
        facets={"10-12": 1}, c_over_a=1.6, up=[1, 0, -1, 1.5 * 2 / 1.6**2], along_x=[-1, 2, -1, 0]
    )
    assert crystal.normals("10-12")[:, 2].max() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "count", "partner", "angle"),
    # With a = 4.594 Å and c = 2.959 Å, tan(001 ∧ 101) = c/a and tan(001 ∧ 111) = √2 c/a.
    [
        ("001", 2, "100", 90),
        ("100", 4, "110", 45),
        ("101", 8, "001", 32.78),
        ("111", 8, "001", 42.33),
        ("011", 8, "110", 67.49),
        ("210", 8, "100", 26.57),
        ("321", 16, "001", 66.70),
    ],
)
def test_the_faces_of_rutile(name, count, partner, angle):
    crystal = Crystal(**RUTILE, **TETRAGONAL)
    normals = crystal.normals(name)
    assert len(normals) == count
    assert np.degrees(np.arccos((normals @ crystal.normals(partner).T).max())) == pytest.approx(
        angle, abs=0.01
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "cubic lattice"),
        ({"c_over_a": 0.644}, "hexagonal lattice with c/a = 0.644"),
        (TETRAGONAL, "tetragonal lattice with c/a = 0.644"),
    ],
)
def test_the_log_and_the_report_name_the_lattice(keys, words):
    case = hpcch.Case(**particle({"facets": {"111": 1}} | keys))
    assert words in describe(case) and words in case.crystal.summary


def test_a_case_survives_its_file_and_takes_overrides(tmp_path):
    case = hpcch.Case(**particle({"facets": {100: 1, "1 1 1": 0.92}} | TURNED))
    assert parse_case(dump_case(case)).crystal == case.crystal
    (tmp_path / "case.toml").write_text(dump_case(case))
    assert hpcch.load_case(tmp_path / "case.toml", ["crystal.facets.100=1.02"]).crystal.facets["100"] == 1.02
