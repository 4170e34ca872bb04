"""A survey skips the groups of neighbouring columns in which nothing has changed."""

from typing import Any

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import WIDTH
from hpcch.parallel.arrays import Array

#: A group has so many rows of one plane.
GROUP = WIDTH
# Waking a thread costs as much as the work on about this many groups.
_GROUPS_PER_THREAD = 2000


class ColumnGroups:
    """Those of a slab that a survey has to look at."""

    def __init__(self, columns: Array, threads: int) -> None:
        #: Indexed (plane, group), and not zero where a column is marked. Kernels may mark more.
        self.marks = np.packbits(columns, axis=1)
        self._rows = columns.shape[1]
        self._parts = max(1, min(threads, int(np.count_nonzero(self.marks)) // _GROUPS_PER_THREAD))

    @property
    def columns(self) -> Array:
        """All those of the marked groups."""
        return np.repeat(self.marks != 0, GROUP, axis=1)[:, : self._rows]

    def run(self, kernel: Kernel, *arguments: Any) -> None:
        """Call it with a part, the number of parts, the marks and the arguments. Threads join if it pays."""
        kernel.for_each(self._parts, self._parts, self.marks, *arguments)


@helper
def next_run(marks: Array, x: int, start: int) -> tuple[int, int]:
    """The ends of the first run of a plane's marks from `start` on. After the last, the two are equal."""
    row, count, found = marks[x], marks.shape[1], False
    # Most often there is none, which a loop with no branch finds many times sooner.
    for index in range(np.uint64(start), np.uint64(count)):
        found |= row[index] != 0
    if not found:
        return count, count
    while not row[np.uint64(start)]:
        start += 1
    end = start + 1
    while end < count and row[np.uint64(end)]:
        end += 1
    return start, end
