"""Films that retract, against front tracking. Lengths are reported in the thickness h, and times in h⁴."""

from collections.abc import Iterator, Sequence
from typing import Any

import front_tracking
import numpy as np
from skimage.measure import find_contours

import hpcch
from hpcch import measure
from validation.common import FLAT, GROUND, WALL, frozen_solid_tables, grid, sharp_curves, simulate, slope
from validation.results import Curves, Result, changes


def _retract(
    length: float,
    angle: float,
    thickness: int,
    times: Sequence[float],
    points: tuple[int, int],
    phases: bool = False,
    **keys: Any,
) -> hpcch.Run:
    """The right half of an island, with its middle on the wall."""
    film = [
        {"shape": "box", "lower": [-10, GROUND], "upper": [WALL + length / 2 * thickness, GROUND + thickness]}
    ]
    tables = {"dewetting": {"contact_angle": angle, "solid": FLAT, "liquid": film, **keys}}
    return simulate(
        [time * thickness**4 for time in times],
        grid=grid(*points),
        **frozen_solid_tables(angle, FLAT, film) if phases else tables,
    )


def _heights(run: hpcch.Run, index: int, thickness: int) -> np.ndarray:
    return (measure.height_map(measure.State.of(run, index), "liquid") - GROUND) / thickness


def _outlines(run: hpcch.Run, thickness: int, exact: Sequence[np.ndarray], every: int = 1) -> Curves:
    """The free surface in the last of each `every` snapshots."""
    chosen = range(every, len(run.times), every)
    lines = [line for index in chosen for line in find_contours(run.field("liquid", index), 0.5)]
    return Curves(
        ("x / h", "height / h"),
        [exact[index - 1][exact[index - 1][:, 0] >= 0] for index in chosen],
        [(line[line[:, 1] > GROUND + 1] - [WALL, GROUND]) / thickness for line in lines],
    )


def island(quick: bool) -> Iterator[Result]:
    thickness = 12
    for angle in (120,) if quick else (60, 90, 120):
        curves = sharp_curves(f"island_{angle}")
        run = _retract(10, angle, thickness, list(curves), (80, 72))
        for index, (time, curve) in enumerate(curves.items(), 1):
            exact = curve[:, 1].max()
            yield Result(
                f"10 × 1 island at {angle}°, t = {time:g}: greatest height",
                exact,
                np.nanmax(_heights(run, index, thickness)),
                0.03 * exact,
                f"thickness {thickness}ε",
                changes(run),
                curves=_outlines(run, thickness, list(curves.values())) if index == len(curves) else None,
            )


def _valley_and_rim(heights: np.ndarray) -> tuple[float, float]:
    """Of the right half of an island. A hole counts as a valley of zero."""
    rim = int(np.nanargmax(heights))
    return float(np.nan_to_num(heights[: rim + 1]).min()), float(heights[rim])


def valley(quick: bool) -> Iterator[Result]:
    curves = sharp_curves("long_island_135")
    exact = np.array([_valley_and_rim(curve[len(curve) // 2 :, 1]) for curve in curves.values()])
    cases = [(16, {}), (16, {"cancel_line_tension": True}), (16, {"phases": True}), (12, {})]
    for thickness, keys in cases[: 1 if quick else None]:
        run = _retract(30, 135, thickness, list(curves), (16 * thickness, 5 * thickness + 16), **keys)
        found = np.array([_valley_and_rim(_heights(run, i, thickness)) for i in range(1, len(run.times))])
        for column, part in enumerate(("valley", "rim")):
            worst = int(np.abs(found - exact)[:, column].argmax())
            setting = ", three phases" * ("phases" in keys)
            yield Result(
                f"30 × 1 island at 135°{setting}: {part} at its worst time, t = {list(curves)[worst]:g}",
                exact[worst, column],
                found[worst, column],
                0.05,
                f"thickness {thickness}ε",
                changes(run),
                curves=_outlines(run, thickness, list(curves.values()), 2) if part == "valley" else None,
                fitted=thickness == 16 and "phases" not in keys,
            )
    if not quick:
        yield _deep_valley()


def _deep_valley() -> Result:
    """Its valley falls below the 10ε at which two faces attract each other."""
    thickness, times = 16, np.linspace(20, 200, 10).tolist()
    sharp = front_tracking.evolve(front_tracking.rectangle(45, 1, 480), times, 135)
    run = _retract(45, 135, thickness, times, (384, 108))
    exact = [_valley_and_rim(curve[len(curve) // 2 :, 1])[0] for curve in sharp]
    found = [_valley_and_rim(_heights(run, index, thickness))[0] for index in range(1, len(run.times))]
    histories = ([np.column_stack([times, each])] for each in (exact, found))
    return Result(
        "45 × 1 island at 135°: least valley",
        min(exact),
        min(found),
        0.05,
        f"thickness {thickness}ε",
        changes(run),
        known_miss=True,
        curves=Curves(("t / h⁴", "valley / h"), *histories),
    )


def edge(quick: bool) -> Iterator[Result]:
    """The law is a late-time one, so there is no small form of this check."""
    if quick:
        return
    thickness, start, length = 10, 16, 540
    film = {"shape": "box", "lower": [start, GROUND], "upper": [length + 10, GROUND + thickness]}
    times = np.geomspace(400, 1200, 5)
    run = simulate(
        list(times * thickness**4),
        grid=grid(length, 96),
        dewetting={"contact_angle": 135, "solid": FLAT, "liquid": [film]},
    )
    edges = [measure.edge_positions(measure.State.of(run, index))[0] for index in range(1, 6)]
    moved = (np.array(edges) - start) / thickness
    yield Result(
        "Edge of a long film at 135°, t = 400 to 1200: exponent",
        0.4,
        slope(times, moved),
        0.05,
        f"thickness {thickness}ε",
        changes(run),
        known_miss=True,
        curves=Curves(
            ("t / h⁴", "retraction / h"),
            [np.column_stack([times, moved[0] * (times / times[0]) ** 0.4])],
            [np.column_stack([times, moved])],
        ),
    )
