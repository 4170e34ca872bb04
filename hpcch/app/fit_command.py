"""The arguments of `hpcch fit`."""

import re
from pathlib import Path
from typing import Annotated, TypeVar

import typer

import hpcch
from hpcch.app.results import Folder
from hpcch.errors import InputError

_MOST_IMAGES = 50
_NUMBERED = re.compile(r"(?:(\d+)\.)?(.*)", re.DOTALL)
Value = TypeVar("Value")


def fit(
    folder: Folder,
    scans: Annotated[
        list[Path],
        typer.Argument(
            metavar="SCAN...", help="Height maps of the annealed sample, or with --outline top views of it."
        ),
    ],
    duration: Annotated[
        list[str],
        typer.Option(
            metavar="TIME",
            help="The anneal's length: in the case's unit, or such as 30min. Once, or once for each scan.",
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A height map's key, such as unit=nm, or a mask's. 2.KEY is for the second scan alone. "
            "May be repeated.",
        ),
    ] = None,
    rotate: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DEGREES", help="Turn the scan anticlockwise by about this much. Once, or once for each."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: DIR.")] = None,
    outline: Annotated[
        bool, typer.Option("--outline", help="Fit the film's outline in a micrograph, and not heights.")
    ] = False,
) -> None:
    """Fit Mullins' coefficient to scans or micrographs, and draw the match. Exits with 1 if none follows."""
    paths = scans if isinstance(scans, list) else [scans]
    if len(paths) > _MOST_IMAGES:
        raise InputError(f"there are {len(paths)} scans, and the limit is {_MOST_IMAGES}. Fit them in groups")
    durations: list[str] = _each("--duration", duration, len(paths))
    turns: list[float] = _each("--rotate", rotate or [0.0], len(paths))
    keys = _settings_of_each(settings or [], len(paths))
    run = hpcch.open_run(folder)
    from hpcch.app.fit import Image, fit_run

    images = [Image(*each) for each in zip(paths, durations, keys, turns, strict=True)]
    raise typer.Exit(0 if fit_run(run, images, outline, out or folder) else 1)


def _each(option: str, given: list[Value] | Value, count: int) -> list[Value]:
    """With one scan, a later option overrules an earlier one, so that a hint can be added to the command."""
    values = given if isinstance(given, list) else [given]
    if count == 1 or len(values) == 1:
        return values[-1:] * count
    if len(values) != count:
        raise InputError(
            f"there are {count} scans, but {option} is given {len(values)} times. Give it once for all of "
            "them, or once for each, in their order"
        )
    return values


def _settings_of_each(settings: list[str], count: int) -> list[list[str]]:
    each: list[list[str]] = [[] for _ in range(count)]
    for setting in settings:
        number, rest = _NUMBERED.findall(setting)[0]
        if number and not 1 <= int(number) <= count:
            raise InputError(f"--set {setting}: the scans have the numbers 1 to {count}; use one of those")
        for own in [each[int(number) - 1]] if number else each:
            own.append(rest)
    return each
