"""ducc0's pool of threads, which caps every transform.

ducc0 sizes it on first use, by the calling thread's cores and by OMP_NUM_THREADS, and fails on a list or an
empty value there.
"""

import os
from functools import cache

import numpy as np
import psutil
from ducc0 import fft, misc

from hpcch.parallel import binding
from hpcch.parallel.resources import asked_count, changed_environment, usable_cores

# From ducc0 0.35 on.
_RESIZABLE = hasattr(misc, "resize_thread_pool")


def reserve_threads(count: int) -> int:
    """Call this before ducc0 is used. It returns how many of `count` threads a transform can have."""
    binding.unbind()
    size = _start()
    if not _RESIZABLE:
        return min(count, size)
    if misc.thread_pool_size() < count:
        misc.resize_thread_pool(count)
    return count


@cache
def _start() -> int:
    """The pool's first size."""
    asked = asked_count(os.environ, "DUCC0_NUM_THREADS") or asked_count(os.environ, "OMP_NUM_THREADS")
    # A pool that cannot grow gets all cores, which is what 0 asks for.
    with changed_environment({"DUCC0_NUM_THREADS": str(asked if _RESIZABLE else 0)}):
        if _RESIZABLE:
            return int(misc.thread_pool_size())
        before = _thread_ids()
        fft.dct(np.zeros((256, 256)), 2, nthreads=0)
    if started := _thread_ids() - before:
        return 1 + len(started)
    # The user's script has started the pool, under the user's variables.
    return min(asked or len(usable_cores()), len(usable_cores()))


def _thread_ids() -> set[int]:
    return {thread.id for thread in psutil.Process().threads()}
