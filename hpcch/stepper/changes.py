"""Which columns of a slab a solver has changed, so that those who look at it can skip the others."""

from weakref import WeakSet

import numpy as np

from hpcch.parallel.arrays import Array


class Changes:
    """One reader's view of a `ChangeLog`."""

    def __init__(self, log: "ChangeLog") -> None:
        self._log, self.unread = log, np.ones(log.moving.shape, bool)

    def take(self) -> Array:
        """True for each (x, y) of the slab's own planes where u may have changed since the last call."""
        changed, self.unread = self.unread, self._log.moving.copy()
        return changed


class ChangeLog:
    def __init__(self, planes: int, rows: int) -> None:
        #: The columns that each step may change.
        self.moving = np.ones((planes, rows), bool)
        self._readers: WeakSet[Changes] = WeakSet()

    def reader(self) -> Changes:
        """Its first answer is every column."""
        self._readers.add(reader := Changes(self))
        return reader

    def note(self, changed: Array | bool = True) -> None:
        """Of a change that is no step."""
        for reader in self._readers:
            reader.unread |= changed

    def move(self, moving: Array) -> None:
        """From now on, steps change these columns."""
        self.moving = moving
        self.note(moving)
