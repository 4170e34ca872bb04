"""The notes and warnings about grains, and what resumes, studies and fits make of them."""

from types import SimpleNamespace

import numpy as np
import pytest
from grain_starts import grained, mapped, mosaic, said
from said import Said
from shape_cases import film

from hpcch import InputError, Simulation
from hpcch.app.fit import Image, fit_run
from hpcch.case.load import dump_case
from hpcch.case.schema import solver_of
from hpcch.checks.fit import grain_doubts
from hpcch.readers.runs.record import Record
from hpcch.readers.runs.study_record import changed_inputs
from hpcch.storage.changes import require_same_physics, start_digests

RAMP = {"activation_energy_ev": 1, "times": [0, 1], "kelvin": [800, 900], "reference_kelvin": 900}
HALVES = {"seeds": [[11.5, 9], [35.5, 9]]}
ATHERMAL = HALVES | {"boundary_mobility": 1, "activation_energy_ev": 0}


def test_sound_grains_get_one_note():
    (note,) = said(grained(HALVES | {"boundary_energy": 1}))
    expected = {"count": 2, "size": np.sqrt(24 * 40 * 4 / np.pi), "spread": 0, "groove_angle": 30}
    assert note.severity == "note" and note.data == pytest.approx(expected, abs=0.1)


def test_small_grains_are_weighed_by_their_area(tmp_path):
    found = said(grained(mapped(tmp_path, np.repeat([1, 2, 3, 4], [30, 4, 6, 10])), (50, 16)))
    assert found.only("small_grains").data["share"] == pytest.approx(0.2)
    assert not said(grained(mapped(tmp_path, np.repeat([1, 2, 3], [60, 4, 36])), (100, 16))).warnings


@pytest.mark.parametrize(
    ("grains", "tables", "code", "warns"),
    [
        ({"size": 500}, {}, "few_grains", True),
        ({"seeds": [[9, 9], [-200, 9]]}, {}, "seeds_without_cell", True),
        ({"seeds": [[9, 9], [-20, 9]]}, {"boundary": "periodic"}, "seeds_outside", False),
        (HALVES | {"boundary_energy": 1.8}, {}, "wetted_junctions", True),
        (HALVES | {"boundary_energy": 1}, {"angle": 25}, "grooves_stay_closed", False),
        (HALVES, {"crystal": {"facets": {"100": 1}}}, "grains_share_orientation", False),
        (HALVES | {"boundary_mobility": 1}, {"anneal": RAMP}, "boundary_activation", False),
        (
            ATHERMAL,
            {"anneal": RAMP | {"times": [0, 0.1], "kelvin": [900, 100]}, "output": {"times": 2}},
            "boundaries_held",
            True,
        ),
        (HALVES | {"boundary_mobility": 1}, {"time": {"end": 2e5}}, "many_substeps", True),
    ],
)
def test_each_doubt_is_found_alone(grains, tables, code, warns):
    found = said(grained(grains, **tables))
    assert found.codes == ["grains_summary", code] and found.warns(code) == warns


def test_a_film_with_junctions_must_be_thicker():
    def doubts(thickness, seeds):
        return said(grained({"seeds": seeds}, liquid={"shape": "coating", "thickness": thickness})).codes

    three = [[10, 10], [38, 10], [24, 30]]
    assert "thin_junctions" in doubts(4, three)
    assert "thin_junctions" not in doubts(6, three) + doubts(4, three[:2])


def test_boundaries_move_while_the_surface_is_too_cold_to(tmp_path):
    x, z = np.indices((40, 36))
    disc = np.hypot(x - 19.5, z - 14) < 9
    grains = mapped(tmp_path, 1 + disc, boundary_mobility=0.05, activation_energy_ev=0)
    cold = RAMP | {"kelvin": [301, 300]}
    case = grained(
        grains, disc.shape, liquid=film(0, 28), anneal=cold, time={"end": 100}, output={"times": 1}
    )
    with Simulation(case, threads=1) as simulation:
        simulation.advance(100)
        lost = disc.sum() - np.sum(simulation.field("grains") == 2)
    assert lost == pytest.approx(2 * np.pi * 0.05 * 900 / 300 * 100, rel=0.1)


def test_a_resume_and_a_study_notice_a_changed_map(tmp_path):
    case = grained(mapped(tmp_path, mosaic((48, 40))), anneal=RAMP)
    record = Record(case=dump_case(case), inputs=start_digests(case), solver=solver_of(case))
    require_same_physics(
        record, grained({"file": case.grains.file, "activation_energy_ev": 1}, anneal=RAMP), tmp_path
    )
    mapped(tmp_path, mosaic((48, 40), seed=1))
    with pytest.raises(InputError, match="grains.file: the content"):
        require_same_physics(record, case, tmp_path)
    assert changed_inputs(record.inputs, start_digests(case)) == ["grains.file"]


def test_a_fit_says_what_it_does_to_the_grains(tmp_path):
    moving = {"size": 20, "boundary_mobility": 0.5}
    found = Said(grain_doubts(grained(moving), 3.0))
    assert found.warns("fit_random_grains") and found.warns("fit_scales_boundaries", suggested=1.5)
    assert not list(grain_doubts(grained(HALVES), 3.0))
    run = SimpleNamespace(case=grained(moving | {"activation_energy_ev": 2}, anneal=RAMP), folder=tmp_path)
    with pytest.raises(InputError, match="different activation energies"):
        fit_run(run, [Image(tmp_path / "scan.txt", "1", [], 0)], False, tmp_path)
