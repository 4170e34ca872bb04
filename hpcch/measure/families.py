"""How a crystal's free surface is shared among its Miller families."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.spatial import KDTree

from hpcch.case.crystal import Crystal
from hpcch.crystal.families import nearest_family
from hpcch.errors import InputError
from hpcch.measure.branch import unit
from hpcch.measure.interfaces import level_between, patches
from hpcch.measure.junctions import sections
from hpcch.measure.lattice import Floats, Integers, Level
from hpcch.measure.state import State

_BATCH = 50_000
# A solid bends the free surface up to this height, in widths of the solid's profile.
_BENT = 2.5
# In ε. A bent piece that is farther from any other, as on a very thin film, keeps its own normal.
_FARTHEST = 8.0


def area_shares(state: State, crystal: Crystal | Mapping[str, Any]) -> dict[str, float]:
    """The share of the free surface that lies nearest to each Miller family; NaN if there is no surface.

    `crystal` is `run.case.crystal`, or the keys of a [crystal] table. Wetted faces and walls do not count.
    """
    crystal = _as_crystal(crystal)
    if len(state.mobile) != 2:
        raise InputError(
            f"a crystal's free surface lies between two phases that move, not among {', '.join(state.mobile)}"
        )
    first, second = state.mobile
    level = level_between(state, first, second)
    parts = list(patches(state, first, second))
    # As in `areas`, the surface is extended to the sharp contact line.
    parts += [(cuts.anchors, cuts.area_gains[frozenset((first, second))]) for cuts in sections(state)]
    if not parts:
        return dict.fromkeys(crystal.families, np.nan)
    points, areas = map(np.concatenate, zip(*parts, strict=True))
    batches = np.array_split(points, 1 + len(points) // _BATCH)
    # Differences over one cell blur an edge half as much as those over two.
    families = np.concatenate([nearest_family(crystal, unit(level.gradient(b, 0.5))) for b in batches])
    if state._solid is not None:
        solid = Level(state._lattice, state._solid)
        _straighten(state, points, -np.concatenate([solid(batch) for batch in batches]), families)
    totals = np.bincount(families, areas, len(crystal.families)).clip(0)
    return dict(zip(crystal.families, (totals / (totals.sum() or np.nan)).tolist(), strict=True))


def _straighten(state: State, points: Floats, heights: Floats, families: Integers) -> None:
    """Give the rounded foot the family of the surface just above it, or it would count as a facet."""
    lattice = state._lattice
    bent = heights < _BENT * state._solid_width
    feet, clear = np.flatnonzero(bent), np.flatnonzero(~bent)
    # The tree wants points strictly inside a period, and takes a period of zero for none.
    periods = lattice.size * lattice.periodic * (1 + 1e-9)
    tree = KDTree(lattice.into_box(points[clear]), boxsize=periods, balanced_tree=False)
    distances, nearest = tree.query(lattice.into_box(points[feet]), distance_upper_bound=_FARTHEST)
    found = np.isfinite(distances)
    families[feet[found]] = families[clear[nearest[found]]]


def _as_crystal(crystal: Crystal | Mapping[str, Any]) -> Crystal:
    try:
        return Crystal.model_validate(crystal)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, ["crystal", *problem["loc"]]))
        raise InputError(
            f"{where}: {problem['msg'].removeprefix('Value error, ')}. Give run.case.crystal of a run that "
            "has one, or the keys of a [crystal] table"
        ) from None
