"""Whether a hole opens at a junction, on a boundary or in a grain."""

from types import SimpleNamespace

import numpy as np
import pytest
from analytic import ball, nodes
from exact_grains import FLOOR, LABELS, cells, film_case, film_fields
from grain_cases import on_solid, with_grains

import hpcch
from hpcch import measure
from hpcch.measure.events import sites_text
from hpcch.measure.tracked import Flip, events_of
from hpcch.simulation.grains_around import grains_around

POINTS = [72, 64, 10]
# They meet at (36, 30), and the first two along x = 36 below that, down to the wall.
SEEDS = [(20, 18), (52, 18), (36, 50)]


def counted(case, labels, place, cuts=()):
    """As ranks with these slabs find it. The last one hears from the others."""
    told = []

    def gather_all(own):
        told.append(own)
        return told

    for first, end in zip([0, *cuts], [*cuts, len(labels)], strict=True):

        def read(name, planes, rows=slice(None), own=range(first, end)):
            assert name == "grains" and planes[0] in own and planes[-1] in own
            return labels[planes.start : planes.stop, rows]

        slab = SimpleNamespace(world=SimpleNamespace(gather_all=gather_all))
        solver = SimpleNamespace(planes=range(first, end), read=read, slab=slab)
        (count,) = grains_around(case, solver, np.array([[*place, FLOOR]]))
    return count


def pitted(labels, place, slope, periods=None):
    """A film with a conical pit that just touches the solid."""
    *lateral, z = nodes([*labels.shape[:-1], 10])
    return film_fields(z - FLOOR - np.minimum(5, slope * ball(lateral, place, 0, periods)), labels)["grains"]


@pytest.mark.parametrize("slope", [0.06, 0.2, 1])
@pytest.mark.parametrize(
    ("place", "count"),
    [
        ((36, 30), 3),
        ((37, 29), 3),
        ((36, 14), 2),
        ((34.5, 9), 2),
        ((36, -0.5), 2),
        ((18, 14), 1),
        ((-0.5, -0.5), 1),
    ],
)
def test_between_mirror_walls(place, count, slope):
    labels = pitted(LABELS[cells([*POINTS[:2], 1], SEEDS, False)[0]], place, slope)
    case = film_case(POINTS, False)
    assert counted(case, labels, place) == counted(case, labels, place, [19, 36, 37]) == count


def test_a_junction_on_periodic_walls():
    labels = np.roll(LABELS[cells([*POINTS[:2], 1], SEEDS, False)[0]], (-36, -30), (0, 1))
    assert counted(film_case(POINTS), pitted(labels, (0, 0), 0.3, POINTS[:2]), (0, 0), [36]) == 3


def test_in_2d_and_far_from_any_film():
    case, labels = film_case([90, 10]), LABELS[1 * (np.arange(90) > 30)][:, None]
    assert [counted(case, pitted(labels, [x], 0.3, [90]), [x], [31]) for x in (31, 60, 89)] == [2, 1, 2]
    assert counted(case, np.zeros((90, 10), np.int32), [31]) == 0


def test_an_event_has_the_site_of_its_first_flip():
    hole = Flip(1.0, 8, 0.5, 0.0, 0, 10.0, 10.0, FLOOR, gaps=2, grains=3)
    flips = [hole, hole._replace(x=12.0, grains=2), hole._replace(x=11.0, pieces=2, gaps=1, grains=2)]
    flips += [hole._replace(x=40.0, grains=1), hole._replace(y=40.0, pieces=0, gaps=1, drops=-1)]
    events = events_of(flips, film_case(POINTS))
    assert [(each.kind, each.site) for each in events] == [
        ("hole", "junction"),
        ("hole", "grain"),
        ("disappearance", None),
    ]
    assert sites_text(events, 3) == "Holes: 1 at a junction, 1 in a grain."


def test_a_film_opens_at_its_junction(tmp_path, call):
    film = on_solid([40, 36, 19], [{"shape": "coating", "thickness": 4}])
    run = hpcch.run(
        hpcch.Case(**with_grains(film, 500, [[5, 8], [35, 8], [20, 34]], 1.4, solver="band")),
        tmp_path / "run",
        quiet=True,
    )
    (hole,) = measure.measure_run(run).events
    assert (hole.kind, hole.site) == ("hole", "junction") and hole.place[:2] == pytest.approx(
        (20, 16.7), abs=1.5
    )
    assert "Holes: 1 at a junction" in call("measure", run.folder)
    assert (run.folder / "events.csv").read_text().splitlines()[1].endswith(",junction")
    assert '<Attribute Name="grains"' in (run.folder / "run.xdmf").read_text()
