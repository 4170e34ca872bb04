"""How a crystal's free surface is shared among its Miller families."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcch.case.crystal import Crystal
from hpcch.crystal.families import nearest_family
from hpcch.errors import InputError
from hpcch.measure.branch import unit
from hpcch.measure.interfaces import clipped, level_between
from hpcch.measure.junctions import sections
from hpcch.measure.state import State

_BATCH = 50_000


def area_shares(state: State, crystal: Crystal | Mapping[str, Any]) -> dict[str, float]:
    """The share of the free surface that lies nearest to each Miller family; NaN if there is no surface.

    `crystal` is `run.case.crystal`, or the keys of a [crystal] table. Wetted faces and walls do not count.
    """
    try:
        crystal = Crystal.model_validate(crystal)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, ["crystal", *problem["loc"]]))
        raise InputError(
            f"{where}: {problem['msg'].removeprefix('Value error, ')}. Give run.case.crystal of a run that "
            "has one, or the keys of a [crystal] table"
        ) from None
    if len(state.mobile) != 2:
        raise InputError(
            f"a crystal's free surface lies between two phases that move, not among {', '.join(state.mobile)}"
        )
    first, second = state.mobile
    level = level_between(state, first, second)
    pair = frozenset((first, second))
    patches = ((at[kept > 0].mean(axis=1), kept[kept > 0]) for at, kept, _ in clipped(state, first, second))
    # As in `areas`, the surface is extended to the sharp contact line.
    feet = [(cuts.anchors, cuts.area_gains[pair]) for cuts in sections(state)]
    totals = np.zeros(len(names := crystal.families))
    for points, areas in chain(patches, feet):
        for start in range(0, len(points), _BATCH):
            batch = slice(start, start + _BATCH)
            # Differences over one cell blur an edge half as much as those over two.
            normals = unit(level.gradient(points[batch], reach=0.5)).astype(float)
            totals += np.bincount(nearest_family(crystal, normals), areas[batch], len(names))
    totals = totals.clip(0)
    return dict(zip(names, (totals / (totals.sum() or np.nan)).tolist(), strict=True))
