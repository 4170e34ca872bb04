"""Where a solid has another contact angle. Snapshots do not hold that, so it comes from the case."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hpcch.case.schema import Case
from hpcch.errors import HpcchError
from hpcch.pictures import style
from hpcch.pictures.raster import Floats
from hpcch.readers.runs.unfolding import Unfolding
from hpcch.shapes.body import Body
from hpcch.shapes.space import Space


class DrawnPatch(NamedTuple):
    label: str
    colour: str
    #: For each column of the drawn nodes, its share of the solid's top face, and the index of that face.
    cover: Floats
    face: Floats


def find_patches(
    case: Case, solid: Floats, stride: int, unfolding: Unfolding | None = None
) -> list[DrawnPatch]:
    """`solid` holds every `stride`-th node. There are none if a file that they need has gone."""
    if not case.dewetting or not case.dewetting.patches:
        return []
    inside = solid > 0.5
    ends = inside[..., :-1] & ~inside[..., 1:]
    face = np.where(ends.any(axis=-1), ends.shape[-1] - ends[..., ::-1].argmax(axis=-1), 0)
    unfolding = unfolding or Unfolding(case)
    space, found = Space.of(unfolding.case), list[DrawnPatch]()
    angles = dict.fromkeys(patch.contact_angle for patch in case.dewetting.patches)
    # From the far end, since phases and a crystal's families take the first colours.
    colours = dict(zip(angles, cycle(style.COLOURS[5:0:-1])))
    for patch in case.dewetting.patches:
        try:
            body = Body(space, "dewetting.patches", patch.shapes, [])
            faces = [_on_face(body, unfolding, x, stride, layers) for x, layers in enumerate(face)]
        except HpcchError:
            return []
        cover = np.array(faces).clip(0, 1)
        for earlier in found:
            earlier.cover[:] *= 1 - cover
        angle = patch.contact_angle
        found.append(DrawnPatch(f"solid at {angle:g}°", colours[angle], cover, face))
    return found


def _on_face(body: Body, unfolding: Unfolding, x: int, stride: int, layers: Floats) -> Floats:
    (first,) = unfolding.fold(0, np.array([x * stride])).tolist()
    plane = body.values(range(first, first + 1), underside=False)[0]
    for axis, count in enumerate(unfolding.points[1:]):
        plane = plane.take(unfolding.fold(axis + 1, np.arange(0, count, stride)), axis)
    return np.take_along_axis(plane, np.asarray(layers, int)[..., None], axis=-1)[..., 0]


def draw_from_above(
    axes: Axes, patches: Sequence[DrawnPatch], liquid: Floats, spacing: Sequence[float]
) -> None:
    """Tinted where the solid is dry, and outlined also under the liquid."""
    x, y = (step * np.arange(count) for step, count in zip(spacing[:2], liquid.shape, strict=False))
    for patch in patches:
        if (dry := np.minimum(patch.cover, 1 - liquid.max(axis=-1))).max() > 0.5:
            axes.contourf(x, y, dry.T, [0.5, 2], colors=[patch.colour], alpha=0.6, zorder=3)
        if patch.cover.min() < 0.5 < patch.cover.max():
            axes.contour(x, y, patch.cover.T, [0.5], colors=patch.colour, linewidths=0.8, linestyles="dashed")


def draw_in_section(axes: Axes, patches: Sequence[DrawnPatch], spacing: Sequence[float]) -> None:
    """Of a 2D case: a thick line along the solid's face."""
    for patch in patches:
        heights = np.where(patch.cover > 0.5, (patch.face - 1) * spacing[1], np.nan)
        axes.plot(spacing[0] * np.arange(len(heights)), heights, color=patch.colour, linewidth=3, zorder=3)
