"""The advice that depends on the substrate in use."""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.shapes import Ellipsoid, Sphere
from hpcch.checks.thickness import ThinPlace
from hpcch.findings import Fact, Finding
from hpcch.logistic import distance_of
from hpcch.shapes.floor import Floor
from hpcch.substrates.choice import sharp_alternative, substrate_of

SHARP = 'dewetting.substrate = "sharp"'
# In degrees. Line tension takes the first, times ε/r, from the angle of a 3D drop on the diffuse solid.
_FLATTENING, _MOST_FLATTENING = 85.0, 2.0
# In ε. The solid's profile shifts by less than this when it is stored or resampled.
_LEVEL = 0.02


def film_rescue(case: Case, place: ThinPlace, solid_at: Callable[..., float], running: bool) -> str:
    """A clause for the cure of a thin place, if the sharp substrate would hold it.

    `solid_at` gives the diffuse solid's field from the indices of a node.
    """
    if case.dewetting and case.dewetting.attract_thin_films:
        return ", or remove dewetting.attract_thin_films, so that the solid leaves a film alone"
    if not (other := sharp_alternative(case)):
        return ""
    (thickness, *position, _), limits = place, other.limits
    solid = solid_at(*(round(at / step) for at, step in zip(position, case.grid.spacing, strict=True)))
    too_thin = not running and thickness < limits.starting_film
    if too_thin or distance_of(np.array(solid), 1.0) > thickness / 2 + 1:
        return ""
    return f", or set {SHARP}, which follows a film of {limits.starting_film:.0f} ε or more until it breaks"


def floor_notes(case: Case) -> Iterator[Finding]:
    if (floor := Floor.of(case)) and not floor.on_face:
        yield Fact("height_off_faces", height=floor.height, suggested=floor.face).note(
            f"the solid's height {floor.height:g} lies off the faces of the grid's cells, so the solver "
            "spaces its layers a little closer, and stored fields are interpolated, to about 0.003 in u. "
            "Volumes stay exact",
            f"The nearest height on a face is {floor.face:.10g}",
        )


def level_notes(case: Case, tops: Collection[float]) -> Iterator[Finding]:
    """For a sharp solid that is level, and yet weighted. `tops` holds the extremes of its height."""
    if substrate_of(case).is_weight and max(tops) - min(tops) < _LEVEL * case.epsilon:
        yield Fact("level_solid", height=min(tops)).note(
            f"dewetting.solid is level, at a height of about {min(tops):.4g}",
            'Give it as shape = "flat" with no tilt, which the sharp substrate solves faster and more '
            "accurately",
        )


def has_line_tension(case: Case) -> bool:
    table = case.dewetting
    uncancelled = table is not None and not table.cancel_line_tension
    return uncancelled and case.grid.dimension == 3 and substrate_of(case).diffuse_face


def line_tension_notes(case: Case) -> Iterator[Finding]:
    if not (case.dewetting and has_line_tension(case)):
        return
    radii = [
        shape.radius if isinstance(shape, Sphere) else math.prod(shape.radii) ** (1 / 3)
        for shape in case.dewetting.liquid
        if isinstance(shape, Sphere | Ellipsoid) and not shape.subtract
    ]
    radius = min(radii, default=math.inf)
    if (error := _FLATTENING * case.epsilon / radius) > _MOST_FLATTENING:
        other = f"{SHARP}, which has almost none, or " if sharp_alternative(case) else ""
        yield Fact("line_tension", radius=radius, flattening=error).note(
            f"on the diffuse solid, line tension makes a drop of radius {radius:.3g} about {error:.0f}° too "
            "flat",
            f"Set {other}dewetting.cancel_line_tension = true",
        )
