"""What a case will need, and whether the machine has it, before anything is allocated or compiled."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from hpcch.case.schema import Case
from hpcch.case.shapes import Flat
from hpcch.case.substrate import floor_height, is_sharp, spares_films
from hpcch.checks.thickness import THINNEST_FILM, halo_for
from hpcch.checks.threads import fit_threads
from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.kernels.windows import HALO
from hpcch.model.choice import choose_metric
from hpcch.model.unknowns import find_unknowns
from hpcch.parallel.resources import memory_limit
from hpcch.parallel.world import World
from hpcch.shapes.floor import Floor
from hpcch.shapes.space import Space

# What a process takes with a tiny grid: Python, the compiled kernels and the libraries.
BASE_BYTES = 240e6
# What rank 0 takes for the last picture, once it has freed the solver.
_PICTURE_BYTES = 100e6
# The most that a sharp start keeps of one distance.
_START_PLANES = 66
# What the contact zone keeps for each node of the solid's surface, and for each node that follows one.
_SITE_BYTES, _FOLLOWER_BYTES = 30, 12


def format_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e6:.0f} MB" if count >= 1e6 else f"{count / 1e3:.0f} kB"


def solver_points(case: Case) -> tuple[int, ...]:
    floor = Floor.of(case)
    return (*case.grid.points[:-1], floor.layers) if floor else case.grid.points


def most_ranks(case: Case) -> int:
    """Each rank needs an x plane, and a line along x while the slabs are transposed."""
    along, *across = solver_points(case)
    return min(along, math.prod(across))


def thinning_bytes(case: Case, planes: int) -> float:
    """What a rank with so many planes holds while it looks for thin places: depths, with a wide halo."""
    halo = halo_for(Space.of(case), THINNEST_FILM)
    weighted = is_sharp(case) and floor_height(case) is None
    fields = 2 if weighted or (case.phases and case.frozen) else 1
    return 2 * fields * (planes + 2 * halo) * math.prod(case.grid.points[1:])


def event_bytes(case: Case, planes: int) -> float:
    """A mark for each node and moving phase, and about two nodes a column for a weighted solid's skin."""
    *across, layers = solver_points(case)[1:]
    skin = 40 * (is_sharp(case) and floor_height(case) is None)
    return (planes + 2) * math.prod(across) * (2 * layers * (len(case.names) - len(case.frozen)) + skin)


def start_bytes(case: Case, planes: int) -> float:
    """The planes of distances that a sharp start keeps while it fills the solver."""
    kept = min(planes + 2 * halo_for(Space.of(case), THINNEST_FILM), case.grid.points[0], _START_PLANES)
    return is_sharp(case) * 3 * 8 * kept * math.prod(case.grid.points[1:])


def bytes_per_point(case: Case, ranks: int) -> float:
    """The solver's memory on all ranks together, over the grid's points."""
    unknowns = find_unknowns(case)
    count, paper = len(unknowns.names), case.time.scheme == "paper"
    real = 8 if paper or case.time.precision == "double" else 4
    buffers = 1 if ranks == 1 else 2
    plain: float
    wide: float
    plain, wide = 8 * unknowns.coupled, 8 * (count + len(case.frozen))
    # Of the terms of a level solid, only one row is kept.
    solids = [shape for name in case.frozen for shape in case.shapes[name][1]]
    level = all(isinstance(shape, Flat) and not shape.tilt for shape in solids)
    wide += real * (case.insulated and not level)
    patterned, layers = bool(case.dewetting and case.dewetting.patches), solver_points(case)[-1]
    surveyed = spares_films(case)
    if floor_height(case) is not None:
        # It holds no solid, and cos θ on its two walls alone.
        wide = 8 * count
        plain += (16 + 2 * real) * patterned / layers
        plain += surveyed * (1 + case.grid.periodic[-1]) * (_SITE_BYTES + _FOLLOWER_BYTES + 4 + real) / layers
        plain += surveyed * real / layers
    elif is_sharp(case):
        # The weight's root, once more with ghosts along x and z, the wall's attraction and χ.
        plain += real * (1 + patterned)
        wide = 8 * (count + 1) + real * (3 + 2 * HALO / layers + 3 * surveyed)
        # The contact zone: a map of its sites, and on a gentle solid 2 sites and 12 followers a column.
        nodes = case.epsilon / case.grid.spacing[-1]
        plain += surveyed * (4 + (1.8 * (_SITE_BYTES + 12) + 12.5 * nodes * _FOLLOWER_BYTES) / layers)
    elif case.dewetting:
        plain += 8 * patterned
        wide += 0 if level and not patterned else real * (2 + patterned + 4 * (case.junction == "wide"))
    if case.crystal:
        # Its force and its mobility, and on an uneven diffuse solid the share of it that acts.
        wide += real * (2 + (not level and not is_sharp(case)))
        plain += real  # The mean increment.
    if paper:
        plain += 8 * (buffers + 11 + 8 * count)
    else:
        plain += real * count * (buffers + choose_metric(case, np.ones(3), unknowns.coupled).cancels_delay)
        wide += real * (count + 2 * unknowns.coupled)
    ghosts = 12 if case.model.equation == "classic" else 8
    return (plain + wide * (1 + ghosts * ranks / case.grid.points[0])) * layers / case.grid.points[-1]


def require_ranks_fit(case: Case, ranks: int) -> None:
    if ranks > (most := most_ranks(case)):
        layers = solver_points(case)[-1]
        above = f", with {layers} layers above the solid," * (layers < case.grid.points[-1])
        raise InputError(
            f"too many ranks: grid.points = {list(case.grid.points)}{above} can be split between at most "
            f"{most}, not {ranks}. Start fewer ranks, and let threads use the other cores"
        )


def rank_bytes(case: Case, ranks: int) -> float:
    """The predicted peak memory of the rank with the most planes."""
    planes = math.ceil(case.grid.points[0] / ranks)
    solver = bytes_per_point(case, ranks) * planes * math.prod(case.grid.points[1:])
    solver += thinning_bytes(case, planes) + start_bytes(case, planes) + event_bytes(case, planes)
    return BASE_BYTES + max(solver, _PICTURE_BYTES * case.output.picture / ranks)


def require_memory(case: Case, needed: float) -> None:
    limit, source = memory_limit()
    if needed > limit:
        raise InputError(
            f"grid.points = {list(case.grid.points)} is too large for the memory: it needs about "
            f"{format_bytes(needed)} on this node, and {source} allows {format_bytes(limit)}. Use fewer "
            "points, mirror walls for a symmetric case, or more nodes (see hpcch check --ranks)"
        )


def check_resources(case: Case, world: World) -> Iterator[Finding]:
    """Collective. InputError if the case cannot run here. It also settles `world.threads`."""
    require_ranks_fit(case, world.size)
    needed = sum(world.gather_node(rank_bytes(case, world.size)))
    world.on_all(lambda: require_memory(case, needed))
    if needed > (free := psutil.virtual_memory().available) + BASE_BYTES:
        yield Finding(
            "resources",
            f"the run needs about {format_bytes(needed)} of memory, and only {format_bytes(free)} is free",
            "Close other programs, or use fewer grid.points",
        )
    yield from fit_threads(world, solver_points(case))


def snapshot_bytes(case: Case, count: int) -> float:
    """The size of so many snapshots and of the static fields, before compression."""
    fields = len(case.frozen) + count * (len(case.names) - len(case.frozen))
    points = math.prod(points // case.output.coarsen for points in case.grid.points)
    return fields * points * np.dtype(case.output.dtype).itemsize


def check_disk(folder: Path, needed: float) -> Iterator[Finding]:
    if needed > (free := shutil.disk_usage(folder).free):
        yield Finding(
            "resources",
            f"the run may write {format_bytes(needed)}, and the disk has {format_bytes(free)} free",
            "Make room before it fills, or lower output.times",
        )
