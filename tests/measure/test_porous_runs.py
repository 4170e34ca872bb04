"""What events do to a porous body, and which runs are shown as one."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import ball, dewetting_case, nodes, on_solid, store
from pytest import approx
from test_porous_results import free_case, two_phases

from hpcch.measure import Event, measure_run
from hpcch.measure.porous_runs import effects
from hpcch.pictures import porous
from hpcch.pictures.plots import draw_plots

POINTS = [32, 32, 32]
X, Y, Z = GRID = nodes(POINTS)
RING = np.hypot(np.hypot(X - 16, Y - 16) - 10, Z - 16) - 4
BALL = ball(GRID, [16, 16, 16], 9)
HOLLOW = np.maximum(Z - 26, -ball(GRID, [16, 16, 12], 7))


def measured_run(folder, distances, *events, case=None):
    fields = [each if case else two_phases(each) for each in distances]
    run = store(folder, case or free_case(POINTS, ["mirror"] * 3, units={"length": "nm"}), fields)
    return run, replace(measure_run(run), events=list(events))


def event(kind, phase="Si", time=50, drops=(1, 1), place=(16, 16, 20)):
    return Event(kind, phase, time - 1, time, *drops, place)


def shown(run, measured):
    return dict(draw_plots(run, measured)), "".join(porous.sections(run, measured))


def test_a_ring_is_porous_and_only_its_first_break_is_that_of_a_ligament(tmp_path):
    # The last parts a drop from its own mirror image.
    breaks = event("pinch-off", time=30, drops=(1, 2)), event("pinch-off"), event("pinch-off", time=70)
    run, measured = measured_run(tmp_path, [RING, BALL], *breaks)
    assert effects(measured) == ["", "ligament breaks", ""]
    plots, page = shown(run, measured)
    assert {"genus", "ligament_size", "gaussian_curvature"} <= set(plots) and "voids" not in plots
    assert "Ligaments that broke: 1. The first broke at t = 49.5" in page and "Voids" not in page
    ((name, figure),) = porous.figures(run, measured, [1])
    fullest = max(figure.axes[0].patches, key=lambda bar: bar.get_height())
    assert name == "curvatures_00001" and fullest.get_x() == approx(1 / 9, rel=0.03)
    assert figure.axes[1].get_xlabel() == "Gaussian curvature (nm⁻²)"


def test_only_the_closure_that_cuts_off_some_gas_makes_a_void(tmp_path):
    closures = event("hole closure", time=20, place=(3, 3, 20)), event("hole closure")
    parting = event("pinch-off", "gas", drops=(1, 2))
    run, measured = measured_run(tmp_path / "void", [Z - 26, HOLLOW], *closures, parting)
    assert effects(measured) == ["", "void closes", ""]
    plots, page = shown(run, measured)
    assert "void_volume" in plots and "genus" not in plots and "Porous" not in page
    assert "A void closed at t = 49.5" in page and "<td>14</td>" in page
    # A membrane's last hole parts the gas too.
    assert (
        effects(measured_run(tmp_path / "none", [np.abs(Z - 16) - 6] * 2, *closures, parting)[1]) == [""] * 3
    )


def test_a_void_closes_in_a_2d_film(tmp_path):
    grid = nodes([64, 40])
    films = grid[1] - 32, np.maximum(grid[1] - 32, -ball(grid, [20, 16], 6))
    mergers = event("merger", "liquid", place=(50, 25)), event("merger", "liquid", place=(20, 25))
    states = [on_solid(film, grid[1] - 5) for film in films]
    measured = measured_run(tmp_path, states, *mergers, case=dewetting_case([64, 40]))[1]
    assert effects(measured) == ["", "void closes"]


@pytest.mark.parametrize(
    "film", [BALL, np.maximum(Z - 16, 6 - np.hypot(X - 16, Y - 16))], ids=["drop", "hole"]
)
def test_a_film_or_a_drop_is_not_shown_as_porous(tmp_path, film):
    run, measured = measured_run(tmp_path, [on_solid(film, Z - 8)], case=dewetting_case(POINTS))
    assert not list(porous.sections(run, measured)) and not list(porous.figures(run, measured, [0]))
    assert {each.name for each in porous.left_out(measured)} >= {"genus", "voids", "mean_curvature"}
