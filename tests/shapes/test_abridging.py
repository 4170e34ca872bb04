"""A start that is computed near its shapes alone equals one that is computed everywhere."""

import numpy as np
import pytest
from shape_cases import box, capsule, cylinder, dewetting_case, film, flat, phases_case, rough, sphere

from hpcch.checks.extremes import find_extremes
from hpcch.checks.start import start_warnings
from hpcch.parallel.world import World
from hpcch.shapes.start import Start
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.choice import build_solver
from hpcch.stepper.starting import fill_from_start


def sharp(*given, **more):
    case = dewetting_case(*given, **more)
    return case.model_copy(update={"dewetting": case.dewetting.model_copy(update={"substrate": "sharp"})})


def free(shapes, points, boundary):
    return phases_case([{"name": "a", "shapes": shapes}, {"name": "b"}], points, boundary)


ELLIPSE = {"shape": "ellipsoid", "center": [200, 40], "radii": [18, 6]}
PATCH = {"contact_angle": 60, "shapes": [box([300, -9], [330, 20])]}
CASES = {
    "thin patch": sharp([flat(0.5)], [box([-9, 100, 0.5], [20, 190, 3.5])], (70, 200, 56), "mirror"),
    "cut cell": sharp([flat(70.2)], [box([150, 60], [350, 73], rounding=2)], (400, 200), patches=[PATCH]),
    "across a wall": sharp(
        [flat(4)], [box([300, 0], [520, 12]), sphere([20, 12], 6, subtract=True)], (400, 120)
    ),
    "weighted": sharp([rough(60, 2, 10)], [{"shape": "coating", "thickness": 5}], (64, 200), "mirror"),
    "pillar": sharp([flat(9), box([200, 0], [206, 30])], [film(5, 20)], (400, 150), "periodic"),
    "diffuse": dewetting_case([flat(9)], [box([-9, 5], [390, 15])], (400, 150), "mirror"),
    "ellipse": free([ELLIPSE, capsule([380, 150], [410, 170], 4)], (400, 250), "periodic"),
    "tube": free([cylinder([0, 60, 9], 4)], (30, 130, 60), "mirror"),
}


def everything(case, edges):
    start = Start(case)
    findings = start_warnings(start, [find_extremes(start, range(*pair)) for pair in edges])
    parts = [start.fields(range(*pair)) | {"cosine": start.contact_cosine(range(*pair))} for pair in edges]
    fields = {k: np.concatenate([part[k] for part in parts]) for k, v in parts[0].items() if v is not None}
    return start.abridged.points, fields, findings


@pytest.mark.parametrize("name", CASES)
def test_leaving_nodes_out_changes_no_field_and_no_finding(name, monkeypatch):
    case = CASES[name]
    count = case.grid.points[0]
    points, fields, findings = everything(case, [(0, 9), (9, 10), (10, count - 3), (count - 3, count)])
    monkeypatch.setattr("hpcch.shapes.abridging._STAND_INS", 10**6)
    all_points, expected, told = everything(case, [(0, count)])
    assert np.prod(points) < 0.8 * np.prod(all_points) and all_points == case.grid.points
    assert findings == told and findings
    for key, values in expected.items():
        assert np.abs(fields[key] - values).max() < 1e-13


def test_the_work_does_not_grow_with_the_box_or_the_flat_film():
    sizes = [(400, 100), (4000, 1000)]
    cases = [sharp([flat(0.5)], [box([-9, 0], [x / 2, 7])], (x, z), "mirror") for x, z in sizes]
    assert Start(cases[0]).abridged.points == Start(cases[1]).abridged.points


@pytest.mark.parametrize("name", ["thin patch", "across a wall", "ellipse"])
def test_the_solver_is_not_written_where_the_start_is_empty(name):
    case = CASES[name]
    solver, start = build_solver(case, World()), Start(case)
    arrays, phase = Arrays(solver.slab, solver.arrays.fields), case.names[0]
    arrays["u"][:] = np.nan
    fill_from_start(arrays, solver._ground, solver.planes, start)
    held, expected = arrays.by_name(solver.arrays.fields["u"].role)[phase], start.fields(solver.planes)
    expected = solver._ground.as_held(expected)[phase]
    assert np.isnan(held).mean() > 0.3
    np.testing.assert_array_equal(held, np.where(np.abs(expected) > 1e-12, expected, np.nan))
