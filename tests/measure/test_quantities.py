"""A measurement is one function, and what a column is never follows from its name."""

import csv

import numpy as np
import pytest
from analytic import ball, dewetting_case, nodes, on_solid, profile, store
from pytest import approx

import hpcch
from hpcch import ownership
from hpcch.app.converge import planned_runs
from hpcch.case.load import dump_case
from hpcch.measure import measure_run, thickness_map
from hpcch.measure.quantities import FUNCTIONS, SHARE, Dimension, measurement
from hpcch.measure.series import series_of
from hpcch.pictures.estimates import summary_rows
from hpcch.pictures.plots import draw_plots
from hpcch.pictures.report import write_study_report
from hpcch.readers.runs.study_record import StudyRecord
from hpcch.study.study import measure_study


@pytest.fixture
def toys(monkeypatch):
    monkeypatch.setattr(ownership, "MEASURED", set(ownership.MEASURED))

    @measurement("shadow", SHARE, "stays", title="Shadow")
    def shadow(moment, phase):
        return np.mean(thickness_map(moment.state, phase) > moment.case.epsilon)

    @measurement("fineness", Dimension(-1, -1), "stays", title="Area per volume")
    def fineness(moment, phase):
        return moment.areas[phase, moment.state.mobile[-1]] / moment.volumes[phase]

    yield
    del FUNCTIONS[shadow], FUNCTIONS[fineness]


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored_study(folder, case, fields):
    """`fields(grid, epsilon, index)` gives each snapshot of each run."""
    runs = planned_runs(case, [1, 1.25, 1.5])
    for name, each in runs.items():
        grid = nodes(each.grid.points, each.grid.spacing)
        states = [fields(grid, each.epsilon, index) for index in range(len(case.snapshot_times))]
        store(folder / name, each, states, case.snapshot_times)
    StudyRecord(case=dump_case(case), runs=list(runs), shifts=[[0, 0]] * 4).save(folder)
    return measure_study(folder)


def test_a_new_measurement_is_in_the_table_the_plots_and_a_study(toys, tmp_path):
    case = dewetting_case([64, 32], units={"length": "nm"}, output={"times": 1})
    study = stored_study(
        tmp_path, case, lambda grid, eps, _: on_solid(ball(grid, [32, 8], 16) / eps, (grid[1] - 8) / eps)
    )
    study.measured.save(tmp_path)
    # It knows that table for its own, and so replaces it.
    last = rows(study.measured.save(tmp_path)[0])[-1]
    assert list(last)[-3:] == ["shadow_liquid", "fineness_liquid", "length_unit"]
    assert float(last["shadow_liquid"]) == approx(0.5, abs=0.03)

    plots = dict(draw_plots(study.runs[2].run, study.measured))
    (axes,) = plots["fineness"].axes
    assert axes.get_ylabel() == "Area per volume (nm⁻¹)" and plots["shadow"].axes[0].get_ylim()[1] == 1.02
    assert axes.lines[0].get_ydata() == approx([1 / 8] * 2, rel=0.01)

    *_, row = (row for row in rows(study.save()) if row["quantity"] == "fineness_liquid")
    assert abs(float(row["value"]) - 1 / 8) <= float(row["error"]) < 0.01
    assert "fineness_liquid (nm⁻¹)" in [row[0] for row in summary_rows(study)]


@pytest.mark.parametrize(
    ("added", "own"), [("", True), (",height_x", True), (",height", False), (",a_b", False)]
)
def test_a_table_with_a_strangers_column_is_not_replaced(tmp_path, added, own):
    (path := tmp_path / "table.csv").write_text(f"snapshot,time{',area_share_100' * 40}{added},time_unit\n")
    assert ownership.may_replace(path) == own


def results_with(names, folder):
    """Two drops side by side on a solid, and a third that breaks in two. All output, as text."""
    shapes = [{"shape": "flat", "height": 1}]
    phases = [{"name": name, "shapes": shapes} for name in names[:3]] + [{"name": names[3]}]
    phases[0]["mobility"] = 0
    grid = {"size": [80, 56], "points": [80, 56], "boundary": ["periodic", "mirror"]}
    case = hpcch.Case(grid=grid, phases=phases, time={"end": 1}, output={"times": 1}, units={"length": "nm"})

    def fields(grid, epsilon, index):
        above = np.minimum(*(ball(grid, [40 + way * (4, 14)[index], 44], 7) for way in (1, -1)))
        pair, solid = on_solid(ball(grid, [40, 6], 24) / epsilon, (grid[1] - 6) / epsilon).values()
        left = pair * profile((grid[0] - 40) / epsilon)
        drops = left + profile(above / epsilon), pair - left
        return dict(zip(names, (solid, *drops, 1 - solid - sum(drops)), strict=True))

    study = stored_study(folder, case, fields)
    paths = [*study.measured.save(folder), study.save(), write_study_report(study)]
    return "".join(path.read_text("utf-8") for path in paths)


def test_phases_named_like_quantities_change_nothing(tmp_path, monkeypatch):
    def words(figure, description, hidden=False):
        return description + str(
            [(each.get_ylabel(), each.get_legend_handles_labels()[1]) for each in figure.axes]
        )

    monkeypatch.setattr("hpcch.pictures.page.picture", words)
    monkeypatch.setattr("hpcch.pictures.report._evolution", lambda *_: [])
    plain, odd = ["Aaa", "Bbb", "Ccc", "Ddd"], ["share_100", "low_angle_2_film", "drops_x", "min_x_volume"]
    expected = results_with(plain, tmp_path / "plain" / "study")
    assert "pinch_off_1_Bbb" in expected and "junction angle in Ccc against Bbb and Ddd" in expected
    for old, new in zip(plain, odd, strict=True):
        expected = expected.replace(old, new)
    assert results_with(odd, tmp_path / "odd" / "study") == expected


@pytest.mark.parametrize("others", [[], [40]], ids=["2D", "3D"])
def test_each_measurement_unfolds_as_it_says(tmp_path, others):
    def measured(width, wall):
        points = [width, *others, 28]
        grid, walls = nodes(points), [wall] + ["mirror"] * (len(points) - 1)
        cap = ball(grid, [width - 24.5, *(n / 2 for n in others), 5], 14)
        case = dewetting_case(points, boundary=walls, crystal={"facets": {"100": 1, "110": 1}})
        return series_of(measure_run(store(tmp_path / wall, case, [on_solid(cap, grid[-1] - 7)])))

    half, whole = measured(24, "mirror"), measured(48, "periodic")
    assert list(half) == list(whole)
    for quantity, value in half.items():
        if factor := {"doubles": 2, "stays": 1, "anew": None}[quantity.measurement.unfolded]:
            assert whole[quantity] == approx(factor * value, rel=2e-3, abs=0.02, nan_ok=True), quantity.name
