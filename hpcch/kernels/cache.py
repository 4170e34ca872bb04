"""Where compiled kernels are kept, so that any number of processes can share them.

Numba writes its files atomically, but two processes that add different entries to one index can swap their
code. So each entry has a folder of its own, and no lock is needed to load one, or even to write it.
"""

import functools
import gc
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

# Far longer than any kernel takes to compile. Only a process that is suspended holds the lock for so long.
_PATIENCE_SECONDS = 120


@functools.cache
def _root() -> Path:
    """Numba notices edits only in a kernel's own file, so the name depends on all that hold compiled code."""
    package = Path(__file__).parents[1]
    sources = [path for part in ("kernels", "model", "stepper") for path in (package / part).rglob("*.py")]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:16]
    return Path(os.environ.get("HPCCH_CACHE_DIR") or platformdirs.user_cache_dir("hpcch")) / version


@contextmanager
def entry(name: str, signature: object) -> Iterator[bool]:
    """Point Numba's cache at the folder of one variant of a kernel, and yield whether that can be written.

    A damaged entry or a full disk ends the block early, with no exception: the caller then does without.
    """
    processor = cpu_target.target_context.codegen().magic_tuple()
    variant = repr((signature, processor, numba.__version__, sys.version, __file__))
    folder = _root() / f"{name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}"
    with ExitStack() as held:
        held.enter_context(global_compiler_lock)
        if gc.isenabled():  # Its searches would take a tenth of the time to compile.
            gc.disable()
            held.callback(gc.enable)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            yield False
            return
        _wait_for_turn(folder, held)
        # The setting is global, and belongs to the user's own Numba code.
        held.callback(setattr, numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
        numba.config.CACHE_DIR = str(folder)
        with suppress(OSError):
            try:
                yield True
            except (EOFError, pickle.UnpicklingError):
                for path in folder.glob("*/*.nb[ic]"):
                    path.unlink()


def _wait_for_turn(folder: Path, held: ExitStack) -> None:
    """Wait while another process fills the folder, which saves cores and memory.

    The system's lock dies with its process. Where there is none, each process compiles for itself.
    """
    end = time.monotonic() + _PATIENCE_SECONDS
    with suppress(OSError, ImportError):
        import fcntl

        while not any(folder.glob("*/*.nbc")) and time.monotonic() < end:
            with ExitStack() as attempt, suppress(BlockingIOError):
                fcntl.flock(attempt.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.push(attempt.pop_all())
                return
            time.sleep(0.1)
