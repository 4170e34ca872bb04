"""PFHub 1a to t = 100, to 1% in free energy, beside py-pde and evoxels.

Each code runs at the fastest of its settings that comes within 1% of its own converged energy, with
compilation left out. In u = (c − 0.3)/0.4 the equation is ∂u/∂t = 10 Δ(W′(u)/ε² − Δu).
"""

import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from common import changed, table, timed_run, warm_up

sys.path.append(str(Path(__file__).parents[1] / "analysis"))
from validation.flows import PFHUB_EPSILON, pfhub_concentration, pfhub_energy, pfhub_tables  # noqa: E402

END = 100.0
START = (pfhub_concentration(np.arange(200.0)[:, None], np.arange(200.0)) - 0.3) / 0.4


@dataclass(frozen=True)
class Trial:
    settings: str
    seconds: float
    energy: float
    steps: int = 0


def _energy(u: np.ndarray) -> float:
    """With the second-order differences that both peers use."""
    gradient = sum((np.roll(u, 1, axis) - u) ** 2 for axis in (0, 1))
    return float(0.16 * (gradient + (u * (1 - u) / PFHUB_EPSILON) ** 2).sum())


def _until_accurate(trials: Iterable[Trial], converged: float) -> Iterator[Trial]:
    """The first of ever finer trials that is accurate, and not by luck: the next one is too."""
    for trial, finer in itertools.pairwise(trials):
        if all(abs(each.energy / converged - 1) <= 0.01 for each in (trial, finer)):
            yield trial
            return


def _hpcch() -> tuple[float, list[Trial]]:
    tables = pfhub_tables("periodic") | {"time": {"end": END}}
    warm_up(tables)

    def trial(tolerance: float) -> Trial:
        with timed_run(changed(tables, time={"tolerance": tolerance})) as (run, seconds):
            return Trial(f"tolerance {tolerance:g}", seconds, pfhub_energy(run.diagnostics["energy"][-1]))

    converged = trial(1e-4).energy
    return converged, [
        trial(0.01),
        *_until_accurate(map(trial, (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)), converged),
    ]


def _py_pde() -> tuple[float, list[Trial]]:
    import pde

    # Its own equation, ∂c/∂t = Δ(c³ − c − γ Δc), with c = 2u − 1, γ = 2ε² and a clock of 5/ε².
    equation = pde.CahnHilliardPDE(interface_width=2 * PFHUB_EPSILON**2)
    end = END * 5 / PFHUB_EPSILON**2

    def trial(solver: str, step: float, adaptive: bool = False) -> Trial:
        state = pde.ScalarField(pde.UnitGrid([200, 200], periodic=True), 2 * START - 1)
        options = {"adaptive": True, "tolerance": 1e-2} if adaptive else {}
        final, info = equation.solve(
            state, end, dt=step, solver=solver, tracker=None, ret_info=True, **options
        )
        name = f"{solver}, {'adaptive' if adaptive else f'step {step * END / end:.2g}'}"
        return Trial(name, info["controller"]["profiler"]["solver"], _energy((final.data + 1) / 2))

    # Stability, not accuracy, bounds its explicit steps: these are just inside the limits.
    trials = [trial("euler", 0.0113), trial("euler", 0.01, adaptive=True), trial("runge-kutta", 0.015)]
    converged = trials[-1].energy
    return converged, [each for each in trials if abs(each.energy / converged - 1) <= 0.01]


def _evoxels() -> tuple[float, list[Trial]]:
    import evoxels
    import torch
    from evoxels import pdes, timesteppers, voxelgrid

    torch.set_num_threads(2)
    grid = voxelgrid.VoxelGridTorch(
        evoxels.VoxelFields((200, 200, 1), (200, 200, 1)).grid_info(), device="cpu"
    )

    class ConstantMobility(pdes.CahnHilliard):
        """Its own equation has the mobility c (1 − c), so this replaces the right-hand side."""

        def rhs(self, t: float, u: torch.Tensor) -> torch.Tensor:
            potential = u * (u - 1) * (2 * u - 1) / PFHUB_EPSILON**2 - grid.laplace(self.pad_bc(u))
            return 10 * grid.laplace(self.pad_bc(potential))

    def trial(stepper: Callable[..., object], stabilizer: float, count: int, compiled: bool = False) -> Trial:
        step = stepper(ConstantMobility(grid, eps=5.0, A=stabilizer), END / count).step
        u = grid.init_scalar_field(START[..., None].astype(np.float32))
        if compiled:
            torch.compiler.reset()
            step = torch.compile(step)
        for _ in range(3):
            step(0.0, u)
        began = time.perf_counter()
        for _ in range(count):
            u = step(0.0, u)
        seconds = time.perf_counter() - began
        name = f"{stepper.__name__}, A = {stabilizer:g}, step {END / count:.2g}{', compiled' * compiled}"
        return Trial(name, seconds, _energy(u[0, :, :, 0].double().numpy()), count)

    converged = trial(timesteppers.ExponentialEuler, 0.5, 25600).energy
    counts = [round(100 * 2 ** (half / 2)) for half in range(15)]
    trials = []
    for stepper, stabilizer in itertools.product(
        (timesteppers.PseudoSpectralIMEX, timesteppers.ExponentialEuler), (0.5, 1)
    ):
        for found in _until_accurate((trial(stepper, stabilizer, count) for count in counts), converged):
            trials += [found, trial(stepper, stabilizer, found.steps, compiled=True)]
    return converged, trials


def measure(_: Path) -> str:
    converged, (default, *tuned) = _hpcch()
    best = [("hpcch, default", converged, default), *(("hpcch, fastest", converged, each) for each in tuned)]
    missing = ""
    for name, modules, peer in (("py-pde", ["pde"], _py_pde), ("evoxels", ["evoxels", "torch"], _evoxels)):
        if all(map(find_spec, modules)):
            converged, trials = peer()
            best.append((name, converged, min(trials, key=lambda each: each.seconds)))
        else:
            missing += f"\n{name} is not installed; the `bench` extra has it.\n"
    rows = [
        [
            name,
            each.settings,
            f"{each.energy:.2f} ({exact:.2f})",
            f"{each.seconds:.3f} s",
            f"{each.seconds / default.seconds:.1f}",
        ]
        for name, exact, each in best
    ]
    return (
        table(["Code", "Settings", "Energy (converged)", "Time", "Against hpcch's default"], rows) + missing
    )
