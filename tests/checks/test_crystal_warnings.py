"""What is said of a crystal, before a run and after it."""

import json

import pytest
from crystal_cases import FACETS, TETRAGONAL, TURNED, found, island, particle
from said import Said

import hpcch
from hpcch.case.crystal import Crystal
from hpcch.checks.crystal import crystal_warnings, equilibrium_angles
from hpcch.checks.results import doubts
from hpcch.measure import measure_run


def lattice_findings(keys):
    found = crystal_warnings(hpcch.Case(**particle({"diffusivity": {"001": 1}} | keys)), [])
    return Said(found)


@pytest.mark.parametrize(
    ("keys", "plane", "tilt"),
    [
        (TETRAGONAL | {"up": [1, 0, 1], "along_x": [0, 1, 0]}, "101", 24.4),  # 90° − 2 arctan(c/a)
        ({"lattice": "hexagonal", "up": [1, 0, 0], "along_x": [0, 0, 1]}, "100", 30),
    ],
)
def test_the_advice_on_up_levels_the_plane(keys, plane, tilt):
    (note,) = lattice_findings(keys)
    assert (note.code, note.data["tilt"]) == ("tilted_plane", pytest.approx(tilt, abs=0.05))
    keys = keys | {"up": json.loads(note.cure.partition("give up = ")[2])}
    assert Crystal(diffusivity={plane: 2}, **keys).normals(plane)[:, 2].max() == pytest.approx(1, abs=1e-9)
    assert not lattice_findings(keys)


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"c_over_a": 0.644}, "implied_hexagonal"),
        ({"up": [0, 0, 0, 1]}, "implied_hexagonal"),
        ({"diffusivity": {"10-11": 1}}, "implied_c_over_a"),
        ({"facets": {"100": 1}, "rounding": 10}, "implied_cubic"),
        ({"c_over_a": 0.644, "lattice": "hexagonal"}, None),
        ({"diffusivity": {"0001": 1}, "c_over_a": 1.6}, None),
        (TETRAGONAL, None),
        (TURNED, None),
    ],
)
def test_no_default_silently_changes_the_meaning_of_indices(keys, code):
    assert lattice_findings(keys).codes == [code] * bool(code)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (particle(FACETS | TURNED), None),
        (island(FACETS | TURNED), None),
        (island(FACETS, left=-9), None),
        (particle({"anisotropy": 0.066}), None),
        (island({"facets": {"0001": 1, "10-10": 1.1}, "along_x": [1, 0, -1, 0]}, left=-9), None),
        (island(FACETS | TURNED, left=-9), ("twin_wall", {"axis": "x"})),
        (particle({"diffusivity": {"110": 3}} | TURNED, (35.5, 49.5)), ("twin_wall", {"axis": "y"})),
        (
            particle({"facets": {"100": 1, "110": 1.5}}),
            ("missing_facet", {"suggested": pytest.approx(2**0.5)}),
        ),
        (particle(FACETS | {"diffusivity": {"310": 5}}), ("missing_facet", {"family": "310"})),
        (particle({"facets": {"100": 1, "110": 1.41}}), ("facet_rounded_away", {"family": "110"})),
        (particle({"facets": {"100": 1, "111": 0.92}}), ("facet_outside_section", {"family": "111"})),
        (particle(FACETS, model={"equation": "m"}), ("crystal_under_m", {})),
        (particle({"anisotropy": 0.07}), ("convex_hull", {})),
        (particle({"energy": lambda x, y, z: 1 - 0.2 * abs(z)}), ("convex_hull", {})),
        (particle({"energy": lambda x, y, z: 1 + 0.2 * abs(z)}), ("rounded_energy", {})),
        (
            island({"facets": {"100": 0.87}}, contact_angle=145),
            ("crystal_wetting", {"angle": 145, "effective": pytest.approx(160, abs=0.5)}),
        ),
        (
            island({"facets": {"100": 1.5, "110": 1.575}}),
            ("energy_scale", {"lowest": pytest.approx(1.5, abs=0.005)}),
        ),
        (particle(FACETS | {"diffusivity": {"100": 1e-10, "110": 5e-10}}), ("diffusivity_scale", {})),
        (particle({"energy": lambda x, y, z: 1 + 0.2 * y**2}), ("isotropic_section", {})),
        (particle({"diffusivity": {"111": 50}}), ("unseen_diffusivity", {"family": "111"})),
        (particle(FACETS, phases=particle({})["phases"][::-1]), ("crystal_is_matrix", {})),
    ],
)
def test_warnings(tables, expected):
    findings = Said(found(tables))
    assert len(findings) == bool(expected)
    if expected:
        code, data = expected
        assert findings.has(code, **data), findings
        assert findings.warns(code) == (code not in ("facet_outside_section", "rounded_energy"))


def test_the_report_expects_the_crystals_own_angle(tmp_path):
    # At Young's 110° the solid cuts the upright facets of this crystal, which stand at 90°.
    tables = island({"facets": {"100": 1}}, contact_angle=110) | {
        "time": {"end": 1e5},
        "output": {"picture": False},
    }
    run = hpcch.run(hpcch.Case(**tables), tmp_path / "run", quiet=True)
    assert equilibrium_angles(run.case) == pytest.approx((90, 90), abs=3)
    assert [doubt for doubt in doubts(run, measure_run(run)) if doubt.kind == "angle"] == []
