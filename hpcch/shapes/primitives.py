"""Signed distances to spheres, ellipsoids and boxes."""

from functools import reduce

import numpy as np

from hpcch.case.shapes import Box, Ellipsoid, Sphere
from hpcch.shapes.space import Array, PlaneFunction, Space

_MOST_NEWTON_STEPS = 60


def norm(components: list[Array]) -> Array:
    return np.sqrt(reduce(np.add, [component * component for component in components]))


def offsets(space: Space, planes: range, center: tuple[float, ...]) -> list[Array]:
    return [space.offset(axis, x, center[axis]) for axis, x in enumerate(space.coordinates(planes))]


def sphere(space: Space, shape: Sphere) -> PlaneFunction:
    return lambda planes: norm(offsets(space, planes, shape.center)) - shape.radius


def ellipsoid(space: Space, shape: Ellipsoid) -> PlaneFunction:
    shortest = min(shape.radii)
    radii = np.array(shape.radii)[:, None] / shortest

    def distance(planes: range) -> Array:
        relative = offsets(space, planes, shape.center)
        # A lower bound of the distance with the right sign, which is enough far from the surface.
        result = shortest * (norm([x / radius for x, radius in zip(relative, shape.radii, strict=True)]) - 1)
        near = np.abs(result) < space.reach
        nodes = np.array([np.abs(np.broadcast_to(x, near.shape)[near]) for x in relative]) / shortest
        exact = np.minimum(shortest * _ellipsoid_distance(nodes, radii), space.reach)
        result[near] = np.copysign(exact, result[near])
        return result

    return distance


def _ellipsoid_distance(nodes: Array, radii: Array) -> Array:
    """For nodes y ≥ 0 and radii a ≥ 1. The nearest point is a² y / (t + a² - 1), with the t that fits."""
    # On a plane of symmetry the nearest point may lie off the plane; a nudge lets the formula find it.
    nodes = np.maximum(nodes, 1e-14)
    pull, spread = radii * nodes, radii**2 - 1
    t = (pull - spread).max(axis=0)
    active = np.arange(t.size)
    for _ in range(_MOST_NEWTON_STEPS):
        shifted = t[active] + spread
        squares = (pull[:, active] / shifted) ** 2
        total = squares.sum(axis=0)
        # Newton's method on 1 / sqrt(total) = 1, which is concave in t, rises straight to the root.
        step = (np.sqrt(total) - 1) * total / (squares / shifted).sum(axis=0)
        t[active] += np.maximum(step, 0)
        active = active[step > 1e-10 * t[active]]
        if not active.size:
            break
    return norm(list(radii**2 * nodes / (t + spread) - nodes))


def beyond(space: Space, axis: int, coordinate: Array, lower: float, upper: float) -> Array:
    """The signed distance to an interval of one axis. An end that reaches a wall has no face."""
    size = space.size[axis]
    if space.periodic[axis]:
        if upper - lower < size - space.slack:
            return np.abs(space.offset(axis, coordinate, (lower + upper) / 2)) - (upper - lower) / 2
        return np.full(coordinate.shape, -np.inf)
    lower, upper = open_ends(space, axis, lower, upper)
    return np.maximum(lower - coordinate, coordinate - upper)


def open_ends(space: Space, axis: int, lower: float, upper: float) -> tuple[float, float]:
    """Continue an interval through each mirror wall whose end node it covers."""
    last = space.size[axis] - space.spacing[axis]
    return (
        -np.inf if lower <= space.slack < upper else lower,
        np.inf if lower < last - space.slack <= upper else upper,
    )


def extruded(faces: Array, walls: Array) -> Array:
    """The signed distance to a prism, from those to its flat faces and to its upright walls."""
    return np.hypot(np.maximum(faces, 0), np.maximum(walls, 0)) + np.minimum(np.maximum(faces, walls), 0)


def box(space: Space, shape: Box) -> PlaneFunction:
    def distance(planes: range) -> Array:
        excess = [
            beyond(space, axis, x, shape.lower[axis], shape.upper[axis]) + shape.rounding
            for axis, x in enumerate(space.coordinates(planes))
        ]
        outside = norm([np.maximum(part, 0) for part in excess])
        inside = np.clip(reduce(np.maximum, excess), -3 * space.reach - shape.rounding, 0)
        return outside + inside - shape.rounding

    return distance
