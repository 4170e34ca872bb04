"""A film on a sharp solid breaks when its surface reaches the solid, and breaks cleanly."""

import numpy as np
import pytest
from running import finish, run_command
from shape_cases import box, flat, grid
from validation.break_up import FirstHole

import hpcch
from hpcch import measure
from hpcch.case.load import dump_case
from hpcch.checks.results import doubts
from hpcch.study.history import history_of

# By front tracking, a 100 × 1 island at 150° splits in its middle at this time, in h⁴.
SPLIT, THICKNESS = 1329, 4
FLOOR, WEIGHTED = flat(7.5), flat(7.5, tilt=1e-9)


def island(solid, end=1.15 * SPLIT, **keys):
    film = {"substrate": "sharp", "contact_angle": 150, "solid": [solid]} | keys
    return hpcch.Case(
        grid=grid((216, 56), "mirror"),
        dewetting=film | {"liquid": [box([-9, 0], [50 * THICKNESS - 0.5, 7.5 + THICKNESS])]},
        time={"end": end * THICKNESS**4},
        output={"times": 1, "dtype": "float64", "picture": False},
    )


@pytest.mark.parametrize("solid", [FLOOR, pytest.param(WEIGHTED, marks=pytest.mark.slow)])
def test_an_island_splits_at_the_right_time_and_leaves_nothing_behind(solid, tmp_path):
    hole = FirstHole()

    def note_first_hole(sample):
        if hole.time == np.inf:
            hole(sample)

    run = hpcch.run(island(solid), tmp_path, callbacks=[note_first_hole], threads=1, quiet=True)
    measured = measure.measure_run(run)
    (split,) = measured.events
    assert split.kind == "pinch-off" and split.place == pytest.approx((-0.5, 7.5), abs=1)
    assert split.time / THICKNESS**4 == pytest.approx(SPLIT, rel=0.1)
    assert split.time == pytest.approx(hole.time, rel=0.005)
    assert run.field("liquid")[:20].max() < 1e-3
    assert run.field("liquid").sum() == pytest.approx(run.field("liquid", 0).sum(), rel=1e-9)
    assert [each for each in doubts(run, measured) if each.kind in ("thinning", "energy")] == []
    times, sizes = run.diagnostics["time"], run.diagnostics["step_size"]
    assert sizes[-1] > 2 * sizes[times < split.time].max()


def test_a_solid_that_attracts_thin_films_splits_it_far_too_early(tmp_path):
    run = hpcch.run(island(FLOOR, 0.1 * SPLIT, attract_thin_films=True), tmp_path, threads=1, quiet=True)
    assert "pinch-off" in [event.kind for event in measure.measure_run(run).events]
    assert any(
        finding.kind == "thinning" and "attract_thin_films" in finding.cure for finding in run.findings
    )


def drained_film(solid, end=8000):
    """A thick drop drains the film beside it, so a hole opens after few steps."""
    drop, film = {"shape": "sphere", "center": [-0.5, 14.7], "radius": 12}, box([-9, 0], [60, 9])
    return hpcch.Case(
        grid=grid((48, 40), "mirror"),
        dewetting={"substrate": "sharp", "contact_angle": 130, "solid": [solid], "liquid": [drop, film]},
        time={"end": end},
        output={"times": 1, "dtype": "float64", "picture": False, "diagnostics_every": 1},
    )


@pytest.mark.parametrize("solid", [FLOOR, pytest.param(WEIGHTED, marks=pytest.mark.slow)])
def test_a_run_that_stops_while_a_hole_opens_resumes_bit_for_bit(solid, tmp_path):
    case = drained_film(solid)
    whole = hpcch.run(case, tmp_path / "whole", threads=1, quiet=True)
    (event,) = measure.measure_run(whole).events

    def between_surveys(sample):
        return sample.time > event.latest + 200 and sample.step % 8 == 3

    assert not hpcch.run(
        case, tmp_path / "parts", callbacks=[between_surveys], threads=1, quiet=True
    ).finished
    resumed = hpcch.run(case, tmp_path / "parts", resume=True, threads=1, quiet=True)
    assert (resumed.field("liquid") == whole.field("liquid")).all()
    assert measure.measure_run(resumed).events == [event]


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(("solid", "end"), [(FLOOR, 6400), (WEIGHTED, 5800)], ids=["floor", "weighted"])
def test_three_ranks_open_a_hole_as_one_does(solid, end, tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(case := drained_film(solid, end)))
    alone = hpcch.run(case, tmp_path / "alone", threads=1, quiet=True)
    (event,) = measure.measure_run(alone).events

    # More ranks than cores step slowly, so they take only the steps round the opening.
    def shortly_before(sample):
        return sample.time > 0.8 * event.earliest

    assert not hpcch.run(case, tmp_path / "ranks", callbacks=[shortly_before], threads=1, quiet=True).finished
    finish(run_command(tmp_path / "case.toml", tmp_path / "ranks", "--resume", ranks=3))
    assert np.abs(hpcch.open_run(tmp_path / "ranks").field("liquid") - alone.field("liquid")).max() < 1e-5


def test_a_thin_film_that_is_whole_is_not_doubted(tmp_path):
    """Over the crest it is soon too thin to hold a node."""
    solid = {"shape": "oscillating", "height": 16, "amplitude": 9, "wavelength": 96}
    film = {"substrate": "sharp", "contact_angle": 120, "solid": [solid]}
    histories = []
    for count in (48, 60):
        case = hpcch.Case(
            grid={"size": [48, 48], "points": [count, count], "boundary": ["mirror"] * 2},
            dewetting=film | {"liquid": [{"shape": "coating", "thickness": 6}]},
            time={"end": 6e4},
            output={"times": 6, "picture": False},
        )
        run = hpcch.run(case, tmp_path / str(count), threads=1, quiet=True)
        measured = measure.measure_run(run)
        assert (
            measured.events == []
            and [each for each in doubts(run, measured) if each.kind == "resolution"] == []
        )
        histories.append(history_of(run, measured, (0, 0)))
    np.testing.assert_array_equal(histories[0].topology, histories[1].topology)
