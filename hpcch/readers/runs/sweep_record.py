"""The names in the folder of `hpcch sweep`, and sweep.json: the record of which runs belong to it."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from hpcch.readers.runs.folder_record import FolderRecord

SWEEP = "sweep.json"


class Member(BaseModel):
    """One run of a sweep."""

    # The name of a folder beside the record, and never a path.
    folder: Annotated[str, Field(pattern=r"^[^/.][^/]*$")]
    # Each key's value, as `--set` takes it.
    settings: dict[str, str]
    # Why its last start failed. A run that was killed cannot say so itself.
    error: str = ""


class SweepRecord(FolderRecord):
    file_name = SWEEP
    command = "sweep"

    format: Literal[1] = 1
    varied: list[str]
    # All that any command has asked for.
    runs: list[Member]

    @model_validator(mode="after")
    def _has_all_values(self) -> Self:
        if any(set(run.settings) != set(self.varied) for run in self.runs):
            raise ValueError("a run lacks a value")
        return self
