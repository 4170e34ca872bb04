"""The figures of docs/validation.md."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from validation.results import Result

HIT, MISS = "#0072B2", "#D55E00"
# In allowed errors. A point beyond it is drawn as an arrow at the edge.
_REACH = 4.0
_COLUMNS = 4


def draw_errors(checks: dict[str, list[Result]]) -> Figure:
    """Every row's error, over its allowed error."""
    rows = [(name, result) for name, results in checks.items() for result in results]
    figure = Figure(figsize=(13, 1 + 0.16 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(-1, 1, color="#DDEEDD")
    axes.axvline(0, color="grey", linewidth=0.6)
    for place, (_, result) in enumerate(rows):
        error = (result.measured - result.expected) / (result.allowed or 1)
        marker = "x" if math.isnan(error) else "o" if abs(error) <= _REACH else ">" if error > 0 else "<"
        shown = np.clip(np.nan_to_num(error), -_REACH, _REACH)
        axes.plot([0, shown], [place] * 2, marker=marker, markevery=[1], color=HIT if result.passed else MISS)
    labels = [f"{name}: {_title(result)}, expected {result.expected:.4g}" for name, result in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize=7)
    axes.set(xlim=(-_REACH - 0.2, _REACH + 0.2), ylim=(len(rows), -1), xlabel="Error over the allowed error")
    return figure


def draw_curves(checks: dict[str, list[Result]]) -> Figure:
    """The shapes and histories that rows were read from."""
    shown = [(result, result.curves) for results in checks.values() for result in results if result.curves]
    rows = max(1, math.ceil(len(shown) / _COLUMNS))
    figure = Figure(figsize=(3.4 * _COLUMNS, 0.3 + 2.3 * rows), layout="constrained")
    figure.suptitle("Grey: exact. Dashed: hpcch, in orange where it misses.", fontsize=11)
    for place, (result, curves) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, _COLUMNS, place)
        for curve in curves.exact:
            axes.plot(*np.transpose(curve), color="#AAAAAA", linewidth=3)
        for curve in curves.measured:
            axes.plot(*np.transpose(curve), "--", color=HIT if result.passed else MISS, linewidth=1.2)
        axes.set_title(textwrap.fill(_title(result), 48), fontsize=7.5)
        axes.set_xlabel(curves.labels[0], fontsize=8)
        axes.set_ylabel(curves.labels[1], fontsize=8)
        axes.tick_params(labelsize=7)
    return figure


def _title(result: Result) -> str:
    details = ", ".join(filter(None, [result.resolution, result.changed.replace("`", "")]))
    return f"{result.what} ({details})"
