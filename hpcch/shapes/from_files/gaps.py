"""Filling the missing pixels of a scan from their neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.lattice import Lattice
from hpcch.readers.arrays import Array, Flags
from hpcch.readers.notes import Notes
from hpcch.readers.scans.dead_pixels import are_cliffs, dead_values

# A spike lies this many median deviations from the median round it: four standard deviations of noise.
_SPIKE = 6
_REACH = 3
_PIXELS_AT_ONCE = 2**16


def fill_gaps(shape: HeightMap, values: Array, notes: Notes) -> Array:
    gaps = ~np.isfinite(values)
    if not gaps.any():
        return values
    from scipy.ndimage import distance_transform_edt

    if gaps.mean() > 0.5:
        raise InputError(
            f"{shape.file}: {gaps.mean():.0%} of the pixels are missing or NaN. Use crop to pick a part "
            "that was measured"
        )
    notes.add("filled_pixels", count=gaps.sum()).warning(
        f"filled {gaps.sum()} missing pixels ({gaps.mean():.2%}) from their neighbours",
        "Use crop to leave them out",
    )
    unknown = gaps | _unsound(shape, np.where(gaps, np.nan, values))
    nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
    # An instrument often gives spikes just where it loses the surface, and those must not lift the gap.
    filled = _without_spikes_beside(unknown, values)[tuple(nearest)]
    # Relaxing towards the mean of the neighbours removes the steps between copied pixels.
    i, j = np.nonzero(unknown)
    pixels = Lattice(values.shape, (1.0, 1.0), (False, False))
    around = [(pixels.fold(0, i + step), j) for step in (-1, 1)]
    around += [(i, pixels.fold(1, j + step)) for step in (-1, 1)]
    for _ in range(int(np.clip(2e7 // len(i), 4, 400))):
        filled[i, j] = (filled[i, j] + sum(filled[side] for side in around)) / 5
    return np.where(gaps, filled, values)


def _unsound(shape: HeightMap, values: Array) -> Flags:
    """Dead pixels, and specks and threads within a gap that lie far off the surface round it."""
    from scipy.ndimage import binary_opening, binary_propagation

    measured = np.isfinite(values)
    unsound = np.isin(values, dead_values(shape, values))
    sound = measured & ~unsound
    ground = binary_propagation(binary_opening(sound, np.ones((3, 3))), mask=sound)
    if ground.any() and (specks := sound & ~ground).any():
        unsound[specks] = are_cliffs(values, specks, ground)
    return unsound if (measured & ~unsound).any() else ~measured


def _without_spikes_beside(gaps: Flags, values: Array) -> Array:
    """A copy in which each spike that borders a gap is the median of the measured pixels round it."""
    from scipy.ndimage import binary_dilation

    calm = np.where(gaps, np.nan, values)
    windows = sliding_window_view(np.pad(calm, _REACH, constant_values=np.nan), (2 * _REACH + 1,) * 2)
    far = np.where(binary_dilation(gaps, iterations=2), np.inf, values)
    inland = sliding_window_view(np.pad(far, 2, constant_values=np.inf), (5, 5))
    border = np.argwhere(binary_dilation(gaps) & ~gaps)
    for start in range(0, len(border), _PIXELS_AT_ONCE):
        i, j = border[start : start + _PIXELS_AT_ONCE].T
        around = windows[i, j].reshape(len(i), -1)
        median = _medians(around)
        excess = np.abs(values[i, j] - median)
        spike = excess > _SPIKE * _medians(np.abs(around - median[:, None]))
        # A narrow ridge that runs into the gap stands out as much, but goes on away from it.
        spike &= np.abs(inland[i, j] - values[i, j, None, None]).min(axis=(1, 2)) > excess / 2
        calm[i[spike], j[spike]] = median[spike]
    return calm


def _medians(rows: Array) -> Array:
    """As nanmedian, which is many times slower on short rows. Sorting puts NaN last."""
    ordered, counts, index = np.sort(rows), np.isfinite(rows).sum(1), np.arange(len(rows))
    return np.asarray(ordered[index, (counts - 1) // 2] + ordered[index, counts // 2]) / 2
