"""The compiled search for thin places, against the NumPy code that checks a start."""

import json
from pathlib import Path

import numpy as np
import pytest
from running import finish, script_command
from staging import TIME, noise

import hpcch
from hpcch.checks.running_thickness import _PEELING, ThinPlaces
from hpcch.checks.thickness import THINNEST_FILM, SharpSolid, thin_places
from hpcch.logistic import profile
from hpcch.parallel.world import World
from hpcch.shapes.floor import solver_levels
from hpcch.shapes.space import Space
from hpcch.shapes.start import Start
from hpcch.stepper.choice import build_solver
from hpcch.substrates.profiles import free_profile

FLAT, ROUGH = (
    {"shape": "flat", "height": 9.5},
    {"shape": "rough", "height": 10, "rms": 1.2, "correlation_length": 9},
)
FILM = {"contact_angle": 90, "liquid": [{"shape": "film", "bottom": 0, "top": 20}]}
SHARP = FILM | {"substrate": "sharp"}
TABLES = {
    "floor": {"dewetting": SHARP | {"solid": [FLAT]}},
    "floor off the faces": {"dewetting": SHARP | {"solid": [FLAT | {"height": 9.8}]}},
    "attracting floor": {"dewetting": SHARP | {"solid": [FLAT], "attract_thin_films": True}},
    "weight": {"dewetting": SHARP | {"solid": [ROUGH]}},
    "attracting weight": {"dewetting": SHARP | {"solid": [ROUGH], "attract_thin_films": True}},
    "diffuse": {"dewetting": FILM | {"solid": [ROUGH]}},
    "two phases": {"phases": [{"name": "a", "shapes": [FLAT]}, {"name": "b"}]},
    "pockets": {
        "phases": [
            {"name": "solid", "mobility": 0, "shapes": [ROUGH]},
            {"name": "a", "shapes": FILM["liquid"]},
            {"name": "b"},
        ]
    },
}


def staged(kind, points, periodic, seed, spacing=1.0, world=None):
    """A solver that holds a wavy film with holes, and drops, some of which touch the solid or each other."""
    grid = {"size": [n * spacing for n in points], "points": points}
    grid["boundary"] = ["periodic" if periodic else "mirror"] * len(points)
    case = hpcch.Case(grid=grid, model={"epsilon": 1}, time=TIME, **TABLES[kind])
    solver, space, random = build_solver(case, world or World()), Space.of(case), np.random.default_rng(seed)
    solver.start(Start(case))
    nodes = np.ix_(*map(space.nodes, range(len(points) - 1)), solver_levels(case))
    distance = nodes[-1] - 11 - 3.5 * noise(points[:-1], seed, 9 / spacing)[..., None]
    if periodic and space.substrate.floor is None:
        distance = np.minimum(np.maximum(distance, 1 - nodes[-1]), space.size[-1] + 1 - nodes[-1])
    for drop in range(7):
        middle, radius = random.uniform(0, space.size), random.uniform(2, 9)
        middle[-1] = random.choice([middle[-1], 13 - radius, 10])
        if not drop:
            middle, radius = [*random.uniform(20, 30, len(points) - 1), 26], 3
        ways = [space.offset(axis, nodes[axis], at) for axis, at in enumerate(middle)]
        distance = np.minimum(distance, np.sqrt(sum(way**2 for way in ways)) - radius)
    u = profile(distance[solver.planes], 1.0)
    if "weight" in kind:
        u *= solver._ground.root.reshape(u.shape) > 0
    room = 1 - solver.read("solid", solver.planes) if kind in ("diffuse", "pockets") else 1
    for own, share in zip(solver.slab.inner(solver.arrays["u"]), (u, 1 - u), strict=False):
        solver.slab.as_grid(own)[:] = share * room
    return case, solver


def search(case, solver):
    """With a region for each node along x."""
    regions = [np.arange(n) * (axis == 0) for axis, n in enumerate(case.grid.points)]
    return ThinPlaces(case, solver, regions)


def moving(case):
    return {name: [] for name in case.names if name not in case.frozen}


def in_numpy(case, solver, name):
    space, planes = Space.of(case), solver.planes

    def depth(u):
        u = u.astype(np.float32).clip(1e-6, 1 - 1e-6)
        return np.log(u / (1 - u)).astype(np.float16)[space.around(0, planes, 40)]

    u, sharp, floor = solver.read(name, planes), None, space.substrate.floor
    if limits := space.substrate.limits:
        u, heights = free_profile(u, solver.read("solid", planes), floor, space.nodes(-1), 1.0)
        ground, film = depth(profile(heights, -1.0)) if floor is None else floor, limits.running_film
        sharp = SharpSolid(ground, film, limits.cap, _PEELING * film, spares_films=not film)
    solid = depth(solver.read("solid", planes)) if case.frozen and not case.shapes[name][1] else None
    return thin_places(space, depth(u), planes, THINNEST_FILM, solid, sharp)


def rows(places):
    return sorted(places.tolist())


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    ("points", "periodic", "spacing"),
    [([300, 40], False, 1.0), ([200, 72], True, 0.6), ([44, 40, 36], True, 1.0), ([36, 40, 32], False, 1.15)],
)
def test_it_finds_the_same_chords(kind, points, periodic, spacing):
    count = 0
    for seed in range(3):
        case, solver = staged(kind, points, periodic, seed, spacing)
        for name, places in search(case, solver).look(moving(case)).items():
            assert rows(places) == rows(in_numpy(case, solver, name))
            count += len(places)
    assert count > 10


def test_known_regions_are_left_out():
    case, solver = staged("diffuse", [300, 40], False, 0)
    everything = in_numpy(case, solver, "liquid")
    places = search(case, solver).look({"liquid": [(x, 0) for x in range(150)]})["liquid"]
    assert 0 < len(places) < len(everything) and rows(places) == rows(everything[everything[:, 1] >= 150])


@pytest.mark.parametrize("kind", ["floor", "weight", "diffuse"])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_change_brings_all_its_new_chords(kind, axis):
    """Also those that start in columns that have not changed, beyond a periodic wall."""
    points = [[96, 24, 32], [24, 96, 32]][axis]
    case, solver = staged(kind, points, True, 1)
    places = search(case, solver)
    solver.changes.move(changed := np.zeros(points[:2], bool))
    before = rows(places.look(moving(case))["liquid"])
    assert before and not len(places.look(moving(case))["liquid"])
    changed.swapaxes(0, axis)[:30] = True
    other = staged(kind, points, True, 2)[1]
    solver.slab.inner(solver.arrays["u"][0])[changed] = other.slab.inner(other.arrays["u"][0])[changed]
    solver.changes.note(changed)
    new = [row for row in rows(search(case, solver).look(moving(case))["liquid"]) if row not in before]
    found = rows(places.look(moving(case))["liquid"])
    assert new and all(row in found for row in new)


SPECK = {"shape": "sphere", "center": [20, 24, 12], "radius": 2.5}
SPECKS = SHARP | {"solid": [FLAT], "liquid": [SPECK, SPECK | {"center": [24, 24, 20], "radius": 4}]}
ON_RANKS = """
import json, sys
sys.path[:0] = {tests!r}
from hpcch.parallel.world import joined_world
from test_running_thickness import all_chords

with joined_world(1) as world:
    chords = all_chords(world)
    if world.rank == 0:
        print(json.dumps(chords))
"""


def all_chords(world):
    """The last are those of a band, whose slabs are unequal."""
    chords = []
    for kind, points, periodic in (
        ("floor off the faces", [70, 24, 32], True),
        ("weight", [32, 40, 32], False),
        ("pockets", [200, 40], True),
    ):
        case, solver = staged(kind, points, periodic, 0, world=world)
        for places in search(case, solver).look(moving(case)).values():
            chords.append(rows(np.vstack(world.gather_all(places))))
    case = hpcch.Case(grid={"size": [64, 48, 40], "points": [64, 48, 40]}, time={"end": 1}, dewetting=SPECKS)
    solver = build_solver(case, world)
    solver.start(Start(case))
    liquid = solver.read("liquid", solver.planes)
    solver.replace({"liquid": liquid * (liquid > 1e-4)})
    if world.size > 1:
        solver.recut([0, 19, 20, 64])
    assert len(solver.occupied[1]) < 48
    places = search(case, solver).look(moving(case))["liquid"]
    return [*chords, rows(np.vstack(world.gather_all(places)))]


@pytest.mark.mpi
def test_three_ranks_find_the_same_chords(tmp_path):
    expected = all_chords(World())
    said = finish(
        script_command(tmp_path, ON_RANKS.format(tests=[*map(str, Path(__file__).parents[:2])]), ranks=3)
    )
    assert all(expected) and json.loads(said.splitlines()[-1]) == expected
