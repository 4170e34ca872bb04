"""Sections pass through what is buried, or where they are asked for, and unfolded pictures say so."""

import numpy as np
import pytest
from analytic import ball, nodes, on_solid, profile, store
from exact_grains import film_case, film_fields
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from shape_cases import box, dewetting_case, flat, phases_case, sphere

from hpcch import InputError, pictures
from hpcch.pictures import scene
from hpcch.pictures.patches import find_patches
from hpcch.pictures.sections import through_the_body, through_the_buried

POINTS = [32, 28, 36]
GRID = nodes(POINTS)
AXES = [np.arange(float(count)) for count in POINTS]
SLAB = GRID[2] - 30


def case_of(boundary="mirror", *others):
    phases = [{"name": name, "shapes": [flat(2)]} for name in ("Si", *others)]
    return phases_case([*phases, {"name": "gas"}], POINTS, boundary)


def with_voids(*centers, periods=None):
    u = profile(np.max([SLAB, *(-ball(GRID, center, 5, periods) for center in centers)], axis=0))
    return {"Si": u, "gas": 1 - u}


def outline(axes):
    return np.concatenate([path.vertices for path in axes.collections[-1].get_paths()])


@settings(max_examples=15)
@given(st.floats(0, 31), st.floats(0, 27), st.floats(7, 22), st.booleans(), st.sampled_from([None, 0, 1, 2]))
def test_the_plane_passes_through_the_middle_of_a_void(x, y, z, periodic, axis):
    case = case_of(["periodic" if periodic else "mirror"] * 2 + ["mirror"])
    phases = with_voids([x, y, z], periods=POINTS[:2] if periodic else None)
    normal, place = through_the_buried(phases, AXES, case, axis)
    assert normal == axis or (axis is None and normal < 2)
    miss = abs(place - (x, y, z)[normal])
    assert min(miss, POINTS[normal] - miss) <= 1.5


def test_the_plane_turns_to_show_more_voids():
    assert through_the_buried(with_voids([9, 6, 12], [9, 21, 20]), AXES, case_of(), None) == (0, 9)


def test_an_enclosed_piece_is_buried_and_one_in_the_open_is_not():
    inner, outer = profile(ball(GRID, [16, 6, 12], 4)), profile(ball(GRID, [16, 18, 30], 6))
    host = profile(SLAB) * (1 - inner - outer)
    phases = {"Si": host, "Ge": inner + outer, "gas": 1 - host - inner - outer}
    assert through_the_buried(phases, AXES, case_of("mirror", "Ge"), None) == (1, 6)


def test_with_nothing_buried_it_shows_the_drop_or_the_hole():
    x, y, z = GRID
    drop, pit = profile(ball(GRID, [10, 20, 10], 7)), profile(np.maximum(SLAB, 4 - np.hypot(x - 9, y - 5)))
    for u, place in ((drop, 20), (pit, 5), (profile(SLAB), 14)):
        where = {"Si": u, "gas": 1 - u}, AXES, case_of(), None
        assert through_the_buried(*where) is None and through_the_body(*where) == (1, place)


@pytest.fixture(scope="module")
def voids(tmp_path_factory):
    """A void moves into the corner, where a second joins it, and then both vanish."""
    states = [with_voids([16, 14, 15]), with_voids([-0.5, -0.5, 7], [-0.5, -0.5, 21]), with_voids()]
    return store(tmp_path_factory.mktemp("voids"), case_of(), states)


def test_the_default_picture_shows_both_voids(voids):
    section = pictures.draw_snapshot(voids, 1, 30).axes[2]
    assert section.get_title() == "Section at y = 0"
    x, z = outline(section).T
    assert [x[np.abs(z - level) < 0.1].max() for level in (7, 21)] == approx([4.5, 4.5], abs=0.1)


@pytest.mark.parametrize(
    ("plane", "center"), [("x=18.5", (14, 15)), ("y = 11.5", (16, 15)), ("Z=17.5", (16, 14))]
)
def test_a_named_plane_between_the_nodes(voids, plane, center):
    (axes,) = scene.draw_section(voids, 0, plane, True).axes
    assert axes.get_xlabel() + axes.get_ylabel() == "xyz".replace(plane[0].lower(), "")
    radii = np.linalg.norm(outline(axes) - center, axis=1)
    assert radii[radii < 10] == approx(np.sqrt(5**2 - 2.5**2), abs=0.08)


def test_a_section_inside_a_sharp_solid_shows_no_film(tmp_path):
    run = store(tmp_path, film_case([12] * 3, grains=None), [film_fields(nodes([12] * 3)[2] - 7, 1)])
    for place, covered in ((1, True), (2, False)):
        assert bool(scene.draw_section(run, 0, f"z={place}", True).axes[0].collections) == covered


def test_all_frames_have_one_section_and_say_that_they_are_unfolded(voids, tmp_path, call, monkeypatch):
    titles = []

    def note(figure, *_, **__):
        titles.append((figure.get_suptitle(), figure.axes[-1].get_title(), figure.get_supxlabel()))
        return Image.new("RGB", (4, 4), len(titles))

    monkeypatch.setattr("hpcch.pictures.style.as_image", note)
    monkeypatch.setattr("hpcch.pictures.scene.draw_bodies", lambda *_: None)
    call("movie", voids.folder, "--unfold-at", "xmin,ymin")
    assert (voids.folder / "movie_unfolded_xmin_ymin.gif").exists()
    assert [title[:2] for title in titles] == [
        (f"t = {time}   (unfolded at xmin and ymin)", "Section at y = 28") for time in (0, 100, 200)
    ]
    titles.clear()
    call("report", voids.folder, "--unfold-at", "xmin", "--section", "z=7", "--stride", 2)
    assert [title[1] for title in titles[:3]] == ["Section at z = 7"] * 3
    assert "Unfolded at xmin" in (voids.folder / "report_unfolded_xmin.html").read_text("utf-8")
    titles.clear()
    paths = pictures.write_figures(voids.unfolded("xmin"), tmp_path, formats=["png"], stride=2, section="x")
    assert tmp_path / "section_00002_unfolded_xmin.png" in paths
    assert all("nfolded at xmin" in "".join(title) for title in titles) and len(titles) == len(paths)


@pytest.mark.parametrize("plane", ["w", "xy", "", "x=", "x=a", "x=nan", "x=inf", "x=33", "y=-1", 3])
def test_a_bad_plane_is_refused(voids, tmp_path, plane):
    for write in (pictures.write_movie, pictures.write_report, pictures.write_figures):
        with pytest.raises(InputError, match="section"):
            write(voids, tmp_path / "a.gif", section=plane)
    assert not list(tmp_path.iterdir())


def test_wetting_patches_are_mirrored_and_2d_takes_no_section(tmp_path):
    patches = [{"contact_angle": 60, "shapes": [box([17.5, 0], [25.5, 30])]}]
    case = dewetting_case([flat(6)], [sphere([0, 6], 9)], [30, 24], "mirror", patches=patches)
    grid = nodes([30, 24])
    run = store(tmp_path, case, [on_solid(ball(grid, [0, 6], 9), grid[1] - 6)]).unfolded()
    (patch,) = find_patches(run.case, run.field("solid"), 1, run._unfolding)
    assert np.flatnonzero(patch.cover > 0.5).tolist() == [*range(4, 12), *range(48, 56)]
    with pytest.raises(InputError, match="2D"):
        pictures.draw_snapshot(run, section="x")
