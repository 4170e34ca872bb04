"""The report and the figures show of a film what suits its run."""

from itertools import pairwise

import numpy as np
import pytest
from analytic import ball
from exact_edges import FLOOR, stored_edge, stored_film
from pytest import approx

from hpcch.measure import measure_run
from hpcch.pictures import films, style


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    monkeypatch.setattr("hpcch.pictures.page.picture", lambda _, description: f"[{description}]")


def shown(run, *indices):
    """The report's text, the figures' axes, and the names of the plots that are left out."""
    measured = measure_run(run)
    figures = {name: figure.axes[0] for name, figure in films.figures(run, measured, list(indices))}
    return "".join(films.sections(run, measured)), figures, {each.name for each in films.left_out(measured)}


def test_a_film_that_breaks_into_particles(tmp_path):
    def states(x, z):
        drops = [ball([x, z], [at, FLOOR], radius) for at, radius in ((-0.5, 10), (30, 7), (55, 7))]
        return [z - 9, np.min(drops, axis=0)]

    text, figures, left_out = shown(stored_film(tmp_path, [70, 22], states, units={"length": "nm"}), 0, 1)
    assert list(figures) == ["hole_diameters_00001", "particle_diameters_00001", "particle_spacings_00001"]
    bars = [bar for bar in figures["particle_diameters_00001"].containers[0] if bar.get_height()]
    assert [bar.get_height() for bar in bars] == [2, 0.5] and 0 < 14 - bars[0].get_x() < bars[0].get_width()
    assert (
        "<td>Particle density (nm⁻¹)</td><td>0</td><td>0.035714</td>" in text and "counts as a half" in text
    )
    assert "[histogram of particle spacings]" in text and "Edge" not in text and not left_out


def test_a_wire_has_no_holes_and_no_edge(tmp_path):
    text, figures, left_out = shown(
        stored_film(tmp_path, [40, 22], lambda *grid: [ball(grid, [20, 6], 9)]), 0
    )
    assert "Coverage" in text and "diameter" in text and not figures
    assert not any(word in text.lower() for word in ("hole", "edge", "histogram", "spacing"))
    assert {"holes", "hole_diameter", "particle_spacing"} <= left_out and "coverage" not in left_out


def test_an_edge_has_its_power_law_and_no_particles(tmp_path):
    times = np.array([0, 100, 300, 900.0])
    text, figures, left_out = shown(stored_edge(tmp_path, 2 * times**0.4, times.tolist()), 3)
    assert "exponent 0.400 of time, fitted to 3 snapshots from t = 100 to 900." in text
    assert "particle" not in text and "particle_diameter" in left_out
    assert list(figures) == ["retraction", "rim_and_valley"]
    axes = figures["retraction"]
    assert axes.get_xscale() == axes.get_yscale() == "log"
    assert axes.lines[1].get_ydata() == approx(2 * times[[1, 3]] ** 0.4, rel=0.002)


def test_a_large_piece_at_the_start_does_not_widen_the_bins(tmp_path):
    def states(x, z):
        begun = np.minimum(ball([x, z], [50, FLOOR], 40), ball([x, z], [110, FLOOR], 7))
        return [begun, np.min([ball([x, z], [at, FLOOR], 7) for at in (20, 50, 80)], axis=0)]

    bars = shown(stored_film(tmp_path, [130, 56], states), 1)[1]["particle_diameters_00001"].containers[0]
    (bar,) = (bar for bar in bars if bar.get_height())
    assert bar.get_height() == 3 and 0 < 14 - bar.get_x() < bar.get_width() < 2


@pytest.mark.parametrize(("first", "last"), [(1296, 1.3e6), (1000, 1e4), (3e-4, 5e8), (0.02, 0.09)])
def test_the_labels_of_a_logarithmic_time_stand_apart(first, last):
    axes = style.new_figure(4.8, 3.4).add_subplot()
    axes.plot([0, first, last], [0, 1, 2])
    style.logarithmic_time(axes, first)
    axes.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels() if label.get_text()]
    assert len(boxes) > 1 and not any(left.overlaps(right) for left, right in pairwise(boxes))
