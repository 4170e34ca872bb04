"""Outlines over micrographs: the one that was read, and the run's at the fitted moment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from hpcch.case.schema import Case
from hpcch.fit.outline_fit import OutlineFit
from hpcch.measure.lattice import Floats
from hpcch.pictures import style
from hpcch.readers.images.top_picture import TopPicture

_READ, _RUN, _START, _CROP = "#FF9900", "#00BFFF", "#66DD66", "#FF4FA3"
_DASHES: dict[str, Any] = {_RUN: "dashed", _START: "dotted"}
_MOST_PIXELS = 1600


def _show(axes: Axes, picture: TopPicture, origin: Floats, pitch: Floats) -> None:
    """The whole picture with the outline that was read. The first kept pixel's middle lies at `origin`."""
    skip = -(-max(picture.brightness.shape) // _MOST_PIXELS)
    grey, film = picture.brightness[::skip, ::skip].astype(float), picture.film[::skip, ::skip]
    low, high = np.nanpercentile(picture.brightness[picture.kept][::skip, ::skip].astype(float), (0.2, 99.8))
    corner = origin - pitch / 2
    first = corner - pitch * [part.start for part in picture.kept]
    last = first + pitch * picture.brightness.shape
    extent = first[0], last[0], first[1], last[1]
    axes.imshow(grey.T, "gray", origin="lower", extent=extent, vmin=low, vmax=high)
    x, y = (origin[axis] + skip * pitch[axis] * np.arange(count) for axis, count in enumerate(film.shape))
    _contour(axes, x, y, film - 0.5, _READ)
    if picture.film.shape != picture.brightness.shape:
        width, height = pitch * picture.film.shape
        axes.add_patch(Rectangle(tuple(corner), width, height, fill=False, color=_CROP, linewidth=1.5))


def _contour(axes: Axes, x: Floats, y: Floats, level: Floats, colour: str) -> None:
    if min(level.shape) > 1 and (level > 0).any() and (level < 0).any():
        axes.contour(x, y, level.T, [0], colors=colour, linewidths=1, linestyles=_DASHES.get(colour, "solid"))


def _legend(figure: Figure, entries: Mapping[str, str]) -> None:
    lines = [
        Line2D([], [], color=colour, linestyle=_DASHES.get(colour, "solid")) for colour in entries.values()
    ]
    figure.legend(lines, list(entries), loc="outside lower center", ncols=len(entries), frameon=False)


def _sized_for(pictures: Sequence[TopPicture]) -> Figure:
    tallest = max(each.brightness.shape[1] / each.brightness.shape[0] for each in pictures)
    return style.new_figure(8, len(pictures) * (float(np.clip(7 * tallest, 1.5, 9)) + 1) + 0.5)


def draw_readings(pictures: Sequence[tuple[str, TopPicture]]) -> Figure:
    """Each under its file's name, in pixels from the top left as `crop_pixels` counts them."""
    figure = _sized_for([picture for _, picture in pictures])
    for (axes,), (name, picture) in zip(figure.subplots(len(pictures), squeeze=False), pictures, strict=True):
        (left, _), (_, bottom) = picture.crop_pixels
        _show(axes, picture, np.array([left + 0.5, bottom - 0.5]), np.array([1.0, -1.0]))
        assert picture.classes is not None
        title = f"{name}: threshold {picture.classes.threshold:g}, film covers {picture.film.mean():.1%}"
        axes.set(xlabel="Column", ylabel="Row")
        axes.set_title(title, fontsize=11, parse_math=False)
        _tint(axes, picture)
    _legend(figure, {"Outline of the film, which is tinted": _READ, "Part that is used": _CROP})
    return figure


def _tint(axes: Axes, picture: TopPicture) -> None:
    """An outline alone would not show which side was taken for film."""
    (left, right), (top, bottom) = picture.crop_pixels
    skip, limits = -(-max(picture.film.shape) // _MOST_PIXELS), axes.axis()
    colours = np.zeros((*picture.film[::skip, ::skip].T.shape, 4), np.uint8)
    colours[picture.film[::skip, ::skip].T] = 255, 153, 0, 40
    axes.imshow(colours, origin="lower", extent=(left, right, bottom, top))
    axes.axis(limits)


def draw_outlines(fit: OutlineFit, picture: TopPicture, title: str) -> Figure:
    """In the picture's own coordinates."""
    match, figure = fit.match, _sized_for([picture])
    sample, axes, unit = match.outline, figure.subplots(), style.length_unit(match.surface.case)
    _show(axes, picture, np.zeros(2), sample.pitch)
    places = sample.cells(match.surface.spacing / 2)[0]
    x, y = places[0, :, 0] + sample.middle[0], places[1, 0] + sample.middle[1]
    _contour(axes, x, y, match.seen(0, places), _START)
    _contour(axes, x, y, match.seen(match.moment, places), _RUN)
    axes.set(xlabel=style.labelled("x", unit), ylabel=style.labelled("y", unit))
    _legend(figure, {"Outline in the picture": _READ, "Run, at the best moment": _RUN, "Run's start": _START})
    figure.suptitle(title)
    return figure


def draw_series(case: Case, record: Mapping[str, Any], title: str) -> Figure:
    """Each image's own B, or its bound, against its duration. `record` is what fit.json holds."""
    figure = style.new_figure(7, 4.2)
    axes, colour = figure.subplots(), style.COLOURS[0]
    if value := record["mullins_coefficient"]:
        axes.axhspan(record["at_least"], record["at_most"], color=colour, alpha=0.15, linewidth=0)
        axes.axhline(value, color=colour, linewidth=1)
    for number, image in enumerate(record["images"], 1):
        time, own, least, most = (
            image[key] for key in ("duration", "mullins_coefficient", "at_least", "at_most")
        )
        if own:
            axes.errorbar(time, own, [[own - least], [most - own]], fmt="o", color=style.INK, capsize=3)
        elif least or most:
            axes.plot(time, least or most, "^" if least else "v", color=style.INK)
        if height := own or least or most:
            axes.annotate(str(number), (time, height), xytext=(6, 4), textcoords="offset points")
    axes.set_xlim(0, 1.1 * max(image["duration"] for image in record["images"]))
    length, time_unit = style.length_unit(case), style.time_unit(case)
    label = style.labelled("B from each image", f"{length}⁴/{time_unit}" if length and time_unit else "")
    axes.set(xlabel=style.labelled("Duration", time_unit), ylabel=label)
    figure.suptitle(title)
    return figure
