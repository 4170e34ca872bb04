"""A picture of a crystal's equilibrium shape, turned as the case has it and cut by a level solid."""

import math
from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import SubFigure
from scipy.spatial import ConvexHull

from hpcch.case.crystal import Crystal
from hpcch.case.schema import Case
from hpcch.crystal.energy import surface_energy
from hpcch.crystal.equilibrium import outline
from hpcch.pictures import style
from hpcch.pictures.families import draw_bodies, draw_segments
from hpcch.pictures.raster import Floats, Triangles, camera, joined

# Lengths are those of Wulff's shape, whose radius is about one.
_MARGIN, _SLAB, _GAP, _FILM = 0.25, 0.15, 0.2, 0.06
_PIXELS = 400_000


def draw_equilibrium(panel: SubFigure, case: Case, view: Floats) -> None:
    """`view` is the camera of a 3D case."""
    assert case.crystal is not None
    points, floor, title = equilibrium_shape(case)
    panel.suptitle(title, fontsize=10)
    solid = None
    if floor is not None:
        low, high = points.min(axis=0), points.max(axis=0)
        sides = [(start - _MARGIN, end + _MARGIN) for start, end in zip(low[:-1], high[:-1], strict=True)]
        solid = np.array(list(product(*sides, (floor - _SLAB, floor))))
    if case.grid.dimension == 2:
        _draw_2d(panel.add_subplot(), points, solid, case.crystal)
        return
    parts = [_body(points, None), *([] if solid is None else [_body(solid, style.SOLID_COLOURS[0])])]
    oblique, above = panel.subplots(2, height_ratios=(3, 2))
    triangles = joined(parts)
    for axes, seen in ((oblique, view), (above, camera(0, 90))):
        x, y = seen[:2] @ triangles.points.T
        window = x.min() - 0.05, x.max() + 0.05, y.min() - 0.05, y.max() + 0.05
        draw_bodies(axes, triangles, seen, window, _PIXELS, case.crystal)
    oblique.set_axis_off()
    _draw_directions(oblique, view)
    above.set(xlabel="x", ylabel="y", xticks=[], yticks=[])
    above.set_title("From above", fontsize=10)


def equilibrium_shape(case: Case) -> tuple[Floats, float | None, str]:
    """Points (point, axis) whose convex hull it is, the height of the solid if there is one, and a title."""
    assert case.crystal is not None
    dimension = case.grid.dimension
    energy = surface_energy(case.crystal, dimension)
    points = outline(case.crystal, energy, dimension)[1][:, [0, 2] if dimension == 2 else [0, 1, 2]]
    # A corner is the point of very many normals.
    points = points[np.unique(points.round(3), axis=0, return_index=True)[1]]
    if not case.dewetting:
        return points, None, "Equilibrium shape"
    title = f"Equilibrium on a level solid, θ = {case.dewetting.angle:.4g}°"
    title += "\n(outside the patches)" * bool(case.dewetting.patches)
    cosine = math.cos(math.radians(case.dewetting.angle))
    top, bottom = energy(np.array([[0, 0, 1.0], [0, 0, -1.0]]))
    if cosine >= min(top, points[:, -1].max()) - 1e-6:
        film = np.array(list(product(*[(-1, 1)] * (dimension - 1), (0, _FILM))))
        return film, 0.0, f"{title}\nIt wets completely: cos θ ≥ γ(up) = {top:.3g}"
    if cosine <= -bottom + 1e-6:
        return points, -bottom - _GAP, f"{title}\nIt detaches: cos θ ≤ −γ(down) = −{bottom:.3g}"
    return _above(points, cosine), cosine, title


def _hull(points: Floats) -> ConvexHull:
    # Joggling copes with the many points that lie almost in one facet.
    return ConvexHull(points, qhull_options="QJ")


def _above(points: Floats, height: float) -> Floats:
    """The points of a convex body above a height, and those where its edges cross it."""
    faces = _hull(points).simplices
    start, end = points[faces.ravel()], points[np.roll(faces, 1, axis=1).ravel()]
    crossing = (start[:, -1] > height) != (end[:, -1] > height)
    start, end = start[crossing], end[crossing]
    cuts = start + (height - start[:, -1:]) / (end - start)[:, -1:] * (end - start)
    return np.vstack([points[points[:, -1] > height], np.unique(cuts.round(9), axis=0)])


def _draw_2d(axes: Axes, points: Floats, solid: Floats | None, crystal: Crystal) -> None:
    corners = points[_hull(points).vertices]
    axes.fill(*corners.T, color=style.CRYSTAL, linewidth=0)
    segments = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    if solid is not None:
        slab = solid[[0, 1, 3, 2]].T
        axes.fill(*slab, facecolor=style.SOLID_COLOURS[0], edgecolor=style.INK, linewidth=0.6, zorder=2.1)
        segments = segments[segments[..., 1].max(axis=1) > solid[:, 1].max() + 1e-6]
    x, z = (segments[:, 1] - segments[:, 0]).T
    draw_segments(axes, segments, np.column_stack([z, 0 * x, -x]), crystal)
    axes.set_aspect(1)
    axes.set_axis_off()


def _body(points: Floats, colour: str | None) -> Triangles:
    """A convex hull with flat faces. With no colour, it is painted by its normals."""
    hull = _hull(points)
    corners, normals = points[hull.simplices], hull.equations[:, :3]
    clockwise = (np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)) * normals).sum(axis=1) < 0
    corners[clockwise] = corners[clockwise, ::-1]
    count = 3 * len(corners)
    return Triangles(
        corners.reshape(-1, 3),
        normals.repeat(3, axis=0),
        np.tile(to_rgb(colour or "black"), (count, 1)),
        np.arange(count).reshape(-1, 3),
        np.full(count, float(colour is None)),
        np.zeros(count, bool),
    )


def _draw_directions(axes: Axes, view: Floats) -> None:
    """The box's axes, as arrows from the lower left corner."""
    arrow = {"arrowstyle": "<-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    label = partial(axes.annotate, xy=(0, -0.08), xycoords="axes fraction", textcoords="offset points")
    for name, direction in zip("xyz", view[:2].T, strict=True):
        length = 10 + 22 * np.linalg.norm(direction)
        tip = tuple(length * direction / np.linalg.norm(direction))
        label(name, xytext=tip, ha="center", va="center", fontsize=9, arrowprops=arrow)
