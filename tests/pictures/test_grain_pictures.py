"""Pictures and the report show grains where they are."""

import numpy as np
import pytest
from analytic import nodes, store
from exact_grains import FLOOR, LABELS, film_case, film_fields
from matplotlib.colors import to_rgb
from pytest import approx

from hpcch import measure, pictures
from hpcch.pictures import style
from hpcch.pictures.grains import thinned_layers
from hpcch.pictures.plots import draw_grain_sizes, draw_plots
from hpcch.pictures.scene import draw_scene


def pixels_at(image, places):
    """RGBA from 0 to 1, at places (place, 2) in the axes' units."""
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    columns, rows = (
        (np.array(places) - (left, bottom)) / (right - left, top - bottom) * values.shape[1::-1]
    ).T
    return np.array(values[rows.astype(int), columns.astype(int)]) / (255 if values.dtype == np.uint8 else 1)


def hues(colours):
    """What shading leaves of them."""
    return colours[:, :3] / colours[:, :3].sum(axis=1, keepdims=True)


def test_a_map_has_each_grains_colour_and_a_line_between_them():
    x, z = nodes([60, 14])
    # A hole lies between the last two.
    distance = np.maximum(z - 8, 4 - np.abs(x - 42))
    fields = film_fields(distance, LABELS[3 + np.digitize(x, [19.5, 42])])
    image = draw_scene(fields, [1, 1], film_case([60, 14], False), 0.0).axes[0].images[-1]
    found = pixels_at(image, [(10, 5), (30, 5), (52, 5), (19.5, 5), (19.5, 9), (42, 5)])
    assert found[:3, :3] == approx(style.grain_colours(LABELS[3:6]))
    assert found[3, :3] == approx(to_rgb(style.INK)) and found[:, 3].tolist() == [1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("origin", [0, 30])
def test_the_view_from_above_and_the_section(tmp_path, origin):
    """With an origin, the picture reads only a part of the box."""
    x, y, z = nodes([72, 28, 12])
    labels = LABELS[np.where(x < 49.5, 1, 2 + (y > 7.5))]
    fields = film_fields(np.maximum(z - FLOOR - 5, origin - 9 - x), labels)
    _, above, section = pictures.draw_snapshot(
        store(tmp_path, film_case([72, 28, 12], False), [fields]), dpi=100
    ).axes
    expected = style.grain_colours(LABELS[1:4])
    assert hues(pixels_at(above.images[0], [(40, 20), (60, 3), (60, 20)])) == approx(hues(expected), abs=0.01)
    assert pixels_at(above.images[0], [(49.5, 20), (60, 7.5)])[:, :3].max() < 0.2
    assert pixels_at(section.images[-1], [(40, 4), (60, 4)])[:, :3] == approx(expected[[0, 2]])


def test_a_box_with_no_film_left():
    fields = film_fields(nodes([12, 12, 12])[-1] + 9, 1)
    assert (
        not draw_scene(fields, [1] * 3, film_case([12] * 3), 0.0, 40)
        .axes[2]
        .images[-1]
        .get_array()[..., 3]
        .any()
    )


def test_a_film_between_the_drawn_layers_keeps_its_labels():
    assert thinned_layers(np.array([[0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0]]), 4).tolist() == [[0, 7, 7, 0]]


def test_the_report_the_plots_and_the_histogram(tmp_path, monkeypatch):
    x, z = nodes([60, 14])
    states = [film_fields(z - 8, LABELS[np.digitize(x, edges)]) for edges in ([9.5, 19.5], [29.5])]
    run = store(tmp_path, film_case([60, 14], False, units={"length": "nm"}), states)
    measured = measure.measure_run(run)
    plots = {name: figure.axes[0] for name, figure in draw_plots(run, measured)}
    assert plots["grains"].lines[0].get_ydata().tolist() == [3, 2]
    assert plots["boundary_area"].get_ylabel() == "Grain boundary length (nm)"
    (bar,) = (bar for bar in draw_grain_sizes(measured).axes[0].containers[0] if bar.get_height())
    assert bar.get_height() == 2 and 0 < 30 - bar.get_x() < bar.get_width()
    # The other pictures would take most of this test's time.
    monkeypatch.setattr("hpcch.pictures.page.picture", lambda _, description, hidden=False: description)
    page = pictures.write_report(run).read_text("utf-8")
    assert "histogram of the grains' sizes" in page and "grain size against time" in page
    assert "<td>Mean grain size (nm)</td><td>20</td><td>30</td>" in page and "Mirror walls cut 2 " in page
