"""The histogram of any length, such as the sizes of grains or of particles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcch.measure import Measurements
from hpcch.pictures import style

_MOST_BINS = 80
#: Lengths, each with the weight with which it counts.
Sample = Sequence[tuple[float, float]]


def draw_histogram(
    measured: Measurements, index: int, at_start: Sample, sample: Sample, *, label: str, things: str
) -> Figure:
    """A snapshot's, and for comparison the start's, unless that is empty."""
    case, times = measured.case, measured.columns["time"]
    (first, first_weights), (sizes, weights) = (np.reshape(each, (-1, 2)).T for each in (at_start, sample))
    bins = np.clip(round(1.5 * max(len(sizes), len(first)) ** 0.5), 8, 40)
    own, both = (1.05 * np.r_[each, case.epsilon].max() for each in (sizes, np.r_[sizes, first]))
    # One large piece at the start must not widen the bins of the small ones that it became.
    edges = np.linspace(0, both, min(round(bins * both / own), _MOST_BINS) + 1).tolist()
    figure = style.new_figure(4.8, 3.4)
    axes = figure.add_subplot(axisbelow=True)
    began, now = (style.time_label(case, times[at]) for at in (0, index))
    if index % len(times) and len(first):
        axes.hist(
            first, edges, weights=first_weights, histtype="step", color=style.INK, label=began, zorder=3
        )
    axes.hist(sizes, edges, weights=weights, color=style.COLOURS[0], rwidth=0.92, label=now)
    axes.set(xlabel=style.labelled(label, style.length_unit(case)), ylabel=f"Number of {things}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return style.finished(figure, 2)
