"""A GDSII path as touching polygons. The library's own outline shoots far out at a sharp bend."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcch.readers.arrays import Array

# A round end, within a thousandth of its radius.
_HALF_CIRCLE = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 37))


def has_area(line: Any) -> bool:
    spine = line.spine()
    return bool(line.widths()[0, 0] > 0 and (spine != spine[0]).any())


def pieces(line: Any) -> Iterator[Array]:
    """The corners of a rectangle for each leg, a wedge for each bend, and any round ends."""
    spine, half = line.spine() @ (1, 1j), line.widths()[0, 0] / 2
    spine = spine[np.append(True, np.diff(spine) != 0)]
    # Along each leg, and half a width long.
    ahead = half * np.diff(spine) / np.abs(np.diff(spine))
    (ends,) = line.ends
    first, last = ends if isinstance(ends, tuple) else (0, 0) if ends in ("flush", "round") else (half, half)
    spine[0] -= first * ahead[0] / half
    spine[-1] += last * ahead[-1] / half
    starts, stops, left = spine[:-1], spine[1:], 1j * ahead
    polygons = [*np.stack([starts - left, stops - left, stops + left, starts + left], 1)]

    turns = np.angle(ahead[1:] / ahead[:-1])
    # A mitre, which beyond a right angle is cut off as KLayout draws it.
    outward, mitre = -np.sign(turns), np.minimum(np.tan(np.abs(turns) / 2), 1)
    before, after = outward * left[:-1], outward * left[1:]
    wedges = [0 * before, before, before + mitre * ahead[:-1], after - mitre * ahead[1:], after]
    polygons += [*(spine[1:-1] + wedges).T[turns != 0]]
    if ends == "round":
        polygons += [spine[0] - ahead[0] * _HALF_CIRCLE, spine[-1] + ahead[-1] * _HALF_CIRCLE]
    return (np.stack([polygon.real, polygon.imag], 1) for polygon in polygons)
