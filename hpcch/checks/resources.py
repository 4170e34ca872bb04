"""What a case will need, and whether the machine has it, before anything is allocated or compiled."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from hpcch.case.schema import Case, solver_of
from hpcch.case.solvers import BAND
from hpcch.checks.cost import forecast_size
from hpcch.checks.thickness import THINNEST_FILM, halo_for
from hpcch.checks.threads import fit_threads
from hpcch.errors import InputError
from hpcch.fields import Role, in_snapshots
from hpcch.findings import Fact, Finding
from hpcch.parallel.resources import memory_limit
from hpcch.parallel.world import World
from hpcch.shapes.floor import solver_lattice
from hpcch.shapes.space import Space
from hpcch.stepper.choice import solver_class
from hpcch.stepper.extras import extra_types
from hpcch.stepper.plan import BandSize, Plan
from hpcch.substrates.choice import substrate_of

# What a process takes with a tiny grid: Python, the compiled kernels and the libraries.
BASE_BYTES = 240e6
# What the band solver adds to that, with its kernels and windows.
_BAND_BYTES = 45e6
# What rank 0 takes for the last picture, once it has freed the solver.
_PICTURE_BYTES = 100e6
# The most that a sharp start keeps of one distance.
_START_PLANES = 66
# In ε.
_THINNING_REACH = 20
# For each node of one plane, what it takes to build that plane of a start.
_LOOKING_BYTES = 3 * 8 * _START_PLANES


def format_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e6:.0f} MB" if count >= 1e6 else f"{count / 1e3:.0f} kB"


def solver_points(case: Case) -> tuple[int, ...]:
    return solver_lattice(case).points


def most_ranks(case: Case) -> int:
    """Each rank needs an x plane, and a line along x if the slabs are transposed."""
    along, *across = solver_points(case)
    return along if solver_of(case) == BAND else min(along, math.prod(across))


def _watching_bytes(case: Case, planes: int) -> float:
    """What a rank with so many planes holds beside the solver's arrays."""
    substrate, (along, *rest) = substrate_of(case), case.grid.points
    _, *across, layers = solver_points(case)
    wide = planes + 2 * halo_for(Space.of(case), THINNEST_FILM)
    # A sharp start keeps planes of distances while it fills the solver.
    start = substrate.hides_liquid * 3 * 8 * min(wide, along, _START_PLANES)
    # Events take a depth for each node that a surface has crossed, some words, and a weight's skin.
    column = (2 * layers + 32) * (len(case.names) - len(case.frozen)) + 50 * substrate.is_weight
    # Between ranks, the look for thin places needs a wide halo.
    halos = 4 * (4 * _THINNING_REACH * case.epsilon / case.grid.spacing[0]) * (1 + substrate.is_weight)
    return (start + halos * (planes < along)) * math.prod(rest) + (planes + 2) * math.prod(across) * column


def solver_bytes(case: Case, ranks: int, size: BandSize | None = None) -> float:
    """On the rank with the most planes."""
    return solver_class(case).rank_bytes(Plan(case, ranks, size))


def require_ranks_fit(case: Case, ranks: int) -> None:
    if ranks > (most := most_ranks(case)):
        layers = solver_points(case)[-1]
        above = f", with {layers} layers above the solid," * (layers < case.grid.points[-1])
        raise InputError(
            f"too many ranks: grid.points = {list(case.grid.points)}{above} can be split between at most "
            f"{most}, not {ranks}. Start fewer ranks, and let threads use the other cores"
        )


def rank_bytes(case: Case, ranks: int, size: BandSize | None = None) -> float:
    """The predicted peak memory of the rank with the most planes. Without a `size`, film is everywhere."""
    watching = _watching_bytes(case, math.ceil(case.grid.points[0] / ranks))
    solver = solver_bytes(case, ranks, size) + watching * (size.columns if size else 1)
    base = BASE_BYTES + _BAND_BYTES * (solver_of(case) == BAND)
    return base + max(solver, _PICTURE_BYTES * case.output.picture / ranks)


def affordable_size(case: Case) -> BandSize | None:
    """That of its band, unless the memory cannot even hold what it takes to find that."""
    _, *plane = case.grid.points
    return forecast_size(case) if _LOOKING_BYTES * math.prod(plane) < memory_limit()[0] else None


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
    if any(world.gather_all(needed > min(psutil.virtual_memory().available, memory_limit()[0]))):
        size = world.on_root(lambda: affordable_size(case))
        needed = sum(world.gather_node(rank_bytes(case, world.size, size)))
    world.on_all(lambda: require_memory(case, needed))
    if needed > (free := psutil.virtual_memory().available) + BASE_BYTES:
        yield Fact("low_memory", needed=needed, free=free).warning(
            f"the run needs about {format_bytes(needed)} of memory, and only {format_bytes(free)} is free",
            "Close other programs, or use fewer grid.points",
        )
    yield from fit_threads(world, solver_points(case))


def snapshot_bytes(case: Case, count: int, size: BandSize | None = None) -> float:
    """The size of so many snapshots and of the static fields, before compression."""
    fields = in_snapshots(case.names, case.frozen, case.output.dtype, extra_types(Plan(case))).values()
    points = math.prod(points // case.output.coarsen for points in case.grid.points)
    copies = {Role.MOVING: count * (size.columns if size else 1), Role.FROZEN: 1}
    return sum(copies[field.role] * field.bytes_on((points, 1, 1)) for field in fields)


def check_disk(folder: Path, needed: float) -> Iterator[Finding]:
    if needed > (free := shutil.disk_usage(folder).free):
        yield Fact("low_disk", needed=needed, free=free).warning(
            f"the run may write {format_bytes(needed)}, and the disk has {format_bytes(free)} free",
            "Make room before it fills, or lower output.times",
        )
