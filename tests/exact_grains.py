"""Polycrystalline films of exact shapes, as a run would store them."""

import numpy as np
from analytic import nodes, profile

import hpcch

FLOOR = 1.5
# Neither in order nor consecutive, and up to the greatest.
LABELS = np.array([2**31 - 1, 7, 40_000, 12, 2**24 + 1, 2**24, 3, 999], np.int32)


def film_case(points, periodic=True, **tables):
    walls = ["periodic" if periodic else "mirror"] * (len(points) - 1) + ["mirror"]
    film, solid = {"shape": "film", "bottom": FLOOR, "top": 8}, {"shape": "flat", "height": FLOOR}
    return hpcch.Case(
        grid={"size": points, "points": points, "boundary": walls},
        dewetting={"substrate": "sharp", "contact_angle": 90, "solid": [solid], "liquid": [film]},
        **{"time": {"end": 1000}, "grains": {"seeds": [[1] * (len(points) - 1)]}} | tables,
    )


def film_fields(distance, labels, floor=FLOOR):
    """`distance` is that from the free surface, on nodes 1 apart. The labels may fill the box."""
    room = np.clip(np.arange(distance.shape[-1]) - floor + 0.5, 0, 1) + 0 * distance
    liquid = profile(distance) * room
    return {"liquid": liquid, "solid": 1 - room, "grains": np.where(liquid > 0.5, labels, 0).astype(np.int32)}


def cells(points, seeds, periodic=True):
    """At each node: the index of the nearest seed, and the distances to the two nearest boundaries."""
    seeds = np.array(seeds, float)
    box, places = np.array(points[: seeds.shape[1]]), np.stack(nodes(points)[: seeds.shape[1]], axis=-1)
    ways = places[..., None, :] - seeds
    ways = (ways + box / 2) % box - box / 2 if periodic else ways
    nearest = (ways**2).sum(axis=-1).argmin(axis=-1)
    own = np.take_along_axis(ways, nearest[..., None, None], axis=-2)
    with np.errstate(invalid="ignore"):
        apart = (ways**2 - own**2).sum(axis=-1) / (2 * np.linalg.norm(ways - own, axis=-1))
    return nearest, np.sort(apart)[..., :2]
