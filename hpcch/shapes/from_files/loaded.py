"""What a file becomes once it is read and fitted to the grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Maps a range of x planes within the grid to an array (len(planes), *points[1:]), the same on any split.
PlaneFunction = Callable[[range], Array]


@dataclass(frozen=True)
class Surface:
    """Everything below these heights, which are given at the grid's lateral nodes."""

    heights: Array


@dataclass(frozen=True)
class Layer:
    """A film on the height `base`. Its thickness is given at the lateral nodes, and is zero in holes."""

    thickness: Array
    base: float


@dataclass(frozen=True)
class Sampled:
    """A signed distance, negative inside and already wrapped round the periodic walls."""

    distance: PlaneFunction


@dataclass(frozen=True)
class Values:
    """The phase field u itself."""

    values: PlaneFunction


Loaded = Surface | Layer | Sampled | Values
