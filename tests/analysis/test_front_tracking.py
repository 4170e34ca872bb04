"""The sharp-interface references: front tracking, and the linear theory of a ridge."""

import numpy as np
import pytest
import sharp_references
from front_tracking import Touchdown, area, ellipse, evolve, rectangle, valley_thickness
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial import HalfspaceIntersection
from sharp_references import REFERENCES, STORED, distance_from_stored, greatest_distance, read
from validation.ridge_theory import fastest_mode, growth_rate

# They share no code with the package, so no change to it can break them.
pytestmark = pytest.mark.slow


def rippled_circle(mode, amplitude, segments):
    angles = np.linspace(0, -2 * np.pi, segments, endpoint=False)
    return (1 + amplitude * np.cos(mode * angles))[:, None] * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )


def fourfold(angle):
    return 1 + 0.055 * np.cos(4 * (angle - np.radians(18)))


def octagonal(angle):
    """A smooth maximum over a turned octagon's corners. Its stiffness runs from 0.02 to 15."""
    corners = np.radians(10 + 45 * np.arange(8))
    return 0.02 + np.linalg.norm(np.maximum(np.cos(angle[:, None] - corners), 0), ord=96, axis=1)


def uneven_diffusivity(angle):
    return 3 + 2 * np.sin(3 * angle + 1)


def wulff_shape(energy, floor=-9):
    """The points with x · n ≤ γ for every n that lie above the floor."""
    angles = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    planes = np.column_stack([np.cos(angles), np.sin(angles), -energy(angles)])
    planes = np.vstack([planes, [0, -1, floor]])
    inside = np.array([0, max(floor, 0) + 0.01])
    points = HalfspaceIntersection(planes, inside).intersections
    return points[np.argsort(np.arctan2(*(points - inside).T))]


def centroid(curve):
    following = np.roll(curve, -1, axis=0)
    weights = curve[:, 0] * following[:, 1] - curve[:, 1] * following[:, 0]
    return weights @ (curve + following) / (3 * weights.sum())


def centred(curve):
    """Scaled to unit area, with its centroid at the origin."""
    return (curve - centroid(curve)) / np.sqrt(area(curve))


def test_a_closed_curve_keeps_its_area_and_becomes_a_circle():
    start = ellipse(4, 1, 64)
    early, late = evolve(start, [0.1, 30], step_share=0.2)
    assert area(start) == pytest.approx(4 * np.pi, rel=0.01)
    assert [area(early), area(late)] == pytest.approx([area(start)] * 2, rel=1e-10)
    assert np.hypot(*late.T) == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize("mode", [2, 3])
def test_a_ripple_on_a_circle_decays_at_the_exact_rate(mode):
    exact = mode**2 * (mode**2 - 1)
    curves = evolve(rippled_circle(mode, 1e-3, 192), [0.5 / exact, 1.5 / exact], step_share=0.05)
    first, second = (abs(np.fft.rfft(np.hypot(*curve.T))[mode]) for curve in curves)
    assert np.log(first / second) == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize("angle", [30, 90, 150])
def test_an_island_becomes_a_cap_at_youngs_angle(angle):
    (cap,) = evolve(rectangle(2, 1, 80), [300], angle, step_share=0.3)
    height, half_width = cap[:, 1].max(), cap[-1, 0]
    assert np.degrees(2 * np.arctan(height / half_width)) == pytest.approx(angle, abs=0.1)


def test_the_steps_are_of_second_order():
    start = ellipse(2, 1, 48)
    coarse, middle, fine = (evolve(start, [0.2], step_share=share)[0] for share in (0.1, 0.05, 0.025))
    assert np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max()) == pytest.approx(2, abs=0.3)


# Shrinking a failure would take minutes.
@settings(max_examples=15, phases=[Phase.generate])
@given(length=st.floats(1, 8), angle=st.floats(20, 160), segments=st.integers(30, 60), shift=st.floats(-9, 9))
def test_any_island_keeps_its_area_and_symmetry_and_loses_energy(length, angle, segments, shift):
    curves = evolve(rectangle(length, 1, segments) + [shift, 0], [0, 0.01, 0.1, 1], angle, step_share=0.3)
    energies = []
    for curve in curves:
        assert area(curve) == pytest.approx(length, rel=1e-10)
        assert (curve[::-1] - [shift, 0]) * [-1, 1] == pytest.approx(curve - [shift, 0], abs=1e-8)
        assert not curve[[0, -1], 1].any()
        free, wetted = np.hypot(*np.diff(curve, axis=0).T).sum(), curve[-1, 0] - curve[0, 0]
        energies.append(free - np.cos(np.radians(angle)) * wetted)
    assert np.diff(energies).max() < 1e-10
    assert energies[-1] < energies[0] - 0.1


@pytest.mark.parametrize(
    ("energy", "angle", "allowed"),
    [
        (fourfold, None, 0.002),
        (fourfold, 60, 0.002),
        (fourfold, 120, 0.002),
        (octagonal, None, 0.01),
        (octagonal, 120, 0.01),
    ],
)
def test_a_turned_crystal_comes_to_rest_on_the_wulff_or_winterbottom_shape(energy, angle, allowed):
    start = ellipse(1, 0.5, 100) if angle is None else rectangle(2, 1, 100)
    before, after = evolve(start, [100, 200], angle, step_share=0.5, energy=energy)
    exact = wulff_shape(energy) if angle is None else wulff_shape(energy, np.cos(np.radians(angle)))
    assert greatest_distance(centred(after), centred(exact), closed=True) < allowed
    assert greatest_distance(after, before, closed=True) < 0.001


def test_a_ripple_on_a_crystals_top_decays_at_the_exact_rate():
    # The ripple is a cosine under a wide bell, so that the ends stay out of it.
    wavenumber, x = 2 * np.pi, np.linspace(-8, 8, 513)
    top = np.column_stack([x, 1 + 1e-4 * np.cos(wavenumber * x) * np.exp(-((x / 1.5) ** 2))])
    side = np.linspace([-8, 0], [-8, 1], 32, endpoint=False)
    start = np.vstack([side, top, side[::-1] * [-1, 1]])
    stiffness = 1 - 15 * (fourfold(np.pi / 2) - 1)
    exact = stiffness * uneven_diffusivity(np.pi / 2) * wavenumber**4
    curves = evolve(start, [0.5 / exact, 1.5 / exact], 90, 0.1, fourfold, uneven_diffusivity)
    x = x[np.abs(x) <= 5]
    first, second = ((np.interp(x, *curve[64:-64].T) - 1) @ np.cos(wavenumber * x) for curve in curves)
    assert np.log(first / second) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("energy", [fourfold, octagonal])
def test_a_turned_island_keeps_its_area_and_loses_energy_as_it_travels(energy):
    curves = evolve(
        rectangle(6, 1, 60), [0, *np.geomspace(1e-3, 3, 20)], 120, 0.2, energy, uneven_diffusivity
    )
    energies = []
    for curve in curves:
        assert area(curve) == pytest.approx(6, rel=1e-10)
        x, y = np.diff(curve, axis=0).T
        energies.append(np.hypot(x, y) @ energy(np.arctan2(x, -y)) - np.cos(np.radians(120)) * x.sum())
    assert np.diff(energies).max() < 0
    assert centroid(curves[-1])[0] > 0.05


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"energy": lambda angle: 1 + 0.07 * np.cos(4 * angle)}, "convex, but γ . γ″ is -0.05"),
        ({"energy": lambda angle: np.abs(np.cos(angle)) + np.abs(np.sin(angle))}, "smooth"),
        ({"energy": lambda angle: 1 + 0.01 * angle}, "period"),
        ({"diffusivity": np.cos}, "diffusivity must be finite and positive"),
    ],
)
def test_a_bad_energy_or_diffusivity_is_refused(functions, message):
    with pytest.raises(ValueError, match=message):
        evolve(ellipse(2, 1, 20), [1], **functions)


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(REFERENCES.keys() | {path.stem for path in STORED.glob("*.csv")}))
def test_each_stored_reference_is_reproduced(name):
    # Half the stored resolution. The long island's segments are three times as long as the others'.
    allowed = 0.015 if name == "long_island_135" else 0.005
    assert distance_from_stored(name, REFERENCES[name].compute(240)) < allowed


def test_the_distance_is_to_the_segments_and_not_their_lines():
    square = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    assert greatest_distance(np.array([[0, 0.5], [4, 5]]), square, closed=False) == pytest.approx(5)
    assert greatest_distance(np.array([[0.5, 0.1]]), square, closed=False) == pytest.approx(0.5)
    assert greatest_distance(np.array([[0.5, 0.1]]), square, closed=True) == pytest.approx(0.1)


def test_the_command_writes_files_like_the_stored_ones(tmp_path, capsys):
    names = ["ellipse", "island_60"]
    assert sharp_references.main([*names, "--segments", "240", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    for name in names:
        assert f"`{name}`" in printed
        assert (tmp_path / f"{name}.csv").read_text().startswith("time,x,y\n")
        made, stored = read(tmp_path / f"{name}.csv"), read(STORED / f"{name}.csv")
        assert list(made) == list(stored)
        for time, curve in stored.items():
            assert made[time].shape == curve.shape
            # The two solvers spread their points differently, so only the ends and the middle match.
            assert made[time][::60] == pytest.approx(curve[::60], abs=0.005)
            assert area(made[time]) == pytest.approx(area(curve), rel=0.002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["circle"], "no reference 'circle'"), (["--segments", "100"], "multiple of 120"), ([], "independent")],
)
def test_the_command_refuses_bad_arguments(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sharp_references, "STORED", tmp_path)
    with pytest.raises(SystemExit, match="^2$"):
        sharp_references.main([*arguments, "--out", str(tmp_path)])
    assert message in capsys.readouterr().err


def test_a_valley_thins_and_then_fills():
    curves = evolve(rectangle(30, 1, 240), np.geomspace(10, 300, 50), 135, step_share=0.1)
    assert min(map(valley_thickness, curves)) == pytest.approx(0.66, abs=0.005)
    assert valley_thickness(curves[-1]) == np.inf


def test_a_long_island_stops_when_it_touches_the_solid():
    start = rectangle(100, 1, 400)
    with pytest.raises(Touchdown, match="touches the solid") as caught:
        evolve(start, [1, 1e4], 135, step_share=0.1)
    assert len(caught.value.curves) == 1
    assert caught.value.x == pytest.approx(0, abs=0.3)
    (just_before,) = evolve(start, [0.99 * caught.value.time], 135, step_share=0.1)
    assert 0 < valley_thickness(just_before) < 0.05


@pytest.mark.parametrize(
    ("curve", "times", "angle", "message"),
    [
        (ellipse(2, 1, 20)[::-1], [1], None, "clockwise"),
        (ellipse(2, 1, 20).T, [1], None, r"\(n, 2\)"),
        (ellipse(2, 1, 5), [1], None, "at least 8"),
        (ellipse(2, 1, 20), [2, 1], None, "rising order"),
        (rectangle(2, 1, 20) + [0, 1], [1], 90, "on y = 0"),
        (rectangle(2, 1, 20), [1], 180, "between 0 and 180"),
    ],
)
def test_bad_input_is_refused(curve, times, angle, message):
    with pytest.raises(ValueError, match=message):
        evolve(curve, times, angle)


@pytest.mark.parametrize(
    ("angle", "kR", "rate"),
    [(45, 1.158, 1.841), (60, 0.917, 0.7154), (90, 0.707, 0.25), (120, 0.634, 0.1658)],
)
def test_a_ridges_fastest_mode(angle, kR, rate):
    assert fastest_mode(angle) == (pytest.approx(kR, abs=5e-4), pytest.approx(rate, rel=3e-4))


@pytest.mark.parametrize(("angle", "rate"), [(60, 1.148), (90, 0.364), (120, 0.213)])
def test_a_ridges_fastest_rate_when_the_wetted_face_conducts(angle, rate):
    assert fastest_mode(angle, wetted_diffusivity=1)[1] == pytest.approx(rate, abs=5e-4)


@given(st.floats(0.05, 3))
def test_a_ridge_at_a_right_angle_is_half_a_cylinder(kR):
    assert growth_rate(90, kR) == pytest.approx(kR**2 * (1 - kR**2), abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((0, 1), "angle"), ((180, 1), "angle"), ((90, 0), "kR"), ((90, 1, -1), "diffusivity")],
)
def test_the_ridge_theory_refuses_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=f"{cause} must"):
        growth_rate(*arguments)
