"""The kernels' threads.

GNU OpenMP, which Numba uses on Linux, does not survive a fork: the child hangs, or skips its kernels. So
one thread never starts it, and a process that has inherited it runs its kernels on one thread.
"""

import ctypes
import os
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.ufunc import parallel

from hpcch.errors import RunError
from hpcch.kernels.cache import entry
from hpcch.parallel import binding
from hpcch.parallel.resources import changed_environment, usable_cores

_FIRST_PROCESS = os.getpid()
# Linux sets this flag of a process from its fork until it starts a new program.
_FORKED = 0x40
_this_thread = threading.local()
_Task = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t)


def use_threads(count: int) -> None:
    """Set the threads of the kernels that the calling thread starts from now on."""
    _this_thread.spreader = 0
    if count > 1 and can_start_threads():
        if getattr(_this_thread, "started", None) != (os.getpid(), count):
            start_threads(count)
        _set_count(count)
        _this_thread.spreader = _compiled_spreader().address


def start_threads(count: int) -> int:
    """Start the calling thread's team, and return how many of `count` threads it really has."""
    if count == 1 or not can_start_threads():
        return 1
    _load_runtime()
    count_allowed = _set_count(count)
    if numba.threading_layer() == "omp":
        # OMP_DYNAMIC would let the team shrink with the machine's load.
        with suppress(AttributeError):
            ctypes.CDLL(sys.modules["numba.np.ufunc.omppool"].__file__).omp_set_dynamic(0)
    workers: list[int] = []
    task = _Task(lambda _part, _arguments: workers.append(threading.get_native_id()))
    _compiled_spreader().ctypes(ctypes.cast(task, ctypes.c_void_p).value, count, 0)
    # A broken pool skips its work and raises no exception.
    if len(workers) != count:
        raise RunError("this process cannot start threads, as after a fork. Pass threads=1")
    binding.unbind()  # The user's script may have loaded the runtime.
    _this_thread.started = os.getpid(), count
    # Only OpenMP has caps of its own, and gives each thread a part however quick the others are.
    return len(set(workers)) if numba.threading_layer() == "omp" else count_allowed


def _set_count(count: int) -> int:
    count = min(count, parallel.NUM_THREADS)
    parallel._set_num_threads(count)  # The public function keeps the limit that it had on import.
    return count


def _load_runtime() -> None:
    if parallel._is_initialized:
        return
    config = numba.config
    if "NUMBA_NUM_THREADS" not in os.environ and parallel.NUM_THREADS == config.NUMBA_DEFAULT_NUM_THREADS:
        # Numba counted the cores on import, when another library may have bound this thread to one.
        config.NUMBA_NUM_THREADS = parallel.NUM_THREADS = max(parallel.NUM_THREADS, len(usable_cores()))
    # OpenMP would complain of an empty value, which a job script leaves when it copies an unset one.
    empty = [name for name, value in os.environ.items() if name.startswith("OMP_") and not value.strip()]
    # Idle workers would otherwise spin on the cores that the transforms' threads need.
    waiting = {"OMP_WAIT_POLICY": os.environ.get("OMP_WAIT_POLICY", "").strip() or "passive"}
    with changed_environment({**dict.fromkeys([*empty, *binding.VARIABLES]), **waiting}):
        numba.get_num_threads()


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
def _compiled_spreader() -> Any:
    signature, spread = types.void(*[types.intp] * 3), None
    with entry("spread", signature) as usable:
        spread = numba.cfunc(signature, parallel=True, cache=usable)(_spread)
    return spread or numba.cfunc(signature, parallel=True)(_spread)
