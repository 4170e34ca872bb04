"""Where compiled kernels are kept, so that any number of processes can share them.

Numba writes its files atomically, but two processes that add different entries to one index can swap their
code. So each entry has a folder of its own, and no lock is needed to load one, or even to write it.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import platformdirs

# Far longer than any kernel takes to compile. Only a process that is suspended holds the lock for so long.
_PATIENCE_SECONDS = 120


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def _version() -> str:
    """Numba notices edits only in a kernel's own file, so this depends on all files of kernels."""
    package = Path(__file__).parents[1]
    sources = [Path(__file__).with_name("jit.py"), *sorted(package.glob("*/*kernels.py"))]
    return _digest(b"".join(path.read_bytes() for path in sources))


def entry_folder(name: str, variant: object) -> Path | None:
    """The folder of one compiled variant of a kernel, or None if it cannot be written."""
    root = Path(os.environ.get("HPCCH_CACHE_DIR") or platformdirs.user_cache_dir("hpcch"))
    folder = root / _version() / f"{name}-{_digest(repr((variant, sys.version, __file__)).encode())}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _is_filled(folder: Path) -> bool:
    return any(folder.glob("*/*.nbc"))


@contextlib.contextmanager
def turn_to_compile(folder: Path) -> Iterator[None]:
    """Wait while another process fills the folder, which saves cores and memory.

    The system's lock dies with its process. Where there is none, each process compiles for itself.
    """
    with contextlib.ExitStack() as held:
        if not _is_filled(folder):
            with contextlib.suppress(OSError, ImportError):
                import fcntl

                file = held.enter_context((folder / "lock").open("a"))
                end = time.monotonic() + _PATIENCE_SECONDS
                while not _is_filled(folder) and time.monotonic() < end:
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.1)
        yield


def discard(folder: Path) -> None:
    """Remove a damaged entry, so that the next process writes it anew."""
    for path in folder.glob("*/*.nb[ic]"):
        with contextlib.suppress(OSError):
            path.unlink()
