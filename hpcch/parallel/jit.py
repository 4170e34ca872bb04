"""Compiling kernels. This file alone uses Numba's private parts, which is why its version is bounded."""

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# Idle OpenMP workers would otherwise spin on the cores that the transforms' threads need.
# The runtime reads this when Numba first loads it.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import numba  # noqa: E402
import numpy as np  # noqa: E402
from numba.core import codegen  # noqa: E402
from numba.core.compiler_lock import global_compiler_lock  # noqa: E402

from hpcch.errors import RunError  # noqa: E402
from hpcch.parallel import kernel_cache  # noqa: E402
from hpcch.parallel.threads import can_start_threads  # noqa: E402

_this_thread = threading.local()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that becomes part of their loops."""
    # Without the runtime a helper cannot allocate, and its views cost no atomic reference counts.
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False, **wrappers)(function)


@contextlib.contextmanager
def _self_contained() -> Iterator[None]:
    """Make a kernel call its own copies of the code that is linked into it.

    Numba optimises those copies again, which can change their rounding, but leaves them weak. The process
    that compiles would then run the originals, and round otherwise than one that loads the cache.
    """
    library: Any = codegen.CPUCodeLibrary
    optimize = library._optimize_final_module

    def optimize_and_hide(self: Any) -> None:
        optimize(self)
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"

    with global_compiler_lock:
        library._optimize_final_module = optimize_and_hide
        try:
            yield
        finally:
            library._optimize_final_module = optimize


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with a `prange` on first use, and cache it.

    One thread gets a variant of its own, which compiles in half the time, needs no OpenMP, and gives the
    same bits.
    """
    variants = {threaded: _cached(function, threaded) for threaded in (True, False)}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return variants[getattr(_this_thread, "threaded", False)](*arguments)

    call.variants = variants  # type: ignore[attr-defined]
    return call


def _cached(function: Callable[..., Any], threaded: bool) -> Any:
    compiled = numba.njit(parallel=threaded, error_model="numpy")(function)
    compile_signature = compiled.compile

    @_self_contained()
    def load_or_compile(signature: Any) -> Any:
        processor = compiled.targetctx.codegen().magic_tuple()
        variant = signature, threaded, processor, numba.__version__
        if folder := kernel_cache.entry_folder(function.__name__, variant):
            try:
                with kernel_cache.turn_to_compile(folder):
                    _cache_in(compiled, folder)
                    return compile_signature(signature)
            except (EOFError, pickle.UnpicklingError):
                kernel_cache.discard(folder)
            except OSError:
                pass  # A full disk: do without.
        compiled._cache.disable()
        return compile_signature(signature)

    compiled.compile = load_or_compile
    return compiled


def _cache_in(compiled: Any, folder: Path) -> None:
    # The setting is global, and belongs to the user's own Numba code.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = theirs


def use_threads(count: int) -> None:
    """Set the threads of the kernels that the calling thread starts from now on."""
    _this_thread.threaded = count > 1 and can_start_threads()
    if _this_thread.threaded:
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        _require_working_threads(os.getpid())


@functools.cache
def _require_working_threads(_process: int) -> None:
    """A thread pool that is broken skips a kernel, and raises no exception."""
    marks = np.zeros(2)
    _mark(marks)
    if not marks.all():
        raise RunError("this process cannot start threads, as after a fork. Pass threads=1")


@kernel
def _mark(marks: np.ndarray) -> None:
    for index in numba.prange(len(marks)):
        marks[index] = 1.0
