"""Difference Laplacians and the Fourier symbols that bound a model's stiffness."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from hpcch.kernels.windows import Stencil
from hpcch.parallel.arrays import Array

# Weights of the neighbours at distance 1, 2, ... in a second derivative.
SECOND_ORDER = (1.0,)
SIXTH_ORDER = (3 / 2, -3 / 20, 1 / 90)
#: What a crystal's first derivative, of fourth order, gives when it is taken twice.
FOURTH_ORDER_TWICE = (1 / 9, 4 / 9, -1 / 9, 1 / 144)


def on_grid(weights: Sequence[float], spacing: Array) -> Stencil:
    """A Laplacian in the form that kernels take."""
    nearest, second, third = (*weights, 0.0, 0.0)[:3]
    in_x, in_y, in_z = (nearest * spacing**-2.0).tolist()
    centre = -2 * sum(weights) * float((spacing**-2.0).sum())
    return Stencil(in_x, in_y, in_z, second / nearest, third / nearest, centre)


@dataclass(frozen=True)
class Symbol:
    """scale × (shift − Δ), where Δ is a difference Laplacian."""

    stencil: tuple[float, ...]
    shift: float
    scale: float = 1.0

    def shifted(self, shift: float) -> "Symbol":
        return Symbol(self.stencil, shift, self.scale)

    def plus(self, other: "Symbol") -> "Symbol":
        scale = self.scale + other.scale
        mine, theirs = self.scale / scale, other.scale / scale
        pairs = zip_longest(self.stencil, other.stencil, fillvalue=0.0)
        stencil = tuple(mine * first + theirs * second for first, second in pairs)
        return Symbol(stencil, mine * self.shift + theirs * other.shift, scale)

    def by_axis(self, phases: Sequence[Array], spacing: Array) -> list[Array]:
        """One array for each axis. Their outer sum is the symbol."""
        reaches = np.arange(1, len(self.stencil) + 1)
        parts = [
            4 * weights @ np.sin(np.outer(reaches, phase) / 2) ** 2
            for phase, weights in zip(phases, np.outer(spacing**-2.0, self.stencil), strict=True)
        ]
        parts[0] = parts[0] + self.shift
        return [self.scale * part for part in parts]

    def times_on_interface(self, shift: float, other: "Symbol", width: float) -> float:
        """This symbol with `shift`, times another, averaged over the spectrum of a moving flat interface."""
        # In that spectrum, k² has the mean 1/5 and k⁴ the mean 1/7, at a width of one.
        squares, fourths = (shift + other.shift) / (5 * width**2), 1 / (7 * width**4)
        return self.scale * other.scale * (fourths + squares + shift * other.shift)
