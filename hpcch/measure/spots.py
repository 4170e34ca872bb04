"""The particles and the holes that a view from above shows, in the pattern that the walls repeat."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hpcch.measure.labelled import centers_in_box, join_labels, walls_touched
from hpcch.measure.lattice import Floats, ScaledLattice
from hpcch.measure.plan import base_of, cell_areas, outline_of, places_of
from hpcch.measure.state import State
from hpcch.measure.top_view import shadow


@dataclass(frozen=True, slots=True)
class Spot:
    """A particle or a hole as seen from above. One that a mirror wall cuts is completed by its image.

    Attributes:
        area: In 2D, a width.
        diameter: That of a circle of this area; in 2D, the width.
        center: Along the horizontal axes. It lies on any mirror wall that cuts the spot.
        spacing: From its centre to the nearest centre of another of its kind, which may be an image.
        weight: The share of it that lies in the box: 1, or ½ on a mirror wall, or ¼ in a corner.
    """

    area: float
    diameter: float
    center: tuple[float, ...]
    spacing: float
    weight: float


def particles(state: State, phase: str | None = None) -> list[Spot]:
    """The separate pieces of a phase (by default the first) that are not endless, the largest first."""
    return _spots(state, shadow(state, state._mobile_phase(phase)))


def holes(state: State, phase: str | None = None) -> list[Spot]:
    """The bare places that a phase (by default the first) surrounds, the largest first."""
    return _spots(state, -shadow(state, state._mobile_phase(phase)))


def _spots(state: State, depths: Floats) -> list[Spot]:
    base = base_of(state)
    axes = list(base.axes)
    labels, count = ndimage.label(depths > 0)
    roots, shifts, spans = join_labels(labels, count, base)
    touches = walls_touched(labels, roots, base)

    # Whole cells, and then the slivers between their sides and the outline.
    nodes, outline = np.flatnonzero(labels), outline_of(depths, base)
    parts = np.r_[cell_areas(base)[nodes], outline.gains]
    places = places_of(np.r_[nodes, outline.inner], base)
    places[len(nodes) :] += outline.steps / 4 + outline.offsets / 2
    owners = labels.ravel()[np.r_[nodes, outline.inner]]
    places += shifts[owners] * base.size
    areas, *moments = (np.bincount(roots[owners], parts * each, count + 1) for each in (1, *places.T))

    endless = (spans | touches.all(axis=2)).any(axis=1)
    found = np.flatnonzero((areas > 0) & ~endless)
    weights = 0.5 ** touches[found].sum(axis=(1, 2))
    centers = centers_in_box(np.transpose(moments)[found] / areas[found, None], base)
    for end in (0, 1):
        centers = np.where(touches[found, :, end], base.low + end * base.size, centers)
    areas = areas[found] / weights * state.epsilon ** len(axes)
    columns = (
        areas,
        areas if len(axes) == 1 else np.sqrt(4 * areas / math.pi),
        centers[:, axes] * state.epsilon,
        _spacings(centers, touches[found].max(axis=2), base) * state.epsilon,
        weights,
    )
    rows = zip(*(each[np.argsort(-areas, kind="stable")].tolist() for each in columns), strict=True)
    return [Spot(area, diameter, tuple(center), *rest) for area, diameter, center, *rest in rows]


def _spacings(centers: Floats, on_walls: np.ndarray, base: ScaledLattice) -> Floats:
    """A box with its mirror images is periodic, with twice the length."""
    axes, points = list(base.axes), centers - base.low
    for axis in (axis for axis in axes if not base.periodic[axis]):
        off_wall = ~on_walls[:, axis]
        images = points[off_wall] * np.where(np.arange(3) == axis, -1, 1)
        points, on_walls = np.r_[points, images], np.r_[on_walls, on_walls[off_wall]]
    periods = np.where(base.periodic, base.size, 2 * base.size)[axes]
    points = points[:, axes] % periods % periods
    others = KDTree(points, boxsize=periods).query(points[: len(centers)], k=2)[0][:, 1]
    # Pieces that share a centre, as an island in a ring does, are apart only by rounding.
    return np.minimum(np.where(others < 1e-4, 0, others), periods.min())
