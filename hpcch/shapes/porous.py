"""A random network of ligaments: where a sum of waves of nearly one length lies below a level.

This is Cahn's levelled wave, a Gaussian random field. Each wave draws its own amplitude, so a finer grid
shows the same body.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from hpcch.errors import InputError
from hpcch.findings import Fact, Finding
from hpcch.shapes import noise
from hpcch.shapes.space import Array, PlaneFunction, Space

# The wavenumbers scatter by this share, which gives a small box waves in all directions.
_SPREAD = 0.1
# In those standard deviations, the waves that are kept.
_TAIL = 4.0
# In grid spacings. Ligaments are about half as thick.
_SHORTEST = 8
# In ε: the least ligament size. Faces attract within 10ε, and in 3D a typical neck is half this size.
_RESOLVED = {2: 10.0, 3: 20.0}
# Along each axis, the places at which the level is chosen.
_SAMPLES = {2: 1000, 3: 100}


class _Waves:
    """The cosines and sines along one axis that obey its walls, each with a mean square of one."""

    def __init__(self, space: Space, axis: int, highest: float) -> None:
        self.size, wraps = space.size[axis], space.periodic[axis]
        # Refining moves these walls, and all shapes with them.
        self.origin = 0.0 if wraps and axis < space.dimension - 1 else space.wall(axis)
        modes = np.arange(int(highest * self.size / np.pi) + 2)
        numbers = np.pi / self.size * (2 * ((modes + 1) // 2) if wraps else modes)
        self.modes, self.numbers = modes[numbers <= highest], numbers[numbers <= highest]
        self._lags = np.pi / 2 * (wraps & (self.modes > 0) & (self.modes % 2 == 0))

    def at(self, places: Array, slope: bool = False) -> Array:
        """Indexed (place, wave)."""
        angles = np.outer(places - self.origin, self.numbers) - self._lags
        values = -self.numbers * np.sin(angles) if slope else np.cos(angles)
        return values * np.where(self.modes, math.sqrt(2), 1)


def _plane(amplitudes: Array, along_x: Array, others: Sequence[Array]) -> Array:
    """One plane at a time, so that its bits do not depend on the split."""
    values = others[0] @ np.einsum("m,m...->...", along_x, amplitudes)
    return values @ others[1].T if len(others) == 2 else values


def network(
    space: Space, wavelength: float, fraction: float, seed: int, key: str, notes: list[Finding]
) -> PlaneFunction:
    """The signed distance, which is exact at the surface and levels off at a quarter of the wavelength."""
    _require_fitting(space, wavelength, key)
    _note_thinness(space, wavelength, fraction, key, notes)
    number = 2 * np.pi / wavelength
    axes = [_Waves(space, axis, number * (1 + _TAIL * _SPREAD)) for axis in range(space.dimension)]
    offsets = (np.sqrt(sum(np.ix_(*(each.numbers**2 for each in axes)))) / number - 1) / _SPREAD
    amplitudes = noise.normal(seed, *np.ix_(*(each.modes for each in axes))) * np.exp(-(offsets**2) / 2)

    # Places that do not depend on the grid, and are in step with no wave.
    strata = np.arange(count := _SAMPLES[space.dimension])
    first, *rest = (
        each.at(each.origin + each.size * (strata + noise.uniform(axis, strata)) / count)
        for axis, each in enumerate(axes)
    )
    level = np.quantile([_plane(amplitudes, row, rest) for row in first], fraction)
    values, slopes = (
        [each.at(space.nodes(i), slope) for i, each in enumerate(axes)] for slope in (False, True)
    )

    def distance_on(plane: int) -> Array:
        def field(derived: int | None) -> Array:
            along_x, *others = (slopes[i] if i == derived else values[i] for i in range(len(axes)))
            return _plane(amplitudes, along_x[plane], others)

        steepness = np.sqrt(sum(field(axis) ** 2 for axis in range(len(axes))))
        # The phase of a plane wave with this value and slope.
        return np.arctan2(number * (field(None) - level), steepness) / number

    return lambda planes: np.array([distance_on(plane) for plane in planes]).reshape(space.block(planes))


def _note_thinness(space: Space, wavelength: float, fraction: float, key: str, notes: list[Finding]) -> None:
    """Some necks of a random body are always about to break, so only their mean size can be judged."""
    # Rice's formula gives the area per volume.
    area = (4 / math.sqrt(3) if space.dimension == 3 else math.pi / math.sqrt(2)) / wavelength
    area *= math.exp(-(NormalDist().inv_cdf(fraction) ** 2) / 2)
    size, least = 2 * (space.dimension - 1) * min(fraction, 1 - fraction) / area, _RESOLVED[space.dimension]
    if size < least * space.epsilon:
        Fact("thin_ligaments", notes, size=size, suggested=size / least).warning(
            f"The ligaments or pores of {key} start with a mean size of {size:.3g} "
            f"({size / space.epsilon:.3g} ε). Under {least:g} ε necks break early, so the body coarsens "
            "too fast at first",
            f"Refine to ε ≤ {size / least:.3g}, or use only the times after they have grown",
        )


def _require_fitting(space: Space, wavelength: float, key: str) -> None:
    if wavelength < (least := _SHORTEST * max(space.spacing)) - space.slack:
        raise InputError(
            f"{key}.wavelength = {wavelength:g} is less than {_SHORTEST} grid spacings, so the grid cannot "
            f"hold its ligaments. Raise it to at least {least:g}, or raise grid.points"
        )
    if wavelength > (most := max(space.size) / 1.5):
        raise InputError(
            f"{key}.wavelength = {wavelength:g} is too long for a random body in this box. Lower it to at "
            f"most {most:.6g}, or enlarge grid.size"
        )
