"""The sharp substrate: the keys that it takes, and the fields that it starts from."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sharp_cases import FILM, FLAT, SOLIDS, tables

import hpcch
from hpcch.shapes.floor import Floor
from hpcch.shapes.space import Space
from hpcch.shapes.start import Start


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
