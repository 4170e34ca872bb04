"""The linear stability and the delay of the adaptive scheme, for one mode.

    python analysis/stability.py [--span 0.8] [--cancelled 0] [--damping 0.2] [--map map.png]

Prints a table of the scheme's limits. The options are its constants, and their defaults are hpcch's.

One step
--------
A small mode obeys du/dt = −k u, and its stabiliser is the number P. With the last change v, the ratio ω of
the step δt to the last one, z = k δt and p = P δt, a step of stabilised BDF2 with extrapolation is

    (a + p) d = −z (u + ω v) − ω v + s i m,    a = (1 + 2ω)/(1 + ω)
    d ← d − c w i/(a + i),                     i = (1 + c) p
    u ← u + ω v + d,    v ← (1 − ρ)(ω v + d)
    m ← m + (d − m)/max(3, L i),    w ← w + (d − w)/30

m is the running mean that cancels the share s of the delay, and it spans L delays. w is the mean by which a
crystal is damped, with the strength c. ρ is the share of v that M-CH takes off in the pure phases. The step
is linear in (u, v, m, w). The mode is stable if no eigenvalue of that matrix lies outside the unit circle.

Four limits follow by hand, with c = ρ = 0. The table has them at finite steps.

The delay. In slow motion d = δt² u″. With τ = P δt², and m in units of δt², the step becomes

    τ u″ − s τ m + u′ = −k u,    L τ m′ = u″ − m.

So the speed follows the force with the delay (1 − s) τ. A moving interface is not one Fourier mode: its P is
the mean of (β + q²)(1 + q²) over the spectrum of its profile's slope, which is 1.30 for β = 0.8.

The span. For u = exp(x t/τ) these equations give L x³ + (1 − s + L) x² + (1 + L k τ) x + k τ = 0. By Routh's
criterion, all roots decay if (1 − s + L)(1 + L k τ) > L k τ. That holds for every k only if L ≥ s.

The growth of the delay. In a swing that is much faster than the mean, m = u′/(L τ), so the friction on u′ is
1 − s/L. The swing's energy (τ u′² + k u²)/2 changes at the rate (τ′/2 − 1 + s/L) u′². So the delay must grow
more slowly than τ′ = 2 (1 − s/L).

The stiffest mode, and the ratio. At long steps d = −(k/P)(u + ω v). With r = k/P and θ = (1 − ρ) ω, the
eigenvalues then solve x² − (1 + θ)(1 − r) x + θ (1 − r) = 0. One passes −1 at r = 1 + 1/(1 + 2θ), which is
4/3 at even steps. At small r they have |x|² = θ (1 − r), so only ρ damps a mode that has no mobility. The
multiplier obeys the same equation, with its shortfall as ρ. At short steps v is multiplied by ω²/(1 + 2ω),
which passes 1 at ω = 1 + √2.
"""

import argparse
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

#: The values of k/P that stand for every mode under the stabiliser.
MODES = np.geomspace(1e-9, 1, 200)
STEPS = (1, 10, 100, 1000, 10000)


@dataclass(frozen=True)
class Constants:
    """In the notation above: s, L, the 3, c, the 30 and ρ."""

    cancelled: float = 0.95
    span: float = 1.35
    least_mean_steps: float = 3.0
    damping: float = 0.0
    damping_steps: float = 30.0
    ring_damping: float = 0.0


def amplification(constants: Constants, z: ArrayLike, p: ArrayLike, ratio: float = 1.0) -> np.ndarray:
    """The matrix that takes (u, v, m, w) through one step. Arrays of z and p give a stack of matrices."""
    z, p = (each[..., None] for each in np.broadcast_arrays(z, p))
    u, v, m, w = np.eye(4)
    a, inertia = (1 + 2 * ratio) / (1 + ratio), (1 + constants.damping) * p
    d = (-z * (u + ratio * v) - ratio * v + constants.cancelled * inertia * m) / (a + p)
    d -= constants.damping * w * inertia / (a + inertia)
    rows = (
        u + ratio * v + d,
        (1 - constants.ring_damping) * (ratio * v + d),
        m + (d - m) / np.maximum(constants.least_mean_steps, constants.span * inertia),
        w + (d - w) / constants.damping_steps,
    )
    return np.stack(rows, axis=-2)


def growth(constants: Constants, z: ArrayLike, p: ArrayLike, ratio: float = 1.0) -> np.ndarray:
    """The greatest factor by which a step multiplies the mode."""
    return np.abs(np.linalg.eigvals(amplification(constants, z, p, ratio))).max(axis=-1)


def is_stable(constants: Constants, p: float, ratio: float = 1.0, modes: ArrayLike = MODES) -> bool:
    return bool(growth(constants, np.multiply(modes, p), p, ratio).max() <= 1 + 1e-12)


def delay(constants: Constants, p: float) -> float:
    """The number of even steps by which the speed lags behind a force that changes slowly."""
    free, pushed = amplification(constants, 0, p)[1:, 1:], amplification(constants, -1, p)[1:, 0]
    steady = np.linalg.solve(np.eye(3) - free, pushed)
    lag = np.linalg.solve(np.eye(3) - free, free @ steady)
    # The force is that at the end of a step, and v is centred on its middle.
    return float(lag[0] / steady[0]) - 0.5


def interface_stabiliser(beta: float, width: float = 1.0) -> float:
    """P on a flat interface that moves, whose profile is so many ε wide."""
    q = np.linspace(-12, 12, 2400) / width
    spectrum = (q / np.sinh(np.pi * q * width)) ** 2
    return float(np.average((beta + q**2) * (1 + q**2), weights=spectrum))


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Where a condition ends, by bisection. NaN if it does not hold even at `inside`."""
    if not holds(inside):
        return np.nan
    for _ in range(16):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def stiffest_mode(constants: Constants, p: float, ratio: float = 1.0) -> float:
    """The greatest k/P that is stable."""
    return _edge(lambda r: is_stable(constants, p, ratio, r), 1, 4)


def least_span(constants: Constants, p: float) -> float:
    return _edge(lambda span: is_stable(replace(constants, span=span), p), 4, 0)


def greatest_delay_growth(constants: Constants, p: float) -> float:
    """The greatest τ′ at which every mode is stable."""
    return _edge(lambda rate: is_stable(constants, p, np.sqrt(1 + rate / p)), 0, 16)


def greatest_ratio(constants: Constants) -> float:
    """Of each step to the last, while they are short."""
    return _edge(lambda ratio: is_stable(constants, 1e-9, ratio, 0), 1, 4)


def table(constants: Constants, ratio: float) -> str:
    lines = ["| P δt | Delay / P δt² | Greatest k/P | Least span | Greatest τ′ |", "|---" * 5 + "|"]
    for p in STEPS:
        limits = stiffest_mode(constants, p, ratio), least_span(constants, p)
        cells = delay(constants, p) / p, *limits, greatest_delay_growth(constants, p)
        lines.append(f"| {p:,} | {' | '.join('none' if np.isnan(x) else f'{x:.2f}' for x in cells)} |")
    return "\n".join([*lines, "", f"Greatest ratio of short steps: {greatest_ratio(constants):.2f}"])


def draw_map(constants: Constants, ratio: float, path: Path) -> None:
    steps, modes = np.geomspace(0.1, 1e4, 200), np.geomspace(1e-8, 4, 300)
    factors = growth(constants, np.outer(modes, steps), steps, ratio)
    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    axes = figure.subplots()
    decay = np.ma.log10(1 - factors)
    figure.colorbar(axes.contourf(steps, modes, decay, range(-9, 1)), label="log₁₀ of the decay in a step")
    axes.set(xscale="log", yscale="log", xlabel="step, P δt", ylabel="mode, k/P", facecolor="tomato")
    axes.set_title("Unstable modes are red")
    figure.savefig(path, dpi=130)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in asdict(Constants()).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=float, default=default, help=f"{default:g}")
    parser.add_argument("--ratio", type=float, default=1.0, help="ω, for the greatest k/P and the map")
    parser.add_argument("--map", type=Path, help="draw the map of stability in this file")
    options = vars(parser.parse_args(argv))
    ratio, path = options.pop("ratio"), options.pop("map")
    print(table(Constants(**options), ratio))
    if path:
        draw_map(Constants(**options), ratio, path)


if __name__ == "__main__":
    main()
