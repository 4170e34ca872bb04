"""[crystal]: its keys, its energy, its warnings, and what a run with it conserves."""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import advance, field, solver_for

import hpcch
from hpcch.case.crystal import Crystal
from hpcch.case.load import dump_case, parse_case
from hpcch.checks.crystal import crystal_warnings, equilibrium_angles
from hpcch.checks.extremes import find_extremes
from hpcch.checks.results import doubts
from hpcch.checks.start import start_warnings
from hpcch.crystal.energy import surface_energy
from hpcch.crystal.families import diffusivity
from hpcch.crystal.sphere import spread_normals, stiffnesses
from hpcch.measure import State, contact_line, measure_run
from hpcch.shapes.start import Start
from hpcch.simulation.journal import describe

FACETS = {"facets": {"100": 1.0, "110": 1.04}}
TETRAGONAL = {"lattice": "tetragonal", "c_over_a": 0.644}
RUTILE = {"facets": {"110": 0.9, "100": 1, "101": 1.05}}
TURNED = {"up": [1, 0, 3], "along_x": [3, 0, -1]}
FLAT = {"shape": "flat", "height": 9.5}
SOLIDS = {
    "floor": {"substrate": "sharp", "solid": [FLAT]},
    "weight": {
        "substrate": "sharp",
        "solid": [FLAT | {"shape": "rough", "rms": 0.7, "correlation_length": 8}],
    },
    "diffuse": {"solid": [FLAT]},
}
GRID = {"size": [72, 50], "points": [72, 50], "boundary": ["mirror", "mirror"]}


def particle(crystal, center=(35.5, 24.5), **tables):
    phases = [{"name": "a", "shapes": [{"shape": "sphere", "center": center, "radius": 16}]}, {"name": "b"}]
    return {"grid": GRID, "phases": phases, "crystal": crystal, "time": {"end": 1}} | tables


def island(crystal, solid="floor", left=14, **keys):
    film = {"contact_angle": 120, "liquid": [{"shape": "box", "lower": [left, 0], "upper": [56, 22]}]}
    return {"grid": GRID, "dewetting": film | SOLIDS[solid] | keys, "crystal": crystal, "time": {"end": 1}}


def found(tables):
    start = Start(hpcch.Case(**tables))
    return [
        str(each)
        for each in start_warnings(start, [find_extremes(start, range(*h)) for h in ((0, 9), (9, 72))])
    ]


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


def lattice_findings(keys):
    found = crystal_warnings(hpcch.Case(**particle({"diffusivity": {"001": 1}} | keys)), [])
    return [str(each) for each in found]


@pytest.mark.parametrize(
    ("keys", "plane", "tilt"),
    [
        (TETRAGONAL | {"up": [1, 0, 1], "along_x": [0, 1, 0]}, "101", 24.4),  # 90° − 2 arctan(c/a)
        ({"lattice": "hexagonal", "up": [1, 0, 0], "along_x": [0, 0, 1]}, "100", 30),
    ],
)
def test_the_advice_on_up_levels_the_plane(keys, plane, tilt):
    (note,) = lattice_findings(keys)
    assert f"lies {tilt}° from level" in note
    keys = keys | {"up": json.loads(note.partition("give up = ")[2])}
    assert Crystal(diffusivity={plane: 2}, **keys).normals(plane)[:, 2].max() == pytest.approx(1, abs=1e-9)
    assert not lattice_findings(keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"c_over_a": 0.644}, 'c_over_a makes it hexagonal.*"tetragonal"'),
        ({"up": [0, 0, 0, 1]}, "a fourth index makes it hexagonal"),
        ({"diffusivity": {"10-11": 1}}, "c_over_a is not given.*1.633"),
        ({"facets": {"100": 1}, "rounding": 10}, "it is cubic, where '100' and '001' are one family"),
        ({"c_over_a": 0.644, "lattice": "hexagonal"}, None),
        ({"diffusivity": {"0001": 1}, "c_over_a": 1.6}, None),
        (TETRAGONAL, None),
        (TURNED, None),
    ],
)
def test_no_default_silently_changes_the_meaning_of_indices(keys, words):
    assert [bool(re.search(words, each)) for each in lattice_findings(keys)] == [True] * bool(words)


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


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (particle(FACETS | TURNED), None),
        (island(FACETS | TURNED), None),
        (island(FACETS, left=-9), None),
        (particle({"anisotropy": 0.066}), None),
        (island({"facets": {"0001": 1, "10-10": 1.1}, "along_x": [1, 0, -1, 0]}, left=-9), None),
        (island(FACETS | TURNED, left=-9), "mirror wall in x, which is no mirror plane"),
        (particle({"diffusivity": {"110": 3}} | TURNED, (35.5, 49.5)), "mirror wall in y, which is no"),
        (particle({"facets": {"100": 1, "110": 1.5}}), "'110' never appears.*below 1.414"),
        (particle(FACETS | {"diffusivity": {"310": 5}}), "'310' never appears.*does not list it"),
        (particle({"facets": {"100": 1, "110": 1.41}}), "so small that the rounding"),
        (particle({"facets": {"100": 1, "111": 0.92}}), "Note: no normal of the family '111'"),
        (particle(FACETS, model={"equation": "m"}), "under M-CH"),
        (particle({"anisotropy": 0.07}), "replaced by its convex hull"),
        (particle({"energy": lambda x, y, z: 1 - 0.2 * abs(z)}), "replaced by its convex hull"),
        (particle({"energy": lambda x, y, z: 1 + 0.2 * abs(z)}), "Note: crystal.energy has cusps"),
        (island({"facets": {"100": 0.87}}, contact_angle=145), "145° acts like one of 160"),
        (island({"facets": {"100": 1.5, "110": 1.575}}), "run from 1.5 to.*contact angle.*J/m²"),
        (particle(FACETS | {"diffusivity": {"100": 1e-10, "110": 5e-10}}), "pure factor.*m²/s"),
        (particle({"energy": lambda x, y, z: 1 + 0.2 * y**2}), "same for every normal"),
        (particle({"diffusivity": {"111": 50}}), "'111' has little or no effect"),
        (particle(FACETS, phases=particle({})["phases"][::-1]), "'a' is a cavity"),
    ],
)
def test_warnings(tables, words):
    assert [bool(re.search(words or "^$", warning)) for warning in found(tables)] == [True] * bool(words)


def test_the_report_expects_the_crystals_own_angle(tmp_path):
    # At Young's 110° the solid cuts the upright facets of this crystal, which stand at 90°.
    tables = island({"facets": {"100": 1}}, contact_angle=110) | {
        "time": {"end": 1e5},
        "output": {"picture": False},
    }
    run = hpcch.run(hpcch.Case(**tables), tmp_path / "run", quiet=True)
    assert equilibrium_angles(run.case) == pytest.approx((90, 90), abs=3)
    assert [doubt for doubt in doubts(run, measure_run(run)) if doubt.kind == "angle"] == []


def test_an_angle_is_that_of_a_short_facet_at_the_foot(tmp_path):
    liquid = [{"shape": "box", "lower": [36, 9.5], "upper": [92, 33.5]}]
    tables = island({"facets": {"100": 1, "110": 1.05}} | TURNED, contact_angle=110, liquid=liquid)
    grid = {"size": [128, 60], "points": [128, 60], "boundary": ["periodic", "mirror"]}
    case = hpcch.Case(**tables | {"grid": grid, "time": {"end": 3e5}, "output": {"picture": False}})
    run, turn = hpcch.run(case, tmp_path / "run", quiet=True), math.degrees(math.atan(1 / 3))
    for index in range(5, len(run.times)):
        assert contact_line(State.of(run, index)).angles == pytest.approx([90 + turn, 135 - turn], abs=4)


@pytest.mark.parametrize("solid", SOLIDS)
@pytest.mark.parametrize("crystal", [FACETS | TURNED | {"diffusivity": {"110": 4}}, {"anisotropy": 0.12}])
def test_the_volume_is_constant_and_the_energy_falls(solid, crystal):
    solver = solver_for(island(crystal, solid))
    volume, energies = field(solver, "liquid").sum(), []
    while solver.time < 1e4:
        solver.advance(1e4)
        energies.append(solver.diagnostics()["energy"])
    assert np.diff(energies).max() < 1e-9 * energies[0]
    assert field(solver, "liquid").sum() == pytest.approx(volume, rel=1e-9)


@pytest.mark.parametrize("solid", SOLIDS)
def test_a_crystal_with_no_anisotropy_is_isotropic(solid):
    # A crystal takes other steps, so the two agree only as far as the time's error allows.
    exact = {"time": {"tolerance": 1e-4}}
    plain, crystal = (advance(solver_for(island(k, solid) | exact), 30) for k in (None, {"anisotropy": 0}))
    assert np.abs(field(plain, "liquid") - field(crystal, "liquid")).max() < 1e-5


def test_energies_are_in_units_of_the_tension():
    """Twice the energy, at the same σ_SV − σ_SL over it, runs twice as fast."""
    once = advance(solver_for(island(FACETS, contact_angle=math.degrees(math.acos(-0.4)))), 300)
    twice = solver_for(
        island({"facets": {"100": 2.0, "110": 2.08}}, contact_angle=math.degrees(math.acos(-0.8)))
    )
    assert np.abs(field(advance(twice, 150), "liquid") - field(once, "liquid")).max() < 1e-5
    assert twice.diagnostics()["energy"] == pytest.approx(2 * once.diagnostics()["energy"], rel=1e-6)


def test_a_function_takes_the_outward_normal():
    """The energy 1 + z/5 only shifts Wulff's circle up, so a drop at 90° rests at cos θ = −1/5."""
    drop = [{"shape": "sphere", "center": [35.5, 9.5], "radius": 20}]
    tables = island({"energy": lambda x, y, z: 1 + z / 5}, contact_angle=90, liquid=drop)
    theta = math.acos(-0.2)
    height = 1.2 * math.sqrt(200 * math.pi / (theta - math.sin(2 * theta) / 2))
    assert field(advance(solver_for(tables), 2e5), "liquid").sum(axis=1).max() == pytest.approx(
        height, rel=0.01
    )


def test_a_resume_is_exact_and_needs_the_same_function(tmp_path):
    def case(strength, end):
        crystal = {"energy": lambda x, y, z: 1 + strength * (x**4 + z**4)} | TURNED
        output = {"times": [50], "dtype": "float64", "picture": False}
        return hpcch.Case(**island(crystal) | {"time": {"end": end}, "output": output})

    whole = hpcch.run(case(0.1, 100), tmp_path / "whole", quiet=True)
    hpcch.run(case(0.1, 50), tmp_path / "halves", quiet=True)
    with pytest.raises(hpcch.InputError, match="crystal.energy: .* gives other values"):
        hpcch.run(case(0.11, 100), tmp_path / "halves", resume=True, quiet=True)
    halves = hpcch.run(case(0.1, 100), tmp_path / "halves", resume=True, quiet=True)
    assert (halves.field("liquid") == whole.field("liquid")).all()
