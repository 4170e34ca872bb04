"""What every metric has."""

import math
from typing import Any, ClassVar

import numpy as np

from hpcch.kernels.compiling import Compiled
from hpcch.kernels.lanes import Lanes
from hpcch.kernels.windows import Extent, Row
from hpcch.model.nodes import GridLine
from hpcch.model.stencil import Symbol
from hpcch.parallel.arrays import Array

#: The planes in a metric's window.
METRIC_SLOTS = 9


class Metric(Compiled):
    """The operator A in ∂u/∂t = −ν A w, in lengths of ε. `admit` and `rate` are compiled into the sweep."""

    #: How many nodes away A reads w.
    reach: int
    #: χ, an optional factor on a degenerate mobility; see conduction.py. It is a wide array, or empty.
    factor: Array
    #: If above zero, χ acts only on mobilities below this.
    tail: float
    #: The root of a sharp solid's weight on a degenerate metric, or None; see weights.py.
    root: Any
    #: A crystal's factor on a degenerate mobility, which follows the normal. It is a wide array, or None.
    by_normal: Any
    #: The share that is added to it where a sharp solid cuts off part of a film's profile, which would carry
    #: less. It is None, or two wide arrays: the shares, which may have one node in z, and the number of
    #: layers in each column above which they are zero.
    make_up: Any

    #: Whether A is far below its bound in the pure phases. Nothing then damps their extrapolated motion.
    rings: ClassVar[bool] = False

    def __init__(self, reach: int, stiffness: Symbol) -> None:
        """`stiffness` bounds A."""
        self.reach, self.stiffness, self.factor = reach, stiffness, np.zeros((0, 0, 0))
        self.tail, self.root, self.by_normal, self.make_up = 0.0, None, None, None
        #: In ε⁴/B. Beyond it the adaptive scheme is not known to be stable with this metric.
        self.longest_step = math.inf
        #: Whether the scheme cancels its delay. For that the slow modes must be shifts of the profile.
        self.cancels_delay = False
        #: Whether the pure phases hold and carry next to nothing, so that a step may leave them out.
        self.empty_bulk = False

    def admit(self: Any, line: GridLine, potentials: Array, window: Array) -> None:
        """Keep what A needs of one row of w in the metric's own window."""
        raise NotImplementedError

    def rate(self: Any, extent: Extent, row: Row, window: Array, diagonal: Lanes, rates: Array) -> Lanes:
        """Put one row of −A w in `rates`. Returns `diagonal`, raised to A's entries where those vary."""
        raise NotImplementedError

    def needed_shift(self, diagonal: float) -> float:
        """The least shift of `stiffness` that bounds A, given A's largest diagonal entry."""
        return 0.0
