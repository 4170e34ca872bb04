"""Whether this process can start the kernels' threads.

GNU OpenMP, which Numba uses on Linux, does not survive a fork: the child hangs, or skips its kernels.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

# Linux sets this flag of a process from its fork until it starts a new program.
_FORKED = 0x40


def can_start_threads() -> bool:
    """Ask before the first kernel runs. The answer then holds for the life of the process."""
    return not _inherits_openmp(os.getpid())


@cache
def _inherits_openmp(process: int) -> bool:
    # The parent may be any program, and may have forked before it imported this one.
    with suppress(OSError):
        status = Path("/proc/self/stat").read_bytes()
        if int(status.rpartition(b")")[2].split()[6]) & _FORKED or process != _FIRST_PROCESS:
            return b"libgomp" in Path("/proc/self/maps").read_bytes()
    return process != _FIRST_PROCESS


_FIRST_PROCESS = os.getpid()
