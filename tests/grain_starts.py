"""Small cases with grains. Unless a test says otherwise, the spacing and ε are 1."""

import numpy as np
from said import Said
from shape_cases import film, flat, grid

from hpcch import Case
from hpcch.checks.grains import grain_findings
from hpcch.shapes.start import Start


def grained(grains, points=(48, 40, 16), boundary="mirror", size=None, angle=120, liquid=None, **tables):
    liquid = liquid or film(0, 8)
    dewetting = {"substrate": "sharp", "contact_angle": angle, "solid": [flat(0)], "liquid": [liquid]}
    usual = {"grid": grid(points, boundary, size), "time": {"end": 1}, "dewetting": dewetting}
    return Case(**usual | {"grains": grains} | tables)


def candidates(case):
    start = Start(case)
    return start.grains.nearest(range(case.grid.points[0]), start.space.nodes(-1))


def deepest(case):
    """The label at each node, without the axes along which it cannot vary."""
    labels, depths = candidates(case)
    best = np.where(labels > 0, depths, -np.inf).argmax(-1)
    return np.take_along_axis(labels, best[..., None], -1).squeeze()


def depth_in(case, label):
    labels, depths = candidates(case)
    return np.where(labels == label, depths, -99).max(-1).squeeze()


def said(case):
    start = Start(case)
    return Said([*start.notes, *grain_findings(start)])


def mapped(folder, labels, **keys):
    np.save(folder / "map.npy", labels)
    return {"file": folder / "map.npy", **keys}


def mosaic(shape, count=6, seed=0):
    """Voronoi cells as pixels, with labels from 1."""
    points = np.random.default_rng(seed).random((count, len(shape))) * shape
    return (
        np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1)[..., None, :] - points, axis=-1).argmin(-1) + 1
    )
