"""Gravity as an added energy term: a wide 2D drop flattens into a puddle.

The exact depth of the puddle is 2 l sin(θ/2), where l is the capillary length and θ is Young's angle.
"""

import hpcch

CAPILLARY_LENGTH, GROUND = 14.0, 12.0
WEIGHT = 1 / CAPILLARY_LENGTH**2  # ρg, for a surface tension of one


def energy(u, x, z):
    # u²(3 − 2u) is flat at 0 and 1, so the term pushes the surface and leaves the bulk pure.
    return WEIGHT * (z - GROUND) * u * u * (3 - 2 * u)


def derivative(u, x, z):
    return WEIGHT * (z - GROUND) * 6 * u * (1 - u)


case = hpcch.Case(
    grid={"size": [160, 56], "points": [160, 56], "boundary": ["mirror", "mirror"]},
    dewetting={
        "contact_angle": 120,
        "solid": [{"shape": "flat", "height": GROUND}],
        "liquid": [{"shape": "box", "lower": [-10, GROUND], "upper": [120, GROUND + 20]}],
    },
    terms=[{"name": "gravity", "energy": energy, "derivative": derivative}],
    time={"end": 3e6},
)

if __name__ == "__main__":
    with hpcch.Simulation(case) as simulation:
        simulation.advance(case.time.end)
        depth = simulation.field("liquid")[0].sum() * case.grid.spacing[-1]
        if simulation.rank == 0:
            print(f"The puddle is {depth:.2f} deep; exactly, {CAPILLARY_LENGTH * 3**0.5:.2f}")
