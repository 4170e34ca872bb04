"""Run the shipped examples and draw the figures of docs/gallery.md.

python analysis/gallery.py [--quick] [--out runs/gallery] [FIGURE ...]

Runs are kept in the output folder, so a second call only draws.
"""

import argparse
import subprocess
import sys
import tomllib
from pathlib import Path

import gallery_files
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.special import expit

import hpcch
from hpcch import measure
from hpcch.pictures import draw_snapshot

# Each figure has a row for each of its examples.
FIGURES = {
    "mixture": ["mixture"],
    "models": ["cross-m", "cross-nmn"],
    "mobilities": ["mobilities-mobile", "mobilities-frozen"],
    "wetting": ["wetting-90", "wetting-154", "wetting-26"],
    "tensions": ["tube-90", "tube-134", "tube-46"],
    "supports": ["tube-134", "tube-rough", "tube-oscillating"],
    "wire": ["wire"],
    "edge": ["edge"],
    "experiments": ["hole", "square", "film-on-pits"],
    "large": ["large-patch"],
    "wide": ["wide-patch"],
    "crystals": ["crystal-particle", "crystal-island"],
    "orientations": ["crystal-square-100", "crystal-square-110"],
    "grains": ["groove", "sintering", "polycrystal"],
    "laboratory": ["micrograph", "porous-metal", "buried-voids", "sweep"],
    "patterns": ["patterned-film", "pits", "stripes"],
    "basics": ["tube", "island", "lens"],
    "files": list(gallery_files.CASES),
}
COLUMNS = 4
# Their runs save many snapshots, among which to find the pinch-off.
BREAKING, SNAPSHOTS = ("wire", "tube", "edge", "patterned-film", "scan"), 24
PANEL_WIDTH = 420
QUICK_SHARE = 1e-4


def run_example(name: str, out: Path, quick: bool) -> hpcch.Run:
    if name in gallery_files.CASES:
        out.mkdir(parents=True, exist_ok=True)
        tables = gallery_files.CASES[name](out.absolute()) | {"output": {"times": 8}}
    else:
        command = [sys.executable, "-m", "hpcch", "example", name]
        tables = tomllib.loads(subprocess.check_output(command, encoding="utf-8"))
    if name.startswith(BREAKING) and name != "tube-46":
        tables["output"] = {"times": SNAPSHOTS}
    if quick:
        tables["time"]["end"] *= QUICK_SHARE
        tables["output"] = {"times": COLUMNS - 1, "picture": False}
    return hpcch.run(hpcch.Case(**tables), out / name, resume=True)


def frames(run: hpcch.Run) -> tuple[int, ...]:
    """The start, the end, and between them the snapshots on either side of the first pinch-off, if any."""
    last = len(run.times) - 1
    if last == SNAPSHOTS:
        counts = [len(measure.drops(measure.State.of(run, index))) for index in range(last)]
        if after := next((index for index in range(2, last) if counts[index] > counts[0]), None):
            return 0, after - 1, after, last
    return 0, max(1, last // 4), max(2, last // 2), last


def draw_rows(runs: list[hpcch.Run]) -> Image.Image:
    rows = []
    for run in runs:
        panels = []
        for index in frames(run):
            figure = draw_snapshot(run, index)
            figure.text(0.01, 0.99, run.folder.name, va="top", fontsize=18, weight="bold")
            pixels, size = FigureCanvasAgg(figure).print_to_buffer()
            panel = Image.frombytes("RGBA", size, pixels).convert("RGB")
            panels.append(
                panel.resize((PANEL_WIDTH, PANEL_WIDTH * panel.height // panel.width), Image.LANCZOS)
            )
        rows.append(np.hstack(panels))
    return Image.fromarray(np.vstack(rows))


def draw_profiles(runs: list[hpcch.Run]) -> Figure:
    """A slice through the final disc, the same close to u = 0, and the energy."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    whole, close, energy = figure.subplots(1, 3)
    for run, label, colour in zip(runs, ("M-CH", "NMN-CH"), ("#0072B2", "#D55E00"), strict=True):
        u = run.field("cross")[:, run.points[1] // 2]
        x = np.arange(len(u)) * run.spacing[0]
        for axes in (whole, close):
            axes.plot(x, u, color=colour, label=label)
        energy.plot(run.diagnostics["time"], run.diagnostics["energy"], color=colour)
    rising = slice(0, int(np.argmax(u > 0.9)))
    edge = np.interp(0.5, u[rising], x[rising])
    close.plot(x, expit((x - edge) / run.case.epsilon), "k:", label="exact profile")
    whole.set(xlabel="x", ylabel="u")
    close.set(xlabel="x", ylabel="u", xlim=(edge - 0.15, edge), ylim=(-0.002, 0.01))
    energy.set(xlabel="t", ylabel="energy")
    energy.ticklabel_format(axis="x", scilimits=(0, 0))
    close.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"any of: {', '.join(FIGURES)}")
    parser.add_argument("--quick", action="store_true", help="run only the first moments")
    parser.add_argument("--out", type=Path, default=Path("runs/gallery"), help="where runs and figures go")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.figures if name not in FIGURES]:
        parser.error(f"there is no figure {unknown[0]!r}; use any of {', '.join(FIGURES)}")
    out = arguments.out / "quick" if arguments.quick else arguments.out
    for name in arguments.figures or FIGURES:
        runs = [run_example(example, out, arguments.quick) for example in FIGURES[name]]
        draw_rows(runs).save(out / f"{name}.jpg", quality=85)
        if name == "models":
            draw_profiles(runs).savefig(out / "profiles.png", dpi=100)
        print(f"Figure: {out / name}.jpg")


if __name__ == "__main__":
    main()
