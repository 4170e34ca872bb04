"""Small cases with a [crystal]."""

import hpcch
from hpcch.checks.extremes import find_extremes
from hpcch.checks.start import start_warnings
from hpcch.shapes.start import Start

FACETS = {"facets": {"100": 1.0, "110": 1.04}}
TETRAGONAL = {"lattice": "tetragonal", "c_over_a": 0.644}
RUTILE = {"facets": {"110": 0.9, "100": 1, "101": 1.05}}
TURNED = {"up": [1, 0, 3], "along_x": [3, 0, -1]}
FLAT = {"shape": "flat", "height": 9.5}
SOLIDS = {
    "floor": {"substrate": "sharp", "solid": [FLAT]},
    "weight": {
        "substrate": "sharp",
        "solid": [FLAT | {"shape": "rough", "rms": 0.7, "correlation_length": 8}],
    },
    "diffuse": {"solid": [FLAT]},
}
GRID = {"size": [72, 50], "points": [72, 50], "boundary": ["mirror", "mirror"]}


def particle(crystal, center=(35.5, 24.5), **tables):
    phases = [{"name": "a", "shapes": [{"shape": "sphere", "center": center, "radius": 16}]}, {"name": "b"}]
    return {"grid": GRID, "phases": phases, "crystal": crystal, "time": {"end": 1}} | tables


def island(crystal, solid="floor", left=14, **keys):
    film = {"contact_angle": 120, "liquid": [{"shape": "box", "lower": [left, 0], "upper": [56, 22]}]}
    return {"grid": GRID, "dewetting": film | SOLIDS[solid] | keys, "crystal": crystal, "time": {"end": 1}}


def found(tables):
    start = Start(hpcch.Case(**tables))
    return start_warnings(start, [find_extremes(start, range(*h)) for h in ((0, 9), (9, 72))])
