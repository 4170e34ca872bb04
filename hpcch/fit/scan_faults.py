"""Why a scan fits badly. A fault is named only if the scan, corrected for it, fits much better."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.ndimage import median_filter

from hpcch.errors import InputError
from hpcch.fit.alignment import MOST_TURN
from hpcch.fit.distortion import Correction, Fault, Guess, refined
from hpcch.fit.scan_fit import SampleScan, ScanFit, fit_scan
from hpcch.fit.scan_match import FEWEST_PIXELS
from hpcch.fit.scan_search import ShiftSearch
from hpcch.fit.tiling import tilings
from hpcch.fit.tip import Tip
from hpcch.fit.top_surface import TopSurface

# Misfits: one that needs no cause, and one that a good scan may have.
_FAINT, _CLEAN = 0.005, 0.035
# Another sample can be stretched or blunted until it passes for this one, but not so closely as this.
_CLOSE = 0.06
# From here on the fit has probably not found the scan's place.
_FAR = 0.45
# Of the misfit: the most that a true cause leaves, and one whose size was chosen to fit.
_LEFT, _LEFT_BY_CHOICE = 0.6, 0.3
_GUESSES, _SNAPSHOTS, _COARSENESS = 3, 3, 2.5
# The search's steps in degrees, and its factors on the scan's size.
_TURN_STEP, _SIZES = 10, [1.12**power for power in range(-22, 23) if power]
# A factor that neither the search's roughness nor a slightly different sample gives.
_GROSS = 1.4


@dataclass(frozen=True)
class Remedy:
    """A guess at some faults, the correction for them as a user would type it, and the fit after that."""

    guess: Guess
    faults: tuple[Fault, ...]
    correction: Correction
    fit: ScanFit

    @property
    def misfit(self) -> float:
        return self.fit.misfit

    def explains(self, misfit: float) -> bool:
        plain = not self.faults or (self.faults == ("tip",) and self.misfit < _CLEAN)
        return self.misfit < (_LEFT if plain else _LEFT_BY_CHOICE) * misfit

    @property
    def rank(self) -> float:
        """Each fault must earn its place. Every scan had a tip, so that is the likeliest."""
        return (self.misfit + _CLEAN / 2) * math.prod(1.2 if each == "tip" else 1.6 for each in self.faults)


def examine(surface: TopSurface, scan: SampleScan) -> tuple[ScanFit, Remedy | None]:
    """As `fit_scan`, but it allows for a blunt tip, and finds what else would make a poor fit good."""
    fit = fit_scan(surface, scan)
    remedy = _Inquiry(surface, scan, fit).remedy()
    if remedy and replace(remedy.correction, tip=None) == Correction(rotation=scan.rotation):
        return remedy.fit, None
    return fit, remedy


@dataclass(frozen=True)
class _Inquiry:
    surface: TopSurface
    scan: SampleScan
    fit: ScanFit

    def remedy(self) -> Remedy | None:
        trials: list[Remedy] = []
        for trial in filter(self._convinces, self._trials()):
            trials.append(trial)
            if trial.misfit < _CLEAN and not set(trial.faults) - {"tip"}:
                break
        for trial in sorted(trials, key=lambda trial: trial.rank)[:2]:
            # Once more, as the user's next command will do it.
            again = replace(trial, fit=fit_scan(trial.fit.match.surface, trial.correction.applied(self.scan)))
            if self._convinces(again):
                return again
        return None

    def _trials(self) -> Iterator[Remedy]:
        """The likelier first, so that the rest can be spared."""
        fit, plain = self.fit, Correction(rotation=self.scan.rotation)
        found = replace(plain, rotation=fit.overlay.rotation)
        middle = fit.overlay.shift + found.applied(self.scan).middle
        guess = Guess(found, fit.match.alignment.tiling, fit.match.moment, middle)
        own = Remedy(guess, (), plain, fit)
        if fit.at_most_turn:
            own = self._tried(guess, ()) or own
            yield own
        if own.misfit < _FAR:
            yield (own := self._with_another_fault(own))
            if fit.misfit < _CLOSE or (own.misfit < _CLEAN and self._convinces(own)):
                return
        others = [own] if own.misfit >= _FAR else []
        for each in _guesses(self.surface, self.scan):
            if trial := self._tried(*each):
                yield trial
                # One that is no better is the first fit again, by symmetry.
                others += [trial] * (trial.misfit < 0.9 * fit.misfit)
        if others:
            yield self._with_another_fault(min(others, key=lambda trial: trial.rank))

    def _convinces(self, trial: Remedy) -> bool:
        cured = trial.fit
        if not cured.is_like_the_run or not trial.explains(self.fit.misfit):
            return False
        if not trial.faults:
            return not (cured.at_start and cured.at_end)
        # A sample that has outrun the run is much like its last snapshot at another scale.
        return not (cured.at_start or cured.at_end) and cured.misfit < _CLOSE / len(trial.faults)

    def _with_another_fault(self, trial: Remedy) -> Remedy:
        """With the one that explains most, if any helps.

        A tip with a mild scale would pass for another contact angle, so only a gross fault gets a second.
        """
        cure, better = trial.correction, [trial]
        if trial.faults and np.abs(np.log([abs(cure.gain), *cure.stretch])).max() < math.log(_GROSS):
            return trial
        for fault in (each for each in _suspects(trial.fit) if each not in trial.faults):
            tried = self._tried(trial.guess, (*trial.faults, fault))
            if tried and tried.explains(trial.misfit):
                better.append(tried)
                if fault == "tip" and tried.misfit < _CLEAN:
                    break
        return min(better[1:] or better, key=lambda each: each.rank)

    def _tried(self, guess: Guess, faults: tuple[Fault, ...]) -> Remedy | None:
        """None if too little of the scan lies on the run."""
        guess = refined(guess, faults, self.surface, self.scan)
        cure = _rounded(guess.correction, self.scan.rotation, self.fit.at_most_turn)
        surface, scan = self.surface.under(cure.tip) if cure.tip else self.surface, cure.applied(self.scan)
        start = guess.tiling, guess.moment, guess.shift - scan.middle
        try:
            return Remedy(guess, faults, cure, fit_scan(surface, scan, start))
        except InputError:
            return None


def _suspects(fit: ScanFit) -> Iterator[Fault]:
    """The faults that are worth a trial. For a good fit, a glance at its difference rules them out."""
    if fit.misfit < _FAINT:
        return
    match, poor = fit.match, fit.misfit > _CLEAN
    surface, notable = match.surface, max(0.5 * match.misfit, 4 * match.noise)
    heights = surface.at(match.moment)
    traced = Tip(surface.spacing[0], 15).traced
    if poor or match.lacks(traced(heights, surface.spacing, surface.periodic)) > notable:
        yield "tip"
    # A rim grows without changing its shape much, so a poor blend can look like a wrong scale.
    if fit.is_like_the_run and fit.is_sparse and fit.blend_may_explain:
        return
    if poor or abs(match.lacks(2 * heights)) > notable:
        yield "heights"
    if poor:
        yield "size"
    if fit.misfit > 2 * _CLOSE and heights.shape[1] > 1:
        yield "sides"


def _guesses(surface: TopSurface, scan: SampleScan) -> Iterator[tuple[Guess, tuple[Fault, ...]]]:
    """The likeliest gross faults, from a coarse search that takes heights at any scale and of either sign."""
    smooth = median_filter(np.where(np.isfinite(scan.values), scan.values, np.nanmedian(scan.values)), 3)
    snapshots = np.unique(np.linspace(0, surface.last, _SNAPSHOTS + 1)[1:].round().clip(1)).astype(int)
    found, choices = [], tilings(surface)
    for correction, doubt in _gross_corrections(scan, flat=surface.case.grid.dimension == 2):
        pixels = correction.pixels(scan, surface.spacing)
        if len(pixels.heights) < FEWEST_PIXELS:
            continue
        search = ShiftSearch(pixels, choices[0], float(np.ptp(smooth)), _COARSENESS)
        outcomes = [
            (*search.best_at_any_gain(surface.snapshot(index), tiling), tiling, index)
            for tiling, index in product(dict.fromkeys([choices[0], choices[-1]]), snapshots.tolist())
        ]
        explained, shift, gain, tiling, index = max(outcomes, key=lambda each: each[0])
        if explained > 0:
            score = explained / len(pixels.heights) * (1 - doubt)
            found.append((score, gain, Guess(correction, tiling, index, shift)))
    tried: list[Correction] = []
    for _, gain, guess in sorted(found, key=lambda each: -each[0]):
        correction = guess.correction
        if len(tried) < _GUESSES and not any(_is_near(correction, other) for other in tried):
            tried.append(correction)
            faults: list[Fault] = ["size"] if correction.stretch[0] in _SIZES else []
            unit = math.copysign(10 ** round(math.log10(abs(gain))), gain)
            if not 1 / _GROSS < gain / unit < _GROSS:
                unit, faults = gain, [*faults, "heights"]
            yield replace(guess, correction=replace(correction, gain=1 / unit)), tuple(faults)


def _gross_corrections(scan: SampleScan, flat: bool) -> Iterator[tuple[Correction, float]]:
    """Each with a small handicap, so that of those which symmetry makes alike the plainest wins."""
    shape, mirrors = scan.values.shape, (False,) if flat else (False, True)
    width, height = sides = (scan.pitch * shape).tolist()
    # To turn a narrow strip across a 2D run would only stretch it.
    step = 90 if flat and min(sides) < max(sides) / 5 else _TURN_STEP
    for mirror, turn in product(mirrors, range(-180 + step, 181, step)):
        yield Correction(mirror, rotation=turn), 0.01 * mirror + 0.005 * abs(turn) / 180
    yield Correction(rotation=scan.rotation), -0.005
    for size in _SIZES:
        yield Correction(stretch=(size, size), rotation=scan.rotation), 0.02
    # The size of a scan that is not square may have been given for its other side, or in the other order.
    swaps = [(shape[0] / shape[1],) * 2, (height / width, width / height)]
    for stretch, mirror, turn in product(swaps, mirrors, (0, 90, -90, 180)):
        if stretch != (1, 1):
            yield Correction(mirror, stretch, rotation=turn), 0.01 + 0.01 * mirror + 0.005 * abs(turn) / 180


def _is_near(one: Correction, other: Correction) -> bool:
    """Whether both would be refined to the same."""
    turn = abs(math.remainder(one.rotation - other.rotation, 360))
    stretch = np.abs(np.log(np.divide(one.stretch, other.stretch))).max()
    return bool(one.mirror == other.mirror and turn <= _TURN_STEP and stretch < 0.15)


def _rounded(correction: Correction, rotation: float, at_most_turn: bool) -> Correction:
    """As a user would type it. A factor that is near a round one, such as a unit's, is that."""

    def factor(value: float, slack: float) -> float:
        powers = (base ** round(math.log(abs(value), base)) for base in (10.0, 2.0))
        nearest = min(powers, key=lambda each: abs(math.log(each / abs(value))))
        is_near = abs(abs(value) / nearest - 1) < slack
        return math.copysign(nearest, value) if is_near else float(f"{value:.4g}")

    turn = math.remainder(correction.rotation, 360)
    reach = math.degrees(MOST_TURN) * (0.5 if at_most_turn else 1)
    turn = rotation if abs(math.remainder(turn - rotation, 360)) < reach else round(turn)
    x, y = (factor(each, 0.005) for each in correction.stretch)
    return replace(correction, stretch=(x, y), gain=factor(correction.gain, 0.015), rotation=turn)
