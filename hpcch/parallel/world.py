"""The ranks of a job and their collective operations. One process needs no MPI."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hpcch.errors import HpcchError, InputError
from hpcch.parallel import failure, launch, resources

T = TypeVar("T")


class World:
    """All ranks. `comm` is an mpi4py communicator, or None for one process."""

    def __init__(self, comm: Any = None, threads: int = 1) -> None:
        self.comm = comm
        #: Of each rank. `checks/threads.py` lowers `threads` to those that a run really gets.
        self.threads = self.asked_threads = threads
        self.threads_are_default = False
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def share(self, count: int, rank: int | None = None) -> range:
        """The part of `count` items that a rank holds: by default, this rank."""
        rank = self.rank if rank is None else rank
        each, extra = divmod(count, self.size)
        start = rank * each + min(rank, extra)
        return range(start, start + each + (rank < extra))

    def stack(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Every rank's values, in rank order, so that all ranks reduce them to the same bits."""
        if self.comm is None:
            return values[None]
        stacked = np.empty((self.size, *values.shape))
        self.comm.Allgather(np.ascontiguousarray(values), stacked)
        return stacked

    def broadcast(self, value: T) -> T:
        return value if self.comm is None else self.comm.bcast(value)

    def gather_all(self, value: T) -> list[T]:
        return [value] if self.comm is None else self.comm.allgather(value)

    def gather_node(self, value: T) -> list[T]:
        """The values of the ranks that share this rank's machine."""
        host = socket.gethostname()
        return [other for name, other in self.gather_all((host, value)) if name == host]

    def on_root(self, task: Callable[[], T]) -> T:
        """Do a task on rank 0. Every rank gets its result, or its HpcchError."""
        result, error = self.broadcast(_attempt(task) if self.rank == 0 else (None, None))
        if error is not None:
            raise error
        return cast(T, result)

    def on_all(self, task: Callable[[], T]) -> T:
        """Do a local task on each rank. If any meets an HpcchError, all raise the first."""
        result, error = _attempt(task)
        for other in self.gather_all(error):
            if other is not None:
                raise other
        return result

    def pass_to_root(self, source: int, block: NDArray[Any]) -> None:
        """Fill rank 0's contiguous block from that of rank `source`. Only these two ranks call."""
        if source == 0:
            return
        if self.rank == 0:
            self.comm.Recv(block, source)
        else:
            # Synchronous, so that blocks cannot pile up in rank 0's memory.
            self.comm.Ssend(block, 0)

    def fair_cores(self) -> int:
        """The most threads that every rank can have without oversubscribing a node."""
        mine = resources.usable_cores()
        share = resources.fair_cores(mine, self.gather_node(mine), resources.core_quota())
        return min(self.gather_all(share))


def _attempt(task: Callable[[], Any]) -> tuple[Any, HpcchError | None]:
    try:
        return task(), None
    except HpcchError as error:
        return None, error


@contextmanager
def joined_world(threads: int | None = None) -> Iterator[World]:
    """The ranks that the launcher started, if any. An exception ends the block on all, or aborts."""
    world = World(launch.join())
    if world.size > 1:
        failure.prepare()
        launch.require_distributed_transforms()
    try:
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
        cores = world.fair_cores()
        world.threads = world.asked_threads = int(threads or resources.default_threads(cores))
        world.threads_are_default = threads is None
        yield world
    except BaseException as error:
        failure.settle(error)
        raise
