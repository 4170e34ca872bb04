"""Thin films on the sharp substrate, against front tracking. Lengths are in the thickness h, times in h⁴.

Outlines are read from the stored fields directly, so these rows do not depend on hpcch.measure.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import front_tracking
import numpy as np
from scipy.fft import next_fast_len
from skimage.measure import find_contours

import hpcch
from validation.common import WALL, distance_of, grid, sharp_curves, simulate
from validation.results import Curves, Result, changes

# A level solid on a face of the cells, and the slope of a tilted one in degrees.
FLOOR, TILT = 1.5, 20


@dataclass(frozen=True)
class Island:
    """A rectangle on the solid: its right half on a level one, and all of it on a tilted one."""

    length: float
    angle: float
    thickness: int
    #: The height that it will reach.
    rim: float
    tilt: float = 0
    floor: float = FLOOR

    @property
    def setting(self) -> str:
        solid = f", tilted by {self.tilt:g}°" if self.tilt else ""
        solid += ", solid's top off the cells' faces" if self.floor != FLOOR else ""
        return f"{self.length:g} × 1 island at {self.angle:g}°{solid}"

    def run(self, times: Sequence[float], **keys: Any) -> hpcch.Run:
        (width, height), half = self._points(), self.length * self.thickness / 2

        def distance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            along, above = self._on_solid(x, y)
            beyond = abs(along) - half, abs(above - self.thickness / 2) - self.thickness / 2
            return np.hypot(*(np.maximum(b, 0) for b in beyond)) + np.minimum(np.maximum(*beyond), 0)

        box = {
            "shape": "box",
            "lower": [-10, self.floor],
            "upper": [WALL + half, self.floor + self.thickness],
        }
        return simulate(
            [time * self.thickness**4 for time in times],
            grid=grid(width, height),
            dewetting={
                "substrate": "sharp",
                "contact_angle": self.angle,
                "solid": [{"shape": "flat", "height": self._middle()[1], "tilt": self.tilt}],
                "liquid": [{"shape": "function", "function": distance} if self.tilt else box],
            },
            **keys,
        )

    def outlines(self, run: hpcch.Run) -> list[np.ndarray]:
        """The right half of the free surface, in each snapshot after the first."""
        found = []
        for index in range(1, len(run.times)):
            points = np.column_stack(self._on_solid(*free_surface(run, index).T))
            found.append(points[points[:, 0] >= 0] / self.thickness)
        return found

    def _points(self) -> tuple[int, int]:
        half, rim = self.length * self.thickness / 2 + 16, self.rim * self.thickness + 12
        if not self.tilt:
            return next_fast_len(round(half), True), next_fast_len(round(rim), True) + 2
        height = 2 * half * math.tan(math.radians(self.tilt)) + rim + 8
        return next_fast_len(round(2 * half), True), next_fast_len(round(height), True)

    def _middle(self) -> tuple[float, float]:
        middle = self._points()[0] / 2
        return (middle, 8 + middle * math.tan(math.radians(self.tilt))) if self.tilt else (WALL, self.floor)

    def _on_solid(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along the solid from the island's middle, and above it."""
        middle = self._middle()
        turned = (x - middle[0] + 1j * (y - middle[1])) * np.exp(-1j * math.radians(self.tilt))
        return turned.real, turned.imag


def free_surface(run: hpcch.Run, index: int) -> np.ndarray:
    """Its points in a 2D snapshot, as far down as a valley can be followed."""
    room = 1 - run.field("solid")
    on_floor = np.count_nonzero((room[0] > 0) & (room[0] < 1)) <= 1
    # Above a floor only whole cells hold the profile itself.
    held = room > (0.999 if on_floor else 0.1)
    level = distance_of(run.field("liquid", index) / np.maximum(room, 0.1))
    if on_floor:
        first = int(held[0].argmax())
        level[:, first - 1], held[:, first - 1] = 2 * level[:, first] - level[:, first + 1], True
    return np.vstack(find_contours(level, 0, mask=held))


def valley_height(outline: np.ndarray) -> float:
    """The least height behind the rim."""
    x, heights = outline.T
    return float(heights[np.abs(x) <= abs(x[heights.argmax()])].min())


def _drawn(exact: Sequence[np.ndarray], found: Sequence[np.ndarray]) -> Curves:
    return Curves(("x / h", "height / h"), [curve[curve[:, 0] >= 0] for curve in exact], list(found))


def island(quick: bool) -> Iterator[Result]:
    for angle in (120,) if quick else (60, 90, 120):
        curves = sharp_curves(f"island_{angle}")
        exact = np.array([curve[:, 1].max() for curve in curves.values()])
        for film in (Island(10, angle, 6, 2.6), Island(10, angle, 10, 2.6, TILT)):
            run = film.run(list(curves))
            outlines = film.outlines(run)
            found = np.array([outline[:, 1].max() for outline in outlines])
            worst = int(np.abs(found / exact - 1).argmax())
            yield Result(
                f"{film.setting}: greatest height at its worst time, t = {list(curves)[worst]:g}",
                exact[worst],
                found[worst],
                0.03 * exact[worst],
                f"thickness {film.thickness}ε",
                changes(run),
                curves=_drawn(list(curves.values()), outlines) if angle == 120 else None,
            )


def valley(quick: bool) -> Iterator[Result]:
    curves = sharp_curves("long_island_135")
    exact = np.array([valley_height(curve) for curve in curves.values()])
    films = [Island(30, 135, 6, 3), Island(30, 135, 6, 3, floor=2), Island(30, 135, 10, 3, TILT)]
    for film in films[: 2 if quick else None]:
        run = film.run(list(curves))
        outlines = film.outlines(run)
        found = np.array([valley_height(outline) for outline in outlines])
        worst = int(np.abs(found - exact).argmax())
        yield Result(
            f"{film.setting}: valley at its worst time, t = {list(curves)[worst]:g}",
            exact[worst],
            found[worst],
            0.04,
            f"thickness {film.thickness}ε",
            changes(run),
            curves=_drawn(list(curves.values())[1::2], outlines[1::2]) if film.floor == FLOOR else None,
            fitted=not film.tilt,
        )
    if quick:
        return
    film, times = Island(45, 135, 10, 4.6), np.linspace(10, 200, 20).tolist()
    tracked = front_tracking.evolve(front_tracking.rectangle(45, 1, 480), times, 135)
    run = film.run(times)
    histories = [[valley_height(outline) for outline in each] for each in (tracked, film.outlines(run))]
    yield Result(
        f"{film.setting}: least valley",
        *map(min, histories),
        0.05,
        "thickness 10ε",
        changes(run),
        curves=Curves(("t / h⁴", "valley / h"), *([np.column_stack([times, each])] for each in histories)),
    )
