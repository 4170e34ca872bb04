"""Follow an interface away from a junction, and extrapolate it back from where it is sharp.

Within about 3ε of a third phase an interface is rounded, and its slope there is not the sharp-interface
angle. Everything here works on many plane sections at once, in coordinates (section, 2) in ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcch.measure.lattice import Floats, Level

# Points lie ε apart along the interface.
_STEPS = 64
# The fit uses the points at which third phases hold less than this: about 2.5ε from them.
_CLEAR = 0.08
_FEWEST_POINTS = 8
# The fits in the order tried: the most points used, whether the curvature may vary, and the scatter in ε
# below which no other is tried. A settled drop is an arc; a moving rim needs a short, supple fit.
_FITS = ((56, False, 0.015), (24, True, 7e-4), (16, True, 7e-4), (11, True, 7e-4))
# A sharp solid carries thinner films, whose rims are too small for those.
_SHORT_FITS = ((8, True, 7e-4), (6, True, 7e-4))
# A larger scatter means a corner, or a shape that the grid does not resolve.
_WORST_SCATTER = 0.02
_WORST_DOUBT = 0.7  # degrees
# In degrees for each ε: the turn that counts as none, on a crystal.
_FACET_TURN = 5.0


def turned(vectors: Floats) -> Floats:
    """A quarter turn anticlockwise."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def dot(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=-1)


@dataclass(frozen=True)
class Planes:
    origins: Floats  # (section, 3)
    bases: Floats  # (section, 2, 3)

    def lift(self, points: Floats) -> Floats:
        return self.origins + np.einsum("sk,skd->sd", points, self.bases)

    def flatten(self, vectors: Floats) -> Floats:
        return np.einsum("sd,skd->sk", vectors, self.bases)


@dataclass(frozen=True)
class Branch:
    """The curve y = a + b x + c (x² + y²) + d x³ in a frame on the interface; NaN where the fit failed."""

    middle: Floats
    forwards: Floats  # the frame's x axis, away from the junction
    coefficients: Floats  # (section, 4)
    side: Floats  # 1 where the level's first phase lies to the left, else -1
    trace: Floats  # (section, point, 2): the diffuse interface from the junction to the fitted part

    def offset(self, points: Floats) -> tuple[Floats, Floats]:
        """How far points lie to the left of the curve, and the unit normal that points left."""
        left = turned(self.forwards)
        x, y = dot(points - self.middle, self.forwards), dot(points - self.middle, left)
        a, b, c, d = self.coefficients.T
        slope = (1 - 2 * c * y)[:, None] * left - (b + 2 * c * x + 3 * d * x**2)[:, None] * self.forwards
        return (y - a - b * x - c * (x**2 + y**2) - d * x**3) / np.linalg.norm(slope, axis=1), unit(slope)

    def project(self, points: Floats) -> Floats:
        for _ in range(3):
            offset, normal = self.offset(points)
            points = points - offset[:, None] * normal
        return points


def follow(level: Level, others: Sequence[Floats], planes: Planes, width: float, faceted: bool) -> Branch:
    """Fit the level from each plane's origin on, in the direction in which the other phases fade.

    Their effect on the level fades like a profile of this width.
    """

    def third(points: Floats) -> Floats:
        return np.sum([level.lattice.sample(field, planes.lift(points)) for field in others], axis=0)

    heading = -turned(unit(planes.flatten(level.gradient(planes.origins))))
    side = np.where(third(heading) < third(-heading), 1.0, -1.0)
    heading = heading * side[:, None]
    point = np.zeros_like(heading)
    points, thirds, lost = [point], [third(point)], np.zeros(len(point), bool)
    for _ in range(_STEPS):
        left, guess = turned(heading), point + heading
        to_left, to_right = level(planes.lift(guess + left / 2)), level(planes.lift(guess - left / 2))
        lost |= side * (to_left - to_right) < 0.15
        slope = np.where(lost, np.inf, to_left - to_right)
        shift = -(to_left + to_right) / 2 / slope
        shift -= level(planes.lift(guess + shift[:, None] * left), cubic=True) / slope
        lost |= np.abs(shift) > 0.8
        guess = guess + shift.clip(-1, 1)[:, None] * left
        heading, point = unit(guess - point), guess
        points.append(point)
        thirds.append(np.where(lost, 1.0, third(point)))
        if lost.all() and len(points) > 3:
            break
    shares = np.stack(thirds, axis=1)
    if sharp := width < 1:
        shares = 1 / (1 + (1 / shares.clip(1e-9, 1) - 1) ** (1 / width))
    branch, first = _fit(np.stack(points, axis=1), shares, side, level.lattice.step.max(), sharp)
    return _along_facets(branch, first, sharp) if faceted else branch


def _along_facets(branch: Branch, first: np.ndarray, sharp: bool) -> Branch:
    """Drop each fit that took a short facet for the solid's rounding, and so followed the next one.

    Where no fit is left, the facet itself stands in for it, from the point `first` on. If an edge lies there
    too, only a sharp solid leaves a slope to read: that of the surface below, which it hardly bends.
    """
    sections, last = np.arange(len(first)), branch.trace.shape[1] - 1
    start, middle, end = (branch.trace[sections, np.minimum(first + step, last)] for step in range(3))
    near, far = unit(middle - start), unit(end - middle)
    turn = np.arcsin(dot(turned(near), far).clip(-1, 1))
    # From the first clear piece back to the foot, a fit must turn about as that piece does.
    back = np.arcsin(dot(branch.offset(branch.trace[:, 0])[1], near).clip(-1, 1))
    kept = np.degrees(np.abs(back - (first + 0.5) * turn)) < _FACET_TURN * (first + 0.5)
    # With the foot to fall back on, a facet must be straight enough to be carried all the way to it.
    straight = np.degrees(np.abs(turn)) * (first if sharp else 1) < _FACET_TURN
    foot, unbent = branch.trace[:, 0], np.zeros((len(first), 4))
    facet = np.column_stack([middle, near if sharp else unit(end - start), unbent])
    lowest = np.column_stack([foot, unit(start - foot), unbent])
    fit = np.column_stack([branch.middle, branch.forwards, branch.coefficients])
    # An interface that never gets clear of the solid has no first point.
    choices = kept, straight & (first > 0), sharp & (first > 0)
    best = np.select([choice[:, None] for choice in choices], [fit, facet, lowest], np.nan)
    return Branch(best[:, :2], best[:, 2:4], best[:, 4:], branch.side, branch.trace)


def _fit(
    points: Floats, thirds: Floats, side: Floats, spacing: float, sharp: bool
) -> tuple[Branch, np.ndarray]:
    """The branch, and for each section its first point that is clear of third phases."""
    # On a coarser grid the interpolation reaches farther, and its errors are too smooth to show as scatter.
    coarseness = max(0.0, spacing - 1)
    clear, grid_error = _CLEAR * np.exp(-1.5 * coarseness), 0.01 * coarseness**2
    order = np.arange(points.shape[1])
    first = (thirds < clear).argmax(axis=1)[:, None]
    stretch = (order >= first) & (np.cumsum((order >= first) & (thirds >= clear), axis=1) == 0)
    best, least = np.full((len(points), 8), np.nan), np.full(len(points), np.inf)
    waiting = np.arange(len(points))
    fits = _FITS + _SHORT_FITS if sharp else _FITS
    fewest = min(_FEWEST_POINTS, fits[-1][0])
    for window, supple, enough in fits:
        used = (stretch & (order < first + window))[waiting]
        faintest = np.where(used, thirds[waiting], 1).min(axis=1)
        tail = thirds[waiting] - faintest[:, None]
        curves, scatter, leverage = _least_squares(points[waiting], tail, used, supple)
        better = (used.sum(axis=1) >= fewest) & (faintest < clear / 2.5)
        better &= np.degrees(leverage * np.maximum(scatter, grid_error)) < _WORST_DOUBT
        better &= scatter < (np.minimum(0.6 * least[waiting], _WORST_SCATTER) if supple else enough)
        best[waiting[better]], least[waiting[better]] = curves[better], scatter[better]
        waiting = waiting[~(better & (scatter < enough))]
    trace = np.take_along_axis(points, np.minimum(order, first + 2)[:, : first.max() + 3, None], axis=1)
    return Branch(best[:, :2], best[:, 2:4], best[:, 4:], side, trace), first[:, 0]


def _least_squares(
    points: Floats, tail: Floats, used: np.ndarray, supple: bool
) -> tuple[Floats, Floats, Floats]:
    """Each curve's frame and coefficients, the scatter about it, and the slope's error per unit scatter."""
    sections, count, first = np.arange(len(points)), used.sum(axis=1), used.argmax(axis=1)
    centre = np.clip(first + np.minimum(count // 2, 12 if supple else 2), 1, points.shape[1] - 2)
    middle = points[sections, centre]
    forwards = unit(points[sections, centre + 1] - points[sections, centre - 1])
    x, y = (dot(points - middle[:, None], axis[:, None]) for axis in (forwards, turned(forwards)))
    # The last term takes up what is left of the rounding, which fades like the third phase itself.
    terms = np.stack([np.ones_like(x), x, x**2 + y**2, supple * x**3, tail], axis=-1) * used[..., None]
    inverse = np.linalg.pinv(terms, rcond=1e-9)
    solution = dot(inverse, (y * used)[:, None])
    residuals = dot(terms, solution[:, None]) - y * used
    scatter = np.linalg.norm(residuals, axis=1) / np.sqrt(np.maximum(count - 5, 1))
    if supple:
        # The cubic term holds for less than a half turn.
        scatter[(np.abs(y) * used).max(axis=1) >= 0.7 * (np.abs(x) * used).max(axis=1)] = np.inf
    back = x[:, :1]
    leverage = np.linalg.norm(inverse[:, 1] + 2 * back * inverse[:, 2] + 3 * back**2 * inverse[:, 3], axis=1)
    return np.column_stack([middle, forwards, solution[:, :4]]), scatter, leverage
