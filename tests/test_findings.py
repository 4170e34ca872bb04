"""A finding's code and data, and how they are stored."""

import ast
import json
import math
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from hpcch import Finding
from hpcch.findings import _CODES, KINDS, Fact
from hpcch.readers.runs.record import Record, read_record

PACKAGE = Path(__file__).parents[1] / "hpcch"
CALLS = [
    (path.name, ast.unparse(node.func), node.args)
    for path in PACKAGE.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Call)
]


def test_the_codes_in_use_are_those_listed():
    """Most findings are rare, so a misspelt code would otherwise first show in a user's run."""
    makers = ("Fact", "notes.add")
    codes = [args[0] for file, called, args in CALLS if called in makers and file != "notes.py"]
    assert set(map(ast.literal_eval, codes)) == set(KINDS)
    assert len(" ".join(_CODES.values()).split()) == len(KINDS)


def test_no_finding_is_made_without_a_code():
    assert {file for file, called, _ in CALLS if called == "Finding"} == {"findings.py"}


def test_a_script_builds_and_compares_findings_by_four_arguments():
    made = Fact("thin_neck", phase="A").note("It is thin", "Refine")
    by_hand = Finding("thinning", "It is thin", "Refine", "note")
    assert made == by_hand and hash(made) == hash(by_hand)
    assert made != Finding("thinning", "It is thin", "Refine")
    assert str(made) == "Note: It is thin. Refine"
    assert (by_hand.code, by_hand.data) == ("", {})


def test_data_is_plain_and_comes_back_from_the_record_and_from_a_checkpoint(tmp_path):
    data = {"thickness": np.float32(2.5), "position": (np.float64(0.1), np.int64(3)), "since": math.inf}
    finding = Fact("thin_neck", **data, on_solid=np.True_, time=np.arange(2)).warning("It is thin")
    plain = {"thickness": 2.5, "position": [0.1, 3], "since": None, "on_solid": True, "time": [0, 1]}
    assert repr(finding.data) == repr(plain)
    Record(case="", findings=[finding], solver_findings=[finding]).save(tmp_path)
    record, state = read_record(tmp_path), json.dumps(asdict(finding), allow_nan=False)
    for back in (*record.findings, *record.solver_findings, Finding.from_stored(json.loads(state))):
        assert repr(back) == repr(finding)


@pytest.mark.parametrize("version", [3, 7])
@pytest.mark.parametrize(
    ("message", "code", "phase"),
    [
        ("By t = 3, a film or neck of 'A' has thinned to 5 (5.0 ε) near (1, 2)", "thin_neck", "A"),
        ("Between t = 1 and 3, a film or neck of 'liquid' has thinned to 5 (5.0 ε)", "thin_neck", "liquid"),
        ("By t = 3, 'B' has reached the top of the box, where the solid's underside is", "reached_top", "B"),
        ("Keeping the volume of 'A' constant has taken a correction of +2.0%", "volume_correction", "A"),
        ("the narrow form of dewetting.cancel_line_tension can pin a moving contact line", "pinning", None),
        ("this run began under an earlier release, and keeps the physics", "earlier_physics", None),
        ("there is no 'A' at the start", "", None),
    ],
)
def test_an_older_record_gets_the_codes_that_a_resume_needs(tmp_path, version, message, code, phase):
    content = {"program": "hpcch", "format": version, "case": "", "solver_warnings": [message]}
    if version >= 4:
        content["solver_findings"] = [
            {"kind": "volume", "message": message, "cure": "", "severity": "warning"}
        ]
    (tmp_path / "run.json").write_text(json.dumps(content))
    (finding,) = read_record(tmp_path).solver_findings
    assert finding == Finding("volume" if version >= 4 else "other", message)
    assert (finding.code, finding.data.get("phase")) == (code, phase)
