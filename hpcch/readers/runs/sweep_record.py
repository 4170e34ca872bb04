"""The names in the folder of `hpcch sweep`, and sweep.json: the record of which runs belong to it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from hpcch.errors import InputError
from hpcch.writing import replacing

SWEEP = "sweep.json"


class Member(BaseModel):
    """One run of a sweep."""

    # The name of a folder beside the record, and never a path.
    folder: Annotated[str, Field(pattern=r"^[^/.][^/]*$")]
    # Each key's value, as `--set` takes it.
    settings: dict[str, str]
    # Why its last start failed. A run that was killed cannot say so itself.
    error: str = ""


class SweepRecord(BaseModel):
    program: Literal["hpcch"] = "hpcch"
    format: Literal[1] = 1
    varied: list[str]
    # All that any command has asked for.
    runs: list[Member]

    @model_validator(mode="after")
    def _has_all_values(self) -> Self:
        if any(set(run.settings) != set(self.varied) for run in self.runs):
            raise ValueError("a run lacks a value")
        return self

    def save(self, folder: Path) -> None:
        with replacing(folder / SWEEP) as draft:
            draft.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder holds no sweep."""
        try:
            return cls.model_validate_json((folder / SWEEP).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError):
            raise InputError(
                f"{folder / SWEEP} is damaged, is not hpcch's, or is from a newer release. Upgrade hpcch, or "
                "move the file away, and `hpcch sweep` writes a new one"
            ) from None
