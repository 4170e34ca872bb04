"""The curvatures of a phase's free surface, which are positive where the phase is convex.

The surface is sampled where it crosses the lines between nodes. A crossing along an axis stands for the area
of the cell's face times the normal's component along that axis, since the squares of those sum to one.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hpcch.measure.junctions import COARSEST_SPACING
from hpcch.measure.lattice import Floats, Integers, ScaledLattice, distance_from
from hpcch.measure.state import State

_SLAB_NODES = 500_000
# In ε. A third phase bends the level within this distance, which falls off as exp(−distance).
_CLEAR_OF_DIFFUSE, _CLEAR_OF_SHARP = 5.0, 2.0
# In ε⁻¹. The profile cannot follow a sharper bend, and differences there are noise.
_SHARPEST = 1.0


class Curvatures(NamedTuple):
    """Of pieces of a surface, in the case's units. In 2D, `mean` is that of the outline and `gaussian` 0."""

    #: (κ₁ + κ₂)/2, which is 1/R on a sphere.
    mean: Floats
    #: κ₁ κ₂, which is negative on a saddle.
    gaussian: Floats
    area: Floats


def curvatures(state: State, phase: str | None = None) -> Curvatures:
    """Those of a phase's (by default the first's) free surface, where that is clear of any third phase."""
    name = state._mobile_phase(phase)
    pieces = [piece for rival in state._rivals(name) for piece in _pieces(state, name, rival)]
    return Curvatures(*np.hstack([np.empty((3, 0), np.float32), *pieces]))


def mean_curvatures(state: State, name: str) -> tuple[float, float]:
    """The averages over the area of the mean and the Gaussian curvature."""
    sums = np.zeros(3)
    for rival in state._rivals(name):
        first, second = sorted((name, rival), key=state.names.index)
        if (key := (mean_curvatures, first, second)) not in state._cache:
            state._cache[key] = sum(
                (np.append(each[:2] @ each[2].astype(float), each[2].sum(dtype=float))
                 for each in _pieces(state, first, second)),
                np.zeros(3),
            )  # fmt: skip
        sums += state._cache[key] * (1 if first == name else -1, 1, 1)
    mean, gaussian, area = sums.tolist()
    return (mean / area, gaussian / area) if area else (math.nan, math.nan)


def _pieces(state: State, first: str, second: str) -> Iterator[Floats]:
    """The rows of `Curvatures`, slab by slab."""
    lattice, epsilon = state._lattice, state.epsilon
    if lattice.step[list(lattice.axes)].max() > COARSEST_SPACING:
        return
    clearance = _CLEAR_OF_SHARP if state._substrate.hides_liquid else _CLEAR_OF_DIFFUSE
    thirds = [field.ravel() for name, field in state._fields.items() if name not in (first, second)]
    own, other = state._fields[first], state._fields[second]
    units = np.array([1 / epsilon, epsilon**-2, epsilon ** (state.dimension - 1)], np.float32)[:, None]
    thickness = max(4, _SLAB_NODES // own[0].size)
    for start in range(0, len(own), thickness):
        planes = range(start, min(start + thickness, len(own)))
        around = lattice.around(0, planes, 2)
        lead = own[around] - other[around]
        # Only the layers that the level crosses are needed.
        sides = (lead > 0).any(axis=(0, 1)), (lead <= 0).any(axis=(0, 1))
        layers = np.flatnonzero((sides[0] | np.roll(sides[0], -1)) & (sides[1] | np.roll(sides[1], -1)))
        if not len(layers):
            continue
        spans = planes, range(lattice.points[1]), range(layers[0], layers[-1] + 1)
        halo = [2 * (axis in lattice.axes) for axis in range(3)]
        rows, levels = (lattice.around(axis, spans[axis], halo[axis]) for axis in (1, 2))
        depth = distance_from(lead.take(levels, 2).take(rows, 1))
        inner = tuple(slice(each, each + len(span)) for each, span in zip(halo, spans, strict=True))
        inside, strides = depth > 0, np.array(depth.strides) // depth.itemsize
        for axis in lattice.axes:
            crossed = (inside != np.roll(inside, -1, axis))[inner]
            places = np.array(np.unravel_index(np.flatnonzero(crossed), crossed.shape))
            nodes = strides @ (places + np.array(halo)[:, None])
            here, there = depth.ravel()[nodes], depth.ravel()[nodes + strides[axis]]
            share = here / (here - there)
            if thirds:
                places += np.array([span.start for span in spans])[:, None]
                before = np.ravel_multi_index(tuple(places), lattice.points)
                after = lattice.neighbours(before, axis, 1)
                third = sum((1 - share) * each[before] + share * each[after] for each in thirds)
                clear = third < 1 / (1 + math.exp(clearance))
                nodes, share = nodes[clear], share[clear]
            yield units * _at_crossings(depth.ravel(), strides, nodes, share, axis, lattice)


def _at_crossings(
    depth: Floats, strides: Integers, nodes: Integers, share: Floats, axis: int, lattice: ScaledLattice
) -> Floats:
    """In ε. The level lies the `share` of the way from each node to the next along the axis."""

    def at(offset: int) -> Floats:
        here = depth.take(nodes + offset)
        return here + share * (depth.take(nodes + (offset + strides[axis])) - here)

    axes, step, middle = lattice.axes, lattice.step.tolist(), at(0)
    slope, bend = {}, {}
    for i in axes:
        ahead, behind = at(strides[i]), at(-strides[i])
        slope[i], bend[i, i] = (ahead - behind) / (2 * step[i]), (ahead + behind - 2 * middle) / step[i] ** 2
    for i, j in combinations(axes, 2):
        along, across = strides[i] + strides[j], strides[i] - strides[j]
        bend[i, j] = bend[j, i] = (at(along) + at(-along) - at(across) - at(-across)) / (
            4 * step[i] * step[j]
        )
    length = np.maximum(np.sqrt(sum(slope[i] ** 2 for i in axes)), 1e-6)
    normal = {i: slope[i] / length for i in axes}
    turn = {i: sum(bend[i, j] * normal[j] for j in axes) for i in axes}
    straight = sum(turn[i] * normal[i] for i in axes)
    # The trace of the Hessian's part in the surface, and that of its square: κ₁ + κ₂ and κ₁² + κ₂².
    total = (straight - sum(bend[i, i] for i in axes)) / length
    squares = sum(each**2 for each in bend.values()) - 2 * sum(turn[i] ** 2 for i in axes) + straight**2
    gaussian = (total**2 - squares / length**2) / 2 * (len(axes) == 3)
    return np.array(
        [
            np.clip(total / (len(axes) - 1), -_SHARPEST, _SHARPEST),
            np.clip(gaussian, -(_SHARPEST**2), _SHARPEST**2),
            np.abs(normal[axis]) * (math.prod(step) / step[axis]),
        ],
        np.float32,
    )
