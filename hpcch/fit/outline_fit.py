"""The age at which a run's outline from above is most like a picture's, how well it is, and how surely."""

import math
from copy import copy
from dataclasses import dataclass, replace

from hpcch.fit.alignment import MOST_TURN, TURN
from hpcch.fit.outline_match import OutlineMatch, SampleOutline
from hpcch.fit.outlines import Silhouette
from hpcch.fit.scan_fit import MOST_OF_CHANGE, Fit, dated, likely_starts
from hpcch.measure.lattice import Floats

# The greatest misfit over the film's thickness. An outline shows less than a scan does, so it must be closer.
_MOST_OF_THICKNESS = 0.05
# As shares of the greatest turn. The later ones are tried only if the picture does not fit yet.
_TURNS = (0, -0.6, 0.6)
_STARTS, _LEAST_COMPARED = 3, 0.5


@dataclass(frozen=True)
class OutlineFit(Fit):
    """The film's thickness takes the place of the relief."""

    match: OutlineMatch

    @property
    def is_like_the_run(self) -> bool:
        changed = not self.at_start and self.misfit_to_change > MOST_OF_CHANGE
        return self.misfit_to_relief <= _MOST_OF_THICKNESS and not changed and not self.is_mostly_beyond

    @property
    def compared(self) -> float:
        return self.match.compared

    @property
    def is_mostly_beyond(self) -> bool:
        return self.compared < _LEAST_COMPARED

    @property
    def rotation(self) -> float:
        return math.degrees(self.match.pose[TURN])

    @property
    def shift(self) -> Floats:
        """Where the picture's lower left pixel lies in the box."""
        return self.match.places(-self.match.outline.middle)

    @property
    def at_most_turn(self) -> bool:
        return abs(math.radians(self.rotation - self.match.outline.rotation)) > 0.995 * MOST_TURN


def fit_outline(surface: Silhouette, sample: SampleOutline, turns: tuple[float, ...] = _TURNS) -> OutlineFit:
    reach, near = surface.thickness, copy(surface)
    near.snapshot, near.bare = lambda index: surface.snapshot(index).clip(-reach, reach), near
    matches: list[OutlineMatch] = []
    for share in turns:
        turn = math.radians(sample.rotation) + share * MOST_TURN
        starts = likely_starts(near, sample.pixels(surface.spacing, reach, turn), 1 if share else _STARTS)
        matches += [OutlineMatch(surface, sample, start, turn) for start in starts]
        if (found := _best_of(matches)).is_like_the_run:
            break
    return found


def is_better_inverted(surface: Silhouette, sample: SampleOutline) -> bool:
    return fit_outline(surface, replace(sample, film=~sample.film), (0,)).is_like_the_run


def _best_of(matches: list[OutlineMatch]) -> OutlineFit:
    best = min(matches, key=lambda match: match.cost)
    alike = [
        match
        for match in matches
        if match.cost <= 1.1 * best.cost and match.misfit <= math.hypot(best.misfit, best.allowance)
    ]
    return OutlineFit(**vars(dated(best, alike, best.surface.thickness)), match=best)
