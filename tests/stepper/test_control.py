"""The step control and its constants, against the analysis of one mode in analysis/stability.py."""

import math
from dataclasses import replace

import numpy as np
import pytest
import stability
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import advance, field, solver_for

from hpcch.stepper import tuning
from hpcch.stepper.control import Motion, StepControl, acceleration_blend, fit_step

CANCELLING = stability.Constants(
    tuning.CANCELLED_DELAY, tuning.MEAN_SPAN, tuning.LEAST_MEAN_STEPS, 0.0, tuning.CRYSTAL_MEAN_STEPS
)
PLAIN = replace(CANCELLING, cancelled=0.0)
CRYSTALS = [
    replace(CANCELLING, damping=tuning.CRYSTAL_DAMPING + tuning.DAMPING_PER_CONTRAST * math.log(contrast))
    for contrast in (1, 10)
]
SCHEMES = [PLAIN, replace(PLAIN, ring_damping=tuning.RING_DAMPING * 0.1), CANCELLING, *CRYSTALS]
#: P δt
STEPS, LONG = (0.1, 1, 10, 100, 1e3, 1e4), 1e5
AT_REST = Motion(0.0, 0.0, 0.0)


def test_the_scripts_defaults_are_the_real_constants():
    assert stability.Constants() == CANCELLING


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_mode_is_stable_up_to_the_mobility_that_is_borne(scheme):
    assert all(stability.is_stable(scheme, p, modes=tuning.BORNE * stability.MODES) for p in STEPS)


def test_a_mean_must_span_the_delay_that_it_cancels():
    assert stability.least_span(CANCELLING, LONG) == pytest.approx(tuning.CANCELLED_DELAY, abs=0.01)
    assert not stability.is_stable(replace(CANCELLING, span=0.8), 1e3)
    assert not stability.is_stable(replace(CANCELLING, cancelled=1.1 * tuning.MEAN_SPAN), 1e3)


@pytest.mark.parametrize("scheme", [PLAIN, CANCELLING])
def test_long_steps_bear_four_thirds_of_the_stabiliser(scheme):
    assert stability.stiffest_mode(scheme, LONG) == pytest.approx(4 / 3, abs=1e-3)
    assert stability.stiffest_mode(scheme, LONG, tuning.MOST_GROWTH) > tuning.BORNE


def test_the_greatest_ratio_of_steps():
    greatest = stability.greatest_ratio(CANCELLING)
    assert greatest == pytest.approx(1 + math.sqrt(2), abs=1e-3)
    assert greatest > tuning.MOST_STRETCH * tuning.MOST_GROWTH


@pytest.mark.parametrize("scheme", [PLAIN, CANCELLING])
def test_the_delay_may_grow_as_fast_as_friction_allows(scheme):
    friction = 1 - scheme.cancelled / scheme.span
    assert stability.greatest_delay_growth(scheme, LONG) == pytest.approx(2 * friction, abs=0.015)


@pytest.mark.parametrize("scheme", [PLAIN, CANCELLING, *CRYSTALS])
@pytest.mark.parametrize("step", [30, 300, 3000])
def test_the_fastest_growth_of_the_real_steps_feeds_no_swing(scheme, step):
    control = StepControl(0.01, bool(scheme.cancelled), rings=False, swings=False)
    ratio = control.after_acceptance(step, 0.0, 1e30, 1 + scheme.damping, AT_REST) / step
    assert ratio > 1 and stability.is_stable(scheme, step, ratio)
    assert not stability.is_stable(scheme, step, ratio**5)


@pytest.mark.parametrize("scheme", [PLAIN, CANCELLING])
def test_the_real_steps_leave_a_delay_within_the_tolerance(scheme):
    """The speed falls at a constant rate, as a ripple's does."""
    tolerance, stabiliser, step, motion = 0.01, 1.3, 1.0, Motion(-1e-6, 0.0, 0.0)
    control = StepControl(tolerance, bool(scheme.cancelled), rings=False, swings=False)
    for _ in range(2000):
        step = control.after_acceptance(step, 0.0, 1e6, stabiliser, motion)
    delay = step * stability.delay(scheme, stabiliser * step)
    assert delay == pytest.approx((1 - scheme.cancelled) * control.allowed_delay(1e6, motion), rel=1e-6)
    assert delay <= 1.000001 * tuning.SLOWING[0] * tolerance / -motion.rate


@pytest.mark.parametrize("p", STEPS)
def test_the_real_mean_is_the_scripts(p):
    # With no force and no change, d = s p m/(a + p).
    increment, _, mean, _ = stability.amplification(CANCELLING, 0, p)[:, 2]
    assert mean == pytest.approx(1 + acceleration_blend(p / 1.3, 1.3) * (increment - 1), rel=1e-12)


def ripple():
    """Half of a wave that is 64ε long, once its profile has settled."""
    wave = {"shape": "oscillating", "height": 16, "amplitude": 0.02, "wavelength": 64}
    grid = {"size": [32, 32], "points": [32, 32], "boundary": ["mirror", "mirror"]}
    phases = [{"name": "below", "shapes": [wave]}, {"name": "above"}]
    tables = {"grid": grid, "model": {"mobility_floor": 1e-8}, "phases": phases}
    return advance(solver_for(tables), 50)


def amplitude(solver):
    return np.cos(np.pi * (np.arange(32) + 0.5) / 32) @ field(solver, "below").sum(axis=1)


def forced_steps(solver, longest, count):
    """The sizes of steps that rise to `longest`, whatever the control wants, and the amplitude after each."""
    rows = []
    for _ in range(count):
        solver._next_step = min(longest, 1.05 * solver.step_size)
        solver.advance(1e9)
        rows.append((solver.step_size, amplitude(solver)))
    return np.transpose(rows)


@pytest.fixture(scope="module")
def decay_rate():
    """At short steps. It differs from Mullins' by the error in space."""
    steps, amplitudes = forced_steps(ripple(), 10, 300)
    rate = math.log(amplitudes[100] / amplitudes[-1]) / steps[101:].sum()
    assert rate == pytest.approx((np.pi / 32) ** 4, rel=0.02)
    return rate


@pytest.mark.parametrize("width", [1.0, 1.2])
def test_the_solver_assumes_the_scripts_inertia(width):
    solver = ripple()
    assert solver._inertia(width) == pytest.approx(stability.interface_stabiliser(solver._beta, width))


@pytest.mark.parametrize(
    ("scheme", "longest"), [(PLAIN, 35), (CANCELLING, 35), (replace(CANCELLING, span=0.5), 200)]
)
def test_a_real_ripple_follows_the_script(scheme, longest, decay_rate, monkeypatch):
    """The steps are far too long, and the script must foretell all but a twentieth of their error."""
    monkeypatch.setattr(tuning, "CANCELLED_DELAY", scheme.cancelled)
    monkeypatch.setattr(tuning, "MEAN_SPAN", scheme.span)
    solver = ripple()
    steps, found = forced_steps(solver, longest, 800)
    stabiliser, state = stability.interface_stabiliser(solver._beta), [1, -decay_rate * steps[0], 0, 0]
    foretold = [1.0]
    for last, step in zip(steps, steps[1:], strict=False):
        state = stability.amplification(scheme, decay_rate * step, stabiliser * step, step / last) @ state
        foretold.append(state[0])
    found, exact = found / found[0], np.exp(-decay_rate * (steps.cumsum() - steps[0]))
    assert np.abs(found - foretold).max() < 0.05 * np.abs(found - exact).max()
    assert (np.abs(found).max() > 1.2) == (scheme.span < scheme.cancelled)


def test_the_script_prints_its_table_and_draws_its_map(tmp_path, capsys):
    stability.main(["--cancelled", "0", "--map", str(tmp_path / "map.png")])
    assert "| 10,000 | 1.00 | 1.33 | 0.00 | 2.00 |" in capsys.readouterr().out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


seeded = settings(derandomize=True, max_examples=60, deadline=None)
tolerances, sizes, inertias = powers(-6, -1), powers(-8, 4), powers(-1, 2)
kinds = st.tuples(st.booleans(), st.booleans(), st.booleans())
motions = st.builds(Motion, st.floats(-1, 1) | powers(-12, 0), *[st.just(0.0) | powers(-14, 0)] * 2)
states = st.tuples(sizes, st.just(0.0) | powers(-12, 0), powers(-8, 9), inertias, motions)


@seeded
@given(tolerances, kinds, st.lists(states, min_size=1, max_size=4))
def test_a_step_and_its_delay_never_grow_too_fast(tolerance, kind, history):
    control = StepControl(tolerance, *kind)
    for step, increment, time, inertia, motion in history:
        proposed = control.after_acceptance(step, increment, time, inertia, motion)
        assert 0 < proposed <= tuning.MOST_GROWTH * step
        assert inertia * (proposed**2 - step**2) <= 1.000001 * tuning.DELAY_GROWTH * step
        too_coarse = increment > tuning.INCREMENT_PER_TOLERANCE * tolerance
        if too_coarse or inertia * step**2 > control.allowed_delay(time, motion):
            assert proposed <= step


@seeded
@given(tolerances, kinds, states, st.floats(1, 100))
def test_a_lower_tolerance_or_a_worse_step_never_lengthens_the_next(tolerance, kind, state, factor):
    step, increment, time, inertia, motion = state
    faster = Motion(*(factor * each for each in motion))
    usual, *others = (
        StepControl(each, *kind).after_acceptance(*arguments)
        for each, arguments in [
            (tolerance, state),
            (tolerance / factor, state),
            (tolerance, (step, factor * increment, time, inertia, motion)),
            (tolerance, (step, increment, time, factor * inertia, motion)),
            (tolerance, (step, increment, time, inertia, faster)),
        ]
    )
    assert max(others) <= usual


@seeded
@given(powers(-6, -2), kinds, powers(-8, 9), motions)
def test_the_delay_is_in_proportion_to_the_tolerance(tolerance, kind, time, motion):
    whole, half = (
        StepControl(each, *kind).allowed_delay(time, motion) for each in (tolerance, tolerance / 2)
    )
    assert whole / half == pytest.approx(2)


@seeded
@given(tolerances, kinds, sizes, powers(-8, 30) | st.just(math.inf))
def test_a_rejected_step_is_at_least_halved(tolerance, kind, step, increment):
    control = StepControl(tolerance, *kind)
    assert control.accepts(increment) == (increment <= 0.4 * tolerance * (1 + 1e-15))
    assert not control.accepts(math.nan)
    if not control.accepts(increment):
        assert step / 10.001 < control.after_rejection(step, increment) < step / 1.999


@pytest.mark.parametrize("swings", [False, True])
def test_one_large_increment_holds_the_steps_for_as_long_as_a_swing(swings):
    control = StepControl(0.01, cancels_delay=True, rings=False, swings=swings)
    held = [control.after_acceptance(1.0, d, 1e6, 1.3, AT_REST) < 1 for d in [2e-3] + [1e-5] * 99]
    assert sum(held) == held.index(False) == (tuning.SWING_STEPS if swings else 1)


@seeded
@given(tolerances, kinds, st.integers(0, 10**6))
def test_the_multipliers_memory_rises_from_zero_and_stays_below_one(tolerance, kind, steps):
    memory = StepControl(tolerance, *kind).multiplier_memory
    assert 0 == memory(0) <= memory(steps) <= memory(steps + 1) < 1
    assert 1 - memory(10**9) < math.sqrt(tolerance)


@seeded
@given(sizes, powers(-3, 2))
def test_fitted_steps_land_on_an_output_with_no_step_to_spare_and_none_tiny(step, count):
    remaining, taken = count * step, []
    while remaining > 0:
        taken.append(fit_step(step, remaining))
        remaining -= taken[-1]
    assert remaining == 0 and len(taken) <= math.ceil(count)
    assert min(count, 0.5) * step <= min(taken) and max(taken) <= step * (1 + 2e-9)
