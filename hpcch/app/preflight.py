"""The checks that `check` and `run` share, all before a field is allocated."""

import math
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil

from hpcch.app.journal import NOTE, Journal, format_bytes
from hpcch.case.load import dump_case, load_case
from hpcch.case.schema import Case
from hpcch.checks.cost import bytes_per_point, most_ranks, thinning_bytes
from hpcch.errors import InputError
from hpcch.kernels.threads import can_start_threads
from hpcch.parallel.resources import memory_limit
from hpcch.parallel.world import World
from hpcch.storage.snapshots import require_coarsen_fits

if TYPE_CHECKING:
    from hpcch.shapes.start import Start

# What a process takes with a tiny grid: Python, the compiled kernels and the libraries.
BASE_BYTES = 240e6
# What rank 0 takes for the last picture, once it has freed the solver.
_PICTURE_BYTES = 100e6


def shared_case(source: Case | str | os.PathLike[str], overrides: Mapping[str, Any], world: World) -> Case:
    """Collective. The case, which must be the same on every rank."""
    if not isinstance(source, Case | str | os.PathLike):
        raise InputError(
            f"the case must be a hpcch.Case or the path of a case file, not a {type(source).__name__}"
        )
    case = source if isinstance(source, Case) else world.on_all(lambda: load_case(source, overrides))
    if world.size > 1:
        text = dump_case(case)
        if not all(world.gather_all(world.broadcast(text) == text)):
            raise InputError(
                "the ranks were given different cases, but they all work on one run. Seed any random "
                "numbers that go into the case; for a sweep, start one job for each case"
            )
    require_coarsen_fits(case)
    return case


def require_ranks_fit(case: Case, ranks: int) -> None:
    if ranks > (most := most_ranks(case)):
        raise InputError(
            f"too many ranks: grid.points = {list(case.grid.points)} can be split between at most {most}, "
            f"not {ranks}. Start fewer ranks, and let threads use the other cores"
        )


def rank_bytes(case: Case, ranks: int) -> float:
    """The predicted peak memory of the rank with the most planes."""
    planes = math.ceil(case.grid.points[0] / ranks)
    solver = bytes_per_point(case, ranks) * planes * math.prod(case.grid.points[1:])
    solver += thinning_bytes(case, planes)
    return BASE_BYTES + max(solver, _PICTURE_BYTES * case.output.picture / ranks)


def require_memory(case: Case, needed: float) -> None:
    limit, source = memory_limit()
    if needed > limit:
        raise InputError(
            f"grid.points = {list(case.grid.points)} is too large for the memory: it needs about "
            f"{format_bytes(needed)} on this node, and {source} allows {format_bytes(limit)}. Use fewer "
            "points, mirror walls for a symmetric case, or more nodes (see hpcch check --ranks)"
        )


def check_resources(case: Case, world: World, journal: Journal) -> None:
    """Collective."""
    require_ranks_fit(case, world.size)
    needed = sum(world.gather_node(rank_bytes(case, world.size)))
    world.on_all(lambda: require_memory(case, needed))
    if needed > (free := psutil.virtual_memory().available) + BASE_BYTES:
        journal.warn(
            f"the run needs about {format_bytes(needed)} of memory, and only {format_bytes(free)} is free "
            "now. Close other programs, or use fewer grid.points"
        )
    if world.threads > 1 and not can_start_threads():
        journal.warn(
            f"{NOTE}this process was forked from one that uses OpenMP, so its kernels get one thread. Pass "
            'threads=1, or start it with multiprocessing\'s "spawn"'
        )
    if world.threads > (cores := world.fair_cores()):
        journal.warn(
            f"{world.threads} threads are asked for, but each process has the cores for only {cores}, so the "
            "run may be slow. Leave out --threads, or start fewer ranks"
        )


def snapshot_bytes(case: Case, count: int) -> float:
    """The size of so many snapshots and of the static fields, before compression."""
    fields = len(case.frozen) + count * (len(case.names) - len(case.frozen))
    points = math.prod(points // case.output.coarsen for points in case.grid.points)
    return fields * points * np.dtype(case.output.dtype).itemsize


def check_disk(folder: Path, needed: float, journal: Journal) -> None:
    if journal.active and needed > (free := shutil.disk_usage(folder).free):
        journal.warn(
            f"the run may write {format_bytes(needed)}, and the disk has {format_bytes(free)} free. Make "
            "room before it fills, or lower output.times"
        )


def survey_start(case: Case, world: World, journal: Journal) -> tuple["Start", list[str]]:
    """Collective. The checked initial state, and the notes and warnings about it, which are also printed."""
    from hpcch.checks.start import advise, survey
    from hpcch.shapes.start import Start

    start = world.on_all(lambda: Start(case))
    findings = world.gather_all(world.on_all(lambda: survey(start, world.share(case.grid.points[0]))))
    advice = world.on_root(lambda: advise(start, findings))
    notes = [str(note) for note in start.notes]
    warnings = list(dict.fromkeys([*notes, *advice]))
    for warning in warnings:
        journal.warn(warning)
    return start, warnings


def describe(case: Case) -> str:
    model = "dewetting" if case.dewetting else f"{len(case.names)} phases"
    return (
        f"{' x '.join(map(str, case.grid.points))} points, {model}, equation {case.model.equation}, "
        f"epsilon = {case.epsilon:.4g}, to t = {case.time.end:.6g}"
    )
