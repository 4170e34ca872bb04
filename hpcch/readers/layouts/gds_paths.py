"""GDSII paths as touching polygons. The library's own outline shoots far out at a sharp bend.

Points are complex numbers here.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]

# A round end, within a thousandth of its radius.
_HALF_CIRCLE = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 37)).round(15)


class Paths:
    """The library's paths as straight legs.

    A path of one point is a leg along x with no length, as KLayout takes it. Its ends make it a disc or a
    rectangle, and that is how KLayout saves circles.
    """

    def __init__(self, lines: list[Any]) -> None:
        spines, ends = [line.spine() for line in lines], [line.ends[0] for line in lines]
        half = np.array([line.widths()[0, 0] / 2 for line in lines])
        is_round = np.array([end == "round" for end in ends], bool)
        beyond = np.reshape([*map(_extensions, ends, half)], (-1, 2))
        points = np.concatenate([np.empty((0, 2)), *spines]) @ (1, 1j)
        path = np.repeat(np.arange(len(lines)), [len(spine) for spine in spines])
        following = np.where(np.diff(path, append=-1) == 0, np.roll(points, -1), points)
        moves = following != points
        is_point = np.bincount(path, moves) == 0
        has_area = (half > 0) & (~is_point | is_round | (beyond.sum(1) != 0))
        #: How many of the paths cover nothing.
        self.empty = int(np.count_nonzero(~has_area))

        legs = has_area[path] & (moves | (is_point[path] & (np.diff(path, prepend=-1) != 0)))
        starts, stops, path = points[legs], following[legs], path[legs]
        along = np.where(moves[legs], stops - starts, 1)
        along /= np.abs(along)
        first, last = np.diff(path, prepend=-1) != 0, np.diff(path, append=-1) != 0
        self._starts = starts - first * beyond[path, 0] * along
        self._stops = stops + last * beyond[path, 1] * along
        # Along each leg, and half a width long.
        self._ahead = half[path] * along
        self._round_starts, self._round_stops = first & is_round[path], last & is_round[path]
        turns = np.angle(along[1:] * along[:-1].conj())
        self._bends = np.flatnonzero(~last[:-1] & (turns != 0))
        self._turns = turns[self._bends]

    @property
    def corners(self) -> int:
        legs, caps = np.count_nonzero(self._starts != self._stops), 2 * self._round_starts.sum()
        return int(4 * legs + 5 * len(self._bends) + len(_HALF_CIRCLE) * caps)

    def polygons(self) -> list[Points]:
        """Rectangles for the legs, wedges for the bends, and round ends, each indexed (polygon, corner)."""
        starts, stops, ahead, bends = self._starts, self._stops, self._ahead, self._bends
        left = 1j * ahead
        rectangles = np.stack([starts - left, stops - left, stops + left, starts + left], 1)
        # A mitre, which beyond a right angle is cut off as KLayout draws it.
        outward, mitre = -np.sign(self._turns), np.minimum(np.tan(np.abs(self._turns) / 2), 1)
        before, after = outward * left[bends], outward * left[bends + 1]
        wedges = [0 * before, before, before + mitre * ahead[bends], after - mitre * ahead[bends + 1], after]
        return [
            rectangles[starts != stops],
            (stops[bends] + wedges).T,
            starts[self._round_starts, None] - ahead[self._round_starts, None] * _HALF_CIRCLE,
            stops[self._round_stops, None] + ahead[self._round_stops, None] * _HALF_CIRCLE,
        ]


def _extensions(ends: str | tuple[float, float], half_width: float) -> tuple[float, float]:
    """How far a path goes on straight before its first point and after its last."""
    if isinstance(ends, tuple):
        return ends
    return (0, 0) if ends in ("flush", "round") else (half_width, half_width)
