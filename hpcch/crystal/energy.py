"""The surface energy γ that a run uses. It is convex and has no cusps, so the equation is well posed."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial import HalfspaceIntersection

from hpcch.case.crystal import Crystal
from hpcch.case.miller import Symmetry, Vectors, unit
from hpcch.case.python_values import function_name
from hpcch.crystal.sphere import OfNormal, blurred, blurred_at, spread_normals, stiffnesses, support
from hpcch.errors import InputError

#: Of the greatest energy over the least. The profile's width follows the energy.
MOST_CONTRAST = 2.5
# They lie about 1° apart in 3D.
_SAMPLES = {2: 1440, 3: 30_000}
_HULL_PLANES = 2000
_REFITS = 12


@dataclass(frozen=True)
class SurfaceEnergy:
    """Called with unit normals in the box's axes, it gives γ in units of σ_LV."""

    #: Of normals in the axes of `frame`.
    function: OfNormal
    frame: Vectors
    #: The greatest share by which the convex hull lies below the given energy. None if that is convex.
    hull_gap: float | None = None
    #: Whether cusps or the hull's edges have been rounded.
    rounded: bool = False

    def __call__(self, normals: Vectors) -> Vectors:
        return self.function(normals @ self.frame)


def surface_energy(crystal: Crystal, dimension: int) -> SurfaceEnergy:
    """InputError if the crystal's function cannot be used, or the energy varies too much."""
    width = math.radians(crystal.rounding)
    if crystal.facets:
        function = _faceted(tuple(crystal.facets.items()), crystal.symmetry, width)
        energy = SurfaceEnergy(function, crystal.frame, rounded=True)
    else:
        energy = _convex(SurfaceEnergy(given_energy(crystal), crystal.frame), crystal, dimension, width)
    values = energy(spread_normals(_SAMPLES[dimension] // 8, dimension))
    if (contrast := values.max() / values.min()) > MOST_CONTRAST:
        lattice = crystal.symmetry.lattice
        raise InputError(
            f"crystal: the surface energy of this {lattice} lattice varies {contrast:.3g}-fold, and the "
            f"limit is {MOST_CONTRAST:g}. Bring the energies closer, or add families that cut the shape's "
            "far corners"
        )
    return energy


def given_energy(crystal: Crystal) -> OfNormal:
    """The cubic energy or the user's function, in the crystal's axes."""
    if crystal.energy is None:
        strength = crystal.anisotropy or 0.0
        return lambda normals: 1 + strength * (4 * np.square(np.square(normals)).sum(axis=-1) - 3)
    where = f"crystal.energy: the function {function_name(crystal.energy)}"
    if isinstance(crystal.energy, str):
        raise InputError(
            f"{where} is known by name only, because a case file cannot hold Python code. Run the script "
            "that defines it, with resume=True to go on with a run"
        )
    return lambda normals: _call(crystal.energy, normals, where)


def _call(function: Any, normals: Vectors, where: str) -> Vectors:
    try:
        # Rounding may push a component past 1, where arccos fails.
        components = normals.reshape(-1, 3).T.clip(-1, 1)
        values = np.broadcast_to(np.asarray(function(*components), float), components.shape[1:])
    except Exception as error:
        raise InputError(
            f"{where} failed with {type(error).__name__}: {error}. It is called with three NumPy arrays, "
            "the components of unit normals, and must return an energy for each"
        ) from error
    if not (good := np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"{where} gives {values[good.argmin()]:g} for the normal "
            f"{components[:, good.argmin()].round(3)}. Make it finite and above 0 for every normal"
        )
    return values.reshape(normals.shape[:-1])


def wulff_corners(normals: Vectors, distances: Vectors) -> Vectors:
    """Of the body inside all these planes."""
    corners = HalfspaceIntersection(np.column_stack([normals, -distances]), np.zeros(3)).intersections
    return np.unique(corners.round(12), axis=0)


def polyhedron(facets: Mapping[str, float], symmetry: Symmetry) -> Vectors:
    """The corners of the Wulff shape of some families, in the crystal's axes."""
    planes = [symmetry.normals(name) for name in facets]
    return wulff_corners(np.vstack(planes), np.repeat(list(facets.values()), list(map(len, planes))))


@lru_cache(4)
def _faceted(facets: tuple[tuple[str, float], ...], symmetry: Symmetry, width: float) -> OfNormal:
    """Blurring lifts each cusp, so the planes move in until each family has its energy again."""
    normals = {name: symmetry.normals(name)[0] for name, _ in facets}
    exact = support(polyhedron(dict(facets), symmetry))
    # A family that lies outside the others has the energy of the edge or corner that stands in for it.
    wanted = {name: float(exact(normal)) for name, normal in normals.items()}
    distances = {name: given for name, given in facets if given < wanted[name] * (1 + 1e-9)}
    for _ in range(_REFITS):
        sharp = support(polyhedron(distances, symmetry))
        distances = {
            name: float(sharp(normals[name])) * wanted[name] / blurred_at(sharp, width, normals[name])
            for name in distances
        }
    return blurred(support(polyhedron(distances, symmetry)), width)


def _convex(given: SurfaceEnergy, crystal: Crystal, dimension: int, width: float) -> SurfaceEnergy:
    """The energy as it is, if it is smooth and convex on the normals that the box has."""
    normals = spread_normals(_SAMPLES[dimension], dimension)
    coarse, fine = (stiffnesses(given, normals, dimension, step) for step in (width, width / 2))
    convex = fine.min() > -1e-6 * fine.max()
    # At a cusp the stiffness grows as the step shrinks.
    if convex and np.abs(fine - coarse).max() < 0.1 * fine.max():
        return given
    # Cusps are likeliest at low indices, and evenly spread planes would miss them.
    low = {"{} {} {}".format(*each) for each in itertools.product(range(3), repeat=3) if any(each)}
    planes = np.vstack([spread_normals(_HULL_PLANES, dimension), *map(crystal.normals, sorted(low))])
    planes = planes if dimension == 3 else planes[np.abs(planes[:, 1]) < 1e-9]
    planes = unit(np.unique(planes.round(12), axis=0))
    energies = given(planes)
    hull: OfNormal = given
    if dimension == 2:
        # The section's own hull, as a thin plate.
        ends = np.array([[0, 1, 0], [0, -1, 0]])
        corners = wulff_corners(np.vstack([planes, ends]), np.append(energies, [1, 1]))
        hull = support(corners[corners[:, 1] > 0] * (1, 0, 1))
    elif not convex:
        hull = support(wulff_corners(planes, energies))
    smooth, sharp = blurred(hull, width), hull(planes)
    scale = sharp.min() / smooth(planes).min()
    gap = None if convex else max(float((1 - sharp / energies).max()), 0.0)
    return SurfaceEnergy(lambda normals: scale * smooth(normals), np.eye(3), gap, rounded=True)
