"""`hpcch converge`: refining a case, extrapolating, and the command on one rank and on two."""

import csv
import math
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from analytic import ball, nodes, profile, store
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from running import ISLAND, command, contents, finish
from skimage import measure as skimage_measure

import hpcch
from hpcch.app.converge import converge_case, parse_factors, planned_runs
from hpcch.app.runner import Options
from hpcch.case.anneal import Ageing
from hpcch.case.load import dump_case
from hpcch.checks.convergence import study_doubts
from hpcch.checks.start import checked_start
from hpcch.measure import Event, measure_run
from hpcch.measure.topology import euler_number
from hpcch.parallel.world import World
from hpcch.readers.runs.study_record import StudyRecord
from hpcch.simulation.refinement import refine_case, shape_shifts
from hpcch.simulation.signals import Signals
from hpcch.study.estimates import Estimate, Status, event_estimates, measurement_estimates
from hpcch.study.extrapolation import extrapolate
from hpcch.study.history import History, history_of
from hpcch.study.study import measure_study, rounded

EPSILONS = np.array([1, 2 / 3, 1 / 2])
# Half of a drop, in nm and s. It comes to rest at 120°.
DROP = """
grid = { size = [44, 52], points = [22, 26], boundary = ["mirror", "mirror"] }
time = { end = 20 }
output = { times = 2 }
material = { mullins_coefficient = 1e4 }
units = { length = "nm", time = "s" }

[dewetting]
substrate = "sharp"
contact_angle = 120
solid = [{ shape = "flat", height = 3 }]
liquid = [{ shape = "sphere", center = [-1, 3], radius = 20 }]
"""
# A film so thin that it breaks on the coarse grid alone.
FILM = """
grid = { size = [100, 26], points = [100, 26], boundary = ["mirror", "mirror"] }
time = { end = 1600 }
output = { times = 2 }

[dewetting]
substrate = "sharp"
attract_thin_films = true
contact_angle = 150
solid = [{ shape = "flat", height = 1.5 }]
liquid = [{ shape = "box", lower = [0, 1.5], upper = [90, 5.5] }]
"""


def converge(folder, text, *options, ranks=1, code=0):
    (folder / "case.toml").write_text(text)
    arguments = ("converge", folder / "case.toml", "--out", folder / "out", "--threads", 1, *options)
    return finish(command(*arguments, ranks=ranks), code)


def converge_here(folder, overrides, cost_only=False):
    """With no new process, which would have to load the kernels."""
    (folder / "case.toml").write_text(DROP)
    options = Options(overrides, resume=True, threads=1)
    with Signals() as signals:
        return converge_case(folder / "case.toml", folder / "out", "1,1.25,1.5", cost_only, options, signals)


def estimates(folder):
    with (folder / "out" / "estimates.csv").open(encoding="utf-8") as file:
        return {(float(row["time"]), row["quantity"]): row for row in csv.DictReader(file)}


@given(
    st.floats(-1e3, 1e3), st.floats(0.1, 10), st.sampled_from([-1, 1]), st.floats(1, 2.4), st.integers(0, 99)
)
def test_a_power_law_with_noise_lies_within_its_error(limit, size, sign, order, seed):
    noises = 0.01 * EPSILONS
    values = (
        limit + sign * size * EPSILONS**order + noises * np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    )
    found = extrapolate(EPSILONS, values, noises)
    assert abs(found.value - limit) <= found.error < 0.5 * size + 0.05
    in_metres = extrapolate(1e-9 * EPSILONS, 1e-9 * values, 1e-9 * noises)
    assert 1e9 * in_metres.error == approx(found.error, rel=1e-6)


@pytest.mark.parametrize("values", [1 / EPSILONS, -np.log(EPSILONS), EPSILONS**-4, [0, 1, 0], [0, 0, 1]])
def test_runs_with_no_trend_have_no_limit(values):
    assert extrapolate(EPSILONS, values, 1e-3 * EPSILONS) is None


@given(st.floats(-1e9, 1e9), st.floats(1e-5, 1e6))
def test_rounding_keeps_the_interval(value, error):
    shown, widened = rounded(Estimate(0, "", (), Status.CONVERGED, value, error))
    assert abs(shown - value) + error <= widened * (1 + 1e-9) <= 1.16 * error


@given(st.lists(st.booleans(), min_size=2, max_size=3), st.integers(0, 999))
def test_eulers_number(periodic, seed):
    region = np.random.default_rng(seed).random([5, 4, 6][: len(periodic)]) < 0.6
    # Clear of the walls, each mirror doubles what scikit-image counts.
    alone = np.pad(region, 1)
    expected = skimage_measure.euler_number(alone, connectivity=1) * 2 ** periodic.count(False)
    assert euler_number(alone, periodic) == expected
    unfolded = np.pad(
        region, [(0, 0 if wraps else n) for wraps, n in zip(periodic, region.shape, strict=True)], "symmetric"
    )
    assert euler_number(np.roll(unfolded, 2, 0), [True] * len(periodic)) == euler_number(region, periodic)


def moments(case):
    """The first phase's volume, and its centre as seen from the lower walls."""
    u = checked_start(case, World())[0].fields(range(case.grid.points[0]))[case.names[0]]
    places = np.meshgrid(
        *((np.arange(n) + 0.5) * h for n, h in zip(u.shape, case.grid.spacing, strict=True)), indexing="ij"
    )
    return [u.sum() * math.prod(case.grid.spacing), *((u * x).sum() / u.sum() for x in places)]


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "sphere", "center": [-0.5, -0.5], "radius": 20},
        {"shape": "box", "lower": [0, 10], "upper": [30, 39]},
        {"shape": "box", "lower": [20, 0], "upper": [47, 20]},
        {"shape": "flat", "height": 20, "tilt": 25},
        {"shape": "film", "bottom": 0, "top": 20, "ripple": {"amplitude": 6, "wavelength": 96, "crest": 20}},
        {"shape": "oscillating", "height": 20, "amplitude": 6, "wavelength": 96, "crest": [20]},
        {"shape": "rough", "height": 20, "rms": 2, "correlation_length": 12},
        {"shape": "tube", "start": [-0.5, 19], "end": [25, 19], "radius": 9},
    ],
    ids=lambda shape: shape["shape"],
)
def test_a_finer_grid_holds_the_same_shape_between_its_walls(shape):
    grid = {"size": [48, 40], "points": [48, 40], "boundary": ["mirror", "mirror"]}
    case = hpcch.Case(grid=grid, time={"end": 1}, phases=[{"name": "a", "shapes": [shape]}, {"name": "b"}])
    fine = refine_case(case, 2, 4)
    assert (fine.grid.points, fine.epsilon, fine.time.tolerance) == ((96, 80), 0.5, 0.0025)
    # With one ε, only the places of the shapes and the walls can differ.
    assert moments(hpcch.Case(**dict(fine) | {"model": {"epsilon": 1}})) == approx(moments(case), rel=1e-3)


def test_a_half_drop_on_a_scan_stays_a_half(tmp_path):
    np.save(tmp_path / "scan.npy", np.zeros(48))
    solid = {"shape": "height_map", "file": tmp_path / "scan.npy", "height": 10, "size": [48]}
    case = hpcch.Case(
        grid={"size": [48, 48], "points": [48, 48], "boundary": ["mirror", "mirror"]},
        time={"end": 1},
        dewetting={
            "contact_angle": 90,
            "solid": [solid],
            "liquid": [{"shape": "sphere", "center": [-0.5, 10], "radius": 20}],
        },
    )
    assert moments(refine_case(case, 2))[0] == approx(np.pi * 100, rel=0.005)


def test_voxels_keep_their_size_and_a_field_is_refused(tmp_path):
    np.save(tmp_path / "disc.npy", (np.hypot(*np.ogrid[-20:20, -20:20]) < 12).astype(float))

    def case(kind):
        phases = [{"name": "a", "shapes": [{"shape": kind, "file": tmp_path / "disc.npy"}]}, {"name": "b"}]
        return hpcch.Case(grid={"size": [80, 80], "points": [40, 40]}, time={"end": 1}, phases=phases)

    assert moments(refine_case(case("voxels"), 2))[0] == approx(np.pi * 24**2, rel=0.04)
    with pytest.raises(hpcch.InputError, match="cannot be refined"):
        refine_case(case("field"), 2)


@pytest.mark.parametrize("text", ["2", "1,2", "1,2,x", "1,1.05,2", "1,2,100", "nan,1,2", "1;2;3", ""])
def test_bad_factors(text):
    with pytest.raises(hpcch.InputError, match="--refine"):
        parse_factors(text)


def test_the_papers_step_falls_faster_than_its_drag(island):
    runs = planned_runs(hpcch.load_case(island, ["time.scheme=paper"]), [1, 1.5, 2]).values()
    assert [run.time.step for run in runs] == approx([1, 1.5**-6, 2**-6, 1 / 4])


def breaking_at(case, breaks):
    """What follows from runs that agree in all but the age at a pinch-off."""
    times, runs, ageing = np.array(case.snapshot_times), [], Ageing.of(case)
    ages = np.array([ageing.age(time) for time in times])
    for each, moment in zip(planned_runs(case, [1, 1.5, 2]).values(), [*breaks, breaks[0]], strict=True):
        drops = 1.0 + (ages > moment)
        columns = {"drops_liquid": drops, "height_liquid": 10 + each.epsilon**2 + 0 * times}
        event = Event("pinch-off", "liquid", ageing.time(moment - 0.1), ageing.time(moment + 0.1), 1, 2)
        events = [event] if moment < ages[-1] else []
        run = SimpleNamespace(case=each, times=times, finished=True)
        runs.append(History(run, columns, drops[:, None], 0 * times, events))
    (event,) = event_estimates(runs, times[-1])
    heights = [
        each for each in measurement_estimates(runs, [event], case) if each.quantity == "height_liquid"
    ]
    assert all(math.isnan(each.value) == (each.status != "converged") for each in (event, *heights))
    return event, [each.status for each in heights]


def test_no_shape_is_estimated_on_the_wrong_side_of_an_event(island):
    good, near, after = Status.CONVERGED, Status.NEAR_EVENT, Status.AFTER_EVENT
    island = hpcch.load_case(island)
    # Every run has broken by t = 200, and the limit has not.
    event, statuses = breaking_at(island, 210 - 60 * EPSILONS)
    assert abs(event.value - 210) < event.error
    assert statuses == [good, good, near, good, good]
    event, statuses = breaking_at(island, 10 * EPSILONS**-3)
    assert (event.status, statuses) == (Status.NOT_CONVERGED, [good, *[after] * 4])
    event, statuses = breaking_at(island, [150, 250, 1e9])
    assert (event.status, statuses) == (Status.TOPOLOGY, [good, good, *[Status.TOPOLOGY] * 3])


@st.composite
def anneals(draw):
    """Ramps, holds, jumps and pauses in the cold, which end hot enough to reach any age."""
    stages = draw(st.lists(st.tuples(st.sampled_from([0, 3, 40, 150]), st.floats(300, 900)), max_size=4))
    lengths, kelvin = zip(
        (0, draw(st.floats(700, 900))), *stages, (5, draw(st.floats(800, 950))), strict=True
    )
    table = {"times": np.cumsum(lengths).tolist(), "kelvin": kelvin}
    return table | {"activation_energy_ev": draw(st.floats(0.3, 2)), "reference_kelvin": 873}


def annealed(case, table):
    """With its snapshots at the same ages."""
    ageing = Ageing.of(hpcch.Case(**dict(case) | {"anneal": table}))
    times = [ageing.time(age) for age in case.snapshot_times[1:]]
    output = {"times": times, "picture": False}
    return hpcch.Case(**dict(case) | {"anneal": table, "time": {"end": times[-1]}, "output": output})


@settings(max_examples=30)
@given(anneals(), st.floats(110, 370), st.floats(5, 60))
def test_an_event_under_any_anneal_has_the_age_of_that_at_a_constant_b(table, limit, early):
    constant = hpcch.Case(**tomllib.loads(ISLAND))
    case, breaks = annealed(constant, table), limit - early * EPSILONS
    # Rounding decides on which side of a snapshot such a break lies.
    assume(np.abs(np.subtract.outer([limit, *breaks], constant.snapshot_times)).min() > 1e-6)
    (event, statuses), (expected, expected_statuses) = (
        breaking_at(case, breaks),
        breaking_at(constant, breaks),
    )
    assert statuses == expected_statuses
    assert (event.age.value, event.age.error) == approx((expected.value, expected.error), rel=1e-6)
    age, oldest = Ageing.of(case).age, expected.value + expected.error
    assert event.status is Status.CONVERGED or oldest > 400
    if event.status is Status.CONVERGED:
        assert age(event.value) == approx(expected.value) and age(event.value + event.error) > oldest - 1e-3
        assert age(max(event.value - event.error, 0)) < expected.value - expected.error + 1e-3


@pytest.mark.parametrize(("kelvin", "limit"), [(298, 430), (298, 395), (700, 430)])
def test_an_event_that_the_film_may_cool_before_gets_no_time(kelvin, limit):
    table = {"activation_energy_ev": 1.5, "reference_kelvin": 873, "times": [0, 400, 400]}
    tables = {"anneal": table | {"kelvin": [873, 873, kelvin]}, "time": {"end": 800}}
    event, statuses = breaking_at(hpcch.Case(**tomllib.loads(ISLAND) | tables), limit - 90 * EPSILONS)
    assert event.status == "anneal may end first" and abs(event.age.value - limit) < event.age.error
    assert statuses == [Status.CONVERGED] * 2 + [Status.NEAR_EVENT] * 3


def studied(case, folder):
    """Real runs, but no report."""
    runs = planned_runs(case, [1, 1.25, 1.5])
    for name, each in runs.items():
        hpcch.run(each, folder / name, threads=1, quiet=True)
    shifts = [shape_shifts(case, each.grid.points) for each in runs.values()]
    StudyRecord(case=dump_case(case), runs=list(runs), shifts=shifts).save(folder)
    return measure_study(folder).estimates


@pytest.fixture(scope="module")
def at_constant_b(tmp_path_factory):
    """A drop that is still on its way, so that its errors depend on its pace."""
    case = hpcch.Case(**tomllib.loads(DROP) | {"time": {"end": 0.2}, "output": {"times": [0.1]}})
    return case, studied(case, tmp_path_factory.mktemp("constant"))


@settings(max_examples=3)
@given(table=anneals(), cold=st.floats(0.1, 10))
def test_a_study_under_any_anneal_equals_that_at_a_constant_b(at_constant_b, tmp_path_factory, table, cold):
    constant, expected = at_constant_b
    table = table | {"times": [time / 2000 for time in table["times"]]}
    *_, middle, end = annealed(constant, table).snapshot_times
    # At its end the film is quenched, and is looked at once more.
    kept = [
        (time, kelvin) for time, kelvin in zip(table["times"], table["kelvin"], strict=True) if time < end
    ]
    times, kelvin = zip(*kept, (end, np.interp(end, table["times"], table["kelvin"])), (end, 77), strict=True)
    tables = {"time": {"end": end * (1 + cold)}, "output": {"times": [middle, end]}}
    case = hpcch.Case(**dict(constant) | tables | {"anneal": table | {"times": times, "kelvin": kelvin}})
    found = studied(case, tmp_path_factory.mktemp("annealed"))
    expected = expected + [each for each in expected if each.time == 0.2]
    for own, other in zip(found, expected, strict=True):
        assert (own.quantity, own.status) == (other.quantity, other.status)
        assert own.value == approx(other.value, abs=0.01 * other.error + 1e-12, nan_ok=True)
        assert own.error == approx(other.error, rel=0.02, nan_ok=True), own


def study_of(island, *breaks):
    """Each run's pinch-offs are given as (time with a sharp interface, x), in their order."""
    case, runs = hpcch.load_case(island), []
    for each, own in zip(planned_runs(case, [1, 1.5, 2]).values(), breaks, strict=True):
        starts = [(time - 9 * each.epsilon, x) for time, x in own]
        events = [Event("pinch-off", "liquid", time, time + 0.1, 1, 2, (x, 14)) for time, x in starts]
        runs.append(History(SimpleNamespace(case=each), {}, np.zeros(0), np.zeros(0), events))
    return SimpleNamespace(case=case, runs=runs, events=event_estimates(runs, 400))


def test_events_are_matched_by_their_places(island):
    left, right = (200, 1), (300, 40)
    # One run has them in the other order, and another has the first beyond the periodic wall.
    study = study_of(island, [right, left], [(200, 69), right], [left, right], [left, right])
    for event, (time, x) in zip(study.events, (left, right), strict=True):
        assert event.place == (x, 14) and abs(event.value - time) < event.error < 0.1 * time

    study = study_of(island, [(200, 20)], [left], [left], [(200, 20)])
    (event,) = study.events
    assert event.status == "place differs" and math.isnan(event.value)
    study.estimates, study.suited, study.stride, study.shifts = [], [], 1, [[0, 0]]
    assert "is at (20, 14), (1, 14), (1, 14), (20, 14)" in study_doubts(study)[0].message


def test_a_run_that_tracked_no_events_is_timed_by_its_log(tmp_path):
    points = [96, 48]
    phases = [{"name": "a", "shapes": [{"shape": "sphere", "center": [48, 24], "radius": 9}]}, {"name": "b"}]
    case = hpcch.Case(grid={"size": points, "points": points}, phases=phases, time={"end": 100})
    balls = (np.minimum(*(ball(nodes(points), [48 + x, 24], 14) for x in (-far, far))) for far in (10, 20))
    run = store(tmp_path, case, [{"a": profile(each), "b": 1 - profile(each)} for each in balls])
    (tmp_path / "topology.csv").write_text("time,step,euler_a\n0,0,1\n40,10,1\n45,20,2\n100,30,2\n")
    assert history_of(run, measure_run(run), [0, 0]).events == [Event("pinch-off", "a", 40, 45, 1, 2)]


def test_the_cost_alone(tmp_path, capsys):
    assert converge_here(tmp_path, {"grid.points": [220000, 260000]}, cost_only=True)
    said = "".join(capsys.readouterr())
    assert "275000x325000-tol0.0064" in said and "Cost: roughly" in said and "too large" in said
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_drop_that_is_stopped_and_resumed(tmp_path):
    said = converge(tmp_path, DROP, "--refine", "1,1.25,1.5", "--wall-time", "0.1", code=75)
    assert said.index("Cost: roughly") < said.index("Run 1 of 4") < said.index("unfinished")
    assert not (tmp_path / "out" / "estimates.csv").exists()
    assert converge_here(tmp_path, {})
    theta, found = math.radians(120), estimates(tmp_path)
    radius = 20 * math.sqrt(math.pi / 2 / (theta - math.sin(theta) * math.cos(theta)))
    exact = {
        "height_liquid": 1.5 * radius,
        "edge_max_x_liquid": radius * math.sin(theta) - 1,
        "volume_liquid": math.pi * 100,
        "contact_angle_liquid/vapor": 120,
    }
    for name, value in exact.items():
        row = found[20, name]
        assert abs(float(row["value"]) - value) <= float(row["error"]) < 0.03 * value, name
    assert found[20, "drops_liquid"]["error"] == "0.0" and found[20, "energy"]["length_unit"] == "nm"
    assert 'alt="height_liquid with its error"' in (tmp_path / "out" / "report.html").read_text("utf-8")

    before = contents(tmp_path / "out")
    with pytest.raises(hpcch.InputError, match="dewetting.contact_angle"):
        converge_here(tmp_path, {"dewetting.contact_angle": 90})
    assert contents(tmp_path / "out") == before


@pytest.mark.slow
@pytest.mark.mpi
def test_a_false_break_on_two_ranks(tmp_path):
    said = converge(tmp_path, FILM, "--refine", "1,1.25,1.5", ranks=2)
    assert said.count("Cost: roughly") == said.count("only some have pinch_off_1_liquid") == 1
    found = estimates(tmp_path)
    for name in ("height_liquid", "drops_liquid"):
        assert [found[1600, name][key] for key in ("value", "error", "status")] == [
            "nan",
            "nan",
            "topology differs",
        ]
    # The ranks bracket the break far more closely than the snapshots, and agree with them.
    measured = measure_run(hpcch.open_run(tmp_path / "out" / "100x26-tol0.01"))
    (event,) = measured.events
    assert measured.columns["drops_liquid"].tolist() == [1, 1, 2]
    (row,) = (row for (_, name), row in found.items() if name == "pinch_off_1_liquid")
    assert 800 < event.earliest < float(row["coarse"]) < event.latest < 1.03 * float(row["coarse"])
    assert (float(row["x"]), float(row["y"])) == event.place
