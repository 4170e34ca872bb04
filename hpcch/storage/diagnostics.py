"""diagnostics.csv and flips.csv: a header and plain rows, with floats that read back exactly."""

import os
from collections.abc import Mapping
from pathlib import Path

from hpcch.readers.runs.files import read_rows
from hpcch.writing import write_text, writing


def append_row(path: Path, *rows: Mapping[str, float]) -> None:
    lines = (
        ",".join(str(int(value)) if name == "step" else repr(float(value)) for name, value in row.items())
        for row in rows
    )
    with writing(path), path.open("a", encoding="utf-8", newline="") as file:
        file.write(("" if file.tell() else ",".join(rows[0]) + "\n") + "\n".join(lines) + "\n")


def flush_rows(*paths: Path) -> None:
    for path in paths:
        with writing(path), path.open("ab") as file:
            os.fsync(file.fileno())


def drop_rows_after(path: Path, step: int) -> int:
    """Go back to a checkpoint's step, and return the step of the last row that is kept."""
    names, lines = read_rows(path)
    steps = [float(line.split(",")[names.index("step")]) for line in lines]
    kept = [line for line, at in zip(lines, steps, strict=True) if at <= step]
    write_text(path, "".join(f"{line}\n" for line in [",".join(names), *kept]) if kept else "")
    return int(steps[len(kept) - 1]) if kept else -1
