"""The `hpcch` command. Each subcommand imports its own libraries, so that the others start at once."""

import atexit
import gc
import io
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import hpcch
from hpcch.app import bench, fit_command, results
from hpcch.parallel import failure, launch
from hpcch.simulation.signals import Signals

app = typer.Typer(
    help="Simulate surface diffusion and dewetting with multiphase Cahn-Hilliard models.",
    epilog="Exit codes: 0 finished, 1 failed, 2 bad input, 75 stopped early and resumable.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Replace a value of the case. May be repeated."),
]
Threads = Annotated[
    int | None, typer.Option(min=1, help="Threads for each rank. Default: the rank's share of the cores.")
]
WallTime = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Save and stop within this time: 600 (seconds), 90m, 12h, 12:00:00."),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only notes, warnings and errors.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcch {hpcch.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The case to print.")] = None,
) -> None:
    """List the shipped cases, or print one."""
    from hpcch.app.examples import example_text, list_examples

    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write((list_examples() if name is None else example_text(name)).encode())
    sys.stdout.flush()


@app.command()
def check(
    case: CasePath,
    settings: Settings = None,
    ranks: Annotated[int | None, typer.Option(min=1, help="Predict the memory for so many ranks.")] = None,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to draw the start. Default: CASE-start.png, here."),
    ] = None,
    no_picture: Annotated[bool, typer.Option("--no-picture", help="Draw nothing.")] = False,
    threads: Threads = None,
) -> None:
    """Validate a case, predict its memory, and draw its start and a crystal's equilibrium shape."""
    from hpcch.app.check import check_case

    picture = None if no_picture else picture or Path(f"{case.stem}-start.png")
    check_case(case, settings, ranks, picture, threads)


@app.command()
def run(
    case: CasePath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder: new, empty, or one to resume.")],
    threads: Threads = None,
    settings: Settings = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in DIR, if there is one.")
    ] = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Run a case, on one process or under mpiexec or srun."""
    began = time.monotonic()
    signals = Signals()
    signals.install()  # Before the slow imports, and until the process ends.
    from hpcch.app.runner import EXIT_RESUMABLE, Options, execute

    options = Options(settings, resume, threads, (), wall_time, quiet, began)
    result, _ = execute(case, out, options, signals)
    raise typer.Exit(0 if result.finished else EXIT_RESUMABLE)


@app.command()
def converge(
    case: CasePath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The study's folder: new, or one to go on with.")
    ] = None,
    refine: Annotated[
        str, typer.Option(metavar="A,B,C", help="Divide epsilon and the spacing by each of these.")
    ] = "1,1.5,2",
    cost_only: Annotated[bool, typer.Option("--cost-only", help="Show the cost, and run nothing.")] = False,
    threads: Threads = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="As for run; a study always resumes.")] = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Run a case on three grids, and extrapolate each measurement with an error."""
    began = time.monotonic()
    signals = Signals()
    signals.install()
    from hpcch.app.converge import converge_case
    from hpcch.app.runner import EXIT_RESUMABLE, Options

    if out is None and not cost_only:
        raise hpcch.InputError("name the study's folder with --out DIR, or see its cost with --cost-only")
    options = Options(settings, True, threads, (), wall_time, quiet, began)
    raise typer.Exit(0 if converge_case(case, out, refine, cost_only, options, signals) else EXIT_RESUMABLE)


@app.command()
def sweep(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="CASE|DIR", help="A case to run, or folders with runs to collect."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE.KEY=A,B,C", help="A key and its values. Repeat it for all combinations."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep's folder: new, or one to go on with.")
    ] = None,
    settings: Settings = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="The most runs at a time. Default: one for each core.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="Threads for each run. Default: its share of the cores.")
    ] = None,
    phase: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose break-up to list. Default: the first's.")
    ] = None,
    key: Annotated[
        str | None, typer.Option(metavar="TABLE.KEY", help="Collect by this key. Default: those that vary.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="As for run; a sweep always resumes.")] = False,
    wall_time: WallTime = None,
    quiet: Quiet = False,
) -> None:
    """Run a case at each value of some keys, or collect such runs, into one table with plots."""
    began, paths = time.monotonic(), paths or []
    if (started := launch.find_launch()).rank > 0 or (started.size or 1) > 1:
        raise hpcch.InputError(
            "a sweep starts its own processes on the cores of one machine, so leave out mpiexec or srun. For "
            "several machines, submit jobs/sweep.sh, and then collect its runs with `hpcch sweep DIR`"
        )
    if not vary:
        paths = paths or ([out] if out else [])
        if not any(path.expanduser().is_dir() for path in paths) or settings or wall_time or threads:
            raise hpcch.InputError(
                "to run a sweep, give CASE --vary KEY=A,B,C --out DIR. To collect runs, name a folder that "
                "holds them, with no --set, --threads or --wall-time"
            )
        from hpcch.app.sweep_results import collect

        if out is None and len(paths) > 1:
            raise hpcch.InputError("name the folder for the table and the plots with --out DIR")
        raise typer.Exit(collect(paths, (out or paths[0]).expanduser(), key, phase, jobs, quiet))
    if len(paths) != 1 or out is None or key:
        raise hpcch.InputError(
            "with --vary, give one case file and --out DIR, and no --key. Put commas between the values and "
            "no spaces, or quote them all"
        )
    signals = Signals()
    signals.install()
    from hpcch.app.runner import Options
    from hpcch.app.sweep import Sweep

    options = Options(settings, True, threads, (), wall_time, quiet, began)
    folder = out.expanduser().absolute()
    raise typer.Exit(Sweep(paths[0], folder, settings or [], jobs, phase, options, signals).run(vary))


results.register(app)
app.command()(fit_command.fit)
app.command()(bench.bench)


def main() -> None:
    launch.calm_blas()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name="hpcch", standalone_mode=False)
    except BrokenPipeError:
        code = 1
    except (Exception, KeyboardInterrupt) as error:
        code = failure.report(_as_input_error(error))
    try:
        sys.stdout.flush()
    except OSError:
        # Python would complain of the closed pipe as it exits, and change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    atexit.register(gc.freeze)  # Spares the last collection of Numba's many objects, half a second.
    sys.exit(code or 0)


def _as_input_error(error: Any) -> BaseException:
    """Mistakes on the command line are told as other bad input is: once, however many ranks there are."""
    if isinstance(error, typer.Abort):
        return KeyboardInterrupt()
    if not hasattr(error, "format_message"):
        return error
    command = error.ctx.command_path if getattr(error, "ctx", None) else "hpcch"
    return hpcch.InputError(f"{error.format_message().rstrip('.')}. See `{command} --help`")
