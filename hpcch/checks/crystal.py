"""Reasons to doubt a crystal: its energy, its families, and the walls and the solid that it meets."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np

from hpcch.case.crystal import Crystal, shown_indices
from hpcch.case.miller import family_indices
from hpcch.case.schema import Case
from hpcch.case.shapes import AXES
from hpcch.case.substrate import level_height, young_angles
from hpcch.checks.angles import LARGEST_ANGLE, LEAST_ANGLE
from hpcch.crystal.energy import SurfaceEnergy, polyhedron, surface_energy
from hpcch.crystal.equilibrium import contact_angle_range, outline
from hpcch.crystal.families import diffusivity, nearest_family
from hpcch.crystal.sphere import spread_normals
from hpcch.findings import Fact, Finding

#: A mirror wall's axis, 0 or −1 for its end, and True if the crystal lies on it or False if vapor does.
AtWall = tuple[int, int, bool]
# As shares of the energy.
_ASYMMETRY, _ROUNDED_AWAY = 1e-3, 5e-3
# In degrees: more than rounding errors.
_LEAST_TILT = 0.1
# The factors from 1 beyond which values look like physical ones.
_FAR_ENERGY, _FAR_DIFFUSIVITY = 1.15, 100.0
_UP = np.array([[0.0, 0.0, 1.0]])


def crystal_warnings(case: Case, at_walls: Collection[AtWall]) -> Iterator[Finding]:
    if not (crystal := case.crystal):
        return
    yield from _implied_lattice(crystal)
    yield from _tilted_plane(crystal)
    energy = surface_energy(crystal, case.grid.dimension)
    if energy.hull_gap is not None:
        key = "crystal.energy" if crystal.energy else f"crystal.anisotropy = {crystal.anisotropy:g}"
        yield Fact("convex_hull", gap=energy.hull_gap).warning(
            f"{key} is not convex, so it is replaced by its convex hull, which is up to "
            f"{energy.hull_gap:.2%} lower. The equilibrium shape is the same, but a flat surface will not "
            "break into facets by itself",
            "Keep γ + γ″ above 0" if crystal.energy else "Keep it between −1/15 and 1/15, or accept the hull",
        )
    elif energy.rounded and crystal.energy:
        message = f"crystal.energy has cusps or is very stiff, and is rounded over {crystal.rounding:g}°"
        yield Fact("rounded_energy", rounding=crystal.rounding).note(message, "crystal.rounding sets that")
    if case.model.equation == "m":
        message = "under M-CH a crystal's shapes are about ten times further from the exact ones"
        yield Fact("crystal_under_m").warning(message, 'Use equation = "nmn", the default')
    yield from _scales(case, crystal, energy)
    yield from _missing_facets(crystal, energy, case.grid.dimension)
    if case.grid.dimension == 2:
        yield from _section(crystal, energy)
    if case.phases and not case.phases[0].shapes:
        first, second = case.names
        yield Fact("crystal_is_matrix", phase=first).warning(
            f"the crystal is the first phase, {first!r}. It has no shapes, so {second!r} is a cavity in it",
            f"If {second!r} is the crystal, list it first",
        )
    yield from _wetting(case, energy)
    yield from wall_warnings(case, at_walls)


def _implied_lattice(crystal: Crystal) -> Iterator[Finding]:
    """Defaults that decide what the indices mean, where the user may have meant something else."""
    symmetry, names = crystal.symmetry, crystal.named_families
    families = [family_indices(name) for name in names]
    if symmetry.lattice == "hexagonal":
        if not crystal.lattice and (3 in map(len, families) or not crystal.has_four_indices):
            cause = "a fourth index" if crystal.has_four_indices else "c_over_a"
            yield Fact("implied_hexagonal").warning(
                f"crystal.lattice is not given, so {cause} makes it hexagonal, and three indices are read "
                "on axes 120° apart",
                'Set lattice = "hexagonal" if that is meant, or else "tetragonal" or "cubic"',
            )
        oblique = [each for each in (*families, crystal.up, crystal.along_x) if each[-1] and any(each[:-1])]
        if oblique and not crystal.c_over_a:
            yield Fact("implied_c_over_a", c_over_a=symmetry.c_over_a).warning(
                f"crystal.c_over_a is not given, so the slope of {shown_indices(oblique[0])} is that of "
                f"close-packed spheres, with c/a = {symmetry.c_over_a:.4g}",
                "Set c_over_a to the material's own",
            )
    elif not crystal.lattice:
        tetragonal = crystal.model_copy(update={"lattice": "tetragonal", "c_over_a": 1.0})
        for first, second in itertools.combinations(names, 2):
            if crystal.same(first, second) and not tetragonal.same(first, second):
                yield Fact("implied_cubic", families=[first, second]).warning(
                    f"crystal.lattice is not given, so it is cubic, where {first!r} and {second!r} are one "
                    "family",
                    'Set lattice = "cubic" if that is meant, or else "tetragonal" with c_over_a',
                )


def _tilted_plane(crystal: Crystal) -> Iterator[Finding]:
    """Films are named by their plane, and only in a cubic lattice is [h k l] always normal to (h k l)."""
    symmetry, up = crystal.symmetry, crystal.up
    normal = symmetry.normal_direction(up).tolist()
    tilt = math.degrees(math.acos(np.clip(symmetry.direction(up) @ symmetry.direction(normal), -1, 1)))
    # Other numbers are no plane's indices, and may already follow this advice.
    if tilt > _LEAST_TILT and all(index == round(index) for index in up):
        yield Fact("tilted_plane", tilt=tilt, suggested=normal).note(
            f"crystal.up = {shown_indices(up)} is a direction, and in this {symmetry} the plane with those "
            f"indices lies {tilt:.3g}° from level",
            f"To put that plane level, give up = {shown_indices([round(index, 5) + 0 for index in normal])}",
        )


def _scales(case: Case, crystal: Crystal, energy: SurfaceEnergy) -> Iterator[Finding]:
    """Energies and diffusivities are pure numbers, and physical values would pass for them."""
    values = energy(spread_normals(500, case.grid.dimension))
    if values.min() > _FAR_ENERGY or values.max() < 1 / _FAR_ENERGY:
        wetting = ", as well as every contact angle" * bool(case.dewetting)
        yield Fact("energy_scale", lowest=values.min(), highest=values.max()).warning(
            f"over all directions, the crystal's energies run from {values.min():.3g} to {values.max():.3g}, "
            f"and 1 stands for the case's own tension. That changes every rate{wetting}",
            "If they are in J/m², divide them by that tension",
        )
    shares = crystal.diffusivities.values()
    if min(shares) > _FAR_DIFFUSIVITY or max(shares) < 1 / _FAR_DIFFUSIVITY:
        yield Fact("diffusivity_scale", lowest=min(shares), highest=max(shares)).warning(
            f"crystal.diffusivity is {min(shares):.3g} to {max(shares):.3g}, a pure factor on every rate",
            "If it is in m²/s, divide it by the diffusivity to which the case's B or mobility belongs",
        )


def _section(crystal: Crystal, energy: SurfaceEnergy) -> Iterator[Finding]:
    """What a 2D case cannot see."""
    normals = spread_normals(500, 2)
    if crystal.energy and np.ptp(values := energy(normals)) < 1e-6 * values.max():
        yield Fact("isotropic_section").warning(
            "crystal.energy is the same for every normal of this 2D section",
            "Its third argument is the upward component, also in 2D: write arctan2(z, x), not arctan2(y, x)",
        )
    if np.ptp(list(crystal.diffusivities.values())):
        seen = {crystal.families[index] for index in nearest_family(crystal, normals)}
        for name in crystal.diffusivity or ():
            if not any(crystal.same(name, other) for other in seen):
                yield Fact("unseen_diffusivity", family=name).warning(
                    f"the diffusivity of {name!r} has little or no effect, since every normal of this 2D "
                    "section is nearer to another family",
                    "Turn the crystal with up and along_x, or run in 3D",
                )


def _missing_facets(crystal: Crystal, energy: SurfaceEnergy, dimension: int) -> Iterator[Finding]:
    if not crystal.facets:
        return
    corners = polyhedron(crystal.facets, crystal.symmetry) @ crystal.frame.T
    for name in crystal.families:
        normals, given = crystal.normals(name), crystal.facets.get(name, math.inf)
        reach = corners @ normals[0]
        if np.count_nonzero(reach > given * (1 - 1e-9)) < 3:
            listed = "at this energy" if name in crystal.facets else "since crystal.facets does not list it"
            yield Fact("missing_facet", family=name, suggested=reach.max()).warning(
                f"the family {name!r} never appears on the Wulff shape {listed}: the other facets meet in "
                "front of it",
                f"Give it an energy below {reach.max():.4g} in crystal.facets, or remove it",
            )
        elif (used := float(energy(normals[0]))) < given * (1 - _ROUNDED_AWAY):
            yield Fact("facet_rounded_away", family=name, energy=used).warning(
                f"the facets of {name!r} are so small that the rounding takes them away, and leaves the "
                f"energy {used:.4g} for {given:g}",
                "Lower crystal.rounding",
            )
        elif dimension == 2 and np.abs(normals[:, 1]).min() > 1e-3:
            yield Fact("facet_outside_section", family=name).note(
                f"no normal of the family {name!r} lies in this 2D section, so it shows only by its edges",
                "Turn the crystal with up and along_x, or run in 3D",
            )


def _wetting(case: Case, energy: SurfaceEnergy) -> Iterator[Finding]:
    """Young's energy competes with that of the face which is parallel to the solid."""
    for angle in young_angles(case.dewetting):
        cosine = math.cos(math.radians(angle))
        face = float(energy(math.copysign(1, cosine) * _UP)[0])
        felt = math.degrees(math.acos(np.clip(cosine / face, -1, 1)))
        if face < 0.99 and LEAST_ANGLE <= angle <= LARGEST_ANGLE and not LEAST_ANGLE <= felt <= LARGEST_ANGLE:
            yield Fact("crystal_wetting", angle=angle, effective=felt).warning(
                f"the crystal's level face has the energy {face:.3g}, so a contact angle of {angle:g}° acts "
                f"like one of {felt:.0f}°, at or near {'total wetting' if cosine > 0 else 'lifting off'}, "
                "where the model is inaccurate",
                "Use an angle nearer to 90°, or check the energies: 1 stands for the liquid_vapor tension",
            )


def crystal_at_walls(case: Case, fields: Mapping[str, np.ndarray], planes: range) -> Iterator[AtWall]:
    crystal = fields[case.names[0]]
    for axis in (axis for axis, periodic in enumerate(case.grid.periodic) if not periodic):
        for end in (0, -1):
            if axis > 0 or planes[end] == range(case.grid.points[0])[end]:
                own = crystal.take(end, axis)
                solid = sum(fields[name].take(end, axis) for name in case.frozen)
                sides = (True, own), (False, 1 - own - solid)
                yield from ((axis, end, side) for side, share in sides if share.max() > 0.6)


def wall_warnings(case: Case, at_walls: Collection[AtWall]) -> Iterator[Finding]:
    """The crystal beyond a mirror wall is the image of the one inside."""
    crystal, dimension = case.crystal, case.grid.dimension
    # The free surface meets a wall on which both sides of it lie.
    met = {axis for axis, end, side in at_walls if (axis, end, not side) in at_walls}
    if not (crystal and met) or isinstance(crystal.energy, str):
        return
    normals = spread_normals(500, dimension)
    functions = surface_energy(crystal, dimension), partial(diffusivity, crystal)
    for axis in sorted(met):
        images = normals * np.where(np.arange(3) == (2 if axis == dimension - 1 else axis), -1, 1)
        if any(np.abs(function(images) / function(normals) - 1).max() > _ASYMMETRY for function in functions):
            yield Fact("twin_wall", axis=AXES[axis]).warning(
                f"the free surface meets a mirror wall in {AXES[axis]}, which is no mirror plane of the "
                "crystal. The wall then acts as a twin boundary, and the box is no part of a single crystal",
                'Put the whole shape in the box, make that wall "periodic", or turn crystal.up and along_x',
            )


def equilibrium_angles(case: Case) -> tuple[float, float] | None:
    """The least and the greatest angle at which a crystal at rest meets its solid, if that is known."""
    crystal, dimension = case.crystal, case.grid.dimension
    if not (crystal and case.dewetting) or isinstance(crystal.energy, str):
        return None
    shape = outline(crystal, surface_energy(crystal, dimension), dimension)
    ups = spread_normals(60, dimension) if level_height(case.dewetting) is None else _UP
    cosines = [math.cos(math.radians(angle)) for angle in young_angles(case.dewetting)]
    ranges = [contact_angle_range(*shape, cosine, ups) for cosine in cosines]
    return float(np.min(ranges)), float(np.max(ranges))
