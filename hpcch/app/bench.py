"""`hpcch bench`: the time of a step for each way of sharing this machine's cores."""

import re
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from hpcch.errors import RunError

if TYPE_CHECKING:
    from hpcch.case.schema import Case
    from hpcch.parallel.world import World

# The steps from one survey to the next.
_BATCH_STEPS = 8
# In ε⁴/B. A new profile has settled by then, so flat film sleeps.
_SETTLED = 30


def bench(
    case: Annotated[
        Path | None, typer.Argument(metavar="[CASE]", help="The case to time. Default: a drop on a solid.")
    ] = None,
    points: Annotated[int, typer.Option(min=32, help="Points on each side of the default case.")] = 128,
    seconds: Annotated[float, typer.Option(min=0, max=3600, help="How long to time each layout.")] = 3.0,
    threads: Annotated[int | None, typer.Option(min=1, help="Time only this many threads a rank.")] = None,
    solver: Annotated[str | None, typer.Option(help="spectral or band. Default: the case's own.")] = None,
) -> None:
    """Find the fastest ranks and threads. Under mpiexec or srun, time that one layout."""
    from hpcch.case.schema import Case, solver_of
    from hpcch.checks.resources import check_resources, most_ranks
    from hpcch.parallel.world import joined_world
    from hpcch.simulation.simulation import shared_case

    with joined_world(threads) as world:
        timed = shared_case(case or drop_case((points,) * 3, sharp=solver is not None), {}, world)
        if solver is not None:
            timed = Case(**dict(timed) | {"time": dict(timed.time) | {"solver": solver}})
        list(check_resources(timed, world))
        if threads or world.size > 1:
            step = time_steps(timed, world, seconds)
            if world.rank == 0:
                print(f"ranks {world.size:3}  threads {world.threads:3}  {1e3 * step:9.3f} ms a step")
            return
    arguments = [*([str(case.absolute())] if case else []), f"--points={points}", f"--seconds={seconds}"]
    arguments += [f"--solver={solver}"] if solver else []
    print(f"Timing the {solver_of(timed)} solver.")
    _compare_layouts(arguments, world.threads, most_ranks(timed))


def drop_case(points: tuple[int, ...], sharp: bool = False) -> "Case":
    from hpcch.case.schema import Case

    ground = points[-1] / 4
    drop = {"shape": "sphere", "center": [*(n / 2 for n in points[:-1]), ground], "radius": min(points) / 3}
    film = {"contact_angle": 120, "solid": [{"shape": "flat", "height": ground}], "liquid": [drop]}
    film |= {"substrate": "sharp"} if sharp else {}
    return Case(grid={"size": points, "points": points}, dewetting=film, time={"end": 1e9})


def time_steps(case: "Case", world: "World", seconds: float) -> float:
    """Collective. The median time of one attempt at a step."""
    from hpcch.case.schema import solver_of
    from hpcch.case.solvers import BAND
    from hpcch.model.unknowns import find_unknowns
    from hpcch.shapes.start import Start
    from hpcch.stepper.choice import build_solver

    start = world.on_all(lambda: Start(case))
    solver = build_solver(case, world)
    solver.start(start)

    def batch(steps: int) -> float:
        attempts, began = solver.steps + solver.rejected, time.perf_counter()
        for _ in range(steps):
            solver.advance(solver.time + case.time.end)
        return (time.perf_counter() - began) / (solver.steps + solver.rejected - attempts)

    batch(_BATCH_STEPS)
    if solver_of(case) == BAND:
        while solver.time < _SETTLED * find_unknowns(case).time_unit:
            batch(_BATCH_STEPS)
        if world.size > 1:
            solver.recut(solver.better_cuts()[0])
    deadline = time.perf_counter() + seconds
    times = [batch(_BATCH_STEPS)]
    while world.broadcast(time.perf_counter() < deadline):
        times.append(batch(_BATCH_STEPS))
    solver.close()
    return median(times)


def layouts(cores: int, most_ranks: int) -> list[tuple[int, int]]:
    """(ranks, threads): one process with more and more threads, then ranks that share all the cores."""
    counts = sorted({cores, *(2**power for power in range(cores.bit_length()))})
    shared = [(ranks, cores // ranks) for ranks in counts[1:] if ranks <= most_ranks]
    return [(1, threads) for threads in counts] + shared


def _compare_layouts(arguments: list[str], cores: int, most_ranks: int) -> None:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None or find_spec("mpi4py_fft") is None:
        print("Timing threads only. Ranks need mpiexec and the `mpi` extra.")
        most_ranks = 1
    times = {}
    for ranks, threads in layouts(cores, most_ranks):
        launch = [str(launcher), "-n", str(ranks)] if ranks > 1 else []
        command = [*launch, sys.executable, "-m", "hpcch", "bench", f"--threads={threads}", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if found := re.search(r"ranks .* ([\d.]+) ms a step", done.stdout):
            times[ranks, threads] = float(found[1])
            print(f"{found[0]}  {times[1, 1] / times[ranks, threads]:6.2f} times one thread", flush=True)
        elif ranks == 1:
            raise RunError(f"the timing failed: {done.stderr.strip()}")
        else:
            print(f"ranks {ranks:3}  threads {threads:3}  failed: {done.stderr.strip()}", flush=True)
    ranks, threads = min(times, key=times.__getitem__)
    print(f"Fastest: {f'mpiexec -n {ranks} ' * (ranks > 1)}hpcch run CASE --out DIR --threads {threads}")
