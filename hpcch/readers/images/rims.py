"""The edge of a dark film with a bright rim, which no threshold can find: the rim looks like substrate.

More electrons escape near an edge, so the film's grey rises towards it about exponentially. That shape, under
the microscope's blur, is fitted to the mean grey at each distance from the outline.
"""

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.special import log_ndtr, ndtr

from hpcch.readers.arrays import Array, Flags
from hpcch.readers.images.banner import Greys

# In widths of the blur, and in pixels.
_REACH, _BIN = 5, 0.5
# A rim is believed if it leaves at most this share of the squares that a plain step leaves.
_MOST_LEFT = 0.7


def with_rims(level: Greys, film: Flags, blur: float) -> Flags:
    if film.all() or not film.any():
        return film
    inside, outside = (ndimage.distance_transform_edt(each) for each in (film, ~film))
    depth = ndimage.gaussian_filter(np.where(film, inside - 0.5, 0.5 - outside), 0.7)
    near = np.abs(depth) < _REACH * blur
    bins = ((depth[near] + _REACH * blur) / _BIN).astype(int)
    counts = np.bincount(bins)
    if np.count_nonzero(counts) < 12:
        return film
    places, greys = (
        np.bincount(bins, each[near])[counts > 0] / counts[counts > 0] for each in (depth, level)
    )
    weights = np.sqrt(counts[counts > 0])

    def fitted(shape: Array) -> tuple[Array, Array]:
        """The greys of the substrate, the step and the rim, and what is left. `shape` may lack a rim."""
        edge, width, *decay = shape
        x = (places - edge) / width
        rims = [np.exp((width / d) ** 2 / 2 - x * width / d + log_ndtr(x - width / d)) for d in decay]
        terms = np.column_stack([np.ones(len(x)), ndtr(x), *rims]) * weights[:, None]
        found = np.linalg.lstsq(terms, greys * weights, rcond=None)[0]
        return found, (terms @ found - greys * weights) / (np.ptp(greys) + 1e-30)

    low, high = np.array([[-3 * blur, 0.3, 1.0], [blur, 3 * blur, 1 + 2 * blur]])
    plain, *rimmed = (
        least_squares(lambda shape: fitted(shape)[1], start, bounds=(low[: len(start)], high[: len(start)]))
        for start in ([0, blur], [-0.5 * blur, blur, 1 + blur / 2], [-2 * blur, blur, 1 + blur / 2])
    )
    best = min(rimmed, key=lambda each: each.cost)
    if best.cost > _MOST_LEFT * plain.cost or fitted(best.x)[0][2] <= 0:
        return film
    return np.asarray(depth > best.x[0])
