"""Maps over the base of the box. Each is positive inside a region, and linear across the region's outline.

A map is indexed (x, y, 1), like a field of one layer, and its lengths are in ε.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hpcch.measure.branch import unit
from hpcch.measure.labelled import join_labels
from hpcch.measure.lattice import Floats, Integers, ScaledLattice
from hpcch.measure.state import State


@dataclass(frozen=True)
class Crossings:
    """Where a map changes sign between two neighbouring nodes.

    Attributes:
        inner, outer: The flat indices of the two nodes.
        offsets: From the inner node to the outline, (crossing, 3).
        steps: From the inner node to the outer one.
        normals: Unit vectors that point out of the region.
        gains: The area that the region has beyond the cell of the inner node, or lacks of it.
    """

    inner: Integers
    outer: Integers
    offsets: Floats
    steps: Floats
    normals: Floats
    gains: Floats


def base_of(state: State) -> ScaledLattice:
    return replace(state._lattice, points=(*state._lattice.points[:2], 1))


def places_of(nodes: Integers, base: ScaledLattice) -> Floats:
    return np.column_stack(np.unravel_index(nodes, base.points)) * base.step


def cell_areas(base: ScaledLattice) -> Floats:
    return np.outer(base.widths(0), base.widths(1)).ravel()


def outline_of(depths: Floats, base: ScaledLattice) -> Crossings:
    """The lines along either axis would give the area. Each counts as far as it meets the outline head-on."""
    flat, parts = depths.ravel(), []
    inside = np.flatnonzero(flat > 0)
    for axis, way in ((axis, way) for axis in base.axes for way in (1, -1)):
        beside = base.neighbours(inside, axis, way)
        inner, outer = inside[flat[beside] <= 0], beside[flat[beside] <= 0]
        reach = flat[inner] / (flat[inner] - flat[outer])
        slopes, steps = np.zeros((2, len(inner), 3))
        steps[:, axis], other = way * base.step[axis], 1 - axis
        slopes[:, axis] = (flat[outer] - flat[inner]) / steps[:, axis]
        for nodes, weights in ((inner, 1 - reach), (outer, reach)):
            ahead, behind = (flat[base.neighbours(nodes, other, shift)] for shift in (1, -1))
            slopes[:, other] += weights * (ahead - behind) / (2 * base.step[other])
        normals, widths = -unit(slopes), base.widths(other)[np.unravel_index(inner, base.points)[other]]
        gains = (reach - 0.5) * base.step[axis] * widths * normals[:, axis] ** 2
        parts.append((inner, outer, reach[:, None] * steps, steps, normals, gains))
    return Crossings(*map(np.concatenate, zip(*parts, strict=True)))


def area_inside(depths: Floats, base: ScaledLattice) -> float:
    return float(cell_areas(base)[depths.ravel() > 0].sum() + outline_of(depths, base).gains.sum())


def search_tree(points: Floats, base: ScaledLattice) -> KDTree:
    """It finds the nearest of points (point, 3) also across periodic walls."""
    periods = np.where(base.periodic, base.size, 0)
    # Twice, since the remainder of a tiny negative number is the period itself.
    wrapped = points % base.size % base.size
    return KDTree(np.where(base.periodic, wrapped, points)[:, :2], boxsize=periods[:2])


def shortest(ways: Floats, lattice: ScaledLattice) -> Floats:
    """Of the ways (way, 3) to a point and to its periodic images."""
    return ways - np.round(ways / lattice.size) * lattice.size * lattice.periodic


def distances_inside(depths: Floats, base: ScaledLattice, farthest: float) -> Floats:
    """The same region as a map of distances from its outline, up to the `farthest`."""
    outline, found = outline_of(depths, base), np.full(depths.size, farthest)
    if len(outline.inner):
        points, places = (
            places_of(outline.inner, base) + outline.offsets,
            places_of(np.arange(depths.size), base),
        )
        gaps, nearest = search_tree(points, base).query(places[:, :2], distance_upper_bound=farthest)
        near = np.flatnonzero(np.isfinite(gaps))
        ways = shortest(places[near] - points[nearest[near]], base)
        # The nearest crossing lies to one side of the nearest point, by at most half a cell's diagonal.
        least = np.sqrt((gaps[near] ** 2 - (base.step[list(base.axes)] ** 2).sum() / 4).clip(0))
        found[near] = np.maximum(np.abs((ways * outline.normals[nearest[near]]).sum(axis=1)), least)
    return np.where(depths > 0, 1, -1) * found.reshape(depths.shape).clip(1e-9)


def without_specks(depths: Floats, before: Floats, base: ScaledLattice) -> Floats:
    """Moving an outline unevenly may cut specks off the region or the rest. These get back their old side."""
    for side in (1, -1):
        labels, count = ndimage.label(region := side * depths > 0)
        pieces = join_labels(labels, count, base)[0][labels]
        depths = np.where(region & ~np.isin(pieces, pieces[side * before > 0]), before, depths)
    return depths


def peak(before: Floats, at: Floats, after: Floats) -> Floats:
    """The top of the parabola through three values, where the middle one is the greatest."""
    bend = 2 * at - before - after
    curved = (at >= before) & (at >= after) & (bend > 0)
    return at + np.divide((after - before) ** 2, 8 * bend, out=np.zeros_like(bend), where=curved)
