"""Frozen faces that do not conduct: keys, factor and steps. test_validation.py has the exact rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from solving import advance, drops, field, island, solver_for
from validation.common import FLAT, GROUND, WALL, ball, frozen_solid_tables, grid
from validation.ridge_theory import growth_rate
from validation.ridges import ridge_rate

import hpcch
from hpcch.case.load import dump_case, parse_case
from hpcch.checks.settings import model_warnings
from hpcch.model.metrics.conduction import OFFSET, conduction_factor


def case(tables, **time):
    return hpcch.Case(**tables, time={"end": 1} | time)


def film(**keys):
    return island(contact_angle=110, **keys)


@given(st.floats(-30, 30), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_the_factor_goes_from_the_faces_share_to_one(height, first, second, mix):
    """Two frozen phases that meet act as one solid, with the mean of their shares."""
    solids = expit(-height) * np.array([[mix], [1 - mix]])
    share = mix * first + (1 - mix) * second
    expected = share + (1 - share) * expit((height - OFFSET) / 0.3)
    assert conduction_factor(solids, [first, second], OFFSET) == pytest.approx([expected], abs=1e-8)


def test_the_factor_bears_fields_beyond_0_and_1():
    assert conduction_factor(np.array([[-0.1, 0, 1, 1.1]]), [0.2], OFFSET) == pytest.approx([1, 1, 0.2, 0.2])


@pytest.mark.parametrize(
    ("tables", "scheme", "shares", "floor"),
    [
        (film(), "adaptive", [0], 1e-8),
        (film(interface_diffusivity=0.3), "adaptive", [0.3], 1e-8),
        (film(interface_diffusivity=1), "adaptive", [1], 256**-2),
        (film(), "paper", [1], 256**-2),
        (film() | {"model": {"equation": "m"}}, "adaptive", [0], 256**-2),
        (film() | {"model": {"equation": "classic"}}, "adaptive", [1], 256**-2),
        (film() | {"model": {"mobility_floor": 1e-4}}, "adaptive", [0], 1e-4),
        (drops(3), "adaptive", [0], 256**-2),
    ],
)
def test_defaults(tables, scheme, shares, floor):
    built = case(tables, scheme=scheme)
    for each in (built, parse_case(dump_case(built)), hpcch.Case(**dict(built))):
        assert each.interface_diffusivities == shares and each.model.mobility_floor == floor


def test_a_case_built_from_anothers_tables_chooses_its_own_floor():
    tables = dict(case(film())) | {"time": {"end": 1, "scheme": "paper"}}
    assert hpcch.Case(**tables).model.mobility_floor == 256**-2


def with_share(tables, index, share):
    tables["phases"][index]["interface_diffusivity"] = share
    return tables


@pytest.mark.parametrize(
    ("tables", "scheme", "message"),
    [
        (film(interface_diffusivity=1.5), "adaptive", "dewetting.interface_diffusivity.*at most 1"),
        (film(interface_diffusivity=-0.1), "adaptive", "dewetting.interface_diffusivity.*at least 0"),
        (film(interface_diffusivity=True), "adaptive", "dewetting.interface_diffusivity.*a number"),
        (film(interface_diffusivity=0), "paper", 'needs scheme = "adaptive"'),
        (film(interface_diffusivity=0) | {"model": {"equation": "classic"}}, "adaptive", "through the bulk"),
        (
            with_share(drops(3), 0, 0.5),
            "adaptive",
            "phases.0.interface_diffusivity belongs to a frozen phase",
        ),
        (film(cancel_line_tension="wide"), "adaptive", 'cancel_line_tension.*true, false or "narrow"'),
    ],
)
def test_bad_keys_are_refused(tables, scheme, message):
    with pytest.raises(hpcch.InputError, match=message):
        case(tables, scheme=scheme)


@pytest.mark.parametrize(
    ("wish", "scheme", "epsilon", "pins"),
    [
        (True, "adaptive", 1, False),
        ("narrow", "adaptive", 1, True),
        ("narrow", "adaptive", 2, False),
        (True, "paper", 1, True),
    ],
)
def test_the_narrow_junction_is_warned_of(wish, scheme, epsilon, pins):
    built = case(film(cancel_line_tension=wish) | {"model": {"epsilon": epsilon}}, scheme=scheme)
    assert any("can pin a moving contact line" in str(warning) for warning in model_warnings(built)) == pins


def absolute_rate(**keys):
    """Times R⁴, for a ridge of radius 10 in a box 44 long."""
    share = keys.get("interface_diffusivity", 0)
    return ridge_rate(90, 10, 0, **keys).measured * growth_rate(90, np.pi * 10 / 44, share)


def test_the_ridges_rate_rises_with_the_faces_diffusivity():
    rates = [absolute_rate(interface_diffusivity=share) for share in (0, 0.1, 0.4, 0.8, 1)]
    assert (np.diff(rates) > 0.002).all() and rates[-1] > 1.4 * rates[0]


def test_m_ch_is_insulated_too():
    # The sharp rates differ by a factor of 1.46.
    assert absolute_rate(equation="m", interface_diffusivity=1) > 1.4 * absolute_rate(equation="m")


def test_each_frozen_phase_has_its_own_share():
    """Two drops spread, on the floor and on the ceiling of a box that is symmetric but for the shares."""

    def asymmetry(floor, ceiling):
        top = 63 - GROUND
        phases = [
            {"name": "liquid", "tension": 0.3, "shapes": [ball([WALL, GROUND], 14), ball([WALL, top], 14)]},
            {"name": "floor", "mobility": 0, "interface_diffusivity": floor, "shapes": FLAT},
            {"name": "ceiling", "mobility": 0, "interface_diffusivity": ceiling, "shapes": [lid]},
            {"name": "vapor", "tension": 0.7},
        ]
        u = field(advance(solver_for({"grid": grid(32, 64), "phases": phases}), 300), "liquid")
        return u - u[:, ::-1]

    lid = {"shape": "box", "lower": [-50, 63 - GROUND], "upper": [90, 120]}
    uneven = asymmetry(0, 1)
    assert np.abs(asymmetry(0, 0)).max() < 1e-4 < 0.01 < np.abs(uneven).max()
    assert np.abs(asymmetry(1, 0) + uneven).max() < 1e-4


@pytest.mark.parametrize("equation", ["nmn", "m"])
@pytest.mark.parametrize("form", ["liquid-only", "cancelled", "phases"])
def test_a_drop_near_rest_does_not_start_to_swing(form, equation):
    """Short waves on an insulated face are barely damped, and the choice of step must not pump them."""
    cap = [ball([WALL, GROUND + 6], 12)]
    tables = {"contact_angle": 120, "solid": FLAT, "liquid": cap, "cancel_line_tension": form == "cancelled"}
    tables = frozen_solid_tables(120, FLAT, cap) if form == "phases" else {"dewetting": tables}
    solver = solver_for(tables | {"grid": grid(28, 44), "model": {"equation": equation}})
    energies = []
    for _ in range(250):
        for _ in range(10):
            solver.advance(1e9)
        energies.append(solver.diagnostics()["energy"])
    assert (energies - np.minimum.accumulate(energies)).max() < 1e-4 * energies[0]
    assert solver.step_size > 2 and abs(solver.correction_shares()["liquid"]) <= 0.01


def test_a_receding_edge_leaves_no_trail():
    strip = [{"shape": "box", "lower": [-10, GROUND], "upper": [60, GROUND + 12]}]
    solver = solver_for(
        {"grid": grid(72, 56), "dewetting": {"contact_angle": 130, "solid": FLAT, "liquid": strip}}
    )
    liquid = field(advance(solver, 1e5), "liquid")
    assert liquid[44:].max() < 0.01 and np.abs(liquid[54:]).max() < 1e-3
