"""What is said of a crystal, before a run and after it."""

import json
import re

import pytest
from crystal_cases import FACETS, TETRAGONAL, TURNED, found, island, particle

import hpcch
from hpcch.case.crystal import Crystal
from hpcch.checks.crystal import crystal_warnings, equilibrium_angles
from hpcch.checks.results import doubts
from hpcch.measure import measure_run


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
