"""What a fit found wrong with a scan, in words."""

import math
import shlex
from collections.abc import Iterator, Sequence

from hpcch.case.schema import Case
from hpcch.findings import Fact, Finding
from hpcch.fit.alignment import MOST_TURN
from hpcch.fit.distortion import Correction
from hpcch.fit.outline_fit import OutlineFit
from hpcch.fit.scan_faults import Remedy
from hpcch.fit.scan_fit import ScanFit

_BOUND = f"the fit's turn ended at its bound of {math.degrees(MOST_TURN):g}°"
# By the quarter turns that follow a mirror in y.
_MIRRORS = ("mirrored in y", "transposed", "mirrored in x", "transposed and turned by half a turn")


def named_cause(case: Case, fit: ScanFit, remedy: Remedy, options: Sequence[str]) -> Finding:
    """`options` are the command's words that correct the scan."""
    cure, faults = remedy.correction, []
    if cure.mirror or "--rotate" in options:
        faults.append(f"is {_orientation(cure, case.grid.dimension)}")
    if cure.gain < 0:
        faults.append("has inverted heights")
    if abs(cure.gain) != 1:
        decades = math.log10(abs(cure.gain))
        why = "unit" if math.isclose(decades, round(decades)) else "scale, or the case has another thickness"
        faults.append(f"has heights that are {1 / abs(cure.gain):.4g} times the run's (a wrong {why})")
    if cure.stretch != (1, 1):
        sides = " and ".join(dict.fromkeys(f"{1 / each:.3g}" for each in cure.stretch))
        faults.append(f"has a lateral size that is {sides} times what suits the case")
    message = f"the scan {', and '.join(faults)}" + f", and {_BOUND}" * fit.at_most_turn
    message += f". Corrected, its misfit falls to {remedy.fit.misfit:.1%}"
    if fit.is_like_the_run and fit.age:
        message += f" from {fit.misfit:.1%}, and B changes by {remedy.fit.age / fit.age - 1:+.0%}"
    return Fact("scan_fault", options=list(options)).warning(message, f"Add {shlex.join(options)}")


def other_side(options: Sequence[str]) -> Finding:
    message = "the picture fits if its light and its dark parts change places"
    return Fact("scan_fault", options=list(options)).warning(message, f"Add {shlex.join(options)}")


def turn_at_bound(fit: ScanFit | OutlineFit) -> Finding:
    cure = f"If it is turned further, try --rotate {fit.rotation:.0f}"
    return Fact("turn_at_bound", suggested=fit.rotation).warning(_BOUND, cure)


def tip_notes(case: Case, fit: ScanFit) -> Iterator[Finding]:
    if tip := fit.match.surface.tip:
        radius = f"{tip.radius:.3g} {case.units.length or ''}".strip()
        message = f"the scan was traced by a blunt tip of radius about {radius}, and the fit allows for that"
        cure = "If the tip was much sharper, check the case's shapes and contact angle"
        yield Fact("blunt_tip", radius=tip.radius).note(message, cure)


def _orientation(cure: Correction, dimension: int) -> str:
    quarters = round(cure.rotation / 90)
    square = abs(math.radians(cure.rotation - 90 * quarters)) < MOST_TURN
    if cure.mirror:
        return _MIRRORS[quarters % 4] if square else "mirrored and turned"
    turn = f"turned by {abs(cure.rotation):g}° {'clockwise' if cure.rotation > 0 else 'anticlockwise'}"
    # A 2D run is its own mirror image in y.
    return f"{turn} or {_MIRRORS[quarters % 4]}" if dimension == 2 and square and quarters else turn
