"""diagnostics.csv: a header and plain rows, with floats that read back exactly."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcch.errors import InputError
from hpcch.writing import write_text, writing


def append_row(path: Path, row: dict[str, float]) -> None:
    cells = (str(int(value)) if name == "step" else repr(float(value)) for name, value in row.items())
    with writing(path), path.open("a", encoding="utf-8", newline="") as file:
        file.write(("" if file.tell() else ",".join(row) + "\n") + ",".join(cells) + "\n")


def flush_rows(path: Path) -> None:
    with writing(path), path.open("ab") as file:
        os.fsync(file.fileno())


def drop_rows_after(path: Path, step: int) -> int:
    """Go back to a checkpoint's step, and return the step of the last row that is kept."""
    names, lines = _read(path)
    steps = [float(line.split(",")[names.index("step")]) for line in lines]
    kept = [line for line, at in zip(lines, steps, strict=True) if at <= step]
    write_text(path, "".join(f"{line}\n" for line in [",".join(names), *kept]) if kept else "")
    return int(steps[len(kept) - 1]) if kept else -1


def read_columns(path: Path) -> dict[str, NDArray[np.float64]]:
    names, lines = _read(path)
    table = np.array([line.split(",") for line in lines], float).reshape(len(lines), len(names))
    return dict(zip(names, table.T.copy(), strict=True))


def _read(path: Path) -> tuple[list[str], list[str]]:
    """The column names and the whole rows. A crash or a running job can leave the last row unfinished."""
    try:
        # After a power cut, what had not reached the disk reads as zeros.
        text = path.read_text(encoding="utf-8-sig").partition("\0")[0]
        header, *lines = [line for line in text.split("\n")[:-1] if line.strip()] or ["time,step"]
        names = header.split(",")
        names.index("step")
        for line in lines:
            if len([float(cell) for cell in line.split(",")]) != len(names):
                raise ValueError
    except FileNotFoundError:
        return ["time", "step"], []
    except (OSError, ValueError):
        raise InputError(
            f"{path} is damaged, or another program has saved it in its own form. Restore it, or move it away"
        ) from None
    return names, lines
