"""Euler's number of a region: its pieces, less the holes through them, plus the voids in them.

It changes whenever a drop breaks, two join or a hole opens.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def euler_number(region: NDArray[np.bool_], periodic: Sequence[bool]) -> int:
    """Nodes − edges + faces − cubes, over the last `len(periodic)` axes, and summed over any others.

    The region is joined to its mirror images, so that an event on a mirror wall counts too.
    """
    if not len(periodic):
        return int(np.count_nonzero(region))
    layers, rest = np.moveaxis(region, -len(periodic), 0), periodic[1:]
    inner = euler_number(layers, rest) - euler_number(layers[1:] & layers[:-1], rest)
    if periodic[0]:
        return inner - euler_number(layers[0] & layers[-1], rest)
    return 2 * inner - euler_number(layers[0], rest) - euler_number(layers[-1], rest)
