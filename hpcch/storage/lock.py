"""One job at a time in a run folder.

The system's file lock dies with its job, but some cluster file systems refuse it or keep it within one node.
So the lock file also names its owner, who rewrites it every few seconds to show other nodes that it lives.
"""

import errno
import json
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from hpcch.errors import InputError
from hpcch.readers.runs.record import LOCK

BEAT_SECONDS = 3.0
# An owner on another node that stays silent for so long is dead.
SILENCE_SECONDS = 30.0
# The ranks of a killed job can outlive its launcher by a moment.
DYING_SECONDS = 2.0
_OWNER_BYTES = 512


class Lock:
    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._released = threading.Event()
        self._file, locked = self._open()
        try:
            self._require_own()
            self._wait_out_owner(locked)
            self._beat()
        except BaseException:
            os.close(self._file)
            raise
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            os.ftruncate(self._file, 0)
            self._path.unlink()
        os.close(self._file)

    def _open(self) -> tuple[int, bool]:
        """The open lock file, and whether the system has locked it."""
        end = time.monotonic() + DYING_SECONDS
        while True:
            try:
                file = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            except FileExistsError:
                time.sleep(0.1)  # A job that has only just made the file needs a moment to sign it.
                file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            # Its last owner may have removed the file between the opening and the locking.
            with suppress(BlockingIOError, FileNotFoundError):
                locked = _system_lock(file)
                if os.path.samestat(os.fstat(file), self._path.stat()):
                    return file, locked
            os.close(file)
            if time.monotonic() > end:
                raise self._busy(self._owner())

    def _require_own(self) -> None:
        """A crash can leave it empty, or full of zeros."""
        content = os.read(self._file, _OWNER_BYTES).strip(b"\0")
        if content and not content.startswith(b'{"host": '):
            raise InputError(f"{self._path} is in the way, and is not hpcch's. Move it or use another folder")

    def _wait_out_owner(self, locked: bool) -> None:
        owner = self._owner()
        if not owner:
            return
        on_this_node = owner.get("host") == socket.gethostname()
        if on_this_node and (locked or not psutil.pid_exists(owner.get("pid", 0))):
            return
        # Clocks differ between nodes, so only a very old beat is trusted without watching for the next.
        if time.time() - owner.get("beat", 0) > 20 * SILENCE_SECONDS:
            return
        end = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < end:
            time.sleep(BEAT_SECONDS / 10)
            if self._owner() != owner:
                raise self._busy(owner)

    def _owner(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _busy(self, owner: dict[str, Any]) -> InputError:
        who = f" (process {owner.get('pid')} on {owner.get('host')})" if owner else ""
        return InputError(
            f"{self._path.parent} is locked: another job{who} is writing it. Wait for that job, stop it, "
            "or use another folder"
        )

    def _beat(self) -> None:
        owner = {"host": socket.gethostname(), "pid": os.getpid(), "beat": time.time()}
        os.lseek(self._file, 0, os.SEEK_SET)
        os.write(self._file, json.dumps(owner).ljust(_OWNER_BYTES).encode())
        os.fsync(self._file)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                self._beat()


def _system_lock(file: int) -> bool:
    """False where there are no locks; BlockingIOError if another job has this one."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True
