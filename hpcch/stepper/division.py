"""The spectral solver's linear system, (shift + speed_k S K) d_k + ν_k S δλ = right side, mode by mode."""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel
from hpcch.kernels.lanes import WIDTH, larger, like, load, store
from hpcch.model.stencil import Symbol
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.transform import Transform
from hpcch.stepper.plan import Plan


class Division:
    """Collective. `solve` turns the right sides in `values` into d, with δλ in the last of several."""

    def __init__(self, plan: Plan, slab: Slab, metric: Symbol, energy: Symbol) -> None:
        """`metric` is S without its shift, and `energy` is K."""
        self._transform = transform = Transform(slab, plan.real, len(plan.unknowns.names))
        self.values, self._mobilities = transform.fields, np.array(plan.unknowns.mobilities)
        parts = (symbol.by_axis(transform.phases, slab.spacing) for symbol in (metric, energy))
        self._metric, self._energy = (
            np.concatenate([x, transform.plane_sum(y, z).ravel()]).astype(plan.real) for x, y, z in parts
        )

    def solve(self, shift: float, beta: float, speeds: Array) -> None:
        transform = self._transform
        operator = Operator(self._metric, self._energy, beta, shift, float(transform.gain))
        transform.forward()
        divide.for_each(transform.spectra.shape[1], transform.spectra, operator, speeds, self._mobilities)
        transform.backward()

    def close(self) -> None:
        self._transform.close()


class Operator(NamedTuple):
    """(shift + speed × S K) × gain, for the transform's gain and a phase's speed."""

    #: S and K list their part for each x, then for each node of a plane.
    metric: Array
    energy: Array
    #: It is added to S.
    beta: float
    shift: float
    gain: float


@Kernel
def divide(x: int, spectra: Array, operator: Operator, speeds: Array, mobilities: Array) -> None:
    """Solve (shift + speed_k S K) d_k + ν_k S δλ = spectrum_k with Σ d_k = 0, or without λ for one phase."""
    count, planes, size = spectra.shape[0], spectra.shape[1], spectra.shape[2] * spectra.shape[3]
    metric_x, energy_x = like(spectra, operator.metric[x] + operator.beta), like(spectra, operator.energy[x])
    shift, speed = operator.gain * operator.shift, operator.gain * speeds[0]
    for i in range(0, size, WIDTH):
        node, left = x * size + i, size - i
        metric = metric_x + load(operator.metric, planes + i, left)
        stiffness = metric * (energy_x + load(operator.energy, planes + i, left))
        if count == 1:
            store(spectra, node, left, load(spectra, node, left) / (shift + speed * stiffness))
            continue
        residual = response = like(spectra, 0.0)
        for phase in range(count):
            reciprocal = 1.0 / (shift + operator.gain * speeds[phase] * stiffness)
            residual += reciprocal * load(spectra, phase * planes * size + node, left)
            response += reciprocal * mobilities[phase]
        push = residual / response
        for phase in range(count - 1):
            known = load(spectra, phase * planes * size + node, left) - mobilities[phase] * push
            store(
                spectra,
                phase * planes * size + node,
                left,
                known / (shift + operator.gain * speeds[phase] * stiffness),
            )
        # Where S = 0, at the mean of a conserving metric, λ has no effect, and this gives 0.
        multiplier = push * metric / (operator.gain * larger(metric * metric, 1e-30))
        store(spectra, (count - 1) * planes * size + node, left, multiplier)
