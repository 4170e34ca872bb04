"""The pictures of a sweep: plots against its key and against time, and a sheet of the last snapshots."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any
from zlib import crc32

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hpcch.measure.columns import contact_angle, drop_count
from hpcch.measure.quantities import LENGTH, quantities
from hpcch.pictures import style
from hpcch.study.sweep_table import FINISHED, SweptRun

_MOST_PANELS, _MOST_NAMED_CURVES, _LONGEST_LABEL = 24, 24, 54
# In inches.
_PANEL = (3.5, 2.6)
# In pixels: the width of a run's picture, and that of a sheet beyond which the pictures shrink.
_TILE, _SHEET = 750, 6000
# Values that span such a factor get a logarithmic axis.
_WIDE_RANGE = 50
# The least share of its values that an axis spans, so that noise does not look like a trend.
_LEAST_SPAN = 0.02
_MARKERS = "osD^v<>P"


def draw_against_key(outcomes: Sequence[SweptRun]) -> Figure:
    """The finished runs, against the key with the most values. The other keys give a curve each."""
    done = [each for each in outcomes if each.status == FINISHED and each.columns]
    if not done or not (case := done[0].case):
        return _nothing("No run has finished.")
    key = max(done[0].settings, key=lambda key: len({each.cells[key] for each in outcomes}))
    values = list(dict.fromkeys(each.cells[key] for each in outcomes))
    numeric = not any(isinstance(value, str) for value in values)
    places = {value: float(value) if numeric else index for index, value in enumerate(values)}
    curves: dict[str, list[SweptRun]] = {}
    for each in sorted(done, key=lambda each: places[each.cells[key]]):
        curves.setdefault(_label(each, without=key), []).append(each)
    labels = {
        "breakup_time": style.labelled("First pinch-off", style.time_unit(case)),
        "drop_spacing": style.labelled("Drop spacing", style.unit_of(LENGTH, case)),
    }
    labels = {name: text for name, text in labels.items() if any(each.summary[name] > 0 for each in done)}
    labels |= _shown_columns(done, slice(-1, None))
    figure, panels = _panels(labels, _plain(key))
    for name, axes in panels.items():
        for runs, look in zip(curves.values(), _looks(len(curves)), strict=True):
            last = [each.summary.get(name, each.columns.get(name, [math.nan])[-1]) for each in runs]
            spans = [(each.summary["breakup_latest"] - each.summary["breakup_earliest"]) / 2 for each in runs]
            bars, along = (
                spans if name == "breakup_time" else None,
                [places[each.cells[key]] for each in runs],
            )
            axes.errorbar(along, last, bars, capsize=3, linestyle="-" if numeric else "", **look)
        # Every panel spans all values, also those whose runs have failed.
        axes.update_datalim([(place, 0) for place in places.values()], updatey=False)
        if not numeric:
            axes.set_xticks(
                range(len(values)), [_short(str(each)) for each in values], rotation=20, ha="right"
            )
        elif 0 < _WIDE_RANGE * min(places.values()) <= max(places.values()):
            axes.set_xscale("log")
        axes.autoscale_view()
    times = sorted({each.summary["last_time"] for each in done})
    when = style.time_label(case, times[0]) if len(times) == 1 else "each run's own last time"
    missing = len(outcomes) - len(done)
    left_out = f". Left out, as not finished: {missing} of {len(outcomes)} runs" * bool(missing)
    figure.suptitle(f"Measured at {when}{left_out}", fontsize=10)
    return _finished(figure, dict(zip(curves, _looks(len(curves)), strict=True)) if any(curves) else {})


def draw_against_time(outcomes: Sequence[SweptRun]) -> Figure:
    """A curve for each run. That of one which has not finished is dashed."""
    begun = [each for each in outcomes if each.columns]
    if not begun or not (case := begun[0].case):
        return _nothing("No run has a snapshot.")
    figure, panels = _panels(
        _shown_columns(begun, slice(None)), style.labelled("Time", style.time_unit(case))
    )
    looks: list[dict[str, Any]] = [
        look | {"linestyle": "-" if each.status == FINISHED else "--", "markersize": 3}
        for each, look in zip(begun, _looks(len(begun)), strict=True)
    ]
    first = min((each.columns["time"][1] for each in begun if len(each.columns["time"]) > 2), default=0)
    for name, axes in panels.items():
        for each, look in zip(begun, looks, strict=True):
            if name in each.columns:
                axes.plot(each.columns["time"], each.columns[name], **look)
        if case.output.spacing == "log" and first:
            style.logarithmic_time(axes, first)
    return _finished(figure, {_title(each): look for each, look in zip(begun, looks, strict=True)})


def sheet_columns(outcomes: Sequence[SweptRun]) -> int:
    """With several keys, a row goes through the values of the last."""
    *others, last = outcomes[0].settings
    count, across = len(outcomes), len({each.cells[last] for each in outcomes})
    if others and count % across == 0 and 1 < across <= 8 and count <= 16 * across:
        return across
    return count if count <= 3 else math.ceil(math.sqrt(count))


def tile_width(outcomes: Sequence[SweptRun]) -> int:
    return min(_TILE, _SHEET // sheet_columns(outcomes))


def draw_sheet(outcomes: Sequence[SweptRun], tiles: Sequence[Image.Image | None]) -> Figure:
    """`tiles` are the pictures of the runs, each within a square of `tile_width`."""
    columns, width = sheet_columns(outcomes), tile_width(outcomes)
    titles = [_title(each, "\n") for each in outcomes]
    longest = max(len(line) for title in titles for line in title.splitlines())
    # In points. A tile has room for 44 letters of the full size.
    letters = max(3.0, 11 * width / _TILE * min(1, 44 / longest))
    head = round(
        (1 + max(title.count("\n") + 1 for title in titles)) * 1.2 * letters * style.DOTS_PER_INCH / 72
    )
    height = head + max((tile.height for tile in tiles if tile), default=width // 4)
    sheet = Image.new("RGB", (columns * width, math.ceil(len(outcomes) / columns) * height), "white")
    dpi = style.DOTS_PER_INCH
    figure = Figure(figsize=(sheet.width / dpi, sheet.height / dpi), dpi=dpi)
    for index, (each, tile, title) in enumerate(zip(outcomes, tiles, titles, strict=True)):
        left, top = index % columns * width, index // columns * height + head
        if tile:
            sheet.paste(tile, (left + (width - tile.width) // 2, top))
        colour = style.INK if each.status == FINISHED else style.COLOURS[5]
        place = (left + width / 2) / sheet.width, 1 - top / sheet.height
        figure.text(*place, title, ha="center", va="bottom", fontsize=letters, weight="bold", color=colour)
    figure.figimage(np.asarray(sheet), origin="upper", zorder=0)
    return figure


def _shown_columns(outcomes: Sequence[SweptRun], rows: slice) -> dict[str, str]:
    """The label of each measurement that suits a run and says something new. Those with titles come first."""
    suited = {
        name: (quantity.measurement, each.case)
        for each in outcomes
        if each.case
        for name, quantity in quantities(each.case).items()
        if name in each.columns
        and not (quantity.is_idle(each.case) or quantity.measurement.name in each.unsuited)
    }
    labels, seen = {}, set()
    for name in sorted(
        suited, key=lambda name: not (suited[name][0].title or suited[name][0] is contact_angle)
    ):
        kind, case = suited[name]
        values = np.concatenate([each.columns[name][rows] for each in outcomes if name in each.columns])
        found = values[np.isfinite(values)]
        if kind.minor or kind.per_interval or not found.any() or (kind.dimension, values.tobytes()) in seen:
            continue
        varies = np.ptp(found) > _LEAST_SPAN * np.abs(found).max() * kind.conserved
        if varies or kind in (drop_count, contact_angle) or len(values) == 1:
            labels[name] = style.labelled(name, style.unit_of(kind.dimension, case))
            seen.add((kind.dimension, values.tobytes()))
    return dict(list(labels.items())[:_MOST_PANELS])


def _panels(labels: dict[str, str], across: str) -> tuple[Figure, dict[str, Axes]]:
    columns = 4 if len(labels) > 9 else 3 if len(labels) > 4 else 2
    rows = max(1, math.ceil(len(labels) / columns))
    figure = style.new_figure(columns * _PANEL[0], rows * _PANEL[1] + 0.4)
    panels = {name: figure.add_subplot(rows, columns, index) for index, name in enumerate(labels, 1)}
    for name, axes in panels.items():
        axes.set_xlabel(across, fontsize=9)
        axes.set_ylabel(_plain(fill(labels[name], 32, break_on_hyphens=False)), fontsize=9)
        axes.ticklabel_format(scilimits=(-3, 4), useMathText=True, useOffset=False)
        axes.locator_params(nbins=5)
        axes.tick_params(labelsize=8)
    return figure, panels


def _finished(figure: Figure, curves: dict[str, dict[str, Any]]) -> Figure:
    for axes in figure.axes:
        axes.grid(color="#E6E6E6", linewidth=0.6)
        low, high = axes.get_ylim()
        if (lack := _LEAST_SPAN * abs(low + high) / 2 - (high - low)) > 0:
            axes.set_ylim(low - lack / 2, high + lack / 2)
        values = np.nan_to_num(np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines]))
        if not (values % 1).any():
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if curves:
        # Of very many, the legend names some. The colours run in order.
        named = list(curves)[:: math.ceil(len(curves) / _MOST_NAMED_CURVES)]
        columns = max(1, int(figure.get_figwidth() / (0.8 + 0.07 * max(map(len, named)))))
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(named) / columns))
        keys = [Line2D([], [], **curves[name]) for name in named]
        figure.legend(keys, named, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    return figure


def _looks(count: int) -> list[dict[str, Any]]:
    """Markers as well as colours tell the curves apart, also in grey."""
    colours = style.COLOURS[:count] if count <= 6 else colormaps["viridis"](np.linspace(0, 0.9, count))
    return [{"color": each, "marker": _MARKERS[index % len(_MARKERS)]} for index, each in enumerate(colours)]


def _label(outcome: SweptRun, between: str = ", ", without: str = "") -> str:
    cells = {key: text for key, text in outcome.settings.items() if key != without}
    return between.join(f"{_plain(key)} = {_short(text)}" for key, text in cells.items())


def _title(outcome: SweptRun, between: str = ", ") -> str:
    return _label(outcome, between) + f"{between}({outcome.status})" * (outcome.status != FINISHED)


def _short(text: str) -> str:
    """A long value is cut in its middle. A code then keeps it apart from those that differ only there."""
    if len(text) > _LONGEST_LABEL:
        third = _LONGEST_LABEL // 3
        text = f"{text[:third]}…{text[-third:]} #{crc32(text.encode(errors='replace')):08x}"
    return _plain(text) or "not set"


def _plain(text: str) -> str:
    """Matplotlib would take what lies between two dollars for a formula."""
    return text.replace("$", r"\$")


def _nothing(words: str) -> Figure:
    figure = style.new_figure(4.8, 1)
    figure.text(0.5, 0.5, words, ha="center", va="center")
    return figure
