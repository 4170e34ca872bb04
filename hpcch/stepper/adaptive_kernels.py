"""Kernels of the adaptive scheme. Stacks are indexed (phase, x, y, z).

With several phases, the last slot of `increments` holds the multiplier's increment: that phase's
own increment is minus the sum of the others.
"""

import numpy as np
from numba import prange
from numpy import uint64 as at

from hpcch.parallel.ghost_kernels import Array, block, pad_plane
from hpcch.parallel.jit import REORDER, helper, kernel
from hpcch.parallel.primitive_kernels import flat, larger, smaller

# The columns of a survey: max |d|, the metric's needed shift, Σ v², Σ v d, Σ v² (1 − 2u), the new
# volume, and at OVERLAPS + j, Σ u u_j for each later phase j. With one field, that phase is 1 − u.
LARGEST, SHIFT, SPEED, PUSH, BEND, VOLUME, OVERLAPS = range(7)


@helper(REORDER)
def _solve_plane(
    x: int, spectra: Array, metric: Array, energy: Array, beta: float, shift: float, speed: float, gain: int
) -> None:
    real = spectra.dtype.type
    plane, metric_x, energy_x = flat(spectra[0, x]), metric[x] + real(beta), energy[x]
    offset = spectra.shape[1]
    for i in range(plane.size):
        stiffness = (metric_x + metric[at(offset + i)]) * (energy_x + energy[at(offset + i)])
        plane[i] /= real(gain * shift) + real(gain * speed) * stiffness


@kernel
def solve_single(
    spectra: Array, metric: Array, energy: Array, beta: float, shift: float, speed: float, gain: int
) -> None:
    """Divide by (shift + speed × S K) × gain.

    The symbols S = `metric` and K = `energy` list their part for each x, then for each node of a plane.
    `beta` is added to S.
    """
    for x in prange(spectra.shape[1]):
        _solve_plane(np.int64(x), spectra, metric, energy, beta, shift, speed, gain)


@helper(REORDER)
def _solve_coupled_plane(
    x: int,
    spectra: Array,
    metric: Array,
    energy: Array,
    beta: float,
    shift: float,
    speeds: Array,
    mobilities: Array,
    gain: int,
    scratch: Array,
) -> None:
    real = spectra.dtype.type
    count, offset = spectra.shape[0], spectra.shape[1]
    size = spectra.shape[2] * spectra.shape[3]
    metric_x, energy_x = metric[x] + real(beta), energy[x]
    residual, response, shares = scratch[count], scratch[count + 1], scratch
    for i in range(size):
        residual[i] = response[i] = 0
    for phase in range(count):
        plane, speed, mobility = flat(spectra[phase, x]), real(speeds[phase]), real(mobilities[phase])
        for i in range(size):
            stiffness = (metric_x + metric[at(offset + i)]) * (energy_x + energy[at(offset + i)])
            inverse = real(1) / (real(shift) + speed * stiffness)
            plane[i] *= inverse * real(1 / gain)
            shares[phase, i] = mobility * inverse
            residual[i] += plane[i]
            response[i] += mobility * inverse
    for i in range(size):
        residual[i] /= response[i]
    for phase in range(count - 1):
        plane = flat(spectra[phase, x])
        for i in range(size):
            plane[i] -= shares[phase, i] * residual[i]
    plane = flat(spectra[count - 1, x])
    for i in range(size):
        symbol = metric_x + metric[at(offset + i)]
        plane[i] = residual[i] / symbol if symbol > 0 else real(0)


@kernel
def solve_coupled(
    spectra: Array,
    metric: Array,
    energy: Array,
    beta: float,
    shift: float,
    speeds: Array,
    mobilities: Array,
    gain: int,
    scratch: Array,
) -> None:
    """Solve (shift + speed_k S K) d_k + ν_k S δλ = spectrum_k with Σ d_k = 0, mode by mode."""
    for thread in prange(scratch.shape[0]):
        first, last = block(spectra.shape[1], scratch.shape[0], thread)
        for x in range(first, last):
            _solve_coupled_plane(
                x, spectra, metric, energy, beta, shift, speeds, mobilities, gain, scratch[thread]
            )


@helper(REORDER)
def _clip(u: float) -> float:
    return smaller(larger(u, 0.0), 1.0)


@helper(REORDER)
def _survey_field(u: Array, change: Array, increment: Array, ratio: float, out: Array) -> float:
    """Returns Σ u (1 − u)."""
    largest = speed = push = increment.dtype.type(0)
    for i in range(u.size):
        largest = larger(largest, abs(increment[i]))
        speed += change[i] * change[i]
        push += change[i] * increment[i]
    volume, overlap, bend = 0.0, 0.0, 0.0
    for i in range(u.size):
        volume += u[i] + (ratio * change[i] + increment[i])
        overlap += _clip(u[i]) * (1.0 - _clip(u[i]))
        # u has moved on by half of v since v was centred on it.
        bend += (1.0 + change[i] - 2.0 * u[i]) * change[i] * change[i]
    out[BEND] = bend
    out[LARGEST], out[SPEED], out[PUSH], out[VOLUME] = largest, speed, push, volume
    return overlap


@helper(REORDER)
def _overlap(u: Array, other: Array) -> float:
    total = 0.0
    for i in range(u.size):
        total += _clip(u[i]) * _clip(other[i])
    return total


@helper()
def _survey_plane(x: int, u: Array, changes: Array, increments: Array, ratio: float, out: Array) -> None:
    for phase in range(out.shape[1]):
        plane, row = flat(u[phase, x]), out[x, phase]
        change, increment = flat(changes[phase, x]), flat(increments[phase, x])
        row[OVERLAPS + phase + 1] = _survey_field(plane, change, increment, ratio, row)
        for other in range(phase + 1, u.shape[0]):
            row[OVERLAPS + other] = _overlap(plane, flat(u[other, x]))


@kernel
def survey(u: Array, changes: Array, increments: Array, ratio: float, out: Array) -> None:
    """Fill out[x, phase], for each phase but the last. A NaN shows in the volume."""
    for x in prange(u.shape[1]):
        _survey_plane(np.int64(x), u, changes, increments, ratio, out)


@helper(REORDER)
def _commit_plane(
    x: int, field: Array, changes: Array, increments: Array, ratio: float, correction: float
) -> None:
    u, change, increment = flat(field[x]), flat(changes[x]), flat(increments[x])
    real = change.dtype.type
    for i in range(u.size):
        change[i] = real(ratio) * change[i] + increment[i]
        u[i] += change[i] + correction * _clip(u[i]) * (1.0 - _clip(u[i]))


@kernel
def commit_single(
    u: Array,
    change: Array,
    increment: Array,
    ratio: float,
    correction: float,
    next_ratio: float,
    periodic: Array,
    ahead: Array,
) -> None:
    """Accept a step, restore the volume, and extrapolate for the next step."""
    for x in prange(u.shape[0]):
        _commit_plane(np.int64(x), u, change, increment, ratio, correction)
        pad_plane(u, change, next_ratio, np.int64(x), periodic, ahead)


@helper(REORDER)
def _commit_coupled_plane(
    x: int,
    u: Array,
    changes: Array,
    increments: Array,
    ratio: float,
    corrections: Array,
    room: Array,
    scratch: Array,
) -> None:
    real = changes.dtype.type
    last = u.shape[0] - 1
    present, pull = scratch[0], scratch[1]
    for i in range(present.size):
        present[i] = pull[i] = 0
    for phase in range(last + 1):
        plane, correction = flat(u[phase, x]), corrections[phase]
        for i in range(plane.size):
            present[i] += _clip(plane[i])
            pull[i] += _clip(plane[i]) * correction
    rest, rest_change, space = flat(u[last, x]), flat(changes[last, x]), flat(room[x])
    for i in range(rest.size):
        rest[i], rest_change[i] = space[i], 0
    for phase in range(last):
        plane, change, increment = (
            flat(u[phase, x]),
            flat(changes[phase, x]),
            flat(increments[phase, x]),
        )
        correction = corrections[phase]
        for i in range(plane.size):
            change[i] = real(ratio) * change[i] + increment[i]
            plane[i] += change[i] + _clip(plane[i]) * (correction * present[i] - pull[i])
        for i in range(plane.size):
            rest[i] -= plane[i]
            rest_change[i] -= change[i]


@helper()
def _commit_multiplier(x: int, multiplier: Array, change: Array, increment: Array, ratio: float) -> None:
    for y in range(change.shape[1]):
        for z in range(change.shape[2]):
            change[at(x), y, z] = ratio * change[at(x), y, z] + increment[at(x), y, z]
            multiplier[at(x), y, z] += change[at(x), y, z]


@kernel
def commit_coupled(
    u: Array,
    changes: Array,
    increments: Array,
    ratio: float,
    corrections: Array,
    next_ratio: float,
    room: Array,
    memory: float,
    next_memory: float,
    multiplier: Array,
    multiplier_change: Array,
    periodic: Array,
    scratch: Array,
    ahead: Array,
    multiplier_ahead: Array,
) -> None:
    """Phase k gains Σ_j u_k u_j (c_k − c_j), and the last phase takes what is left."""
    for thread in prange(scratch.shape[0]):
        first, last = block(u.shape[1], scratch.shape[0], thread)
        for x in range(first, last):
            _commit_coupled_plane(x, u, changes, increments, ratio, corrections, room, scratch[thread])
            _commit_multiplier(x, multiplier, multiplier_change, increments[-1], memory)
            pad_plane(multiplier, multiplier_change, next_memory, x, periodic, multiplier_ahead)
            for phase in range(u.shape[0]):
                pad_plane(u[phase], changes[phase], next_ratio, x, periodic, ahead[phase])


@kernel
def damp_pure_phases(u: Array, changes: Array, damping: float) -> None:
    """Take the share `damping` off v where u is 0 or 1, and nothing where u (1 − u) exceeds 0.1."""
    count = u.shape[0]
    for x in prange(u.shape[1]):
        for phase in range(max(1, count - 1)):
            for y in range(u.shape[2]):
                for z in range(u.shape[3]):
                    value = u[phase, x, y, z]
                    loss = (
                        damping
                        * larger(0.0, 1.0 - 10.0 * abs(value * (1.0 - value)))
                        * changes[phase, x, y, z]
                    )
                    changes[phase, x, y, z] -= loss
                    if count > 1:
                        changes[count - 1, x, y, z] += loss
