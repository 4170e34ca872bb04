"""The events that a run finds while it steps: against motions with known events, and in real runs."""

import csv
import json
import shutil
import signal
import zlib
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from running import finish, script_command
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from staging import Stage, between_noises, free_case, noise, rough_valley, sharp_case

import hpcch
from hpcch import measure, pictures
from hpcch.kernels.flips import _MARGIN
from hpcch.measure.topology import euler_number
from hpcch.measure.tracked import Flip, events_of
from hpcch.simulation.event_watch import EventWatch


def count_drops(region, periodic):
    index, links = np.arange(region.size).reshape(region.shape), []
    for axis, wraps in enumerate(periodic):
        both = region & np.roll(region, 1, axis)
        both[(slice(None),) * axis + (0,)] &= wraps
        links.append([index[both], np.roll(index, 1, axis)[both]])
    first, second = np.hstack(links)
    graph = coo_array((np.ones(len(first)), (first, second)), (region.size,) * 2)
    return connected_components(graph, directed=False)[0] - np.count_nonzero(~region)


@settings(max_examples=30)
@given(st.lists(st.booleans(), min_size=2, max_size=3), st.integers(0, 999), st.sampled_from([10, 56, 60]))
def test_the_flips_add_up_to_the_change_of_the_whole(periodic, seed, layers):
    points = [12, 9, layers] if len(periodic) == 3 else [30, 2 * layers]
    stage = between_noises(points, periodic, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcch.simulation.event_watch.is_mixture", lambda *_: False)
        flips = stage.flips([0, 0.1, 1])
    for phase, name in enumerate("ab"):
        regions = []
        for time in (0, 1):
            stage.show(time)
            regions.append(2 * stage.solver.read(name, stage.solver.planes) - 1 > _MARGIN)
        own = [flip for flip in flips if flip.phase == phase]
        before, after = (count_drops(region, periodic) for region in regions)
        assert own and sum(flip.drops for flip in own) == after - before
        # Euler's number is that of the box with its mirror images, which share a flip on a wall.
        euler = 0
        for flip in own:
            place = (flip.x, flip.y, flip.z) if len(points) == 3 else (flip.x, flip.z)
            images = 2 ** sum(not wraps and x % 1 == 0 for x, wraps in zip(place, periodic, strict=True))
            euler += images * (flip.gaps - flip.pieces) * (1 if flip.joined else -1)
        assert euler == euler_number(regions[1], periodic) - euler_number(regions[0], periodic)


@pytest.mark.parametrize("solid", [{}, {"height": 17, "tilt": 20}], ids=str)
def test_skipping_nodes_and_columns_changes_no_flip(solid, monkeypatch):
    """A wave runs along a part of a film, and cuts it. It moves so slowly that few looks are whole."""
    slope = np.tan(np.radians(solid.get("tilt", 0)))

    def distance(time, x, z):
        wave = 3.5 * np.sin(x / 4 - time) * np.sin(np.pi * np.clip((x - 12) / 40, 0, 1)).round(9)
        return z - solid.get("height", 5.5) - slope * (x - 32) - 2.5 - wave

    def watched(moving):
        stage = Stage(sharp_case([64, 60], **solid), distance)
        stage.solver.changes.move(moving[:, None])
        return stage.flips(np.arange(0, 7, 0.02))

    flips = watched(np.abs(np.arange(64) - 32) < 20)
    monkeypatch.setattr("hpcch.simulation.event_watch.SAFE_CHANGE", -1)
    assert len(flips) > 2 and flips == watched(np.ones(64, bool))


def test_a_checkpoint_holds_each_plane_as_compressed_bits():
    stage = between_noises([6, 5, 70], [True] * 3, 0)
    stage.show(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcch.simulation.event_watch.is_mixture", lambda *_: False)
        state = EventWatch(stage.case, stage.solver, None).state()
    for name, texts in state["regions"].items():
        inside = 2 * stage.solver.read(name, stage.solver.planes) - 1 > _MARGIN
        assert [zlib.decompress(b64decode(text)) for text in texts] == [
            np.packbits(p).tobytes() for p in inside
        ]
    assert len(state["regions"]) == 2 and EventWatch(stage.case, stage.solver, state).state() == state


def told(events):
    return [(event.kind, event.drops_before, event.drops_after) for event in events]


@pytest.mark.parametrize(
    "solid", [{}, {"height": -0.5}, {"height": 5.8}, {"height": 17, "tilt": 20}], ids=str
)
def test_a_valley_splits_a_film_when_it_touches_the_solid(solid):
    slope = np.tan(np.radians(solid.get("tilt", 0)))

    def distance(time, x, z):
        ground = solid.get("height", 5.5) + slope * (x - 32)
        return (z - ground) / np.hypot(1, slope) - (1 - time + 3e-3 * (x - 30) ** 2)

    stage = Stage(sharp_case([64, 40], **solid), distance)
    (event,) = stage.events(np.arange(0, 1.5, 0.004))
    assert told([event]) == [("pinch-off", 1, 2)]
    assert event.time == approx(1, abs=0.006) and event.latest - event.earliest == approx(0.004)
    assert event.place == approx((30, solid.get("height", 5.5) - 2 * slope), abs=1.1 if slope else 1e-9)
    # Snapshots count their drops alike, although no node of the valley is liquid in either.
    for time, count in ((0.98, 1), (1.02, 2)):
        stage.show(time)
        fields = {name: stage.solver.read(name, stage.solver.planes) for name in stage.case.names}
        state = measure.State(fields, 1, 1, False, substrate="sharp" if slope else solid.get("height", 5.5))
        assert len(measure.drops(state)) == count


@pytest.mark.parametrize(
    ("points", "solid", "expected"),
    [
        ([64, 16], {}, ("pinch-off", 1, 2)),
        ([64, 40], {"height": 17, "tilt": 20}, ("pinch-off", 1, 2)),
        ([64, 48, 14], {}, ("hole", 1, 1)),
    ],
)
def test_a_flat_and_rough_valley_dries_in_one_event(points, solid, expected):
    stage = rough_valley(points, **solid)
    flips = stage.flips(np.arange(0.9, 1.06, 0.002))
    (event,) = events_of(flips, stage.case)
    assert len(flips) > 4 and told([event]) == [expected]
    assert 0.96 < event.time < 1 and event.place[:-1] == approx((30, 20)[: len(points) - 1], abs=8)


def dimples(case, *centers):
    """A film with bowls that touch the floor at t = 1, and are then √(50 (t − 1)) in radius."""
    size, wraps = np.array(case.grid.size[:2]), case.grid.periodic[0]

    def distance(time, x, y, z):
        ways = [[np.abs(at - mid) for at, mid in zip((x, y), center, strict=True)] for center in centers]
        ways = [
            [np.minimum(way, n - way) if wraps else way for way, n in zip(each, size, strict=True)]
            for each in ways
        ]
        return z - 5.5 - np.minimum(1 - time + np.min([a**2 + b**2 for a, b in ways], axis=0) / 50, 6)

    return Stage(case, distance)


@pytest.mark.parametrize(
    ("periodic", "center"),
    [(False, (-0.5, -0.5)), (False, (39.5, 12)), (False, (20, 31.5)), (True, (0, 31)), (True, (20, 12))],
)
def test_a_hole_opens_and_closes_at_any_wall(periodic, center):
    stage = dimples(sharp_case([40, 32, 16], periodic), center)
    depths = np.r_[np.arange(0.03, 2.5, 0.05), np.arange(2.5, 0, -0.05) - 0.02]
    # The bowl follows the depths, while the clock runs on.
    bowl, stage._distance = stage._distance, lambda step, *at: bowl(2 * depths[int(step)] - 1, *at)
    opening, closure = stage.events(range(len(depths)))
    assert told([opening, closure]) == [("hole", 1, 1), ("hole closure", 1, 1)]
    assert depths[int(opening.earliest)] < 1 < depths[int(opening.latest)]
    assert depths[int(closure.earliest)] > 1 > depths[int(closure.latest)]
    assert opening.place == closure.place == (*center, 5.5)


def test_holes_open_together_and_their_ligament_breaks():
    events = dimples(sharp_case([64, 40, 16]), (20, 20), (44, 20)).events(np.arange(0.01, 4.5, 0.05))
    assert told(events) == [("hole", 1, 1), ("hole", 1, 1), ("pinch-off", 1, 1)]
    assert [event.place[:2] for event in events] == [(20, 20), (44, 20), (32, 20)]
    for event, time in zip(events, (1, 1, 1 + 12**2 / 50), strict=True):
        assert event.earliest < time < event.latest


def test_an_endless_film_that_is_cut_along_a_line():
    stage = Stage(sharp_case([40, 12, 16], True), lambda t, x, y, z: z - 6.5 + t - (x - 20) ** 2 / 80 + 0 * y)
    assert told(stage.events(np.arange(0.01, 2, 0.05))) == [("hole", 1, 1), ("pinch-off", 1, 1)]


def test_an_endless_tube_that_breaks_twice_in_one_step():
    def distance(time, x, y, z):
        return np.hypot(y - 12, z - 12) - (5 - time + 3 * np.cos(x * np.pi / 12))

    events = Stage(free_case([48, 24, 24], [True] * 3), distance).events(np.arange(0.03, 3, 0.1))
    assert sorted(told(events)) == [("pinch-off", 1, 1), ("pinch-off", 1, 2)]
    assert [event.place for event in events] == [(12, 12, 12), (36, 12, 12)]
    assert all(event.earliest < 2 < event.latest for event in events)


@pytest.mark.parametrize(("drift", "expected"), [(0, []), (1e-3, [("pinch-off", 1, 2)])])
def test_a_node_that_flickers_makes_no_pair_of_events(drift, expected):
    def distance(step, x, z):
        return np.abs(z - 12) - (0.05 * np.cos(step) + 0.02 * (x - 20) ** 2 - drift * step)

    stage = Stage(free_case([40, 40], [False, False]), distance)
    flips = stage.flips(range(89))
    assert len(flips) > 20
    assert told(event for event in events_of(flips, stage.case) if event.phase == "a") == expected


def test_a_box_whose_faces_lie_on_nodes_starts_with_no_event():
    def distance(time, x, y, z):
        rounding = 1e-12 * noise([24, 24, 24], 0, 0)
        return np.maximum(np.maximum(np.abs(x - 12), np.abs(y - 12)), np.abs(z - 12)) - 11 + rounding + time

    assert not Stage(free_case([24] * 3, [False] * 3), distance).events([0, 0.1])


def test_a_hole_that_at_once_becomes_a_notch_is_no_event():
    hole = Flip(1.0, 8, 0.9, 1.0, 0, 20.0, 12.0, 5.5, gaps=2)
    assert not events_of([hole, hole._replace(x=21.0, pieces=2, gaps=1)], sharp_case([40, 32, 16]))


def meeting(end=600, **output):
    """Two drops on a diffuse solid that spread, and meet across the periodic wall."""
    drops = [{"shape": "sphere", "center": [x, 14], "radius": 10} for x in (12.5, 59.5)]
    return hpcch.Case(
        grid={"size": [72, 40], "points": [72, 40]},
        time={"end": end},
        output={"times": [1, 300], "picture": False} | output,
        dewetting={"contact_angle": 60, "solid": [{"shape": "flat", "height": 10}], "liquid": drops},
    )


@pytest.fixture(scope="module")
def met(tmp_path_factory):
    """The run, and the times at which the drops are first one and last two."""
    counts = []

    def count(sample):
        counts.append((sample.time, count_drops(sample.field("liquid") > 0.5, [True, True])))

    case = meeting(diagnostics_every=1)
    run = hpcch.run(case, tmp_path_factory.mktemp("met") / "out", threads=1, quiet=True, callbacks=[count])
    times, drops = np.array(counts).T
    return run, times[drops == 2].max(), times[drops == 1].min()


def test_a_run_times_and_places_its_event(met, tmp_path):
    run, last_apart, first_joined = met
    measured = measure.measure_run(run)
    (event,) = measured.events
    assert told([event]) == [("merger", 2, 1)] and event.place[0] == 0 and 10 < event.place[1] < 16
    assert event.earliest <= last_apart < first_joined <= event.latest
    assert (
        np.count_nonzero(
            (event.earliest < run.diagnostics["time"]) & (run.diagnostics["time"] <= event.latest)
        )
        <= 8
    )
    assert (
        measured.columns["mergers_liquid"].tolist()
        == (-np.diff(measured.columns["drops_liquid"], prepend=2)).tolist()
    )
    with measured.save(tmp_path)[2].open(encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert [float(row[key]) for key in ("earliest", "x", "y")] == [event.earliest, *event.place]
    assert f"(0, {event.place[1]:g})" in pictures.write_report(run, tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_a_run_that_is_killed_around_its_event_finds_it_once(met, tmp_path):
    run, last_apart, first_joined = met
    folder, case = tmp_path / "out", meeting(diagnostics_every=1)

    def stop_after(time):
        def stop(sample):
            return sample.time >= time and signal.raise_signal(signal.SIGUSR1)

        with pytest.raises(SystemExit):
            hpcch.run(case, folder, resume=True, threads=1, quiet=True, callbacks=[stop])

    # Between two looks, with the drops already joined or just about to be.
    stop_after(last_apart)
    shutil.copy(folder / "checkpoint.h5", tmp_path)
    stop_after(1.5 * first_joined)
    # As if that job had been killed before it wrote a checkpoint.
    shutil.copy(tmp_path / "checkpoint.h5", folder)
    hpcch.run(case, folder, resume=True, threads=1, quiet=True)
    assert (folder / "flips.csv").read_text() == (run.folder / "flips.csv").read_text()


def test_an_older_run_is_tracked_from_its_resume_on(met, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "stored_run_5", tmp_path / "old")
    old = hpcch.open_run(folder)
    assert measure.measure_run(old).tracked_since == np.inf
    longer = hpcch.Case(**dict(old.case) | {"time": {"end": 25}})
    assert measure.measure_run(hpcch.run(longer, folder, resume=True, quiet=True)).tracked_since == 20

    # Where tracking began between two snapshots, they bracket that interval, and nothing is told twice.
    folder = shutil.copytree(met[0].folder, tmp_path / "late")
    header, first, *rows = (folder / "flips.csv").read_text().splitlines()
    (folder / "flips.csv").write_text("\n".join([header, first.replace("0.0", "2.0", 1), *rows, ""]))
    (event,) = measure.measure_run(hpcch.open_run(folder)).events
    assert (event.kind, event.earliest, event.latest, event.place) == ("merger", 1, 300, None)


ON_RANKS = """
import json, sys
import numpy as np
sys.path[:0] = {tests!r}
from hpcch.parallel.world import joined_world
from hpcch.simulation import event_watch
from test_events import staged_flips

event_watch.is_mixture = lambda *_: False
with joined_world(1) as world:
    flips = staged_flips(world)
    if world.rank == 0:
        print(json.dumps(flips))
"""


def staged_flips(world=None):
    """Without the travel, which a stage knows only for its own planes."""
    flips = []
    for points, periodic in (([5, 9, 10], [True, False, True]), ([13, 9, 10], [False, True, False])):
        flips += between_noises(points, periodic, 1, world).flips([0, 0.2, 1])
    flips += rough_valley([64, 40], world, height=17, tilt=20).flips(np.arange(0.95, 1.02, 0.004))
    return [list(flip._replace(travel=0)) for flip in flips]


@pytest.mark.mpi
def test_three_ranks_find_the_same_flips(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.simulation.event_watch.is_mixture", lambda *_: False)
    expected = staged_flips()
    said = finish(
        script_command(tmp_path, ON_RANKS.format(tests=[*map(str, Path(__file__).parents[:2])]), ranks=3)
    )
    assert len(expected) > 50 and json.loads(said.splitlines()[-1]) == expected


@pytest.mark.slow
def test_the_events_of_a_mixture_account_for_its_drops(tmp_path):
    phases = [
        {"name": name, "shapes": [{"shape": "random", "high": 0.6667, "seed": seed}]}
        for seed, name in enumerate("ab")
    ]
    case = hpcch.Case(
        grid={"size": [128, 128], "points": [128, 128]},
        phases=[*phases, {"name": "c"}],
        time={"end": 3e4},
        output={"times": [1e4], "picture": False},
    )
    measured = measure.measure_run(hpcch.run(case, tmp_path / "out", threads=1, quiet=True))
    assert 0 < measured.tracked_since <= 1e4
    for name in "abc":
        later = [event for event in measured.events if event.phase == name and event.earliest >= 1e4]
        change = sum(event.drops_after - event.drops_before for event in later)
        assert later and change == np.diff(measured.columns[f"drops_{name}"])[-1]
