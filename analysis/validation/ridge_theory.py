"""How fast a ripple grows on a ridge under surface diffusion, with B = 1 (McCallum et al. 1996).

The ridge is a cylindrical cap of radius 1 on a flat solid, and spans the polar angles |φ| < θ. Its surface
moves outward by η(φ) cos kx, which changes the curvature by μ(φ) cos kx. To first order,

    μ = −η″ + (k² − 1) η,    and at φ = θ    η′ = η cot θ               (the angle stays Young's)
    rate × η = μ″ − k² μ,    and at φ = θ    μ′ = −s k tanh(k sin θ) μ  (what the wetted face carries off)

where s is the wetted face's diffusivity over the free surface's. Only modes even in φ can grow.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import minimize_scalar

#: The modes are smooth, so this many even polynomials give six digits. More would only add rounding error.
_POLYNOMIALS = 8


def growth_rate(angle_degrees: float, kR: float, wetted_diffusivity: float = 0.0) -> float:
    """The rate × R⁴ of the least stable even mode. `wetted_diffusivity` is a share of the free surface's."""
    angle = _radians(angle_degrees)
    if not kR > 0:
        raise ValueError(f"kR must be positive, not {kR}")
    if not wetted_diffusivity >= 0:
        raise ValueError(f"the wetted face's diffusivity must not be negative, as {wetted_diffusivity} is")

    # Galerkin's method, in Legendre polynomials of φ/θ that are orthonormal on 0 < φ < θ.
    degrees = 2 * np.arange(_POLYNOMIALS)
    at_contact = np.sqrt((2 * degrees + 1) / angle)
    basis = np.eye(degrees[-1] + 1)[:, degrees] * at_contact
    nodes, weights = legendre.leggauss(degrees[-1] + 1)
    slopes = legendre.legval(nodes, legendre.legder(basis)) / angle
    stiffness = (slopes * weights) @ slopes.T * angle / 2
    contact = np.outer(at_contact, at_contact)
    identity = np.eye(_POLYNOMIALS)

    energy = stiffness + (kR**2 - 1) * identity - contact / np.tan(angle)
    conduction = stiffness + kR**2 * identity
    conduction += wetted_diffusivity * kR * np.tanh(kR * np.sin(angle)) * contact
    # The rates are the eigenvalues of −conduction × energy. This similar matrix is symmetric.
    root = np.linalg.cholesky(conduction)
    return float(-np.linalg.eigvalsh(root.T @ energy @ root)[0])


def fastest_mode(angle_degrees: float, wetted_diffusivity: float = 0.0) -> tuple[float, float]:
    """The kR at which a ripple grows fastest, and its rate × R⁴."""
    # A neutral mode with kR > 1 has q tanh qθ = cot θ < 1/θ, where q² = (kR)² − 1. So qθ < 1.2.
    stable_beyond = np.hypot(1, 1.2 / _radians(angle_degrees))
    best = minimize_scalar(
        lambda kR: -growth_rate(angle_degrees, kR, wetted_diffusivity),
        bounds=(0, stable_beyond),
        method="bounded",
    )
    return float(best.x), float(-best.fun)


def _radians(angle_degrees: float) -> float:
    if not 0 < angle_degrees < 180:
        raise ValueError(f"Young's angle must lie between 0 and 180 degrees, not at {angle_degrees}")
    return float(np.radians(angle_degrees))
