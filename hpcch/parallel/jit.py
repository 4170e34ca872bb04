"""Compiled kernels: their threads, and a cache that many ranks can share."""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# Idle OpenMP workers would otherwise spin on the cores that the transforms' threads need.
# The runtime reads this when Numba first loads it.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import filelock  # noqa: E402
import numba  # noqa: E402
import platformdirs  # noqa: E402
from numba.core import codegen  # noqa: E402
from numba.core.compiler_lock import global_compiler_lock  # noqa: E402

_LOCK_SECONDS = 300


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this version of the kernels, or None if there is none.

    Numba notices edits only in a kernel's own file, so the name depends on all files of kernels.
    """
    package = Path(__file__).parents[1]
    sources = [Path(__file__), *sorted(package.glob("*/*kernels.py"))]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    folder = Path(os.environ.get("HPCCH_CACHE_DIR") or platformdirs.user_cache_dir("hpcch")) / version
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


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
    """Compile a threaded kernel on first use, and cache it."""
    compiled = numba.njit(parallel=True, error_model="numpy")(function)
    compile_signature = compiled.compile

    @_self_contained()
    def compile_once(signature: Any) -> Any:
        # Numba's cache has no lock of its own. With this one, a rank compiles and the others load.
        folder = cache_folder()
        with contextlib.ExitStack() as held:
            if folder is not None:
                try:
                    held.enter_context(filelock.FileLock(folder / "lock", timeout=_LOCK_SECONDS))
                    _cache_in(compiled, folder)
                    return compile_signature(signature)
                except (OSError, NotImplementedError, EOFError, pickle.UnpicklingError):
                    pass  # No locks here, a full disk or a damaged cache: do without.
        compiled._cache.disable()
        return compile_signature(signature)

    compiled.compile = compile_once
    return compiled


def _cache_in(compiled: Any, folder: Path) -> None:
    # The setting is global, and belongs to the user's own Numba code.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = theirs


def use_threads(count: int) -> None:
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
