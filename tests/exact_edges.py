"""Runs of an edge whose retraction, rim and valley are known."""

import numpy as np
from analytic import nodes, profile, store

import hpcch

FLOOR, THICKNESS, START, LENGTH = 3.5, 5.0, 10.3, 120


def rim_and_valley(moved):
    return (9 + moved / 10, THICKNESS - moved / 20) if moved else (THICKNESS, THICKNESS)


def edge_distance(x, z, moved):
    """A quarter circle as the rim's face, which falls to a valley and rises again to the film."""
    x, z, (rim, valley) = x - START - moved, z - FLOOR, rim_and_valley(moved)
    if not moved:
        return np.maximum(-x, z - THICKNESS)
    behind = (x - rim) / 22
    ends = np.where(behind < 1, rim, THICKNESS)
    height = valley + (ends - valley) * np.cos(np.pi / 2 * behind.clip(0, 2)) ** 2
    return np.where(behind < 0, np.hypot(x - rim, z) - rim, z - height)


def stored_film(folder, points, distances, times=None, walls="mirror", **tables):
    """`distances(*nodes)` gives the film of each snapshot, on a flat sharp substrate."""
    shapes = {"solid": [{"shape": "flat", "height": FLOOR}], "liquid": [{"shape": "flat", "height": 9}]}
    case = hpcch.Case(
        grid={"size": points, "points": points, "boundary": [walls] * (len(points) - 1) + ["mirror"]},
        dewetting={"substrate": "sharp", "contact_angle": 90} | shapes,
        **{"time": {"end": 1e4}} | tables,
    )
    room = 1.0 * ((grid := nodes(points))[-1] > FLOOR)
    states = [{"liquid": room * profile(each), "solid": 1 - room} for each in distances(*grid)]
    return store(folder, case, states, times)


def stored_edge(folder, retractions, times=None, **tables):
    return stored_film(
        folder,
        [LENGTH, 26],
        lambda x, z: [edge_distance(x, z, each) for each in retractions],
        times,
        **tables,
    )
