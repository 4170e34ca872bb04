"""Damping for the swings that a crystal's stabiliser would otherwise let grow.

The stabiliser is an inertia, sized for the stiffest and fastest face. On the others short waves swing almost
freely, and where the mobility changes, as at an edge, they flutter. So each increment d loses c times the
running mean of the last ones. Slow motion feels that as more inertia, and a swing as friction.
"""

import math

from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import WIDTH, load, store
from hpcch.parallel.arrays import Array
from hpcch.stepper import tuning


def damping_strength(contrast: float) -> float:
    """c, for the greatest mobility over the least."""
    return tuning.CRYSTAL_DAMPING + tuning.DAMPING_PER_CONTRAST * math.log(contrast)


class SwingDamping:
    """On the whole box. The band's kernels do the same as they go."""

    def __init__(self, mean: Array, strength: float) -> None:
        self.mean, self.strength = mean, strength

    def apply(self, increments: Array, share: float) -> None:
        """To the increments of a step that is being tried. `share` is P/(a + P), which keeps the order."""
        _combine.for_each(len(self.mean), increments, 1.0, self.mean, -share * self.strength)

    def accept(self, increments: Array) -> None:
        blend = 1 / tuning.CRYSTAL_MEAN_STEPS
        _combine.for_each(len(self.mean), self.mean, 1 - blend, increments, blend)


@Kernel
def _combine(x: int, target: Array, keep: float, other: Array, weight: float) -> None:
    """On the layers that both have."""
    layers = min(target.shape[2], other.shape[2])
    for row in range(x * target.shape[1], (x + 1) * target.shape[1]):
        for z in range(0, layers, WIDTH):
            node, left = row * target.shape[2] + z, layers - z
            added = weight * load(other, row * other.shape[2] + z, left)
            store(target, node, left, keep * load(target, node, left) + added)
