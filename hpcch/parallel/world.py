"""The ranks of a job and their collective operations. One process needs no MPI."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


class World:
    """All ranks. `comm` is an mpi4py communicator, or None for one process."""

    def __init__(self, comm: Any = None, threads: int = 1) -> None:
        self.comm = comm
        self.threads = threads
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
