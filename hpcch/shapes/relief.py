"""Ripples, roughness and tilt, as heights over the nodes of one or two axes."""

import math
from collections.abc import Sequence

import numpy as np

from hpcch.case.shapes import AXES, Film, Ripple, Roughness, Tube
from hpcch.errors import InputError
from hpcch.shapes import noise
from hpcch.shapes.space import Array, Space


def per_axis(value: float | tuple[float, ...] | None) -> tuple[float, ...]:
    """One number stands for the first axis alone."""
    return () if value is None else value if isinstance(value, tuple) else (value,)


def _along(values: np.ndarray, position: int, count: int) -> Array:
    return values.reshape([-1 if index == position else 1 for index in range(count)])


def tilt_heights(space: Space, tilt: float | tuple[float, ...] | None) -> Array:
    """Zero in the middle of the box."""
    heights = np.zeros(space.points[:-1])
    for axis, degrees in enumerate(per_axis(tilt)):
        rise = math.tan(math.radians(degrees)) * (space.nodes(axis) - space.size[axis] / 2)
        heights += _along(rise, axis, heights.ndim)
    return heights


def ripple_phase(space: Space, axis: int, wavelength: float, crest: float | None, key: str) -> Array:
    """The cosine's argument at the nodes of an axis."""
    size = space.size[axis]
    waves = size / wavelength
    if space.periodic[axis]:
        # A wavelength typed to four digits is taken as the one that fits.
        if abs(waves - round(waves)) > 1e-3 * waves:
            fits = sorted({size / max(1, math.floor(waves)), size / math.ceil(waves)})
            raise InputError(
                f"{key}.wavelength = {wavelength:g} does not fit the periodic length {size:g} along "
                f"{AXES[axis]}, so the surface would break at the wall. Use "
                f"{' or '.join(f'{fit:.6g}' for fit in fits)}, or mirror walls"
            )
        wavelength = size / round(waves)
    if wavelength < 2 * space.spacing[axis] - space.slack:
        raise InputError(
            f"{key}.wavelength = {wavelength:g} is less than two grid spacings, so the grid would show "
            "another wavelength. Raise it, or raise grid.points"
        )
    if crest is None:
        crest = 0.0 if space.periodic[axis] else space.wall(axis)
    return 2 * np.pi * (space.nodes(axis) - crest) / wavelength


def ripple_heights(space: Space, axes: Sequence[int], ripple: Ripple, key: str) -> Array:
    heights = np.full([space.points[axis] for axis in axes], ripple.amplitude)
    crests = dict(enumerate(per_axis(ripple.crest)))
    for position, wavelength in enumerate(per_axis(ripple.wavelength)):
        phase = ripple_phase(space, axes[position], wavelength, crests.get(position), key)
        heights *= _along(np.cos(phase), position, len(axes))
    return heights


def rough_heights(space: Space, axes: Sequence[int], roughness: Roughness) -> Array:
    """Noise with zero mean and exactly the given rms.

    Each Fourier mode draws its own amplitude, so a finer grid shows the same surface.
    """
    modes = [_along(np.arange(_mode_count(space, axis)), i, len(axes)) for i, axis in enumerate(axes)]
    exponent = np.zeros(())
    for axis, mode in zip(axes, modes, strict=True):
        half_waves = 2 * ((mode + 1) // 2) if space.periodic[axis] else mode
        exponent = exponent + (np.pi * half_waves * roughness.correlation_length / space.size[axis]) ** 2 / 8
    exponent.flat[0] = np.inf
    heights = noise.normal(roughness.seed, *modes) * np.exp(exponent.min() - exponent)
    for position, axis in enumerate(axes):
        heights = _synthesize(space, axis, heights.swapaxes(position, -1)).swapaxes(position, -1)
    return heights * (roughness.rms / heights.std())


def displaced(space: Space, axes: Sequence[int], level: float, shape: Film | Tube, key: str) -> Array:
    """A level with the shape's ripple and roughness on it."""
    heights = np.full([space.points[axis] for axis in axes], level)
    if shape.ripple:
        heights += ripple_heights(space, axes, shape.ripple, f"{key}.ripple")
    if shape.roughness:
        heights += rough_heights(space, axes, shape.roughness)
    return heights


def _mode_count(space: Space, axis: int) -> int:
    """Periodic modes come as the mean and then (cosine, sine) pairs, with no Nyquist mode."""
    count = space.points[axis]
    return count - 1 + count % 2 if space.periodic[axis] else count


def _synthesize(space: Space, axis: int, amplitudes: Array) -> Array:
    """Sum orthonormal modes along the array's last axis."""
    from scipy import fft

    if not space.periodic[axis]:
        return fft.idct(amplitudes, norm="ortho")
    pairs = (amplitudes[..., 1::2] + 1j * amplitudes[..., 2::2]) / math.sqrt(2)
    return fft.irfft(np.concatenate([amplitudes[..., :1], pairs], axis=-1), space.points[axis], norm="ortho")
