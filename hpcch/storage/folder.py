"""Taking charge of a run folder, and bringing it back to a checkpoint. All of it is rank 0's work."""

import itertools
import re
from contextlib import suppress
from pathlib import Path

from hpcch.errors import InputError
from hpcch.ownership import may_replace
from hpcch.readers.runs import record as names
from hpcch.readers.runs.files import open_hdf5, read_rows
from hpcch.readers.runs.record import Record, read_record
from hpcch.storage.diagnostics import drop_rows_after
from hpcch.storage.lock import Lock
from hpcch.storage.xdmf import XDMF
from hpcch.writing import (
    FULL_DISK,
    PARTIAL,
    missing_folders,
    partial_path,
    remove_if_empty,
    write_failure,
    write_text,
    writing,
)

_RECORD_START = b'{\n "program": "hpcch"'
_SNAPSHOT = re.compile(rf"((?P<index>\d{{5}})|static)\.h5({re.escape(PARTIAL)})?")


def inspect_folder(folder: Path, resume: bool) -> Record | None:
    """The run to resume, or None if a new run may start here. Changes nothing."""
    record = read_record(folder)
    if record is not None and not resume:
        raise InputError(
            f"{folder} already holds a run, and a run is never overwritten. Add --resume to continue it "
            "(in Python, resume=True), or use another folder"
        )
    if record is None:
        # A job that was killed as it began may have left these. The lock looks at its own file.
        ours = [names.LOCK] + [names.RECORD + PARTIAL] * _begins_a_record(partial_path(folder / names.RECORD))
        try:
            others = [item.name for item in folder.iterdir()] if folder.exists() else []
        except OSError as error:
            raise _unusable(folder, error) from None
        if others := sorted(name for name in others if name not in ours and not name.startswith(".")):
            raise InputError(
                f"{folder} holds other files, such as {others[0]!r}, and no run. Use a new or empty folder"
            )
    return record


def checkpoints_to_resume(folder: Path, record: Record) -> list[str]:
    """From the latest. With none, an unfinished run starts again."""
    present = [name for name in (names.CHECKPOINT, names.PREVIOUS_CHECKPOINT) if (folder / name).exists()]
    if record.finished and not present:
        raise InputError(
            f"cannot extend {folder}, because its {names.CHECKPOINT} is gone. Restore it, or start a new "
            'case from the last snapshot, with shape = "snapshot"'
        )
    return present


def require_resumable_files(folder: Path, record: Record) -> None:
    """Refuse now whatever a resume would fail on or destroy, while nothing has changed yet."""
    for name in (names.DIAGNOSTICS, names.FLIPS):
        read_rows(folder / name)
    replaced = [*_later_snapshots(folder, record), folder / names.TRIAL_CHECKPOINT, folder / XDMF]
    for path in (path for path in replaced if path.suffix != PARTIAL and not _is_of_a_run(path)):
        raise InputError(f"{path} is in the way: hpcch did not make it. Move it out of the run's folder")


def _is_of_a_run(path: Path) -> bool:
    """A missing file is in no one's way, and a damaged HDF5 file may be the work of a crash."""
    try:
        with path.open("rb") as file:
            start = file.read(256)
        if not start.startswith(b"\x89HDF"):
            return not start.strip(b"\0") or b'<Information Name="hpcch format"' in start
        with open_hdf5(path) as file:
            return "format" in file.attrs
    except (OSError, ValueError, RuntimeError):
        return True


def _later_snapshots(folder: Path, record: Record) -> list[Path]:
    """The files of snapshots that the record does not list, and those that were never finished."""
    return [
        path
        for path in (folder / names.SNAPSHOTS).glob("*")
        if (own := _SNAPSHOT.fullmatch(path.name))
        and (path.suffix == PARTIAL or int(own["index"] or -1) >= len(record.times))
    ]


def has_edited_case(folder: Path, record: Record) -> bool:
    try:
        return (folder / names.CASE).read_bytes().replace(b"\r", b"") != record.case.encode()
    except OSError:
        return False


def _begins_a_record(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _RECORD_START.startswith(file.read(len(_RECORD_START)).rstrip(b"\0"))
    except OSError:
        return True  # Its job has renamed it since.


class Claim:
    """The lock on a folder. A folder that was made for a run that never started is removed again."""

    def __init__(self, folder: Path) -> None:
        self._made = missing_folders(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(folder)
        except OSError as error:
            raise (write_failure if error.errno in FULL_DISK else _unusable)(folder, error) from None

    def release(self) -> None:
        self._lock.release()
        remove_if_empty(self._made)


def _unusable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot use {folder} as a run folder: {error.strerror}. Use another folder")


def set_aside(folder: Path, paths: list[str]) -> Path:
    """Move files that cannot be used, but should not be lost, into a new subfolder."""
    aside = next(path for n in itertools.count(1) if not (path := folder / f"set-aside-{n}").exists())
    with writing(aside):
        aside.mkdir()
        for name in paths:
            with suppress(FileNotFoundError):
                (folder / name).rename(aside / name)
    return aside


def rewind(folder: Path, record: Record, step: int) -> int:
    """Make the folder hold the record's snapshots, and its tables up to a step, and nothing later.

    Returns the step of the last row. Each part may be done again after a crash.
    """
    record.save(folder)
    last_row = drop_rows_after(folder / names.DIAGNOSTICS, step)
    drop_rows_after(folder / names.FLIPS, step)
    write_text(folder / names.CASE, record.case)
    with writing(folder):
        (folder / names.SNAPSHOTS).mkdir(exist_ok=True)
        for path in (*_later_snapshots(folder, record), partial_path(folder / names.CHECKPOINT)):
            path.unlink(missing_ok=True)
        if may_replace(folder / names.PICTURE):
            (folder / names.PICTURE).unlink(missing_ok=True)
    return last_row
