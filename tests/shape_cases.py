"""Small cases for the tests of shapes. Unless a test says otherwise, the spacing and ε are 1."""

import numpy as np

from hpcch import Case
from hpcch.shapes.start import Start


def grid(points, boundary=None, size=None):
    walls = [boundary] * len(points) if isinstance(boundary, str) else boundary
    return {"size": size or points, "points": points, "boundary": walls}


def phases_case(phases, points, boundary=None, size=None, **tables):
    return Case(grid=grid(points, boundary, size), time={"end": 1}, phases=phases, **tables)


def dewetting_case(solid, liquid, points, boundary=None, size=None, patches=(), **tables):
    dewetting = {"contact_angle": 120, "solid": solid, "liquid": liquid, "patches": patches}
    return Case(grid=grid(points, boundary, size), time={"end": 1}, dewetting=dewetting, **tables)


def fields(case):
    return Start(case).fields(range(case.grid.points[0]))


def drawn(shapes, points, boundary=None, size=None):
    """u of one list of shapes, which nothing clips."""
    return fields(phases_case([{"name": "a", "shapes": shapes}, {"name": "b"}], points, boundary, size))["a"]


def q(distance):
    return 1 / (1 + np.exp(distance))


def distance(u):
    u = np.clip(u, 1e-15, 1 - 1e-15)
    return np.log((1 - u) / u)


def nodes(points):
    return np.indices(points).astype(float)


def flat(height, **keys):
    return {"shape": "flat", "height": height, **keys}


def rough(height, rms, correlation_length, **keys):
    return {"shape": "rough", "height": height, "rms": rms, "correlation_length": correlation_length, **keys}


def sphere(center, radius, **keys):
    return {"shape": "sphere", "center": center, "radius": radius, **keys}


def box(lower, upper, **keys):
    return {"shape": "box", "lower": lower, "upper": upper, **keys}


def film(bottom, top, **keys):
    return {"shape": "film", "bottom": bottom, "top": top, **keys}


def capsule(start, end, radius, **keys):
    return {"shape": "tube", "start": start, "end": end, "radius": radius, **keys}


def cylinder(center, radius, axis="x", **keys):
    return {"shape": "tube", "center": center, "axis": axis, "radius": radius, **keys}


def saved(folder, array, name="u.npy"):
    np.save(folder / name, array)
    return {"shape": "field", "file": folder / name}
