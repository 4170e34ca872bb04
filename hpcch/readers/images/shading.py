"""The slow change of brightness across a micrograph, as a polynomial that the pattern must not bend."""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from hpcch.readers.arrays import Array, Flags, Indices
from hpcch.readers.images.banner import Greys

_SAMPLES, _ROUNDS = 12_000, 8
# The pixels of a pair lie up to this share of a side apart.
_PAIRED = 1 / 12
# This weight keeps the contrast even, unless both classes are common enough to show that it is not.
_EVEN_CONTRAST = 0.02


def rough_shading(smooth: Greys) -> Greys:
    """About zero. It is fitted to the differences within pairs of near pixels: an edge parts few of them."""
    random, shape = np.random.default_rng(0), np.array(smooth.shape)[:, None]
    first = random.integers(shape, size=(2, _SAMPLES))
    second = (first + shape * random.uniform(-_PAIRED, _PAIRED, first.shape)).astype(int).clip(0, shape - 1)
    terms = _terms(smooth.shape, first, 2) - _terms(smooth.shape, second, 2)
    shading = _surface(smooth.shape, _robust_fit(terms, smooth[*first] - smooth[*second]), 2)
    return np.asarray(shading - shading.mean())


def levelling(smooth: Greys, dark: Flags, light: Flags) -> tuple[Greys, Greys]:
    """The gain and the offset that give each class one grey everywhere, from pixels that are surely in it.

    A detector's shading multiplies the signal, so the contrast changes along with the brightness.
    """
    random = np.random.default_rng(0)
    known = np.flatnonzero(dark | light)
    places = np.array(np.unravel_index(random.choice(known, _SAMPLES), smooth.shape))
    common, varying, is_light = (
        _terms(smooth.shape, places, 3),
        _terms(smooth.shape, places, 2),
        light[*places],
    )
    share = is_light.mean()
    terms = np.column_stack([common, varying * (is_light - share)[:, None]])
    penalty = np.zeros(terms.shape[1])
    penalty[common.shape[1] + 1 :] = _EVEN_CONTRAST
    both = _robust_fit(terms, smooth[*places], penalty, np.where(is_light, 1, 0))
    level = _surface(smooth.shape, both[: common.shape[1]], 3)
    contrast = _surface(smooth.shape, both[common.shape[1] :], 2)
    usual = max(float(contrast.mean()), 1e-30)
    gain = usual / contrast.clip(usual / 2, 2 * usual)
    return gain, level.mean() - gain * level


def _orders(degree: int) -> tuple[NDArray[np.intp], ...]:
    return np.nonzero(np.add.outer(range(degree + 1), range(degree + 1)) <= degree)


def _along(count: int, degree: int) -> Array:
    return np.asarray(legvander(np.linspace(-1, 1, count), degree))


def _terms(shape: tuple[int, ...], places: Indices, degree: int) -> Array:
    """Indexed (place, term). The first term is 1."""
    x, y = (_along(n, degree)[at][:, k] for n, at, k in zip(shape, places, _orders(degree), strict=True))
    return np.asarray(x * y)


def _surface(shape: tuple[int, ...], coefficients: Array, degree: int) -> Greys:
    x, y = (_along(count, degree)[:, k] for count, k in zip(shape, _orders(degree), strict=True))
    return np.asarray((x * coefficients).astype(np.float32) @ y.T.astype(np.float32))


def _robust_fit(
    terms: Array, values: Greys, penalty: Array | float = 0.0, kinds: Indices | None = None
) -> Array:
    """With Cauchy's weights. Each of the `kinds` has its own scatter; without any, most values are zero."""
    left = values.astype(float) if kinds is None else np.zeros(len(values))
    groups = [np.ones(len(values), bool)] if kinds is None else [kinds == kind for kind in np.unique(kinds)]
    weights, least = np.ones(len(values)), 1e-3 * float(np.ptp(values)) + 1e-30
    for _ in range(_ROUNDS):
        for group in groups:
            scale = max(3 * np.percentile(np.abs(left[group]), 35), least)
            weights[group] = 1 / (1 + (left[group] / scale) ** 2)
        normal = (terms.T * weights) @ terms + np.eye(terms.shape[1]) * penalty * weights.sum()
        found = np.linalg.lstsq(normal, (terms.T * weights) @ values, rcond=None)[0]
        left = values - terms @ found
    return np.asarray(found)
