"""Measurements, warnings, pictures and commands on stored runs."""

import csv
import runpy
import subprocess
import sys
import weakref
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import trimesh
from analytic import ball, dewetting_case, nodes, on_solid, profile, store
from matplotlib.colors import to_rgb
from PIL import Image
from pytest import approx
from said import Said

import hpcch
from hpcch import InputError, measure, pictures
from hpcch.app import cli
from hpcch.checks.results import doubts, requested_angles
from hpcch.measure.quantities import quantities
from hpcch.pictures import style
from hpcch.pictures.bodies import bodies
from hpcch.pictures.patches import find_patches
from hpcch.pictures.raster import camera, render
from hpcch.pictures.scene import draw_scene
from hpcch.pictures.shown import picture_stride
from hpcch.shapes.start import Start

ANALYSIS = Path(__file__).parents[2] / "analysis"
FLAT = [144, 48]
UNITS = {"length": "µm", "time": "s"}


def caps(centers, radius=14, points=FLAT, lift=0.0):
    grid = nodes(points)
    drops = [ball(grid, [*np.atleast_1d(center), 10 + lift], radius, points[:-1]) for center in centers]
    return on_solid(np.min(drops, axis=0), grid[-1] - 10)


def film():
    y = nodes(FLAT)[1]
    return on_solid(y - 20, y - 10)


@pytest.fixture(scope="module")
def breakup(tmp_path_factory):
    """A film opens once, breaks in two, and its halves merge across the periodic wall."""
    states = [film(), caps(np.arange(24, 121, 4)), caps([30, 112]), caps([15.5, 126]), caps([8, 136])]
    return store(tmp_path_factory.mktemp("breakup"), dewetting_case(FLAT, units=UNITS), states)


@pytest.fixture(scope="module")
def drop_3d(tmp_path_factory):
    points = [48, 40, 32]
    states = [caps([(x, 20)], points=points) for x in (24, 40)]
    return store(tmp_path_factory.mktemp("drop"), dewetting_case(points, units=UNITS), states)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def command(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hpcch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, capsys.readouterr().err

    return call


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_events_and_tables(breakup, command, tmp_path):
    assert command("measure", breakup.folder, "--out", tmp_path)[0] == 0
    events = [
        (row["kind"], float(row["earliest"]), float(row["latest"])) for row in rows(tmp_path / "events.csv")
    ]
    assert events == [("pinch-off", 0, 100), ("pinch-off", 100, 200), ("merger", 300, 400)]
    table = rows(tmp_path / "measurements.csv")
    assert [row["drops_liquid"] for row in table] == ["1", "1", "2", "2", "1"]
    assert float(table[0]["volume_liquid"]) == approx(1440, rel=1e-3)
    assert float(table[2]["contact_angle_liquid/vapor"]) == approx(90, abs=0.3)
    assert float(table[2]["wetted_area_liquid"]) == approx(56, rel=0.01)
    assert float(table[2]["edge_min_x_liquid"]) == approx(16, abs=0.1)
    assert float(table[2]["volume_solid"]) == approx(144 * 10.5, rel=1e-3)
    assert float(table[2]["volume_vapor"]) == approx(144 * 37.5 - np.pi * 14**2, rel=1e-3)
    assert table[0]["length_unit"] == "um"
    drops = rows(tmp_path / "drops.csv")
    assert drops[0]["spans"] == "x" and float(drops[-1]["center_x"]) == approx(0, abs=0.01)


def test_a_drop_that_jumps_is_no_event_and_one_that_vanishes_is(tmp_path):
    run = store(tmp_path, dewetting_case(FLAT), [caps([20, 60]), caps([20, 110]), caps([20])])
    measured = measure.measure_run(run)
    assert [(event.kind, event.latest) for event in measured.events] == [("disappearance", 200)]
    assert Said(doubts(run, measured)).warns("drop_vanished", phase="liquid", time=200)


def test_a_mixture_has_no_drops_until_it_separates(tmp_path):
    phases = [{"name": "oil", "shapes": [{"shape": "random"}]}, {"name": "air"}]
    case = hpcch.Case(grid={"size": FLAT, "points": FLAT}, phases=phases, time={"end": 1})
    oils = np.random.default_rng(0).random(FLAT), profile(ball(nodes(FLAT), [40, 24], 14))
    measured = measure.measure_run(store(tmp_path, case, [{"oil": oil, "air": 1 - oil} for oil in oils]))
    table = rows(measured.save(tmp_path)[0])
    assert [row["drops_oil"] for row in table] == ["nan", "1"] and not measured.events
    assert table[0]["area_oil/air"] == "nan"
    assert float(table[0]["integral_oil"]) == approx(oils[0].sum())


def test_one_snapshot_is_held_at_a_time(breakup, monkeypatch):
    alive, read = [], measure.State.of

    def spy(*arguments):
        assert not any(reference() for reference in alive)
        alive.append(weakref.ref(state := read(*arguments)))
        return state

    monkeypatch.setattr(measure.State, "of", spy)
    measure.measure_run(breakup)
    assert len(alive) == len(breakup.times)


def test_coarsened_snapshots_keep_their_mirror_walls(tmp_path):
    case = dewetting_case(FLAT, boundary=["mirror", "mirror"], output={"coarsen": 2})
    state = measure.State.of(store(tmp_path, case, [film()]))
    assert measure.volumes(state) == approx(
        {"liquid": 1440, "solid": 144 * 10.5, "vapor": 144 * 27.5}, rel=1e-3
    )


def test_a_frozen_phase_gives_contact_angles_inside_the_drop(tmp_path):
    shapes = [{"shape": "flat", "height": 1}]
    phases = [
        {"name": "air", "tension": 0.25},
        {"name": "rock", "mobility": 0, "shapes": shapes},
        {"name": "drop", "tension": 0.75, "shapes": shapes},
    ]
    case = hpcch.Case(grid={"size": FLAT, "points": FLAT}, phases=phases, time={"end": 1})
    liquid, solid = caps([70], lift=7).values()
    measured = measure.measure_run(
        store(tmp_path, case, [{"air": 1 - liquid - solid, "rock": solid, "drop": liquid}])
    )
    assert measured.columns["contact_angle_drop/air"] == approx([120], abs=0.3)
    assert requested_angles(case, quantities(case)["contact_angle_drop/air"]) == approx([120])


def test_neumann_angles_of_a_right_triangle_of_tensions():
    shapes = [{"shape": "flat", "height": 1}]
    # The pairs' tensions are 3, 4 and 5, and the phase between the first two holds the right angle.
    phases = [
        {"name": name, "tension": tension, "shapes": shapes}
        for name, tension in zip("abc", (1, 2, 3), strict=True)
    ]
    case = hpcch.Case(grid={"size": FLAT, "points": FLAT}, phases=phases, time={"end": 1})
    wedges = [quantities(case)[f"junction_angle_{order}"] for order in ("a/b/c", "b/a/c", "c/a/b")]
    angles = [requested_angles(case, wedge)[0] for wedge in wedges]
    assert angles == approx(180 - np.degrees(np.arcsin([5 / 5, 4 / 5, 3 / 5])))


def sunk():
    return {**caps([70]), "liquid": profile(ball(nodes(FLAT), [70, 10], 14))}


@pytest.mark.parametrize(
    ("last", "case", "stored", "code", "data"),
    [
        (caps([70]), {}, {}, None, {}),
        (caps([70]), {}, {"finished": False}, "unfinished", {}),
        (caps([70]), {}, {"warnings": ["Too thin."]}, "", {}),
        (caps([70]), {}, {"volume_correction": [0, -0.02]}, "past_volume_correction", {"share": 0.02}),
        (caps([70]), {}, {"volume": [1, 0.8]}, "volume_drift", {"share": approx(0.2)}),
        (caps([70]), {}, {"energy": [100, 101]}, "energy_rise", {"share": approx(0.01)}),
        (caps([70]), {}, {"u_max": [1, 1.3]}, "overshoot", {"highest": 1.3}),
        (caps([70]), {"angle": 120}, {}, "angle_missed", {"angle": approx(90, abs=0.05), "wanted": [120]}),
        (caps([70]), {"output": {"coarsen": 4}}, {}, "coarsened", {"every": 4}),
        (caps([70], radius=4), {}, {}, "small_drops", {"count": 1}),
        (caps([70], radius=34), {"boundary": ["periodic", "periodic"]}, {}, "near_underside", {}),
        (sunk(), {}, {}, "sunk_into_solid", {}),
    ],
)
def test_warnings(tmp_path, last, case, stored, code, data):
    run = store(tmp_path, dewetting_case(FLAT, **case), [caps([70]), last], **stored)
    found = doubts(run, measure.measure_run(run))
    assert not found if code is None else Said(found).warns(code, **data)


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    odd = "<b>&\"'$x$ é"
    run = store(
        tmp_path / odd, dewetting_case(FLAT), [film(), caps([70])], finished=False, warnings=["<script>x"]
    )
    # Reading needs neither MPI nor Numba, and drawing needs no display.
    script = "import sys; sys.modules.update(mpi4py=None, numba=None)\nfrom hpcch.app.cli import main; main()"
    subprocess.run([sys.executable, "-c", script, "report", run.folder], check=True, capture_output=True)
    page = Page(run.folder / "report.html")
    assert odd in page.text and "<script>x" in page.text and "unfinished" in page.text
    assert [tag for tag, _ in page.tags].count("script") == 1
    sources = [value for _, found in page.tags for key, value in found.items() if key in ("src", "href")]
    assert len(sources) == 2 + 7 and all(source.startswith("data:") for source in sources)


def test_a_run_with_no_snapshot_yet_has_a_report(tmp_path):
    run = store(tmp_path, dewetting_case(FLAT), [], finished=False)
    assert "no snapshot yet" in Page(pictures.write_report(run)).text


@pytest.mark.parametrize("name", ['<b>&"', "=1+1", "a/b", "a:b", "a,b", "{snapshot}"])
def test_phase_names_that_files_could_misread_are_refused(name):
    phases = [{"name": name, "shapes": [{"shape": "flat", "height": 1}]}, {"name": "air"}]
    with pytest.raises(InputError, match="cannot name a phase"):
        hpcch.Case(grid={"size": FLAT, "points": FLAT}, phases=phases, time={"end": 1})


def test_figures_and_surface_in_3d(drop_3d, command, monkeypatch):
    monkeypatch.setattr("hpcch.pictures.figures._PRINT_DOTS_PER_INCH", 60)
    assert command("figures", drop_3d.folder, "--snapshot", "0", "--format", "pdf")[0] == 0
    written = {path.stem: path.read_bytes() for path in (drop_3d.folder / "figures").iterdir()}
    assert {"snapshot_00000", "thickness_00000", "energy", "volume", "step_size", "drops", "angles"} <= set(
        written
    )
    assert all(data.startswith(b"%PDF") and b"/Type3" not in data for data in written.values())
    assert command("surface", drop_3d.folder)[0] == 0
    mesh = trimesh.load(drop_3d.folder / "surfaces" / "liquid_00001.stl")
    assert mesh.volume == approx(2 / 3 * np.pi * 14**3, rel=0.03)


def test_movies_have_a_frame_per_snapshot(breakup, command, tmp_path):
    import imageio_ffmpeg

    assert command("movie", breakup.folder)[0] == 0
    with Image.open(breakup.folder / "movie.gif") as movie:
        assert movie.n_frames == 5
    assert imageio_ffmpeg.count_frames_and_secs(
        pictures.write_movie(breakup, tmp_path / "-a:b.mp4", fps=5)
    ) == (5, 1)


def test_an_mp4_without_ffmpeg_names_the_cure(breakup, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="pip install imageio-ffmpeg"):
        pictures.write_movie(breakup, tmp_path / "movie.mp4")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["report", "{run}/snapshots"], "holds no run"),
        (["report", "{run}", "--out", "{run}"], "is a folder"),
        (["report", "{run}", "--out", "{run}/run.json/x.html"], "cannot write"),
        (["measure", "{run}", "--stride", "25"], "from 1 to 24"),
        (["figures", "{run}", "--format", "bmp"], "end its name in .png"),
        (["figures", "{run}", "--snapshot", "5"], "no snapshot 5"),
        (["movie", "{run}", "--out", "{run}/x.avi"], ".gif or .mp4"),
        (["movie", "{run}", "--fps", "0"], "fps must lie between"),
        (["surface", "{run}", "--phase", "oil"], "no phase 'oil'"),
    ],
)
def test_bad_commands_exit_with_2(breakup, command, arguments, words):
    code, message = command(*(argument.format(run=breakup.folder) for argument in arguments))
    assert code == 2 and words in message


def test_snapshots_too_large_for_memory_are_refused_or_thinned(breakup, monkeypatch):
    monkeypatch.setattr("hpcch.measure.state.memory_limit", lambda: (150_000, "this machine"))
    with pytest.raises(InputError, match="--stride 2"):
        measure.measure_run(breakup)
    assert measure.state.least_stride(breakup) == 2


def seen_from(fields, view, window):
    """The rendered image, indexed (right, up), with the liquid pure blue and the solid pure red."""
    fields = {**fields, "vapor": 1 - fields["liquid"] - fields["solid"]}
    coordinates = [np.arange(float(count)) for count in fields["solid"].shape]
    triangles, _ = bodies(fields, coordinates, {"liquid": "#0000ff", "solid": "#ff0000"}, ["solid"], 1)
    image = render(triangles, view, window, 100 * (window[1] * window[3])).astype(int).swapaxes(0, 1)
    return image[..., 2] > image[..., 0], image[..., 0] > image[..., 2]


def test_the_view_from_above_has_x_right_and_y_up_and_no_underside():
    grid = nodes([41, 33, 36])
    fields = on_solid(ball(grid, [30, 12, 10], 8), np.minimum(grid[2] - 10, 29 - grid[2]), "product")
    liquid, solid = seen_from(fields, camera(0, 90), (0, 40, 0, 32))
    assert (liquid | solid).all()
    assert np.argwhere(liquid).mean(axis=0) / 10 == approx([30, 12], abs=0.2)
    assert liquid.sum() / 100 == approx(np.pi * 64, rel=0.02)


@pytest.mark.parametrize(("drop_y", "visible"), [(8, True), (32, False)])
def test_nearer_bodies_hide_farther_ones(drop_y, visible):
    grid = nodes([33, 41, 33])
    fields = on_solid(ball(grid, [16, drop_y, 16], 5), ball(grid, [16, 40 - drop_y, 16], 10))
    liquid, solid = seen_from(fields, camera(0, 0), (0, 32, 0, 32))
    assert liquid.any() == visible
    assert (liquid | solid).sum() / 100 == approx(np.pi * 100, rel=0.02)


@pytest.mark.parametrize(("points", "stride"), [([60, 45], 1), ([50, 40, 31], 1), ([50, 40, 31], 4)])
def test_scenes_show_the_liquid(tmp_path, points, stride):
    thin = (slice(None, None, stride),) * len(points)
    fields = {name: u[thin] for name, u in caps([[20] * (len(points) - 1)], points=points).items()}
    figure = draw_scene(fields, [stride] * len(points), dewetting_case(points), 0)
    path = style.save_figure(figure, tmp_path / "scene.png")
    pixels = np.asarray(Image.open(path).convert("RGB")) / 255
    assert np.mean(np.abs(pixels - to_rgb(style.COLOURS[0])).max(axis=-1) < 0.2) > 0.02


def test_only_large_grids_are_drawn_coarsened():
    assert [picture_stride(points) for points in ([1024] * 2, [128] * 3, [256] * 3, [1024] * 3)] == [
        1,
        1,
        2,
        8,
    ]


def test_compare_sweep(tmp_path):
    folders = [tmp_path / "=wide", tmp_path / "narrow"]
    store(folders[0], dewetting_case(FLAT, 120), [film(), caps([30, 102], lift=7)])
    store(folders[1], dewetting_case(FLAT, 90), [film(), film(), caps([0, 48, 96])])
    main = runpy.run_path(str(ANALYSIS / "compare_sweep.py"))["main"]
    assert main([*map(str, folders), "--out", str(tmp_path)]) == 0
    table = rows(tmp_path / "sweep.csv")
    assert [row["run"] for row in table] == ["narrow", "'=wide"]
    found = [
        [float(row[key]) for row in table]
        for key in ("dewetting.contact_angle", "breakup_time", "drop_spacing")
    ]
    assert np.array(found) == approx(np.array([[90, 120], [150, 50], [48, 72]]), abs=0.01)
    assert main([*map(str, folders), "--key", "angle"]) == 2
    assert main([*map(str, folders), "--out", str(tmp_path / "sweep.csv")]) == 2


def test_convergence(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(
        "grid = { size = [48, 32], points = [48, 32] }\ntime = { end = 200 }\n"
        "output = { times = 1, picture = false }\n"
        '[[phases]]\nname = "drop"\nshapes = [{ shape = "ellipsoid", center = [24, 16], radii = [14, 9] }]\n'
        '[[phases]]\nname = "air"\n'
    )
    main = runpy.run_path(str(ANALYSIS / "convergence.py"))["main"]
    assert main([str(case), "--out", str(tmp_path), "--threads", "1"]) == 0
    assert hpcch.open_run(tmp_path / "finer_epsilon").case.epsilon == approx(2 / 3)
    assert (
        hpcch.open_run(tmp_path / "finer_tolerance").case.time.tolerance
        < hpcch.load_case(case).time.tolerance
    )
    table = {row["measurement"]: row for row in rows(tmp_path / "convergence.csv")}
    assert float(table["volume_drop"]["finer_epsilon"]) == approx(np.pi * 14 * 9, rel=0.02)
    assert 0 < abs(float(table["height_drop"]["epsilon_change"])) < 0.5


def test_the_convergence_script_takes_no_phase_name_for_a_kind_of_column():
    change = runpy.run_path(str(ANALYSIS / "convergence.py"))["change"]
    film = {"name": "low_angle_film", "shapes": [{"shape": "flat", "height": 10}]}
    phases = [film, {"name": "oil", "shapes": [{"shape": "sphere", "center": [9, 15], "radius": 5}]}]
    case = hpcch.Case(
        grid={"size": [32, 32], "points": [32, 32]}, phases=[*phases, {"name": "air"}], time={"end": 1}
    )
    assert change(case, "volume_low_angle_film", 100, 102) == "+2.00%"
    assert change(case, "drops_low_angle_film", 1, 2) == "+1"
    assert change(case, "junction_angle_oil/low_angle_film/air", 100, 102) == "+2.00°"


@pytest.mark.parametrize("middle", [[], [20]])
def test_a_picture_shows_where_the_solid_has_another_angle(middle):
    size, solid = [60, *[40] * len(middle), 30], [{"shape": "flat", "height": 10}]
    stripe = {"shape": "box", "lower": [36, *[-9] * len(middle), 0], "upper": [52, *[99] * len(middle), 30]}
    liquid = [{"shape": "sphere", "center": [14, *middle, 10], "radius": 9}]
    patches = [{"contact_angle": 60, "shapes": [stripe]}]
    dewetting = {"contact_angle": 120, "solid": solid, "liquid": liquid, "patches": patches}
    case = hpcch.Case(grid={"size": size, "points": size}, dewetting=dewetting, time={"end": 1})
    fields = Start(case).fields(range(60))
    (patch,) = find_patches(case, fields["solid"][(slice(None, None, 2),) * len(size)], 2)
    assert (patch.cover[19:26] > 0.5).all() and (patch.cover[:18] < 0.5).all()
    legend = draw_scene(fields, [1.0] * len(size), case, 0.0).legends[0]
    assert "solid at 60°" in [text.get_text() for text in legend.get_texts()]
