"""The arguments of `hpcch fit`."""

from pathlib import Path
from typing import Annotated

import typer

import hpcch
from hpcch.app.results import Folder


def fit(
    folder: Folder,
    scan: Annotated[Path, typer.Argument(metavar="SCAN", help="A height map of the annealed sample.")],
    duration: Annotated[
        str, typer.Option(metavar="TIME", help="The anneal's length: in the case's unit, or such as 30min.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A height map's key, such as unit=nm. May be repeated."
        ),
    ] = None,
    rotate: Annotated[
        float, typer.Option(metavar="DEGREES", help="Turn the scan anticlockwise by about this much.")
    ] = 0.0,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: DIR.")] = None,
) -> None:
    """Fit Mullins' coefficient to a scan, and draw the difference. Exits with 1 if none follows."""
    run = hpcch.open_run(folder)
    from hpcch.app.fit import fit_run

    raise typer.Exit(0 if fit_run(run, scan, duration, settings or [], rotate, out or folder) else 1)
