"""Tensions, mobilities and Mullins' coefficient."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcch

BALL = [{"shape": "sphere", "center": [8, 8], "radius": 4}]


def case(names, pairs=(), phases=None, **tables):
    listed = [{"name": name, "shapes": BALL} | (phases or {}).get(name, {}) for name in names]
    return hpcch.Case(
        grid={"size": [16, 16], "points": [16, 16]},
        phases=listed,
        pairs=list(pairs),
        time={"end": 1},
        **tables,
    )


def pairs(key, names, values):
    return [{"phases": pair, key: value} for pair, value in zip(combinations(names, 2), values, strict=True)]


@given(st.lists(st.tuples(st.floats(0.01, 10), st.floats(0.01, 10)), min_size=3, max_size=6))
def test_additive_pairs_give_back_their_phases(values):
    names = "abcdef"[: len(values)]
    listed = [
        {"phases": [first, second], "tension": one[0] + other[0], "mobility": 1 / (1 / one[1] + 1 / other[1])}
        for (first, one), (second, other) in combinations(zip(names, values, strict=True), 2)
    ]
    found = case(names, listed)
    assert found.tensions == pytest.approx([tension for tension, _ in values])
    assert found.mobilities == pytest.approx([mobility for _, mobility in values])


def test_a_frozen_phase_may_have_no_tension_or_a_negative_one():
    frozen = pairs("mobility", "slv", [0, 0, 1])
    for tensions, expected in (([0, 1, 1], [0, 0, 1]), ([0.2, 0.2, 1], [-0.3, 0.5, 0.5])):
        listed = [one | other for one, other in zip(frozen, pairs("tension", "slv", tensions), strict=True)]
        found = case("slv", listed)
        assert found.tensions == pytest.approx(expected)
        assert found.mobilities == pytest.approx([0, 2, 2])


@pytest.mark.parametrize(
    ("names", "listed", "phases", "reason"),
    [
        ("abcd", pairs("tension", "abcd", [1, 1, 1, 1, 1, 1.5]), None, "not additive"),
        ("abc", pairs("tension", "abc", [1, 1, 2.5]), None, "triangle inequality"),
        ("abc", pairs("tension", "abc", [0, 1, 1]), None, "has no tension"),
        ("abc", pairs("tension", "abc", [1, 1, 1])[:2], None, "for every pair"),
        ("abc", pairs("mobility", "abc", [1, 1, 0]), None, "not harmonically additive"),
        ("abc", pairs("mobility", "abc", [1, 1, 0.1]), None, "negative or infinite"),
        ("abc", pairs("tension", "abc", [1, 1, 1]), {"a": {"tension": 1}}, "both"),
        ("ab", [], {"a": {"mobility": 0}}, "nothing can move"),
    ],
)
def test_a_set_that_cannot_run_is_refused_with_its_reason(names, listed, phases, reason):
    with pytest.raises(hpcch.InputError, match=reason):
        case(names, listed, phases)


def test_mullins_coefficient_from_si_constants():
    material = {
        "surface_diffusivity": 1e-10,
        "surface_energy": 1.5,
        "atomic_volume": 1.7e-29,
        "surface_density": 1.4e19,
        "temperature": 900,
    }
    # 6.069e-49 J m⁴/s over 1.24258e-20 J is 4.8842e-29 m⁴/s.
    found = case("ab", material=material, units={"length": "µm", "time": "min"})
    assert found.mobilities == pytest.approx([2 * 4.8842e-29 * 1e24 * 60] * 2, rel=1e-4)
    with pytest.raises(hpcch.InputError, match="units.time"):
        case("ab", material=material, units={"length": "nm"})
