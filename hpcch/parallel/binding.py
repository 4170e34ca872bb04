"""Undoing OpenMP's binding of threads to cores.

A runtime binds the thread that loads it to its first place, which is the same core on every rank. All threads
and processes that start from there inherit that one core, and the libraries take it for the whole machine.
"""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
# The places may name only some of the cores that the process had.
_cores_before: frozenset[int] = frozenset()


def unbind() -> None:
    """Give all of the process's cores back to each thread that lies on one of OpenMP's places."""
    global _cores_before
    if not hasattr(os, "sched_getaffinity") or not any(name in os.environ for name in VARIABLES):
        return
    if not (places := set(_places())):
        _cores_before = frozenset(os.sched_getaffinity(0))
        return
    for thread in map(int, os.listdir("/proc/self/task")):
        with suppress(OSError):  # It may have ended.
            if frozenset(os.sched_getaffinity(thread)) in places:
                os.sched_setaffinity(thread, _cores_before.union(*places))


def _places() -> Iterator[frozenset[int]]:
    """Of every runtime that is loaded. Some wheels bring their own."""
    with suppress(OSError):
        for path in set(re.findall(rb"/.*/lib[gi]?omp5?[-.].*", Path("/proc/self/maps").read_bytes())):
            with suppress(OSError, AttributeError):  # Before OpenMP 4.5, it cannot be asked.
                runtime = ctypes.CDLL(os.fsdecode(path), os.RTLD_NOLOAD)
                for place in range(runtime.omp_get_num_places()):
                    cores = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                    runtime.omp_get_place_proc_ids(place, cores)
                    yield frozenset(cores)
