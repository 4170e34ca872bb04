"""What a solver asks of the grains at the start."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: So many grains are told for each place.
CANDIDATES = 4


class Nearest(NamedTuple):
    """The nearest grains, indexed (x, y, z, candidate). A 2D grid has one node in y, and columns one in z."""

    #: Above zero, and all different. Zero marks a candidate that is not used.
    labels: NDArray[np.int32]
    #: How deep the place lies in each, in the case's units: about the signed distance, negative outside.
    #: The deepest is the place's own grain. It need be a distance only within three spacings of a boundary.
    depths: NDArray[np.float32]


class GrainMap(ABC):
    """It fills the whole box, film or not."""

    greatest_label: int

    @abstractmethod
    def nearest(self, planes: range, levels: NDArray[np.float64]) -> Nearest:
        """On some x planes of the grid, at these heights. The bits do not depend on how planes are split."""
