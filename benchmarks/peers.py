"""PFHub 1a to t = 100, to 1% in free energy, beside py-pde and evoxels.

Each code runs at the fastest of its settings that comes within 1% of the converged energy of its own
differences, with compilation left out. All work in memory, and stop at the same 20 times.

In u = (c − 0.3)/0.4 the equation is ∂u/∂t = 10 Δ(W′(u)/ε² − Δu).
"""

import itertools
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from common import changed, table, warm_up

import hpcch

sys.path.append(str(Path(__file__).parents[1] / "analysis"))
from validation.flows import PFHUB_EPSILON, pfhub_concentration, pfhub_energy, pfhub_tables  # noqa: E402

END, SAMPLES, ALLOWED = 100.0, 20, 0.01
TIMES = np.linspace(0, END, SAMPLES + 1)[1:]
START = (pfhub_concentration(np.arange(200.0)[:, None], np.arange(200.0)) - 0.3) / 0.4
# The energy has levelled off by the end, so a run can be right there and wrong on the way.
READINGS = {"All along": slice(None), "At t = 100 only": slice(-1, None)}


@dataclass(frozen=True)
class Trial:
    settings: str
    steps: int
    seconds: float
    times: np.ndarray
    energies: np.ndarray
    #: Each runs the same steps once more, perhaps on another back end.
    repeats: list[Callable[[], "Trial"]] = field(default_factory=list)

    def error(self, converged: "Trial", reading: slice) -> float:
        exact = np.interp(self.times, converged.times, converged.energies)
        return float(np.abs(self.energies / exact - 1)[reading].max())


def _first_accurate(trials: Iterable[Trial], converged: Trial, reading: slice) -> list[Trial]:
    """The first of ever finer trials that is accurate, and not by luck: the next one is too."""
    for pair in itertools.pairwise(trials):
        if all(trial.error(converged, reading) <= ALLOWED for trial in pair):
            return [pair[0]]
    return []


def _peer_trial(settings: str, steps: int, seconds: float, fields: list[np.ndarray]) -> Trial:
    """Its energies have the second-order differences that both peers use."""
    u = np.array(fields, float).reshape(SAMPLES, 200, 200)
    with np.errstate(all="ignore"):
        gradient = sum((np.roll(u, 1, axis) - u) ** 2 for axis in (1, 2))
        energies = 0.16 * (gradient + (u * (1 - u) / PFHUB_EPSILON) ** 2).sum(axis=(1, 2))
    return Trial(settings, steps, seconds, TIMES, energies)


def _hpcch(tolerance: float) -> Trial:
    tables = changed(pfhub_tables("periodic"), time={"end": END, "tolerance": tolerance})
    with hpcch.Simulation(hpcch.Case(**changed(tables, output={"times": 1}))) as simulation:
        energies, began = [], time.perf_counter()
        for sample in TIMES:
            simulation.advance(sample)
            energies.append(pfhub_energy(simulation.diagnostics["energy"]))
        seconds, history = time.perf_counter() - began, (TIMES, np.array(energies))
    return Trial(
        f"tolerance {tolerance:g}", simulation.steps, seconds, *history, [partial(_hpcch, tolerance)]
    )


def _py_pde(backend: str) -> Trial:
    """Stability bounds its step so tightly that it is converged. Its other solvers take longer."""
    import pde

    # Its own equation, ∂c/∂t = Δ(c³ − c − γ Δc), with c = 2u − 1, γ = 2ε² and a clock of 5/ε².
    equation = pde.CahnHilliardPDE(interface_width=2 * PFHUB_EPSILON**2)
    end, steps = END * 5 / PFHUB_EPSILON**2, 35_400
    state = pde.ScalarField(pde.UnitGrid([200, 200], periodic=True), 2 * START - 1)
    stepper = pde.EulerSolver(equation, backend=backend).make_stepper(state, end / steps)
    stepper(state.copy(), 0.0, end / steps)
    fields, began = [], time.perf_counter()
    for sample in range(SAMPLES):
        stepper(state, end * sample / SAMPLES, end * (sample + 1) / SAMPLES)
        fields.append((state.data + 1) / 2)
    return _peer_trial(f"Euler, {backend}", steps, time.perf_counter() - began, fields)


def _evoxels(stepper: str, stabilizer: float, steps: int, backend: str = "jax") -> Trial:
    import evoxels
    import jax
    from evoxels import pdes, timesteppers, voxelgrid

    class ConstantMobility(pdes.CahnHilliard):
        """Its own equation has the mobility c (1 − c), so this replaces the right-hand side."""

        def rhs(self, t: float, u: Any) -> Any:
            potential = u * (u - 1) * (2 * u - 1) / PFHUB_EPSILON**2 - self.vg.laplace(self.pad_bc(u))
            return 10 * self.vg.laplace(self.pad_bc(potential))

    # It is 3D only, and fastest with the thin axis first.
    shape = evoxels.VoxelFields((1, 200, 200), (1, 200, 200)).grid_info()
    grid = (
        voxelgrid.VoxelGridJax(shape) if backend == "jax" else voxelgrid.VoxelGridTorch(shape, device="cpu")
    )
    step = getattr(timesteppers, stepper)(ConstantMobility(grid, eps=5.0, A=stabilizer), END / steps).step
    step = jax.jit(step) if backend == "jax" else step
    u = grid.init_scalar_field(START[None].astype(np.float32))
    grid.to_numpy(step(0.0, u))
    fields, began = [], time.perf_counter()
    for _sample in range(SAMPLES):
        for _ in range(steps // SAMPLES):
            u = step(0.0, u)
        fields.append(grid.to_numpy(u))
    trial = _peer_trial(
        f"{stepper}, A = {stabilizer:g}, {backend}", steps, time.perf_counter() - began, fields
    )
    backends = [name for name in ("jax", "torch") if find_spec(name)]
    return replace(trial, repeats=[partial(_evoxels, stepper, stabilizer, steps, name) for name in backends])


def _fastest(trials: list[Trial]) -> Trial:
    """The least of several times, for the settings with the fewest steps."""
    best = min(trials, key=lambda trial: (trial.steps, trial.seconds))
    return min([best, *(repeat() for repeat in 3 * best.repeats)], key=lambda trial: trial.seconds)


def measure(_: Path) -> str:
    if not all(map(find_spec, ("pde", "evoxels", "jax"))):
        return "py-pde or evoxels is not installed; the `bench` extra has both.\n"
    warm_up(pfhub_tables("periodic") | {"time": {"end": END}})
    ours, explicit = _hpcch(1e-5), min(map(_py_pde, ("numba", "jax")), key=lambda trial: trial.seconds)
    counts = [SAMPLES * round(3 * 2 ** (third / 3)) for third in range(21)]
    choices = list(itertools.product(("PseudoSpectralIMEX", "ExponentialEuler"), (0.5, 0.75, 1)))
    evoxels, rows = cache(_evoxels), []
    for name, reading in READINGS.items():
        accurate = [
            trial
            for choice in choices
            for trial in _first_accurate((evoxels(*choice, count) for count in counts), explicit, reading)
        ]
        default = _fastest([_hpcch(0.01)])
        tuned = _fastest(
            _first_accurate(map(_hpcch, (0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005)), ours, reading)
        )
        for code, trial, converged in [
            ("hpcch, default", default, ours),
            ("hpcch, fastest", tuned, ours),
            ("evoxels", _fastest(accurate), explicit),
            ("py-pde", explicit, None),
        ]:
            error = f"{trial.error(converged, reading):.2%}" if converged else "The peers' reference"
            times = f"{trial.seconds:.2f} s", f"{trial.seconds / default.seconds:.1f}"
            rows.append(
                [
                    name,
                    code,
                    trial.settings,
                    f"{trial.steps:,}",
                    error,
                    *times,
                    f"{trial.seconds / tuned.seconds:.1f}",
                ]
            )
    return table(
        [
            "Within 1%",
            "Code",
            "Settings",
            "Steps",
            "Error",
            "Time",
            "Over hpcch's default",
            "Over its fastest",
        ],
        rows,
    )
