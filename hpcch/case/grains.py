"""The table [grains]. Checking its keys never touches the disk."""

import math
from typing import Annotated

from pydantic import Field

from hpcch.case.file_shapes import FileName
from hpcch.case.shapes import Point, Seed
from hpcch.case.table import NonNegative, Positive, Table

#: The field of labels in a run.
GRAINS = "grains"


class Grains(Table):
    """The grains of `liquid`, or of the first of two phases."""

    size: Positive | None = None
    seed: Seed = 0
    seeds: Annotated[tuple[Point, ...], Field(min_length=1)] | None = None
    file: FileName | None = None
    #: Over the free surface's tension. A third is usual for a metal.
    boundary_energy: NonNegative = 1 / 3
    #: Mγ, in length²/time.
    boundary_mobility: NonNegative = 0.0
    activation_energy_ev: NonNegative | None = None

    @property
    def groove_angle(self) -> float:
        """β in degrees, by which the surface slopes at a groove's root."""
        return math.degrees(math.asin(self.boundary_energy / 2))
