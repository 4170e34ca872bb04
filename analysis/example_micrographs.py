"""Make the micrographs that the example `micrograph` ships with. Their sample's B is 800 nm⁴/min.

python analysis/example_micrographs.py [--out runs/example-micrographs]

The sample is a run on a finer grid than the example's, which starts from exact shapes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from made_up_micrographs import Style, grey_levels, seen_from_above, with_banner

import hpcch

TRUE_B, PITCH, PIXELS = 800, 0.8, (200, 150)
HOLES = ((40, 72, 17), (54, 64, 15), (120, 50, 18))
# The lower left corner and the turn of each picture: the sample was taken out between them.
VIEWS = {"before": ((0, 0), 0), "10min": ((3, -2), 1.5), "30min": ((-2, 3), -2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/example-micrographs"))
    out = parser.parse_args().out
    holes = [
        {"shape": "tube", "center": [x, y, 0], "axis": "z", "radius": radius, "subtract": True}
        for x, y, radius in HOLES
    ]
    case = hpcch.Case(
        units={"length": "nm", "time": "min"},
        grid={"size": [160, 120, 37.5], "points": [108, 81, 25], "boundary": ["mirror"] * 3},
        dewetting={
            "substrate": "sharp",
            "contact_angle": 120,
            "solid": [{"shape": "flat", "height": 0.75}],
            "liquid": [{"shape": "film", "bottom": 0.75, "top": 12.75}, *holes],
        },
        material={"mullins_coefficient": TRUE_B},
        time={"end": 30},
        output={"times": [10, 30], "picture": False},
    )
    run, random = hpcch.run(case, out / "sample", resume=True, quiet=True), np.random.default_rng(5)
    x, y = PITCH * np.indices(PIXELS)
    for index, (name, (corner, turn)) in enumerate(VIEWS.items()):
        # The start of a run has rounded edges, which the sample had not.
        film = np.all([np.hypot(x - a, y - b) > radius for a, b, radius in HOLES], axis=0).T[::-1]
        film = seen_from_above(run, index, corner, PIXELS, PITCH, turn) if index else film
        style = replace(Style(), film=150 - 10 * index, rim=50, grains=7)
        grey = with_banner(grey_levels(film, style, random), style, "40 nm", round(40 / PITCH))
        calibration = {"imagej": True, "resolution": (1 / PITCH,) * 2, "metadata": {"unit": "nm"}}
        tifffile.imwrite(out / f"{name}.tif", grey.round().astype("u1"), compression="zlib", **calibration)
    print(f"Copy {out}/*.tif to hpcch/examples/")


if __name__ == "__main__":
    main()
