"""What each form of a sharp substrate can hold, and the advice that depends on the substrate in use."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.shapes import Ellipsoid, Sphere
from hpcch.case.substrate import floor_height, is_sharp, spares_films
from hpcch.findings import Finding
from hpcch.shapes.floor import Floor
from hpcch.shapes.space import distance_of

SHARP = 'dewetting.substrate = "sharp"'
# In degrees. Line tension takes the first, times ε/r, from the angle of a 3D drop on the diffuse solid.
_FLATTENING, _MOST_FLATTENING = 85.0, 2.0


class Limits(NamedTuple):
    """Heights above the solid in ε, and angles in degrees."""

    #: The rim of a thinner film is not resolved.
    starting_film: float
    #: A little above the thickness at which a film breaks by itself. It is zero if none does.
    running_film: float
    #: Between the solid and a face of the liquid, which a dry solid attracts.
    gap: float
    #: Of a drop or wire. At 90° it is half of a free one.
    cap: float
    #: What a cure aims at. It meets all the limits above.
    resolved_film: float
    least_angle: float
    largest_angle: float


# A 2D drop holds 5° and 160° to 0.1°, but 165° becomes 171°.
_FLOOR = Limits(3.9, 0.0, 4.9, 4.9, 5.0, 5.0, 160.0)
# The drop is 2.4° too steep at 160°, and lifts off at 165°. At 5° it feeds a film on the dry solid.
_WEIGHTED = Limits(5.9, 0.0, 6.9, 5.5, 7.0, 10.0, 155.0)
# With `attract_thin_films`, a film breaks by itself at about 3.5ε on a floor, and at 4.7ε on any other solid.
_ATTRACTING = {
    _FLOOR: _FLOOR._replace(starting_film=4.9, running_film=3.7, resolved_film=6.0),
    _WEIGHTED: _WEIGHTED._replace(starting_film=6.9, running_film=5.5, resolved_film=8.0),
}


def sharp_limits(case: Case) -> Limits | None:
    """None on a diffuse solid."""
    if not is_sharp(case):
        return None
    limits = _WEIGHTED if floor_height(case) is None else _FLOOR
    return limits if spares_films(case) else _ATTRACTING[limits]


def limits_if_switched(case: Case) -> Limits | None:
    """Those that a case on the diffuse solid would have on the sharp one. None if it cannot switch."""
    table = case.dewetting
    if table is None or is_sharp(case) or table.interface_diffusivity:
        return None
    if case.time.scheme == "paper" or case.model.equation == "classic":
        return None
    sharp = table.model_copy(update={"substrate": "sharp"})
    return sharp_limits(case.model_copy(update={"dewetting": sharp}))


def film_rescue(case: Case, thickness: float, solid: float, running: bool) -> str:
    """A clause for the cure of a thin place, if the sharp substrate would hold it.

    `thickness` is in ε, and `solid` is the diffuse solid's field in the middle of the place.
    """
    if is_sharp(case) and not spares_films(case):
        return ", or remove dewetting.attract_thin_films, so that the solid leaves a film alone"
    if not (limits := limits_if_switched(case)):
        return ""
    too_thin = not running and thickness < limits.starting_film
    if too_thin or distance_of(np.array(solid), 1.0) > thickness / 2 + 1:
        return ""
    return f", or set {SHARP}, which follows a film of {limits.starting_film:.0f} ε or more until it breaks"


def floor_notes(case: Case) -> Iterator[Finding]:
    if (floor := Floor.of(case)) and not floor.on_face:
        yield Finding(
            "settings",
            f"the solid's height {floor.height:g} lies off the faces of the grid's cells, so the solver "
            "spaces its layers a little closer, and stored fields are interpolated, to about 0.003 in u. "
            "Volumes stay exact",
            f"The nearest height on a face is {floor.face:.10g}",
            "note",
        )


def level_note(height: float) -> Finding:
    """For a sharp solid that is level, and yet no floor."""
    return Finding(
        "settings",
        f"dewetting.solid is level, at a height of about {height:.4g}",
        'Give it as shape = "flat" with no tilt, which the sharp substrate solves faster and more accurately',
        "note",
    )


def has_line_tension(case: Case) -> bool:
    table = case.dewetting
    return bool(table and case.grid.dimension == 3 and not table.cancel_line_tension and not is_sharp(case))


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
        other = f"{SHARP}, which has almost none, or " if limits_if_switched(case) else ""
        yield Finding(
            "angle",
            f"on the diffuse solid, line tension makes a drop of radius {radius:.3g} about {error:.0f}° too "
            "flat",
            f"Set {other}dewetting.cancel_line_tension = true",
            "note",
        )
