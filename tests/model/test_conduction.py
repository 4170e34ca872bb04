"""Frozen faces that do not conduct: their factor, and runs. test_validation.py has the exact rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from solving import advance, field, solver_for
from validation.common import FLAT, GROUND, WALL, ball, frozen_solid_tables, grid
from validation.ridge_theory import growth_rate
from validation.ridges import ridge_rate

from hpcch.model.metrics.conduction import OFFSET, conduction_factor


@given(st.floats(-30, 30), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_the_factor_goes_from_the_faces_share_to_one(height, first, second, mix):
    """Two frozen phases that meet act as one solid, with the mean of their shares."""
    solids = expit(-height) * np.array([[mix], [1 - mix]])
    share = mix * first + (1 - mix) * second
    expected = share + (1 - share) * expit((height - OFFSET) / 0.3)
    assert conduction_factor(solids, [first, second], OFFSET) == pytest.approx([expected], abs=1e-8)


def test_the_factor_bears_fields_beyond_0_and_1():
    assert conduction_factor(np.array([[-0.1, 0, 1, 1.1]]), [0.2], OFFSET) == pytest.approx([1, 1, 0.2, 0.2])


def absolute_rate(**keys):
    """Times R⁴, for a ridge of radius 10 in a box 44 long."""
    share = keys.get("interface_diffusivity", 0)
    return ridge_rate(90, 10, 0, **keys).measured * growth_rate(90, np.pi * 10 / 44, share)


@pytest.mark.slow
def test_the_ridges_rate_rises_with_the_faces_diffusivity():
    rates = [absolute_rate(interface_diffusivity=share) for share in (0, 0.1, 0.4, 0.8, 1)]
    assert (np.diff(rates) > 0.002).all() and rates[-1] > 1.4 * rates[0]


@pytest.mark.slow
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


@pytest.mark.parametrize("equation", ["nmn", pytest.param("m", marks=pytest.mark.slow)])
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
