"""How many layers a step works on. A film leaves most of its box's height empty, and needs no work there.

The step sees a box between mirror walls that ends a little above the highest liquid. The layers above
keep their values until the liquid comes near, and the box then grows.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.fft import next_fast_len

from hpcch.kernels.lanes import WIDTH
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

# The top layer holds at most this much of a profile's tail. The wall is then 7.6ε above the interface, and
# pulls on it as a curvature of 3e-6/ε would. At lower tolerances that must fade faster than the error.
_MOST_TAIL, _DEFAULT_TOLERANCE = 1e-3, 0.01
_LAYERS_AT_ONCE = WIDTH
# A lower box pays only up to this share of the whole, since its rows are not contiguous.
_WORTHWHILE = 0.85


def reach(slab: Slab, marks: Iterable[Array]) -> int:
    """The number of layers up to the highest that has a mark on any rank."""
    marked = (np.flatnonzero(each.reshape(-1, each.shape[-1]).any(axis=0)) for each in marks)
    mine = max((each[-1] + 1 for each in marked if each.size), default=0)
    return int(slab.world.stack(np.array([float(mine)])).max())


class Headroom:
    """Its answers follow from the state alone, so a resumed run gets the same ones. They are collective."""

    def __init__(self, slab: Slab, tolerance: float, least: int) -> None:
        """No box has fewer layers than `least`."""
        self._slab, self._tail = slab, _MOST_TAIL * min(tolerance / _DEFAULT_TOLERANCE, 1) ** 3
        # Each rank needs a column of the spectrum.
        self._least = max(least, math.ceil(slab.world.size / slab.points[1]), _LAYERS_AT_ONCE)

    def at_start(self, u: Array, changes: Array) -> int:
        """For stacks with no ghost planes. Only the layers that were worked on have changed."""
        if moved := reach(self._slab, (plane != 0 for stack in changes for plane in stack)):
            return self._fitting(moved)
        # A wall doubles the tail.
        filled = (np.abs(plane) > self._tail / 2 for stack in u for plane in stack)
        return self.after(self._fitting(1 + reach(self._slab, filled)), u)

    def after(self, layers: int, u: Array) -> int:
        """The layers that the next steps need, if the last ones had `layers`."""
        slab = self._slab
        if layers == slab.shape[2]:
            return layers
        # In a periodic box the bottom has become a wall too.
        ends = [layers - 1, 0] if slab.periodic[2] else [layers - 1]
        touched = reach(slab, [np.abs(u[..., ends]) > self._tail])
        return (layers, self._fitting(layers + 1), slab.shape[2])[touched]

    def _fitting(self, layers: int) -> int:
        """At least so many, in a number that transforms quickly."""
        groups = next_fast_len(math.ceil(max(layers, self._least) / _LAYERS_AT_ONCE))
        layers, whole = _LAYERS_AT_ONCE * groups, self._slab.shape[2]
        return layers if layers <= _WORTHWHILE * whole else whole
