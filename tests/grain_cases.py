"""Small cases with grains."""

from band_cases import FLOOR, grid, with_time

SEEDS = [[4, 5], [20, 3], [13, 17], [29, 19], [3, 24]]


def on_solid(points, liquid, solid=FLOOR, walls=("mirror",) * 3, angle=90):
    film = {"substrate": "sharp", "contact_angle": angle, "solid": [solid], "liquid": liquid}
    return {"grid": grid(*points, walls=walls), "dewetting": film}


def with_grains(tables, end, seeds, energy=1.0, mobility=0.0, **time):
    grains = {"seeds": seeds, "boundary_energy": energy, "boundary_mobility": mobility}
    return with_time(tables, end, **time) | {"grains": grains}


def polycrystal(end, solid=FLOOR, **keys):
    """Five moving grains in a periodic film."""
    layer = [{"shape": "coating", "thickness": 6}]
    tables = on_solid([34, 28, int(solid["height"]) + 19], layer, solid, ("periodic", "periodic", "mirror"))
    return with_grains(tables, end, SEEDS, **{"mobility": 0.05} | keys)
