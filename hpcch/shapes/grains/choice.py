"""The grains that a case asks for."""

import numpy as np

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.readers.notes import Notes
from hpcch.shapes.grains.drawn import DrawnGrains
from hpcch.shapes.grains.from_file import load_map, map_labels
from hpcch.shapes.grains.from_snapshot import grain_snapshot, load_snapshot_grains
from hpcch.shapes.grains.grain_map import GrainMap
from hpcch.shapes.grains.voronoi import Voronoi
from hpcch.shapes.space import Space


def grain_map(case: Case, space: Space, notes: list[Finding]) -> GrainMap:
    """`notes` is told what was done to a file."""
    grains, said = case.grains, Notes()
    assert grains is not None
    if grains.size:
        return DrawnGrains(space, max(1, round(grains.drawn_count(case.grid))), grains.spread, grains.seed)
    if grains.seeds:
        return Voronoi(space, np.array(grains.seeds))
    if snapshot := grain_snapshot(case):
        for key in ("pixel_size", "channel", "zero_is_grain"):
            if getattr(grains, key) is not None:
                raise InputError(
                    f"{snapshot.file} is a run or a snapshot, which takes no grains.{key}; remove it"
                )
        found, path = load_snapshot_grains(snapshot, space, said), snapshot.file
    else:
        assert grains.file is not None
        found, path = load_map(grains, space, said), grains.file
    notes += said.about(path.name)
    return found


def mapped_axes(case: Case) -> int:
    """Along so many of the first axes, the grains are laid out from the first node, and not the walls."""
    if grain_snapshot(case):
        return case.grid.dimension
    grains = case.grains
    return map_labels(grains, case.grid.dimension, Notes()).ndim if grains and grains.pixel_size else 0
