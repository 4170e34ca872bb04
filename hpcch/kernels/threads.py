"""The kernels' threads.

GNU OpenMP, which Numba uses on Linux, does not survive a fork: the child hangs, or skips its kernels. So
one thread never starts it, and a process that has inherited it runs its kernels on one thread.
"""

import ctypes
import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcch.errors import RunError
from hpcch.kernels.cache import entry

# Idle OpenMP workers would otherwise spin on the cores that the transforms' threads need.
# The runtime reads this when Numba first loads it.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

_FIRST_PROCESS = os.getpid()
# Linux sets this flag of a process from its fork until it starts a new program.
_FORKED = 0x40
_this_thread = threading.local()


def use_threads(count: int) -> None:
    """Set the threads of the kernels that the calling thread starts from now on."""
    _this_thread.spreader = 0
    if count > 1 and can_start_threads():
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        _this_thread.spreader = _working_spreader(os.getpid()).address


def spreader() -> int:
    """The address of a C function that shares a task's parts among the threads, or 0 for one thread."""
    return getattr(_this_thread, "spreader", 0)


def can_start_threads() -> bool:
    """Whether it is safe. The first answer holds for the life of the process."""
    return not _inherits_openmp(os.getpid())


@cache
def _inherits_openmp(process: int) -> bool:
    # The parent may be any program, and may have forked before it imported this one.
    with suppress(OSError):
        status = Path("/proc/self/stat").read_bytes()
        if int(status.rpartition(b")")[2].split()[6]) & _FORKED or process != _FIRST_PROCESS:
            return b"libgomp" in Path("/proc/self/maps").read_bytes()
    return process != _FIRST_PROCESS


@intrinsic
def _call(_typing: Any, task: Any, part: Any, arguments: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, types.intp), build


def _spread(task: int, parts: int, arguments: int) -> None:
    for part in numba.prange(parts):
        _call(task, part, arguments)


@cache
def _working_spreader(_process: int) -> Any:
    """It is tried first, since a broken thread pool skips its work and raises no exception."""
    signature, spread = types.void(*[types.intp] * 3), None
    with entry("spread", signature) as usable:
        spread = numba.cfunc(signature, parallel=True, cache=usable)(_spread)
    spread = spread or numba.cfunc(signature, parallel=True)(_spread)
    done: list[int] = []
    task = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t)(lambda part, _: done.append(part))
    spread.ctypes(ctypes.cast(task, ctypes.c_void_p).value, 2, 0)
    if len(done) != 2:
        raise RunError("this process cannot start threads, as after a fork. Pass threads=1")
    return spread
