"""Ending a job when some of its ranks fail: one message, and no rank left waiting."""

import sys
import time
import traceback
from collections.abc import Callable
from functools import cache
from types import TracebackType
from typing import Any

from hpcch.errors import HpcchError
from hpcch.parallel.launch import find_launch, started_mpi

# How long a failed rank waits for the others to fail too, in seconds.
PATIENCE = 2.0
_SETTLED = "_on_every_rank"


def report(error: BaseException) -> int:
    """Print a failure, once for the whole job, and return the exit code."""
    settle(error)
    if is_first_rank():
        _print(error)
    elif started_mpi() is None or started_mpi().COMM_WORLD.Get_size() == 1:
        time.sleep(PATIENCE)  # Launchers kill rank 0, and its message, as soon as another rank ends.
    return _exit_code(error)


def is_first_rank() -> bool:
    mpi = started_mpi()
    return find_launch().rank == 0 and (mpi is None or mpi.COMM_WORLD.Get_rank() == 0)


def settle(error: BaseException) -> None:
    """Return if all ranks have failed. Otherwise the rest wait for this one, so print and abort the job."""
    mpi = started_mpi()
    if mpi is None or mpi.COMM_WORLD.Get_size() == 1 or hasattr(error, _SETTLED):
        return
    channel = _channels.get("failure")
    if channel is not None and _within(PATIENCE, channel.Ibarrier().Test):
        setattr(error, _SETTLED, True)
        return
    rank = mpi.COMM_WORLD.Get_rank()
    if channel is not None:
        # The lowest failed rank speaks for all.
        notices = [channel.Isend(b"!", other) for other in range(rank + 1, channel.Get_size())]
        if _within(PATIENCE / 2, lambda: mpi.Request.Testall(notices) and channel.Iprobe()):
            time.sleep(2 * PATIENCE)
    _print(error, f" on rank {rank}")
    time.sleep(0.2)  # Lets the launcher pass the message on.
    mpi.COMM_WORLD.Abort(_exit_code(error))


_channels: dict[str, Any] = {}


@cache
def prepare() -> None:
    """Collective. Open a channel for failures, and cover those that a script does not catch."""
    _channels["failure"] = started_mpi().COMM_WORLD.Dup()
    usual = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        settle(error)
        if is_first_rank():
            usual(kind, error, trace)

    sys.excepthook = hook


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    end = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > end:
            return False
        time.sleep(0.005)
    return True


def _exit_code(error: BaseException) -> int:
    return error.exit_code if isinstance(error, HpcchError) else 1


def _print(error: BaseException, where: str = "") -> None:
    if isinstance(error, HpcchError):
        text = f"Error{where}: {error}\n"
    elif isinstance(error, KeyboardInterrupt):
        text = "Interrupted.\n"
    elif isinstance(error, MemoryError):
        text = f"Error{where}: out of memory. Use fewer grid.points, more nodes or a larger memory limit\n"
    else:
        text = f"Unexpected failure{where}:\n" + "".join(traceback.format_exception(error))
    print(text, end="", file=sys.stderr, flush=True)
