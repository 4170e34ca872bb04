"""Least squares for the moment, shift, turn, tilt and offset at which a run's surface lies on a scan."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import grey_dilation, maximum_filter, minimum_filter

from hpcch.fit.scan_search import Pixels
from hpcch.fit.tiling import Tiling
from hpcch.measure.lattice import Floats

#: The entries of a pose.
MOMENT, SHIFT, TURN = 0, slice(1, 3), 3
MOST_TURN = math.radians(10)
_MOST_ROUNDS, _PLAIN_ROUNDS = 40, 15
# A pixel loses half its weight this many typical residuals from the surface.
_OUTLIER = 4.0
# In nodes: the radius of a blunt tip, and how far its flanks reach. It hides what lies beside a cliff.
_TIP_RADIUS, _TIP_REACH = 3.0, 8


def turned(places: Floats, angle: float) -> Floats:
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.tensordot(np.array([[cosine, -sine], [sine, cosine]]), places, 1)


def typical(values: Floats) -> float:
    """The standard deviation about zero that the bulk of the values has."""
    return 1.4826 * float(np.median(np.abs(values)))


@dataclass(frozen=True)
class Alignment:
    """`surface` gives the heights at a moment from 0 to `last`. A pose turns pixels, then shifts them."""

    pixels: Pixels
    tiling: Tiling
    surface: Callable[[float], Floats]
    last: float

    def places(self, pose: Floats) -> Floats:
        return turned(self.pixels.places, pose[TURN]) + pose[SHIFT, None]

    def heights(self, pose: Floats) -> Floats:
        return self.tiling.sample(self.surface(pose[MOMENT]), self.places(pose))

    def flatness(self, pose: Floats) -> Floats:
        """The cosine of the steepest slope near each pixel, which turns a height into a distance.

        So cliffs count for little: there an overhang or half a pixel changes the height altogether. So do
        their feet, which a tip may not reach.
        """
        heights = self.surface(pose[MOMENT])
        squares = np.ones(heights.shape)
        touched, sideways = heights, np.arange(-_TIP_REACH, _TIP_REACH + 1)
        for axis, reach in enumerate(self.tiling.axes):
            tip = np.expand_dims(-reach.spacing * sideways**2 / (2 * _TIP_RADIUS), 1 - axis)
            touched = grey_dilation(touched, structure=tip, mode="wrap" if reach.periodic else "nearest")
            window = {"size": 3, "axes": [axis], "mode": "wrap" if reach.periodic else "nearest"}
            rise = maximum_filter(heights, **window) - minimum_filter(heights, **window)
            squares = squares + (rise / (2 * reach.spacing)) ** 2
        squares = squares + ((touched - heights) / self.tiling.axes[0].spacing) ** 2
        return self.tiling.sample(maximum_filter(squares, 3, mode="nearest") ** -0.5, self.places(pose))

    @cached_property
    def plane(self) -> Floats:
        """What an offset and the two tilts add, indexed (pixel, term)."""
        return np.column_stack([np.ones(len(self.pixels.heights)), *self.pixels.places])

    @property
    def _steps(self) -> Floats:
        """For differences, and as the units of a pose. Each moves the surface by under a node."""
        x, y = (0.5 * reach.spacing for reach in self.tiling.axes)
        return np.array([1 / 16, x, y, x / max(np.abs(self.pixels.places).max(), x)])

    def slopes(self, pose: Floats) -> Floats:
        """The heights' derivatives by the pose, indexed (pixel, entry)."""
        columns = []
        for step in np.diag(self._steps):
            ahead, behind = self._bounded(pose + step), self._bounded(pose - step)
            columns.append((self.heights(ahead) - self.heights(behind)) / ((ahead - behind).sum() or 1))
        return np.column_stack(columns)

    def solve(self, pose: Floats) -> tuple[Floats, Floats]:
        """The best pose near this one, and each pixel's weight on its residual."""
        weights = np.ones(len(self.pixels.heights))
        # Cliffs draw a rough pose into place, so they lose their weight only after that.
        pose = self._descend(pose, lambda _: weights, _PLAIN_ROUNDS)

        def reweigh(pose: Floats) -> Floats:
            flatness = self.flatness(pose)
            errors = flatness * self._left(pose, weights)
            scale = _OUTLIER * max(typical(errors), 0.05 * self.tiling.axes[0].spacing)
            weights[:] = flatness / np.sqrt(1 + (errors / scale) ** 2)
            return weights

        return self._descend(pose, reweigh, _MOST_ROUNDS), weights

    def _left(self, pose: Floats, weights: Floats) -> Floats:
        """The scan less the surface, and less the best plane."""
        return remainder(self.pixels.heights - self.heights(pose), self.plane, weights)

    def _descend(self, pose: Floats, weigh: Callable[[Floats], Floats], rounds: int) -> Floats:
        """Gauss and Newton's steps, halved until they help."""
        steps = self._steps
        for _ in range(rounds):
            weights = weigh(pose)
            now = weights * self._left(pose, weights)
            slopes = weights[:, None] * remainder(self.slopes(pose) * steps, self.plane, weights)
            # The damping keeps still what the scan cannot tell, such as the turn of a round drop.
            normal = slopes.T @ slopes
            damping = np.diag([0, 1, 1, 1]) * (1e-3 * normal.diagonal().max() + now @ now / len(now))
            move = np.linalg.lstsq(normal + damping, slopes.T @ now, rcond=None)[0]
            move /= max(1.0, np.abs(move).max() / 8)
            gain = 0.0
            while np.abs(move).max() > 0.01:
                trial = self._bounded(pose + move * steps)
                if (gain := now @ now - ((weights * self._left(trial, weights)) ** 2).sum()) > 0:
                    pose = trial
                    break
                move /= 2
            # A gain far below one pixel's square means nothing.
            if gain < 0.05 * (now @ now) / len(now):
                break
        return pose

    def _bounded(self, pose: Floats) -> Floats:
        turn = self.most_turn
        return np.clip(pose, [0, -np.inf, -np.inf, -turn], [self.last, np.inf, np.inf, turn])

    @cached_property
    def most_turn(self) -> float:
        """To turn a narrow strip across a 2D run would only stretch it."""
        length, width = np.ptp(self.pixels.places, axis=1)
        return 0.0 if self.tiling.axes[1].nodes == 1 and width < length / 5 else MOST_TURN


def coefficients(values: Floats, terms: Floats, weights: Floats) -> Floats:
    """Of the terms (pixel, term) that best give the values. A term that tells nothing gets none."""
    weighted = terms * weights[:, None] ** 2
    normal = weighted.T @ terms
    norms = np.sqrt(normal.diagonal())
    norms = np.where(norms > 1e-12 * norms.max(), norms, np.inf)
    inverse = np.linalg.pinv(normal / np.outer(norms, norms), 1e-10) / np.outer(norms, norms)
    return np.asarray(inverse @ (weighted.T @ values))


def remainder(values: Floats, terms: Floats, weights: Floats) -> Floats:
    return values - terms @ coefficients(values, terms, weights)
