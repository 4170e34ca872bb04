"""Each grain's volume, size, centre and neighbours. All grains are measured in one pass over the grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hpcch.errors import InputError
from hpcch.measure.grain_boundaries import boundaries
from hpcch.measure.grain_labels import spread_labels
from hpcch.measure.lattice import Floats, Integers, ScaledLattice
from hpcch.measure.sizes import filling
from hpcch.measure.state import State

_SLAB_NODES = 1_000_000
# Of a cell: thinner film is rounding, and so is a smaller boundary, of a cell's face.
_THINNEST, _LEAST_CONTACT = 0.01, 0.25


@dataclass(frozen=True, slots=True)
class Grain:
    """All of the film that has one label, in however many pieces. It is measured inside the box only.

    Attributes:
        label: As in the field "grains".
        volume: In 2D, an area.
        size: For columns on a solid, the diameter of a circle of the area that is seen from above, or in 2D
            the width. For any others, the diameter of a sphere or a disc of the same volume.
        center: Inside the box; NaN along a periodic axis that the grain fills from wall to wall.
        boundary_area: Of its boundaries with other grains; in 2D, a length.
        neighbours: The number of those grains.
        mirrored: For each axis, whether it touches the lower and the upper mirror wall.
    """

    label: int
    volume: float
    size: float
    center: tuple[float, ...]
    boundary_area: float
    neighbours: int
    mirrored: tuple[tuple[bool, bool], ...]


def grains(state: State) -> list[Grain]:
    """The grains of a state, in the order of their labels."""
    if state._grains is None:
        raise InputError(
            "this state has no grains. Use a run with [grains], or give State the labels as grains"
        )
    return grains_in(state, filling(state, state._grained))


def grains_in(state: State, share: Floats) -> list[Grain]:
    """`share` is the film's filling."""
    assert state._grains is not None
    lattice, axes = state._lattice, list(state._lattice.axes)
    labels = spread_labels(state._grains, share, lattice)
    flat = labels.ravel()
    known = np.union1d(flat[:1], flat[1:][flat[1:] != flat[:-1]])
    if not len(known := known[known > 0]):
        return []
    profiles = _profiles(labels, known, share, lattice)
    volumes = profiles[0].sum(axis=1)
    centers = np.column_stack([_centers(each, lattice, axis) for axis, each in enumerate(profiles)])
    if state._columnar:
        sizes = _diameters(_seen_from_above(state, labels, known), state.dimension - 1)
    else:
        sizes = _diameters(volumes, state.dimension)

    pairs, areas = boundaries(state, labels)
    pairs = np.searchsorted(known, pairs)
    meet = areas > _LEAST_CONTACT * lattice.step.prod() / lattice.step[axes].max()
    neighbours = np.bincount(pairs[meet].ravel(), minlength=len(known))
    totals = np.bincount(pairs[meet].ravel(), areas[meet].repeat(2), len(known))
    walls = [[np.isin(known, state._grains.take(end, axis)) for end in (0, -1)] for axis in axes]
    touches = np.transpose(walls, (2, 0, 1)) & ~np.array(lattice.periodic)[axes, None]
    columns = (
        known.tolist(),
        (volumes * state.epsilon**state.dimension).tolist(),
        (sizes * state.epsilon).tolist(),
        map(tuple, state._in_case_units(centers).tolist()),
        (totals * state.epsilon ** (state.dimension - 1)).tolist(),
        neighbours.tolist(),
        (tuple(map(tuple, each)) for each in touches.tolist()),
    )
    return [Grain(*row) for row in zip(*columns, strict=True)]


def _profiles(labels: Integers, known: Integers, share: Floats, lattice: ScaledLattice) -> list[Any]:
    """For each axis, the volume of each grain in each plane, as a sparse matrix (grain, plane)."""
    profiles = [csr_array((len(known), count)) for count in lattice.points]
    thickness = max(1, _SLAB_NODES // share[0].size)
    for start in range(0, len(share), thickness):
        x, y, z = np.nonzero((share[start : start + thickness] > 0) & (labels[start : start + thickness] > 0))
        where = x + start, y, z
        weights = share[where] * np.prod([lattice.widths(axis)[where[axis]] for axis in range(3)], axis=0)
        owners = np.searchsorted(known, labels[where])
        for axis, profile in enumerate(profiles):
            profiles[axis] = profile + csr_array((weights, (owners, where[axis])), profile.shape)
    return profiles


def _centers(profile: Any, lattice: ScaledLattice, axis: int) -> Floats:
    """A periodic axis is cut open in the widest gap that each grain leaves."""
    profile.sort_indices()
    planes, starts, count = profile.indices, profile.indptr, lattice.points[axis]
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    if lattice.periodic[axis]:
        following = np.roll(planes, -1)
        following[starts[1:] - 1] = planes[starts[:-1]] + count
        before_gap = planes[np.lexsort((following - planes, owners))[starts[1:] - 1]]
        planes = planes + count * (planes <= before_gap[owners])
    means = np.bincount(owners, profile.data * planes) / np.bincount(owners, profile.data)
    if lattice.periodic[axis]:
        # Rounding must not send a centre on the lower wall to the upper one.
        means = np.where(np.diff(starts) == count, np.nan, ((means + 1e-4) % count - 1e-4).clip(0))
    return means * lattice.step[axis]


def _seen_from_above(state: State, labels: Integers, known: Integers) -> Floats:
    """The area over which each grain is the uppermost."""
    present = (filling(state, state._grained, vertical=True) > _THINNEST) & (labels > 0)
    x, y = np.nonzero(present.any(axis=2))
    tops = labels[x, y, -1 - present[..., ::-1].argmax(axis=2)[x, y]]
    areas = state._lattice.widths(0)[x] * state._lattice.widths(1)[y]
    return np.bincount(np.searchsorted(known, tops), areas, len(known)).astype(float)


def _diameters(amounts: Floats, dimension: int) -> Floats:
    """Of the lines, discs or spheres of these sizes."""
    return (amounts / (1, np.pi / 4, np.pi / 6)[dimension - 1]) ** (1 / dimension)
