"""The format of a run folder, the names in it, and run.json: the record of what the folder holds."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ValidationError

from hpcch.errors import InputError
from hpcch.findings import Finding
from hpcch.readers.runs.stored_findings import with_code
from hpcch.writing import write_text

#: The version of the folder's layout, which each of its files holds.
FORMAT = 10
RECORD = "run.json"
CASE = "case.toml"
LOG = "log.txt"
LOCK = "run.lock"
DIAGNOSTICS = "diagnostics.csv"
FLIPS = "flips.csv"
SNAPSHOTS = "snapshots"
STATIC = f"{SNAPSHOTS}/static.h5"
CHECKPOINT = "checkpoint.h5"
PREVIOUS_CHECKPOINT = "checkpoint.previous.h5"
TRIAL_CHECKPOINT = "checkpoint.trial.h5"
PICTURE = "final.png"
#: The attribute that marks a snapshot's dataset as no phase.
EXTRA = "extra"
# Each list of findings is also stored as text, as it was before format 4.
_TEXTS = {"warnings": "findings", "solver_warnings": "solver_findings"}


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this hpcch reads formats up to {FORMAT}. Upgrade hpcch"
        )


def snapshot_name(index: int) -> str:
    return f"{SNAPSHOTS}/{index:05d}.h5"


class Record(BaseModel):
    """A snapshot belongs to the run once its time is listed here."""

    program: Literal["hpcch"] = "hpcch"
    format: int = FORMAT
    # The format in which the run began. It says what the keys that its case leaves out meant.
    first_format: int = FORMAT
    # The one that the run began with, and keeps. Before format 9 there was no other.
    solver: str = "spectral"
    finished: bool = False
    checkpointed: bool = False
    findings: list[Annotated[Finding, AfterValidator(with_code)]] = []
    # The solver's findings about the run so far, which its later ones replace.
    solver_findings: list[Annotated[Finding, AfterValidator(with_code)]] = []
    # One entry for each job that has worked on the run: its date, ranks, threads and versions.
    starts: list[dict[str, Any]] = []
    # The SHA-256 of each input file, by the key that names it.
    inputs: dict[str, str] = {}
    # The type of each field that the snapshots hold beside the phases.
    extra_fields: dict[str, str] = {}
    # A copy of case.toml, so that editing that file cannot change what the run claims to be.
    case: str
    times: list[float] = []

    def save(self, folder: Path) -> None:
        texts = {key: [str(finding) for finding in getattr(self, typed)] for key, typed in _TEXTS.items()}
        write_text(folder / RECORD, json.dumps(self.model_dump() | texts, indent=1) + "\n")


def read_record(folder: Path) -> Record | None:
    """The folder's record, or None if it holds no run."""
    path = folder / RECORD
    try:
        content = json.loads(path.read_bytes())
        if not isinstance(content, dict) or content.get("program") != "hpcch":
            return None
        require_known_format(content["format"], path)
        older = {typed: map(Finding.from_stored, content.get(key, [])) for key, typed in _TEXTS.items()}
        return Record.model_validate({"first_format": content["format"]} | older | content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, ValidationError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not hpcch's. Restore it, or use another folder") from None
