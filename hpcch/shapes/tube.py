"""The signed distance to a tube whose radius may vary along it."""

import math
from itertools import product

import numpy as np

from hpcch.case.shapes import AXES, Tube
from hpcch.errors import InputError
from hpcch.shapes.primitives import norm, offsets
from hpcch.shapes.relief import displaced, per_axis
from hpcch.shapes.space import Array, PlaneFunction, Space

_LONGEST = 4  # in box lengths


def tube(space: Space, shape: Tube, key: str) -> PlaneFunction:
    if shape.axis is not None:
        assert shape.center is not None
        return _endless(space, shape, AXES.index(shape.axis), shape.center, key)
    start, end = np.array(shape.start), np.array(shape.end)
    axis, *others = np.flatnonzero(np.abs(end - start) > space.slack).tolist() or [0]
    if not others and space.periodic[axis] and abs(end - start)[axis] >= space.size[axis] - space.slack:
        if shape.ripple:
            (crest,) = per_axis(shape.ripple.crest) or (0.0,)
            crest = start[axis] + math.copysign(1, (end - start)[axis]) * crest
            shape = shape.model_copy(update={"ripple": shape.ripple.model_copy(update={"crest": crest})})
        return _endless(space, shape, axis, tuple(start), key)
    if (np.abs(end - start) > _LONGEST * np.array(space.size)).any():
        raise InputError(
            f"{key}: from start to end is more than {_LONGEST} box lengths. Shorten the tube, or give center "
            "and axis for an endless one"
        )
    return _capsule(space, shape, start, end, key)


def _radii(line: Space, axis: int, shape: Tube, key: str) -> tuple[Array, Array]:
    """The radius at the nodes of an axis, and the cosine of the wall's slope there."""
    radii = displaced(line, [axis], shape.radius, shape, key)
    if radii.min() <= 0:
        raise InputError(
            f"{key}: its ripple and roughness reach its radius of {shape.radius:g} and cut it. They are "
            "lengths, not shares of the radius: lower them"
        )
    padded = radii[line.around(axis, range(len(radii)), 1)]
    return radii, 1 / np.hypot(1, (padded[2:] - padded[:-2]) / (2 * line.spacing[axis]))


def _endless(space: Space, shape: Tube, axis: int, center: tuple[float, ...], key: str) -> PlaneFunction:
    radii, cosines = _radii(space, axis, shape, key)

    def distance(planes: range) -> Array:
        across = offsets(space, planes, center)
        along = across.pop(axis)
        own = slice(planes.start, planes.stop) if axis == 0 else slice(None)
        return (norm(across) - radii[own].reshape(along.shape)) * cosines[own].reshape(along.shape)

    return distance


def _capsule(space: Space, shape: Tube, start: Array, end: Array, key: str) -> PlaneFunction:
    length = float(np.linalg.norm(end - start))
    direction = (end - start) / length
    # The radius is tabulated finely along the tube, between mirror walls at its two ends.
    count = math.ceil(16 * length / space.epsilon + 4.3)
    line = Space((count,), (length / count,), (False,), (length,), space.epsilon, space.reach)
    if shape.ripple and shape.ripple.crest is not None:
        crest = per_axis(shape.ripple.crest)[0] + line.wall(0)
        shape = shape.model_copy(update={"ripple": shape.ripple.model_copy(update={"crest": crest})})
    radii, cosines = _radii(line, 0, shape, key)
    stations = line.nodes(0) - line.wall(0)
    margin = radii.max() + space.reach
    images = [_images(space, axis, start[axis], end[axis], margin) for axis in range(space.dimension)]

    def distance(planes: range) -> Array:
        nearest = np.full(space.block(planes), 3 * space.reach)
        for origin in product(*images):
            relative = [
                x - first if first is not None else space.offset(axis, x, start[axis])
                for axis, (x, first) in enumerate(zip(space.coordinates(planes), origin, strict=True))
            ]
            along = np.clip(sum(x * part for x, part in zip(relative, direction, strict=True)), 0, length)
            across = norm([x - along * part for x, part in zip(relative, direction, strict=True)])
            if shape.ripple or shape.roughness:
                across = (across - np.interp(along, stations, radii)) * np.interp(along, stations, cosines)
            else:
                across -= shape.radius
            np.minimum(nearest, across, out=nearest)
        return nearest

    return distance


def _images(space: Space, axis: int, start: float, end: float, margin: float) -> list[float | None]:
    """Where the tube starts on this axis, for each image that matters. None stands for the nearest."""
    if not space.periodic[axis] or start == end:
        return [None]
    size = space.size[axis]
    margin = min(margin, size / 2) + space.slack
    first = math.ceil((-margin - max(start, end)) / size)
    last = math.floor((size + margin - min(start, end)) / size)
    return [start + turns * size for turns in range(first, last + 1)]
