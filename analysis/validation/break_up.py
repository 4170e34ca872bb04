"""When and where a film on the sharp substrate breaks. Lengths are in its thickness h, and times in h⁴.

A film has broken once its surface has reached the solid. That is read from the stored fields directly, so
these rows depend neither on hpcch.measure nor on the events that a run finds.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import front_tracking
import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from validation.common import WALL, distance_of, grid, simulate
from validation.results import Curves, Result, changes
from validation.sharp_films import FLOOR, TILT, Island, free_surface, valley_height

#: Front tracking's time for the long edge at 150°, extrapolated in its step.
SHEDDING = 14_500
# The width of a weighted solid's profile, in ε.
_WEIGHT = 0.7
# In nodes. Dry places that are nearer to each other are one.
_APART = 5


class FirstHole:
    """A callback that stops a run once a new part of the solid is dry. Its place is in nodes."""

    def __init__(self) -> None:
        self.time, self.place = math.inf, np.full(3, np.nan)
        self._last: tuple[float, np.ndarray, np.ndarray] | None = None

    def __call__(self, sample: Any) -> bool:
        thickness = _thickness_on_solid(sample.field("liquid"), 1 - sample.field("solid"))
        # At a steep contact line, nodes of different heights do not dry in order.
        patches, count = ndimage.label(ndimage.maximum_filter(thickness < 0, _APART))
        if self._last:
            time, before, dry = self._last
            new = np.isin(patches, np.setdiff1d(np.arange(1, count + 1), patches[dry])) & (thickness < 0)
            if new.any():
                node = np.unravel_index(np.where(new, thickness, 0).argmin(), new.shape)
                share = before[node] / (before[node] - thickness[node])
                self.time, self.place = time + share * (sample.time - time), np.array(node)
                return True
        self._last = sample.time, thickness, thickness < 0
        return False


def _thickness_on_solid(liquid: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Of a thin film, in ε, on the nodes nearest to the solid's surface. It is infinite on all others."""
    if np.isin(room, (0, 1)).all():
        first = int(room[(0,) * (room.ndim - 1)].argmax())
        return 0.5 * distance_of(liquid[..., [first + 1]]) - 1.5 * distance_of(liquid[..., [first]])
    heights, thickness = -_WEIGHT * distance_of(room), np.full(room.shape, np.inf)
    near = np.abs(heights) < 0.9
    thickness[near] = heights[near] - distance_of(liquid[near] / room[near])
    return thickness


def _island(length: float, angle: float, thickness: int, tilt: float = 0) -> Island:
    """With room for half of it to become one drop, or before a split two."""
    radians = math.radians(angle)
    cap = math.sqrt(length / 2 / (radians - math.sin(radians) * math.cos(radians))) * (1 - math.cos(radians))
    return Island(length, angle, thickness, 1.1 * cap, tilt)


@cache
def tracked_split(length: float, angle: float, anisotropy: float = 0) -> float:
    start = front_tracking.rectangle(length, 1, round(8 * length))
    try:
        front_tracking.evolve(start, [1e6], angle, 0.01, lambda normal: 1 + anisotropy * np.cos(4 * normal))
    except front_tracking.Touchdown as touchdown:
        return touchdown.time
    return math.inf


def _split(film: Island, allowed: float, anisotropy: float = 0) -> Result:
    exact, hole = round(tracked_split(film.length, film.angle, anisotropy)), FirstHole()
    crystal = {"crystal": {"anisotropy": anisotropy}} if anisotropy else {}
    run = film.run([1.5 * exact], callbacks=[hole], **crystal)
    return Result(
        f"{film.setting}{f', a = {anisotropy:g}' * bool(anisotropy)}: time of the split",
        exact,
        hole.time / film.thickness**4,
        allowed * exact,
        f"thickness {film.thickness}ε",
        changes(run),
    )


def split(quick: bool) -> Iterator[Result]:
    for length, angle in () if quick else ((120, 135), (100, 150), (160, 120), (260, 90)):
        for thickness in (4, 6, 8):
            yield _split(_island(length, angle, thickness), 0.1)


def whole(quick: bool) -> Iterator[Result]:
    """At 135° front tracking splits an island of length 95, and not one of 93. This one is 15% shorter."""
    length, times = 80, np.linspace(300, 1200, 46).tolist()
    tracked = front_tracking.evolve(front_tracking.rectangle(length, 1, 8 * length), times, 135)
    exact = [valley_height(curve) for curve in tracked]
    for thickness in (4,) if quick else (4, 6, 8):
        film, hole = Island(length, 135, thickness, 9), FirstHole()
        run = film.run(times, callbacks=[hole])
        found = [valley_height(outline) for outline in film.outlines(run)]
        yield Result(
            f"{film.setting}: least valley, with no split",
            min(exact),
            min(found) if run.finished else 0.0,
            0.05,
            f"thickness {thickness}ε",
            changes(run),
        )


def tilted_split(quick: bool) -> Iterator[Result]:
    for thickness in () if quick else (6, 8):
        yield _split(_island(120, 135, thickness, TILT), 0.1)


def crystal_split(quick: bool) -> Iterator[Result]:
    for film in [_island(120, 135, 4), _island(120, 135, 6), _island(120, 135, 6, 0.001)][
        : 1 if quick else None
    ]:
        yield _split(film, 0.15, 0.05)


def _behind_edge(outline: np.ndarray, thickness: int) -> tuple[float, float]:
    """The contact line, from a circle through the rim's lower face, and the valley. Both are in h."""
    along, heights = outline.T
    crest = np.where(along < along.min() + 12, heights, 0).argmax()
    face = outline[(along < along[crest]) & (heights < 0.6 * heights[crest]) & (heights > 1.2 / thickness)]
    terms = np.column_stack([2 * face, np.ones(len(face))])
    x, z, rest = np.linalg.lstsq(terms, np.square(face).sum(axis=1), rcond=None)[0]
    behind = (along > along[crest]) & (along < along[crest] + 40)
    return x - math.sqrt(max(rest + x**2, 0)), heights[behind].min()


def _edge(thickness: int, allowed: float, tilt: float = 0, until: float = math.inf) -> Iterator[Result]:
    """The film runs downhill. A tilted one piles up against the far wall, so it has to be longer."""
    exact = np.loadtxt(Path(__file__).parent / "edge_150.csv", delimiter=",", skiprows=1)
    exact, turn, start = exact[exact[:, 0] <= until], math.radians(tilt), 10
    length = next_fast_len(round((1.2 * exact[-1, 1] + (85 if tilt else 50)) * thickness), True)
    x, drop = np.arange(length), math.tan(turn)
    ground = 7.5 + drop * (length - x) if tilt else np.full(length, FLOOR)
    layers = next_fast_len(round(ground[0] + 1.05 * exact[-1, 2] * thickness + 10), True) + 2 * (not tilt)

    def distance(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        turned = (x + 1j * (z - ground[0])) * np.exp(1j * turn)
        beyond = start - turned.real, abs(turned.imag - thickness / 2) - thickness / 2
        return np.hypot(*(np.maximum(b, 0) for b in beyond)) + np.minimum(np.maximum(*beyond), 0)

    hole, times = FirstHole(), [*exact[:, 0], *[1.5 * SHEDDING] * (until == math.inf)]
    run = simulate(
        [time * thickness**4 for time in times],
        callbacks=[hole],
        grid=grid(length, layers),
        dewetting={
            "substrate": "sharp",
            "contact_angle": 150,
            "solid": [{"shape": "flat", "height": ground[0] - drop * length / 2, "tilt": -tilt}],
            "liquid": [{"shape": "function", "function": distance}],
        },
    )
    found = []
    for index in range(1, len(run.times) - (not run.finished)):
        turned = (free_surface(run, index) @ [1, 1j] - 1j * ground[0]) * np.exp(1j * turn) - start
        found.append(_behind_edge(np.column_stack([turned.real, turned.imag]) / thickness, thickness))
    (times, retractions, _, valleys), found = exact[: len(found)].T, np.array(found)
    what, rest = (
        f"Long edge at 150°{f', tilted by {tilt:g}°' * bool(tilt)}",
        (f"thickness {thickness}ε", changes(run)),
    )

    def drawn(label: str, exact: np.ndarray, found: np.ndarray) -> Curves:
        return Curves(("(t / h⁴)^¼", label), *([np.column_stack([times**0.25, y])] for y in (exact, found)))

    worst = int(np.abs(found[:, 1] - valleys).argmax())
    setting, curves = (
        f"{what}: valley at its worst time, t = {times[worst]:.0f}",
        drawn("valley / h", valleys, found[:, 1]),
    )
    yield Result(setting, valleys[worst], found[worst, 1], 0.05, *rest, curves=curves)
    errors, curves = np.abs(found[:, 0] / retractions - 1), drawn("retraction / h", retractions, found[:, 0])
    # The contact line is off by a fixed share of ε, which is much of the first retraction.
    for late, span in ((True, "from t = 100 on"), (False, "before t = 100"))[: 1 + (until == math.inf)]:
        worst = int(np.where((times > 100) == late, errors, 0).argmax())
        values = retractions[worst], found[worst, 0], 0.03 * retractions[worst]
        setting = f"{what}: retraction {span}, at worst"
        yield Result(setting, *values, *rest, known_miss=not late, curves=curves if late else None)
    if until == math.inf:
        yield Result(
            f"{what}: time of the split", SHEDDING, hole.time / thickness**4, allowed * SHEDDING, *rest
        )


def edge(quick: bool) -> Iterator[Result]:
    for thickness in (4,) if quick else (4, 6, 8):
        yield from _edge(thickness, 0.15, until=150 if quick else math.inf)


def tilted_edge(quick: bool) -> Iterator[Result]:
    if not quick:
        yield from _edge(6, 0.25, 5)


def _first_hole(thickness: int, end: float, points: Sequence[int], **film: Any) -> tuple[float, Any, str]:
    """Its time, its place from the mirror walls, and the changed settings."""
    hole = FirstHole()
    run = simulate(
        [end * thickness**4], callbacks=[hole], grid=grid(*points), dewetting={"substrate": "sharp"} | film
    )
    return hole.time / thickness**4, (hole.place[:2] - WALL) / thickness, changes(run)


def square(quick: bool) -> Iterator[Result]:
    """There is no exact time, so coarser grids are held to the finest. There is no small form of this."""
    found = {}
    for thickness in () if quick else (9, 6, 4):
        side, edge = next_fast_len(25 * thickness + 8, True), WALL + 25 * thickness
        film = {"shape": "box", "lower": [-9, -9, FLOOR], "upper": [edge, edge, FLOOR + thickness]}
        solid, points = [{"shape": "flat", "height": FLOOR}], (side, side, 10 * thickness + 10)
        found[thickness] = _first_hole(thickness, 200, points, contact_angle=130, solid=solid, liquid=[film])
        yield from _against_finest("50 × 50 square at 130°", found, 0.05)


def _against_finest(what: str, found: dict[int, tuple[float, Any, str]], allowed: float) -> Iterator[Result]:
    """For the last of the runs, of which the first is the finest."""
    if len(found) > 1:
        (finest, (time, place, _)), *_, (thickness, (other_time, other_place, changed)) = found.items()
        rest = f"thickness {thickness}ε, against {finest}ε", changed
        yield Result(f"{what}: time of the first hole", round(time, 2), other_time, allowed * time, *rest)
        # The cases are symmetric about the diagonal, or have their holes far apart.
        shift = float(np.linalg.norm(np.sort(other_place) - np.sort(place)))
        yield Result(f"{what}: distance between the first holes", 0, shift, 1, *rest)


def _rough(h: int) -> tuple[list[dict[str, Any]], tuple[int, ...]]:
    return [
        {"shape": "rough", "height": 2.5 * h + 5, "rms": 0.8 * h, "correlation_length": 2 * h, "seed": 1}
    ], (10 * h, 10 * h, 6 * h + 16)


def _pit(h: int) -> tuple[list[dict[str, Any]], tuple[int, ...]]:
    """A quarter of one of an array of pits, which can hold more than the whole film."""
    ground = 4.8 * h + 6
    pit = {"shape": "sphere", "center": [WALL, WALL, ground + 0.2 * h], "radius": 5 * h, "subtract": True}
    return [{"shape": "flat", "height": ground}, pit], (6 * h, 6 * h, 6 * h + 16)


def uneven_hole(quick: bool) -> Iterator[Result]:
    for what, solid_for in [("over pits", _pit), ("on a rough solid", _rough)][: 1 if quick else None]:
        found = {}
        for thickness in (8, 6) if quick else (12, 8):
            (solid, points), film = solid_for(thickness), {"shape": "coating", "thickness": thickness}
            found[thickness] = _first_hole(
                thickness, 40, points, contact_angle=120, solid=solid, liquid=[film]
            )
        yield from _against_finest(f"A film {what}", found, 0.15)
