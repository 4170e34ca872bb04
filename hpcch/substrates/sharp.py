"""The two forms of a sharp substrate. profiles.py says what their fields mean."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hpcch.logistic import profile
from hpcch.substrates.profiles import WIDTH, Array, continue_below, first_free, free_profile
from hpcch.substrates.substrate import Limits, Substrate

# Nodes converted at once, which bounds the memory.
_SLAB_NODES = 2**19


class Sharp(Substrate):
    hides_liquid, diffuse_face = True, False
    # A thinner one lacks enough of its wall energy to move an angle of 30° by 1°.
    thinnest_solid = 8.9
    # A neck on it is sound until much nearer to its rupture.
    sound_travel = 0.5
    _sparing: ClassVar[Limits]
    _attracting: ClassVar[Limits]

    @property
    def limits(self) -> Limits:
        return self._sparing if self.spares_films else self._attracting

    def surfaces(
        self,
        fields: Mapping[str, Array],
        step: float,
        epsilon: float,
        padding: tuple[int, int] = (0, 0),
        ceiling: float = math.inf,
    ) -> dict[str, Array]:
        """The liquid's and the solid's overlap, so that they do not bend each other."""
        liquid, solid, floor = fields["liquid"], fields["solid"], self.floor
        (below, above), count = padding, liquid.shape[-1]
        levels = np.arange(-below, count + above) * step
        u, wide = (np.empty((*liquid.shape[:-1], len(levels)), liquid.dtype) for _ in range(2))
        own = slice(below, below + count)
        thickness = max(1, _SLAB_NODES // u[0].size)
        for start in range(0, len(u), thickness):
            slab = slice(start, start + thickness)
            u[slab, ..., own], heights = free_profile(liquid[slab], solid[slab], floor, levels[own], epsilon)
            if floor is not None:
                heights, under = (levels - floor) / epsilon, (ceiling - levels) / epsilon
                if below:
                    continue_below(u[slab], heights, below + first_free(solid[slab]))
                if above:
                    continue_below(u[slab, ..., ::-1], under[::-1], above)
                heights = np.minimum(heights, under)
            wide[slab] = profile(heights, 1.0)
        return {"liquid": u, "solid": wide, "vapor": 1 - u}


class FlatSharp(Sharp):
    """A level solid, as the bottom wall of the solver's box."""

    bending_width = 0.3
    # A 2D drop holds 5° and 160° to 0.1°, but 165° becomes 171°.
    _sparing = Limits(3.9, 0.0, 4.9, 4.9, 5.0, 5.0, 160.0)
    # A film breaks by itself at about 3.5ε.
    _attracting = _sparing._replace(starting_film=4.9, running_film=3.7, resolved_film=6.0)


class WeightedSharp(Sharp):
    """A solid of any shape, as a weight."""

    is_weight = True
    solid_width = bending_width = WIDTH
    # The drop is 2.4° too steep at 160°, and lifts off at 165°. At 5° it feeds a film on the dry solid.
    _sparing = Limits(5.9, 0.0, 6.9, 5.5, 7.0, 10.0, 155.0)
    # A film breaks by itself at about 4.7ε.
    _attracting = _sparing._replace(starting_film=6.9, running_film=5.5, resolved_film=8.0)


def sharp_at(floor: float | None, spares_films: bool = True) -> Sharp:
    """The form for a solid that is level at this height, or for any other."""
    return (WeightedSharp if floor is None else FlatSharp)(floor, spares_films)
