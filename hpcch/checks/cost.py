"""What a case will need, known before anything is allocated or compiled."""

import math

from hpcch.case.schema import Case
from hpcch.case.shapes import Flat
from hpcch.checks.thickness import THINNEST_FILM, halo_for
from hpcch.model.unknowns import find_unknowns
from hpcch.shapes.space import Space


def most_ranks(case: Case) -> int:
    """Each rank needs an x plane, and a line along x while the slabs are turned."""
    along, *across = case.grid.points
    return min(along, math.prod(across))


def thinning_bytes(case: Case, planes: int) -> float:
    """What a rank with so many planes holds while it looks for thin places: depths, with a wide halo."""
    halo = halo_for(Space.of(case), THINNEST_FILM)
    fields = 2 if case.phases and case.frozen else 1
    return 2 * fields * (planes + 2 * halo) * math.prod(case.grid.points[1:])


def bytes_per_point(case: Case, ranks: int) -> float:
    """The solver's memory on all ranks together, over the grid's points."""
    unknowns = find_unknowns(case)
    count, paper = len(unknowns.names), case.time.scheme == "paper"
    real = 8 if paper or case.time.precision == "double" else 4
    buffers = 1 if ranks == 1 else 2
    plain, wide = 8 * unknowns.coupled, 8 * (count + len(case.frozen))
    # Of the terms of a level solid, only one row is kept.
    solids = [shape for name in case.frozen for shape in case.shapes[name][1]]
    level = all(isinstance(shape, Flat) and not shape.tilt for shape in solids)
    wide += real * (case.insulated and not level)
    if case.dewetting:
        patterned = bool(case.dewetting.patches)
        plain += 8 * patterned
        wide += 0 if level and not patterned else real * (2 + patterned + 4 * (case.junction == "wide"))
    if paper:
        plain += 8 * (buffers + 11 + 8 * count)
    else:
        plain += real * count * (buffers + (case.model.equation == "nmn" and not unknowns.coupled))
        wide += real * (count + 2 * unknowns.coupled)
    ghosts = 12 if case.model.equation == "classic" else 8
    return plain + wide * (1 + ghosts * ranks / case.grid.points[0])
