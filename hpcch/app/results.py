"""The commands that turn a run folder into measurements, pictures and a report."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, finished or not.")]


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(folder: Folder) -> None:
    """Write DIR/report.html: one page with the set-up, pictures, plots and warnings."""
    from hpcch.pictures.report import write_report
    from hpcch.storage.reader import open_run

    typer.echo(f"Wrote {write_report(open_run(folder))}")
