"""The paper's scheme: first order, spectral, with a fixed step. It starts from μ = λ = 0.

With S = m|k|² + β, K = |k|² + α and w = σμ + λ, each phase solves

    (u′ − u)/δt = −ν S w′ + ν (S − A) w,    μ′ = K u′ + g(u) − α u,

where g is the potential without its Laplacian, and λ′ makes the phases sum to one.
This is the reference, written for clarity: unlike the adaptive scheme, it allocates as it goes.
"""

import numpy as np

from hpcch.case.schemes import PAPER
from hpcch.fields import Field, Role
from hpcch.model.energy import Energy
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.parallel.arrays import Array
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.world import World
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import Solver

_ALPHA = 2.0
# 1/c_N² in M-CH, and the defaults of m and β.
_SCALE = 36.0
_STABILIZERS = {"classic": (1.0, 0.0), "m": (_SCALE / 16, 0.0), "nmn": (1.0, 2.0)}
# An output time this close to a whole number of steps costs no extra one.
_SLACK = 1e-6
# A field this large overflows within a few steps, and is no state worth keeping.
_DIVERGED = 10.0


class PaperSolver(Solver):
    scheme = PAPER

    def __init__(self, plan: Plan, world: World) -> None:
        super().__init__(plan, world)
        time = plan.case.time
        self._calculus = SpectralCalculus(self.slab)
        self._fixed_step = time.step or self._unknowns.time_unit
        self._alpha = _ALPHA if time.alpha is None else time.alpha
        m, beta = _STABILIZERS[plan.case.model.equation]
        squared = self._calculus.squared_wavenumber
        self._metric_symbol = (time.m or m) * squared + (beta if time.beta is None else time.beta)
        self._energy_symbol = squared + self._alpha
        self._potentials, self._multiplier = self.arrays["potentials"], self.arrays["multiplier"][0]

    @classmethod
    def _own_fields(cls, plan: Plan) -> dict[str, Field]:
        return {
            "potentials": Field(
                [f"potential.{name}" for name in plan.unknowns.names], Role.HISTORY, np.float64
            ),
            "multiplier": Field(["multiplier"], Role.HISTORY, np.float64),
        }

    @classmethod
    def _working_bytes(cls, plan: Plan) -> float:
        return 8 * (min(plan.ranks, 2) + 10 + 7 * len(plan.unknowns.names))

    def close(self) -> None:
        self._calculus.transform.close()

    def _prepare(self) -> None:
        super()._prepare()
        # On an endless spacing the Laplacian vanishes. This scheme takes it in the spectrum.
        self._local_energies = [
            Energy(self._tiles, [InterfaceEnergy(tension, np.full(3, np.inf)), *energy.terms[1:]])
            for tension, energy in zip(self._unknowns.tensions, self._energies, strict=True)
        ]

    def _step(self, until: float) -> None:
        remaining = until - self.time
        size = remaining if remaining <= self._fixed_step * (1 + _SLACK) else self._fixed_step
        with np.errstate(all="ignore"):
            u, potentials, multiplier = self._attempt(size / self._unknowns.time_unit)
            sizes = np.array([np.abs(u).max(), np.abs(u - self._u).max()])
        largest, change = self.slab.world.stack(sizes).max(axis=0).tolist()
        if not largest < _DIVERGED:
            raise self._breakdown('Lower time.step, raise time.alpha, or use scheme = "adaptive".')
        self._u[:], self._potentials[:], self._multiplier[:] = u, potentials, multiplier
        self._finish_step(size, until, change)

    def _attempt(self, step: float) -> tuple[Array, Array, Array]:
        unknowns, calculus = self._unknowns, self._calculus
        metric_symbol, energy_symbol = self._metric_symbol, self._energy_symbol
        spectra, explicit_parts, responses = [], [], []
        for phase, (tension, mobility) in enumerate(zip(unknowns.tensions, unknowns.mobilities, strict=True)):
            u, w = self._u[phase], tension * self._potentials[phase] + self._multiplier
            local = np.empty_like(u)
            self._local_energies[phase].total(self._wide_u[phase], local)
            explicit = local / (tension or 1.0) - self._alpha * u
            known = calculus.forward(u + step * mobility * self._transport(u, w))
            known += step * mobility * metric_symbol * calculus.forward(w - tension * explicit)
            inverse = 1 / (1 + step * mobility * tension * metric_symbol * energy_symbol)
            spectra.append(inverse * known)
            explicit_parts.append(explicit)
            responses.append(mobility * inverse)
        multiplier = self._multiplier
        if unknowns.coupled:
            residual = self._room - sum(calculus.backward(part) for part in spectra)
            push = calculus.forward(residual) / sum(responses)
            spectra = [part + response * push for part, response in zip(spectra, responses, strict=True)]
            # Where S = 0, at the mean of a conserving metric, λ has no effect.
            modes = np.divide(-push, step * metric_symbol, out=np.zeros_like(push), where=metric_symbol > 0)
            multiplier = calculus.backward(modes)
        fields = np.stack([calculus.backward(part) for part in spectra])
        implicit_parts = np.stack([calculus.backward(energy_symbol * part) for part in spectra])
        return fields, implicit_parts + np.stack(explicit_parts), multiplier

    def _transport(self, u: Array, w: Array) -> Array:
        """−A w."""
        model, calculus = self._case.model, self._calculus
        if model.equation == "classic":
            return calculus.laplacian(w)
        if model.equation == "m":
            return calculus.diffusion(_SCALE * (u * (1 - u)) ** 2, w)
        slope = np.sqrt((u * (1 - u)) ** 2 + model.mobility_floor)
        level = w / slope
        return slope * calculus.laplacian(level) + 2 * calculus.gradient_product(slope, level)
