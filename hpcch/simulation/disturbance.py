"""A small random shift of every interface, with ripples of all lengths, the same on any number of ranks."""

import math

import numpy as np

from hpcch.case.schema import Case
from hpcch.fields import Role
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.stepper.solver import Solver

# In ε. No resolved shape is unstable to a shorter ripple: the thinnest wire's is longer than 25ε.
_SHORTEST = 16.0
# In ε: the rms shift by each doubling of the wavelength. A larger one would change the volumes of separate
# drops by enough to decide whether they are stable.
_SHIFT_PER_OCTAVE = 0.1
_WAVES_PER_OCTAVE = 16


def disturb(case: Case, solver: Solver) -> None:
    """Change the solver's fields in place. Several keep their sum, and a single one trades with the rest."""
    slab, arrays = solver.slab, solver.arrays.by_name(Role.MOVING, Role.FROZEN)
    held = {name: arrays[name] for name in case.names if name in arrays}
    moving = [field for name, field in held.items() if name not in case.frozen]
    ripples = [_ripples(slab, seed) for seed in range(len(moving))]
    for own, plane in enumerate(slab.planes):
        u = np.array([field[own] for field in moving]).clip(0)
        shifts = np.array([(y * x[plane]) @ z.T for x, y, z in ripples]).reshape(u.shape)
        if len(moving) == 1:
            gains = u * shifts * np.maximum(1 - sum(field[own] for field in held.values()), 0)
        else:
            gains = u * (shifts * u.sum(axis=0) - (u * shifts).sum(axis=0))
        for field, gain in zip(moving, gains, strict=True):
            np.add(field[own], gain, out=field[own], where=gain != 0)
    solver.disturbed()


def _ripples(slab: Slab, seed: int) -> list[Array]:
    """For each axis, a factor of each wave at each node. A wave is the product of its three."""
    random, sizes = np.random.default_rng(seed), np.array(slab.points) * slab.spacing
    octaves = max(1, math.ceil(math.log2(2 * sizes[list(slab.axes)].max() / _SHORTEST)))
    count = octaves * _WAVES_PER_OCTAVE
    directions = random.normal(size=(count, slab.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    vectors = directions * (2 * math.pi / _SHORTEST / 2 ** np.linspace(0, octaves, count))[:, None]
    factors = [np.ones((points, count)) for points in slab.points]
    for axis, numbers in zip(slab.axes, vectors.T, strict=True):
        if slab.periodic[axis]:
            numbers = np.round(numbers * sizes[axis] / (2 * math.pi)) * 2 * math.pi / sizes[axis]
        places = np.arange(slab.points[axis])[:, None] * slab.spacing[axis]
        factors[axis] = math.sqrt(2) * np.cos(places * numbers + random.uniform(0, 2 * math.pi, count))
    factors[0] *= _SHIFT_PER_OCTAVE / math.sqrt(_WAVES_PER_OCTAVE)
    return factors
