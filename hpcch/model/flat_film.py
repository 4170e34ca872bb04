"""A flat film above a mirror wall, on the grid: what the wall must do so as not to attract it."""

import math
from functools import cache

import numpy as np
from scipy.special import expit

from hpcch.model.stencil import FOURTH_ORDER_TWICE, SIXTH_ORDER
from hpcch.parallel.arrays import Array

#: The number of coefficients of `free_pull`. More would only fit the grid's own hold on the profile.
FREE_TERMS = 6
# In ε: the height of the column, and the films that are fitted. Thicker ones hardly reach the wall.
_HEIGHT, _THINNEST, _THICKEST = 24, -0.5, 5.0
_NEWTON_STEPS = 8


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
def free_pull(spacing: float, width: float) -> Array:
    """The Q(u) under which a flat film of any thickness is at rest, as a polynomial in 2u − 1.

    Each film is settled with u held on the first layer. The force that holds it there is s Q/Δ.
    `width` is that of a crystal's profile, or 1. The highest power comes first.
    """
    count = math.ceil(_HEIGHT * width / spacing)
    operator = _stiffness(count, spacing, SIXTH_ORDER)
    operator += (width**2 - 1) * _stiffness(count, spacing, FOURTH_ORDER_TWICE)
    heights, held, forces = (np.arange(count) + 0.5) * spacing / width, [], []
    for thickness in np.linspace(_THINNEST, _THICKEST, 45):
        u = expit(thickness - heights)
        for _ in range(_NEWTON_STEPS):
            residual = u * (1 - u) * (1 - 2 * u) + operator @ u
            u[1:] -= np.linalg.solve((operator + np.diag(1 - 6 * u * (1 - u)))[1:, 1:], residual[1:])
        held.append(u[0])
        forces.append(residual[0])
    first = np.array(held)
    slope = first * (1 - first)
    # An error in Q gives the film a pressure of s² times as much. The weight s also heeds the far tail.
    return np.polyfit(2 * first - 1, np.array(forces) * spacing / slope, FREE_TERMS - 1, w=slope).round(6)
