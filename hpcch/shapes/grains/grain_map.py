"""What a solver asks of the grains at the start."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcch.shapes.space import Space

#: So many grains are told for each place.
CANDIDATES = 4


class Nearest(NamedTuple):
    """The nearest grains, indexed (x, y, z, candidate). A 2D grid has one node in y, and columns one in z."""

    #: Above zero, and all different, with the place's own first. Zero marks a candidate that is not used.
    labels: NDArray[np.int32]
    #: How deep the place lies in each, in the case's units: about the signed distance, negative outside.
    #: The deepest is the place's own grain. It need be a distance only within three spacings of a boundary.
    depths: NDArray[np.float32]


class GrainMap(ABC):
    """It fills the whole box, film or not."""

    greatest_label: int
    #: Along so many of the grid's axes, from the first, the grains vary. Columns leave out the last.
    axes: int

    @abstractmethod
    def nearest(self, planes: range, levels: NDArray[np.float64]) -> Nearest:
        """On some x planes of the grid, at these heights. The bits do not depend on how planes are split."""

    @abstractmethod
    def diameters(self) -> NDArray[np.float64]:
        """For each grain in the box, that of the sphere of equal volume; for a column, of equal section."""


def diameters_of(volumes: NDArray[np.float64], axes: int) -> NDArray[np.float64]:
    """From lengths, areas or volumes."""
    return np.asarray((volumes / (1, np.pi / 4, np.pi / 6)[axes - 1]) ** (1 / axes))


def places_along(space: Space, planes: range, levels: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """For each axis of the grid, the coordinates at which `nearest` is asked."""
    return [
        space.nodes(0)[planes.start : planes.stop],
        *map(space.nodes, range(1, space.dimension - 1)),
        levels,
    ]


def on_three_axes(found: Nearest, space: Space) -> Nearest:
    """From arrays that have only a map's own axes, and then the candidates."""
    missing = ([1] if space.dimension == 2 else []) + [2] * (found.labels.ndim == space.dimension)
    return Nearest(np.expand_dims(found.labels, missing), np.expand_dims(found.depths, missing))
