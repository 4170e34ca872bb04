"""The paper's scheme, of its sections 3.2 and 3.3: first order, spectral, and starting from μ = λ = 0.

In lengths of ε, with S = β − mΔ, K = α − Δ, w = σμ + λ and ′ for the next step, each phase solves

    (u′ − u)/δt = −ν S w′ + H,    H = ν (S − A) w,    μ′ = K u′ + B²,

where −A w = N div(M ∇(N w)), and λ′ makes the phases sum to one. M-CH has N = 1 and β = 0.
This is the reference, written for clarity: unlike the adaptive scheme, it allocates as it goes.
"""

import numpy as np

from hpcch.case.schemes import PAPER
from hpcch.fields import Field, Role
from hpcch.model.energy import Energy
from hpcch.model.terms.wetting import Wetting
from hpcch.parallel.arrays import Array
from hpcch.parallel.spectral import SpectralCalculus
from hpcch.parallel.world import World
from hpcch.stepper import paper_kernels as kernels
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import Solver

_ALPHA = 2.0
# 1/c_N² in M-CH.
_SCALE = 36.0
# m and β as in the paper's listings: M-CH takes the largest M. The classic equation has A = S.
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
        # The factors that S and K are in the spectrum.
        self._s = (time.m or m) * squared + (beta if time.beta is None else time.beta)
        self._k = squared + self._alpha
        self._potentials, self._multiplier = self.arrays["potentials"], self.arrays["multiplier"][0]

    @classmethod
    def _own_fields(cls, plan: Plan) -> dict[str, Field]:
        potentials = [f"potential.{name}" for name in plan.unknowns.names]
        return {
            "potentials": Field(potentials, Role.HISTORY, np.float64),
            "multiplier": Field(["multiplier"], Role.HISTORY, np.float64),
        }

    @classmethod
    def _working_bytes(cls, plan: Plan) -> float:
        return 8 * (min(plan.ranks, 2) + 10 + 6 * len(plan.unknowns.names))

    def close(self) -> None:
        self._calculus.transform.close()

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
        """u′, μ′ and λ′, with L_k = 1/(1 + δt ν σ S K). `spectra` holds each u^{n+1/2}, and then each u′."""
        unknowns, forward, backward = self._unknowns, self._calculus.forward, self._calculus.backward
        spectra, b2, responses, multiplier = [], [], [], self._multiplier
        # Each phase alone, as if λ′ were zero: u^{n+1/2} = L_k [B¹ − δt ν σ S B²], with B¹ = u + δt H.
        for k, (sigma, nu) in enumerate(zip(unknowns.tensions, unknowns.mobilities, strict=True)):
            u, w = self._u[k], sigma * self._potentials[k] + multiplier
            b2.append(self._explicit_potential(k, sigma))
            known = forward(u + step * nu * self._transport(u, w))
            known += step * nu * self._s * forward(w - sigma * b2[k])
            l_k = 1 / (1 + step * nu * sigma * self._s * self._k)
            spectra.append(l_k * known)
            responses.append(nu * l_k)
        # λ′ restores the partition: u′ = u^{n+1/2} − δt ν L_k S λ′.
        if unknowns.coupled:
            residual = kernels.partition_residual(np.stack([backward(part) for part in spectra]), self._room)
            multiplier, push = solve_multiplier(self._calculus, residual, responses, step * self._s)
            spectra = [part + response * push for part, response in zip(spectra, responses, strict=True)]
        mu = np.stack([backward(self._k * part) + rest for part, rest in zip(spectra, b2, strict=True)])
        return np.stack([backward(part) for part in spectra]), mu, multiplier

    def _explicit_potential(self, k: int, sigma: float) -> Array:
        """B² = W′(u) − α u. It also takes σ_V R̃/σ, which section 4.1 makes explicit, and any other terms."""
        u, others = self._u[k], []
        potential = sigma * kernels.well_derivative(u)
        for term in self._energies[k].terms[1:]:
            if type(term) is Wetting:
                fields = term.solid, term.solid_potential, term.vapor_share
                whole = (self.slab.inner(np.broadcast_to(f, self.arrays["frozen"][0].shape)) for f in fields)
                potential += kernels.penalization(u, *whole, term.localization)
            else:
                others.append(term)
        if others:
            Energy(self._tiles, others).total(self._wide_u[k], added := np.empty_like(u))
            potential += added
        return potential / (sigma or 1.0) - self._alpha * u

    def _transport(self, u: Array, w: Array) -> Array:
        """−A w. For NMN-CH that is √M Δ(N w) + 2 ∇√M · ∇(N w), by the last equality of section 3.3."""
        model, calculus = self._case.model, self._calculus
        if model.equation == "classic":
            return calculus.laplacian(w)
        if model.equation == "m":
            return calculus.diffusion(kernels.mobility_m(u, _SCALE, 0.0), w)
        root, weighted = kernels.mobility_n(kernels.mobility_m(u, 1.0, model.mobility_floor), w)
        laplacian = calculus.laplacian(weighted)
        return root * laplacian + 2 * calculus.gradient_product(root, weighted, laplacian)


def solve_multiplier(
    calculus: SpectralCalculus, residual: Array, responses: list[Array], dt_s: Array
) -> tuple[Array, Array]:
    """λ′ = −[δt Σ ν_k L_k S]⁻¹ residual, as in section 3.3, and the spectrum of −δt S λ′. Collective.

    `responses` are ν_k L_k. The transforms join all ranks' slabs, and each rank divides its own modes.
    """
    push = calculus.forward(residual) / sum(responses)
    # Where S = 0, at the mean of a conserving metric, λ has no effect.
    return calculus.backward(np.divide(-push, dt_s, out=np.zeros_like(push), where=dt_s > 0)), push
