"""The errors of voids, and of the averages of a body whose ligaments break in another order on each grid."""

import math

import numpy as np
from analytic import ball, nodes, profile, store
from pytest import approx

import hpcch
from hpcch.app.converge import planned_runs
from hpcch.case.load import dump_case
from hpcch.checks.convergence import study_doubts
from hpcch.readers.runs.study_record import StudyRecord
from hpcch.study.estimates import Status
from hpcch.study.study import measure_study


def last_estimates(folder, points, distance):
    """`distance(grid, epsilon)` is the shape in each run."""
    phases = [{"name": "Si", "shapes": [{"shape": "flat", "height": 2}]}, {"name": "gas"}]
    grid = {"size": points, "points": points, "boundary": ["periodic"] * len(points)}
    case = hpcch.Case(grid=grid, phases=phases, time={"end": 1}, output={"times": 1})
    runs = planned_runs(case, [1, 1.25, 1.5])
    for name, each in runs.items():
        u = profile(distance(nodes(each.grid.points, each.grid.spacing), each.epsilon) / each.epsilon)
        store(folder / name, each, [{"Si": u, "gas": 1 - u}], [1.0])
    StudyRecord(case=dump_case(case), runs=list(runs), shifts=[[0] * len(points)] * 4).save(folder)
    study = measure_study(folder)
    return study, {each.quantity: each for each in study.last}


def test_each_void_gets_its_errors_although_their_order_changes(tmp_path):
    def distance(grid, epsilon):
        voids = np.minimum(ball(grid, [16, 30], 9 + epsilon**2), ball(grid, [48, 22], 9.7))
        return np.maximum(np.abs(grid[1] - 28) - 22, -voids)

    study, found = last_estimates(tmp_path, [64, 64], distance)
    exact = {"voids": 2, "void_1_depth": 28, "void_1_volume": math.pi * 9.7**2, "void_2_diameter": 18}
    for name, value in (exact | {"void_2_cover": 11}).items():
        assert abs(found[f"{name}_Si"].value - value) <= found[f"{name}_Si"].error < 0.06 * value, name
    assert "ligament_size_Si" in found and "ligament_size_Si" not in {each.quantity for each in study.suited}


def test_a_network_has_errors_although_one_grid_has_lost_a_ligament(tmp_path):
    def distance(grid, epsilon):
        x, y, z = (2 * np.pi * each / 20 for each in grid)
        waves = 2.5 * (np.cos(x) + np.cos(y) + np.cos(z))
        cut = np.maximum(np.abs(grid[0] - 20) - 1.5, np.hypot(grid[1] - 10, grid[2] - 10) - 7)
        return np.maximum(waves, -cut) if epsilon == 1 else waves

    study, found = last_estimates(tmp_path, [40, 40, 40], distance)
    genus, area = found["genus_Si"], found["area_per_volume_Si"]
    assert genus.found == (16, 17, 17, 16) and abs(genus.value - 17) < genus.error < 6
    # That of the nodal surface cos x + cos y + cos z = 0.
    assert area.value == approx(2.3526 / 20, abs=area.error) and area.error < 0.1 * area.value
    assert abs(found["mean_curvature_Si"].value) < found["mean_curvature_Si"].error < 0.01
    assert found["height_Si"].status is Status.TOPOLOGY
    assert "topology_differs" in [each.code for each in study_doubts(study)]


def test_a_phase_with_no_surface_has_no_area_and_no_ligaments(tmp_path):
    study, found = last_estimates(tmp_path, [16, 16], lambda grid, _: 0 * grid[0] + 30)
    assert (found["area_per_volume_Si"].value, found["area_per_volume_Si"].error) == (0, 0)
    assert "ligament_size_Si" not in found and study.save().exists()
