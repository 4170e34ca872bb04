"""The shape of least energy: Wulff's, and Winterbottom's on a solid.

Wulff's shape is all x with x·n ≤ γ(n) for every normal n. A solid with Young's angle θ cuts off what lies
below the height cos θ.
"""

import numpy as np

from hpcch.case.crystal import Crystal
from hpcch.case.miller import Vectors, unit
from hpcch.crystal.sphere import OfNormal, spread_normals, tangents

_STEP = 1e-4
# A measured angle is fitted to the surface within about this share of the shape's radius of the solid.
_FITTED_HEIGHT = 0.3


def surface_points(energy: OfNormal, normals: Vectors) -> Vectors:
    """The point of Wulff's shape that has each normal: γ n + ∇γ."""
    points = energy(normals)[:, None] * normals
    for tangent in tangents(normals):
        ahead, behind = energy(unit(normals + _STEP * np.array([tangent, -tangent])))
        points += ((ahead - behind) / (2 * _STEP))[:, None] * tangent
    return points


def outline(crystal: Crystal, energy: OfNormal, dimension: int) -> tuple[Vectors, Vectors]:
    """Normals that are close enough to show every facet, and their points. In 2D these have y = 0."""
    normals = spread_normals(1440 if dimension == 2 else 20_000, dimension)
    if dimension == 3:
        normals = np.vstack([normals, *map(crystal.normals, crystal.families)])
    return normals, surface_points(energy, normals) * (1, dimension == 3, 1)


def contact_angle_range(
    normals: Vectors, points: Vectors, cosine: float, ups: Vectors
) -> tuple[float, float]:
    """In degrees, round the contact line of an `outline`, on solids with the normals `ups`."""
    off = np.abs(points @ ups.T - cosine)
    near = off <= off.min(axis=0) + _FITTED_HEIGHT
    angles = np.degrees(np.arccos((normals @ ups.T)[near].clip(-1, 1)))
    return float(angles.min()), float(angles.max())
