"""Warnings of angles that the diffuse interface cannot hold. All angles are in degrees."""

import math
from collections.abc import Iterator
from itertools import combinations, permutations

from hpcch.case.schema import Case
from hpcch.case.substrate import young_angles
from hpcch.checks.substrate import SHARP
from hpcch.findings import Fact, Finding
from hpcch.substrates.choice import sharp_alternative, substrate_of
from hpcch.substrates.substrate import Limits

# A 2D drop of radius 20ε is 1.5° too flat here, 2.3° at 155° and 5° at 165°.
LARGEST_ANGLE = 150.0
# On a frozen phase the same drop is 2° too flat at 154°, 3.6° at 160° and 9° at 170°.
_LARGEST_ON_FROZEN = 155.0
# A 2D drop holds this to 0.4°. At 5° under [dewetting] it feeds a film on the dry solid.
LEAST_ANGLE = 10.0
# A 2D lens holds this to 0.2°. It has two faces, each at the least angle.
_LEAST_IN_LENS = 20.0
_SLACK = 1e-6


def angle_warnings(case: Case) -> Iterator[Finding]:
    if angles := young_angles(case.dewetting):
        if limits := substrate_of(case).limits:
            yield from _on_sharp(angles, limits)
            return
        switched = sharp_alternative(case)
        rescued = switched and angles[-1] <= switched.limits.largest_angle + _SLACK
        cure = f"Set {SHARP}, or use" if rescued else "Use"
        yield from _too_high(angles[-1], LARGEST_ANGLE, "the liquid", cure)
        yield from _too_low(angles[0], "the liquid", "Use")
        return
    tensions = {name: t for name, t in zip(case.names, case.tensions, strict=True) if name not in case.frozen}
    if case.frozen:
        yield from _on_frozen(case, tensions)
    if len(tensions) > 2:
        yield from _between_mobile(tensions)


def _on_sharp(angles: list[float], limits: Limits) -> Iterator[Finding]:
    least, largest = limits.least_angle, limits.largest_angle
    for angle in sorted({angles[0], angles[-1]}):
        if not least - _SLACK <= angle <= largest + _SLACK:
            yield Fact("angle_out_of_range", angle=angle, least=least, largest=largest).warning(
                f"this sharp solid cannot hold a contact angle of {angle:.4g}°. Outside {least:g}° to "
                f"{largest:g}° the wedge at the contact line is too thin for ε, and the angle is off by "
                "several degrees",
                "Use an angle in that range, or go by the angle that the report measures",
            )


def _too_high(angle: float, largest: float, drop: str, cure: str) -> Iterator[Finding]:
    if angle > largest + _SLACK:
        yield Fact("angle_too_high", angle=angle, largest=largest).warning(
            f"the model cannot hold a contact angle of {angle:.4g}°. Above {largest:g}° {drop} barely "
            "touches the solid, and the angle comes out several degrees too low, or 20° near 180°",
            f"{cure} {largest:g}° or less, or go by the angle that the report measures",
        )


def _too_low(angle: float, drop: str, cure: str) -> Iterator[Finding]:
    if angle < LEAST_ANGLE - _SLACK:
        yield Fact("angle_too_low", angle=angle, least=LEAST_ANGLE).warning(
            f"the model cannot hold a contact angle of {angle:.4g}°. Below {LEAST_ANGLE:g}° {drop} spreads "
            "until it is too thin for ε, and the angle stays too high, by about 5° near 0°",
            f"{cure} {LEAST_ANGLE:g}° or more, or trust the run only while it is thicker than 6ε",
        )


def _on_frozen(case: Case, tensions: dict[str, float]) -> Iterator[Finding]:
    """The frozen phase's own tension drops out of Young's law."""
    angles = {
        (drop, other): math.degrees(2 * math.atan2(tensions[drop] ** 0.5, tensions[other] ** 0.5))
        for drop, other in permutations(tensions, 2)
    }
    # The phase that fills the rest is no drop: its high angle is the low one of a drop, which is held better.
    highest = max((pair for pair in angles if case.shapes[pair[0]][1]), key=angles.__getitem__)
    lowest = min(angles, key=angles.__getitem__)
    cure = "Choose tensions that give"
    high = list(_too_high(angles[highest], _LARGEST_ON_FROZEN, "{!r} in {!r}".format(*highest), cure))
    yield from high
    if not high or lowest != highest[::-1]:
        yield from _too_low(angles[lowest], "{!r} in {!r}".format(*lowest), cure)


def _between_mobile(tensions: dict[str, float]) -> Iterator[Finding]:
    """The least of Neumann's angles lies in the phase with the least tension."""
    lens = min(tensions, key=tensions.__getitem__)

    def angle(pair: tuple[str, str]) -> float:
        own, first, second = (tensions[name] for name in (lens, *pair))
        return math.degrees(2 * math.atan(math.sqrt(own * (own + first + second) / (first * second))))

    pair = min(combinations((name for name in tensions if name != lens), 2), key=angle)
    if angle(pair) < _LEAST_IN_LENS - _SLACK:
        yield Fact("thin_lens", phase=lens, angle=angle(pair), between=pair).warning(
            f"the tensions give {lens!r} an angle of {angle(pair):.4g}° between {pair[0]!r} and "
            f"{pair[1]!r}, at or near total wetting. Below {_LEAST_IN_LENS:g}° it spreads along their "
            "interface, and soon is too thin for ε to hold its shape",
            f"Raise the tension of {lens!r}, or trust the run only where it is thicker than 10ε",
        )
