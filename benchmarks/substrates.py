"""Time and peak memory of building a solid from a file, beside those of a run on the same grid.

python benchmarks/substrates.py [--points 256] [--only mesh]
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hpcch

KINDS = ("scan", "mesh", "voxels")


def write_scan(folder: Path, points: int) -> dict[str, Any]:
    """A rough Gwyddion export with a pixel for each node."""
    from scipy.ndimage import gaussian_filter

    heights = gaussian_filter(np.random.default_rng(0).normal(size=(points, points)), 6)
    header = f"Width: {points} nm\nHeight: {points} nm\nValue units: nm"
    np.savetxt(folder / "scan.txt", 3 * heights / heights.std(), "%.5g", header=header)
    return {"shape": "height_map", "file": folder / "scan.txt", "height": points / 3}


def write_mesh(folder: Path, points: int) -> dict[str, Any]:
    """A torus of 100,000 triangles that nearly spans the box."""
    import trimesh

    trimesh.creation.torus(0.3 * points, 0.15 * points, 250, 200).export(folder / "torus.stl")
    return {"shape": "mesh", "file": folder / "torus.stl", "center": [points / 2] * 3, "rotate": [20, 10, 0]}


def write_voxels(folder: Path, points: int) -> dict[str, Any]:
    """A ball with a voxel for each node."""
    x, y, z = np.ogrid[:points, :points, :points]
    middle = points / 2
    np.save(
        folder / "ball.npy", (x - middle) ** 2 + (y - middle) ** 2 + (z - middle) ** 2 < (0.35 * points) ** 2
    )
    return {"shape": "voxels", "file": folder / "ball.npy"}


def build(shape: dict[str, Any], points: int) -> None:
    from hpcch.shapes.start import Start

    phases = [{"name": "solid", "shapes": [shape]}, {"name": "air"}]
    grid = {"size": [points] * 3, "points": [points] * 3}
    start = Start(hpcch.Case(grid=grid, phases=phases, time={"end": 1}, units={"length": "nm"}))
    for plane in range(0, points, 4):
        start.fields(range(plane, min(plane + 4, points)))


def run(folder: Path, points: int) -> None:
    """The first steps of a drop on a flat solid, which needs no file."""
    drop = {"shape": "sphere", "center": [points / 2, points / 2, points / 3], "radius": points / 5}
    case = hpcch.Case(
        grid={"size": [points] * 3, "points": [points] * 3},
        dewetting={"contact_angle": 90, "solid": [{"shape": "flat", "height": points / 3}], "liquid": [drop]},
        time={"end": 1e-3},
        output={"times": 1, "picture": False},
    )
    hpcch.run(case, folder / "run", threads=1, quiet=True)


def peak_megabytes() -> float:
    """Linux's own count, which unlike getrusage starts afresh in a new program."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def timed(task: Any, *arguments: Any) -> tuple[float, float]:
    began = time.process_time()
    task(*arguments)
    return time.process_time() - began, peak_megabytes()


def measure(task: Any, *arguments: Any) -> tuple[float, float]:
    """Processor seconds and peak megabytes, in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, task, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=256, help="nodes along each axis")
    parser.add_argument("--only", choices=KINDS, help="build this solid alone, and skip the run")
    options = parser.parse_args()
    writers = dict(zip(KINDS, (write_scan, write_mesh, write_voxels), strict=True))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        reference = None if options.only else measure(run, folder, options.points)[1]
        print("| Solid | Processor time | Peak memory | Share of the run's |\n|---|---|---|---|")
        for kind in [options.only] if options.only else KINDS:
            seconds, peak = measure(build, writers[kind](folder, options.points), options.points)
            share = f"{peak / reference:.0%}" if reference else ""
            print(f"| {kind} | {seconds:.0f} s | {peak:.0f} MB | {share} |", flush=True)
    if reference:
        print(f"\nA run on {options.points}³ points peaks at {reference:.0f} MB.")


if __name__ == "__main__":
    main()
