"""Which nodes of a start must be computed.

Along an axis, a field does not change far from the ends of its shapes: it is 0 or 1 there, or a flat film
runs on. A few nodes stand for each such stretch, so the work follows the shapes and not the box.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hpcch.case import shapes as kinds
from hpcch.case.file_shapes import Layout, Mask
from hpcch.shapes.primitives import beyond, open_ends
from hpcch.shapes.space import Array, Space

#: An axis, and the least and the greatest coordinate between which a surface varies along it.
Span = tuple[int, float, float]

# In ε, and in nodes on top. That far from a face, u is within about 1e-15 of 0 or 1. It also holds what a
# union or the look for thin places reads round a node, so that they cannot tell where nodes are left out.
_MARGIN, _MARGIN_NODES = 32.0, 3
# So many of a stretch's first nodes are kept.
_STAND_INS = 4


def spans_of(space: Space, shape: kinds.Shape, faces: tuple[float | Array, ...]) -> list[Span]:
    """`faces` are the heights of the bottom and top of a film, or of the top of a ground."""
    axes, up = range(space.dimension), space.dimension - 1
    everywhere = [(axis, -np.inf, np.inf) for axis in axes]
    if faces:
        spans = [(up, float(np.min(heights)), float(np.max(heights))) for heights in faces]
        if len(faces) == 1 and space.periodic[up]:
            spans.append((up, space.wall(up), space.wall(up)))
        return spans + everywhere[:up] * any(np.ptp(heights) > 0 for heights in faces)
    match shape:
        case kinds.Coating(covers="solid"):
            return []
        case Mask() | Layout():
            return [*everywhere[:up], (up, shape.base, shape.base + shape.thickness)]
        case kinds.Box():
            return [span for axis in axes for span in _ends_of_box(space, shape, axis)]
        case kinds.Sphere(center=center, radius=radius):
            return [(axis, x - radius, x + radius) for axis, x in enumerate(center)]
        case kinds.Ellipsoid(center=center, radii=radii):
            # Far away its distance is only a bound, which rises slowly along a long axis.
            halves = [radius + _MARGIN * space.epsilon * (radius / min(radii) - 1) for radius in radii]
            return [(axis, center[axis] - half, center[axis] + half) for axis, half in enumerate(halves)]
        case kinds.Tube(ripple=None, roughness=None, radius=radius):
            ends = np.array([shape.center] if shape.axis else [shape.start, shape.end])
            across = [axis for axis in axes if kinds.AXES[axis] != shape.axis]
            return [(axis, ends[:, axis].min() - radius, ends[:, axis].max() + radius) for axis in across]
    return everywhere


def _ends_of_box(space: Space, box: kinds.Box, axis: int) -> list[Span]:
    lower, upper = box.lower[axis], box.upper[axis]
    if not space.periodic[axis]:
        lower, upper = open_ends(space, axis, lower, upper)
    elif upper - lower >= space.size[axis] - space.slack and axis < space.dimension - 1:
        return []
    ends = (axis, lower, lower + box.rounding), (axis, upper - box.rounding, upper)
    return [end for end in ends if np.isfinite(end[1])]


def kept_nodes(space: Space, spans: Iterable[Span]) -> tuple[NDArray[np.intp], ...]:
    """For each axis."""
    near = [np.zeros(count, bool) for count in space.points]
    if (floor := space.substrate.floor) is not None:
        # Its height must count the same from the first node, whatever is left out.
        near[-1] |= space.nodes(-1) < floor
    for axis, lower, upper in set(spans):
        margin = _MARGIN * space.epsilon + space.coating + _MARGIN_NODES * max(space.spacing)
        near[axis] |= beyond(space, axis, space.nodes(axis), lower, upper) < margin - space.slack
    nodes = [np.arange(count) for count in space.points]
    last_near = [np.maximum.accumulate(np.where(*each, -1)) for each in zip(near, nodes, strict=True)]
    return tuple(each[each - last <= _STAND_INS] for each, last in zip(nodes, last_near, strict=True))
