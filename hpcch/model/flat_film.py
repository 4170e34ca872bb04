"""A flat film above a mirror wall, on the grid: what the wall must do so as not to attract it."""

import math
from functools import cache

import numpy as np
from scipy.special import expit

from hpcch.model.stencil import FOURTH_ORDER_TWICE, SIXTH_ORDER
from hpcch.parallel.arrays import Array

#: The shape of `free_pulls`. More terms would only fit the grid's own hold on the profile.
FREE_LAYERS, FREE_TERMS = 4, 6
#: s, as a polynomial in 2u − 1.
SLOPE = np.poly1d([-0.25, 0, 0.25])
# In ε: the height of the column, and the films that are fitted. Thicker ones hardly reach the wall.
_HEIGHT, _THINNEST, _THICKEST = 24, -0.5, 5.0
_NEWTON_STEPS = 5


def _stiffness(count: int, spacing: float, weights: tuple[float, ...]) -> Array:
    """−∂²/∂z² between mirror walls."""
    nodes, operator = np.arange(count), np.eye(count) * 2 * sum(weights)
    for reach, weight in enumerate(weights, 1):
        for other in (nodes - reach, nodes + reach):
            operator[nodes, np.minimum(np.maximum(other, -1 - other), 2 * count - 1 - other)] -= weight
    return operator / spacing**2


def transparent_pull(spacing: float, repulsion: float) -> float:
    """The Q(1) at which the wall returns only that share of a profile's tail, with its sign reversed.

    In the tail w = 1 − u solves (1 − ∇²) w = 0 but for the wall's force, whose response has to outweigh
    the mirror image of the tail by that much.
    """
    count = math.ceil(_HEIGHT / spacing)
    response = np.linalg.solve(np.eye(count) + _stiffness(count, spacing, SIXTH_ORDER), np.arange(count) == 0)
    far = count // 2
    decay = response[far] / response[far + 1]
    image = response[far] * decay ** (far + 0.5)
    # Rounded, since the last bits of a solve depend on the machine.
    return round(float(spacing / (image * (decay**0.5 + decay**-0.5) / (1 + repulsion) - response[0])), 6)


@cache
def free_pulls(spacing: float, width: float) -> Array:
    """For each layer that the mirror reaches, the Q(u) that leaves a flat film's profile as if it did not.

    Each is a polynomial in 2u − 1, highest power first. `width` is that of a crystal's profile, or 1.
    """
    count = math.ceil(_HEIGHT * width / spacing)

    def stiffness(count: int) -> Array:
        plain, crystal = (_stiffness(count, spacing, each) for each in (SIXTH_ORDER, FOURTH_ORDER_TWICE))
        return plain + (width**2 - 1) * crystal

    heights = (np.arange(-FREE_LAYERS, count) + 0.5) * spacing / width
    whole = expit(np.linspace(_THINNEST, _THICKEST, 45)[:, None] - heights)
    films, operator = whole[:, FREE_LAYERS:], stiffness(count)
    forces = films @ operator - (whole @ stiffness(len(heights)))[:, FREE_LAYERS:]
    pulls = np.array([_fitted(films[:, layer], forces[:, layer]) for layer in range(FREE_LAYERS)])
    # The grid's own profile is not quite that one. What is left would be a pressure, so the first layer
    # gets the force that holds each film at rest.
    pulls[0] = _fitted(films[:, 0], np.array([_holding_force(film, operator, pulls) for film in films]))
    # Rounded, since the last bits of a solve depend on the machine.
    return (spacing * pulls).round(6)


def _fitted(u: Array, forces: Array) -> Array:
    """An error in Q gives the film a pressure of s² times as much. The weight s also heeds the far tail."""
    slope = u * (1 - u)
    return np.polyfit(2 * u - 1, forces / slope, FREE_TERMS - 1, w=slope)


def _holding_force(film: Array, operator: Array, pulls: Array) -> float:
    """On the first layer, once all others have settled, by Newton's method."""
    u = film.copy()
    for _ in range(_NEWTON_STEPS):
        slope = u * (1 - u)
        residual, diagonal = slope * (1 - 2 * u) + operator @ u, 1 - 6 * slope
        for layer in range(1, FREE_LAYERS):
            force = np.poly1d(pulls[layer]) * SLOPE
            residual[layer] -= force(2 * u[layer] - 1)
            diagonal[layer] -= 2 * force.deriv()(2 * u[layer] - 1)
        u[1:] -= np.linalg.solve((operator + np.diag(diagonal))[1:, 1:], residual[1:])
    return float(residual[0])
