"""A field for a checkpoint, as those of its groups that are not zero."""

import math
from collections.abc import Mapping

import numpy as np

from hpcch.kernels.lanes import WIDTH
from hpcch.parallel.arrays import Array

_PLACES, _VALUES = "places", "values"


def filled_groups(u: Array, rows: range, layers: range) -> dict[str, list[Array]]:
    """For each plane, the y and the first z of each such group, and its values. Only these nodes hold any."""
    padded = np.zeros((len(rows), math.ceil(layers.stop / WIDTH), WIDTH))
    places, values = [], []
    for plane in u[:, rows.start : rows.stop, : layers.stop]:
        padded.reshape(len(rows), -1 if padded.size else 0)[:, : layers.stop] = plane
        filled = padded.any(axis=2)
        places.append((np.argwhere(filled) * (1, WIDTH) + (rows.start, 0)).astype(np.int32))
        values.append(padded[filled])
    return {_PLACES: places, _VALUES: values}


def spread_groups(packed: Mapping[str, list[Array]], u: Array) -> None:
    """The inverse. It writes no zero over a zero, since memory that has never been written takes no room."""
    for plane, places, values in zip(u, packed[_PLACES], packed[_VALUES], strict=True):
        np.copyto(plane, 0.0, where=plane != 0)
        y, z = np.broadcast_arrays(places[:, :1], places[:, 1:] + np.arange(WIDTH))
        inside = z < plane.shape[1]
        plane[y[inside], z[inside]] = values[inside]
