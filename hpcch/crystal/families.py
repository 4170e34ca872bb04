"""Which Miller family a piece of surface belongs to, and how well it conducts."""

import numpy as np
from numpy.typing import NDArray

from hpcch.case.crystal import Crystal
from hpcch.case.miller import Vectors
from hpcch.crystal.sphere import support

# On a family's own planes, the nearest other family has the weight exp(−this).
_SEPARATION = 8.0


def _closeness(crystal: Crystal, normals: Vectors) -> Vectors:
    """For each of the crystal's families, the cosine of the angle to its nearest plane."""
    return np.array([support(crystal.normals(name))(normals) for name in crystal.families])


def nearest_family(crystal: Crystal, normals: Vectors) -> NDArray[np.intp]:
    """An index into `crystal.families`, for each unit normal in the box's axes."""
    return _closeness(crystal, normals).argmax(axis=0)


def diffusivity(crystal: Crystal, normals: Vectors) -> Vectors:
    """D of the nearest family. Half way between two families, ln D passes smoothly from one to the other."""
    logarithms = np.log(list(crystal.diffusivities.values()))
    if not np.ptp(logarithms):
        return np.full(normals.shape[:-1], np.exp(logarithms[0]))
    own = _closeness(crystal, np.array([crystal.normals(name)[0] for name in crystal.families]))
    least_gap = 1 - (own - np.eye(len(own))).max()
    closeness = _closeness(crystal, normals)
    weights = np.exp(_SEPARATION / least_gap * (closeness - closeness.max(axis=0)))
    return np.exp(np.tensordot(logarithms, weights, 1) / weights.sum(axis=0))
