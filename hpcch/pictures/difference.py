"""A scan beside the run's surface at the fitted moment, and their difference."""

import numpy as np
from matplotlib.figure import Figure

from hpcch.fit.scan_fit import ScanFit
from hpcch.pictures import style

_GAP = "#BDBDBD"


def draw_difference(fit: ScanFit, title: str) -> Figure:
    """In the scan's own coordinates. Grey is where nothing was measured, or the run does not reach."""
    case, overlay = fit.match.surface.case, fit.overlay
    unit, difference = style.length_unit(case), overlay.scan - overlay.model
    name = "Run, under the tip" if fit.match.surface.tip else "Run"
    (nx, ny), (dx, dy) = difference.shape, overlay.pitch
    # The line that shows most of the run's relief. It is drawn as a section.
    known = np.ma.masked_where(~np.isfinite(difference), overlay.model)
    line = int(np.ma.argmax(known.var(axis=0) * known.count(axis=0)))
    low, high = np.nanpercentile(overlay.scan, (2, 98)).tolist()
    low, high = min(low, float(np.nanmin(overlay.model))), max(high, float(np.nanmax(overlay.model)))
    if case.grid.dimension == 2 and ny * dy < nx * dx / 5:
        figure = style.new_figure(8, 4.8)
        section, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        below.axhline(0, color=_GAP, linewidth=0.8)
        below.plot(dx * np.arange(nx), difference[:, line], color=style.INK, linewidth=0.8)
        below.set(xlabel=style.labelled("x", unit), ylabel=style.labelled("Scan − run", unit))
    else:
        height = float(np.clip(3.1 * ny * dy / (nx * dx), 1.2, 5))
        figure = style.new_figure(11, height + 3.9)
        panels = figure.subplot_mosaic("abc;sss", height_ratios=(height, 1.9))
        section = panels["s"]
        section.set(xlabel=style.labelled("x", unit))
        section.set_title(f"Along y = {line * dy:.4g} {unit}", fontsize=10)
        # Scaled to its noise, a good fit would look bad; scaled to its cliffs, a bad one would look good.
        most = max(0.1 * (high - low), float(np.nanpercentile(np.abs(difference), 95)), 1e-3 * case.epsilon)
        extent = (-dx / 2, nx * dx - dx / 2, -dy / 2, ny * dy - dy / 2)
        for axes, label, values, colours, (vmin, vmax) in (
            (panels["a"], "Scan, levelled", overlay.scan, "viridis", (low, high)),
            (panels["b"], name, overlay.model, "viridis", (low, high)),
            (panels["c"], "Scan − run", difference, "RdBu_r", (-most, most)),
        ):
            image = axes.imshow(values.T, colours, origin="lower", extent=extent, vmin=vmin, vmax=vmax)
            axes.set(facecolor=_GAP, xlabel=style.labelled("x", unit))
            axes.set_title(style.labelled(label, unit), fontsize=10)
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
        panels["a"].set_ylabel(style.labelled("y", unit))
        panels["a"].axhline(line * dy, color="white", linewidth=0.6, linestyle="--")
    section.plot(dx * np.arange(nx), overlay.scan[:, line], ".", color=style.COLOURS[1], ms=3, label="Scan")
    section.plot(dx * np.arange(nx), overlay.model[:, line], color=style.COLOURS[0], label=name)
    margin = 0.15 * (high - low) + 1e-3 * case.epsilon  # Spikes may lie beyond it.
    section.set(ylabel=style.labelled("Height", unit), ylim=(low - margin, high + margin))
    section.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle(title)
    return figure
