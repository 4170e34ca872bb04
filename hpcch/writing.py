"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcch.errors import RunError

PARTIAL = ".partial"
FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(RunError):
    """The run folder could not be written."""


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + PARTIAL)


def write_failure(path: Path, error: OSError) -> WriteError:
    if error.errno in FULL_DISK:
        cause, cure = f"the disk or your quota is full ({os.strerror(error.errno)})", "Free some space"
    else:
        cause, cure = error.strerror or str(error), "Mend that"
    return WriteError(
        f"cannot write {path}: {cause}. Earlier output is safe. {cure}, then go on with --resume"
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message, and free the space that the attempt took."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            partial_path(path).unlink()
        raise write_failure(path, error) from None


def publish(path: Path, previous: Path | None = None) -> None:
    """Flush the partial file and give it its name. The file that had the name becomes `previous`."""
    with writing(path):
        with partial_path(path).open("rb+") as file:
            os.fsync(file.fileno())
        if previous is not None and path.exists():
            path.replace(previous)
        partial_path(path).replace(path)
    with suppress(OSError):  # Not every system can flush a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    with writing(path):
        partial_path(path).write_text(text, encoding="utf-8", newline="")
    publish(path)
