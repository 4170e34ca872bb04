"""The table [grains]: what it refuses, how it is stored, and the boundaries' clock."""

import math

import pytest
from grain_starts import grained
from shape_cases import film, flat, phases_case, sphere

from hpcch import InputError, load_case
from hpcch.case.grains import boundary_ageing, has_two_clocks
from hpcch.case.load import dump_case, parse_case

RAMP = {"activation_energy_ev": 1, "times": [0, 1], "kelvin": [800, 900], "reference_kelvin": 900}
HOLD = RAMP | {"kelvin": [800, 800]}
OWN_ENERGY = {"size": 20, "boundary_mobility": 1, "activation_energy_ev": 2}
DIFFUSE = {"contact_angle": 90, "solid": [flat(4)], "liquid": [film(4, 8)]}


@pytest.mark.parametrize(
    ("grains", "tables", "words"),
    [
        ({}, {}, "does not say where the grains lie"),
        ({"size": 20, "file": "a.npy"}, {}, "size and file each say"),
        ({"seeds": [[1, 1]], "spread": 0.1}, {}, "spread has no effect without size"),
        ({"size": 20, "pixel_size": 2}, {}, "pixel_size has no effect without file"),
        ({"size": 20, "spread": 0.7}, {}, "at most 0.6"),
        ({"size": 20, "boundary_energy": 2}, {}, "no groove angle"),
        ({"size": 0.04}, {}, "less than 2 grid spacings"),
        ({"size": 3}, {"points": (4000, 4000, 16)}, "limit is 100,000"),
        ({"seeds": [[1, 1], [2, 2, 2]]}, {}, r"seeds.1 is \[2.0, 2.0, 2.0\]"),
        ({"seeds": [[1], [2]]}, {}, r"every point as \[x, y\]"),
        ({"seeds": [[1, 1], [2, 2], [1, 1]]}, {}, "seeds.0 and grains.seeds.2 are the same point;"),
        ({"seeds": [[0, 1], [48, 1]]}, {"boundary": "periodic"}, "across a periodic wall"),
        ({"seeds": [[1e300, 1]]}, {}, "far from the box"),
        ({"size": 20}, {"dewetting": DIFFUSE}, "a diffuse substrate cannot take"),
        ({"size": 20}, {"model": {"equation": "m"}}, 'Use equation = "nmn"'),
        (OWN_ENERGY, {}, r"no effect without \[anneal\]"),
        (OWN_ENERGY | {"activation_energy_ev": 96}, {"anneal": RAMP}, "Divide kJ/mol"),
        (OWN_ENERGY, {"anneal": RAMP | {"reference_kelvin": 400}}, "boundary_mobility would be over"),
        (OWN_ENERGY, {"anneal": RAMP, "time": {"end": 1, "stop_when_settled": True}}, "cannot tell when"),
    ],
)
def test_bad_keys_are_refused(grains, tables, words):
    with pytest.raises(InputError, match=words):
        grained(grains, **tables)


def test_only_two_free_phases_take_grains():
    drop, rest = {"name": "a", "shapes": [sphere([16, 16], 8)]}, {"name": "b"}
    assert "random, of size 9" in phases_case([drop, rest], (32, 32), grains={"size": 9})._summary()["Grains"]
    for phases, words in (
        ([drop, drop | {"name": "c"}, rest], "with 3"),
        ([drop, {"name": "grains"}], "named"),
    ):
        assert phases_case(phases, (32, 32)).grains is None
        with pytest.raises(InputError, match=words):
            phases_case(phases, (32, 32), grains={"size": 9})
    paper = {"dewetting": None, "phases": [drop, rest], "time": {"end": 1, "scheme": "paper"}}
    with pytest.raises(InputError, match='Use scheme = "adaptive"'):
        grained({"size": 9}, (32, 32), **paper)


@pytest.mark.parametrize(
    "grains",
    [{"size": 20, "seed": 3}, {"seeds": [[1, 2.5], [9, 9]]}, {"file": "a.png", "pixel_size": [1, 2]}],
)
def test_a_case_comes_back_from_its_text(grains):
    case = grained(grains)
    assert parse_case(dump_case(case)).grains == case.grains
    assert ("spread" in dump_case(case)) == ("size" in grains)


def test_overrides_and_paths_start_from_the_case_file(tmp_path):
    (tmp_path / "case.toml").write_text(dump_case(grained(None)))
    case = load_case(tmp_path / "case.toml", ["grains.file=maps/a.npy", "grains.boundary_energy=1"])
    assert case.grains.file == tmp_path.resolve() / "maps" / "a.npy"
    assert case.grains.groove_angle == pytest.approx(30)


def test_the_boundaries_age_by_their_own_activation_energy():
    def factor(energy):
        return 9 / 8 * math.exp(energy / 8.617333e-5 * (1 / 900 - 1 / 800))

    assert boundary_ageing(grained(OWN_ENERGY, anneal=HOLD)).age(5) == pytest.approx(5 * factor(2))
    assert boundary_ageing(grained({"size": 20}, anneal=HOLD)).age(5) == pytest.approx(5 * factor(1))
    assert has_two_clocks(grained(OWN_ENERGY, anneal=RAMP))
    assert not has_two_clocks(grained(OWN_ENERGY, anneal=HOLD))
    assert not has_two_clocks(grained(OWN_ENERGY | {"boundary_mobility": 0}, anneal=RAMP))
