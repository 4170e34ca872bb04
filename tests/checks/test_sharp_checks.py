"""Warnings and notes that depend on the substrate: none on sound cases, and each true one with its cure."""

import gc
import math
import tracemalloc

import numpy as np
import pytest
from running import finish, run_command
from said import Said
from shape_cases import box, cylinder, fields, film, flat, grid, rough, sphere
from solving import solver_for

import hpcch
from hpcch.case.load import dump_case
from hpcch.checks.extremes import find_extremes
from hpcch.checks.resources import most_ranks, solver_bytes
from hpcch.checks.start import start_warnings
from hpcch.shapes.start import Start
from hpcch.simulation.observers import Stop

PLANE, SPACE = (96, 56), (32, 32, 40)
MIRROR, PERIODIC = ["periodic", "mirror"], "periodic"
SWITCH = 'dewetting.substrate = "sharp"'


def weighted(height):
    return rough(height, 0.02, 12)


def tables(solid, liquid, points=PLANE, boundary="mirror", **keys):
    dewetting = {"substrate": "sharp", "contact_angle": 135, "solid": [solid], "liquid": liquid} | keys
    return {"grid": grid(points, boundary), "time": {"end": 1e9, "tolerance": 0.1}, "dewetting": dewetting}


def found(given, notes=False, ranks=1):
    case = hpcch.Case(**given)
    edges = np.linspace(0, case.grid.points[0], ranks + 1).astype(int)
    start = Start(case)
    parts = [
        find_extremes(Start(case) if rank else start, range(*edges[rank : rank + 2])) for rank in range(ranks)
    ]
    return Said(each for each in start_warnings(start, parts) if (each.severity == "note") == notes)


def warned(simulation):
    return Said(finding for finding in simulation.findings if finding.severity != "note")


def until_warned(simulation, end):
    def stop_at_a_warning(tick):
        tick.stop = tick.stop or (Stop.CALLBACK if warned(simulation) else None)

    simulation._visit([end], [stop_at_a_warning])
    return warned(simulation).only("thin_neck")


def cap(ground, degrees, height, x=-0.5):
    cosine = math.cos(math.radians(degrees))
    radius = height / (1 - cosine)
    return sphere([x, ground - radius * cosine], radius)


def given(values):
    return {"shape": "field", "values": values}


@pytest.mark.parametrize("boundary", [MIRROR, PERIODIC])
@pytest.mark.parametrize("height", [-0.5, 0, 2.2, 8.5])
def test_a_flat_solid_may_lie_at_any_height(height, boundary):
    patches = [{"contact_angle": 60, "shapes": [box([10, -9], [40, height + 9])]}]
    for liquid in (box([20, height], [70, height + 6]), cap(height, 150, 26, 48), cap(height, 20, 8, 48)):
        case = tables(flat(height), [liquid], (128, 56), boundary, patches=patches)
        assert found(case) == []
        liquid = given(fields(hpcch.Case(**case))["liquid"])
        assert found(tables(flat(height), [liquid], (128, 56), boundary)) == []


@pytest.mark.parametrize(
    "case",
    [
        tables(weighted(4.5), [box([-9, 0], [70, 12.5])]),
        tables(weighted(10), [cap(10, 20, 8)], boundary=["mirror", "periodic"]),
        tables(weighted(10), [cap(10, 150, 26)]),
        tables(rough(12, 1.5, 6), [{"shape": "coating", "thickness": 8}]),
        tables(flat(0), [cap(0, 10, 8)], (128, 32), contact_angle=10),
        tables(flat(0), [cap(0, 160, 40)], contact_angle=160),
        tables(flat(0), [box([-9, -9, 0], [20, 20, 4])], SPACE),
        tables(flat(0.5), [box([-9, -9, 0.5], [19.5, 19.5, 4.5])], (32, 32, 41)),
        tables(flat(0.5), [box([20, 0], [70, 4.5])]),
        tables(weighted(8), [box([20, 0], [70, 14])]),
        *(
            tables(solid, [cylinder([0, 16.4, z], 6)], SPACE)
            for solid in (flat(8), weighted(8))
            for z in (8, 13)
        ),
    ],
)
def test_a_sound_start_gets_no_warning(case):
    assert found(case) == []
    if case["dewetting"]["solid"][0]["shape"] != "flat":
        stored = {name: [given(values)] for name, values in fields(hpcch.Case(**case)).items()}
        assert found(case | {"dewetting": case["dewetting"] | stored}) == []


def patched(shape):
    return [{"contact_angle": 60, "shapes": [shape]}]


ON_SOLID, LIQUID, GAP = "thin_on_sharp_solid", {"phase": "liquid"}, {"phase": "vapor"}
LAYER = given(1 / (1 + np.exp(np.indices(PLANE)[1] - 20)))


@pytest.mark.parametrize(
    ("case", "code", "data"),
    [
        (tables(flat(-0.5), [film(-0.5, 3)]), ON_SOLID, LIQUID | {"thickness": 3.5}),
        (tables(flat(-0.5), [film(-0.5, 4)], attract_thin_films=True), ON_SOLID, {"thickness": 4.5}),
        (tables(flat(3.2), [film(0, 6.2)], boundary=PERIODIC), ON_SOLID, LIQUID | {"thickness": 3}),
        (tables(weighted(8), [film(0, 13.5)]), ON_SOLID, LIQUID),
        (tables(flat(0), [cylinder([0, 16.4, 0], 4.5)], SPACE), ON_SOLID, LIQUID),
        (tables(flat(0), [cylinder([0, 16.4, 3], 4)], SPACE), "thin_phase", LIQUID),
        (tables(flat(0), [sphere([0, 0], 20), box([0, 10], [60, 18])]), "thin_phase", LIQUID),
        (tables(flat(0), [sphere([0, 0], 20), box([0, 4], [60, 18])]), ON_SOLID, GAP),
        (tables(flat(0), [sphere([30, 14], 16), sphere([66, 14], 16)]), "thin_gap", GAP),
        (tables(weighted(3), [sphere([0, 3], 20)]), "thin_sharp_solid", {"thickness": 6.9}),
        (
            tables(weighted(7.5), [sphere([48, 8], 20)], boundary=PERIODIC),
            "thin_sharp_solid",
            {"thickness": 8},
        ),
        (tables(flat(-0.5), [sphere([48, 22], 26)], boundary=PERIODIC), "near_underside", LIQUID),
        (tables(weighted(12), [sphere([48, 22], 26)], boundary=PERIODIC), "near_underside", LIQUID),
        (tables(flat(-0.5), [sphere([48, 20], 14)]), "no_contact", {}),
        (tables(weighted(8), [sphere([48, 28], 14)]), "no_contact", {}),
        (tables(flat(0), [film(0, 9)], patches=patched(sphere([9, 20], 9))), "patch_off_surface", {}),
        (tables(flat(4), [film(0, 13)], patches=patched(box([9, 4], [60, 30]))), "shallow_patch", {}),
        (tables(flat(8), [LAYER]), "overlap", {"cut_off": True}),
        (tables(weighted(8), [LAYER]), "overlap", {"cut_off": True}),
        (tables(flat(0), [given(np.indices(PLANE)[1] < 14.0)]), "steep_field", {}),
        (
            tables(flat(0), [film(0, 9)], contact_angle=165),
            "angle_out_of_range",
            {"least": 5, "largest": 160},
        ),
        (
            tables(weighted(8), [film(0, 20)], contact_angle=160),
            "angle_out_of_range",
            {"angle": 160, "least": 10, "largest": 155},
        ),
        (tables(flat(0), [film(0, 9)], contact_angle=3), "angle_out_of_range", {"angle": 3}),
    ],
)
def test_a_true_warning_stays(case, code, data):
    warnings = found(case)
    assert len(warnings) == 1 and warnings.warns(code, **data), warnings
    assert repr(found(case, ranks=3)) == repr(warnings)


@pytest.mark.parametrize(
    ("solid", "thickness", "attracts", "needed"),
    [(flat(0), 3.5, False, 4), (flat(0), 4.5, True, 5), (weighted(8), 5.5, False, 6)],
)
def test_the_words_name_the_film_that_the_solid_needs(solid, thickness, attracts, needed):
    liquid = [film(-0.5, solid["height"] + thickness)]
    (warning,) = found(tables(solid, liquid, (32, 32), attract_thin_films=attracts))
    assert (
        warning.message.startswith("'liquid' is too thin") and f"a film needs {needed} ε" in warning.message
    )


def test_a_snapshot_is_fitted_to_a_near_flat_solid_and_warns_of_a_far_one(tmp_path):
    first = tables(flat(8.77), [cap(8.77, 135, 24)]) | {"time": {"end": 30}, "output": {"picture": False}}
    run = hpcch.run(hpcch.Case(**first), tmp_path / "run", quiet=True)
    liquid = [{"shape": "snapshot", "file": run.folder, "field": "liquid"}]
    with hpcch.Simulation(hpcch.Case(**tables(flat(8.2), liquid))) as near:
        assert warned(near) == []
        assert near.diagnostics["volume"] == pytest.approx(run.diagnostics["volume"][-1], rel=1e-3)
        assert near.diagnostics["energy"] == pytest.approx(run.diagnostics["energy"][-1], rel=0.01)
    for height, words in ((12.5, "cut off"), (7.5, "a gap opens")):
        warning = Said(Start(hpcch.Case(**tables(flat(height), liquid))).notes).only("other_height")
        assert warning.data["suggested"] == 8.77 and words in warning.message


def test_the_notes_on_a_level_solid():
    def notes(solid, points=(48, 40)):
        return found(tables(solid, [sphere([-0.5, 8], 16)], points), notes=True)

    assert notes(flat(7.5)) == notes(flat(6.5), (48, 47)) == notes(rough(8, 1, 6)) == []
    assert notes(box([-20, 5], [70, 15])) == []
    (note,) = notes(flat(7.7))
    assert (note.code, note.data["suggested"]) == ("height_off_faces", 7.5)
    (note,) = notes(flat(8.5))
    assert (note.code, note.data) == ("slow_layers", {"layers": 31, "suggested": 41})
    awkward = tables(flat(8.5), [sphere([-0.5, 8], 16)], (47, 40))
    assert found(awkward | {"time": {"end": 1, "solver": "band"}}, notes=True) == []
    level = fields(hpcch.Case(**tables(flat(8, tilt=1e-9), [film(0, 20)], (48, 40))))["solid"]
    for solid in (box([-20, -20], [70, 8]), given(level)):
        (note,) = notes(solid)
        assert (note.code, note.data["height"]) == ("level_solid", pytest.approx(8, abs=5e-4))


def test_a_cure_names_the_sharp_substrate_only_where_it_would_help():
    def names_it(solid, liquid, time=None, **keys):
        case = tables(solid, [liquid], substrate="diffuse", **keys)
        return any(SWITCH in warning.cure for warning in found(case | {"time": time or case["time"]}))

    assert names_it(flat(12), film(0, 18)) and names_it(weighted(12), film(0, 20))
    assert not names_it(flat(12), film(0, 15.5)) and not names_it(weighted(12), film(0, 17.5))
    assert not names_it(flat(12), film(26, 34))
    assert not names_it(flat(12), film(0, 18), {"end": 1, "scheme": "paper", "step": 1})
    assert not names_it(flat(12), film(0, 18), interface_diffusivity=1)
    assert names_it(flat(12), film(0, 30), contact_angle=160)
    assert not names_it(flat(12), film(0, 30), contact_angle=170)


def test_a_small_3d_drop_gets_a_note_on_line_tension():
    def notes(radius=17, **keys):
        case = tables(flat(9.5), [sphere([-0.5, -0.5, 26.5 - radius], radius)], SPACE, **keys)
        return found(case, notes=True)

    (note,) = notes(substrate="diffuse")
    assert (note.code, note.data["flattening"]) == ("line_tension", 5) and SWITCH in note.cure
    assert (
        notes()
        == notes(45, substrate="diffuse")
        == notes(substrate="diffuse", cancel_line_tension=True)
        == []
    )


def strip(solid, thickness, **keys):
    return tables(solid, [box([-20, -9], [140, solid["height"] + thickness])], (160, 40), **keys)


@pytest.mark.parametrize(
    ("case", "limit", "words"),
    [
        (strip(flat(0), 5, contact_angle=160, attract_thin_films=True), 3.7, "The solid now pulls"),
        (strip(weighted(6), 7, contact_angle=155, attract_thin_films=True), 5.5, "The solid now pulls"),
        (strip(flat(10), 10.25, substrate="diffuse"), 9.9, SWITCH),
    ],
)
def test_a_valley_is_found_before_it_breaks(case, limit, words):
    simulation = hpcch.Simulation(hpcch.Case(**case), threads=1)
    warning = until_warned(simulation, 3e5)
    assert len(warned(simulation)) == 1 and warning.data["on_solid"] == (words != SWITCH)
    heights = simulation.field("liquid").sum(axis=1)
    assert words in str(warning) and limit - 0.6 < heights[: heights.argmax()].min() < limit + 0.1


@pytest.mark.parametrize("angle", [70, 130])
def test_a_neck_on_the_solid_is_still_warned_of(angle):
    drops = [sphere([x, -0.5, 0], 15) for x in (-0.5, 79.5)]
    bridge = cylinder([0, -0.5, 0], 7)
    case = tables(flat(0), [*drops, bridge], (80, 24, 28), contact_angle=angle)
    simulation = hpcch.Simulation(hpcch.Case(**case), threads=1)
    assert warned(simulation) == []
    warning = until_warned(simulation, 2e5)
    assert simulation.field("liquid")[:, 0, 1].min() > 0.9
    # Without attract_thin_films, the solid does not pull.
    assert ("too low for ε" if warning.data["on_solid"] else "faces now attract") in warning.message
    assert warning.data["on_solid"] == (angle < 90)


def test_a_film_that_drains_off_a_steep_hill_is_no_neck():
    def hill(x, y, z):
        squared = (x - 13.3) ** 2 + (y - 16.7) ** 2
        rise = 15 * np.exp(-squared / 64)
        return (z - 6 - rise) / np.sqrt(1 + squared * (rise / 32) ** 2)

    case = tables(hill, [{"shape": "coating", "thickness": 6.4}], SPACE, contact_angle=120)
    simulation = hpcch.Simulation(hpcch.Case(**case), threads=1)
    simulation.advance(600)
    assert simulation.field("liquid")[13, 17].sum() < 4.5 and not warned(simulation).has("thin_neck")


def test_a_low_drop_on_a_steep_hill_is_still_too_low():
    case = tables(flat(8), [sphere([47.5, 20.5], 7)], (96, 64))
    case["dewetting"]["solid"].append(sphere([47.5, 10], 13))
    assert found(case).warns("thin_on_sharp_solid")


def test_an_island_whose_valley_recovers_is_not_warned_of():
    simulation = hpcch.Simulation(
        hpcch.Case(**tables(flat(0), [box([-20, 0], [90, 6])], (112, 48))), threads=1
    )
    simulation.advance(1e5)
    assert warned(simulation) == []


@pytest.mark.parametrize("solid", [flat(-0.5), flat(0), flat(3.2), weighted(10)])
def test_a_field_can_be_set_as_it_was_read(solid):
    case = tables(solid, [sphere([48, solid["height"]], 14)], boundary=PERIODIC)
    simulation = hpcch.Simulation(hpcch.Case(**case), threads=1)
    earlier = simulation.field("liquid")
    simulation.advance(300)
    simulation.set_field("liquid", np.roll(simulation.field("liquid"), 1, axis=0))
    simulation.set_field("liquid", earlier)
    assert warned(simulation) == []
    simulation.set_field("liquid", np.indices(PLANE)[1] < 24)
    assert warned(simulation).has("steep_field")
    assert warned(simulation).has("overlap", cut_off=True) == (solid["height"] >= 0)


@pytest.mark.mpi
def test_resumes_and_ranks_give_the_same_warning(tmp_path):
    """The ranks take over shortly before the warning."""

    def case(end):
        keys = {"time": {"end": end, "tolerance": 0.1}, "output": {"times": [3.5e4], "picture": False}}
        return hpcch.Case(**strip(flat(0), 5, contact_angle=160, attract_thin_films=True) | keys)

    (tmp_path / "case.toml").write_text(dump_case(case(3.75e4)))
    expected = hpcch.run(case(3.75e4), tmp_path / "whole", threads=1, quiet=True).findings
    assert not Said(hpcch.run(case(3.5e4), tmp_path / "split", threads=1, quiet=True).findings).warnings
    finish(run_command(tmp_path / "case.toml", tmp_path / "split", "--resume", ranks=2))
    assert Said(expected).warns("thin_neck") and hpcch.open_run(tmp_path / "split").findings == expected


@pytest.mark.parametrize("patches", [[], [{"contact_angle": 60, "shapes": [box([0, 0, 0], [9, 9, 30])]}]])
@pytest.mark.parametrize("solid", [flat(15.2), weighted(8)])
def test_the_memory_is_predicted(solid, patches):
    def held_and_predicted(planes):
        case = tables(solid, [film(0, 26)], (planes, 32, 48), patches=patches)
        case["time"] |= {"solver": "spectral"}
        tracemalloc.start()
        solver = solver_for(case)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        solver.close()
        return np.array([held, solver_bytes(hpcch.Case(**case), 1)])

    held_and_predicted(4)  # Compiling allocates too.
    # The difference leaves out the threads' windows, which do not grow with the grid.
    held, predicted = held_and_predicted(64) - held_and_predicted(16)
    assert held == pytest.approx(predicted, rel=0.03)


def test_a_flat_solid_leaves_fewer_lines_to_share():
    assert most_ranks(hpcch.Case(**tables(flat(15.5), [film(0, 26)]))) == 40
    assert most_ranks(hpcch.Case(**tables(weighted(15.5), [film(0, 26)]))) == 56
