"""One picture of a state: a map of the phases in 2D; shaded surfaces, a top view and a section in 3D."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hpcch.case.crystal import Crystal
from hpcch.case.grains import GRAINS
from hpcch.case.schema import Case
from hpcch.measure.state import surrounding_phase
from hpcch.pictures import patches, style
from hpcch.pictures.bodies import bodies, interpolated
from hpcch.pictures.equilibrium import draw_equilibrium
from hpcch.pictures.families import draw_bodies, draw_outline
from hpcch.pictures.grains import GrainPattern, thinned_layers
from hpcch.pictures.raster import Floats, Pattern, Window, camera
from hpcch.pictures.sections import SectionPlane, named_plane, through_the_body, through_the_buried, values_on
from hpcch.pictures.shown import picture_stride, shown_box
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.unfolding import Unfolding
from hpcch.substrates.choice import substrate_of

_WIDTH = 8.0  # inches
# In inches: the width of the equilibrium shape's panel, and its least height in 2D and 3D.
_BESIDE, _LEAST_HEIGHTS = 3.6, {2: 3.4, 3: 5.6}
# A longer box is stretched, and its label says so.
_LONGEST_ASPECT = 12
# A floor is drawn at least this thick, as a share of the box's longest side, even if that is below the box.
_THINNEST_FLOOR = 0.02
# The most pixels across and up in which a map shows grains, in 2D and in a section.
_GRAIN_PIXELS = {2: (1600, 1200), 3: (800, 650)}
# A box so many times higher than it is wide has its three panels side by side.
_TALL = 1.5
# Of a series of pictures, so many are searched for something buried.
_SEARCHED = 5
# A section by itself reads so many nodes on each side of its plane.
_BESIDE_PLANE = 4


class _Scene(NamedTuple):
    """Phases on nodes from wall to wall. With a `crystal`, its families have the colours."""

    phases: Mapping[str, Floats]
    coordinates: Sequence[Floats]
    case: Case
    crystal: Crystal | None
    grains: Pattern | None = None


def draw_snapshot(
    run: Run,
    index: int = -1,
    dpi: int = style.DOTS_PER_INCH,
    *,
    families: bool = True,
    section: str | None = None,
) -> Figure:
    """The picture of a run's snapshot, by default the last, as a matplotlib figure.

    A crystal's free surface has the colour of the nearest Miller family, unless `families` is false.
    Otherwise any grains have a colour each. `section` is the plane of a 3D picture's section, as in "y=20",
    or only its axis. By default the plane passes through what is buried, or else through the most liquid.
    """
    plane = named_plane(section, run.case)
    fields, spacing, origin = _shown_fields(run, index, shown_box(run, index))
    draw = partial(draw_scene, families=families, origin=origin, plane=plane, unfolding=run._unfolding)
    return draw(fields, spacing, run.case, float(run.times[index]), dpi)


def common_section(run: Run, indices: Sequence[int], section: str | None) -> str | None:
    """One plane for all these snapshots. It suits the last, unless only earlier ones bury anything."""
    axis, place = named_plane(section, run.case)
    if run.case.grid.dimension == 2 or place is not None or not len(indices):
        return section
    fallback = None
    for index in np.unique(np.quantile(indices, np.linspace(0, 1, _SEARCHED), method="nearest"))[
        ::-1
    ].tolist():
        fields, spacing, origin = _shown_fields(run, index, shown_box(run, index), grains=False)
        phases, coordinates, *_ = _scene(fields, spacing, origin, run.case, None)
        if buried := through_the_buried(phases, coordinates, run.case, axis):
            return str(buried)
        fallback = fallback or through_the_body(phases, coordinates, run.case, axis)
    return str(fallback)


def draw_section(run: Run, index: int, section: str, families: bool) -> Figure:
    """A section by itself, on a plane with a place. A vertical one needs few nodes, and so is drawn finer."""
    case, box = run.case, shown_box(run, index)
    axis, place = named_plane(section, case)
    assert axis is not None and place is not None
    if axis < 2:
        node = round(place / run.spacing[axis])
        box[axis] = range(run.points[axis])[max(node - _BESIDE_PLANE, 0) : node + _BESIDE_PLANE + 1]
    fields, spacing, origin = _shown_fields(run, index, box)
    scene = _scene(fields, spacing, origin, case, case.crystal if families else None)
    figure = style.new_figure(*_map_inches(*np.delete(case.grid.size, axis)))
    figure.set_figheight(figure.get_figheight() + 0.3)
    _draw_section(figure.add_subplot(), scene, axis, place)
    _add_legend(figure, scene, {})
    figure.suptitle(_title(case, float(run.times[index]), spacing, run._unfolding))
    return figure


def _shown_fields(
    run: Run, index: int, box: Sequence[range], grains: bool = True
) -> tuple[dict[str, Any], list[float], list[float]]:
    """The fields on some of the nodes in a box, their spacing, and the place of the first."""
    stride = picture_stride([len(span) for span in box])
    fields = {name: run._read(name, index, [stride] * len(box), box) for name in run.names}
    if run.case.grains and grains:
        fields[GRAINS] = thinned_layers(
            run._read(GRAINS, index, [stride] * (len(box) - 1) + [1], box), stride
        )
    origin = [span.start * step for span, step in zip(box, run.spacing, strict=True)]
    return fields, [stride * step for step in run.spacing], origin


def draw_scene(
    fields: Mapping[str, Any],
    spacing: Sequence[float],
    case: Case,
    time: float,
    dpi: int = style.DOTS_PER_INCH,
    *,
    families: bool = True,
    equilibrium: bool = False,
    origin: Sequence[float] = (0, 0, 0),
    plane: SectionPlane | None = None,
    unfolding: Unfolding | None = None,
) -> Figure:
    """Perhaps with the `equilibrium` shape. The case alone sets the size.

    `fields` may be strided, and may be a part of the box from `origin` on, which goes on to the walls. They
    may include the labels of the case's grains.
    """
    scene = _scene(fields, spacing, origin, case, case.crystal if families else None)
    stride = round(spacing[0] / case.grid.spacing[0])
    found = patches.find_patches(case, fields["solid"], stride, unfolding) if case.dewetting else []
    if case.grid.dimension == 2:
        panel = _new_panel(*_map_inches(*case.grid.size), case, equilibrium)
        axes = panel.add_subplot()
        if scene.crystal and _has_outline(scene.phases[case.names[0]]):
            draw_outline(
                axes, scene.phases, scene.coordinates, scene.crystal, substrate_of(case).hides_liquid
            )
        _draw_map(axes, scene, "xy")
        patches.draw_in_section(axes, found, spacing)
    else:
        panel, above = _draw_3d(scene, max(spacing) / case.epsilon, dpi, equilibrium, plane or SectionPlane())
        patches.draw_from_above(above, found, fields[case.names[0]], spacing)
    figure = panel.figure
    figure.set_dpi(dpi)
    _add_legend(figure, scene, {patch.label: patch.colour for patch in found})
    panel.suptitle(_title(case, time, spacing, unfolding))
    return figure


def _scene(
    fields: Mapping[str, Any],
    spacing: Sequence[float],
    origin: Sequence[float],
    case: Case,
    crystal: Crystal | None,
) -> _Scene:
    phases = {
        name: np.nan_to_num(np.asarray(fields[name], np.float32), posinf=1, neginf=0) for name in case.names
    }
    substrate, below = substrate_of(case), 0
    if (floor := substrate.floor) is not None:
        thickness = min(_THINNEST_FLOOR * max(case.grid.size), case.grid.size[-1] / 6)
        below = max(0, math.ceil((thickness - floor) / spacing[-1]))
    if case.dewetting:
        phases = substrate.surfaces(phases, spacing[-1], case.epsilon, (below, 0))
    if grained := bool(case.grains and GRAINS in fields):
        phases[GRAINS] = np.pad(fields[GRAINS], [(0, 0)] * (len(spacing) - 1) + [(below, 0)])
    coordinates, grains = _reach_walls(phases, spacing, origin, case, below), None
    if grained:
        grains = GrainPattern(
            phases.pop(GRAINS).astype(np.int32), coordinates, bool(case.frozen), bool(crystal)
        )
    return _Scene(phases, coordinates, case, crystal, grains)


def _title(case: Case, time: float, spacing: Sequence[float], unfolding: Unfolding | None) -> str:
    """A coarse picture can bridge a narrow gap, and an unfolded one is symmetric, so each says what it is."""
    stride = round(spacing[0] / case.grid.spacing[0])
    remarks = (
        [f"unfolded at {' and '.join(map(str, unfolding.walls))}"] if unfolding and unfolding.walls else []
    )
    remarks += [f"drawn from 1 node in {stride}"] * (stride > 1)
    gap = "\n" if len(remarks) > 1 else "   "
    return style.time_label(case, time) + f"{gap}({'; '.join(remarks)})" * bool(remarks)


def _map_inches(width: float, height: float) -> tuple[float, float]:
    tall = float(np.clip(6.9 * height / width, 6.9 / _LONGEST_ASPECT, 5.2))
    return min(_WIDTH, max(4.5, tall * width / height + 1.1)), tall + 1.3


def _new_panel(width: float, height: float, case: Case, equilibrium: bool) -> Figure | SubFigure:
    """Room for the state: a whole figure, or the part of one that the equilibrium shape leaves."""
    if not equilibrium:
        return style.new_figure(width, height)
    figure = style.new_figure(width + _BESIDE, max(height, _LEAST_HEIGHTS[case.grid.dimension]))
    places = figure.add_gridspec(1, 2, width_ratios=(width, _BESIDE))
    panel, beside = figure.add_subfigure(places[0]), figure.add_subfigure(places[1])
    draw_equilibrium(beside, case, _view(case))
    return panel


def _view(case: Case) -> Floats:
    return camera(azimuth=62 if case.grid.size[1] > case.grid.size[0] else 22, elevation=30)


def _colours(scene: _Scene) -> dict[str, str]:
    """A phase with grains is white, beneath their own colours. Pores in it are pale, unlike any grain."""
    colours = style.phase_colours(scene.case, bool(scene.crystal))
    if not scene.grains or scene.crystal:
        return colours
    film = scene.case.names[0]
    return colours | {film: style.CLEAR} if film in colours else dict.fromkeys(colours, style.CRYSTAL)


def _add_legend(figure: Figure, scene: _Scene, more: dict[str, str]) -> None:
    case, crystal = scene.case, scene.crystal
    colours = _colours(scene) | {surrounding_phase(case): style.CLEAR}
    if scene.grains:
        colours["grain boundary"] = style.INK
    columns = min(len(colours), 4)
    if crystal:
        more |= {style.family_label(name): colour for name, colour in style.family_colours(crystal).items()}
    if more:
        colours |= more
        # In inches: an entry is its key and its letters, and each further row makes the figure taller.
        most = max(1, int(figure.get_figwidth() / (0.7 + 0.09 * max(map(len, colours)))))
        rows = math.ceil(len(colours) / most)
        columns = math.ceil(len(colours) / rows)
        figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1))
    key = partial(Patch, edgecolor=style.INK, linewidth=0.5)
    keys: dict[str, Any] = {name: key(facecolor=colour) for name, colour in colours.items()}
    if scene.grains:
        keys["grain boundary"] = Line2D([], [], color=style.INK, linewidth=0.8)
        if not crystal:
            keys[case.names[0]] = tuple(key(facecolor=rgb) for rgb in style.grain_colours(np.arange(1, 4)))
    legend = partial(figure.legend, loc="outside lower center", ncols=columns, frameon=False)
    legend(list(keys.values()), list(keys), handler_map={tuple: HandlerTuple(None, pad=0)})


def _reach_walls(
    phases: dict[str, Floats], spacing: Sequence[float], origin: Sequence[float], case: Case, below: int
) -> list[Floats]:
    """Add nodes on the walls to the fields, and return the nodes' coordinates. `below` lie under the box."""
    coordinates, nodes = [], []
    shape = next(iter(phases.values())).shape
    for axis, (points, step) in enumerate(zip(shape, spacing, strict=True)):
        inner, size = np.arange(points), case.grid.size[axis]
        on_floor = axis == len(shape) - 1 and substrate_of(case).floor is not None
        is_whole = not origin[axis] and (points + 1e-6) * step >= size
        if case.grid.periodic[axis] and is_whole and not on_floor:
            coordinates.append(np.r_[inner * step, size])
            nodes.append(np.r_[inner, 0])
        else:
            half = case.grid.spacing[axis] / 2 * (on_floor or not case.grid.periodic[axis])
            places = origin[axis] + (inner - below * on_floor) * step
            wall = places[0] - origin[axis] - half
            # A periodic box begins on its first node.
            before = int(wall < places[0])
            coordinates.append(np.r_[[wall] * before, places, size - half])
            nodes.append(np.r_[[0] * before, inner, points - 1].astype(int))
    for name, field in phases.items():
        for axis, each in enumerate(nodes):
            field = field.take(each, axis)
        phases[name] = field
    return coordinates


def _draw_map(axes: Axes, scene: _Scene, names: str) -> None:
    """Colours mixed by the phases' shares, so that a mixture looks like one, with lines at u = ½."""
    phases, (x, y), case, *_ = scene
    colours = _colours(scene)
    if substrate_of(case).hides_liquid:
        # The liquid's profile runs on into a sharp solid, which covers it.
        solid, colour = phases["solid"].T, colours.pop("solid")
        if solid.max() > 0.5:
            axes.contourf(x, y, solid, [0.5, 2], colors=[colour], zorder=2.1)
        if solid.min() < 0.5 < solid.max():
            axes.contour(x, y, solid, [0.5], colors=style.INK, linewidths=0.6, zorder=2.2)
    image = np.ones((len(x), len(y), 3), np.float32)
    for name, colour in colours.items():
        image -= phases[name].clip(0, 1)[..., None] * (1 - np.array(to_rgb(colour), np.float32))
    for axis, nodes in enumerate((x, y)):
        # Resample onto pixels of one size that fill the box from wall to wall.
        count = round(np.ptp(nodes) / np.median(np.diff(nodes)))
        edges = np.linspace(nodes[0], nodes[-1], np.clip(3 * count, 300, 1200) + 1)
        places = np.interp((edges[:-1] + edges[1:]) / 2, nodes, np.arange(len(nodes)))
        before, after = (image.take(places.astype(int) + side, axis) for side in (0, 1))
        image = before + (after - before) * (places % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    window = (x[0], x[-1], y[0], y[-1])
    axes.imshow(image.clip(0, 1).swapaxes(0, 1), origin="lower", extent=window, interpolation="bilinear")
    if scene.grains:
        axes.imshow(_grain_image(scene, scene.grains, window), origin="lower", extent=window)
    for name in colours:
        if _has_outline(phases[name]):
            axes.contour(x, y, phases[name].T, [0.5], colors=style.INK, linewidths=0.6)
    _label_plane(axes, window, case, names)


def _grain_image(scene: _Scene, grains: Pattern, window: Window) -> Floats:
    """RGBA. Its pixels are square on the page, so all lines are equally thick."""
    (x, y), case = scene.coordinates, scene.case
    sides = np.array([np.ptp(x), np.ptp(y) * _stretch(window)])
    pixel = (sides / _GRAIN_PIXELS[case.grid.dimension]).max()
    counts = np.ceil(sides / pixel).astype(int)
    along = [at[0] + np.ptp(at) * (np.arange(n) + 0.5) / n for at, n in zip((x, y), counts, strict=True)]
    nodes = np.meshgrid(
        *(np.interp(at, own, np.arange(len(own))) for at, own in zip(along, (x, y), strict=True))
    )
    film = interpolated(scene.phases[case.names[0]], np.reshape(nodes, (2, -1)).T).reshape(nodes[0].shape)
    # Beyond the film's outline there is neither a grain nor a boundary.
    rows, columns = np.nonzero(shown := film > 0.5)
    image = np.ones((*film.shape, 4), np.float32)
    image[shown, :3] = grains(shown, np.column_stack([along[0][columns], along[1][rows]]), pixel)
    # A crystal's own colour shows between the lines.
    image[..., 3] = shown & (image[..., :3].min(axis=-1) < 1)
    return image


def _has_outline(field: Floats) -> bool:
    """A mixture has none: its level u = ½ is noise."""
    crossings = sum(np.count_nonzero(np.diff(field > 0.5, axis=axis)) for axis in (0, 1))
    return bool(0 < crossings < 0.25 * field.size and np.ptp(field) > 0.5)


def _stretch(window: Window) -> int:
    left, right, bottom, top = window
    return math.ceil((right - left) / (top - bottom) / _LONGEST_ASPECT - 1e-9)


def _label_plane(axes: Axes, window: Window, case: Case, names: str) -> None:
    (left, right, bottom, top), stretch = window, _stretch(window)
    across, up = (style.labelled(name, style.length_unit(case)) for name in names)
    if stretch > 1:
        across += f"    [{names[1]} is stretched {stretch} times]"
    axes.set(xlabel=across, ylabel=up, xlim=(left, right), ylim=(bottom, top), aspect=stretch)


def _draw_3d(
    scene: _Scene, cell: float, dpi: int, equilibrium: bool, plane: SectionPlane
) -> tuple[Figure | SubFigure, Axes]:
    """The whole panel, and its view from above."""
    phases, coordinates, case, crystal, grains = scene
    colours, film = _colours(scene), case.names[0] if grains else None
    hidden = substrate_of(case).hides_liquid
    triangles, opened = bodies(phases, coordinates, colours, case.frozen, cell, hidden, bool(crystal), film)
    low, high = np.array([[axis[0], axis[-1]] for axis in coordinates]).T
    size = high - low
    view = _view(case)
    corners = np.array(list(product(*zip(low, high, strict=True)))) @ view.T
    window = (corners[:, 0].min(), corners[:, 0].max(), corners[:, 1].min(), corners[:, 1].max())
    aspect = (window[1] - window[0]) / (window[3] - window[2])
    upper = min(4.6, 6.6 / aspect + 0.3)
    lower = float(np.clip(3.2 * size[1:].max() / size[0], 0.6, 2.6))
    if case.grid.size[2] > _TALL * max(case.grid.size[:2]):
        figure = _new_panel(_WIDTH, upper + 1.6, case, equilibrium)
        panels = figure.subplot_mosaic("vts", width_ratios=(3, 2, 3))
    else:
        figure = _new_panel(_WIDTH, upper + lower + 1.6, case, equilibrium)
        panels = figure.subplot_mosaic("vv;ts", height_ratios=(upper, lower))

    pixels = 1.7 * dpi**2 * min(7, upper * aspect) ** 2 / aspect
    draw_bodies(panels["v"], triangles, view, window, pixels, crystal, grains)
    _draw_box(panels["v"], view, low, high, case)
    from_above = (low[0], high[0], low[1], high[1])
    draw_bodies(panels["t"], triangles, camera(0, 90), from_above, 4 * lower * dpi**2, crystal, grains)
    _label_plane(panels["t"], from_above, case, "xy")
    panels["t"].set_title("From above" + (", the top layer removed" if opened else ""), fontsize=10)

    if plane.place is None:
        where = phases, coordinates, case, plane.axis
        plane = through_the_buried(*where) or through_the_body(*where)
    axis, place = plane
    assert axis is not None and place is not None
    _draw_section(panels["s"], scene, axis, place)
    if axis < 2:
        (panels["t"].axvline, panels["t"].axhline)[axis](
            place, color=style.INK, lw=0.5, ls=(0, (6, 4)), zorder=4
        )
    return figure, panels["t"]


def _draw_section(axes: Axes, scene: _Scene, axis: int, place: float) -> None:
    phases, coordinates, case, crystal, grains = scene
    place = float(np.clip(place, coordinates[axis][0], coordinates[axis][-1]))
    section = {name: values_on(field, coordinates[axis], axis, place) for name, field in phases.items()}

    def in_plane(shown: Any, points: Floats, pixel: float) -> Floats:
        assert grains is not None
        return grains(shown, np.insert(points, axis, place, axis=1), pixel)

    cut = _Scene(section, [*coordinates[:axis], *coordinates[axis + 1 :]], case, crystal, grains and in_plane)
    _draw_map(axes, cut, "xyz".replace("xyz"[axis], ""))
    axes.set_title(f"Section at {'xyz'[axis]} = {place:.5g} {style.length_unit(case)}".strip(), fontsize=10)


def _draw_box(axes: Axes, view: Floats, low: Floats, high: Floats, case: Case) -> None:
    """The far edges of the box behind the bodies, and a scale on three of the outer ones."""
    project = view[:2].T
    nearest = np.where(view[2] > 0, high, low)
    for corner in map(np.array, product(*zip(low, high, strict=True))):
        for axis in np.flatnonzero(corner == low).tolist():
            ends = np.array([corner, np.where(np.arange(3) == axis, high, corner)])
            if not (ends == nearest).all(axis=1).any():
                axes.plot(*(ends @ project).T, color="#BBBBBB", linewidth=0.6, zorder=1)
    scales = ((low, (0, -1, 0)), (np.array([high[0], low[1], low[2]]), (1, 0, 0)), (low, -view[0]))
    label = partial(axes.annotate, textcoords="offset points", va="center", annotation_clip=False)
    for axis, (origin, outwards) in enumerate(scales):
        away = np.asarray(outwards) @ project
        away /= np.linalg.norm(away)
        along = np.eye(3)[axis]
        ends = np.array([origin, origin + along * (high - low)]) @ project
        axes.plot(*ends.T, color=style.INK, linewidth=0.8, zorder=3)
        share = np.linalg.norm(ends[1] - ends[0]) / np.linalg.norm(high - low)
        fewest = 2 if axis < 2 and share < 0.2 else 3
        locator = MaxNLocator(max(fewest, round(8 * share)), steps=[1, 2, 2.5, 5, 10])
        ticks = np.asarray(locator.tick_values(low[axis], high[axis]))
        slack = 1e-9 * (high - low)[axis]
        # The y and z scales start at the ends of the x scale, where their first labels would collide.
        first = low[axis] + (0.1 * (high - low)[axis] if axis else -slack)
        side = "left" if away[0] > 0.6 else "right" if away[0] < -0.6 else "center"
        ticks = ticks[(ticks >= first) & (ticks <= high[axis] + slack)]
        longest = max((len(f"{tick:g}") for tick in ticks), default=0)
        places = (origin + along * (ticks[:, None] - low[axis])) @ project
        stroke = [(0, 0), tuple(away)]
        axes.plot(*places.T, ls="", marker=stroke, ms=7, mew=0.6, color=style.INK, zorder=3, clip_on=False)
        for tick, place in zip(ticks, places, strict=True):
            label(f"{tick:g}", place, away * (13 if side == "center" else 7), ha=side, fontsize=9)
        name = style.labelled("xyz"[axis], style.length_unit(case))
        label(name, ends.mean(axis=0), away * (34 if side == "center" else 22 + 6 * longest), ha=side)
    axes.use_sticky_edges = False
    axes.margins(0.01)
    axes.set_axis_off()
