"""`hpcch converge`: a case on three grids, and the estimates and errors that follow."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

from hpcch.app.runner import Options, execute
from hpcch.app.study_folder import (
    begin,
    disk_bytes,
    require_ready,
    shares_left,
    stored_records,
    unchanged_inputs,
)
from hpcch.app.workers import Interrupted, until_stopped
from hpcch.case.load import dump_case
from hpcch.case.schema import Case, scheme_of
from hpcch.checks import resources
from hpcch.checks.cost import expected_steps, step_seconds
from hpcch.errors import InputError
from hpcch.findings import Fact
from hpcch.parallel.world import World, joined_world
from hpcch.readers.runs.migration import as_begun
from hpcch.readers.runs.study_record import ESTIMATES, StudyRecord
from hpcch.simulation.clock import find_deadline, parse_duration
from hpcch.simulation.journal import Journal, counted, describe, format_seconds
from hpcch.simulation.observers import Stop
from hpcch.simulation.refinement import (
    LEAST_FACTOR,
    LEAST_TOLERANCE,
    MOST_FACTOR,
    MOST_TOLERANCE,
    refine_case,
    shape_shifts,
)
from hpcch.simulation.signals import Signals
from hpcch.simulation.simulation import shared_case
from hpcch.storage.folder import Claim

# Closer grids differ by little more than their noise, which extrapolation then magnifies.
_LEAST_RATIO = 1.15
# The last run has the coarsest grid, and a tolerance that is so many times lower.
_TIGHTEN = 4.0
# The errors depend on how fast the energy falls, so it is needed often.
_DIAGNOSTICS_EVERY = 10


def parse_factors(text: str) -> list[float]:
    try:
        coarse, middle, fine = sorted(map(float, text.strip("[]() ").split(",")))
    except ValueError:
        raise InputError(
            f"--refine {text!r} must be three numbers with commas between, as in 1,1.5,2"
        ) from None
    if not all(LEAST_FACTOR <= factor <= MOST_FACTOR for factor in (coarse, middle, fine)):
        raise InputError(f"--refine {text}: each factor must lie from {LEAST_FACTOR:g} to {MOST_FACTOR:g}")
    if min(middle / coarse, fine / middle) < _LEAST_RATIO - 1e-9:
        raise InputError(
            f"--refine {text}: the grids are too alike to show a trend. Make each factor at least "
            f"{_LEAST_RATIO:g} times the one before"
        )
    return [coarse, middle, fine]


def planned_runs(case: Case, factors: Sequence[float]) -> dict[str, Case]:
    """By folder: the three grids, and then the coarsest with shorter steps."""
    every = min(case.output.diagnostics_every, _DIAGNOSTICS_EVERY)
    output = case.output.model_copy(update={"coarsen": 1, "diagnostics_every": every, "picture": False})
    case = Case(**dict(case) | {"output": output})
    controlled = scheme_of(case).controls_steps
    least = LEAST_TOLERANCE * max(factors[-1] ** 2, _TIGHTEN * factors[0] ** 2)
    if controlled and case.time.tolerance < least:
        raise InputError(f"time.tolerance leaves no room to be lowered; raise it to {least:g} or more")
    # The steps' error grows on a finer grid unless the tolerance falls. Like this it is of second order too.
    excess = case.time.tolerance / (MOST_TOLERANCE * factors[0] ** 2) if controlled else 1
    runs = [refine_case(case, factor, factor**2 * max(excess, 1)) for factor in factors]
    if len({run.grid.points for run in runs}) < len(runs):
        raise InputError("--refine gives two runs the same grid.points; put its factors further apart")
    return {_folder_name(run): run for run in (*runs, refine_case(runs[0], 1, _TIGHTEN))}


def _folder_name(case: Case) -> str:
    """It holds all that a resume would let change, so that other settings never meet an old run."""
    stepping = f"step{case.time.step:.4g}" if case.time.step else f"tol{case.time.tolerance:.4g}"
    return f"{'x'.join(map(str, case.grid.points))}-{stepping}"


def converge_case(
    source: Path, out: Path | None, refine: str, cost_only: bool, options: Options, signals: Signals
) -> bool:
    """Collective. False if it stopped early, and can go on."""
    with joined_world(options.threads) as world, ExitStack() as held:
        journal = Journal(world.rank, options.quiet and not cost_only)
        factors = parse_factors(refine)
        budget = math.inf if options.wall_time is None else parse_duration(options.wall_time)
        case = shared_case(source, options.overrides, world)
        folder = world.broadcast(Path(out or ".").expanduser().absolute())
        # Runs that are still to come get the physics of those that an earlier release began.
        case = reduce(as_begun, world.on_root(lambda: stored_records(folder)).values() if out else [], case)
        runs = world.on_all(lambda: planned_runs(case, factors))
        left = world.on_root(lambda: shares_left(folder, runs)) if out else dict.fromkeys(runs, 1.0)
        journal.say(f"{source}: {describe(case)}")
        journal.say(world.on_root(lambda: "\n".join(_cost_lines(runs, left, world))))
        try:
            for name in (name for name in runs if left[name]):
                _require_room(runs[name], world)
        except InputError as error:
            if not cost_only:
                raise
            journal.warn(Fact("study_too_large").warning(str(error)))
        if cost_only:
            return True
        world.on_root(lambda: _claim(folder, held))
        deadline = world.on_root(lambda: find_deadline(options.began, budget))
        inputs = world.on_root(lambda: unchanged_inputs(folder, case, runs))
        require_ready(folder, runs, left, world)
        shifts = [shape_shifts(case, run.grid.points) for run in runs.values()]
        record = StudyRecord(case=dump_case(case), runs=list(runs), shifts=shifts, inputs=inputs)
        needed = sum(left[name] * disk_bytes(runs[name]) for name in runs)
        journal.warn(*world.on_root(lambda: list(resources.check_disk(folder, needed))))
        journal.warn(*world.on_root(lambda: begin(folder, record)))

        # The cheap runs go first, so that a mistake shows early.
        waiting = sorted((name for name in runs if left[name]), key=lambda name: runs[name].grid.points)
        for number, name in enumerate(waiting, 1):
            journal.say(f"\nRun {number} of {len(waiting)}: {name}")
            # Again, since an input may have changed while the last run went on.
            world.on_root(lambda: unchanged_inputs(folder, case, runs))
            now = time.monotonic()
            rest = None if budget == math.inf else max(options.began + budget - now, 1e-3)
            # Notes on another grid would advise on numbers that the user never gave.
            notes = number == 1 and runs[name].grid == case.grid
            each = replace(options, overrides={}, wall_time=rest, began=now, notes=notes)
            _, stop = execute(runs[name], folder / name, each, signals)
            late = number < len(waiting) and time.monotonic() > deadline
            if stop is not Stop.END or any(world.gather_all(late or bool(signals.received))):
                break
        else:
            with suppress(Interrupted):
                world.on_root(lambda: _conclude(folder, journal, signals))
                return True
        journal.say("The study is unfinished. The same command goes on with it.")
        return False


def _cost_lines(runs: Mapping[str, Case], left: Mapping[str, float], world: World) -> Iterator[str]:
    width = max(map(len, runs)) + 2
    yield f"{'Run':<{width}}{'Epsilon':>10}{'Steps':>12}{'Time':>10}{'Memory':>10}{'Disk':>10}"
    total = 0.0
    for name, case in runs.items():
        steps, size = expected_steps(case), resources.affordable_size(case)
        seconds = left[name] and left[name] * steps * step_seconds(case, world.threads, size) / world.size
        total += seconds
        memory = world.size * resources.rank_bytes(case, world.size, size)
        yield (
            f"{name:<{width}}{case.epsilon:>10.4g}{_roughly(steps):>12,.0f}"
            f"{format_seconds(_roughly(seconds)) if left[name] else 'done':>10}"
            f"{resources.format_bytes(memory):>10}{resources.format_bytes(disk_bytes(case)):>10}"
        )
    layout = f"{counted(world.size, 'rank')} x {counted(world.threads, 'thread')}"
    if total:
        cost = format_seconds(_roughly(total))
        yield f"Cost: roughly {cost} on {layout} of this machine. Break-ups can triple it"


def _roughly(value: float) -> float:
    return float(f"{value:.1e}")


def _require_room(case: Case, world: World) -> None:
    """Now, and not after hours of coarser runs."""
    resources.require_ranks_fit(case, world.size)
    try:
        list(resources.check_resources(case, world))
    except InputError as error:
        raise InputError(f"{error}. Or refine less, as with --refine 1,1.2,1.44") from None


def _claim(folder: Path, held: ExitStack) -> None:
    held.callback(Claim(folder).release)


def _conclude(folder: Path, journal: Journal, signals: Signals) -> None:
    from hpcch.checks.convergence import study_doubts
    from hpcch.pictures.estimates import summary_rows
    from hpcch.pictures.report import write_study_report
    from hpcch.study.study import measure_study

    track = partial(until_stopped, signals)
    journal.say("\nMeasuring the runs.")
    study = measure_study(folder, track=track)
    study.save()
    rows = summary_rows(study)
    widths = [max(len(row[column]) for row in rows) + 2 for column in range(len(rows[0]))]
    for row in rows:
        journal.say("".join(map(str.ljust, row, widths)).rstrip())
    journal.warn(*study_doubts(study))
    journal.say(f"Wrote {folder / ESTIMATES}")
    journal.say(f"Wrote {write_study_report(study, track=track)}")
