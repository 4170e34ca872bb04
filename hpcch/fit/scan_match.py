"""A run laid on a scan as well as it will go: what is left between them, and how firm the moment is."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import median

from hpcch.errors import InputError
from hpcch.fit.alignment import MOMENT, Alignment, coefficients, remainder, typical
from hpcch.fit.pace import Match
from hpcch.fit.scan_search import Pixels
from hpcch.fit.tiling import Tiling
from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats, Integers
from hpcch.measure.state import surrounding_phase

FEWEST_PIXELS, _MOST_PIXELS = 24, 100_000
# A difference that holds over a block of so many pixels each way is no noise.
_BLOCK = 4
# Of the range of its heights. A surface that is blended and interpolated is not known more closely.
_ACCURACY = 0.003
# In standard deviations of the noise: a larger residual counts no further when two matches are compared.
_CAP = 5.0

#: A tiling, a moment, and the place of the scan's first pixel.
Start = tuple[Tiling, float, Floats]


def require_pixels(count: int) -> None:
    if count < FEWEST_PIXELS:
        raise InputError(
            f"only {count} measured pixels of the scan, each a node or more wide, lie on the run, and a fit "
            f"needs {FEWEST_PIXELS}. Check the scan's size and units, and crop"
        )


def _thinned(chosen: Integers) -> Integers:
    if len(chosen) <= _MOST_PIXELS:
        return chosen
    return np.sort(np.random.default_rng(0).choice(chosen, _MOST_PIXELS, replace=False))


class ScanMatch:
    """The best pose near a start. Its sizes are roots of sums of squares, over the pixels.

    `indices` (pixel, axis) are the pixels' columns and rows in the scan.
    """

    def __init__(self, surface: TopSurface, pixels: Pixels, indices: Integers, start: Start) -> None:
        self.surface, (tiling, moment, shift) = surface, start
        used = _thinned(np.flatnonzero(tiling.holds(pixels.places + shift[:, None])))
        require_pixels(len(used))
        self.centre = pixels.places[:, used].mean(axis=1)
        pixels, everywhere = (
            Pixels(pixels.places[:, part] - self.centre[:, None], pixels.heights[part])
            for part in (used, _thinned(np.arange(len(pixels.heights))))
        )
        self.alignment = alignment = Alignment(pixels, tiling, surface.at, surface.last)
        self.pose, self._weights = alignment.solve(np.array([moment, *shift + self.centre, 0]))
        self.moment = float(self.pose[MOMENT])
        #: The snapshot before the moment.
        self.earlier = min(int(self.moment), surface.last - 1)
        self._heights, self._flatness = alignment.heights(self.pose), alignment.flatness(self.pose)
        self.plane = coefficients(pixels.heights - self._heights, alignment.plane, self._weights)
        self._errors = errors = pixels.heights - self._heights - alignment.plane @ self.plane
        # Neighbours differ by their noise alone.
        self.noise = typical(np.diff(errors)) / math.sqrt(2)
        self.relief = self.size(remainder(self._heights, alignment.plane, self._flatness))
        change = np.abs(self._heights - self.sample(surface.snapshot(0)))
        self.misfit = self._misfit(errors, change, indices[used])
        accuracy = _ACCURACY * float(np.ptp(surface.at(self.moment)))
        self._typical = max(self.noise, typical(errors), accuracy)
        self._everywhere = replace(alignment, pixels=everywhere)
        slopes = alignment.slopes(self.pose)
        self._others = np.column_stack([slopes[:, 1:], alignment.plane, *self._tip_slopes()])
        #: How far another moment's surface may lie from this one, and still fit. Whatever makes the misfit
        #: may have made as large a difference again that looks like a change of age.
        own = self.size(accuracy * (change >= 0.05 * change.max()))
        self.allowance = math.hypot(2 * self.noise, self.misfit, own)
        self._width = self.allowance / self._distinct_part(slopes[:, MOMENT])

    def sample(self, heights: Floats) -> Floats:
        return self.alignment.tiling.sample(heights, self.alignment.places(self.pose))

    def size(self, values: Floats, weights: Floats | None = None) -> float:
        """It is never zero, so it can divide."""
        least = 1e-4 * self.surface.spacing[0] * math.sqrt(len(values))
        return max(float(np.linalg.norm(values * (self._flatness if weights is None else weights))), least)

    def change_since(self, index: int) -> float:
        return self.size(self._heights - self.sample(self.surface.snapshot(index)))

    def excess_over(self, other: "ScanMatch") -> float:
        """How much greater its sum of squares is over the whole scan: leaving some out gains nothing."""
        (mine, my_flatness), (theirs, their_flatness) = self._errors_everywhere, other._errors_everywhere
        flatness, cap = np.minimum(my_flatness, their_flatness), _CAP * min(self._typical, other._typical)
        squares = [np.minimum(flatness * np.abs(each), cap) ** 2 for each in (mine, theirs)]
        return float((squares[0] - squares[1]).sum())

    @cached_property
    def _errors_everywhere(self) -> tuple[Floats, Floats]:
        whole = self._everywhere
        errors = whole.pixels.heights - whole.heights(self.pose) - whole.plane @ self.plane
        return errors, whole.flatness(self.pose)

    def limit(self, direction: int) -> float:
        """The first moment that fits, for a direction of -1, or the last, for 1."""
        # The speed at one moment tells little beyond the next snapshot, so those are tried themselves.
        reach = self.moment + direction * min(self._width, 1)
        index = math.ceil(reach) if direction > 0 else math.floor(reach)
        place, distance = self.moment, 0.0
        while 0 <= index <= self.surface.last:
            further = self._distinct_part(self._heights - self.sample(self.surface.snapshot(index)))
            if further >= self.allowance:
                place += (index - place) * (self.allowance - distance) / (further - distance)
                break
            place, distance, index = index, further, index + direction
        return min(max(direction * max(direction * reach, direction * place), 0), self.surface.last)

    def blend_test(self, index: int) -> tuple[float, float]:
        earlier, own, later = (self.sample(self.surface.snapshot(index + by)) for by in (-1, 0, 1))
        between = partial(self.surface.part_way, index - 1, index + 1)
        across = Alignment(replace(self.alignment.pixels, heights=own), self.alignment.tiling, between, 1)
        share = across.solve(np.array([0.5, *self.pose[1:]]))[0][MOMENT]
        return share, self.size(own - self.sample(between(share))) / self.size(later - earlier)

    def lacks(self, heights: Floats) -> float:
        """The size of the part of the difference that looks like a change to these heights. It has a sign."""
        change = self._weights * remainder(self.sample(heights) - self._heights, self._others, self._weights)
        return float(change @ (self._weights * self._errors)) / self.size(change, np.ones(1))

    def _tip_slopes(self) -> list[Floats]:
        """What a somewhat blunter tip would add, and a wider one. The scan itself had to tell both."""
        surface, tip = self.surface, self.surface.tip
        if tip is None:
            return []
        bare = surface.bare.at(self.moment)
        blunter = replace(tip, radius=tip.radius + surface.spacing[0] / 2)
        tips = tip, blunter, replace(tip, half_angle=tip.half_angle + 3)
        own, *others = (self.sample(each.traced(bare, surface.spacing, surface.periodic)) for each in tips)
        return [other - own for other in others]

    def _distinct_part(self, change: Floats) -> float:
        """The size of what no small shift, turn or tilt could make up, nor a change of the tip."""
        return self.size(remainder(change, self._others, self._weights), self._weights)

    def _misfit(self, errors: Floats, change: Floats, indices: Integers) -> float:
        """From the medians of blocks, which ignore spikes. Roughness counts only where the run has moved."""
        labels = np.unique(indices // _BLOCK, axis=0, return_inverse=True)[1].ravel()
        counts = np.bincount(labels)
        middles = np.array(median(self._flatness * errors, labels, np.arange(len(counts))))
        change, flatness = (np.bincount(labels, each) / counts for each in (change, self._flatness**2))
        counted = (change >= 0.05 * change.max()) | (np.abs(middles) > 0.1 * np.ptp(self._heights))
        # The variance of a median over that of a mean.
        penalty = np.where(counts > 2, math.pi / 2 - 1.2 / counts, 1)
        by_chance = (penalty * flatness * self.noise**2)[counted]
        excess = (counts * middles**2)[counted].sum() - by_chance.sum()
        return math.sqrt(max(excess - math.sqrt(2 * by_chance @ by_chance), 0))


def shown_coefficients(match: Match) -> dict[str, float]:
    """B = ν_ij σ_ij under names such as "film/air". The interface that covers most of the scan is first."""
    case, clear = match.surface.case, surrounding_phase(match.surface.case)
    if case.dewetting:
        return {f"liquid/{clear}": case.mobilities[0] * case.tensions[0]}
    tensions = dict(zip(case.names, case.tensions, strict=True))
    mobilities = dict(zip(case.names, case.mobilities, strict=True))
    tops = match.surface.uppermost(round(match.moment))
    areas = {name: np.count_nonzero(match.sample(top.astype(float)) > 0.5) for name, top in tops.items()}
    names = sorted(areas, key=lambda name: -areas[name])
    return {
        f"{name}/{clear}": (tensions[name] + tensions[clear]) / (1 / mobilities[name] + 1 / mobilities[clear])
        for name in names
        if areas[name] or name == names[0]
    }
