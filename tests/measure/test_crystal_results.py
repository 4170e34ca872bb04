"""Measurements and pictures of crystals, against exact polyhedra."""

import csv
import json
import math
import shutil

import numpy as np
import pytest
from analytic import store
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from PIL import Image
from running import command, finish
from scipy.spatial import ConvexHull, HalfspaceIntersection
from scipy.special import expit, logsumexp
from typer.testing import CliRunner

import hpcch
from hpcch import measure, pictures
from hpcch.app.cli import app
from hpcch.case.crystal import Crystal
from hpcch.case.load import dump_case
from hpcch.measure import State
from hpcch.pictures import style
from hpcch.pictures.equilibrium import equilibrium_shape
from hpcch.pictures.families import colours_of
from hpcch.pictures.plots import draw_plots
from hpcch.pictures.scene import draw_scene
from hpcch.readers.runs.record import RECORD, read_record
from hpcch.shapes.space import overlap
from hpcch.shapes.start import Start
from hpcch.storage.changes import require_same_physics

OCTAGON, CUT_CUBE = {"facets": {"100": 1, "{110}": 1.05}}, {"facets": {"100": 1, "111": 1.05}}
CRYSTALS = {
    "2D": (2, OCTAGON),
    "2D turned": (2, OCTAGON | {"up": [1, 0, 3], "along_x": [3, 0, -1]}),
    "3D": (3, CUT_CUBE),
    "3D turned": (3, CUT_CUBE | {"up": [1, 2, 3], "along_x": [2, -1, 0]}),
    "hexagonal": (3, {"facets": {"0001": 1, "10-10": 1.1}}),
}
RADII, FLOOR = {2: 24, 3: 16}, 10.2
each_crystal = pytest.mark.parametrize(("dimension", "keys"), CRYSTALS.values(), ids=CRYSTALS)


def planes(dimension, keys):
    """Rows (normal, −energy). Those of a 2D crystal all lie in its section."""
    crystal = Crystal(**keys)
    rows = np.array([[*n, -energy] for name, energy in crystal.facets.items() for n in crystal.normals(name)])
    return rows if dimension == 3 else rows[np.abs(rows[:, 1]) < 1e-9][:, [0, 2, 3]]


def exact_hull(dimension, keys, cosine=None):
    rows, up = planes(dimension, keys), np.eye(dimension)[-1]
    if cosine is not None:
        rows = np.vstack([rows, [*-up, cosine]])
    return ConvexHull(HalfspaceIntersection(rows, up * ((cosine or 0) + 0.05)).intersections)


def exact_shares(dimension, keys, cosine=None):
    crystal, hull = Crystal(**keys), exact_hull(dimension, keys, cosine)
    edges = np.diff(hull.points[hull.simplices], axis=1)
    areas, normals = np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))) ** 0.5, hull.equations[:, :-1]
    if cosine is not None:
        areas *= normals[:, -1] > -1 + 1e-9
    normals = normals if dimension == 3 else np.insert(normals, 1, 0, axis=1)
    return {
        name: areas @ ((normals @ crystal.normals(name).T).max(axis=1) > 1 - 1e-9) / areas.sum()
        for name in crystal.families
    }


def case_of(dimension, keys, form="free", cosine=None, walls="mirror", **tables):
    radius, size = RADII[dimension], 72 if dimension == 2 else 52
    centre = [size / 2 + 0.3] * (dimension - 1) + [size / 2 if form == "free" else FLOOR - radius * cosine]
    rows = planes(dimension, keys)

    def polyhedron(*places):
        return ((np.stack(places, -1) - centre) @ rows[:, :-1].T + radius * rows[:, -1]).max(axis=-1)

    shapes = [{"shape": "function", "function": polyhedron}]
    if form == "free":
        model = {"phases": [{"name": "gold", "shapes": shapes}, {"name": "air"}]}
    else:
        # Any tilt makes a flat sharp solid a weight.
        tilt = {"tilt": [1e-9] * (dimension - 1)} if form == "weight" else {}
        film = {
            "substrate": "diffuse" if form == "diffuse" else "sharp",
            "contact_angle": math.degrees(math.acos(cosine)),
            "solid": [{"shape": "flat", "height": FLOOR} | tilt],
            "liquid": shapes,
        }
        model = {"dewetting": film}
    grid = {"size": [size] * dimension, "points": [size] * dimension, "boundary": [walls] * dimension}
    return hpcch.Case(**{"grid": grid, "crystal": keys, "time": {"end": 1e-6}} | model | tables)


def start_of(case):
    return Start(case).fields(range(case.grid.points[0]))


def profile(dimension, keys, spacing, points, centre, width=1.0):
    places = np.moveaxis(np.indices(points), 0, -1) * spacing - centre
    rows = planes(dimension, keys)
    u = expit(-(places @ rows[:, :-1].T + RADII[dimension] * rows[:, -1]).max(axis=-1) / width)
    return {"gold": u, "air": 1 - u}


@each_crystal
@pytest.mark.parametrize(("spacing", "width", "error"), [(1, 0.8, 0.01), (0.7, 1.7, 0.01), (2, 1, 0.02)])
def test_a_free_polyhedron_across_periodic_walls(dimension, keys, spacing, width, error):
    steps = np.array([max(1, spacing)] * (dimension - 1) + [spacing])
    points = (3 * RADII[dimension] / steps).round().astype(int)
    fields = profile(dimension, keys, steps, points, 1.5 * RADII[dimension] - 0.3, width)
    rolled = {name: np.roll(u, points // 3, range(dimension)) for name, u in fields.items()}
    shares = measure.area_shares(State(rolled, steps, 1), keys)
    assert shares == pytest.approx(exact_shares(dimension, keys), abs=error)
    assert sum(shares.values()) == pytest.approx(1)


@pytest.mark.parametrize(("dimension", "keys"), [CRYSTALS["2D"], CRYSTALS["3D"]])
def test_mirror_walls_are_no_surface(dimension, keys):
    corner = profile(dimension, keys, 1, [32] * dimension, -0.5)
    shares = measure.area_shares(State(corner, 1, 1, periodic=False), keys)
    assert shares == pytest.approx(exact_shares(dimension, keys), abs=0.01)


@pytest.mark.parametrize(("form", "error"), [("floor", 0.02), ("weight", 0.02), ("diffuse", 0.05)])
@pytest.mark.parametrize(
    ("name", "cosine"),
    [("2D", -0.6), ("2D", 0.5), ("2D turned", 0.0), ("2D turned", 0.5), ("3D turned", -0.5)],
)
def test_the_wetted_face_is_no_free_surface(name, cosine, form, error):
    case = case_of(*CRYSTALS[name], form, cosine)
    shares = measure.area_shares(State(start_of(case), 1, 1, periodic=False), case.crystal)
    assert shares == pytest.approx(exact_shares(*CRYSTALS[name], cosine), abs=error)


def test_the_shares_of_a_tetragonal_prism_with_pyramids():
    """Its faces are written out here: four of {100}, capped by the eight of {101} at c/a = 0.644."""
    x, y, z = np.abs(np.indices((44, 44, 64)) - np.reshape([21.3, 21.6, 31.4], (3, 1, 1, 1)))
    side, slope = np.maximum(x, y), math.atan(0.644)
    u = expit(-np.maximum(side - 16, side * math.sin(slope) + z * math.cos(slope) - 20))
    walls = 4 * 32 * 2 * (20 - 16 * math.sin(slope)) / math.cos(slope)
    caps = 2 * 32**2 / math.cos(slope)
    keys = {"lattice": "tetragonal", "c_over_a": 0.644, "facets": {"100": 1, "101": 1.25}}
    shares = measure.area_shares(State({"rutile": u, "air": 1 - u}, 1, 1), keys)
    assert shares == pytest.approx({"100": walls / (walls + caps), "101": caps / (walls + caps)}, abs=0.01)
    faces = np.array([[0, 1, 0], [0.644, 0, 1], [0, 0, 1]])
    palette = [to_rgb(colour) for colour in style.family_colours(Crystal(**keys)).values()]
    np.testing.assert_array_equal(colours_of(Crystal(**keys), faces), np.array(palette)[[0, 1, 1]])


def test_no_surface_and_bad_input():
    full = np.ones((8, 8))
    state = State({"gold": full, "air": 0 * full}, 1, 1)
    assert np.isnan(list(measure.area_shares(state, OCTAGON).values())).all()
    for crystal in (None, {"facets": {"1": 1}}):
        with pytest.raises(hpcch.InputError, match=r"\[crystal\] table"):
            measure.area_shares(state, crystal)
    with pytest.raises(hpcch.InputError, match="two phases"):
        measure.area_shares(State(dict.fromkeys("abc", full / 3), 1, 1), OCTAGON)


@pytest.mark.parametrize("width", [0.8, 1.7])
@pytest.mark.parametrize("form", ["floor", "weight", "diffuse"])
def test_the_profiles_width_changes_no_measurement(form, width):
    radius, angle = 24, math.radians(130)
    x, z = np.indices((72, 64)) - np.reshape([35.3, FLOOR], (2, 1, 1))
    distance = np.hypot(x, above_centre := z + radius * math.cos(angle))
    u = expit((radius - distance) / width)
    room = {"floor": (z + 0.5).clip(0, 1), "weight": expit(z / 0.7), "diffuse": expit(z)}[form]
    liquid = overlap(u, room, -above_centre / distance) if form == "diffuse" else u * room
    state = State({"liquid": liquid, "solid": 1 - room}, 1, 1, periodic=False)
    assert measure.contact_angle(state) == pytest.approx(130, abs=0.1)
    sizes = [measure.volumes(state)["liquid"], measure.areas(state)["liquid", "vapor"]]
    assert sizes == pytest.approx(
        [radius**2 * (angle - math.sin(2 * angle) / 2), 2 * radius * angle], rel=1e-3
    )
    assert measure.drops(state)[0].height == pytest.approx(radius * (1 - math.cos(angle)), abs=0.01)


@pytest.mark.parametrize(("foot", "above"), [(135, 90), (90, 45), (55, 25)])
@pytest.mark.parametrize(
    ("form", "height", "dimension"), [("floor", 3, 2), ("weight", 3, 2), ("diffuse", 7, 2), ("floor", 3, 3)]
)
def test_the_angle_of_a_facet_that_is_too_short_to_fit(form, height, dimension, foot, above):
    """The facet at the foot is so high, and ends in an edge that is ε/2 round. In 3D the rim is a ring."""
    *across, z = np.indices((44,) * (dimension - 1) + (36,))
    x, z = np.linalg.norm(np.add(across, 0.5), axis=0) - 30.3, z - FLOOR
    first, second = np.radians([foot, above])
    faces = [
        x * np.sin(first) + z * np.cos(first),
        (x + height / np.tan(first)) * np.sin(second) + (z - height) * np.cos(second),
        z - 16,
    ]
    distance = logsumexp(2 * np.array(faces), axis=0) / 2
    u, upwards = expit(-distance), np.gradient(distance, axis=-1).clip(-1, 1)
    room = {"floor": (z + 0.5).clip(0, 1), "weight": expit(z / 0.7), "diffuse": expit(z)}[form]
    liquid = overlap(u, room, -upwards) if form == "diffuse" else u * room
    state = State({"liquid": liquid, "solid": 1 - room}, 1, 1, periodic=False)
    state._faceted = True  # As `State.of` sets it for a crystal's run.
    assert measure.contact_angle(state) == pytest.approx(foot, abs=4.5)


def with_crystal(run, crystal, folder):
    """A copy of a run whose record names this crystal."""
    shutil.copytree(run.folder, folder)
    record = json.loads((folder / RECORD).read_text("utf-8"))
    record["case"] = dump_case(run.case.model_copy(update={"crystal": crystal}))
    (folder / RECORD).write_text(json.dumps(record), "utf-8")
    return hpcch.open_run(folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    case = case_of(*CRYSTALS["2D turned"], "floor", 0.0, output={"times": 1, "coarsen": 2})
    return store(tmp_path_factory.mktemp("crystal"), case, [start_of(case)] * 2, case.snapshot_times)


def test_a_coarsened_runs_columns_and_plots(run, tmp_path):
    measured = measure.measure_run(run)
    with measured.save(tmp_path)[0].open(encoding="utf-8") as file:
        *_, last = csv.DictReader(file)
    shares = {name: float(last[f"area_share_{name}"]) for name in OCTAGON["facets"]}
    assert shares == pytest.approx(exact_shares(*CRYSTALS["2D turned"], 0.0), abs=0.02)
    measured.columns["contact_angle_liquid/vapor"][:] = 100
    curves = {
        name: [line.get_label() for line in figure.axes[0].lines]
        for name, figure in draw_plots(run, measured)
    }
    assert curves["area_shares"] == ["{100}", "{110}"]
    assert curves["areas"] == ["liquid/solid", "liquid/vapor"]
    assert curves["angles"] == ["in liquid, at vapor"]


def outlines(figure):
    return [each for each in figure.axes[0].collections if isinstance(each, LineCollection)]


def test_the_outline_has_the_families_colours(run):
    (line,) = outlines(pictures.draw_snapshot(run))
    ends = np.array(line.get_segments())
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) * (ends[..., 1].mean(axis=1) > FLOOR)
    shares = {
        name: lengths @ (line.get_colors()[:, :3] == to_rgb(colour)).all(axis=1) / lengths.sum()
        for name, colour in style.family_colours(run.case.crystal).items()
    }
    assert shares == pytest.approx(exact_shares(*CRYSTALS["2D turned"], 0.0), abs=0.03)
    assert not outlines(pictures.draw_snapshot(run, families=False))


def test_the_flag_turns_the_colours_off(run, tmp_path):
    for flags in ([], ["--no-families"]):
        path = tmp_path / "movie.gif"
        assert CliRunner().invoke(app, ["movie", str(run.folder), "--out", str(path), *flags]).exit_code == 0
        with Image.open(path) as movie:
            red, _, blue = np.asarray(movie.convert("RGB"), int).T
        assert (red - blue > 150).any() != bool(flags)


def test_a_resume_may_spell_out_the_lattice_but_not_change_it(run, tmp_path):
    keys = {"facets": {"100": 1, "101": 1.05}, "c_over_a": 0.644}
    stored = with_crystal(run, Crystal(**keys), tmp_path / "out")

    def resume(**more):
        case = stored.case.model_copy(update={"crystal": Crystal(**keys, **more)})
        require_same_physics(read_record(stored.folder), case, stored.folder)

    resume()
    resume(lattice="hexagonal")
    with pytest.raises(hpcch.InputError, match="crystal.lattice: .*hexagonal.* in the run"):
        resume(lattice="tetragonal")


def test_a_report_needs_only_the_name_of_an_energy(run, tmp_path):
    stored = with_crystal(run, Crystal(energy=lambda x, y, z: 1 + 0 * x), tmp_path / "out")
    assert isinstance(stored.case.crystal.energy, str)
    page = pictures.write_report(stored).read_text("utf-8")
    assert "<td>Crystal</td><td>energy " in page and "area shares against time" in page
    assert "Requested" not in page


def test_the_view_from_above_shows_each_facets_shadow():
    case = case_of(3, CUT_CUBE, "floor", -0.5)
    image = draw_scene(start_of(case), case.grid.spacing, case, 0.0, 120).axes[1].images[0].get_array()
    red, _, blue, _ = np.asarray(image, int).T
    top, slopes = (np.mean(lead > 30) * (52 / RADII[3]) ** 2 for lead in (blue - red, red - blue))
    # The top is a square on its corner, and the outline a square with its corners cut.
    reach = 1.05 * math.sqrt(3)
    assert top == pytest.approx(2 * (reach - 1) ** 2, rel=0.05)
    assert top + slopes == pytest.approx(4 - 2 * (2 - reach) ** 2, rel=0.03)


def test_the_most_families_each_have_a_colour():
    names = [f"{h} 1 0" for h in range(1, 25)]
    keys = {"facets": dict.fromkeys(names[:12], 1), "diffusivity": dict.fromkeys(names[12:], 2)}
    case = case_of(2, OCTAGON, crystal=keys)
    (legend,) = draw_scene(start_of(case), case.grid.spacing, case, 0.0).legends
    assert len({key.get_facecolor() for key in legend.get_patches()}) == 2 + 24


@pytest.mark.parametrize(("name", "cosine"), [("2D turned", None), ("2D turned", 0.5), ("3D turned", -0.5)])
def test_the_equilibrium_shape_is_winterbottoms(name, cosine):
    points, floor, _ = equilibrium_shape(
        case_of(*CRYSTALS[name], "free" if cosine is None else "floor", cosine)
    )
    assert floor == pytest.approx(cosine)
    exact = exact_hull(*CRYSTALS[name], cosine)
    reach = (points @ exact.equations[:, :-1].T + exact.equations[:, -1]).max(axis=0)
    # Rounding bends a facet back from its plane, but for its middle, which the solid may cut off.
    whole = -exact.equations[:, -1] * exact.equations[:, -2] > (-2 if cosine is None else cosine - 1e-9)
    assert reach.max() < 1e-3 and reach[whole].min() > -1e-3


@pytest.mark.parametrize(("cosine", "words"), [(0.95, "wets completely"), (-0.95, "detaches")])
def test_the_title_tells_of_no_contact_line(cosine, words):
    case = case_of(2, {"facets": {"100": 0.9}}, "floor", cosine)
    assert words in equilibrium_shape(case)[2]


def test_check_draws_the_equilibrium_shape_on_two_ranks(island):
    picture = island.with_name("start.png")
    arguments = "check", island, "--picture", picture, "--set", "crystal.anisotropy=0.05"
    assert "and the equilibrium shape" in finish(command(*arguments, ranks=2))
    with Image.open(picture) as image:
        red, _, blue = np.asarray(image.convert("RGB"), int).T
    assert (red - blue > 150)[-400:].any()
