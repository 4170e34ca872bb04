"""What a run's box stands for beyond its walls: its periodic copies, its mirror images, or nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from hpcch.fit.top_surface import TopSurface
from hpcch.measure.lattice import Floats

# A line is quiet if its heights change by less than this share of the greatest change.
_QUIET = 0.1


@dataclass(frozen=True)
class Reach:
    """One lateral axis. The run holds from `low` to `high`, which may lie beyond its walls, or be endless."""

    nodes: int
    spacing: float
    wall: float
    periodic: bool
    low: float = -math.inf
    high: float = math.inf

    @property
    def length(self) -> float:
        return self.nodes * self.spacing

    @property
    def period(self) -> float:
        return self.length * (1 if self.periodic else 2)

    def indices(self, places: Floats) -> Floats:
        """Fractional nodes. What lies out of reach is taken to be like the last place in reach."""
        folded = (np.clip(places, self.low, self.high) - self.wall) % self.period
        if not self.periodic:
            folded = np.minimum(folded, self.period - folded)
        return (folded + self.wall) / self.spacing


@dataclass(frozen=True)
class Tiling:
    axes: tuple[Reach, ...]

    def sample(self, heights: Floats, places: Floats) -> Floats:
        """At places (axis, ...) in the box's coordinates."""
        for axis, reach in enumerate(self.axes):
            if reach.periodic:
                heights = np.concatenate([heights, heights.take([0], axis)], axis)
        indices = [reach.indices(along) for reach, along in zip(self.axes, places, strict=True)]
        return np.asarray(map_coordinates(heights, indices, order=1, mode="nearest"))

    def holds(self, places: Floats) -> NDArray[np.bool_]:
        within = [(r.low <= along) & (along <= r.high) for r, along in zip(self.axes, places, strict=True)]
        return np.asarray(within[0] & within[1])


def tilings(surface: TopSurface) -> list[Tiling]:
    """The ways to read the walls. A solid from a file, such as a scanned one, is unique and need not repeat.

    Where the film moves at a wall, the copy beyond it is part of the physics. A quiet wall may instead be
    just the end of the box, with anything beyond.
    """
    case, surface = surface.case, surface.bare
    unique = any(hasattr(shape, "file") for name in case.frozen for shape in case.shapes[name][1])
    start = surface.snapshot(0)
    change = np.zeros_like(start)
    for index in range(1, surface.last + 1):
        change = np.maximum(change, np.abs(surface.snapshot(index) - start))
    choices = []
    for axis, nodes in enumerate(start.shape):
        quiet = change.max(axis=1 - axis) <= _QUIET * change.max()
        endless = Reach(nodes, surface.spacing[axis], surface.walls[axis], surface.periodic[axis])
        choices.append([*(_limited(endless, quiet | unique) if nodes > 1 else ()), endless])
    return [Tiling(axes) for axes in product(*choices)]


def _limited(reach: Reach, quiet: NDArray[np.bool_]) -> Iterator[Reach]:
    low, high = reach.wall, reach.wall + reach.length
    if reach.periodic:
        if quiet.any():
            lines = np.flatnonzero(quiet)
            cut = lines[np.minimum(lines, reach.nodes - lines).argmin()] * reach.spacing
            yield replace(reach, low=cut, high=cut + reach.length - reach.spacing)
        return
    if quiet[0] and quiet[-1]:
        yield replace(reach, low=low, high=high)
    if quiet[-1]:
        yield replace(reach, low=low - reach.length, high=high)
    if quiet[0]:
        yield replace(reach, low=low, high=high + reach.length)
