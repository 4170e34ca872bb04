"""The kernels of the grains against plain NumPy, with one dense field for each grain."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import solver_for

from hpcch.kernels.lanes import WIDTH
from hpcch.stepper import tuning
from hpcch.stepper.grains.records import RECORD, SLOTS

WALLS = st.sampled_from(["periodic", "mirror"])


def body(points, walls, seeds, radius=7.0):
    middle = [count / 2 for count in points]
    ball = {"shape": "sphere", "center": [*middle[:-1], 1.3], "radius": radius}
    return {
        "grid": {"size": points, "points": points, "boundary": walls},
        "phases": [{"name": "film", "shapes": [ball]}, {"name": "air"}],
        "grains": {"seeds": seeds, "boundary_energy": 0.8, "boundary_mobility": 1},
        "time": {"end": 1, "solver": "spectral"},
    }


def dense(solver, count):
    """Indexed (grain, x, y, z)."""
    (grains,), (planes, rows, length) = solver._extras, solver.slab.shape
    shares = np.zeros((count + 1, planes, rows, -(-length // WIDTH), WIDTH))
    for x in range(planes):
        labels, stored = grains._plane(x)
        for y, group, slot in np.argwhere(labels[..., :SLOTS]):
            mixed = labels[y, group, 1] > 0
            shares[labels[y, group, slot], x, y, group] = stored[y, group, slot] if mixed else 1
    return shares.reshape(count + 1, planes, rows, -1)[1:, ..., :length]


def beside(solver, values):
    """Back and on, along each axis that has more than one node."""
    for axis in solver.slab.axes:
        count = values.shape[axis - 3]
        nodes = np.pad(np.arange(count), 1, "wrap" if solver.slab.periodic[axis] else "edge")
        yield values.take(nodes[:-2], axis - 3), values.take(nodes[2:], axis - 3)


def presence(solver):
    u = solver.slab.inner(solver.arrays["u"][0]).clip(0, 1)
    root = u * np.sqrt(3 - 2 * u)
    return root * (root > tuning.FAINT_FILM)


def on_simplex(values):
    ordered = -np.sort(-values, axis=0)
    levels = (ordered.cumsum(axis=0) - 1) / np.arange(1, len(values) + 1).reshape(-1, 1, 1, 1)
    return np.maximum(values - levels.max(axis=0), 0)


def moved(solver, shares, move):
    root, flow, pulls = presence(solver), 0, 0
    for roots, others in zip(beside(solver, root), beside(solver, shares), strict=True):
        flow += sum(weight * (other - shares) for weight, other in zip(roots, others, strict=True))
        pulls += sum(roots)
    outside = np.clip((tuning.INNER_TAIL - root) / (tuning.INNER_TAIL - tuning.OUTER_TAIL), 0, 1)
    step = np.minimum(np.maximum(outside * move.in_tail, move.in_film), root / (pulls + 1e-20))
    return on_simplex(
        shares + step * (flow / (root + 1e-20) + (move.well + move.junction * (1 - shares)) * shares)
    )


def density(solver, shares):
    found = 0
    for first, second in combinations(range(len(shares)), 2):
        lead, both = shares[first] - shares[second], (shares[first] + shares[second]) / 2
        third = np.delete(shares, [first, second], axis=0).max(axis=0, initial=0)
        area = squares = 1e-20
        for pair in beside(solver, lead):
            near = sum(
                ((lead > 0) != (each > 0)) * abs(each) / (abs(lead) + abs(each) + 1e-20) for each in pair
            )
            area, squares = area + near * abs(pair[1] - pair[0]), squares + (pair[1] - pair[0]) ** 2
        found += (
            (both > 0) * np.clip(0.5 + (both - third) / 0.15, 0, 1) * area / np.maximum(np.sqrt(squares), 0.3)
        )
    return found


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(9, 19), WALLS), min_size=2, max_size=3),
    st.integers(2, SLOTS),
    st.integers(0, 99),
)
def test_a_step_and_the_density_are_those_of_numpy(axes, count, seed):
    points, walls = zip(*axes, strict=True)
    seeds = np.random.default_rng(seed).uniform(0, np.array(points) - 1, (count, len(points))).tolist()
    solver = solver_for(body(points, walls, seeds, radius=0.4 * min(points)))
    (grains,), present = solver._extras, presence(solver) > 0
    move, before = grains._rest._replace(in_film=0.04, in_tail=0.12), dense(solver, count)
    grains._move(grains._film(), move)
    after = dense(solver, count)
    assert np.abs(after - moved(solver, before, move))[:, present].max() < 1e-5
    assert np.abs(after.sum(axis=0) - 1)[present].max() < 1e-5 and after.min() >= 0
    grains._find_density(grains._film())
    inside = presence(solver) > tuning.FADING_FILM
    found = solver.slab.inner(solver.arrays["boundary_density"][1])
    assert np.abs(found - density(solver, after))[inside].max() < 1e-4


@pytest.mark.parametrize("normal", [(1, 0, 0), (1, 1, 0), (0.9, 0.3, 0), (1, 1, 1), (0.2, 0.5, 0.8)])
def test_a_plane_boundary_has_its_area_at_any_angle(normal):
    centre, step = np.array([16, 16, 1.3]), 3 * np.array(normal)
    tables = body(
        [32] * 3, ["mirror"] * 3, [(centre + (0, 0, 15) + way * step).tolist() for way in (-1, 1)], 9
    )
    tables["phases"][0]["shapes"][0]["center"][2] += 15
    solver = solver_for(tables)
    area = (solver.slab.inner(solver.arrays["boundary_density"][1]) * presence(solver) ** 2).sum()
    # The weight's profile has the variance (π² − 6)/3.
    assert area == pytest.approx(np.pi * (81 + (np.pi**2 - 6) / 3), rel=0.005)


def test_a_group_keeps_its_largest_grains_when_it_has_too_many():
    seeds = np.random.default_rng(0).uniform(4, 12, (40, 3)).tolist()
    solver = solver_for(body([16] * 3, ["mirror"] * 3, seeds, 12))
    assert (solver.arrays["grain_labels"][..., SLOTS - 1 :: RECORD] > 0).any()
    (grains,) = solver._extras
    for _ in range(10):
        grains._move(grains._film(), grains._rest._replace(in_film=0.1))
    inside = solver.read("film", solver.planes) > 0.5
    assert np.array_equal(solver.read("grains", solver.planes) > 0, inside)
    assert dense(solver, 40).sum(axis=0)[inside].min() > 0.5
