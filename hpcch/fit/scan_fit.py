"""The age at which a run looks most like a scan, how well it does, and how surely."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcch.case.schema import scheme_of
from hpcch.fit.alignment import SHIFT, TURN, turned
from hpcch.fit.pace import USUAL_POWER, Match, Pace
from hpcch.fit.scan_match import ScanMatch, Start, require_pixels
from hpcch.fit.scan_search import Pixels, ShiftSearch
from hpcch.fit.tiling import Tiling, tilings
from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats

# The greatest misfit: of the run's change since its start, and of its relief. A contact angle that is 30°
# off leaves more than the first.
_MOST_OF_CHANGE, _MOST_OF_RELIEF = 0.125, 0.2
# Blending two snapshots may itself be wrong by this share of their difference.
_BLENDING = 0.3
_NOTABLE = 0.05
# A small scan may suit many places and moments, and is quick to try at each.
_STARTS, _PIXELS_TO_TRY = (3, 12), 40_000


@dataclass(frozen=True)
class SampleScan:
    """Heights indexed (x, y), with NaN in gaps; a pixel's sides; and about its turn, in degrees."""

    values: Floats
    pitch: Floats
    rotation: float = 0.0

    @property
    def middle(self) -> Floats:
        """From its first pixel."""
        return turned((np.array(self.values.shape) - 1) / 2 * self.pitch, math.radians(self.rotation))

    def binned(self, spacing: Floats) -> tuple["SampleScan", Floats]:
        """Means over blocks of pixels that are no wider than a node, and their places (axis, x, y)."""
        counts = np.clip(spacing / self.pitch * (1 + 1e-6), 1, self.values.shape).astype(int)
        (nx, ny), (cx, cy) = self.values.shape // counts, counts
        blocks = self.values[: nx * cx, : ny * cy].reshape(nx, cx, ny, cy)
        measured = np.isfinite(blocks)
        found = measured.sum(axis=(1, 3))
        means = blocks.sum(axis=(1, 3), where=measured) / np.maximum(found, 1)
        coarse = SampleScan(np.where(2 * found >= cx * cy, means, np.nan), self.pitch * counts, self.rotation)
        places = np.indices((nx, ny)).T * coarse.pitch + self.pitch * (counts - 1) / 2
        return coarse, turned(places.T, math.radians(self.rotation))


@dataclass(frozen=True)
class Overlay:
    """How a scan lies on a run."""

    #: Where the scan's lower left pixel lies in the box, its turn in degrees, and the plane that it adds.
    shift: Floats
    rotation: float
    tilt: Floats
    offset: float
    pitch: Floats
    #: Indexed (x, y) like the scan: its heights less that plane, and the run's. NaN where there are none.
    scan: Floats
    model: Floats


@dataclass(frozen=True)
class Fit:
    """An age is a time on the solver's clock, at the case's constant B."""

    age: float
    #: The least and the greatest age that fit, and the parts of that range, as shares of the age.
    ages: tuple[float, float]
    doubts: dict[str, float]
    #: The ages of the snapshots at either side.
    bracket: tuple[float, float]
    #: Whether the first snapshot, or the last, fits as well.
    at_start: bool
    at_end: bool
    #: What noise does not explain of the difference: over the run's relief, and over its change since the
    #: start; and whether the blend of the two snapshots may itself be wrong by so much.
    misfit_to_relief: float
    misfit_to_change: float
    blend_may_explain: bool

    @property
    def misfit(self) -> float:
        """A run that has not yet changed is judged by its relief alone."""
        return self.misfit_to_relief if self.at_start else max(self.misfit_to_change, self.misfit_to_relief)

    @property
    def is_like_the_run(self) -> bool:
        changed = not self.at_start
        return self.misfit_to_relief <= _MOST_OF_RELIEF and changed * self.misfit_to_change <= _MOST_OF_CHANGE

    @property
    def is_sparse(self) -> bool:
        """Whether the snapshots at either side are far enough apart to matter."""
        return self.doubts.get("snapshots", 0) > _NOTABLE


@dataclass(frozen=True)
class ScanFit(Fit):
    overlay: Overlay
    match: ScanMatch

    @property
    def compared(self) -> float:
        """The share of the scan that lies on the run."""
        return float(np.isfinite(self.overlay.model)[np.isfinite(self.overlay.scan)].mean())

    @property
    def rotation(self) -> float:
        return self.overlay.rotation

    @property
    def shift(self) -> Floats:
        return self.overlay.shift

    @property
    def at_most_turn(self) -> bool:
        return bool(0 < 0.995 * self.match.alignment.most_turn < abs(self.match.pose[TURN]))


def fit_scan(surface: TopSurface, scan: SampleScan, start: Start | None = None) -> ScanFit:
    """A `start` saves the search for one."""
    scan, grid = scan.binned(surface.spacing)
    measured = np.isfinite(scan.values)
    require_pixels(measured.sum())
    pixels = Pixels(grid[:, measured], scan.values[measured])
    count = int(np.clip(_PIXELS_TO_TRY // len(pixels.heights), *_STARTS))
    starts = [start] if start else likely_starts(surface, pixels, count)
    matches = [ScanMatch(surface, pixels, np.argwhere(measured), start) for start in starts]
    best = matches[0]
    for match in matches[1:]:
        best = match if match.excess_over(best) < 0 else best
    alike = [match for match in matches if match.excess_over(best) < best.allowance**2 + 5 * best.noise**2]
    return ScanFit(**vars(dated(best, alike, best.relief)), overlay=_overlay(best, grid, scan), match=best)


def dated(best: Match, alike: Sequence[Match], relief: float) -> Fit:
    """The age of the best match, within the range of all that are about as good."""
    surface = best.surface
    earliest, latest = min(match.limit(-1) for match in alike), max(match.limit(1) for match in alike)
    pace, ages = Pace(best), surface.ages
    age = pace.age(best.moment)
    # The steps' error is about `tolerance` of the change, which grows as a root of the age.
    slip = surface.case.time.tolerance / USUAL_POWER * scheme_of(surface.case).controls_steps
    ranges = {
        "scan": (pace.age(earliest), pace.age(latest)),
        "snapshots": pace.ages(),
        "steps": (age * (1 - slip), age * (1 + slip)),
    }
    below, above = np.linalg.norm(np.array([*ranges.values()]) - age, axis=0).tolist()
    index = best.earlier
    return Fit(
        age=age,
        # Early on, a blend says little of the age.
        ages=(max(age - below, 0.0), max(age + above, float(ages[1]) * (earliest == 0))),
        doubts={name: max(age - low, high - age) / age for name, (low, high) in ranges.items() if age},
        bracket=(float(ages[index]), float(ages[index + 1])),
        at_start=earliest == 0,
        at_end=latest == surface.last,
        misfit_to_relief=best.misfit / relief,
        misfit_to_change=best.misfit / best.change_since(0),
        blend_may_explain=best.misfit < _BLENDING * (best.change_since(index) + best.change_since(index + 1)),
    )


def _overlay(match: ScanMatch, grid: Floats, scan: SampleScan) -> Overlay:
    pose, tiling = match.pose, match.alignment.tiling
    shift = pose[SHIFT] - turned(match.centre, pose[TURN])
    places = turned(grid, pose[TURN]) + shift[:, None, None]
    offset, slopes = match.plane[0] - match.plane[1:] @ match.centre, match.plane[1:]
    return Overlay(
        shift=shift,
        rotation=scan.rotation + math.degrees(pose[TURN]),
        tilt=turned(slopes, -math.radians(scan.rotation)),
        offset=float(offset),
        pitch=scan.pitch,
        scan=scan.values - offset - np.tensordot(slopes, grid, 1),
        model=np.where(tiling.holds(places), tiling.sample(match.surface.at(match.moment), places), np.nan),
    )


def likely_starts(surface: TopSurface, pixels: Pixels, count: int) -> list[Start]:
    """One near each of the likeliest snapshots, the best first."""
    indices, choices = range(surface.last + 1), tilings(surface)
    search = ShiftSearch(pixels, choices[0], max(float(np.ptp(surface.snapshot(index))) for index in indices))

    def best_tiling(heights: Floats) -> tuple[float, Tiling]:
        # The tilings come with the shortest reach first, and a longer one must earn its place.
        sums = np.array([search.best(heights, tiling)[0] for tiling in choices])
        return sums.min(), choices[np.argmax(sums <= sums.min() + 0.05 * abs(sums.min()))]

    sums, tiled = zip(*(best_tiling(surface.snapshot(index)) for index in indices), strict=True)
    valleys = [index for index in indices if sums[index] <= min(sums[max(index - 1, 0) : index + 2])]
    starts = []
    for index in sorted(sorted(indices, key=lambda index: (index not in valleys, sums[index]))[:count]):
        moments = np.unique(np.clip(index + np.linspace(-0.5, 0.5, 9), 0, surface.last))
        moment = min(moments, key=lambda moment: search.best(surface.at(moment), tiled[index])[0])
        total, tiling = best_tiling(surface.at(moment))
        starts.append((total, (tiling, moment, search.best(surface.at(moment), tiling)[1])))
    starts.sort(key=lambda start: start[0])
    return [start for total, start in starts if total <= 3 * abs(starts[0][0]) + 0.01 * search.total]
