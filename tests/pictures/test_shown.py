"""A picture of the part of a box that holds a body looks like one of the whole box."""

import numpy as np
import pytest
from shape_cases import flat, grid, rough, sphere

import hpcch
from hpcch.pictures.scene import draw_scene, draw_snapshot
from hpcch.pictures.shown import shown_box
from hpcch.pictures.style import as_image


def on(solid, *center):
    liquid = [sphere(center, 10)]
    return {"dewetting": {"substrate": "sharp", "contact_angle": 90, "solid": [solid], "liquid": liquid}}


@pytest.mark.parametrize(
    ("size", "boundary", "tables"),
    [
        ([80, 60, 50], "mirror", on(flat(2.2), 50, 30, 6)),
        ([80, 60, 50], "periodic", on(flat(2.5), 3, 30, 6)),
        ([60, 90], "mirror", on(rough(9, 1, 8), 30, 12)),
        ([120, 90], "periodic", {"phases": [{"name": "a", "shapes": [sphere([80, 50], 9)]}, {"name": "b"}]}),
    ],
)
def test_the_empty_part_of_a_box_is_not_read(tmp_path, size, boundary, tables):
    output = {"times": 1, "picture": False}
    case = hpcch.Case(grid=grid(size, boundary), time={"end": 1e-4}, output=output, **tables)
    run = hpcch.run(case, tmp_path, threads=1, quiet=True)
    assert np.prod([len(span) for span in shown_box(run, 0)]) < 0.5 * np.prod(size)
    whole = draw_scene({name: run.field(name, 0) for name in run.names}, run.spacing, case, 0.0, 60)
    part, expected = (np.asarray(as_image(each), int) for each in (draw_snapshot(run, 0, 60), whole))
    assert np.mean(np.abs(part - expected).max(axis=-1) > 8) < 0.002
