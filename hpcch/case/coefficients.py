"""Tensions and mobilities of single phases, from those of pairs.

The models need σ_ij = σ_i + σ_j and 1/ν_ij = 1/ν_i + 1/ν_j.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

#: It has every pair.
PairValues = Mapping[frozenset[str], float]
# Typed values such as 0.3333333 must pass as additive.
_SLACK = 1e-6


def split_sums(names: Sequence[str], sums: PairValues, what: str) -> list[float]:
    """Find the x_i with x_i + x_j = sums[i, j]."""
    pairs = list(combinations(names, 2))
    incidence = np.array([[name in pair for name in names] for pair in pairs], float)
    wanted = np.array([sums[frozenset(pair)] for pair in pairs])
    parts = np.linalg.lstsq(incidence, wanted, rcond=None)[0]
    misfit = np.abs(incidence @ parts - wanted)
    slack = _SLACK * np.abs(wanted).max()
    if misfit.max() > slack:
        first, second = pairs[int(misfit.argmax())]
        raise ValueError(
            f"the pairs' {what} are not additive: no values per phase add up to them (the worst fit is "
            f"between {first!r} and {second!r}). Change them, or give one value per phase"
        )
    return [0.0 if abs(part) <= slack else float(part) for part in parts]


def split_mobilities(names: Sequence[str], mobilities: PairValues) -> list[float]:
    mobile = [name for name in names if any(value > 0 for pair, value in mobilities.items() if name in pair)]
    if not mobile:
        return [0.0] * len(names)
    resistances = {}
    for pair in combinations(mobile, 2):
        if mobilities[frozenset(pair)] == 0:
            raise ValueError(
                f"the pairs' mobilities are not harmonically additive: {pair[0]!r} and {pair[1]!r} both "
                "move, so their interface cannot have mobility 0. Freeze one phase against all the others"
            )
        resistances[frozenset(pair)] = 1 / mobilities[frozenset(pair)]
    parts = dict(zip(mobile, split_sums(mobile, resistances, "inverse mobilities"), strict=True))
    for name, part in parts.items():
        if part <= 0:
            raise ValueError(
                f"the pairs' mobilities would give {name!r} a negative or infinite mobility. Each "
                "1/mobility must be less than the sum of the other two in every triple of phases"
            )
    return [1 / parts[name] if name in parts else 0.0 for name in names]


def require_well_posed(names: Sequence[str], tensions: Sequence[float], mobilities: Sequence[float]) -> None:
    mobile = {name: tension for name, tension, nu in zip(names, tensions, mobilities, strict=True) if nu > 0}
    if len(mobile) < 2:
        raise ValueError("nothing can move: give at least two phases a mobility above zero")
    for name, tension in mobile.items():
        if tension < 0:
            raise ValueError(
                f"the mobile phase {name!r} has the negative tension {tension:g}, which breaks the triangle "
                "inequality and makes the system ill-posed. Lower the tension between the other phases, or "
                "freeze this one with mobility = 0"
            )
    free = [name for name, tension in mobile.items() if tension == 0]
    if len(free) > 1:
        raise ValueError(
            f"the interface between the mobile phases {free[0]!r} and {free[1]!r} has no tension, which "
            "makes the system ill-posed. Give one of them a tension above zero"
        )
