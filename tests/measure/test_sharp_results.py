"""Measurements, pictures and snapshot starts of runs on a sharp substrate, against exact caps."""

import math
import shutil

import numpy as np
import pytest
from analytic import store
from matplotlib.colors import to_rgb

import hpcch
from hpcch import measure, pictures
from hpcch.measure import State
from hpcch.pictures import style
from hpcch.pictures.scene import draw_scene
from hpcch.shapes.start import Start

SIZE, RADIUS, ANGLE, MIDDLE = (64, 48), 20, 70, 30
# The form, the solid's height and the vertical walls.
FLOORS = [("floor", -0.5, "mirror"), ("floor", 0, "periodic"), ("floor", 10.2, "mirror")]
FORMS = [*FLOORS, ("weight", 10.2, "mirror"), ("weight", 10.2, "periodic")]


def cap(height, angle=ANGLE, radius=RADIUS, middle=(MIDDLE,)):
    center = [*middle, height - radius * math.cos(math.radians(angle))]
    return {"shape": "sphere", "center": center, "radius": radius}


def cap_area(angle=ANGLE, radius=RADIUS):
    return radius**2 * (math.radians(angle) - math.sin(math.radians(2 * angle)) / 2)


def case_of(form, height, walls="mirror", liquid=None, solid=None, size=SIZE, points=None, **tables):
    # Any tilt makes a flat solid a weight.
    tilt = {"tilt": [1e-9] * (len(size) - 1)} if form == "weight" else {}
    return hpcch.Case(
        grid={"size": size, "points": points or size, "boundary": ["mirror"] * (len(size) - 1) + [walls]},
        dewetting={
            "substrate": "diffuse" if form == "diffuse" else "sharp",
            "contact_angle": ANGLE,
            "solid": [solid or {"shape": "flat", "height": height} | tilt],
            "liquid": [liquid or cap(height)],
        },
        **{"time": {"end": 100}, "output": {"times": 1, "picture": False}} | tables,
    )


def start_of(case):
    return Start(case).fields(range(case.grid.points[0]))


def state_of(case, **keys):
    return State(start_of(case), case.grid.spacing, case.epsilon, case.grid.periodic, **keys)


@pytest.fixture(scope="module")
def run_on(tmp_path_factory):
    runs = {}

    def run(*form, coarsen=1):
        if (form, coarsen) not in runs:
            case = case_of(*form, output={"times": 1, "picture": False, "coarsen": coarsen})
            runs[form, coarsen] = hpcch.run(case, tmp_path_factory.mktemp("run"), threads=1, quiet=True)
        return runs[form, coarsen]

    return run


def snapshot(file, field):
    return {"shape": "snapshot", "file": file, "field": field}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stride", [1, 2])
def test_every_size_of_a_cap(run_on, form, stride):
    state, height = State.of(run_on(*form), 0, stride), form[1]
    half, top = RADIUS * math.sin(math.radians(ANGLE)), RADIUS * (1 - math.cos(math.radians(ANGLE)))
    near = {"abs": 0.05 * stride**2}
    assert measure.contact_angle(state) == pytest.approx(ANGLE, abs=0.3)
    corners = [(MIDDLE - half, height), (MIDDLE + half, height)]
    assert measure.contact_line(state).points == pytest.approx(np.array(corners), **near)
    volumes, areas = measure.volumes(state), measure.areas(state)
    assert volumes["liquid"] == pytest.approx(cap_area(), abs=0.5 * stride**2)
    assert volumes["solid"] == pytest.approx(SIZE[0] * (height + 0.5), abs=0.5)
    assert sum(volumes.values()) == pytest.approx(math.prod(SIZE), abs=0.5)
    assert areas["liquid", "vapor"] == pytest.approx(2 * RADIUS * math.radians(ANGLE), rel=0.005)
    assert measure.wetted_area(state) == pytest.approx(2 * half, **near)
    faces = 2 if form[2] == "periodic" else 1
    assert areas["solid", "vapor"] == pytest.approx(faces * SIZE[0] - 2 * half, **near)
    assert measure.height_map(state)[MIDDLE // stride] == pytest.approx(height + top, **near)
    assert measure.height_map(state, "solid") == pytest.approx(height, **near)
    assert measure.thickness_map(state)[MIDDLE // stride] == pytest.approx(top, **near)
    (drop,) = measure.drops(state)
    centroid = cap(height)["center"][1] + 2 * half**3 / 3 / cap_area()
    assert (*drop.center, drop.height) == pytest.approx((MIDDLE, centroid, top), **near)
    assert not np.any(drop.mirrored)


@pytest.mark.parametrize(("points", "stride"), [([96, 49], 2), ([97, 48], 2), ([98, 45], 3)])
def test_a_stride_need_not_divide_the_points(tmp_path, points, stride):
    case = case_of("floor", 10.2, size=points, liquid=cap(10.2, radius=20, middle=[47]))
    run = store(tmp_path, case, [start_of(case)])
    state = State.of(run, 0, stride)
    assert measure.thickness_map(state).shape == ({96: 48, 97: 97, 98: 49}[points[0]],)
    volumes, table = measure.volumes(state), measure.measure_run(run, stride).columns
    assert sum(volumes.values()) == pytest.approx(math.prod(points), abs=0.5)
    assert volumes["liquid"] == pytest.approx(cap_area(radius=20), abs=0.5 * stride**2)
    assert table["integral_liquid"] == pytest.approx(run.field("liquid").sum(), rel=0.005)
    top = 20 * (1 - math.cos(math.radians(ANGLE)))
    assert table["height_liquid"] == pytest.approx(top, abs=0.05 * stride**2)


@pytest.mark.parametrize("stride", [1, 2, 3])
@pytest.mark.parametrize("wall", [-0.5, 35.5])
def test_a_stride_leaves_a_drop_on_a_mirror_wall_its_height(tmp_path, stride, wall):
    phases = [
        {"name": "a", "shapes": [{"shape": "sphere", "center": [-0.5, wall], "radius": 24}]},
        {"name": "b"},
    ]
    grid = {"size": [36, 36], "points": [36, 36], "boundary": ["mirror"] * 2}
    case = hpcch.Case(grid=grid, phases=phases, time={"end": 1})
    (drop,) = measure.drops(State.of(store(tmp_path, case, [start_of(case)]), 0, stride))
    assert drop.height == pytest.approx(24, abs=0.03)


@pytest.mark.parametrize(("form", "coarsen"), [*((form, 1) for form in FORMS), (FLOORS[2], 2)])
def test_the_table_of_a_run(run_on, form, coarsen):
    run = run_on(*form, coarsen=coarsen)
    columns = measure.measure_run(run).columns
    assert columns["contact_angle_liquid/vapor"] == pytest.approx(ANGLE, abs=0.3)
    assert columns["integral_liquid"] == pytest.approx(
        run.diagnostics["volume"][0], rel=1e-5 if coarsen == 1 else 3e-3
    )
    assert columns["integral_solid"] == pytest.approx(SIZE[0] * (form[1] + 0.5), abs=0.1)


@pytest.mark.parametrize("form", [FLOORS[0], ("floor", 3.2), FORMS[3]])
@pytest.mark.parametrize(("angle", "radius"), [(20, 100), (90, 20), (150, 20)])
def test_arrays_are_recognised(form, angle, radius):
    state = state_of(case_of(*form, liquid=cap(form[1], angle, radius, (45,)), size=(90, 60)))
    assert measure.contact_angle(state) == pytest.approx(angle, abs=0.1)
    assert measure.volumes(state)["liquid"] == pytest.approx(cap_area(angle, radius), abs=0.5)


@pytest.mark.parametrize("form", [("floor", 0), ("weight", 7)])
@pytest.mark.parametrize("angle", [60, 140])
def test_a_small_drop_in_3d(form, angle):
    state = state_of(case_of(*form, liquid=cap(form[1], angle, 14, (-0.5, -0.5)), size=(22, 22, 40)))
    line, rise = measure.contact_line(state), 14 * (1 - math.cos(math.radians(angle)))
    assert line.angle == pytest.approx(angle, abs=0.1)
    assert line.length == pytest.approx(math.pi / 2 * 14 * math.sin(math.radians(angle)), rel=0.01)
    assert measure.volumes(state)["liquid"] == pytest.approx(math.pi * rise**2 * (42 - rise) / 12, rel=0.005)


def test_a_drop_on_a_disc():
    gap = math.sqrt(20**2 + 24**2 - 2 * 20 * 24 * math.cos(math.radians(ANGLE)))
    disc, drop = ({"shape": "sphere", "center": [MIDDLE, y], "radius": r} for y, r in ((0, 24), (gap, 20)))
    state = state_of(case_of("weight", 0, liquid=drop, solid=disc, size=(64, 56)))
    assert measure.contact_angle(state) == pytest.approx(ANGLE, abs=0.1)


@pytest.mark.parametrize("form", [FLOORS[0], FORMS[3]])
def test_a_film_of_4_epsilon_is_one_piece(form):
    state = state_of(case_of(*form, liquid={"shape": "box", "lower": [10, -9], "upper": [50, form[1] + 4]}))
    assert [drop.volume for drop in measure.drops(state)] == pytest.approx([160], abs=1)
    assert measure.edge_positions(state) == pytest.approx((10, 50), abs=0.1)
    assert measure.thickness_map(state)[16:44] == pytest.approx(4, abs=0.02)


def test_the_rim_of_a_thin_film_has_youngs_angle():
    film = {"shape": "box", "lower": [-20, -9], "upper": [50, 6]}
    with hpcch.Simulation(case_of("floor", 0, liquid=film), threads=1) as simulation:
        simulation.advance(100)
        fields = {name: simulation.field(name) for name in ("liquid", "solid")}
    assert measure.contact_angle(State(fields, 1, 1, False)) == pytest.approx(ANGLE, abs=2)


def test_a_drop_under_the_ceiling_of_a_periodic_box():
    hanging = cap(SIZE[1] - 0.5, 180 - ANGLE)
    state = state_of(case_of("floor", 0, "periodic", hanging))
    assert measure.contact_angle(state) == pytest.approx(ANGLE, abs=0.1)
    assert measure.volumes(state)["liquid"] == pytest.approx(cap_area(), abs=0.5)


def test_arrays_that_skip_nodes_need_the_height(run_on):
    run = run_on(*FLOORS[2])
    fields = {name: run.field(name, 0, 2) for name in run.names}
    with pytest.raises(hpcch.InputError, match="do not tell its height"):
        State(fields, 2, 1, False)
    assert measure.contact_angle(State(fields, 2, 1, False, substrate=10.2)) == pytest.approx(ANGLE, abs=0.3)
    for wrong, message in ((20, "not a flat sharp solid of height 20"), ("flat", "must be")):
        with pytest.raises(hpcch.InputError, match=message):
            State(fields, 2, 1, False, substrate=wrong)


def test_diffuse_arrays_stay_diffuse():
    case = case_of("diffuse", 10.2)
    assert measure.volumes(state_of(case)) == measure.volumes(state_of(case, substrate="diffuse"))


@pytest.mark.parametrize("form", FLOORS)
def test_outlines_stay_in_the_box(run_on, form, tmp_path):
    state, height = State.of(run_on(*form), 0), form[1]

    def span(phase):
        y = np.loadtxt(measure.save_surface(tmp_path / "s.csv", state, phase), delimiter=",", skiprows=1)[
            :, 2
        ]
        return y.min(), y.max()

    assert span("liquid") == pytest.approx((height, cap(height)["center"][1] + RADIUS), abs=0.03)
    if height > -0.5:
        assert span("solid") == pytest.approx((-0.5, height), abs=0.03)
    else:
        with pytest.raises(hpcch.InputError, match="fills no part"):
            span("solid")


@pytest.mark.parametrize("form", FORMS)
def test_the_picture_shows_the_solid_at_its_height(run_on, form):
    run = run_on(*form)
    figure = pictures.draw_snapshot(run, 0, 80)
    pixels, colours = np.asarray(style.as_image(figure)) / 255, style.phase_colours(run.case)
    for name, place in (("solid", (MIDDLE, form[1] - 0.5)), ("liquid", (MIDDLE, form[1] + 0.5))):
        column, row = figure.axes[0].transData.transform(place).astype(int)
        assert pixels[-1 - row, column, :3] == pytest.approx(to_rgb(colours[name]), abs=0.03)


def test_a_floor_with_no_node_is_drawn_in_3d():
    case = case_of("floor", -0.5, liquid=cap(-0.5, 90, 8, (12, 12)), size=(24, 24, 16))
    above = draw_scene(start_of(case), case.grid.spacing, case, 0.0, 40).axes[1].images[0].get_array()
    assert (above[2:-2, 2:-2, 3] == 255).all()


@pytest.mark.parametrize("form", FORMS)
def test_the_same_grid_gives_the_stored_fields(run_on, form):
    run = run_on(*form)
    solid = snapshot(run.folder, "solid") if form[0] == "weight" else None
    for name, values in start_of(case_of(*form, snapshot(run.folder, "liquid"), solid)).items():
        assert values == pytest.approx(run.field(name), abs=1e-3 if form == FORMS[4] else 1e-5)


@pytest.mark.parametrize("old", ["floor", "weight", "diffuse"])
@pytest.mark.parametrize("new", ["floor", "weight", "diffuse"])
@pytest.mark.parametrize(("points", "copied"), [(SIZE, False), (SIZE, True), ((96, 72), False)])
def test_a_start_from_any_form_keeps_the_drop(run_on, old, new, points, copied, tmp_path):
    run = run_on(old, 10.2, "mirror")
    file = run.folder
    if copied:
        file = shutil.copytree(run.path("liquid").parent, tmp_path / "copy") / run.path("liquid").name
    solid = None if new == "floor" else snapshot(file, "solid")
    case = case_of(new, 10.2, "mirror", snapshot(file, "liquid"), solid, points=points, model={"epsilon": 1})
    volume = start_of(case)["liquid"].sum() * math.prod(case.grid.spacing)
    assert volume == pytest.approx(run.diagnostics["volume"][-1], rel=5e-4)
    state = state_of(case)
    assert measure.height_map(state, "solid") == pytest.approx(10.2, abs=0.02)
    assert np.nanmax(measure.height_map(state)) == pytest.approx(cap(10.2)["center"][1] + RADIUS, abs=0.2)


@pytest.mark.parametrize("form", FLOORS[:2])
def test_a_low_floor_keeps_its_drop_at_a_smaller_epsilon(run_on, form):
    liquid = snapshot(run_on(*form).folder, "liquid") | {"index": 0}
    state = state_of(case_of("floor", max(form[1], -0.25), form[2], liquid, points=(128, 96)))
    assert measure.volumes(state)["liquid"] == pytest.approx(cap_area(), rel=0.005)


def test_a_low_floor_is_no_solid_for_a_snapshot(run_on):
    with pytest.raises(hpcch.InputError, match='shape = "flat" with height = 0'):
        Start(case_of("weight", 0, "periodic", solid=snapshot(run_on(*FLOORS[1]).folder, "solid")))
