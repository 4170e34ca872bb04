"""Liquid near the underside that a solid has on a periodic vertical axis, in any state of a run."""

import math
from collections.abc import Iterator

import numpy as np

from hpcch.case.schema import Case
from hpcch.findings import Fact, Finding

# In ε. Two interfaces that are nearer than this attract each other.
CLEARANCE = 10.0


def underside_gap(liquid: np.ndarray, solid: np.ndarray, spacing: float, floor: bool = False) -> float:
    """The least height from the liquid up to a solid that comes round through the top wall.

    The arrays are any block of whole columns, so the least result over all blocks holds for the box.
    `spacing` is that of their last axis. The result is infinite where no such solid lies above liquid.
    A sharp `floor` lies above every column, even if it fills no node.
    """
    columns = ((np.maximum(solid[..., 0], solid[..., -1]) > 0.45) | floor) & (liquid.max(axis=-1) > 0.5)
    if not columns.any():
        return math.inf
    wet_from_top = (liquid[columns][:, ::-1] > 0.5).argmax(axis=-1)
    solid_from_top = (solid[columns][:, ::-1] > 0.5).argmin(axis=-1)
    return float(np.maximum(wet_from_top - solid_from_top, 0).min()) * spacing


def underside_warnings(case: Case, gap: float, name: str) -> Iterator[Finding]:
    """What to tell the user about the least `underside_gap` of a state, if anything."""
    if not case.grid.periodic[-1] or gap >= (CLEARANCE - 1e-6) * case.epsilon:
        return
    walls = ", ".join(f'"{"periodic" if wraps else "mirror"}"' for wraps in (*case.grid.periodic[:-1], False))
    more = CLEARANCE * case.epsilon - gap
    yield Fact("near_underside", phase=name, gap=gap, suggested=more).warning(
        f"{name!r} comes within {gap:.3g} ({gap / case.epsilon:.0f} ε) of the solid's underside, which the "
        f"periodic vertical axis puts at the top of the box, and may wet it",
        f"Set grid.boundary = [{walls}], or make the box at least {more:.3g} taller",
    )
