"""A run folder's lock, on a file system that has no locks of its own."""

import errno
import json
import os
import socket
import time

import pytest

from hpcch.errors import InputError
from hpcch.storage import lock


@pytest.fixture
def no_system_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)


@pytest.mark.parametrize("host", [socket.gethostname(), "another-node"])
def test_a_live_owner_keeps_the_folder_without_system_locks(tmp_path, no_system_locks, monkeypatch, host):
    first = lock.Lock(tmp_path)
    if host != socket.gethostname():
        monkeypatch.setattr(
            lock.Lock, "_owner", lambda self, own=lock.Lock._owner: own(self) | {"host": host}
        )
    with pytest.raises(InputError, match=f"process {os.getpid()} on {host}"):
        lock.Lock(tmp_path)
    first.release()
    lock.Lock(tmp_path).release()
    assert not list(tmp_path.iterdir())


def test_a_dead_owner_on_another_node_does_not_block(tmp_path, no_system_locks, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    (tmp_path / "run.lock").write_text(json.dumps({"host": "another-node", "pid": 1, "beat": time.time()}))
    taken = lock.Lock(tmp_path)
    assert json.loads((tmp_path / "run.lock").read_text())["pid"] == os.getpid()
    taken.release()
