"""The age that a blend of two snapshots stands for, and how far that can be trusted."""

from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats

#: Shapes change about evenly in this power of the age: 1/4 for a groove, and 2/5 for an edge.
USUAL_POWER = 0.35
_POWER_DOUBT = 0.1
_LEAST_POWER, _MOST_POWER = 0.2, 4.0
# The least flaw where the only test, if any, reaches back to the start, which is unlike all later shapes.
_UNTESTED_FLAW = 0.2


class Match(Protocol):
    """A run laid on a scan or on an outline."""

    moment: float
    #: The snapshot before the moment.
    earlier: int
    misfit: float

    @property
    def surface(self) -> TopSurface: ...

    def sample(self, heights: Floats) -> Floats:
        """A map of the run's, at the places that are compared."""

    def change_since(self, index: int) -> float:
        """From that snapshot to the moment, in the measure of the misfit."""

    def limit(self, direction: int) -> float:
        """The first moment that fits, for a direction of -1, or the last, for 1."""

    def blend_test(self, index: int) -> tuple[float, float]:
        """The blend of a snapshot's neighbours that is most like it, and its error over their difference."""


class Pace:
    """Each snapshot beside a match's moment is itself fitted, between its own two neighbours.

    That tells in which power of the age the blends keep time, and how flawed they are at twice the distance.
    """

    def __init__(self, match: Match) -> None:
        self._match, self._ages = match, match.surface.ages
        inner = [index for index in (match.earlier, match.earlier + 1) if 0 < index < match.surface.last]
        tests = [self._test(index) for index in inner] or [(USUAL_POWER, _UNTESTED_FLAW)]
        powers, flaws = np.array(tests).T
        self._power, self._flaw = float(powers.mean()), float(flaws.mean())
        if inner in ([], [1]):
            self._flaw = max(self._flaw, _UNTESTED_FLAW)
        self._doubt = _POWER_DOUBT * (3 - len(inner)) + float(np.ptp(powers)) / 2

    def age(self, moment: float, change: float = 0.0) -> float:
        """`change` is added to the power."""
        moment = min(max(moment, 0), len(self._ages) - 1)
        first = min(int(moment), len(self._ages) - 2)
        return _age_between(self._ages[first], self._ages[first + 1], moment - first, self._power + change)

    def ages(self) -> tuple[float, float]:
        """The least and the greatest that the match's moment may stand for. A snapshot has just its own."""
        moment, share = self._match.moment, self._match.moment - self._match.earlier
        slip = min(4 * self._flaw, 1) * share * (1 - share)
        return self.age(moment - slip, -self._doubt), self.age(moment + slip, self._doubt)

    def _test(self, index: int) -> tuple[float, float]:
        """The power that puts a snapshot at its age, and the blend's error as a share of the change."""
        share, flaw = self._match.blend_test(index)
        before, age, after = self._ages[index - 1 : index + 2]

        def miss(power: float) -> float:
            return _age_between(before, after, share, power) - age

        if miss(-_MOST_POWER) > 0:
            return (-_MOST_POWER if before else _LEAST_POWER), flaw
        return (_MOST_POWER if miss(_MOST_POWER) < 0 else brentq(miss, -_MOST_POWER, _MOST_POWER)), flaw


def _age_between(before: float, after: float, share: float, power: float) -> float:
    if not before:
        power = max(power, _LEAST_POWER)
    elif abs(power) < 1e-3:
        power = 1e-3
    return float(after * ((1 - share) * (before / after) ** power + share) ** (1 / power))
