"""The grains that a case asks for."""

import numpy as np

from hpcch.case.schema import Case
from hpcch.findings import Finding
from hpcch.shapes.grains.grain_map import GrainMap
from hpcch.shapes.grains.voronoi import Voronoi
from hpcch.shapes.space import Space


def grain_map(case: Case, space: Space, notes: list[Finding]) -> GrainMap:
    assert case.grains is not None
    return Voronoi(space, np.array(case.grains.seeds))
