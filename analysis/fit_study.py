"""Measure how well `hpcch fit` recovers a known B. It prints the tables of docs/experiments.md.

python analysis/fit_study.py [--out runs/fit] [SAMPLE ...]

Each scan comes from a separate run with another B, at a moment between the snapshots of the run that is
fitted. Runs are kept in the output folder.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, grey_dilation, map_coordinates

import hpcch
from hpcch.measure import State, height_map

Tables = dict[str, Any]
TRUE_B = 3.7
# As shares of the fitted run, which has ten snapshots.
MOMENTS = (0.15, 0.26, 0.44, 0.67, 0.85)
NOISE, PITCH = 0.3, 0.83


def sample(size: list[int], walls: str, end: float, liquid: Tables, **film: Any) -> Tables:
    boundary = [{"m": "mirror", "p": "periodic"}[wall] for wall in walls]
    usual = {"substrate": "sharp", "contact_angle": 120, "solid": [{"shape": "flat", "height": 3.5}]}
    return {
        "grid": {"size": size, "points": size, "boundary": boundary},
        "dewetting": usual | {"liquid": [liquid]} | film,
        "time": {"end": end},
    }


def box(lower: list[float], upper: list[float]) -> Tables:
    return {"shape": "box", "lower": lower, "upper": upper}


def quarter(width: float = 46, top: float = 10.5, **film: Any) -> Tables:
    return sample([56, 56, 36], "mmm", 2e4, box([-60, -60, 3.5], [46, width, top]), **film)


ROUGH = [{"shape": "rough", "height": 12, "rms": 1.5, "correlation_length": 10}]
DIFFUSE = {"substrate": "diffuse", "solid": [{"shape": "flat", "height": 8}]}
# Each with its scan's lower left corner and pixels.
SAMPLES = {
    "quarter": (quarter(), (-52.3, -49.6), (128, 120)),
    "corner": (quarter(), (9.7, -48.2), (48, 48)),
    "rough": (
        sample([64, 64, 48], "ppm", 2e4, box([8, 12, 0], [56, 52, 23]), solid=ROUGH),
        (4.4, -6),
        (80, 80),
    ),
    "diffuse": (sample([128, 56], "pm", 2e5, box([14, 8], [114, 22]), **DIFFUSE), (-4.4, 0), (160, 8)),
    "edge": (sample([200, 48], "mm", 3e5, box([20, 3.5], [300, 11.5])), (3.3, 0), (220, 8)),
    "crystal": (
        sample([128, 48], "pm", 4e4, box([14, 3.5], [114, 11.5])) | {"crystal": {"anisotropy": 0.05}},
        (-4.4, 0),
        (160, 8),
    ),
}
# What may be amiss with a scan of the quarter: another sample, or a flaw of the instrument.
OTHERS = {"90-degrees": quarter(contact_angle=90), "thicker": quarter(top=12), "oblong": quarter(width=36)}
FLAWS = ("gaps", "tip", "roughness", "heights")


def run(tables: Tables, folder: Path, truth: bool) -> hpcch.Run:
    output: Tables = {"picture": False}
    if truth:
        output["times"] = times = [share * tables["time"]["end"] / TRUE_B for share in MOMENTS]
        tables = tables | {"time": {"end": times[-1]}, "material": {"mullins_coefficient": TRUE_B}}
    return hpcch.run(hpcch.Case(**tables, output=output), folder, resume=True, threads=1, quiet=True)


def scan(truth: hpcch.Run, index: int, name: str, flaw: str = "") -> np.ndarray:
    state, (_, corner, pixels) = State.of(truth, index), SAMPLES[name]
    heights = np.fmax(height_map(state), height_map(state, "solid"))
    x, y = PITCH * np.indices(pixels)
    mode = "grid-wrap" if truth.case.grid.periodic[0] else "reflect"
    values = map_coordinates(heights, [x + corner[0], y + corner[1]][: heights.ndim], order=1, mode=mode)
    random = np.random.default_rng(index)
    if flaw == "gaps":
        values[random.random(pixels) < 0.01] += 80
        values[(random.random(pixels) < 0.1) | ((x < 50) & (y < 30))] = np.nan
    elif flaw == "tip":
        values = grey_dilation(values, structure=-((PITCH * (np.indices((9, 9)) - 4)) ** 2).sum(axis=0) / 6)
    elif flaw == "roughness":
        bumps = gaussian_filter(random.standard_normal(pixels), 3)
        values += 0.4 * bumps / bumps.std()
    elif flaw == "heights":
        values *= 1.05
    return values + 0.03 * x - 0.02 * y + 50 + NOISE * random.standard_normal(pixels)


def fit(fitted: hpcch.Run, values: np.ndarray, duration: float, folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "scan.npy", values)
    command = [sys.executable, "-m", "hpcch", "fit", fitted.folder, folder / "scan.npy", "--out", folder]
    options = ["--duration", duration, "--set", f"size=[{PITCH * len(values)}]"]
    (folder / "fit.json").unlink(missing_ok=True)
    subprocess.run(list(map(str, command + options)), stdout=subprocess.DEVNULL, check=False)
    found = json.loads((folder / "fit.json").read_text("utf-8"))
    if found["status"] != "fits":
        return f"{found['status']}, misfit {found['misfit']:.2f}"
    error, stated = found["mullins_coefficient"] / TRUE_B - 1, found["uncertainty"] / TRUE_B
    return f"{100 * error:+.1f} ± {100 * stated:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SAMPLE", default=[*SAMPLES, *OTHERS, *FLAWS])
    parser.add_argument("--out", type=Path, default=Path("runs/fit"))
    arguments = parser.parse_args()
    out = arguments.out
    print("The error of B and its stated uncertainty, in %, at", *MOMENTS)
    for name in arguments.names:
        base = name if name in SAMPLES else "quarter"
        kept = "quarter" if name == "corner" else base
        fitted = run(SAMPLES[base][0], out / kept, False)
        truth = run(
            OTHERS.get(name, SAMPLES[base][0]), out / f"{name if name in OTHERS else kept}-truth", True
        )
        cells = [
            fit(fitted, scan(truth, index, base, name), truth.times[index], out / "fits" / f"{name}-{index}")
            for index in range(1, len(truth.times))
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
