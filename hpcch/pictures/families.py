"""A crystal's free surface in the colours of its Miller families."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from skimage.measure import find_contours

from hpcch.case.crystal import Crystal
from hpcch.crystal.families import nearest_family
from hpcch.measure.lattice import Floats, distance_from, located
from hpcch.pictures import style
from hpcch.pictures.bodies import interpolated
from hpcch.pictures.raster import Pattern, Triangles, Window, render


def colours_of(crystal: Crystal, normals: Floats) -> Floats:
    """RGB for each normal in the box's axes. Their lengths do not matter."""
    palette = to_rgba_array(list(style.family_colours(crystal).values()))[:, :3]
    return palette[nearest_family(crystal, normals.astype(float))]


def draw_bodies(
    axes: Axes,
    triangles: Triangles,
    view: Floats,
    window: Window,
    pixels: float,
    crystal: Crystal | None,
    pattern: Pattern | None = None,
) -> None:
    paint = partial(colours_of, crystal) if crystal else None
    image = render(triangles, view, window, round(pixels), paint, pattern)
    axes.imshow(image, origin="lower", extent=window, zorder=2)


def draw_outline(
    axes: Axes, phases: Mapping[str, Floats], coordinates: Sequence[Floats], crystal: Crystal, sharp: bool
) -> None:
    """The free surface of a 2D state, whose phases are two that move and perhaps a solid."""
    inner, outer = phases.values() if len(phases) == 2 else (phases["liquid"], phases["vapor"])
    loops = find_contours(inner, 0.5)
    if not loops:
        return
    ends = np.concatenate([np.stack([loop[:-1], loop[1:]], axis=1) for loop in loops])
    if len(phases) > 2:
        # A sharp solid is drawn over the line's end, so the line may run on a little.
        solid, beyond = (interpolated(field, ends.mean(axis=1)) for field in (phases["solid"], outer))
        ends = ends[solid < (0.8 if sharp else beyond)]
    depth, middles = distance_from(inner - outer), ends.mean(axis=1)
    along, up = (interpolated(np.gradient(depth, at, axis=k), middles) for k, at in enumerate(coordinates))
    segments = located(ends.reshape(-1, 2), coordinates).reshape(ends.shape)
    draw_segments(axes, segments, np.column_stack([along, 0 * along, up]), crystal)


def draw_segments(axes: Axes, segments: Floats, normals: Floats, crystal: Crystal) -> None:
    """Segments (segment, end, 2) as one thick line."""
    colours = colours_of(crystal, normals)
    line = LineCollection(list(segments), colors=colours, linewidths=2.4, capstyle="round", zorder=2.05)
    axes.add_collection(line)
