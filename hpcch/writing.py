"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from hpcch.errors import HpcchError, InputError, RunError
from hpcch.ownership import require_own

Target = str | os.PathLike[str]
PARTIAL = ".partial"
FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(RunError):
    """The run folder could not be written."""


def partial_path(path: Path) -> Path:
    """Where a run's file lies until it is whole. A resumed run knows this name, and clears it away."""
    return path.with_name(path.name + PARTIAL)


def write_failure(path: Path, error: OSError) -> WriteError:
    if error.errno in FULL_DISK:
        cause, cure = f"the disk or your quota is full ({os.strerror(error.errno)})", "Free some space"
    else:
        cause, cure = error.strerror or str(error), "Mend that"
    advice = f"Earlier output is safe. {cure}, then go on with --resume"
    return WriteError(f"cannot write {path}: {cause}. {advice}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write a run's file into a message, and free the space that the attempt took."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            partial_path(path).unlink()
        raise write_failure(path, error) from None


def publish(path: Path, previous: Path | None = None) -> None:
    """Give a run's partial file its name, once all ranks have written. The old file becomes `previous`."""
    with writing(path):
        _flush_and_rename(partial_path(path), path, previous)


@contextmanager
def replacing(target: Target, cure: str = "Choose another place (--out)") -> Iterator[Path]:
    """Yield a hidden draft with the target's suffix, which takes the target's name once it is written.

    This is for a result, which can be made again. It never replaces a file that hpcch did not make.
    """
    path = Path(target)
    # Nothing locks a result, so each writer needs a draft of its own.
    draft = path.parent / f".draft-{uuid4().hex[:12]}{path.suffix}"
    made = missing_folders(path.parent)
    try:
        require_own(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()  # Fail before the work rather than after it.
        yield draft
        _flush_and_rename(draft, path)
    except OSError as error:
        problem = f"cannot write {path}: {error.strerror or error}"
        if error.errno in FULL_DISK:
            raise HpcchError(f"{problem}. Free some space") from None
        raise InputError(f"{problem}. {cure}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
        remove_if_empty(made)


def missing_folders(folder: Path) -> list[Path]:
    """Those that making this one would make, from the innermost."""
    return [each for each in (folder, *folder.parents) if not os.path.lexists(each)]


def remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def write_text(path: Path, text: str) -> None:
    """Replace one of a run's text files."""
    with writing(path):
        partial_path(path).write_text(text, encoding="utf-8", newline="")
    publish(path)


def _flush_and_rename(draft: Path, path: Path, previous: Path | None = None) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if previous is not None and path.exists():
        path.replace(previous)
    draft.replace(path)
    with suppress(OSError):  # Not every system can flush a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
