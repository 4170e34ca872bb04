"""What an instrument or an export may have done to a scan, and how much of it suits the run best."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from hpcch.fit.alignment import MOMENT, SHIFT, TURN, Alignment, remainder, turned, typical
from hpcch.fit.scan_fit import SampleScan
from hpcch.fit.scan_match import FEWEST_PIXELS
from hpcch.fit.scan_search import Pixels
from hpcch.fit.tiling import Tiling
from hpcch.fit.tip import Tip
from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats

Fault = Literal["tip", "heights", "size", "sides"]

# The entries that follow a pose's, and those that each fault sets free.
_GAIN, _SIZE, _ASPECT, _RADIUS, _FLANK = range(4, 9)
_FREED = {"tip": [_RADIUS, _FLANK], "heights": [_GAIN], "size": [_SIZE], "sides": [_SIZE, _ASPECT]}
_MOST_PIXELS, _MOST_ROUNDS = 5000, 25
# In degrees. A scan cannot tell a steeper flank from a ball's, and no tip has a flatter one.
_FLANKS = (2.0, 45.0)


@dataclass(frozen=True)
class Correction:
    """In this order: a mirror in y, factors on the pixel's sides and the heights, and a turn in degrees."""

    mirror: bool = False
    stretch: tuple[float, float] = (1.0, 1.0)
    gain: float = 1.0
    rotation: float = 0.0
    #: It is the run that gets the tip, since no correction brings back what a tip did not touch.
    tip: Tip | None = None

    def applied(self, scan: SampleScan) -> SampleScan:
        """All but the tip. The turn takes the place of the scan's own."""
        values = self.gain * (scan.values[:, ::-1] if self.mirror else scan.values)
        return SampleScan(values, scan.pitch * self.stretch, self.rotation)

    def pixels(self, scan: SampleScan, spacing: Floats) -> Pixels:
        """About the scan's middle."""
        scan = self.applied(scan)
        coarse, places = scan.binned(spacing)
        measured = np.isfinite(coarse.values)
        return Pixels(places[:, measured] - scan.middle[:, None], coarse.values[measured])


@dataclass(frozen=True)
class Guess:
    """A corrected scan on the run, with its middle at `shift`."""

    correction: Correction
    tiling: Tiling
    moment: float
    shift: Floats


def refined(guess: Guess, faults: Collection[Fault], surface: TopSurface, scan: SampleScan) -> Guess:
    """The best near a guess, with any turn and any amount of these faults."""
    old, tiling, node = guess.correction, guess.tiling, float(surface.spacing[0])
    # The pixels are not turned yet, because a stretch goes along the scan's own axes.
    pixels, turn = replace(old, rotation=0).pixels(scan, surface.spacing), math.radians(old.rotation)
    held = np.flatnonzero(tiling.holds(turned(pixels.places, turn) + guess.shift[:, None]))
    if len(held) < FEWEST_PIXELS:
        return guess
    used = np.random.default_rng(0).permutation(held)[:_MOST_PIXELS]
    places, heights, blunt = pixels.places[:, used], pixels.heights[used], "tip" in faults
    plane = np.column_stack([np.ones(len(used)), *places])
    alignment = Alignment(Pixels(turned(places, turn), heights), tiling, surface.at, surface.last)
    pose = [MOMENT, 1, 2] + [TURN] * bool(alignment.most_turn)
    free = sorted({*pose, *(entry for fault in faults for entry in _FREED[fault])})
    # Each step moves the surface by under a node.
    angle = 0.25 * node / max(np.abs(places).max(), node)
    steps = np.array([1 / 16, node / 4, node / 4, angle, 0.01, angle, angle, node / 4, 2])
    low = np.array([0, -np.inf, -np.inf, -np.inf, -1, -0.5, -0.5, 0, _FLANKS[0]])
    high = np.array([surface.last, np.inf, np.inf, np.inf, 1, 0.5, 0.5, tiling.axes[0].length, _FLANKS[1]])

    @lru_cache(8)
    def seen(moment: float, radius: float, flank: float) -> Floats:
        bare = surface.at(moment)
        return Tip(radius, flank).traced(bare, surface.spacing, surface.periodic) if blunt else bare

    def stretch(entries: Floats) -> Floats:
        return np.asarray(np.exp(entries[_SIZE] + np.array([1, -1]) * entries[_ASPECT]))

    def errors(entries: Floats) -> Floats:
        where = turned(places * stretch(entries)[:, None], entries[TURN]) + entries[SHIFT, None]
        model = tiling.sample(seen(entries[MOMENT], entries[_RADIUS], entries[_FLANK]), where)
        # In the scan's own heights, or else it would pay to shrink them.
        return np.asarray(heights - model * math.exp(-entries[_GAIN]))

    def descend(start: Floats, weights: Floats) -> Floats:
        def moved(moves: Floats) -> Floats:
            return np.asarray(np.clip(start + np.eye(len(start))[:, free] @ moves * steps, low, high))

        def left(moves: Floats) -> Floats:
            return weights * remainder(errors(moved(moves)), plane, robust)

        def slopes(moves: Floats) -> Floats:
            return np.column_stack([(left(moves + by) - left(moves - by)) / 2 for by in np.eye(len(free))])

        first = weights * remainder(errors(start), plane, weights)
        scale = max(typical(first), 0.1 * node)
        robust = weights / np.hypot(1, first / (4 * scale)) ** 0.5  # Spikes must not tilt the plane.
        bounds = ((low - start) / steps)[free] - 1e-6, ((high - start) / steps)[free] + 1e-6
        settings = {"loss": "soft_l1", "ftol": 1e-3, "xtol": 1e-3, "max_nfev": _MOST_ROUNDS}
        solved = least_squares(left, np.zeros(len(free)), slopes, bounds, f_scale=scale, **settings)
        return moved(solved.x)

    # Cliffs draw a guess into place, and show a tip best. But they move in jerks, which would trap a scale.
    best = descend(np.array([guess.moment, *guess.shift, turn, 0, 0, 0, 2 * node, 15]), np.ones(len(used)))
    for _ in range(2 if faults and not blunt else 0):
        stretched = Pixels(places * stretch(best)[:, None], heights)
        best = descend(best, replace(alignment, pixels=stretched).flatness(best))
    x, y = (stretch(best) * old.stretch).tolist()
    tip = Tip(float(best[_RADIUS]), float(best[_FLANK])) if blunt else None
    new = Correction(old.mirror, (x, y), old.gain * math.exp(best[_GAIN]), math.degrees(best[TURN]), tip)
    return Guess(new, tiling, float(best[MOMENT]), best[SHIFT])
