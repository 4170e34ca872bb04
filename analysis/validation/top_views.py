"""An edge as `hpcch measure` gives it. Lengths are in the thickness h, and times in h⁴."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.fft import next_fast_len

import hpcch
from hpcch import measure
from validation.common import grid, simulate, slope
from validation.results import Curves, Result, changes
from validation.sharp_films import FLOOR

_START = 10


def _retracted(thickness: int, exact: np.ndarray) -> hpcch.Run:
    _, retraction, rim, _ = exact[-1]
    length = next_fast_len(round((1.2 * retraction + 45) * thickness), True)
    layers = next_fast_len(round(1.05 * rim * thickness + 12), True) + int(FLOOR + 0.5)
    film = {"shape": "box", "lower": [_START, FLOOR], "upper": [length + 10, FLOOR + thickness]}
    solid = {"shape": "flat", "height": FLOOR}
    return simulate(
        (exact[:, 0] * thickness**4).tolist(),
        grid=grid(length, layers),
        dewetting={"substrate": "sharp", "contact_angle": 150, "solid": [solid], "liquid": [film]},
    )


def edge_exponent(quick: bool) -> Iterator[Result]:
    table = np.loadtxt(Path(__file__).parent / "edge_150.csv", delimiter=",", skiprows=1)
    for thickness, until in [(4, 52)] if quick else [(4, 10100), (6, 1010)]:
        exact = table[table[:, 0] <= until]
        measured = measure.measure_run(run := _retracted(thickness, exact))
        law, rest = measure.power_law(measured), (f"thickness {thickness}ε", changes(run))
        assert law is not None
        # The first snapshot is the start, which the table lacks.
        times, moved = exact[np.array(law.rows) - 1, :2].T
        found = measured.columns["retraction_liquid"][law.rows] / thickness
        curves = Curves(
            ("t / h⁴", "retraction / h"), *([np.column_stack([times, y])] for y in (moved, found))
        )
        what = f"Long edge at 150°: exponent from t = {times[0]:.4g} to {times[-1]:.5g}"
        yield Result(what, slope(times, moved), law.exponent, 0.02, *rest, curves=curves)
        for column, part in ((2, "rim"), (3, "valley")):
            heights = measured.columns[f"{part}_height_liquid"][1:] / thickness
            worst = int(np.abs(heights - exact[:, column]).argmax())
            what = f"Long edge at 150°: {part} at its worst time, t = {exact[worst, 0]:.5g}"
            allowed = 0.05 * max(1, exact[worst, column])
            yield Result(what, exact[worst, column], heights[worst], allowed, *rest)


CHECKS = {"edge-exponent": edge_exponent}
