"""The limit of a value as ε → 0, from three runs.

The runs are fitted with limit + C εᵖ. Three values would fix p, but their noise would then decide it. So the
fits of all plausible orders are averaged, each with the weight of its likelihood. Their spread, and the noise
that each magnifies, give the error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# The model is of second order. Contact lines and corners are of first, and a lower order is rare.
_ORDERS, _RARE = np.linspace(0.5, 2.5, 41), 0.1
# Faces that near each other are drawn together from several ε away, so an event's time converges slowly.
_SLOW_ORDERS = np.linspace(0.3, 2.5, 45)
# One power is never the whole error: this share of the runs' range counts as noise.
_OTHER_TERMS = 0.04
# In standard deviations: the stated error, and the misfit beyond which runs show no trend.
_COVERAGE, _MISFIT = 2.0, 2.0


@dataclass(frozen=True)
class Limit:
    value: float
    error: float


def extrapolate(
    epsilons: ArrayLike, values: ArrayLike, noises: ArrayLike, slow: bool = False
) -> Limit | None:
    """None if the runs do not converge. They come from the coarsest, each with its standard deviation.

    `slow` is for the time of an event.
    """
    widths, found = np.asarray(epsilons, float), np.asarray(values, float)
    widths, changes = widths / widths[0], found - found[-1]
    noise = np.hypot(noises, _OTHER_TERMS * np.ptp(found) * widths**2)
    if not noise.all():
        return Limit(float(found[-1]), 0.0)
    weights = noise.min() ** 2 / noise**2
    orders = _SLOW_ORDERS if slow else _ORDERS
    powers = widths ** orders[:, None]
    mean_power, mean_change = powers @ weights / weights.sum(), changes @ weights / weights.sum()
    centred = powers - mean_power[:, None]
    leverage = centred**2 @ weights
    slopes = centred @ (weights * changes) / leverage
    limits = mean_change - slopes * mean_power
    misfits = (((changes - limits[:, None] - slopes[:, None] * powers) / noise) ** 2).sum(axis=1)
    variances = noise.min() ** 2 * (1 / weights.sum() + mean_power**2 / leverage)

    # A misfit is forgiven where the coarsest run alone is out of line. It then counts as more noise.
    early, late = np.diff(found) / np.diff(np.log(widths))
    if misfits.min() > _MISFIT**2 and abs(late) > abs(early) / 2:
        return None
    # Changes that stand clear of the noise and hardly shrink could add up to anything.
    clear = abs(changes[1]) > 2 * _MISFIT * np.hypot(noise[1], noise[2])
    if clear and abs(late) > abs(early) * widths[-1] ** (orders[0] / 2):
        return None
    inflation = max(1.0, misfits.min())
    likelihoods = np.exp(-misfits / inflation / 2) * np.where((orders < 1) & (not slow), _RARE, 1)
    limit = np.average(limits, weights=likelihoods)
    variance = np.average(inflation * variances + (limits - limit) ** 2, weights=likelihoods)
    error = _COVERAGE * np.sqrt(variance)
    if early * late < 0:
        # The trend has turned, so the limit may as well lie near the fine run.
        limit, error = limit / 2, np.hypot(error, limit / 2)
    return Limit(float(found[-1] + limit), float(error))
