"""How many threads a run really gets, and why these are fewer than it asked for."""

import os
from collections.abc import Iterator, Sequence

from hpcch.findings import Fact, Finding
from hpcch.kernels.threads import can_start_threads, start_threads
from hpcch.parallel.ducc_pool import reserve_threads
from hpcch.parallel.resources import usable_cores
from hpcch.parallel.slab import useful_threads
from hpcch.parallel.world import World

_CAPS = ("NUMBA_NUM_THREADS", "OMP_THREAD_LIMIT", "OMP_MAX_ACTIVE_LEVELS")


def fit_threads(world: World, points: Sequence[int]) -> Iterator[Finding]:
    """Collective. Set `world.threads` to what both kernels and transforms get, on a solver's grid."""
    useful = useful_threads(world, points, world.asked_threads)
    for_transforms = reserve_threads(useful)
    # A forked worker keeps the tiles and the transforms of its parent, and so gets the same bits.
    forked = not can_start_threads()
    granted = world.on_all(
        lambda: min(for_transforms, len(usable_cores())) if forked else start_threads(for_transforms)
    )
    world.threads = min(world.gather_all(granted))
    cores = world.fair_cores()
    if world.threads > cores:
        yield Fact("too_many_threads", threads=world.threads, cores=cores).warning(
            f"{world.threads} threads are asked for, but each process has the cores for only {cores}, so the "
            "run may be slow",
            "Leave out --threads, or start fewer ranks",
        )
    if forked and world.threads > 1:
        yield Fact("forked_process").note(
            "this process was forked from one that uses OpenMP, so its kernels get one thread",
            'Pass threads=1, or start it with multiprocessing\'s "spawn"',
        )
    fewer = f"each process gets only {world.threads} of {world.asked_threads} threads, since "
    if world.threads < useful:
        cause, cure = _cause(useful, cores, granted == for_transforms < useful)
        yield Fact("threads_capped", threads=world.threads).note(fewer + cause, cure)
    elif useful < world.asked_threads and not world.threads_are_default:
        yield Fact("small_grid", threads=useful).note(fewer + "the grid is too small to gain from more")


def _cause(wanted: int, cores: int, by_transforms: bool) -> tuple[str, str]:
    if not by_transforms and (caps := [f"{name}={os.environ[name]}" for name in _CAPS if name in os.environ]):
        return f"the environment has {' and '.join(caps)}", "Unset that to get more"
    if cores < wanted:
        return "it has no more cores", "Leave out --threads, or let the launcher give each rank more cores"
    library, variable = ("ducc0", "DUCC0_NUM_THREADS") if by_transforms else ("Numba", "NUMBA_NUM_THREADS")
    return f"{library} has already been started with fewer", f"Set {variable}={wanted} before Python starts"
