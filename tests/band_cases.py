"""Small 3D cases for the band solver."""

import os

import numpy as np
import pytest

#: Each kind of case compiles kernels of its own, for which only `make test-band` has the time.
EVERY_KIND = pytest.mark.skipif("HPCCH_TEST_BAND" not in os.environ, reason="make test-band runs it")

CRYSTAL = {"facets": {"100": 1, "111": 0.92}, "diffusivity": {"111": 2}, "up": [0, 1, 3]}
FLOOR, ROUGH = (
    {"shape": "flat", "height": 0.5},
    {"shape": "rough", "height": 8, "rms": 0.6, "correlation_length": 8},
)


def grid(*points, walls=("mirror",) * 3):
    return {"size": points, "points": points, "boundary": walls[: len(points)]}


def patch(solid=FLOOR, length=26, width=20, walls=("mirror",) * 3):
    """The corner of a film that is 6 or 8 thick, with dry solid beyond."""
    top = solid["height"] + (6 if solid["shape"] == "flat" else 8)
    lower = [8 if wall == "periodic" else -9 for wall in walls[:2]]
    film = {"shape": "box", "lower": [*lower, 0], "upper": [lower[0] + 9 + length, lower[1] + 9 + width, top]}
    points = [int(end) + 10 for end in film["upper"][:2]]
    return {
        "grid": grid(*points, int(top) + 24, walls=walls),
        "dewetting": {"substrate": "sharp", "contact_angle": 120, "solid": [solid], "liquid": [film]},
    }


def strip(length=260):
    """A film so long that most of it sleeps. It is uniform along y."""
    tables = patch(length=length, width=40)
    return tables | {"grid": grid(length + 14, 4, 30)}


def rippled(tables, height):
    """With a film whose top is this function of x."""

    def distance(x, *rest):
        return rest[-1] - height(x)

    return tables | {
        "dewetting": tables["dewetting"] | {"liquid": [{"shape": "function", "function": distance}]}
    }


def free_drop():
    """It lies across three periodic walls."""
    drop = {"shape": "ellipsoid", "center": [3, 33, 30], "radii": [15, 10, 9]}
    phases = [{"name": "liquid", "shapes": [drop]}, {"name": "air"}]
    return {
        "grid": grid(45, 38, 35, walls=("periodic",) * 3),
        "phases": phases,
        "model": {"mobility_floor": 1e-8},
    }


def with_time(tables, end=1, **keys):
    return tables | {
        "time": {"end": end} | keys,
        "output": {"times": 2, "dtype": "float64", "picture": False},
    }


def thickness(liquid):
    return np.asarray(liquid).sum(axis=-1).mean(axis=1)
