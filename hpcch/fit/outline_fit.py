"""The age at which a run's outline from above is most like a picture's, how well it is, and how surely."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cache

from hpcch.fit.alignment import MOST_TURN, TURN
from hpcch.fit.outline_match import OutlineMatch, SampleOutline
from hpcch.fit.outlines import Silhouette
from hpcch.fit.scan_fit import Fit, dated, likely_starts
from hpcch.measure.lattice import Floats

# The greatest misfit: of the distance that the edges have moved, and of the film's thickness. An outline
# shows less than a scan does, so it must be closer.
_MOST_OF_CHANGE, _MOST_OF_THICKNESS = 1 / 16, 0.2
# However little the film has moved, runs on two grids differ by about so many ε. And a film that has not
# moved at all may differ from the run's start by this share of its thickness.
_ALWAYS_ALLOWED, _ALLOWED_AT_START = 0.15, 0.05
# Those at which to search, as shares of the greatest turn.
_TURNS = (0, -0.6, 0.6)
_STARTS, _LEAST_COMPARED = 3, 0.75


@dataclass(frozen=True)
class OutlineFit(Fit):
    """The film's thickness takes the place of the relief."""

    match: OutlineMatch

    @property
    def is_like_the_run(self) -> bool:
        match, thickness = self.match, self.match.surface.thickness
        least = (
            _ALLOWED_AT_START * thickness if self.at_start else _ALWAYS_ALLOWED * match.surface.case.epsilon
        )
        allowed = max(least, min(_MOST_OF_CHANGE * match.change_since(0), _MOST_OF_THICKNESS * thickness))
        return match.misfit <= allowed and not self.is_mostly_beyond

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
    near.snapshot, near.bare = cache(lambda index: surface.snapshot(index).clip(-reach, reach)), near
    matches: list[OutlineMatch] = []
    for share in turns:
        turn = math.radians(sample.rotation) + share * MOST_TURN
        starts = likely_starts(near, sample.pixels(surface.spacing, reach, turn), 1 if share else _STARTS)
        matches += [OutlineMatch(surface, sample, start, turn) for start in starts]
    return _best_of(matches)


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
