"""The gallery's cases that need a file. Each writes a made-up one into a folder, and returns its tables."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter


def wire_on_a_scan(folder: Path) -> dict[str, Any]:
    heights = gaussian_filter(np.random.default_rng(1).normal(size=(48, 144)), 6)
    header = "Channel: Height\nWidth: 1.44 µm\nHeight: 0.48 µm\nValue units: m"
    np.savetxt(folder / "scan.txt", 8e-9 * heights / heights.std(), header=header, encoding="utf-8")
    return {
        "grid": {"size": [1440, 480, 400], "points": [144, 48, 40], "boundary": ["mirror"] * 3},
        "dewetting": {
            "substrate": "sharp",
            "contact_angle": 120,
            "solid": [{"shape": "height_map", "file": folder / "scan.txt", "height": 80}],
            "liquid": [{"shape": "tube", "start": [170, 240, 130], "end": [1270, 240, 130], "radius": 65}],
        },
        "material": {"mullins_coefficient": 1e6},
        "units": {"length": "nm", "time": "s"},
        "time": {"end": 300},
    }


def drop_on_a_mesh(folder: Path) -> dict[str, Any]:
    import trimesh

    trimesh.creation.torus(26, 12, 96, 48).export(folder / "ring.stl")
    return {
        "grid": {"size": [96, 96, 64], "points": [96, 96, 64], "boundary": ["mirror"] * 3},
        "dewetting": {
            "substrate": "sharp",
            "contact_angle": 50,
            "solid": [{"shape": "mesh", "file": folder / "ring.stl", "center": [48, 52, 22]}],
            "liquid": [{"shape": "sphere", "center": [48, 28, 38], "radius": 16}],
        },
        "time": {"end": 2e4},
    }


CASES = {"scan": wire_on_a_scan, "mesh": drop_on_a_mesh}
