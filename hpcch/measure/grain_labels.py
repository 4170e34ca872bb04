"""The grains' labels, which a run stores only where the film is above ½, for all that the film touches."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from hpcch.case.grains import GRAINS
from hpcch.measure.lattice import Floats, Integers, ScaledLattice
from hpcch.readers.runs.run import Run

# In nodes. At a groove's root, a film may be too thin to hold a node.
_FARTHEST = 12
# Grains are columns if a vertical line passes from one to another in less than this share of the film.
_MOST_STACKED = 0.1


def spread_labels(labels: Integers, share: Floats, lattice: ScaledLattice) -> Integers:
    """Each cell with a share of the film, and each one next to those, gets the label of a near node."""
    labels = np.where(share > 0, labels, 0)
    flat = labels.reshape(-1)
    loose = np.flatnonzero(ndimage.binary_dilation(share > 0) & (labels == 0))
    for _ in range(_FARTHEST):
        found = np.zeros(len(loose), labels.dtype)
        # The vertical comes first, so that columns stay upright.
        for axis in lattice.axes[::-1]:
            for way in (-1, 1):
                found = np.where(found, found, flat[lattice.neighbours(loose, axis, way)])
        flat[loose], loose = found, loose[found == 0]
    return labels


def are_columns(labels: Integers) -> bool:
    lower, upper = labels[..., :-1], labels[..., 1:]
    stacked = ((lower != upper) & (lower > 0) & (upper > 0)).any(axis=-1)
    return bool(stacked.sum() <= _MOST_STACKED * labels.any(axis=-1).sum())


@lru_cache(1)
def began_as_columns(run: Run, strides: tuple[int, ...]) -> bool:
    """Moving boundaries may tilt, and a size must mean the same throughout a run."""
    return are_columns(run._read(GRAINS, 0, [*strides[:-1], 1]))
