"""The warning about liquid that reaches the top of the box, and the height that it names."""

import math

import numpy as np
import pytest
from pytest import approx
from running import finish, run_command
from said import Said

import hpcch
from hpcch import measure
from hpcch.case.load import dump_case
from hpcch.checks.ceiling import _cap_height
from hpcch.checks.results import doubts

GROUND = 7.5
WORDS = "has reached the top of the box"


def island(height=28, top="mirror", end=3e4, ground=GROUND, **keys):
    """Half of an island, which gathers into a drop 24 high."""
    liquid = [{"shape": "box", "lower": [0, ground], "upper": [26, ground + 11]}]
    solid = [{"shape": "flat", "height": ground}]
    return hpcch.Case(
        grid={"size": [40, height], "points": [40, height], "boundary": ["mirror", top]},
        time={"end": end},
        output={"times": 2, "picture": False},
        dewetting={"substrate": "sharp", "contact_angle": 130, "solid": solid, "liquid": liquid} | keys,
    )


def reached(findings):
    return Said(findings).having("reached_top", phase="liquid")


def findings_of(case):
    with hpcch.Simulation(case, threads=1) as simulation:
        simulation.advance(case.time.end)
        return reached(simulation.findings), simulation.field("liquid")


@pytest.mark.parametrize(
    ("top", "keys"),
    [
        ("mirror", {}),
        ("periodic", {}),
        ("mirror", {"substrate": "diffuse"}),
        ("periodic", {"substrate": "diffuse"}),
        pytest.param(
            "mirror", {"solid": [{"shape": "flat", "height": GROUND, "tilt": 1}]}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_it_warns_and_the_height_that_it_names_will_do(top, keys):
    (warning,), _ = findings_of(island(top=top, **keys))
    assert (warning.kind, warning.severity) == ("clearance", "warning")
    height = warning.data["points"]
    assert warning.cure.startswith(f"Make the box {height} high, with {height} points")
    later, liquid = findings_of(island(height, top, **keys))
    assert not later and 8 < height - np.flatnonzero(liquid.max(axis=0) > 0.5)[-1] < 18


def test_a_run_says_it_once_through_a_resume(tmp_path, capsys):
    folder = tmp_path / "out"
    assert not reached(hpcch.run(island(end=100), folder, threads=1, quiet=True).findings)
    run = hpcch.run(island(), folder, resume=True, threads=1, quiet=True)
    assert capsys.readouterr().err.count(WORDS) == (folder / "log.txt").read_text("utf-8").count(WORDS) == 1
    longer = hpcch.run(island(end=3.1e4), folder, resume=True, threads=1, quiet=True)
    (warning,) = reached(longer.findings)
    assert repr([warning]) == repr(reached(run.findings))
    measured = measure.measure_run(longer)
    assert reached(doubts(longer, measured)) == [warning]

    # A run of an earlier release has no such finding, and its report tells it from the last snapshot.
    longer.findings = []
    (late,) = reached(doubts(longer, measured))
    assert late.cure == warning.cure


def test_liquid_that_was_put_at_the_top_is_no_cause():
    pillar = island(end=50, liquid=[{"shape": "box", "lower": [0, GROUND], "upper": [14, 28]}])
    assert not findings_of(pillar)[0]
    with hpcch.Simulation(island(), threads=1) as simulation:
        simulation.set_field("liquid", findings_of(pillar)[1])
        simulation.advance(50)
        assert not reached(simulation.findings)


@pytest.mark.parametrize("angle", [20, 90, 140, 180])
def test_the_height_of_a_cap(angle):
    case, theta = island(contact_angle=angle), math.radians(angle)
    rise, area = 1 - math.cos(theta), theta - math.sin(theta) * math.cos(theta)
    assert _cap_height(case, 100 * area, [0, 2]) == approx(10 * rise, rel=0.01)
    assert _cap_height(case, 1000 * math.pi * rise**2 * (1 - rise / 3), [0, 1, 2]) == approx(
        10 * rise, rel=0.02
    )


def test_the_height_of_a_crystal():
    """At 90° it is half of a cube, whose edges are rounded."""
    case = hpcch.Case(**dict(island(contact_angle=90)) | {"crystal": {"facets": {"100": 1}}})
    assert _cap_height(case, 200, [0, 2]) == approx(10, rel=0.03)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_quarter_drop_on_two_ranks(tmp_path):
    def quarter(height):
        liquid = [{"shape": "box", "lower": [0, 0, 1.5], "upper": [17, 17, 9.5]}]
        solid = [{"shape": "flat", "height": 1.5}]
        return hpcch.Case(
            grid={"size": [26, 26, height], "points": [26, 26, height], "boundary": ["mirror"] * 3},
            time={"end": 1e4},
            output={"times": 1, "picture": False},
            dewetting={"substrate": "sharp", "contact_angle": 130, "solid": solid, "liquid": liquid},
        )

    (tmp_path / "case.toml").write_text(dump_case(quarter(18)))
    assert finish(run_command(tmp_path / "case.toml", tmp_path / "out", ranks=2)).count(WORDS) == 1
    (warning,) = reached(hpcch.open_run(tmp_path / "out").findings)
    assert findings_of(quarter(18))[0][0].cure == warning.cure
    height = warning.data["points"]
    later, liquid = findings_of(quarter(height))
    assert not later and 8 < height - np.flatnonzero(liquid.max(axis=(0, 1)) > 0.5)[-1] < 18
