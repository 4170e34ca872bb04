"""The sharp substrate: its keys, its start, and what a run on it conserves."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import advance, field, solver_for

import hpcch
from hpcch import measure
from hpcch.shapes.floor import Floor
from hpcch.shapes.space import Space
from hpcch.shapes.start import Start

FLAT, ROUGH = {"shape": "flat", "height": 9.5}, {"shape": "rough", "height": 9.5, "rms": 0.7}
SOLIDS = {
    "on a face": FLAT,
    "between faces": FLAT | {"height": 9.8},
    "rough": ROUGH | {"correlation_length": 8},
}
FILM = {"shape": "box", "lower": [12, 0], "upper": [52, 19]}


def tables(solid=FLAT, liquid=FILM, scale=1.0, top="mirror", **keys):
    def scaled(shape):
        return {key: v if key in ("shape", "values") else np.multiply(v, scale) for key, v in shape.items()}

    shapes = {"solid": [scaled(solid)], "liquid": [scaled(liquid)]}
    return {
        "grid": {"size": [64 * scale, 50 * scale], "points": [64, 50], "boundary": ["periodic", top]},
        "dewetting": {"substrate": "sharp", "contact_angle": 120} | shapes | keys,
    }


def start(given):
    return Start(hpcch.Case(**given, time={"end": 1})).fields(range(64))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (tables(localization=0.1), "dewetting.localization has no meaning"),
        (tables(cancel_line_tension=True), "cancel_line_tension has no meaning"),
        (tables(interface_diffusivity=0.5), "interface_diffusivity has no meaning"),
        ({"time": {"end": 1, "scheme": "paper"}}, '"paper" has no meaning'),
        ({"model": {"equation": "classic"}}, '"classic" has no meaning'),
        (tables(FLAT | {"height": -2}), "between the bottom wall, at -0.5, and 45.5"),
        (tables(FLAT | {"height": 48}), "make the box taller"),
        (tables(substrate=[FLAT]), "shapes under solid"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, words):
    with pytest.raises(hpcch.InputError, match=words):
        hpcch.Case(**tables() | {"time": {"end": 1}} | changes)


@settings(max_examples=30)
@given(st.floats(-0.5, 20), st.floats(4, 12))
def test_a_floor_at_any_height_keeps_a_profile_and_its_volume(height, thickness):
    floor = Floor(Space.of(hpcch.Case(**tables(), time={"end": 1})), height)
    u, exact = (1 / (1 + np.exp(z - height - thickness)) for z in (floor.levels, np.arange(50)))
    stored = floor.to_nodes(u)
    assert stored.sum() == pytest.approx(u.sum() * floor.spacing, rel=1e-12)
    assert np.abs(stored - exact * floor.room).max() < 0.004
    assert floor.to_layers(stored).sum() == pytest.approx(u.sum(), rel=1e-12)
    assert np.abs(floor.to_layers(stored) - u).max() < 0.004


@pytest.mark.parametrize("solid", [FLAT, FLAT | {"tilt": 1e-9}], ids=["floor", "weighted"])
@pytest.mark.parametrize("top", ["mirror", "periodic"])
@pytest.mark.parametrize("bottom", [0, 9, 9.5])
def test_the_start_has_only_the_free_surface(solid, top, bottom):
    fields = start(tables(solid, FILM | {"lower": [12, bottom]}, top=top))
    # Two square corners add (π/2 + 2) π²/12 each to ∫u.
    assert fields["liquid"].sum() == pytest.approx(40 * 9.5 + (math.pi / 2 + 2) * math.pi**2 / 6, abs=0.5)
    room, levels = 1 - fields["solid"][32, 8:40], np.arange(8, 40)
    assert np.abs(fields["liquid"][32, 8:40] - room / (1 + np.exp(levels - 19))).max() < 1e-3
    assert fields["liquid"][:, :3].max() < 1e-3


def test_liquid_flush_with_the_solid_leaves_no_film_on_it():
    pit = {"shape": "box", "lower": [20, 10], "upper": [44, 40], "subtract": True}
    given = tables(liquid={"shape": "film", "bottom": 0, "top": 24})
    given["dewetting"]["solid"] = [{"shape": "flat", "height": 24}, pit]
    liquid = start(given)["liquid"]
    # Each edge adds a few ε², and a film on the solid would add 28.
    assert liquid[:8].max() < 0.002 and liquid.sum() == pytest.approx(24 * 14, abs=10)


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
def test_a_diffuse_field_keeps_its_volume(solid):
    diffuse = start(tables(solid, substrate="diffuse"))["liquid"]
    fields = start(tables(solid, {"shape": "field", "values": diffuse}))
    assert fields["liquid"].sum() == pytest.approx(diffuse.sum(), rel=0.003)
    assert np.abs(fields["liquid"] - start(tables(solid))["liquid"])[24:40].max() < 0.03


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
@pytest.mark.parametrize("angle", [30, 140])
def test_the_volume_is_constant_and_the_energy_falls(solid, angle):
    solver = solver_for(tables(solid, contact_angle=angle))
    volume, energies = field(solver, "liquid").sum(), []
    while solver.time < 2e4:
        solver.advance(2e4)
        energies.append(solver.diagnostics()["energy"])
    assert np.diff(energies).max() < 1e-9 * energies[0]
    assert field(solver, "liquid").sum() == pytest.approx(volume, rel=1e-9)
    assert solver.diagnostics()["volume"] == pytest.approx(volume, rel=1e-9)
    # A wall that rings takes several times as many.
    assert solver.steps < 17 * math.sqrt(solver.time)


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
def test_neither_units_nor_threads_matter(solid):
    plain = field(advance(solver_for(tables(solid)), 100), "liquid")
    tiny = advance(solver_for(tables(solid, scale=1e-9), threads=2), 100e-36)
    assert np.abs(field(tiny, "liquid") - plain).max() < 1e-6


@pytest.mark.parametrize("solid", [FLAT, FLAT | {"tilt": 1e-9}], ids=["floor", "weighted"])
def test_a_patch_has_its_own_angle(solid):
    patch = {"contact_angle": 70, "shapes": [{"shape": "box", "lower": [4, 0], "upper": [60, 30]}]}
    drop = {"shape": "sphere", "center": [32, 9.5], "radius": 13}
    solver = advance(solver_for(tables(solid, drop, patches=[patch])), 3e4)
    state = measure.State({name: field(solver, name) for name in ("liquid", "solid")}, 1, 1, (True, False))
    assert measure.contact_angle(state) == pytest.approx(70, abs=0.5)


def test_an_added_term_sees_the_heights_above_a_floor():
    term = {"name": "height", "energy": lambda u, x, z: 1e-3 * z * u, "derivative": lambda u, x, z: 1e-3 * z}
    plain, heavy = (solver_for(tables(SOLIDS["between faces"]) | {"terms": t}) for t in ([], [term]))
    added = heavy.diagnostics()["energy"] - plain.diagnostics()["energy"]
    assert added == pytest.approx(1e-3 * (field(plain, "liquid") * np.arange(50)).sum(), rel=0.002)


@pytest.mark.parametrize("solid", SOLIDS.values(), ids=SOLIDS)
def test_a_field_can_be_replaced(solid):
    with hpcch.Simulation(hpcch.Case(**tables(solid), time={"end": 1})) as simulation:
        simulation.advance(100)
        fade = 1 / (1 + np.exp(np.arange(64) - 40))[:, None]
        half = simulation.field("liquid") * fade
        simulation.set_field("liquid", half)
        assert np.abs(simulation.field("liquid") - half).max() < 0.01
        simulation.advance(200)
        assert simulation.diagnostics["volume"] == pytest.approx(half.sum(), rel=1e-3)


def test_a_floor_cannot_be_replaced():
    simulation = hpcch.Simulation(hpcch.Case(**tables(), time={"end": 1}))
    with pytest.raises(hpcch.InputError, match="cannot be replaced"):
        simulation.set_field("solid", np.zeros((64, 50)))
