"""Measure how well micrographs are read, and how well `hpcch fit --outline` recovers a known B.

python analysis/micrograph_study.py [--out runs/micrographs] [--seed N] coverage | fit [SAMPLE ...] | wrong

It prints the figures of docs/substrates.md and docs/experiments.md. Each top view comes from a separate run,
with another B and on a finer grid than the run that is fitted. Runs are kept in the output folder.
"""

import argparse
import copy
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from fit_study import Tables, box, sample
from made_up_micrographs import Style, blobs, save, seen_from_above

import hpcch

TRUE_B, FINER = 3.7, 4 / 3
# As shares of the fitted run, which has twelve snapshots.
MOMENTS = (0.13, 0.29, 0.46, 0.62, 0.79)
FLOOR = {"solid": [{"shape": "flat", "height": 0.5}]}


def patch(length: float = 38, width: float = 38, top: float = 6.5, **film: Any) -> Tables:
    return sample([48, 48, 24], "mmm", 6e3, box([-60, -60, 0.5], [length, width, top]), **FLOOR | film)


def holes(second: float = 40, top: float = 6.5) -> Tables:
    cuts = [
        {"shape": "tube", "center": [x, y, 0], "axis": "z", "radius": radius, "subtract": True}
        for x, y, radius in ((14, 14, 9), (46, second, 11))
    ]
    film = {"shape": "film", "bottom": 0.5, "top": top}
    tables = sample([72, 54, 18], "ppm", 4e3, film, **FLOOR)
    tables["dewetting"]["liquid"] += cuts
    return tables


def elbow(arm: float = 20, angle: float = 75) -> Tables:
    tables = sample([60, 48, 18], "mmm", 8e3, box([8, 8, 0.5], [52, arm, 6.5]), contact_angle=angle, **FLOOR)
    tables["dewetting"]["liquid"].append(box([8, 8, 0.5], [26, 40, 6.5]))
    return tables


def strip(top: float = 7.5, half: float = 80, angle: float = 140) -> Tables:
    return sample([96, 36], "mm", 4e4, box([-60, 0.5], [half, top]), contact_angle=angle, **FLOOR)


def cross(arm: float = 13, top: float = 6.5, angle: float = 100) -> Tables:
    tables = sample(
        [54, 46, 22], "mmm", 7e3, box([-60, -60, 0.5], [46, arm, top]), contact_angle=angle, **FLOOR
    )
    tables["dewetting"]["liquid"].append(box([-60, -60, 0.5], [11, 38, top]))
    return tables


def frame(inner: float = 14, top: float = 6.5, angle: float = 135) -> Tables:
    tables = sample(
        [52, 52, 22], "mmm", 3e3, box([-60, -60, 0.5], [44, 44, top]), contact_angle=angle, **FLOOR
    )
    tables["dewetting"]["liquid"].append(box([-60, -60, -9], [inner, 20, 30]) | {"subtract": True})
    return tables


def notch(depth: float = 30, top: float = 7.5, angle: float = 110) -> Tables:
    tables = sample([44, 60, 22], "mmm", 9e3, box([-60, 8, 0.5], [99, 99, top]), contact_angle=angle, **FLOOR)
    tables["dewetting"]["liquid"].append(box([-60, -60, -9], [9, depth, 30]) | {"subtract": True})
    return tables


def bars(gap: float = 14, top: float = 6.5, angle: float = 60) -> Tables:
    tables = sample(
        [50, 56, 18], "mmm", 1.2e4, box([-60, -60, 0.5], [40, 10, top]), contact_angle=angle, **FLOOR
    )
    tables["dewetting"]["liquid"].append(box([-60, 10 + gap, 0.5], [26, 32 + gap, top]))
    return tables


# Each with the lower left corner of its pictures, and their sides. The fit's limits were chosen on the first
# four, and the others were held out.
SAMPLES = {
    "square": (patch(), (-48, -48), (96, 96)),
    "holes": (holes(), (-9, -7), (110, 80)),
    "elbow": (elbow(), (0, 0), (60, 48)),
    "strip": (strip(), (-95, 0), (190, 60)),
    "cross": (cross(), (-53, -45), (106, 90)),
    "frame": (frame(), (-51, -51), (102, 102)),
    "notch": (notch(), (-50, 0), (100, 56)),
    "bars": (bars(), (-49, -55), (98, 110)),
}
# Each with the sample whose run is fitted to it.
WRONG = {
    "oblong": ("square", patch(width=32)),
    "square-thicker": ("square", patch(top=8.5)),
    "square-at-80": ("square", patch(contact_angle=80)),
    "hole-moved": ("holes", holes(second=34)),
    "holes-thicker": ("holes", holes(top=8.5)),
    "wider-arm": ("elbow", elbow(arm=24)),
    "elbow-at-120": ("elbow", elbow(angle=120)),
    "wider-cross": ("cross", cross(arm=15)),
    "cross-thicker": ("cross", cross(top=7.5)),
    "wider-window": ("frame", frame(inner=17)),
    "frame-at-105": ("frame", frame(angle=105)),
    "deeper-notch": ("notch", notch(depth=35)),
    "notch-thinner": ("notch", notch(top=6.5)),
    "wider-gap": ("bars", bars(gap=17)),
    "bars-at-85": ("bars", bars(angle=85)),
}


def run(tables: Tables, folder: Path, truth: bool, finer: float = 1) -> hpcch.Run:
    output: Tables = {"picture": False, "times": 12}
    if truth:
        output["times"] = times = [share * tables["time"]["end"] / TRUE_B for share in MOMENTS]
        tables = tables | {"time": {"end": times[-1]}, "material": {"mullins_coefficient": TRUE_B}}
    # A mirror wall lies half a spacing outside the first node, so the boxes move with it.
    shift, tables = (1 - 1 / finer) / 2, copy.deepcopy(tables)
    tables["grid"]["points"] = [round(finer * count) for count in tables["grid"]["points"]]
    for shape in tables["dewetting"]["liquid"]:
        for key in {"lower", "upper"} & set(shape):
            shape[key][:-1] = [place + shift for place in shape[key][:-1]]
    return hpcch.run(hpcch.Case(**tables, output=output), folder, resume=True, threads=1, quiet=True)


def coverages(out: Path, random: np.random.Generator, count: int) -> None:
    """That of the start of a run, whose nodes are two pixels apart."""
    errors = []
    for number in range(count):
        dark, rows, columns = number % 5 == 4, 288, 384
        film = blobs((rows, columns), random.uniform(0.03, 0.97), random.uniform(9, 18), random)
        path = save(film, style := Style.random(random, dark), random, out / f"coverage-{number}")
        mask = {"shape": "mask", "file": path, "base": 0.5, "thickness": 8, "invert": dark}
        case = hpcch.Case(**sample([columns // 2, rows // 2, 16], "mmm", 1, mask, **FLOOR))
        with hpcch.Simulation(case, threads=1) as simulation:
            found = (simulation.field("liquid") > 0.5).any(axis=2).mean()
        errors.append(abs(found - film.mean()))
        kind = f"{style.form}, banner {style.banner}" + ", dark film" * dark
        print(f"{number}: {film.mean():.3f} read as {found:.3f} ({kind})", flush=True)
    within = np.count_nonzero(np.array(errors) <= 0.02)
    print(f"{within} of {count} within 0.02; mean error {np.mean(errors):.4f}, the most {max(errors):.4f}")


def fits(
    name: str, truth: hpcch.Run, out: Path, random: np.random.Generator, scale: float = 1, every: int = 1
) -> Iterator[str]:
    """One picture of `every` moment, each in a style of its own. `scale` is an error of its stated size."""
    tables, corner, sides = SAMPLES[name]
    fitted = run(tables, out / name, False)
    for index in range(1, len(truth.times), every):
        folder, pitch = (
            out / "fits" / f"{name}-{truth.folder.name}-{scale}-{index}",
            random.uniform(0.2, 0.45),
        )
        folder.mkdir(parents=True, exist_ok=True)
        pixels, dark = tuple(round(side / pitch) for side in sides), random.random() < 0.2
        film = seen_from_above(
            truth, index, corner + random.uniform(-2, 2, 2), pixels, pitch, random.uniform(-4, 4)
        )
        path = save(film, Style.random(random, dark), random, folder / "top")
        options = ["--duration", truth.times[index], "--set", f"size=[{scale * pitch * pixels[0]}]"]
        options += ["--outline", "--out", folder, *["--set", "invert=true"] * dark]
        (folder / "fit.json").unlink(missing_ok=True)
        command = [sys.executable, "-m", "hpcch", "fit", fitted.folder, path, *options]
        subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=False)
        found = json.loads((folder / "fit.json").read_text("utf-8"))
        if found["status"] == "fits":
            error, stated = found["mullins_coefficient"] / TRUE_B - 1, found["uncertainty"] / TRUE_B
            yield f"{100 * error:+.1f} ± {100 * stated:.0f}"
        else:
            yield found["status"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "fit", "wrong"])
    parser.add_argument("names", nargs="*", metavar="SAMPLE")
    parser.add_argument("--out", type=Path, default=Path("runs/micrographs"))
    parser.add_argument("--seed", type=int, default=16180)
    parser.add_argument("--count", type=int, default=30, help="The number of pictures for coverage.")
    arguments = parser.parse_args()
    out, random = arguments.out, np.random.default_rng(arguments.seed)
    out.mkdir(parents=True, exist_ok=True)
    if arguments.part == "coverage":
        return coverages(out, random, arguments.count)

    def true_run(name: str) -> hpcch.Run:
        return run(SAMPLES[name][0], out / f"{name}-truth", True, FINER)

    def row(name: str, cells: Iterator[str]) -> None:
        print("|", " | ".join([name, *cells]), "|", flush=True)

    print(
        "The error of B and its stated uncertainty, in %, at",
        *MOMENTS[:: 1 if arguments.part == "fit" else 2],
    )
    if arguments.part == "fit":
        for name in arguments.names or SAMPLES:
            row(name, fits(name, true_run(name), out, random))
        return None
    for name in arguments.names or WRONG:
        row(name, fits(WRONG[name][0], run(WRONG[name][1], out / name, True), out, random, every=2))
    if not arguments.names:
        row("holes, size 10% too large", fits("holes", true_run("holes"), out, random, 1.1, 2))
    return None


if __name__ == "__main__":
    main()
